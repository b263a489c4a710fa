"""Damped Fisher scoring in SIMD lanes, and a plain reference beside it."""
