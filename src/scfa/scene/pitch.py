"""The pitch of each sub-frame, from a comb on the fine structure of its spectrum."""

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, unit
from scfa.scene import tuning
from scfa.spectra.smoothing import moving_mean


def fine_structure(output: np.ndarray, mask: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a (bins, sub-frames) spectrum without its envelope, weighted by where the source is, and the weights."""
    output = output / (output.mean() + TINY) + NEGLIGIBLE
    envelope = moving_mean(output.astype(float), reach).clip(NEGLIGIBLE)
    ripple = np.sqrt(output / (envelope + tuning.ENVELOPE_FLOOR * envelope.mean(1, keepdims=True)))
    own = moving_mean(output * mask.astype(float), reach).clip(0) + NEGLIGIBLE
    usual = own.mean(1, keepdims=True)
    weights = (
        own
        / (own + usual)
        * (moving_mean(mask.astype(float), reach).clip(0) + NEGLIGIBLE)
        * (usual / own.mean()) ** 0.25
    )
    return (ripple - moving_mean(ripple, reach)) * np.sqrt(weights), weights


def track_pitch(harmonics: np.ndarray, freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sub-frame's pitch in octaves above the lowest, and its harmonicity from 0 to 1."""
    lowest, highest = tuning.PITCH_RANGE
    pitches = lowest * 2 ** np.arange(0, np.log2(highest / lowest), tuning.PITCH_STEP)[:, None]
    # Below the first harmonic a comb has no tooth, and the higher harmonics are the less sure.
    combs = np.cos(2 * np.pi * freqs / pitches) * (freqs > 0.6 * pitches) / np.sqrt(1 + freqs / tuning.COMB_CORNER)
    matches = unit(combs, 1) @ unit(harmonics, 0)
    return matches.argmax(0) * tuning.PITCH_STEP, matches.max(0)


def gliding(octaves: np.ndarray, harmonicity: np.ndarray) -> np.ndarray:
    """Return each sub-frame's harmonicity where the pitch moves without jumping, as a voice's does, and otherwise 0."""
    smooth = abs(np.diff(octaves)) < tuning.MOST_GLIDE
    glides = smooth[1:] & smooth[:-1] & (abs(octaves[2:] - octaves[:-2]) > tuning.LEAST_GLIDE)
    return np.pad(glides * np.minimum.reduce([harmonicity[2:], harmonicity[1:-1], harmonicity[:-2]]), 1)
