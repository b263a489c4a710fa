"""The short-time Fourier transform. Spectra are (bins, sub-frames, channels) throughout the package."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.threads import map_chunks

# Hz. Above it lies under a hundredth of the power of speech.
SPEECH_BAND = 8000.0
# The samples in the sub-frames of one task. They stay in the processor's cache, and are worth a call of the FFT.
_SAMPLES_PER_TASK = 2**19


def fast_length(least: int) -> int:
    """Return the first length from `least` up whose only factors are 2, 3 and 5.

    SciPy has this too, but importing its transforms takes a tenth of a short run.
    """
    return next(length for length in itertools.count(max(least, 1)) if pow(30, length.bit_length(), length) == 0)


def speech_bins(freqs: np.ndarray) -> slice:
    """Return the bins on which the default method spends its full effort."""
    return slice(0, int(np.searchsorted(freqs, SPEECH_BAND, "right")))


def hann(length: int) -> np.ndarray:
    """Return a Hann window with no zero at either end."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


@dataclass(frozen=True)
class Stft:
    """An exactly invertible STFT, scaled so that white noise of variance v has PSD v.

    Sub-frame k ends just before sample (k + 1) × hop. Single precision stays single.

    Attributes:
        rate: In Hz.
        hop: In samples.
        overlap: How many hops a sub-frame lasts.
        size: The FFT length, at least that of a sub-frame.
    """

    rate: float
    hop: int
    overlap: int
    size: int

    @staticmethod
    def lasting(seconds: float, rate: float, overlap: int = 4) -> "Stft":
        """Return the STFT whose sub-frames last about this long, at a length for which the FFT is fast."""
        hop = fast_length(round(seconds * rate / overlap))
        return Stft(rate, hop, overlap, hop * overlap)

    @property
    def length(self) -> int:
        """The samples in a sub-frame."""
        return self.hop * self.overlap

    @property
    def freqs(self) -> np.ndarray:
        """Each bin's frequency in Hz."""
        return np.arange(self.size // 2 + 1) * (self.rate / self.size)

    @cached_property
    def window(self) -> np.ndarray:
        """The analysis window, of unit energy."""
        return hann(self.length) / np.linalg.norm(hann(self.length))

    def count(self, samples: int) -> int:
        """Return how many sub-frames cover this many samples."""
        return -(-samples // self.hop) + self.overlap - 1

    def analyse(self, audio: np.ndarray) -> np.ndarray:
        """Turn (channels, samples) into spectra."""
        after = self.count(audio.shape[1]) * self.hop - audio.shape[1]
        return self.analyse_within(np.pad(audio, ((0, 0), (self.length - self.hop, after))))

    def analyse_within(self, audio: np.ndarray) -> np.ndarray:
        """Return the spectra of the sub-frames that lie wholly within (channels, samples)."""
        subframes = sliding_window_view(audio, self.length, axis=1)[:, :: self.hop].swapaxes(0, 1)
        # NumPy stays in single precision only when it scales the transform, so the window makes up for that.
        window, count = (self.window * np.sqrt(self.size)).astype(audio.dtype), len(subframes)
        spectra = np.empty((len(self.freqs), count, len(audio)), np.result_type(audio, np.complex64))

        def transform(some: slice) -> None:
            windowed = np.multiply(subframes[some], window, order="C")
            spectra[:, some] = np.fft.rfft(windowed, self.size, norm="ortho").transpose(2, 0, 1)

        map_chunks(transform, count, self._subframes_per_task(len(audio)))
        return spectra

    def synthesise(self, spectra: np.ndarray, samples: int) -> np.ndarray:
        """Turn spectra into (channels, samples), by weighted overlap-add."""
        _, count, channels = spectra.shape
        window = self.window.reshape(self.overlap, self.hop)
        dual = (window / (window**2).sum(0)).astype(spectra.real.dtype)
        audio = np.zeros((channels, count, self.hop), dual.dtype)

        def transform(hops: slice) -> None:
            some = spectra[:, hops.start : hops.stop + self.overlap - 1].transpose(1, 2, 0)
            subframes = np.fft.irfft(np.ascontiguousarray(some), self.size)
            for later, k in enumerate(reversed(range(self.overlap))):
                parts = subframes[later : later + hops.stop - hops.start, :, k * self.hop : (k + 1) * self.hop]
                audio[:, hops.start : hops.start + len(parts)] += (parts * dual[k]).swapaxes(0, 1)

        map_chunks(transform, count, self._subframes_per_task(channels))
        return audio.reshape(channels, -1)[:, :samples]

    def _subframes_per_task(self, channels: int) -> int:
        return max(_SAMPLES_PER_TASK // (self.size * max(channels, 1)), 8 * self.overlap)

    def synthesise_images(self, images: np.ndarray, samples: int) -> np.ndarray:
        """Turn (bins, sub-frames, sources, mics) into (sources, mics, samples)."""
        return self.synthesise(images.reshape(*images.shape[:2], -1), samples).reshape(*images.shape[2:], samples)
