"""Checks and conversions of the waveforms that the measures and the scenes take."""

import math
from fractions import Fraction
from numbers import Real

import numpy as np

from scfa.errors import InputError
from scfa.model.matrices import as_numbers


def finite(name: str, values: object, kind: type = float) -> np.ndarray:
    """Convert to an array of finite real or complex numbers."""
    array = as_numbers(name, values, kind)
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} is empty, or holds NaN or infinity. Give finite values.")
    return array


def check_positive(**values: float) -> None:
    """Refuse any of the named values that is not a positive number."""
    for name, value in values.items():
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"{name} is {value!r}. Give a positive number.")


def checked_pair(clean: object, degraded: object, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return two (samples,) signals of one length, of which the first holds sound."""
    clean, degraded = finite("clean", clean), finite("degraded", degraded)
    check_positive(rate=rate)
    if clean.ndim != 1 or clean.shape != degraded.shape:
        raise InputError(f"The shapes are {clean.shape} and {degraded.shape}. Give two (samples,) of one length.")
    if np.ptp(clean) == 0:
        raise InputError("clean is silent. Give the signal that the other one is compared with.")
    return clean, degraded


def resampled(signal: np.ndarray, rate: float, new_rate: int) -> np.ndarray:
    """Change the sample rate of (samples,), with no delay."""
    from scipy.signal import resample_poly

    return resample_poly(signal, *Fraction(new_rate / rate).limit_denominator(2000).as_integer_ratio())
