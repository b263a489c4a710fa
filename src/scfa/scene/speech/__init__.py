"""Detect speech in each spatial class, sub-frame by sub-frame."""
