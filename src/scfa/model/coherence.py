"""Spatial coherence Φ of the late reverberation (Section II-C of the paper)."""

from typing import Literal

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE
from scfa.errors import InputError

SPEED_OF_SOUND = 343.0  # metres per second, at 20 °C
# The identity's share of Φ: enough to invert it at low frequencies, and well below any microphone's gain error.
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


def coherence_from_responses(
    responses: np.ndarray, rate: float, freqs: np.ndarray, *, skip: float = 0.0, loading: float = LOADING
) -> np.ndarray:
    """Return the coherence that many impulse responses, measured around the array, have together.

    Args:
        responses: (responses, mics, samples).
        rate: In Hz.
        freqs: (bins,), in Hz.
        skip: The seconds to leave out at the start of each response, to keep only the late part.
        loading: As for `diffuse_coherence`.

    Returns:
        (bins, mics, mics), complex, with a diagonal whose mean is 1.

    Example:
        >>> responses = np.random.default_rng(0).normal(size=(36, 4, 512))
        >>> coherence_from_responses(responses, 16000, np.linspace(0, 8000, 129)).shape
        (129, 4, 4)
    """
    responses = np.asarray(responses, float)
    if responses.ndim != 3 or not np.isfinite(responses).all() or not responses[..., round(skip * rate) :].any():
        raise InputError(
            f"The responses, of shape {responses.shape}, cannot be used. Give finite (responses, mics, samples) that "
            f"are not silent after the {skip} s that are skipped."
        )
    late, freqs = responses[..., round(skip * rate) :], np.asarray(freqs, float)
    # The covariance is the transform of the cross-correlations. Tapering them to the lags that the bins can resolve
    # averages over each bin's width, so that a long response counts as many short ones.
    size, spacing = 2 * late.shape[2], np.ptp(freqs) / max(len(freqs) - 1, 1)
    reach = int(min(late.shape[2], rate / spacing if spacing else np.inf)) or 1
    spectra, lags = np.fft.rfft(late, size), np.arange(1 - reach, reach)
    correlation = np.fft.irfft(np.einsum("nif,njf->ijf", spectra, spectra.conj()), size)[..., lags]
    transform = (1 - abs(lags) / reach) * np.exp(-2j * np.pi * freqs[:, None] * lags / rate)
    covariance = np.tensordot(transform, correlation, (1, 2))
    level = np.einsum("fii->f", covariance).real / late.shape[1]
    return loaded(covariance / np.maximum(level, NEGLIGIBLE * level.max())[:, None, None], loading)
