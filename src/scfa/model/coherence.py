"""Spatial coherence Φ of the late reverberation, and the free-field steering vectors."""

from typing import Literal

import numpy as np

from scfa.errors import InputError

SPEED_OF_SOUND = 343.0
LOADING = 1e-3

Field = Literal["spherical", "cylindrical"]


def distance_matrix(positions: np.ndarray) -> np.ndarray:
    """Return the (mics, mics) distances between (mics, 3) positions."""
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def loaded(coherence: np.ndarray, loading: float = LOADING) -> np.ndarray:
    """Mix a little of the identity into Φ, which is close to singular at low frequencies. A unit diagonal stays so."""
    return (coherence + loading * np.eye(coherence.shape[-1])) / (1 + loading)


def diffuse_coherence(
    distances: np.ndarray,
    freqs: np.ndarray,
    *,
    field: Field = "spherical",
    speed_of_sound: float = SPEED_OF_SOUND,
    loading: float = LOADING,
) -> np.ndarray:
    """Return the coherence of an isotropic sound field, from the distances between the microphones alone.

    Args:
        distances: (mics, mics), in metres.
        freqs: (bins,), in Hz.
        field: "spherical" for sound from all directions, "cylindrical" for sound from the horizontal plane.
        speed_of_sound: In metres per second.
        loading: The share of the identity that is mixed in, to keep the matrices invertible.

    Returns:
        (bins, mics, mics), real, with a unit diagonal.

    Example:
        >>> diffuse_coherence([[0, 0.1], [0.1, 0]], [0, 857.5], loading=0)[:, 0, 1].round(3).tolist()
        [1.0, 0.637]
    """
    distances = np.asarray(distances, float)
    if distances.ndim != 2 or distances.shape[0] != distances.shape[1]:
        raise InputError(f"distances has shape {distances.shape}. Give the (mics, mics) distances in metres.")
    phase = 2 * np.pi * np.asarray(freqs, float)[:, None, None] * distances / speed_of_sound
    if field == "spherical":
        return loaded(np.sinc(phase / np.pi), loading)
    if field == "cylindrical":
        from scipy.special import j0

        return loaded(j0(phase), loading)
    raise InputError(f"field is {field!r}. Choose 'spherical' or 'cylindrical'.")


def steering_vectors(
    positions: np.ndarray, directions: np.ndarray, freqs: np.ndarray, speed_of_sound: float = SPEED_OF_SOUND
) -> np.ndarray:
    """Return the (bins, mics, directions) response to plane waves that come from (directions, 3) unit vectors.

    The phase is zero at the origin of the positions. A delay τ is exp(−jωτ), as with NumPy's FFT.
    """
    return np.exp(2j * np.pi / speed_of_sound * freqs[:, None, None] * (positions @ directions.T))
