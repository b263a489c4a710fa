"""Speech intelligibility in bits (SIIB) and its Gaussian variant, by Van Kuyk, Kleijn and Hendriks (2018).

Both are the rate of the information that a degraded auditory spectrogram holds about the clean one.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY_UNSCALED, power
from scfa.compute.threads import map_chunks, using_threads
from scfa.errors import InputError, warn
from scfa.lab.information import mutual_information
from scfa.lab.signals import checked_pair, resampled

_RATE, _LENGTH, _HOP = 16000, 400, 200
_FRAME_RATE = _RATE / _HOP
_BANDS, _MASKED_FRAMES, _STACKED_FRAMES = 28, 16, 15
_PRODUCTION_CORRELATION = 0.75  # This is the correlation between the message and the clean speech.
_LEAST_SECONDS, _RELIABLE_SECONDS = 1, 20
_JITTER = 1e-8  # This many standard deviations are enough to break ties between neighbours.
_SPEECH_RANGE = 1e-4  # A frame 40 dB below the loudest is a pause.
_LEAST_BAND_GAIN = 1e-3  # An auditory filter is cut off 60 dB below its peak.
_EPS = np.finfo(float).eps


def siib(clean: np.ndarray, degraded: np.ndarray, rate: float, *, threads: int | None = None) -> float:
    """Return the intelligibility of degraded speech in bit/s, from 0 to 1335.8.

    With under 20 s of active speech the result is not reliable, and an `InputWarning` says so. Speech that repeats
    itself scores too high.

    Args:
        clean: (samples,).
        degraded: (samples,), aligned with it and at about its level.
        rate: In Hz.
        threads: By default one for each core.

    Example:
        >>> clean = np.random.default_rng(0).normal(size=21 * 16000)
        >>> round(siib(clean, clean, 16000), 1)
        1335.8
    """
    clean, degraded = checked_pair(clean, degraded, rate)
    with using_threads(threads):
        return CleanSpeech(clean, rate).siib(degraded)


def siib_gauss(clean: np.ndarray, degraded: np.ndarray, rate: float) -> float:
    """Return `siib` as it is for Gaussian signals, in bit/s. It is faster, and its values are lower.

    Example:
        >>> clean, noise = np.random.default_rng(0).normal(size=(2, 21 * 16000))
        >>> siib_gauss(clean, clean + noise, 16000) < siib_gauss(clean, clean + 0.1 * noise, 16000)
        True
    """
    clean, degraded = checked_pair(clean, degraded, rate)
    with using_threads(1):
        speech = CleanSpeech(clean, rate)
        first, second = speech.components, speech.components_of(degraded)
    squared_correlation = (first * second).sum(1) ** 2 / ((first**2).sum(1) * (second**2).sum(1) + TINY_UNSCALED)
    return _bits_per_second(_gaussian_information(squared_correlation))


class CleanSpeech:
    """What SIIB needs of (samples,) of clean speech, for any number of degraded versions of it.

    Attributes:
        components: Stacks of its auditory spectrogram along their principal axes, (components, stacks).
    """

    def __init__(self, clean: np.ndarray, rate: float) -> None:
        self._scale, self._rate = clean.std(ddof=1), rate
        frames = self._frames(clean)
        self._active = _active(frames)
        bands = _bands(frames[self._active])
        self._floor = bands.min(0)
        stacks = _stacks(bands, self._floor)
        self._axes = np.linalg.eigh(np.cov(stacks, rowvar=False))[1]
        self.components = self._axes.T @ stacks.T

    def components_of(self, degraded: np.ndarray) -> np.ndarray:
        """Return those of a degraded signal, in the same frames and along the same axes."""
        return self._axes.T @ _stacks(_bands(self._frames(degraded)[self._active]), self._floor).T

    def siib(self, degraded: np.ndarray) -> float:
        """Return the intelligibility of a degraded signal in bit/s."""
        pairs = np.stack([self.components, self.components_of(degraded)], axis=1)
        pairs -= pairs.mean(2, keepdims=True)
        pairs /= pairs.std(2, keepdims=True) + _EPS
        pairs += _JITTER * np.random.default_rng(0).random(pairs.shape)
        neighbours = max(2, math.ceil(pairs.shape[2] / 150))

        def measure(some: slice) -> list[float]:
            return [mutual_information(first, second, neighbours) for first, second in pairs[some]]

        nats = np.concatenate(map_chunks(measure, len(pairs), _BANDS))
        return _bits_per_second(np.minimum(nats, _gaussian_information(np.ones(1))))

    def _frames(self, signal: np.ndarray) -> np.ndarray:
        """Return the windowed (frames, samples)."""
        signal = resampled(signal / self._scale, self._rate, _RATE)[:-1]
        if len(signal) < _LENGTH:
            return np.zeros((0, _LENGTH))
        return sliding_window_view(signal, _LENGTH)[::_HOP] * np.sin(np.pi * np.arange(_LENGTH) / _LENGTH) ** 2


def _gaussian_information(squared_correlation: np.ndarray) -> np.ndarray:
    return -0.5 * np.log(1 - _PRODUCTION_CORRELATION**2 * squared_correlation)


def _bits_per_second(nats: np.ndarray) -> float:
    return max(float(nats.sum()) / math.log(2) * _FRAME_RATE / _STACKED_FRAMES, 0.0)


def _active(frames: np.ndarray) -> np.ndarray:
    """Mark the frames that are within 40 dB of the loudest."""
    if len(frames):
        level = (frames**2).mean(1) + _EPS
        active = level > _SPEECH_RANGE * np.sort(level)[int(0.999 * len(level) + 0.5) - 1]
        if (seconds := active.sum() / _FRAME_RATE) >= _LEAST_SECONDS:
            if seconds < _RELIABLE_SECONDS:
                warn(f"There are only {seconds:.1f} s of active speech. SIIB is reliable from {_RELIABLE_SECONDS} s.")
            return active
    raise InputError(f"There is under {_LEAST_SECONDS} s of active speech. Give SIIB {_RELIABLE_SECONDS} s or more.")


def _gammatone_weights() -> np.ndarray:
    """Return the (bins, bands) power responses of filters evenly spaced in ERB from 100 Hz to 6.5 kHz."""
    slope = 0.00437
    widening = np.geomspace(1 + slope * 100, 1 + slope * 6500, _BANDS)
    centres, widths = (widening - 1) / slope, 16 / (5 * np.pi) * 24.7 * widening
    gains = (widths**2 + (np.fft.rfftfreq(_LENGTH, 1 / _RATE)[:, None] - centres) ** 2) ** -2.0
    gains /= gains.max(0)
    return np.where(gains < _LEAST_BAND_GAIN, 0, gains**2)


def _bands(frames: np.ndarray) -> np.ndarray:
    """Return the (frames, bands) auditory spectrogram, in nepers of power."""
    return np.log(power(np.fft.rfft(frames)) @ _gammatone_weights() + _EPS)


def _stacks(bands: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Let each frame mask the later ones, decaying to the clean band's least value, and stack it with the next."""
    masked = bands.copy()
    for delay in range(1, _MASKED_FRAMES):
        left = 1 - math.log(delay + 1) / math.log(_MASKED_FRAMES)
        np.maximum(masked[delay:], floor + left * (bands[:-delay] - floor), out=masked[delay:])
    masked -= masked.mean(0)
    return sliding_window_view(masked[:-1], _STACKED_FRAMES, axis=0).reshape(-1, _BANDS * _STACKED_FRAMES)
