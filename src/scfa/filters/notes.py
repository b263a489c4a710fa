"""Distinguish held notes from speech and its reverberation, by a phase that advances at a steady rate."""

import numpy as np

from scfa.compute.numerics import TINY, from_db, mean_power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.tasks import bins_in_cache
from scfa.spectra.smoothing import moving_mean
from scfa.tuning import EMPTY_DB


def phase_advance(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Return the phase advance between two (..., mics) spectra, as the complex number 2 y₀ᴴ y₁ / (|y₀|² + |y₁|²).

    Its magnitude is 1 if they differ in nothing else, and less as their level or their direction does.
    """
    level = (mean_power(later) + mean_power(earlier)) * (later.shape[-1] / 2)
    return np.einsum("...m,...m->...", later, earlier.conj()) * (1 / (level + TINY))


def held_share(mean_advance: np.ndarray) -> np.ndarray:
    """Map a mean `phase_advance` to the share of the power that is a held note, from 0 to nearly 1.

    A note advances by the same angle each time. The advances of other sound are random, and their mean is small.
    """
    least, most = tuning.HELD_STEADINESS
    # The share stays just below 1, so that WPE can learn a filter at a frequency that holds nothing but a note.
    return np.clip((abs(mean_advance) - least) / (most - least), 0, 1 - from_db(-EMPTY_DB) ** 0.5)


def held_notes(spectra: np.ndarray, lag: int = tuning.PREDICTION_DELAY) -> np.ndarray:
    """Return the (bins, sub-frames) `held_share` of spectra, whose sub-frames `lag` apart must not overlap."""
    bins, subframes, mics = spectra.shape
    held = np.zeros((bins, subframes), spectra.real.dtype)
    # Sub-frames that overlap by more than half repeat each other.
    step = max(lag // 2, 1)
    reach = tuning.HELD_REACH // step

    def measure(some: slice) -> None:
        used = np.ascontiguousarray(spectra[some, ::step].swapaxes(0, 1))
        advance = phase_advance(used[lag // step :], used[: -(lag // step)])
        shares = held_share(moving_mean(advance, reach))
        # Each sub-frame takes the value of the pair that is centred on it.
        held[some] = shares.take((np.arange(subframes) - lag // 2) // step, axis=0, mode="clip").T

    if subframes > lag:
        map_chunks(measure, bins, bins_in_cache(subframes, mics))
    return held
