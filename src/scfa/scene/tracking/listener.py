"""Keep the latest sub-frames of a live signal as the survey's tiles, and what whitens them."""

import numpy as np
from scipy import fft

from scfa.compute.numerics import TINY_UNSCALED, mean_power
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft, whitening_matrices
from scfa.scene.tracking import tuning
from scfa.scene.tracking.window import Window
from scfa.scene.tuning import HIGHEST_USABLE, SCENE_BAND
from scfa.spectra.smoothing import bins_within, moving_mean


class Listener:
    """Takes samples, and gives windows of tiles.

    Attributes:
        hop: The seconds between sub-frames.
        count: How many there have been.
        layout: Tiles of no sub-frames, which tell the bins and the microphones.
    """

    def __init__(self, rate: float, mics: int, positions: np.ndarray | None) -> None:
        self._stft = stft = scene_stft(rate)
        self.hop = stft.hop / rate
        self.count = 0
        freqs = stft.freqs[stft.freqs < min(SCENE_BAND[1], HIGHEST_USABLE * stft.freqs[-1])]
        self.layout = layout = Spectrogram(np.zeros((len(freqs), 0, mics)), freqs, np.arange(0))
        self._samples = np.zeros((mics, stft.length - stft.hop))
        self._spectra = np.zeros((tuning.KIND_SUBFRAMES, len(freqs), mics), np.complex64)
        self._levels = np.zeros((tuning.KIND_SUBFRAMES, mics))
        self._diffuse = None
        if positions is not None:
            self._diffuse = diffuse_coherence(distance_matrix(positions[layout.mics]), layout.freqs)
        self._covariance = np.zeros((len(layout.freqs), len(layout.mics), len(layout.mics)), complex)
        self._whitener = self._covariance
        self._whitened = 0

    def add(self, samples: np.ndarray) -> None:
        """Take the next (mics, n) samples."""
        stft = self._stft
        self._samples = np.hstack([self._samples, samples])
        while self._samples.shape[1] >= stft.length:
            spectrum = fft.rfft(self._samples[:, : stft.length] * stft.window)[:, : self._spectra.shape[1]]
            slot = self.count % tuning.KIND_SUBFRAMES
            # Each is stored at unit power, which single precision can hold.
            self._levels[slot] = level = mean_power(spectrum) + TINY_UNSCALED
            self._spectra[slot] = spectrum.T * level**-0.5
            self._samples = self._samples[:, stft.hop :]
            self.count += 1

    def window(self, length: int) -> Window:
        """Return up to so many of the latest sub-frames, with the microphones at equal gain if they have positions.

        Without those, a wavefront has gains of its own, which must not change with who else speaks.
        """
        subframes = np.arange(max(self.count - length, 0), self.count)
        slots = subframes % tuning.KIND_SUBFRAMES
        levels = self._levels[slots]
        scales = np.sqrt(levels / (levels.mean() if self._diffuse is None else levels.mean(0))).astype(np.float32)
        whole = np.ascontiguousarray((self._spectra[slots] * scales[:, None]).swapaxes(0, 1))
        if self.count >= min(2 * self._whitened, self._whitened + tuning.WINDOW):
            self._renew_whitener(Spectrogram(whole, self.layout.whole_freqs, subframes))
        return Window(whole, self.layout.whole_freqs, subframes, self._whitener)

    def _renew_whitener(self, spectrogram: Spectrogram) -> None:
        weight = (self.count - self._whitened) / min(self.count, tuning.WHITENING_MEMORY)
        self._covariance += min(weight, 1) * (spectrogram.covariance - self._covariance)
        self._whitened = self.count
        diffuse = self._diffuse
        if diffuse is None:
            # What an array hears from all around changes slowly with frequency, and a source's own phases fast.
            diffuse = moving_mean(
                self._covariance, bins_within(tuning.DIFFUSE_BAND, spectrogram.freqs - spectrogram.freqs[0])
            )
        self._whitener = whitening_matrices(self._covariance + tuning.DIFFUSE_SHARE * (diffuse - self._covariance))
