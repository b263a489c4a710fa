"""Put the sources in the same order in every bin.

Across bins, a source is known by when it is active (Sawada, Araki and Makino, IEEE TASLP 19(3), 2011) and, where that
is known, by its direction. Activity decides on a small array at low frequencies and on a wide one above its aliasing
frequency, where directions tell little.
"""

from functools import cache
from itertools import permutations

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, power, unit
from scfa.fitting import tuning
from scfa.model.covariance import Factors, adjoint
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.tuning import HARMONIC_SPACING, PITCH_RANGE, SMOOTH_BAND


@cache
def _orders(size: int) -> np.ndarray:
    return np.array(list(permutations(range(size))))


def best_order(scores: np.ndarray) -> np.ndarray:
    """For (..., n, n) scores, give each row a different column so that the sum is greatest. Returns (..., n)."""
    size = scores.shape[-1]
    if size <= tuning.MOST_ENUMERATED:
        return _orders(size)[scores[..., np.arange(size), _orders(size)].sum(-1).argmax(-1)]
    from scipy.optimize import linear_sum_assignment

    orders = [linear_sum_assignment(matrix, maximize=True)[1] for matrix in scores.reshape(-1, size, size)]
    return np.reshape(orders, scores.shape[:-1])


def power_shares(factors: Factors, steady: np.ndarray | float = 0.0, quiet: float = 0.0) -> np.ndarray:
    """Return each source's share of the power over all microphones, (bins, frames, sources).

    `steady` is the (bins,) power of any further noise. `quiet` times a bin's mean power is added to the whole, so that
    near-silent frames belong to nobody.
    """
    own = np.maximum(factors.source_powers, 0) * power(factors.ratf).mean(1, keepdims=True)
    whole = np.einsum("ftj->ft", own) + abs(factors.late_power) + (abs(factors.noise).mean(1) + steady)[:, None]
    return own / (whole + quiet * whole.mean(1, keepdims=True) + TINY)[..., None]


def whitener(coherence: np.ndarray) -> np.ndarray:
    """Return W = L⁻¹, where L Lᴴ is the loaded (bins, mics, mics) covariance of diffuse sound, at unit power.

    After whitening, diffuse sound has about the identity as its covariance. Directions then differ most clearly, and
    the same thresholds serve small and large arrays.
    """
    loaded = coherence + tuning.WHITENING_LOADING * np.eye(coherence.shape[-1])
    return np.linalg.inv(np.linalg.cholesky(loaded)).astype(np.complex64)


def similarity(first: np.ndarray, second: np.ndarray, whiten: np.ndarray) -> np.ndarray:
    """Return the squared cosines between the columns of (bins, mics, m) and of (bins, mics, n)."""
    return power(adjoint(unit(whiten @ first, 1)) @ unit(whiten @ second, 1))


def align(
    shares: np.ndarray, freqs: np.ndarray, direction_scores: np.ndarray, order: np.ndarray | None = None
) -> np.ndarray:
    """Return the order for `Factors.permuted`.

    Args:
        shares: (bins, frames, sources), from `power_shares`.
        freqs: (bins,), evenly spaced from 0 Hz.
        direction_scores: The `similarity` of the sources' directions and the RATFs.
        order: A first guess. By default it is the order as it is.
    """
    activity = (shares - shares.mean(1, keepdims=True)).astype(np.float32).swapaxes(1, 2)
    # Activity that all the sources have in common does not tell them apart. All get the same scale in a bin, so that a
    # source which is absent from it has little weight there.
    activity = activity - tuning.COMMON_ACTIVITY * activity.mean(1, keepdims=True)
    activity = np.ascontiguousarray(activity / np.sqrt((activity**2).sum(2).mean(1) + NEGLIGIBLE)[:, None, None])
    bins = np.arange(len(activity))[:, None]
    if order is None:
        order = np.zeros_like(bins) + np.arange(activity.shape[1])
    # Each pass orders every bin by its correlation with a template, the mean activity of the bins around it. Two
    # passes with a wide template settle the overall order. Narrow ones, less the bin itself, repair it locally.
    for narrow in (None, None, SMOOTH_BAND, HARMONIC_SPACING / 2):
        aligned = activity[bins, order]
        template = unit(moving_mean(aligned, bins_within(tuning.WIDE_BAND, freqs)), 2)
        if narrow:
            reach = max(bins_within(narrow, freqs), 2)
            template += tuning.NARROW_WEIGHT * unit(moving_mean(aligned, reach) - aligned / (2 * reach + 1), 2)
            _add_harmonics(template, aligned, freqs)
        order = best_order(template @ activity.swapaxes(1, 2) + tuning.DIRECTION_WEIGHT * direction_scores)
    return order


def _add_harmonics(template: np.ndarray, aligned: np.ndarray, freqs: np.ndarray) -> None:
    """Add to the template of each low bin the activity at 2, 3 and 4 times its frequency.

    Voices of similar pitch share the lowest bins, where only a voice's own harmonics tell which is which.
    """
    low = np.flatnonzero(freqs < PITCH_RANGE[1])
    near = moving_mean(aligned[: 4 * len(low)], bins_within(tuning.SMOOTHING / 2, freqs))
    template[low] += unit(near[np.minimum(np.outer((2, 3, 4), low), len(near) - 1)].sum(0), 2)
