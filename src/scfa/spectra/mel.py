"""Triangular filters that are evenly spaced on the mel scale, which is proportional to log(1 + f / 700 Hz)."""

import numpy as np


def mel_triangles(freqs: np.ndarray, lowest: float, highest: float, bands: int) -> np.ndarray:
    """Return (bins, bands) weights with a peak of 1, which together span the hertz from `lowest` to `highest`."""
    centres, width = np.linspace(_mels(lowest), _mels(highest), bands + 2, retstep=True)
    return np.maximum(1 - abs(_mels(freqs[:, None]) - centres[1:-1]) / width, 0)


def _mels(hertz: np.ndarray | float) -> np.ndarray:
    return np.log1p(hertz / 700)
