"""Test steering vectors against the latest second or two of a live signal, and estimate new ones.

Let z be a time-frequency bin and v a steering vector, both whitened and of unit length, on M microphones. For diffuse
sound, the squared cosine c = |vᴴ z|² has the mean 1 / M and the variance (M − 1) / (M² (M + 1)). Two statistics of a
direction follow, for each sub-frame:

- Its *significance* is the standard score of a sum over frequency with weights w, under the hypothesis of diffuse
  sound: s = Σ w (M c − 1) / √(Σ w² (M − 1) / (M + 1)).
- Its *excess* is what neither chance nor a reflection of another source explains:
  max(s − REFLECTED_SHARE × the greatest s of the others − CHANCE, 0).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.fitting.mixture import outer_products
from scfa.fitting.tuning import MIXTURE_LEAST_PRIOR
from scfa.model.covariance import adjoint
from scfa.scene.directions import Grid
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.spatial.steering import Steering, SteeringEstimator
from scfa.scene.tracking import tuning
from scfa.scene.tuning import PLANE_WAVE_SHARE, REFINING_STEPS, START_DIRECTIVITY
from scfa.spectra.hops import subframes_in
from scfa.spectra.smoothing import blur, moving_mean
from scfa.tuning import SYLLABLE


@dataclass(frozen=True)
class Window(Spectrogram):
    """A short spectrogram whose whitener is given, from a longer stretch of the signal.

    A window may hold one source alone, and whitening by the window's own covariance would cancel that source.
    """

    whitener: np.ndarray

    @cached_property
    def whiten(self) -> np.ndarray:
        """The given whitener, (bins, mics, mics)."""
        return self.whitener

    @cached_property
    def onset_weights(self) -> np.ndarray:
        """The (bins, sub-frames) weights for finding directions, which favour onsets.

        They are zero in the first two sub-frames. Those have no past, so all their sound would pass for an onset.
        """
        return self.direct * (np.arange(len(self.subframes)) >= 2)


@dataclass(frozen=True)
class Classes:
    """The time-frequency bins of a window, shared among some directions and, as the last class, diffuse sound.

    Attributes:
        vectors: The whitened steering vectors, (bins, directions, mics).
        posteriors: (bins, directions + 1, sub-frames).
        significance: (directions, sub-frames), each from the bins that no other direction holds.
    """

    vectors: np.ndarray
    posteriors: np.ndarray
    significance: np.ndarray

    @cached_property
    def excesses(self) -> np.ndarray:
        """The `excess` of each direction over the others, (directions, sub-frames)."""
        rows = self.significance
        return np.reshape([excess(row, np.delete(rows, k, 0)) for k, row in enumerate(rows)], rows.shape)


def excess(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the excess of a (sub-frames,) significance, given the others' (directions, sub-frames)."""
    return np.maximum(own - tuning.REFLECTED_SHARE * others.max(0, initial=0) - tuning.CHANCE, 0)


def _cosines(window: Window, steering: Steering) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened steering vectors v, and the (bins, directions, sub-frames) squared cosines |vᴴ z|²."""
    vectors = steering.whitened(window.freqs, window.mics, window.whiten)
    return vectors, power(vectors.conj() @ window.observations.swapaxes(1, 2))


def _significance(cosines: np.ndarray, weights: np.ndarray, mics: int) -> np.ndarray:
    """Return the (directions, sub-frames) significance, smoothed over time."""
    deviation = mics * np.einsum("fkt,fkt->kt", weights, cosines) - weights.sum(0)
    variance = np.einsum("fkt,fkt->kt", weights, weights) * (mics - 1) / (mics + 1)
    return blur(deviation / np.sqrt(variance + TINY), 1)


def classify(window: Window, steering: Steering) -> Classes:
    """Share a window's time-frequency bins among some directions and diffuse sound.

    The model is that of `fitting.mixture`, but only the priors are fitted. Each direction's spatial covariance is held
    at B = I + d v vᴴ, and that of diffuse sound is I. Then det B = 1 + d and zᴴ B⁻¹ z = 1 − c d / (1 + d), which costs
    O(M) for each bin and class. `fit_mixture` cannot serve here: it learns a full B, at O(M²) for each bin and class
    and an inverse at each frequency in every step, and a window has too few sub-frames to learn one from.
    """
    vectors, cosines = _cosines(window, steering)
    bins, count, mics = vectors.shape
    direct_power = START_DIRECTIVITY * mics
    # This is first the likelihood det(B)⁻¹ (zᴴ B⁻¹ z)⁻ᴹ, which is 1 for diffuse sound, and in the end the posterior.
    joint = np.ones((bins, count + 1, cosines.shape[2]), np.float32)
    joint[:, :-1] = np.exp(-mics * np.log(1 - direct_power / (1 + direct_power) * cosines)) / (1 + direct_power)
    priors = np.ones(joint.shape[1:], np.float32)
    for _ in range(REFINING_STEPS):
        # A new prior is the weighted sum of the posteriors over frequency. They need not be written out for that.
        weights = window.weights / np.einsum("fkt,kt->ft", joint, priors)
        priors = blur(priors * np.einsum("fkt,ft->kt", joint, weights), 1) + TINY
        priors = priors / priors.sum(0) + np.float32(MIXTURE_LEAST_PRIOR)
    joint *= priors
    joint *= 1 / np.einsum("fkt->ft", joint)[:, None]
    # Each direction is tested on its own bins and the diffuse ones together. Its own were selected for being near it,
    # so a test on those alone would be biased upwards.
    own_weights = (joint[:, :-1] + joint[:, -1:]) * window.onset_weights[:, None]
    return Classes(vectors, joint, _significance(cosines, own_weights, mics))


def candidate_significance(window: Window, classes: Classes, steering: Steering) -> np.ndarray:
    """Return the (sub-frames,) significance of one more direction, on the bins that the classes leave diffuse."""
    weights = classes.posteriors[:, -1:] * window.onset_weights[:, None]
    return _significance(_cosines(window, steering)[1], weights, len(window.mics))[0]


def busiest_syllable(weights: np.ndarray) -> np.ndarray:
    """Keep (bins, sub-frames) weights only in the span of one syllable in which their sum is greatest.

    So short a span seldom holds two sources.
    """
    reach = subframes_in(SYLLABLE / 2)
    totals = moving_mean(weights.sum(0), reach)
    return weights * (abs(np.arange(len(totals)) - totals.argmax()) <= reach)


class PlaneWaves:
    """Searches a grid of plane waves for the greatest weighted sum of squared cosines.

    `SteeringEstimator` in `scene.spatial.steering` does the same search for files. It whitens every steering vector of
    the grid, at O(directions × M²) for each frequency, and then uses them for a whole piece. Live, each round has a new
    window. So this class keeps the outer products of the grid as they are, and applies the whitener to the data.
    """

    def __init__(self, grid: Grid, spectrogram: Spectrogram) -> None:
        self._grid = Steering.plane(grid.delays, grid.azimuths)
        self._products = outer_products(self._grid.response(spectrogram.freqs)[:, spectrogram.mics].swapaxes(1, 2))
        self._whitener: np.ndarray | None = None
        self._scales = np.zeros(0)

    def nearest(self, window: Window, weights: np.ndarray) -> Steering:
        """Return the best plane wave for each class of some (bins, classes, sub-frames) weights."""
        # For a plane wave a and the whitener W, the squared cosine is |aᴴ Wᴴ z|² / (aᴴ Wᴴ W a). The denominators
        # change only with W. Hermitian matrices are packed as Re + Im, as in `fitting.mixture`.
        if self._whitener is not window.whitener:
            self._whitener = window.whitener
            metric = adjoint(window.whiten) @ window.whiten
            self._scales = 1 / ((metric.real + metric.imag).reshape(len(metric), 1, -1) @ self._products)[:, 0]
        sums = weights @ outer_products(window.observations @ window.whiten.conj()).swapaxes(1, 2)
        return self._grid[np.einsum("fkd,fd->kd", sums @ self._products, self._scales).argmax(1)]


def estimate_steering(window: Window, weights: np.ndarray, plane: Steering | None) -> tuple[Steering, bool]:
    """Estimate TDOAs and gains from (bins, sub-frames) weights, without the grid.

    If the grid's best `plane` wave is given and fits nearly as well, it is returned instead, as it has fewer unknowns
    to err in. The second result tells whether it was.
    """
    estimator, weights = SteeringEstimator(window, None), weights[:, None]
    measured = estimator.find(weights).measured
    if plane is None:
        return measured, False
    measured = Steering.plane(measured.delays, plane.azimuths)
    fits = (estimator.scores(weights, plane) >= PLANE_WAVE_SHARE * estimator.scores(weights, measured)).item()
    return plane if fits else measured, fits
