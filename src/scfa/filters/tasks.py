"""How many frequency bins a filter gives to one thread at a time."""

from scfa.compute.lanes import LANES
from scfa.filters import tuning


def bins_in_cache(subframes: int, mics: int) -> int:
    """Return a multiple of `LANES` bins whose spectra, of so many sub-frames, stay in the processor's cache."""
    return max(tuning.SPECTRA_PER_TASK // (subframes * mics * LANES), 1) * LANES
