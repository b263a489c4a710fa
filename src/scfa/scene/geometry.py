"""Check the microphones' positions against the delays in the recording."""

from itertools import combinations

import numpy as np

from scfa.compute.numerics import TINY
from scfa.errors import name_channels, warn
from scfa.scene import tuning
from scfa.scene.directions import grid_candidates, measure_delays


def geometry_fits(spectra: np.ndarray, freqs: np.ndarray, positions: np.ndarray, names: list[int]) -> bool:
    """Whether plane waves explain the clearest delays in the recording. If not, warn.

    They do not if two channels swapped would do much better, if even the best-explained delays are far off, or if the
    delays are all too short or too long for an array of this size.
    """
    delays, clarity = measure_delays(spectra, freqs, min(tuning.CHECKED_BLOCK, spectra.shape[1]))
    clear = np.argsort(-clarity, kind="stable")[
        : np.clip(len(clarity) // tuning.CHECKED_ONE_IN, 1, tuning.MOST_CHECKED)
    ]
    delays = delays[clear[clarity[clear] > tuning.LEAST_CLARITY]]
    possible = grid_candidates(positions).delays
    if not len(delays):
        return True
    spreads = delays.std(1)
    given = _misfit(delays, possible)
    best, pair = np.inf, (0, 1)
    for first, second in combinations(range(len(names)), 2):
        swapped = delays.copy()
        swapped[:, [first, second]] = delays[:, [second, first]]
        best, pair = min((best, pair), (_misfit(swapped, possible).mean(), (first, second)))
    if best < min(tuning.SWAP_RATIO * given.mean(), given.mean() - tuning.SWAP_GAIN):
        mend = f"It would with {name_channels(*(names[row] for row in pair))} swapped. Check the order of the channels."
    elif np.quantile(given, 0.25) > tuning.MOST_MISFIT:
        mend = "Check the order of the channels, and the positions and their unit."
    elif np.median(spreads) > tuning.MOST_STRETCH * possible.std(1).max() + tuning.DELAY_PRECISION:
        mend = "The array seems larger than that. Check the positions and their unit."
    elif (
        np.quantile(spreads, 0.75) < tuning.LEAST_STRETCH * (least := possible.std(1).min())
        and least > tuning.LEAST_SPREAD
    ):
        mend = "The array seems smaller than that (is a radius given as the diameter?), or the talkers are high above."
    else:
        return True
    warn(f"The geometry does not fit the delays in the recording, so directions cannot be trusted. {mend}")
    return False


def _misfit(measured: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Say how far each of (n, mics) delays is from the nearest possible ones: 0 for a fit, and at most 0.5.

    The array may act smaller than it is, as under a high source, or somewhat larger, as on a head.
    """
    measured, possible = (delays - delays.mean(1, keepdims=True) for delays in (measured, possible))
    products = measured @ possible.T
    sizes = (possible**2).sum(1) + TINY
    own = (measured**2).sum(1)
    stretch = np.clip(products / sizes, 0, tuning.MOST_STRETCH)
    left = (own[:, None] - stretch * (2 * products - stretch * sizes)).min(1)
    scale = np.maximum(own, 0.25 * sizes.max()) + measured.shape[1] * tuning.DELAY_PRECISION**2
    return np.sqrt(np.clip(left / scale, 0, 0.25))
