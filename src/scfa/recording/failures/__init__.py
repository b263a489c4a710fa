"""Channels that fail for a while: where, and how they are mended."""
