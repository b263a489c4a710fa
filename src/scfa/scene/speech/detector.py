"""The speech detector, for files and live."""

import numpy as np

from scfa.compute.networks import load_weights, probability, temporal_network
from scfa.compute.numerics import TINY
from scfa.compute.threads import map_rows
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.speech import tuning
from scfa.scene.speech.features import ClassSounds, describe_classes
from scfa.spectra.hops import subframes_in
from scfa.spectra.smoothing import moving_mean
from scfa.tuning import WORD


def detect_speech(sounds: ClassSounds) -> np.ndarray:
    """Return (classes, sub-frames, 2) log odds: that a talker speaks from a class, and that it holds speech at all.

    The second is also high for a talker's reflections and leakage.
    """
    weights = load_weights("speech")
    return map_rows(lambda features: temporal_network(weights, features), sounds.features, size=1)


def talking_classes(odds: np.ndarray) -> np.ndarray:
    """Mark the (classes, sub-frames) from which a talker speaks, given the odds of `detect_speech`.

    A talker who has no class of their own is spread over several, and none of those reaches a probability of one half.
    Their probabilities still add up, so such speech is given to the likeliest of them.
    """
    probabilities = probability(odds[..., 0])
    # The classes are compared over a word either way, so that the likeliest does not change within a word.
    smoothed = moving_mean(probabilities.T, subframes_in(WORD)).T
    is_unclaimed = (smoothed.max(0) < 0.5) & (smoothed.sum(0) > tuning.LEAST_SHARED) & (odds[..., 1].max(0) > 0)
    return (probabilities > 0.5) | (is_unclaimed & (smoothed == smoothed.max(0)))


def speech_odds(spectrogram: Spectrogram, posterior: np.ndarray) -> float:
    """Return the log odds that the class with a (bins, sub-frames) posterior holds speech, as a mean weighted by power.

    They are the second odds of `detect_speech`. All other sound is given to the detector as the diffuse class.
    """
    sounds = describe_classes(spectrogram, np.stack([1 - posterior, posterior], axis=1))
    weights = np.square(sounds.envelopes[1]).sum(1)
    return float(detect_speech(sounds)[1, :, 1] @ weights / (weights.sum() + TINY))
