"""Keep the latest sub-frames of a live signal, and the matrices that whiten them spatially."""

import numpy as np
from scipy import fft

from scfa.compute.numerics import TINY_UNSCALED, mean_power
from scfa.fitting.alignment import whitener
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft
from scfa.scene.tracking import tuning
from scfa.scene.tracking.window import Window
from scfa.scene.tuning import HIGHEST_USABLE, SCENE_BAND
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.tuning import SMOOTH_BAND


class SubframeBuffer:
    """A ring buffer that takes samples, and gives the spectra of its latest sub-frames as a `Window`.

    Attributes:
        hop: The seconds between sub-frames.
        count: How many sub-frames there have been.
        layout: An empty spectrogram, which gives the frequencies and the microphones that every window has.
    """

    def __init__(self, rate: float, mics: int, positions: np.ndarray | None) -> None:
        self._stft = stft = scene_stft(rate)
        self.hop = stft.hop / rate
        self.count = 0
        freqs = stft.freqs[stft.freqs < min(SCENE_BAND[1], HIGHEST_USABLE * stft.freqs[-1])]
        self.layout = layout = Spectrogram(np.zeros((len(freqs), 0, mics)), freqs, np.arange(0))
        self._samples = np.zeros((mics, stft.length - stft.hop))
        self._spectra = np.zeros((tuning.SPEECH_WINDOW, len(freqs), mics), np.complex64)
        self._levels = np.zeros((tuning.SPEECH_WINDOW, mics))
        self._diffuse = None
        if positions is not None:
            self._diffuse = diffuse_coherence(distance_matrix(positions[layout.mics]), layout.freqs)
        self._covariance = np.zeros((len(layout.freqs), len(layout.mics), len(layout.mics)), complex)
        self._whitener = self._covariance
        self._renewed_at = 0

    def add(self, samples: np.ndarray) -> None:
        """Take the next (mics, n) samples."""
        stft = self._stft
        self._samples = np.hstack([self._samples, samples])
        while self._samples.shape[1] >= stft.length:
            spectrum = fft.rfft(self._samples[:, : stft.length] * stft.window)[:, : self._spectra.shape[1]]
            slot = self.count % tuning.SPEECH_WINDOW
            # Each microphone is stored at unit power, so that single precision can hold a signal of any scale.
            self._levels[slot] = level = mean_power(spectrum) + TINY_UNSCALED
            self._spectra[slot] = spectrum.T * level**-0.5
            self._samples = self._samples[:, stft.hop :]
            self.count += 1

    def window(self, length: int) -> Window:
        """Return up to `length` of the latest sub-frames.

        With geometry, the microphones are brought to equal gain, as plane waves assume. Without it they are left as
        they are: a steering vector then has gains of its own, which must not change with who else speaks.
        """
        subframes = np.arange(max(self.count - length, 0), self.count)
        slots = subframes % tuning.SPEECH_WINDOW
        levels = self._levels[slots]
        scales = np.sqrt(levels / (levels.mean() if self._diffuse is None else levels.mean(0))).astype(np.float32)
        whole = np.ascontiguousarray((self._spectra[slots] * scales[:, None]).swapaxes(0, 1))
        # The whitener is renewed whenever the signal has doubled in length, and later once for each window.
        if self.count >= min(2 * self._renewed_at, self._renewed_at + tuning.WINDOW):
            self._renew_whitener(Spectrogram(whole, self.layout.whole_freqs, subframes))
        return Window(whole, self.layout.whole_freqs, subframes, self._whitener)

    def _renew_whitener(self, spectrogram: Spectrogram) -> None:
        """Update the running mean of the spatial covariance, and whiten by its blend with a diffuse field."""
        weight = (self.count - self._renewed_at) / min(self.count, tuning.WHITENING_MEMORY)
        self._covariance += min(weight, 1) * (spectrogram.covariance - self._covariance)
        self._renewed_at = self.count
        diffuse = self._diffuse
        if diffuse is None:
            # A diffuse field's covariance changes slowly with frequency, while a source's phases rotate fast. So a
            # mean over frequency keeps the first and cancels the second.
            diffuse = moving_mean(self._covariance, bins_within(SMOOTH_BAND, spectrogram.freqs - spectrogram.freqs[0]))
        self._whitener = whitener(self._covariance + tuning.DIFFUSE_SHARE * (diffuse - self._covariance))
