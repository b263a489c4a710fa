"""Check the microphones' positions against the TDOAs of the sources in the recording."""

from itertools import combinations

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.errors import name_channels, warn
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.covariance import diagonal
from scfa.recording.size import better_swap
from scfa.scene import tuning
from scfa.scene.directions import search_grid
from scfa.tuning import MOST_STRETCH


def geometry_fits(
    delays: np.ndarray, late: np.ndarray, freqs: np.ndarray, mics: np.ndarray, positions: np.ndarray, names: list[int]
) -> bool:
    """Whether plane waves explain the sources' delays. If not, warn.

    They do not if two channels swapped would do much better, if even the best-explained delays are far off, or if the
    delays are all too short or too long for an array of this size.

    Args:
        delays: (sources, mics), as measured without geometry.
        late: The (bins, some mics, some mics) covariance of the decaying sound, which is mostly diffuse.
        freqs: (bins,), in Hz.
        mics: Which microphones those are.
        positions: (mics, 3).
        names: Each microphone's channel in the recording.
    """
    possible = search_grid(positions).delays
    spreads = delays.std(1)  # The spread of a source's TDOAs over the microphones is proportional to the array's size.
    misfits = _misfit(delays, possible)
    # Find the swap of two channels that leaves the least mean misfit.
    best, pair = np.inf, (0, 1)
    for first, second in combinations(range(len(names)), 2):
        swapped = delays.copy()
        swapped[:, [first, second]] = delays[:, [second, first]]
        best, pair = min((best, pair), (_misfit(swapped, possible).mean(), (first, second)))
    least_spread = possible.std(1).min()
    coherence = late / (np.sqrt(diagonal(late)[:, None] * diagonal(late)[..., None]) + TINY)
    swap = pair if best < min(tuning.SWAP_RATIO * misfits.mean(), misfits.mean() - tuning.SWAP_GAIN) else None
    # A talker at broadside has the same delays in any order, but the reverberation shows which are neighbours.
    if swap is None and (in_reverberation := better_swap(coherence, freqs, positions[mics])):
        swap = tuple(mics[list(in_reverberation)])
    if swap:
        advice = (
            f"It would with {name_channels(*(names[row] for row in swap))} swapped. Check the order of the channels."
        )
    elif misfits.min() > tuning.MOST_MISFIT and _misfit_but_for_one(delays, possible).min() > tuning.MOST_MISFIT / 2:
        advice = "Check the order of the channels, and the positions and their unit."
    elif np.median(spreads) > MOST_STRETCH * possible.std(1).max() + tuning.DELAY_PRECISION:
        advice = "The array seems larger than that. Check the positions and their unit."
    # Talkers high above a flat array have short delays too, but leave the diffuse sound as it is.
    elif max(spreads.max(), tuning.DELAY_PRECISION) < tuning.LEAST_SIZE * least_spread and _seems_smaller(
        coherence, freqs, positions[mics]
    ):
        advice = "The array seems smaller than that. Is a radius given as the diameter?"
    else:
        return True
    warn(f"The geometry does not fit the delays in the recording, so directions cannot be trusted. {advice}")
    return False


def _seems_smaller(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray) -> bool:
    """Whether the (bins, mics, mics) coherence of diffuse sound puts the array below `LEAST_SIZE` of its stated size.

    It fits a diffuse field at the stated size and at `LEAST_SIZE`² of it, so that the limit is their geometric mean.
    `recording.size` measures the size to a few per cent from the side lobes of the coherence, but cannot serve here:
    the direct sound of a talker above the array misleads it, which is the very case that must be distinguished from a
    small array.
    """
    smaller, stated = (
        power(coherence - diffuse_coherence(factor * distance_matrix(positions), freqs)).sum()
        for factor in (tuning.LEAST_SIZE**2, 1)
    )
    return bool(smaller < stated)


def _misfit_but_for_one(measured: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Return the `_misfit` without the worst microphone, which may face away and get no direct sound.

    With fewer than five microphones none is left out, since the rest would fit some plane wave whatever their TDOAs.
    """
    mics = measured.shape[1]
    if mics < 5:
        return _misfit(measured, possible)
    return np.min([_misfit(np.delete(measured, mic, 1), np.delete(possible, mic, 1)) for mic in range(mics)], 0)


def _misfit(measured: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Return the relative RMS distance of each of (n, mics) TDOAs from the nearest plane wave's, at most 0.5.

    Each plane wave may be scaled to fit, since a high source shortens the TDOAs and a head lengthens them.
    """
    measured, possible = (delays - delays.mean(1, keepdims=True) for delays in (measured, possible))
    products = measured @ possible.T
    sizes = (possible**2).sum(1) + TINY
    own = (measured**2).sum(1)
    stretch = np.clip(products / sizes, 0, MOST_STRETCH)
    # This is ‖m − s p‖², for the measured TDOAs m and a plane wave's p, at the least-squares stretch s.
    residual = (own[:, None] - stretch * (2 * products - stretch * sizes)).min(1)
    # It is taken relative to ‖m‖², with a floor so that the short TDOAs of a source at broadside do not inflate it.
    scale = np.maximum(own, 0.25 * sizes.max()) + measured.shape[1] * tuning.DELAY_PRECISION**2
    return np.sqrt(np.clip(residual / scale, 0, 0.25))
