"""Durations as counts of sub-frames that overlap by half, in which recordings are checked and scenes analysed."""

from scfa.tuning import SUBFRAME

# Seconds from one such sub-frame to the next.
HOP_SECONDS = SUBFRAME / 2


def subframes_in(seconds: float) -> int:
    """Return how many such sub-frames begin within so long."""
    return round(seconds / HOP_SECONDS)
