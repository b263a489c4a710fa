"""Estimate a source's steering vector, as a TDOA and a gain at each microphone, and score how well it fits.

TDOAs describe an ordinary array or a head. Gains describe channels that differ in level alone, as in Ambisonics.

The *score* of a steering vector on a time-frequency bin is (M |vᴴ z|² − 1) / (M − 1), where v and z are the whitened
unit steering vector and observation at M microphones. It is 1 for pure direct sound from that direction, and 0 on
average for diffuse sound.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scfa.compute.numerics import TINY, unit
from scfa.compute.threads import map_chunks
from scfa.fitting.mixture import outer_products, summed_products, unpacked, weighted_covariances
from scfa.fitting.start import relative
from scfa.fitting.tuning import MIXTURE_BAND
from scfa.model.covariance import adjoint, diagonal
from scfa.model.steering import phase_shifts
from scfa.scene import tuning
from scfa.scene.directions import Grid, angle_between
from scfa.scene.rows import Rows
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.tuning import DELAY_STEP


@dataclass(frozen=True)
class Steering(Rows):
    """The direct path from each of some directions.

    Attributes:
        delays: (directions, mics): the TDOAs, in seconds by which the sound arrives later than at microphone 0.
        gains: (directions, mics), real, with a mean square of 1.
        azimuths: (directions,), in degrees, or NaN without geometry.
    """

    delays: np.ndarray
    gains: np.ndarray
    azimuths: np.ndarray

    @staticmethod
    def plane(delays: np.ndarray, azimuths: np.ndarray) -> "Steering":
        """Return paths with the same gain at every microphone, as plane waves have."""
        return Steering(delays, np.ones_like(delays), azimuths)

    @staticmethod
    def unknown(count: int, mics: int) -> "Steering":
        """Return placeholders, full of NaN, for sources whose direction was not found."""
        return Steering.plane(np.full((count, mics), np.nan), np.full(count, np.nan))

    def response(self, freqs: np.ndarray) -> np.ndarray:
        """Return the (bins, mics, directions) steering vectors."""
        return phase_shifts(self.delays, freqs) * self.gains.T

    def ratf(self, freqs: np.ndarray, reference: int, gains: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the steering vectors relative to one microphone, given the microphones' own (mics, 1) gains."""
        return relative_where_known(self.response(freqs) * gains, reference)

    def whitened(self, freqs: np.ndarray, mics: np.ndarray, whiten: np.ndarray) -> np.ndarray:
        """Return the whitened steering vectors of some microphones, as (bins, directions, mics) unit vectors."""
        return unit(self.response(freqs)[:, mics].swapaxes(1, 2).astype(np.complex64) @ whiten.swapaxes(1, 2), 2)


def relative_where_known(vectors: np.ndarray, reference: int) -> np.ndarray:
    """Scale (bins, mics, directions) steering vectors to 1 at the reference, in place. Unknown ones stay NaN."""
    known = ~np.isnan(vectors[0, 0])
    vectors[..., known] = relative(vectors[..., known], reference)
    return vectors


def score_weights(vectors: np.ndarray) -> np.ndarray:
    """Turn whitened unit steering vectors into (bins × mics², directions) weights that give the score.

    The weights are (M v vᴴ − I) / (M − 1), packed as `outer_products` packs z zᴴ. So the score is a dot product, and
    the scores of many time-frequency bins add up through their summed outer products.
    """
    _, count, mics = vectors.shape
    centred = outer_products(vectors) - np.eye(mics, dtype=np.float32).reshape(-1, 1) / mics
    return centred.reshape(-1, count) * (mics / (mics - 1))


def are_same(steering: Steering, vectors: np.ndarray) -> np.ndarray:
    """Say for each pair of directions whether the array cannot resolve them, given their `Steering.whitened` vectors.

    That is so if their `score_weights` correlate over the whole band. Less correlation is enough if the azimuths are
    close.
    """
    patterns = unit(score_weights(vectors), 0)
    close = angle_between(steering.azimuths[:, None], steering.azimuths) < tuning.SAME_AZIMUTH
    return patterns.T @ patterns > np.where(close, tuning.SAME_PATTERN_IF_CLOSE, tuning.SAME_PATTERN)


def group_alike(same: np.ndarray, rank: np.ndarray) -> list[list[int]]:
    """Group items greedily, in order of falling `rank`.

    Each joins the first group whose first item it is the (n, n) `same` as, or else starts a new group.
    """
    groups: list[list[int]] = []
    for item in np.argsort(-rank, kind="stable").tolist():
        if (home := next((group for group in groups if same[item, group[0]]), None)) is None:
            groups.append([item])
        else:
            home.append(item)
    return groups


@dataclass(frozen=True)
class ClassSteering:
    """Where the sound of some spatial classes comes from. Each array has a row for each class.

    Attributes:
        steering: Its direct path: a plane wave if there is geometry and one fits, and otherwise as `measured`.
        measured: Its direct path as measured without the geometry.
        scores: The mean score of `steering` on its time-frequency bins.
        weight: The sum of those bins' weights.
        same: (classes, classes): whether it has another's direction, or the other's steering vector fits it about as
            well.
        transfer: (bins, classes, mics): its transfer function, as a unit vector. This includes the early reflections.
        eigengap: (bins, classes): (λ₁ − λ₂) / Σλ of its spatial covariance. It is near 1 where one transfer function
            dominates, and near 0 where the sound is diffuse or there is little of it.
    """

    steering: Steering
    measured: Steering
    scores: np.ndarray
    weight: np.ndarray
    same: np.ndarray
    transfer: np.ndarray
    eigengap: np.ndarray

    @property
    def direct_bins(self) -> np.ndarray:
        """The effective number of time-frequency bins of pure direct sound that each class holds."""
        return self.scores * self.weight


@lru_cache(maxsize=2)
def _lag_waves(freqs: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags that are searched, and the real matrix that takes a cross-spectrum to its correlation at each."""
    reach = round(tuning.LONGEST_DELAY / DELAY_STEP)
    times = DELAY_STEP * np.arange(-reach, reach + 1)
    return times, np.exp(-2j * np.pi * np.outer(times, freqs)).astype(np.complex64).view(np.float32).T


class SteeringEstimator:
    """Estimates the direct path of each spatial class of a spectrogram.

    It whitens the whole grid once, and uses that for all the classes and speech of a piece. The live tracker has a
    new window in every round, and so has a search of its own, `tracking.window.PlaneWaves`.

    Args:
        spectrogram: Where the classes are.
        grid: The plane waves that the geometry allows, or None. They are preferred, since they have fewer unknowns.
    """

    def __init__(self, spectrogram: Spectrogram, grid: Grid | None) -> None:
        self._spectrogram = spectrogram
        self._grid = None if grid is None else Steering.plane(grid.delays, grid.azimuths)
        self._grid_weights = None if self._grid is None else score_weights(self.whitened(self._grid))

    def whitened(self, steering: Steering) -> np.ndarray:
        """Return `Steering.whitened` for this spectrogram."""
        return steering.whitened(self._spectrogram.freqs, self._spectrogram.mics, self._spectrogram.whiten)

    def scores(self, weights: np.ndarray, steering: Steering) -> np.ndarray:
        """Return the mean score of each class's own steering vector, given the classes' weights as for `find`."""
        sums = summed_products(self._spectrogram.products, weights).swapaxes(0, 1).reshape(len(steering), -1)
        return (sums * score_weights(self.whitened(steering)).T).sum(1) / (weights.sum((0, 2)) + TINY)

    def one_sidedness(self, weights: np.ndarray, steering: Steering) -> np.ndarray:
        """Return how much more of each class's power comes from its direction than from the opposite one.

        This is (aᴴ R a − aᵀ R a*) / tr R, with the class's covariance R not whitened. It is 0 for diffuse sound.
        """
        spectrogram = self._spectrogram
        unwhiten = np.linalg.inv(spectrogram.whiten)[:, None]
        covariances = unwhiten @ weighted_covariances(spectrogram.products, weights) @ adjoint(unwhiten)
        vectors = unit(steering.response(spectrogram.freqs)[:, spectrogram.mics], 1)
        # The opposite direction has the conjugate response, so only the imaginary part tells them apart.
        difference = np.einsum("fik,fkij,fjk->k", vectors.conj(), 2j * covariances.imag, vectors).real
        return difference / (diagonal(covariances).sum((0, 2)) + TINY)

    def find(self, weights: np.ndarray, span: slice = slice(None)) -> ClassSteering:
        """Estimate the direct paths of classes with (bins, classes, sub-frames) weights on a span of the sub-frames."""
        weight = weights.sum((0, 2)) + TINY
        sums = summed_products(self._spectrogram.products[..., span], weights)
        means = sums.swapaxes(0, 1).reshape(len(weight), -1) / weight[:, None]
        transfer, eigengap = self._transfer_functions(weights, sums, span)
        steering = measured = self._measure(transfer, eigengap)
        if self._grid is not None:
            # A distant source reaches all microphones of a known array at one level. Free gains would let a
            # sound at one microphone alone, such as a knock, pass for a source.
            measured = Steering.plane(measured.delays, measured.azimuths)
            # The best plane wave gives the azimuth in any case, and the TDOAs only if it scores nearly as well.
            on_grid = means @ self._grid_weights
            nearest = self._grid[on_grid.argmax(1)]
            fits = on_grid.max(1) >= tuning.PLANE_WAVE_SHARE * (means * score_weights(self.whitened(measured)).T).sum(1)
            steering = Steering.plane(np.where(fits[:, None], nearest.delays, measured.delays), nearest.azimuths)
        vectors = self.whitened(steering)
        scores = means @ score_weights(vectors)
        same = are_same(steering, vectors) | (scores > tuning.SAME_SCORE_SHARE * abs(scores.diagonal())[:, None])
        return ClassSteering(steering, measured, scores.diagonal(), weight, same, transfer, eigengap)

    def _transfer_functions(self, weights: np.ndarray, sums: np.ndarray, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the `transfer` and the `eigengap` of `ClassSteering`.

        The principal eigenvector of a class's whitened covariance is used as a beamformer, and every microphone is
        regressed on its output. That also covers the microphones of a large array that the mixture leaves out.
        """
        spectrogram = self._spectrogram

        def transfer_in(bins: slice) -> tuple[np.ndarray, np.ndarray]:
            values, vectors = np.linalg.eigh(unpacked(sums[bins]))
            eigengap = (values[..., -1] - values[..., -2]) / (values.sum(2) + tuning.LEAST_CLASS_BINS)
            # The transfer function is Σ w y (uᴴ z)* / √level, for the weights w, the spectra y and the eigenvector u.
            # The division brings each y to unit power, so that loud bins do not dominate.
            scaled = observations[bins] / np.sqrt(level[bins, :, None])
            beamformed = vectors[..., -1].astype(np.complex64) @ adjoint(scaled)
            beamformed *= weights[bins]
            return unit(beamformed @ spectra[bins], 2), eigengap

        observations, spectra, level = (
            spectrogram.observations[:, span],
            spectrogram.spectra[:, span],
            spectrogram.level[:, span],
        )
        transfer, eigengap = map(
            np.concatenate, zip(*map_chunks(transfer_in, len(sums), 4 * MIXTURE_BAND), strict=True)
        )
        return transfer, eigengap

    def _measure(self, transfer: np.ndarray, eigengap: np.ndarray) -> Steering:
        """Find the TDOAs and the gains that the transfer functions of all bins agree on.

        Each TDOA is the peak of a generalised cross-correlation, weighted by the eigengap. The gains are the principal
        eigenvector of the transfer functions' covariance once the TDOAs are compensated, and may be negative.
        """
        spectrogram = self._spectrogram
        # Each class's TDOAs are measured against the microphone at which it is loudest.
        loudest = np.einsum("fk,fkm->km", eigengap, abs(transfer)).argmax(1)
        cross = transfer * np.take_along_axis(transfer, loudest[None, :, None], 2).conj() * eigengap[..., None]
        times, waves = _lag_waves(tuple(spectrogram.freqs))
        correlation = np.ascontiguousarray(cross.transpose(1, 2, 0), np.complex64).view(np.float32) @ waves
        delays = times[np.maximum(correlation, -tuning.INVERTED_PEAK * correlation).argmax(2)]

        in_phase = transfer * phase_shifts(delays, spectrogram.freqs).swapaxes(1, 2).conj()
        gains = np.linalg.eigh(np.einsum("fk,fki,fkj->kij", eigengap, in_phase, in_phase.conj()).real)[1][..., -1]
        gains = gains * np.where(gains.sum(1, keepdims=True) < 0, -1, 1) * np.sqrt(gains.shape[1])
        return Steering(delays - delays[:, :1], gains, np.full(len(delays), np.nan))
