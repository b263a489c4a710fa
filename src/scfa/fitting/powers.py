"""The PSDs of a file's single sub-frames, with the RATFs and the noise held.

The solver fits PSDs too, but only those of frames. It stores an M × M covariance for each and solves for all the
parameters together, at O(M³) and more for each frame and step. There are several times as many sub-frames, and with the
rest held each is a problem of its own, for which a multiplicative step of `LowRankFilter` is enough. `scoring` takes
the same step live.
"""

import numpy as np

from scfa.filters.lowrank import LowRankFilter
from scfa.fitting import tuning
from scfa.spectra.smoothing import blur


def refit_powers(
    lowrank: LowRankFilter, powers: np.ndarray, whole: np.ndarray, steps: int, in_use: np.ndarray
) -> np.ndarray:
    """Take fixed-point steps towards the ML p and γ of each time-frequency bin, and smooth them after each.

    Args:
        lowrank: The spectra, and the parts of the model that are held.
        powers: Where to start, (bins, sources + 1, sub-frames).
        whole: What each would be if it held all the power of its time-frequency bin.
        steps: How many to take.
        in_use: (sources + 1, sub-frames). A PSD that is not in use is zero.
    """
    # A step multiplies, so no PSD in use may start at zero.
    powers = (powers + tuning.LEAST_START_SHARE * whole) * in_use
    for _ in range(steps):
        powers = blur(blur(lowrank.step(powers), 0), 2)
        powers *= in_use
    return powers
