"""An STFT that runs hop by hop, with a latency that can be much shorter than its sub-frames."""

import numpy as np
from numpy import fft

from scfa.spectra.stft import fast_length, hann


class LiveStft:
    """The analysis window rises slowly and falls quickly, and only its last `latency` samples are put together again.

    The idea is that of Mauler and Martin, EUSIPCO 2007.

    Attributes:
        hop: In samples.
        latency: In samples, two hops, and at most what was asked for.
        freqs: (bins,), in Hz.
    """

    def __init__(self, rate: float, subframe: float, latency: float) -> None:
        self.hop = int(round(min(latency, subframe / 2) * rate / 2, 9))
        self.latency = 2 * self.hop
        self._length = 2 * fast_length(round(subframe * rate / 2))
        self.freqs = fft.rfftfreq(self._length, 1 / rate)
        rise = self._length - self.hop
        window = np.sqrt(np.r_[hann(2 * rise)[:rise], hann(self.latency)[self.hop :]])
        self._analysis = window / np.linalg.norm(window)
        taper = np.sqrt(hann(self.latency))
        self._synthesis = taper / np.tile((taper * self._analysis[-self.latency :]).reshape(2, -1).sum(0), 2)
        self._input: np.ndarray | None = None
        self._output: np.ndarray | float = 0.0

    def analyse(self, samples: np.ndarray) -> np.ndarray:
        """Take the next (channels, hop) samples, and return the (bins, channels) spectrum that ends with them."""
        earlier = np.zeros((len(samples), self._length)) if self._input is None else self._input
        self._input = np.hstack([earlier[:, self.hop :], samples])
        return fft.rfft(self._input * self._analysis).T

    def synthesise(self, spectrum: np.ndarray) -> np.ndarray:
        """Take a (bins, channels) spectrum, and return the hop that it completes, `latency − hop` samples back."""
        total = fft.irfft(spectrum.T)[:, -self.latency :] * self._synthesis + self._output
        self._output = np.hstack([total[:, self.hop :], np.zeros((len(total), self.hop))])
        return total[:, : self.hop]
