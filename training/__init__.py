"""Simulated meetings, and the scripts that fit the package's weights on them. See docs/training.md."""
