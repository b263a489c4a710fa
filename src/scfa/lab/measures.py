"""How far estimated parameters and waveforms are from the truth (Section VII-A of the paper)."""

from typing import NamedTuple

import numpy as np

from scfa.compute.numerics import TINY, power, unit
from scfa.errors import InputError
from scfa.fitting.alignment import best_order
from scfa.lab.signals import check_positive, checked_pair, finite
from scfa.model.covariance import adjoint
from scfa.model.matrices import shaped
from scfa.spectra.timing import Framing, Timing

PSD_FLOOR = 9e-8  # This is 20 dB below the microphone noise of the paper's Table I.
_ACTIVE_RANGE = 1e-4  # A frame 40 dB below the loudest is a pause.
_SNR_LIMITS = (-10, 35)  # These are the usual limits of the segmental SNR, in dB.


class PsdError(NamedTuple):
    """A mean log error in dB, and the two parts that it is the sum of."""

    total: float
    over: float
    under: float


def psd_error(
    true_psd: np.ndarray | float, psd: np.ndarray, *, floor: float = PSD_FLOOR, where: np.ndarray | bool = True
) -> PsdError:
    """Return the mean of |10 log₁₀(psd / true_psd)|. Of the source, late and noise PSDs, this is E_s, E_l and E_v.

    Args:
        true_psd: The truth, which broadcasts to the estimate.
        psd: The estimate, of any shape.
        floor: Both are first raised to this PSD, since an estimate can be zero or negative. The default lies 20 dB
            below the paper's microphone noise.
        where: Which entries count.

    Example:
        >>> psd_error([1, 1], [100, 0.1])
        PsdError(total=15.0, over=10.0, under=5.0)
    """
    psd, axes = finite("psd", psd), "the estimate's shape"
    true_psd = shaped("true_psd", finite("true_psd", true_psd), psd.shape, axes)
    counted = shaped("where", where, psd.shape, axes) > 0
    check_positive(floor=floor)
    if not counted.any():
        raise InputError("where is false everywhere. Let at least one entry count.")
    excess = 10 * np.log10(np.maximum(psd, floor) / np.maximum(true_psd, floor))[counted]
    over, under = float(excess.clip(0).mean()), float((-excess).clip(0).mean())
    return PsdError(over + under, over, under)


def hermitian_angle(true_ratf: np.ndarray, ratf: np.ndarray) -> np.ndarray:
    """Return the angle in radians between each true and estimated RATF, whatever their scales. Its mean is E_A.

    Args:
        true_ratf: (..., mics, sources), which broadcasts to the estimate.
        ratf: The estimate, (..., mics, sources).

    Returns:
        (..., sources), from 0 to π/2.

    Example:
        >>> np.degrees(hermitian_angle([[1], [0]], [[2j], [2]])).round().tolist()
        [45.0]
    """
    return np.einsum("...jj->...j", angles_between(true_ratf, ratf))


def oracle_permutation(true_ratf: np.ndarray, ratf: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Find the order of the estimated sources that makes the weighted sum of the Hermitian angles least, in each bin.

    Args:
        true_ratf: (..., mics, sources), which broadcasts to the estimate.
        ratf: The estimate, (..., mics, sources).
        weights: How much each true source counts, (..., sources). The RATF of a silent one cannot be estimated.

    Returns:
        (..., sources): for each true source, the number of its estimate.

    Example:
        >>> true = np.array([[[1, 1, 1], [1j, -1, 0.5]]])
        >>> oracle_permutation(true, true[..., [2, 0, 1]]).tolist()
        [[1, 2, 0]]
    """
    angles = angles_between(true_ratf, ratf)
    weights = shaped("weights", finite("weights", weights), angles.shape[:-1], "(..., sources)")
    return best_order(-weights[..., None] * angles)


def angles_between(true_ratf: np.ndarray, ratf: np.ndarray) -> np.ndarray:
    """Return the Hermitian angles of all pairs, (..., true sources, estimated sources)."""
    true_ratf, ratf = finite("true_ratf", true_ratf, complex), finite("ratf", ratf, complex)
    if ratf.ndim < 2:
        raise InputError(f"ratf has shape {ratf.shape}. Give (..., mics, sources).")
    true_ratf = shaped("true_ratf", true_ratf, ratf.shape, "(..., mics, sources)", complex)
    return np.arccos(abs(adjoint(unit(true_ratf, -2)) @ unit(ratf, -2)).clip(max=1))


def segmental_snr(clean: np.ndarray, degraded: np.ndarray, rate: float) -> float:
    """Return the mean SNR in dB over the paper's sub-frames in which the clean signal is active.

    A sub-frame is active within 40 dB of the loudest, and its SNR is limited to −10 to 35 dB.

    Args:
        clean: (samples,).
        degraded: (samples,), aligned with it and at its level.
        rate: In Hz.

    Example:
        >>> clean = np.random.default_rng(0).normal(size=8000)
        >>> round(segmental_snr(clean, 1.1 * clean, 16000), 6)
        20.0
    """
    clean, degraded = checked_pair(clean, degraded, rate)
    stft = Framing(Timing.named("paper"), rate).stft
    signals = np.stack([clean, degraded - clean]) / abs(clean).max()
    wanted, error = power(stft.analyse(signals)).sum(0).T
    active = wanted > _ACTIVE_RANGE * wanted.max()
    return float((10 * np.log10(wanted[active] / (error[active] + TINY))).clip(*_SNR_LIMITS).mean())
