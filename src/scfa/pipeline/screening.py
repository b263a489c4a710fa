"""Find the faults of real arrays: dead, doubled, noisy, quiet and inverted channels, and geometry that does not fit."""

import numpy as np

from scfa.errors import InputError, name_channels, warn
from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.model.covariance import diagonal
from scfa.sources.directions import grid_candidates, measure_delays
from scfa.spectra.stft import power

_DEAD_DB, _QUIET_DB, _LOUD_DB = -60.0, -14.0, 12.0
_SPEECH_BAND = (100.0, 1500.0)  # Hz: where working microphones of one array are coherent


def usable_channels(audio: np.ndarray, coherence: np.ndarray, freqs: np.ndarray, names: list[int]) -> list[int]:
    """Return the rows of (mics, samples) that are worth using, with a warning for each of the others.

    `coherence` is from `measured_coherence`, and `names` holds each row's channel in the recording.
    """
    covariance = np.cov(audio)
    level = 10 * np.log10(diagonal(covariance) + 1e-300)
    dead = (np.ptp(audio, axis=1) == 0) | (level < np.sort(level)[-2] + _DEAD_DB)
    kept = np.flatnonzero(~dead).tolist()
    if len(kept) < 2:
        silent = name_channels(*np.compress(dead, names))
        raise InputError(f"Only one channel has a signal: {silent} is silent. Record with two microphones or more.")
    for row in np.flatnonzero(dead):
        warn(f"Left out {name_channels(names[row])}: it is dead.")

    def leave_out(row: int, fault: str) -> None:
        if len(kept) > 2:
            kept.remove(row)
            warn(f"Left out {name_channels(names[row])}: {fault}.")
        else:
            warn(f"Kept {name_channels(names[row])}, as two channels are needed, but {fault}.")

    for row in kept[::-1]:
        twins = [
            k
            for k in kept
            if k < row and covariance[k, row] ** 2 > (1 - 1e-9) * covariance[k, k] * covariance[row, row]
        ]
        if twins:
            leave_out(row, f"it is identical to {name_channels(names[twins[0]])}")

    band = (freqs > _SPEECH_BAND[0]) & (freqs < _SPEECH_BAND[1])
    kinship = (power(coherence[band]).mean(0) - np.eye(len(audio)))[:, kept].max(1)
    for row in sorted(kept, key=lambda row: kinship[row]):
        others = [other for other in kept if other != row]
        excess, usual = level[row] - np.median(level[others]), np.median(kinship[others])
        stands_out = len(others) > 1 and excess > _LOUD_DB
        if stands_out or (usual > 0.3 and kinship[row] < (0.7 if excess > 3 else 0.3) * usual):
            leave_out(row, f"it is mostly noise, {excess:+.0f} dB against the others")
        elif excess < _QUIET_DB:
            leave_out(row, f"it is {-excess:.0f} dB quieter than the others")
    return kept


def measured_coherence(spectra: np.ndarray) -> np.ndarray:
    """Return the (bins, mics, mics) coherence of spectra over their whole length."""
    covariance = (spectra.swapaxes(1, 2) @ spectra.conj()).astype(complex)
    scale = np.sqrt(diagonal(covariance)) + 1e-30
    return covariance / scale[:, None] / scale[..., None]


def polarities(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray | None, names: list[int]) -> np.ndarray:
    """Return −1 for each microphone that is wired the other way round from the first, and 1 for the rest.

    Sound whose wavelength is over four times their distance reaches two microphones in phase, from any direction.
    """
    distances = np.full(len(names), 0.25) if positions is None else distance_matrix(positions)[0]
    long_waves = (freqs[:, None] > 60) & (freqs[:, None] * np.maximum(distances, 0.1) < SPEED_OF_SOUND / 4)
    agreement = (coherence[:, 0].real * long_waves).sum(0) / np.maximum(long_waves.sum(0), 4)
    inverted = agreement < -0.4
    if inverted.any():
        fewer = inverted if inverted.mean() <= 0.5 else ~inverted
        warn(f"The polarity of {name_channels(*np.compress(fewer, names))} is inverted. It has been allowed for.")
    return np.where(inverted, -1.0, 1.0)


def geometry_misfit(spectra: np.ndarray, freqs: np.ndarray, positions: np.ndarray) -> float:
    """Say how far the clearest measured delays are from any that a plane wave gives: 0 for a fit, 1 for no likeness.

    The array may act somewhat larger or smaller than it is, as it does on a head or under a high source.
    """
    delays, clarity = measure_delays(spectra, freqs, min(4, spectra.shape[1]))
    clear = clarity >= max(np.quantile(clarity, 0.8), 0.25)
    if not clear.any():
        return 0.0
    measured, possible = (d - d.mean(1, keepdims=True) for d in (delays[clear], grid_candidates(positions).delays))
    stretch = np.clip(measured @ possible.T / ((possible**2).sum(1) + 1e-30), 0, 1.6)
    left = (measured**2).sum(1, keepdims=True) - stretch * (2 * measured @ possible.T - stretch * (possible**2).sum(1))
    scale = np.maximum((measured**2).sum(1), 0.25 * (possible**2).sum(1).max()) + len(positions) * 4e-5**2
    return float(np.quantile(np.sqrt(np.maximum(left.min(1), 0) / scale), 0.25))
