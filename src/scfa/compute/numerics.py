"""The guards against zero, decibels, and the powers and lengths of complex arrays."""

import numpy as np

# Added to a divisor that is near 1 unless it is 0. It survives single precision.
TINY = 1e-30
# The same for a divisor at the caller's own scale, in double precision. It survives being squared.
TINY_UNSCALED = 1e-100
# A power this far below the greatest of its array, 120 dB, is an empty band or digital silence.
NEGLIGIBLE = 1e-12


def power(values: np.ndarray) -> np.ndarray:
    """Return the squared magnitude."""
    return values.real**2 + values.imag**2


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """Return the mean squared magnitude over the last axis. NumPy's own mean is slow along so short an axis."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    return np.einsum("...m,...m->...", parts, parts) / spectra.shape[-1]


def unit(vectors: np.ndarray, axis: int) -> np.ndarray:
    """Scale vectors to unit length. A zero vector stays zero."""
    squares = mean_power(vectors.swapaxes(axis, -1))[..., None].swapaxes(axis, -1) * vectors.shape[axis]
    return vectors * (1 / np.sqrt(squares + TINY))


def from_db(decibels: float) -> float:
    """Return the ratio of powers that so many dB stand for."""
    return float(10 ** (decibels / 10))


def to_db(ratio: float) -> float:
    """Return a ratio of powers in dB."""
    return float(10 * np.log10(ratio))
