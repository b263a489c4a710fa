"""Patches of the spectrogram vote among the plane waves of a grid."""

import numpy as np

from scfa.compute.numerics import TINY, mean_power, unit
from scfa.compute.threads import map_chunks
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.steering import steering
from scfa.scene.directions import Candidates
from scfa.scene.tracking import tuning
from scfa.scene.tuning import HIGHEST_USABLE


def in_band(freqs: np.ndarray) -> slice:
    """Return the bins that vote, a whole number of patches."""
    first, last = np.searchsorted(freqs, [tuning.BAND[0], min(tuning.BAND[1], HIGHEST_USABLE * freqs[-1])])
    return slice(int(first), int(first + (last - first) // tuning.PATCH_BINS * tuning.PATCH_BINS))


class SteeredResponse:
    """Scores the candidates against patches of a spectrogram, each a few bins of one sub-frame.

    Both are first whitened against a diffuse field. That sharpens the beams of a small array, and keeps
    reverberation from pulling every direction towards broadside.
    """

    def __init__(self, candidates: Candidates, freqs: np.ndarray, positions: np.ndarray) -> None:
        self.candidates = candidates
        self._band = in_band(freqs)
        centres = freqs[self._band].reshape(-1, tuning.PATCH_BINS).mean(1)
        mics = candidates.delays.shape[1]
        coherence = diffuse_coherence(distance_matrix(positions), centres, loading=tuning.WHITENING_LOADING)
        whiten = np.linalg.inv(np.linalg.cholesky(coherence))
        self._whiten = whiten.swapaxes(1, 2).astype(np.complex64)
        # |aᴴ z|² is a real inner product between the entries of a aᴴ and of z zᴴ.
        self._pairs = np.triu_indices(mics)
        beams = unit(whiten @ steering(candidates.delays, centres), 1).astype(np.complex64).swapaxes(1, 2)
        twice = np.where(self._pairs[0] == self._pairs[1], 1, 2).astype(np.float32)
        self._beams = np.ascontiguousarray(self._products(beams) * twice).view(np.float32).swapaxes(1, 2)
        self._mean_beam = self._beams.mean(2, keepdims=True)

    def _products(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[..., self._pairs[0]] * vectors.conj()[..., self._pairs[1]]

    def vote(self, spectra: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each patch's favourite candidate and the weight of its vote, both (patches, sub-frames).

        Tiles whose power is not well above the (bins,) floor count for little.
        """
        _, subframes, mics = spectra.shape
        floor = floor[self._band, None, None].astype(np.float32) + TINY

        def vote_some(some: slice) -> tuple[np.ndarray, np.ndarray]:
            tiles = spectra[self._band, some].astype(np.complex64)
            level = mean_power(tiles)[..., None]
            tiles = unit(tiles.reshape(len(self._beams), -1, mics) @ self._whiten, 2).reshape(tiles.shape)
            products = self._products(tiles * np.sqrt(level / (level + floor)))
            patches = np.ascontiguousarray(products.reshape(-1, tuning.PATCH_BINS, *products.shape[1:]).mean(1))
            scores = patches.view(np.float32) @ self._beams
            favourites = scores.argmax(2)
            best = np.take_along_axis(scores, favourites[..., None], 2)
            return favourites, ((best * (best - patches.view(np.float32) @ self._mean_beam)) ** 2)[..., 0]

        favourites, weights = zip(*map_chunks(vote_some, subframes, 16), strict=True)
        return np.hstack(favourites), np.hstack(weights)
