"""Patches of the spectrogram vote among candidate directions.

A direction is the delay at each microphone. With geometry the candidates are a grid of plane waves. Without it they are
the delays that cross-correlation finds in the recording, and the rest works alike.
"""

import numpy as np
from scipy import fft

from scfa.compute.numerics import TINY, mean_power, power, unit
from scfa.compute.threads import map_chunks
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.steering import steering
from scfa.scene.directions import Candidates
from scfa.scene.tracking import tuning
from scfa.scene.tuning import HIGHEST_USABLE, LONGEST_DELAY


def delay_nearness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compare each of (m, mics) delays with each of (n, mics), as `Candidates.nearness` does."""
    return np.exp(-0.5 * np.var(first[:, None] - second, axis=2) * 4 / tuning.BLIND_PEAK_WIDTH**2)


def blind_candidates(delays: np.ndarray) -> Candidates:
    """Make candidates of measured (candidates, mics) delays."""
    return Candidates(delays, np.full(len(delays), np.nan), delay_nearness(delays, delays))


def in_band(freqs: np.ndarray) -> slice:
    """Return the bins that vote, a whole number of patches."""
    first, last = np.searchsorted(freqs, [tuning.BAND[0], min(tuning.BAND[1], HIGHEST_USABLE * freqs[-1])])
    return slice(int(first), int(first + (last - first) // tuning.PATCH_BINS * tuning.PATCH_BINS))


def measure_delays(spectra: np.ndarray, freqs: np.ndarray, per_block: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the delays behind the first channel in each block of sub-frames, by phase-transformed cross-correlation.

    Returns the (blocks, mics) delays in seconds, and how clear each block's peaks are, from 0 to 1.
    """
    band = in_band(freqs)
    blocks = spectra.shape[1] // per_block
    spectra = spectra[band, : blocks * per_block]
    cross = spectra[..., 1:] * spectra[..., :1].conj()
    cross *= 1 / np.sqrt(power(cross) + TINY)
    cross = np.mean([cross[:, k::per_block] for k in range(per_block)], 0)
    size = fft.next_fast_len(2 * tuning.OVERSAMPLING * band.stop, real=True)
    correlation = fft.irfft(np.pad(cross.transpose(1, 2, 0), ((0, 0), (0, 0), (band.start, 0))), size)
    reach = min(int(LONGEST_DELAY * size * freqs[1]), size // 4)
    lags = np.arange(-reach, reach + 1)
    correlation = correlation[..., lags] * size / (2 * len(cross))
    delays = lags[correlation.argmax(2)] / (size * freqs[1])
    return np.pad(delays, ((0, 0), (1, 0))), correlation.max(2).mean(1)


class SteeredResponse:
    """Scores the candidates against patches of a spectrogram, each a few bins of one sub-frame.

    With geometry, both are first whitened against a diffuse field. That sharpens the beams of a small array, and keeps
    reverberation from pulling every direction towards broadside.
    """

    def __init__(self, candidates: Candidates, freqs: np.ndarray, positions: np.ndarray | None) -> None:
        self.candidates = candidates
        self._band = in_band(freqs)
        centres = freqs[self._band].reshape(-1, tuning.PATCH_BINS).mean(1)
        mics = candidates.delays.shape[1]
        coherence = np.eye(mics)[None]
        if positions is not None:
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
