"""The speech detector, for files and live."""

import numpy as np

from scfa.compute.numerics import TINY
from scfa.compute.threads import map_rows
from scfa.scene.network import load_weights, temporal_network
from scfa.scene.speech.features import ClassSounds, describe_classes
from scfa.scene.tiles import Tiles


def detect_speech(sounds: ClassSounds) -> np.ndarray:
    """Return (classes, sub-frames, 2) log odds: that a talker speaks from a class, and that it holds speech at all.

    The second is also high for a talker's reflections and leakage.
    """
    weights = load_weights("speech")
    return map_rows(lambda features: temporal_network(weights, features), sounds.features, size=1)


def speech_odds(tiles: Tiles, posterior: np.ndarray) -> float:
    """Return the log odds that the class with a (bins, sub-frames) posterior is a talker, as a mean where it sounds."""
    sounds = describe_classes(tiles, np.stack([1 - posterior, posterior], axis=1))
    weights = np.square(sounds.envelopes[1]).sum(1)
    return float(detect_speech(sounds)[1, :, 1] @ weights / (weights.sum() + TINY))
