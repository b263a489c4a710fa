"""What the latest second or two of tiles says of some wavefronts, and which further one it proposes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.fitting.mixture import outer_products
from scfa.model.covariance import adjoint
from scfa.scene.directions import Candidates
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.spatial.steering import Steering, SteeringEstimator
from scfa.scene.tracking import tuning
from scfa.scene.tuning import PLANE_WAVE_SHARE, START_DIRECTIVITY
from scfa.spectra.smoothing import blur, moving_mean


@dataclass(frozen=True)
class Window(Spectrogram):
    """Tiles with a whitener of their own. So short a stretch may hold one source alone, which its own would remove."""

    whitener: np.ndarray

    @cached_property
    def whiten(self) -> np.ndarray:
        """That whitener."""
        return self.whitener

    @cached_property
    def fresh(self) -> np.ndarray:
        """`direct`, but for the first two sub-frames. Those have no past, so all they hold would pass for onsets."""
        return self.direct * (np.arange(len(self.subframes)) >= 2)


@dataclass(frozen=True)
class Classes:
    """The tiles as shared among some wavefronts and, last, diffuse sound.

    Attributes:
        vectors: The whitened wavefronts, (bins, wavefronts, mics).
        posteriors: (bins, wavefronts + 1, sub-frames).
        significance: (wavefronts, sub-frames): each one's mean score under its `beams` on the tiles that no other
            holds, in standard deviations of what diffuse sound would give.
    """

    vectors: np.ndarray
    posteriors: np.ndarray
    significance: np.ndarray

    @cached_property
    def leads(self) -> np.ndarray:
        """The `lead` of each over the others, (wavefronts, sub-frames)."""
        rows = self.significance
        return np.reshape([lead(row, np.delete(rows, k, 0)) for k, row in enumerate(rows)], rows.shape)


def lead(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return by how much a (sub-frames,) significance passes chance, and what a reflection of the others could give."""
    return np.maximum(own - tuning.REFLECTED_SHARE * others.max(0, initial=0) - tuning.CHANCE, 0)


def _cosines(window: Window, steering: Steering) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened wavefronts, and their (bins, wavefronts, sub-frames) squared cosines with the tiles."""
    vectors = steering.whitened(window.freqs, window.mics, window.whiten)
    return vectors, power(vectors.conj() @ window.directions.swapaxes(1, 2))


def _significance(cosines: np.ndarray, weights: np.ndarray, mics: int) -> np.ndarray:
    """For diffuse sound, a squared cosine has the mean 1 / M and the variance (M − 1) / (M² (M + 1))."""
    excess = mics * np.einsum("fkt,fkt->kt", weights, cosines) - weights.sum(0)
    return blur(excess / np.sqrt(np.einsum("fkt,fkt->kt", weights, weights) * (mics - 1) / (mics + 1) + TINY), 1)


def classify(window: Window, steering: Steering) -> Classes:
    """Fit the priors of the survey's mixture, with each class held at the shape that it starts from there.

    Such a shape is the identity plus one direction, so no matrix need be inverted.
    """
    vectors, cosines = _cosines(window, steering)
    bins, count, mics = vectors.shape
    directivity = START_DIRECTIVITY * mics
    joint = np.ones((bins, count + 1, cosines.shape[2]), np.float32)
    joint[:, :-1] = np.exp(-mics * np.log(1 - directivity / (1 + directivity) * cosines)) / (1 + directivity)
    priors = np.ones(joint.shape[1:], np.float32)
    for _ in range(tuning.PRIOR_STEPS):
        weights = window.weights / np.einsum("fkt,kt->ft", joint, priors)
        priors = blur(priors * np.einsum("fkt,ft->kt", joint, weights), 1) + TINY
        priors = priors / priors.sum(0) + np.float32(tuning.LEAST_PRIOR)
    joint *= priors
    joint *= 1 / np.einsum("fkt->ft", joint)[:, None]
    free = (joint[:, :-1] + joint[:, -1:]) * window.fresh[:, None]
    return Classes(vectors, joint, _significance(cosines, free, mics))


def further_significance(window: Window, classes: Classes, steering: Steering) -> np.ndarray:
    """Return the (sub-frames,) significance of one more wavefront on the tiles that the classes leave diffuse."""
    free = classes.posteriors[:, -1:] * window.fresh[:, None]
    return _significance(_cosines(window, steering)[1], free, len(window.mics))[0]


def busiest_syllable(weights: np.ndarray) -> np.ndarray:
    """Keep of some (bins, sub-frames) weights only the syllable that has most. It seldom holds two sources."""
    totals = moving_mean(weights.sum(0), tuning.SYLLABLE_REACH)
    return weights * (abs(np.arange(len(totals)) - totals.argmax()) <= tuning.SYLLABLE_REACH)


class PlaneWaves:
    """Searches the grid as `SteeringEstimator` does, without whitening all of it anew for each window."""

    def __init__(self, grid: Candidates, spectrogram: Spectrogram) -> None:
        self._grid = Steering.plane(grid.delays, grid.azimuths)
        self._products = outer_products(self._grid.response(spectrogram.freqs)[:, spectrogram.mics].swapaxes(1, 2))
        self._whitener: np.ndarray | None = None
        self._scales = np.zeros(0)

    def nearest(self, window: Window, weights: np.ndarray) -> Steering:
        """Return the best one for each class of some (bins, classes, sub-frames) weights."""
        # With z = W y and v = W a, |vᴴ z|² is |aᴴ Wᴴ z|², and |v|² is aᴴ Wᴴ W a.
        if self._whitener is not window.whitener:
            self._whitener = window.whitener
            metric = adjoint(window.whiten) @ window.whiten
            self._scales = 1 / ((metric.real + metric.imag).reshape(len(metric), 1, -1) @ self._products)[:, 0]
        sums = weights @ outer_products(window.directions @ window.whiten.conj()).swapaxes(1, 2)
        return self._grid[np.einsum("fkd,fd->kd", sums @ self._products, self._scales).argmax(1)]


def measure(window: Window, weights: np.ndarray, plane: Steering | None) -> tuple[Steering, bool]:
    """Return the wavefront of some (bins, sub-frames) weights, and whether that is their nearest plane wave."""
    estimator, weights = SteeringEstimator(window, None), weights[:, None]
    measured = estimator.find(weights).measured
    if plane is None:
        return measured, False
    measured = Steering.plane(measured.delays, plane.azimuths)
    will_do = (estimator.scores(weights, plane) >= PLANE_WAVE_SHARE * estimator.scores(weights, measured)).item()
    return plane if will_do else measured, will_do
