"""A source's direct sound as a delay and a gain at each microphone, and how well that explains some tiles.

Delays describe an ordinary array or a head. Gains describe channels that differ in level alone, as in Ambisonics.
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
from scfa.scene.directions import Candidates, angle_between
from scfa.scene.rows import Rows
from scfa.scene.spatial.spectrogram import Spectrogram


@dataclass(frozen=True)
class Steering(Rows):
    """The direct sound from some directions.

    Attributes:
        delays: (directions, mics), in seconds.
        gains: (directions, mics), real, with a mean square of 1.
        azimuths: (directions,), in degrees, or NaN without geometry.
    """

    delays: np.ndarray
    gains: np.ndarray
    azimuths: np.ndarray

    @staticmethod
    def plane(delays: np.ndarray, azimuths: np.ndarray) -> "Steering":
        """Return plane waves."""
        return Steering(delays, np.ones_like(delays), azimuths)

    @staticmethod
    def unknown(count: int, mics: int) -> "Steering":
        """Return stand-ins, full of NaN, for sources whose direction was not found."""
        return Steering.plane(np.full((count, mics), np.nan), np.full(count, np.nan))

    def response(self, freqs: np.ndarray) -> np.ndarray:
        """Return the (bins, mics, directions) transfer functions."""
        return phase_shifts(self.delays, freqs) * self.gains.T

    def ratf(self, freqs: np.ndarray, reference: int, gains: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the same relative to a microphone, given the (mics, 1) gains of the microphones themselves."""
        ratf = self.response(freqs) * gains
        known = ~np.isnan(self.delays[:, 0])
        ratf[..., known] = relative(ratf[..., known], reference)
        return ratf

    def whitened(self, freqs: np.ndarray, mics: np.ndarray, whiten: np.ndarray) -> np.ndarray:
        """Return the transfer functions to some microphones, whitened, as (bins, directions, mics) unit vectors."""
        return unit(self.response(freqs)[:, mics].swapaxes(1, 2).astype(np.complex64) @ whiten.swapaxes(1, 2), 2)


def beams(vectors: np.ndarray) -> np.ndarray:
    """Turn whitened vectors into (bins × mics², directions) weights on the tiles' `outer_products`.

    Under them a tile scores 1 if it is that vector, and diffuse sound scores 0 on average.
    """
    _, count, mics = vectors.shape
    centred = outer_products(vectors) - np.eye(mics, dtype=np.float32).reshape(-1, 1) / mics
    return centred.reshape(-1, count) * (mics / (mics - 1))


def are_same(steering: Steering, vectors: np.ndarray) -> np.ndarray:
    """Say for each pair of wavefronts, given their whitened vectors, whether the array sees them as one direction."""
    patterns = unit(beams(vectors), 0)
    close = angle_between(steering.azimuths[:, None], steering.azimuths) < tuning.SAME_AZIMUTH
    return patterns.T @ patterns > np.where(close, tuning.SAME_PATTERN_IF_CLOSE, tuning.SAME_PATTERN)


def group_alike(same: np.ndarray, rank: np.ndarray) -> list[list[int]]:
    """Group items by whether they are the (n, n) `same` as a group's first, which has the most merit."""
    groups: list[list[int]] = []
    for item in np.argsort(-rank, kind="stable").tolist():
        if (home := next((group for group in groups if same[item, group[0]]), None)) is None:
            groups.append([item])
        else:
            home.append(item)
    return groups


@dataclass(frozen=True)
class ClassSteering:
    """Where some classes of tiles come from. Each array has a row for each class.

    Attributes:
        steering: Its wavefront.
        measured: The same as measured without geometry.
        scores: Its tiles' mean score under the `beams` of its wavefront.
        weight: How many tiles it holds.
        same: (classes, classes): whether its direction is another's, or another's would do as well for its tiles.
        transfer: (bins, classes, mics): its transfer function, as a unit vector. It holds the early reflections too.
        eigengap: (bins, classes): how far one transfer function dominates its tiles, from 0 to 1.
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
        """The tiles' worth of direct sound that each holds."""
        return self.scores * self.weight


@lru_cache(maxsize=2)
def _lag_waves(freqs: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the delays that are tried, and the matrix that takes the parts of a spectrum to a value at each."""
    reach = round(tuning.LONGEST_DELAY / tuning.DELAY_STEP)
    times = tuning.DELAY_STEP * np.arange(-reach, reach + 1)
    return times, np.exp(-2j * np.pi * np.outer(times, freqs)).astype(np.complex64).view(np.float32).T


class SteeringEstimator:
    """Finds the wavefront behind each class of some tiles: a plane wave of the grid if one will do, or else any."""

    def __init__(self, spectrogram: Spectrogram, grid: Candidates | None) -> None:
        self._spectrogram = spectrogram
        self._grid = None if grid is None else Steering.plane(grid.delays, grid.azimuths)
        self._grid_beams = None if self._grid is None else beams(self.whitened(self._grid))

    def whitened(self, steering: Steering) -> np.ndarray:
        """Return `Steering.whitened` for these tiles."""
        return steering.whitened(self._spectrogram.freqs, self._spectrogram.mics, self._spectrogram.whiten)

    def scores(self, weights: np.ndarray, steering: Steering) -> np.ndarray:
        """Return the mean score of each class's tiles under its wavefront, given their weights as for `find`."""
        sums = summed_products(self._spectrogram.products, weights).swapaxes(0, 1).reshape(len(steering), -1)
        return (sums * beams(self.whitened(steering)).T).sum(1) / (weights.sum((0, 2)) + TINY)

    def one_sidedness(self, weights: np.ndarray, steering: Steering) -> np.ndarray:
        """Return how much more of each class's tiles, not whitened, comes from its direction than from the opposite."""
        spectrogram = self._spectrogram
        unwhiten = np.linalg.inv(spectrogram.whiten)[:, None]
        covariances = unwhiten @ weighted_covariances(spectrogram.products, weights) @ adjoint(unwhiten)
        vectors = unit(steering.response(spectrogram.freqs)[:, spectrogram.mics], 1)
        # The opposite direction has the conjugate response, so only the imaginary part tells them apart.
        difference = np.einsum("fik,fkij,fjk->k", vectors.conj(), 2j * covariances.imag, vectors).real
        return difference / (diagonal(covariances).sum((0, 2)) + TINY)

    def find(self, weights: np.ndarray, span: slice = slice(None)) -> ClassSteering:
        """Find the classes whose (bins, classes, sub-frames) weights on a span of the sub-frames are given."""
        weight = weights.sum((0, 2)) + TINY
        sums = summed_products(self._spectrogram.products[..., span], weights)
        means = sums.swapaxes(0, 1).reshape(len(weight), -1) / weight[:, None]
        transfer, eigengap = self._transfer_functions(weights, sums, span)
        steering = measured = self._measure(transfer, eigengap)
        if self._grid is not None:
            # Microphones with positions hear a distant source alike. A sound at one of them alone is no source.
            measured = Steering.plane(measured.delays, measured.azimuths)
            on_grid = means @ self._grid_beams
            nearest = self._grid[on_grid.argmax(1)]
            fits = on_grid.max(1) >= tuning.PLANE_WAVE_SHARE * (means * beams(self.whitened(measured)).T).sum(1)
            steering = Steering.plane(np.where(fits[:, None], nearest.delays, measured.delays), nearest.azimuths)
        vectors = self.whitened(steering)
        scores = means @ beams(vectors)
        same = are_same(steering, vectors) | (scores > tuning.SAME_SCORE_SHARE * abs(scores.diagonal())[:, None])
        return ClassSteering(steering, measured, scores.diagonal(), weight, same, transfer, eigengap)

    def _transfer_functions(self, weights: np.ndarray, sums: np.ndarray, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the `transfer` and the `eigengap` of `ClassSteering`, by regression on each class's principal component."""
        spectrogram = self._spectrogram

        def transfer_in(bins: slice) -> tuple[np.ndarray, np.ndarray]:
            values, vectors = np.linalg.eigh(unpacked(sums[bins]))
            eigengap = (values[..., -1] - values[..., -2]) / (values.sum(2) + tuning.LEAST_CLASS_BINS)
            scaled = directions[bins] / np.sqrt(level[bins, :, None])
            beamformed = vectors[..., -1].astype(np.complex64) @ adjoint(scaled)
            beamformed *= weights[bins]
            return unit(beamformed @ spectra[bins], 2), eigengap

        directions, spectra, level = (
            spectrogram.directions[:, span],
            spectrogram.spectra[:, span],
            spectrogram.level[:, span],
        )
        transfer, eigengap = map(
            np.concatenate, zip(*map_chunks(transfer_in, len(sums), 4 * MIXTURE_BAND), strict=True)
        )
        return transfer, eigengap

    def _measure(self, transfer: np.ndarray, eigengap: np.ndarray) -> Steering:
        """Find the delays and gains that the transfer functions of all bins agree on."""
        spectrogram = self._spectrogram
        # Each class's delays are taken against the microphone that hears it best.
        loudest = np.einsum("fk,fkm->km", eigengap, abs(transfer)).argmax(1)
        cross = transfer * np.take_along_axis(transfer, loudest[None, :, None], 2).conj() * eigengap[..., None]
        times, waves = _lag_waves(tuple(spectrogram.freqs))
        correlation = np.ascontiguousarray(cross.transpose(1, 2, 0), np.complex64).view(np.float32) @ waves
        delays = times[np.maximum(correlation, -tuning.INVERTED_PEAK * correlation).argmax(2)]

        in_phase = transfer * phase_shifts(delays, spectrogram.freqs).swapaxes(1, 2).conj()
        gains = np.linalg.eigh(np.einsum("fk,fki,fkj->kij", eigengap, in_phase, in_phase.conj()).real)[1][..., -1]
        gains = gains * np.where(gains.sum(1, keepdims=True) < 0, -1, 1) * np.sqrt(gains.shape[1])
        return Steering(delays - delays[:, :1], gains, np.full(len(delays), np.nan))
