"""The spectrogram in which sources are looked for, with the weights and the whitening that the search uses.

A "bin" along the first axis of an array is a frequency bin. One entry of a (bins, sub-frames) array is a time-frequency
bin.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, from_db, mean_power, unit
from scfa.compute.threads import map_rows
from scfa.fitting.alignment import whitener
from scfa.fitting.mixture import outer_products
from scfa.fitting.tuning import MIXTURE_BAND
from scfa.recording.tuning import LATE_RISE
from scfa.scene import tuning
from scfa.spectra.covariances import summed_outer_products
from scfa.spectra.hops import HOP_SECONDS
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import Stft
from scfa.tuning import BIN_STEP, EMPTY_DB, MOST_MICS, NOISE_FLUCTUATION, ROOM_DECAY, SUBFRAME


def scene_stft(rate: float) -> Stft:
    """Return the STFT of the scene analysis."""
    return Stft.lasting(SUBFRAME, rate, overlap=2)


@dataclass(frozen=True)
class Spectrogram:
    """One piece of a recording up to the top of the speech band, after WPE and with the microphones at equal gain.

    The mixture model is fitted to a subset of the frequency bins, `bins`. Below, (bins, ...) means that subset.

    Attributes:
        whole: (all bins, sub-frames, mics), from 0 Hz.
        whole_freqs: (all bins,), in Hz.
        subframes: (sub-frames,): their numbers in the recording. Those of digital silence are left out.
    """

    whole: np.ndarray
    whole_freqs: np.ndarray
    subframes: np.ndarray

    @cached_property
    def bins(self) -> slice:
        """The frequency bins that the mixture is fitted to. They make a whole number of its bands."""
        first = int(np.searchsorted(self.whole_freqs, tuning.SCENE_BAND[0]))
        band = BIN_STEP * MIXTURE_BAND
        return slice(first, first + (len(self.whole) - first) // band * band, BIN_STEP)

    @property
    def freqs(self) -> np.ndarray:
        """The frequencies of `bins`, in Hz."""
        return self.whole_freqs[self.bins]

    @property
    def nearest_bins(self) -> np.ndarray:
        """For each bin of `whole`, the index of the nearest among `bins`."""
        return abs(self.whole_freqs[:, None] - self.freqs).argmin(1)

    @cached_property
    def spectra(self) -> np.ndarray:
        """The (bins, sub-frames, mics) spectra."""
        return np.ascontiguousarray(self.whole[self.bins])

    @cached_property
    def mics(self) -> np.ndarray:
        """The microphones that the mixture is fitted to: all of them, or some from all along a large array."""
        count = self.whole.shape[2]
        return np.linspace(0, count, min(count, MOST_MICS), endpoint=False).astype(int)

    @cached_property
    def level(self) -> np.ndarray:
        """The (bins, sub-frames) power, as a mean over the microphones. It is never zero."""
        level = mean_power(self.spectra)
        return level + NEGLIGIBLE * level.max() + TINY

    @cached_property
    def relative_level(self) -> np.ndarray:
        """The power relative to its frequency bin's mean, so that the loud low frequencies do not dominate."""
        return self.level / self.level.mean(1, keepdims=True)

    @cached_property
    def onsets(self) -> np.ndarray:
        """The (bins, sub-frames) share of the power that is new: 1 − (recent power + steady noise) / power, or 0.

        An onset is mostly direct sound, since its reverberation has not yet built up. The recent power is that of the
        last sub-frame that does not overlap this one, or what lingers of the one before it.
        """
        level = blur(mean_power(self.whole), 0)[self.bins]
        past = np.zeros_like(level)
        past[:, 2:] = level[:, :-2]
        past[:, 3:] = np.maximum(past[:, 3:], math.exp(-HOP_SECONDS / ROOM_DECAY) * level[:, :-3])
        steady = NOISE_FLUCTUATION * np.quantile(level, tuning.STEADY_QUANTILE, axis=1, keepdims=True)
        empty = from_db(-EMPTY_DB) * level.mean()
        own = np.minimum(level + TINY, tuning.ONSET_SMOOTHING_GAIN * self.level)
        return np.maximum(1 - (past + steady + empty) / own, 0).astype(np.float32)

    @cached_property
    def weights(self) -> np.ndarray:
        """The (bins, sub-frames) weights in the mixture. Steady sound has some, so that a machine gets a class."""
        return self.onsets + np.float32(tuning.SUSTAINED_WEIGHT)

    @cached_property
    def direct(self) -> np.ndarray:
        """The (bins, sub-frames) weights in estimating a direction, which favour the onsets still more."""
        return self.onsets + np.float32(tuning.SUSTAINED_DIRECT_WEIGHT)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The (bins, mics, mics) covariance of `mics`, with every time-frequency bin scaled to unit power."""
        return self._covariance(np.float32(1))

    @property
    def late_covariance(self) -> np.ndarray:
        """The same over the time-frequency bins whose power is decaying, which hold mostly reverberation."""
        return self._covariance(self.level < LATE_RISE * np.roll(self.level, 2, axis=1))

    def _covariance(self, weights: np.ndarray | np.floating) -> np.ndarray:
        return map_rows(summed_outer_products, self._chosen, weights / self.level) / self.level.shape[1]

    @cached_property
    def _chosen(self) -> np.ndarray:
        return self.spectra.take(self.mics, axis=2)

    @cached_property
    def whiten(self) -> np.ndarray:
        """The (bins, mics, mics) `whitener` of `covariance`."""
        return whitener(self.covariance)

    @cached_property
    def observations(self) -> np.ndarray:
        """The observations z = W y / ‖W y‖ of the mixture, where W is `whiten`: (bins, sub-frames, mics)."""
        return map_rows(
            lambda spectrogram, whiten: unit(spectrogram @ whiten.swapaxes(1, 2), 2), self._chosen, self.whiten
        )

    @cached_property
    def products(self) -> np.ndarray:
        """Their outer products z zᴴ, packed by `outer_products` as (bins, mics², sub-frames)."""
        return outer_products(self.observations)
