"""The pitch of each sub-frame, from a comb on the fine structure of its spectrum."""

import numpy as np

from scfa.compute.numerics import TINY, unit
from scfa.scene.speech import tuning
from scfa.tuning import PITCH_RANGE


def fine_structure(spectra: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the harmonic ripple of (..., bins) powers: the amplitude relative to the spectral envelope, less its mean.

    Bands far below a sub-frame's mean power are left flat.
    """
    smooth = (abs(freqs[:, None] - freqs) <= tuning.ENVELOPE_BAND).astype(np.float32)
    smooth /= smooth.sum(0)
    envelope = spectra @ smooth
    ripple = np.sqrt(spectra / (envelope + np.sqrt(tuning.LEVEL_FLOOR) * envelope.mean(-1, keepdims=True) + TINY))
    return (ripple - ripple @ smooth).astype(np.float32)


def track_pitch(harmonics: np.ndarray, freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pitch in octaves above the lowest, and the harmonicity from 0 to 1, of (..., bins) fine structure.

    The pitch f₀ is the one whose comb cos(2π f / f₀) correlates best with the ripple, and the harmonicity is that
    correlation.
    """
    lowest, highest = PITCH_RANGE
    pitches = lowest * 2 ** np.arange(0, np.log2(highest / lowest), tuning.PITCH_STEP)[:, None]
    # Below the first harmonic a comb has no tooth, and the higher harmonics are the less sure.
    combs = np.cos(2 * np.pi * freqs / pitches) * (freqs > 0.6 * pitches) / np.sqrt(1 + freqs / tuning.COMB_CORNER)
    matches = unit(harmonics, -1) @ unit(combs, 1).T.astype(np.float32)
    return (matches.argmax(-1) * tuning.PITCH_STEP).astype(np.float32), matches.max(-1)
