"""Distinguish held notes from speech and its reverberation, by a phase that advances at a steady rate."""

import numpy as np

from scfa.compute.numerics import TINY, from_db, mean_power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.tasks import bins_in_cache
from scfa.spectra.smoothing import moving_mean
from scfa.spectra.stft import Stft
from scfa.tuning import SPEECH_RANGE_DB, SUBFRAME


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
    return np.clip((abs(mean_advance) - least) / (most - least), 0, 1 - from_db(-SPEECH_RANGE_DB))


def held_notes(spectra: np.ndarray, lag: int) -> np.ndarray:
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


def return_notes(signals: np.ndarray, is_speech: np.ndarray, rate: float) -> np.ndarray:
    """Move the held notes in the talkers' (sources, mics, samples) to the other source that has most of them, if any.

    To a small array all directions are alike in the bass, so the spatial filter gives such notes to anyone.
    """
    if is_speech.all() or not is_speech.any():
        return signals
    stft = Stft.lasting(SUBFRAME, rate)
    notes = np.zeros(len(signals))
    for other in np.flatnonzero(~is_speech):
        spectra = stft.analyse(signals[other])
        level = mean_power(spectra)
        held = np.sum(held_notes(spectra, stft.overlap) * level)
        notes[other] = held * (held > tuning.LEAST_TONAL * level.sum())
    if not notes.any():
        return signals
    signals = signals.copy()
    for talker in np.flatnonzero(is_speech):
        spectra = stft.analyse(signals[talker])
        leakage = stft.synthesise(spectra * held_notes(spectra, stft.overlap)[..., None], signals.shape[2])
        signals[talker] -= leakage
        signals[notes.argmax()] += leakage
    return signals
