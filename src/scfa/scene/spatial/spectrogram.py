"""The tiles of a spectrogram in which sources are looked for, and which of them are onsets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, mean_power, unit
from scfa.compute.threads import map_rows
from scfa.fitting.mixture import outer_products
from scfa.fitting.tuning import MIXTURE_BAND
from scfa.scene import tuning
from scfa.spectra.covariances import summed_outer_products
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import Stft


def scene_stft(rate: float) -> Stft:
    """Return the STFT of the tiles."""
    return Stft.lasting(tuning.SCENE_SUBFRAME, rate, overlap=2)


@dataclass(frozen=True)
class Spectrogram:
    """Some sub-frames of a recording, up to the top of the speech band, with the microphones at equal gain.

    Attributes:
        whole: (bins, sub-frames, mics), from 0 Hz.
        whole_freqs: (bins,), in Hz.
        subframes: (sub-frames,): their numbers in the recording. Those of digital silence are left out.
    """

    whole: np.ndarray
    whole_freqs: np.ndarray
    subframes: np.ndarray

    @cached_property
    def bins(self) -> slice:
        """The bins that the mixture is fitted to, a whole number of its bands."""
        first = int(np.searchsorted(self.whole_freqs, tuning.SCENE_BAND[0]))
        band = tuning.BIN_STEP * MIXTURE_BAND
        return slice(first, first + (len(self.whole) - first) // band * band, tuning.BIN_STEP)

    @property
    def freqs(self) -> np.ndarray:
        """Their frequencies."""
        return self.whole_freqs[self.bins]

    @property
    def nearest_bins(self) -> np.ndarray:
        """For each bin of `whole`, the nearest among those."""
        return abs(self.whole_freqs[:, None] - self.freqs).argmin(1)

    @cached_property
    def spectra(self) -> np.ndarray:
        """Their (bins, sub-frames, mics) spectra."""
        return np.ascontiguousarray(self.whole[self.bins])

    @cached_property
    def mics(self) -> np.ndarray:
        """The microphones that the mixture is fitted to: all of them, or some from all along a large array."""
        count = self.whole.shape[2]
        return np.linspace(0, count, min(count, tuning.MOST_MIXTURE_MICS), endpoint=False).astype(int)

    @cached_property
    def level(self) -> np.ndarray:
        """The (bins, sub-frames) power."""
        level = mean_power(self.spectra)
        return level + NEGLIGIBLE * level.max() + TINY

    @cached_property
    def relative_level(self) -> np.ndarray:
        """The same against each bin's mean, so that the loud low bins do not decide everything."""
        return self.level / self.level.mean(1, keepdims=True)

    @cached_property
    def onsets(self) -> np.ndarray:
        """The share of each tile's power that is new: neither steady noise nor what sounded just before.

        An onset is mostly direct sound, since its reverberation has not yet built up.
        """
        level = blur(mean_power(self.whole), 0)[self.bins]
        past = np.zeros_like(level)
        past[:, 2:] = level[:, :-2]
        past[:, 3:] = np.maximum(past[:, 3:], tuning.ONSET_DECAY * level[:, :-3])
        steady = tuning.ONSET_MARGIN * np.quantile(level, tuning.STEADY_QUANTILE, axis=1, keepdims=True)
        empty = tuning.EMPTY_BAND * level.mean()
        own = np.minimum(level + TINY, tuning.ONSET_SMOOTHING_GAIN * self.level)
        return np.maximum(1 - (past + steady + empty) / own, 0).astype(np.float32)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each tile in the mixture. Steady sound has some, so that a machine gets a class."""
        return self.onsets + np.float32(tuning.SUSTAINED_WEIGHT)

    @cached_property
    def direct(self) -> np.ndarray:
        """The weight of each tile in finding a direction. Steady sound has a little, so that a machine is found too."""
        return self.onsets + np.float32(tuning.SUSTAINED_DIRECT_WEIGHT)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The (bins, mics, mics) covariance of `mics` when every tile counts alike."""
        return self._covariance(np.float32(1))

    @property
    def late_covariance(self) -> np.ndarray:
        """The same of the tiles that are well below their past, which is mostly reverberation and noise."""
        return self._covariance(self.level < tuning.LATE_LEVEL * np.roll(self.level, 2, axis=1))

    def _covariance(self, weights: np.ndarray | np.floating) -> np.ndarray:
        return map_rows(summed_outer_products, self._chosen, weights / self.level) / self.level.shape[1]

    @cached_property
    def _chosen(self) -> np.ndarray:
        return self.spectra.take(self.mics, axis=2)

    @cached_property
    def whiten(self) -> np.ndarray:
        """The `whitening_matrices` of that covariance."""
        return whitening_matrices(self.covariance)

    @cached_property
    def directions(self) -> np.ndarray:
        """Each tile at `mics`, whitened, as a unit vector: (bins, sub-frames, mics)."""
        return map_rows(
            lambda spectrogram, whiten: unit(spectrogram @ whiten.swapaxes(1, 2), 2), self._chosen, self.whiten
        )

    @cached_property
    def products(self) -> np.ndarray:
        """Their `outer_products`."""
        return outer_products(self.directions)


def whitening_matrices(covariance: np.ndarray) -> np.ndarray:
    """Return the matrices that make sound of this covariance white, so that all kinds of array look alike."""
    loaded = covariance + tuning.WHITENING_LOADING * np.eye(covariance.shape[1])
    return np.linalg.inv(np.linalg.cholesky(loaded)).astype(np.complex64)
