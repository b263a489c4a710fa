"""The PSDs of single sub-frames, with the RATFs and the noise held."""

import numpy as np

from scfa.filters.lowrank import LowRankFilter
from scfa.fitting import tuning
from scfa.spectra.smoothing import blur


def refit_powers(
    tiles: LowRankFilter, powers: np.ndarray, whole: np.ndarray, late_cap: np.ndarray, steps: int, in_use: np.ndarray
) -> np.ndarray:
    """Take fixed-point steps towards the ML p and γ of each tile, and average each step over the neighbouring tiles.

    Args:
        tiles: The spectra, and what is held.
        powers: Where to start, (bins, sources + 1, sub-frames).
        whole: What each would be if it held all the power of the tile.
        late_cap: The most that γ may be, (bins, sub-frames).
        steps: How many to take.
        in_use: (sources + 1, sub-frames). A PSD that is not in use is zero.
    """
    # A step multiplies, so no PSD in use may start at zero.
    powers = (powers + tuning.LEAST_START_SHARE * whole) * in_use
    for _ in range(steps):
        powers = blur(blur(tiles.step(powers), 0), 2)
        powers *= in_use
        np.minimum(powers[:, -1], late_cap, out=powers[:, -1])
    return powers
