"""Tell held notes from speech and its reverberation, by a phase that turns at a steady rate."""

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.filters import tuning
from scfa.spectra.smoothing import moving_mean
from scfa.spectra.stft import Stft


def phase_advance(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Return the turn of the phase between two (bins, mics, ...) spectra, as (bins, ...).

    Its magnitude is 1 if they differ in nothing else, and less as their level or their direction does.
    """
    return 2 * (later * earlier.conj()).sum(1) / ((power(later) + power(earlier)).sum(1) + TINY)


def held_share(mean_advance: np.ndarray) -> np.ndarray:
    """Go from 0 to nearly 1 as the mean `phase_advance` shows a held note. The turns of other sound cancel out."""
    least, most = tuning.HELD_STEADINESS
    return np.clip((abs(mean_advance) - least) / (most - least), 0, tuning.MOST_HELD)


def held_tiles(spectra: np.ndarray, lag: int = tuning.PREDICTION_DELAY) -> np.ndarray:
    """Return the (bins, sub-frames) `held_share` of (bins, mics, sub-frames). Those `lag` apart must not overlap."""
    padded = np.pad(spectra, ((0, 0), (0, 0), (lag // 2, lag - lag // 2)))
    return held_share(moving_mean(phase_advance(padded[..., lag:], padded[..., :-lag]).T, tuning.HELD_REACH).T)


def return_notes(signals: np.ndarray, is_speech: np.ndarray, rate: float) -> np.ndarray:
    """Move each note that has leaked into a talker's (sources, mics, samples) to the other source that holds it.

    To a small array all directions are alike in the bass, so the spatial filter shares such notes out.
    """
    if is_speech.all() or not is_speech.any():
        return signals
    stft = Stft.lasting(tuning.PREDICTION_SUBFRAME, rate)
    others = np.flatnonzero(~is_speech)
    notes = np.array([held_tiles(stft.analyse(signals[other]).swapaxes(1, 2)) for other in others])
    owners = notes / np.maximum(notes.sum(0), 1)
    signals = signals.copy()
    for talker in np.flatnonzero(is_speech):
        spectra = stft.analyse(signals[talker])
        held = held_tiles(spectra.swapaxes(1, 2))
        for other, owned in zip(others, owners, strict=True):
            leak = stft.synthesise(spectra * (held * owned)[..., None], signals.shape[2])
            signals[talker] -= leak
            signals[other] += leak
    return signals
