"""Free-field transfer functions of distant sources (Section V-B of the paper)."""

import numpy as np


def phase_shifts(delays: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the (bins, mics, directions) response to (directions, mics) delays, each being exp(−jωτ)."""
    return np.exp(-2j * np.pi * freqs[:, None, None] * delays.T)
