"""Find clipped, dead, doubled, noisy, quiet and inverted channels, and geometry that does not fit."""

from itertools import combinations

import numpy as np

from scfa.errors import InputError, name_channels, warn
from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.model.covariance import diagonal
from scfa.sources.directions import grid_candidates, measure_delays
from scfa.spectra.stft import power

_DEAD_DB, _QUIET_DB, _LOUD_DB = -60.0, -14.0, 12.0
_DELAY_PRECISION = 2e-5  # seconds
# How much shorter or longer than any plane wave's the delays may be. Reverberation shortens those of a tiny array more.
_LEAST_STRETCH, _MOST_STRETCH, _LEAST_SPREAD = 0.8, 1.6, 2 * _DELAY_PRECISION
_LEAST_CLIPPED = 1e-4
_SPEECH_BAND = (100.0, 1500.0)  # Hz: where working microphones of one array are coherent


class ClippingMeter:
    """Counts, block by block, the samples at each channel's peak, if the waveform is ever flat there."""

    def __init__(self, channels: int) -> None:
        self.peaks, self._at_peak, self._flat = np.zeros((3, channels))

    def add(self, block: np.ndarray, sounding: np.ndarray) -> None:
        """Take (channels, samples), and the mask of those that are not digital silence."""
        size = abs(block)
        still_peak = size.max(1) <= 1.001 * self.peaks
        self.peaks = np.maximum(self.peaks, size.max(1))
        at_peak = (size >= 0.999 * self.peaks[:, None]) & sounding & (block.max(1) > block.min(1))[:, None]
        self._at_peak = self._at_peak * still_peak + at_peak.sum(1)
        self._flat = self._flat * still_peak + (at_peak[:, 1:] & (block[:, 1:] == block[:, :-1])).sum(1)

    def report(self, length: int) -> None:
        """Warn if a recording of this length was clipped."""
        clipped = self._at_peak * (self._flat >= 3)
        if clipped.max() > _LEAST_CLIPPED * length:
            share = 100 * clipped.mean() / length
            warn(f"The recording is clipped: {share:.2g} % of the samples. Record at a lower gain if you can.")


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
    for row in np.flatnonzero(dead).tolist():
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


def geometry_fits(spectra: np.ndarray, freqs: np.ndarray, positions: np.ndarray, names: list[int]) -> bool:
    """Whether plane waves explain the clearest delays in the recording. If not, warn.

    They do not if two channels swapped would do much better, if even the best-explained delays are far off, or if the
    delays are all too short or too long for an array of this size.
    """
    delays, clarity = measure_delays(spectra, freqs, min(4, spectra.shape[1]))
    clear = np.argsort(-clarity, kind="stable")[: np.clip(len(clarity) // 5, 1, 40)]
    delays, possible = delays[clear[clarity[clear] > 0.2]], grid_candidates(positions).delays
    if not len(delays):
        return True
    spreads = delays.std(1)
    given, best, pair = _misfit(delays, possible), np.inf, (0, 1)
    for first, second in combinations(range(len(names)), 2):
        swapped = delays.copy()
        swapped[:, [first, second]] = delays[:, [second, first]]
        best, pair = min((best, pair), (_misfit(swapped, possible).mean(), (first, second)))
    if best < min(0.5 * given.mean(), given.mean() - 0.06):
        mend = f"It would with {name_channels(*(names[row] for row in pair))} swapped. Check the order of the channels."
    elif np.quantile(given, 0.25) > 0.3:
        mend = "Check the order of the channels, and the positions and their unit."
    elif np.median(spreads) > _MOST_STRETCH * possible.std(1).max() + _DELAY_PRECISION:
        mend = "The array seems larger than that. Check the positions and their unit."
    elif np.quantile(spreads, 0.75) < _LEAST_STRETCH * (least := possible.std(1).min()) and least > _LEAST_SPREAD:
        mend = "The array seems smaller than that (is a radius given as the diameter?), or the talkers are high above."
    else:
        return True
    warn(f"The geometry does not fit the delays in the recording, so directions cannot be trusted. {mend}")
    return False


def _misfit(measured: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Say how far each of (n, mics) delays is from the nearest possible ones: 0 for a fit, and at most 0.5.

    The array may act smaller than it is, as under a high source, or somewhat larger, as on a head.
    """
    measured, possible = (delays - delays.mean(1, keepdims=True) for delays in (measured, possible))
    products, sizes, own = measured @ possible.T, (possible**2).sum(1) + 1e-30, (measured**2).sum(1)
    stretch = np.clip(products / sizes, 0, _MOST_STRETCH)
    left = (own[:, None] - stretch * (2 * products - stretch * sizes)).min(1)
    scale = np.maximum(own, 0.25 * sizes.max()) + measured.shape[1] * _DELAY_PRECISION**2
    return np.sqrt(np.clip(left / scale, 0, 0.25))
