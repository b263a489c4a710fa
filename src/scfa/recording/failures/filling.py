"""Replace the samples of a failed channel by what the other channels predict for it.

The prediction is a least-squares filter in each frequency bin, learned nearby where all the channels work. The channels
that it uses are the helpers. A beamformer of the repaired channels is then a beamformer of the helpers alone, so no
separation method needs to know of the failure.
"""

from functools import lru_cache

import numpy as np
from numpy import fft

from scfa.compute.numerics import TINY, from_db, power
from scfa.filters.tuning import LOADING, SUBFRAMES_PER_UNKNOWN
from scfa.model.covariance import diagonal
from scfa.recording.failures import tuning
from scfa.recording.failures.outliers import Failure
from scfa.recording.resampling import Samples
from scfa.recording.screening import sounding
from scfa.spectra.smoothing import moving_mean
from scfa.spectra.spans import runs
from scfa.spectra.stft import Stft, fast_length, hann
from scfa.tuning import BLOCK, EMPTY_DB, MOST_MICS, PIECE_SECONDS, SUBFRAME


class Filler:
    """Repairs a recording in fixed blocks, so that no sample depends on how it is read."""

    def __init__(self, samples: Samples, failures: list[Failure], is_live: np.ndarray) -> None:
        self._samples, self._is_live = samples, is_live
        self._rows, self._starts, self._stops = np.transpose([(bad.row, bad.start, bad.stop) for bad in failures])
        self._stft = Stft.lasting(tuning.FILL_SUBFRAME, samples.rate)
        self._size = round(BLOCK * samples.rate)
        # A piece is read several times, so its blocks are cached, and so is a filter for each of their channels.
        kept = int(PIECE_SECONDS / BLOCK) + 1
        self._block = lru_cache(kept)(self._filled)
        self._regression = lru_cache(kept * min(len(samples.names), MOST_MICS))(self._learn)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return (mics, stop − start) samples."""
        audio = self._samples.read(start, stop)
        for first in range(start - start % self._size, stop, self._size):
            low, high = max(first, start), min(first + self._size, stop)
            if ((self._starts < high) & (self._stops > low)).any():
                for row, filled in self._block(first).items():
                    part = filled[low - first : high - first]
                    np.copyto(audio[row, low - start : high - start], part, where=~np.isnan(part))
        return audio

    def _good(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (mics, samples) with no DC offset and with 0 where they fail, the mask of that, and the offsets."""
        audio = self._samples.padded(start, stop)
        bad = np.zeros(audio.shape, bool)
        for at in np.flatnonzero((self._starts < stop) & (self._stops > start)):
            bad[self._rows[at], max(self._starts[at] - start, 0) : self._stops[at] - start] = True
        good = ~bad
        good[:, : max(-start, 0)] = good[:, max(self._samples.length - start, 0) :] = False
        offsets = audio.sum(1, where=good) / np.maximum(good.sum(1), 1)
        return ((audio - offsets[:, None]) * good).astype(np.float32), bad, offsets

    def _filled(self, first: int) -> dict[int, np.ndarray]:
        """Return the samples of a block for each row that fails in it, with NaN where it is good or all are silent."""
        stft = self._stft
        span = (first - stft.length, first + self._size + stft.length)
        audio, bad, offsets = self._good(*span)
        sounds = sounding(self._samples.padded(*span), stft.rate)
        spectra = stft.analyse(audio)
        inner = slice(stft.length, stft.length + self._size)
        filled = {}
        for row in np.flatnonzero(bad[:, inner].any(1)).tolist():
            predicted, learned_offset = self._predicted(spectra, bad, row, first)
            prediction = stft.synthesise(predicted, audio.shape[1])[0]
            prediction += _across_clicks((audio[row] - prediction) * ~bad[row], bad[row], stft.rate)
            # A row that fails throughout the block has no DC offset of its own there.
            offset = learned_offset if bad[row].all() else offsets[row]
            filled[row] = np.where(bad[row] & sounds, prediction + offset, np.nan)[inner]
        return filled

    def _predicted(self, spectra: np.ndarray, bad: np.ndarray, row: int, first: int) -> tuple[np.ndarray, float]:
        """Predict a row's (bins, sub-frames, 1) spectra where it fails. Also return its DC offset where it works."""
        # In each sub-frame, the helpers are the channels that are good wherever this one is not.
        fails_too = self._in_subframes(bad & bad[row])
        helpers = self._is_live[:, None] & ~fails_too
        predicted, offset = np.zeros((*spectra.shape[:2], 1), spectra.dtype), 0.0
        # Each distinct set of helpers needs a filter of its own.
        for used in np.unique(helpers[:, fails_too[row]], axis=1).T:
            # The channels that are nearest in number are mostly the nearest microphones.
            nearest = sorted(np.flatnonzero(used).tolist(), key=lambda other: abs(other - row))[:MOST_MICS]
            weights, offset = self._regression(row, tuple(nearest), first)
            subframes = (helpers == used[:, None]).all(0)
            predicted[:, subframes] = spectra[:, subframes][..., nearest] @ weights
        return predicted, offset

    def _in_subframes(self, mask: np.ndarray) -> np.ndarray:
        """Return whether a (mics, samples) mask holds anywhere in each sub-frame."""
        stft = self._stft
        hops = np.logical_or.reduceat(mask, np.arange(0, mask.shape[1], stft.hop), axis=1)
        return np.any([np.pad(hops, ((0, 0), (k, stft.overlap - 1 - k))) for k in range(stft.overlap)], axis=0)

    def _learn(self, row: int, helpers: tuple[int, ...], first: int) -> tuple[np.ndarray, float]:
        """Return the (bins, helpers, 1) least-squares filter for a row near a block, and the row's offset there."""
        stft, rows = self._stft, [*helpers, row]
        covariance = np.zeros((len(stft.freqs), len(rows), len(rows)), complex)
        offset, subframes = 0.0, 1
        # The nearest span comes last, so that its offset is the one that is returned.
        for start, stop in self._nearest_good(rows, first + self._size // 2)[::-1]:
            audio, _, offsets = self._good(start, stop)
            spectra, offset = stft.analyse(audio[rows]), offsets[row]
            subframes += (stop - start) // stft.hop
            covariance += spectra.conj().swapaxes(1, 2) @ spectra
        # With few sub-frames to learn from, the covariance is averaged over neighbouring frequencies.
        covariance = moving_mean(covariance, round(SUBFRAMES_PER_UNKNOWN * len(helpers) / subframes / 2))
        # w = (R + λI)⁻¹ (r + λe₁), where R is the helpers' covariance and r their covariance with the row. The
        # loading λ pulls w towards e₁, so with nothing to learn from, the prediction is a copy of the first helper.
        loading = (LOADING * diagonal(covariance).mean(1) + TINY)[:, None, None] * np.eye(len(helpers))
        weights = np.linalg.solve(
            covariance[:, :-1, :-1] + loading, covariance[:, :-1, -1:] + loading[..., :1].sum(2, keepdims=True)
        )
        return weights.astype(np.complex64), offset

    def _nearest_good(self, rows: list[int], centre: int) -> list[tuple[int, int]]:
        """Return the spans to learn from, nearest to `centre` first, in which these rows have no more than clicks."""
        rate, length = self._samples.rate, self._samples.length
        # Time is divided into slots as long as a click.
        slot = round(tuning.LONGEST_CLICK * rate)
        good = np.ones(-(-length // slot), bool)
        for at in np.flatnonzero(
            np.isin(self._rows, rows) & (self._stops - self._starts > tuning.LONGEST_CLICK * rate)
        ):
            good[self._starts[at] // slot : -(-self._stops[at] // slot)] = False
        slots = np.flatnonzero(good)
        nearest = slots[np.argsort(abs(slots - centre // slot), kind="stable")]
        good[nearest[round(tuning.FILL_MEMORY * rate / slot) :]] = False
        spans = [(start * slot, min(stop * slot, length)) for start, stop in runs(good).tolist()]
        return sorted(spans, key=lambda span: abs(sum(span) // 2 - centre))


def _across_clicks(residual: np.ndarray, bad: np.ndarray, rate: float) -> np.ndarray:
    """Continue what the other channels leave unexplained across each short gap, from the samples either side.

    The gap gets the samples that an autoregressive model of them predicts best: Janssen, Veldhuis and Vries, IEEE
    TASSP 34(2), 1986.
    """
    from scipy.linalg import solve_toeplitz

    order, reach = round(tuning.LONGEST_CLICK * rate), round(SUBFRAME * rate)
    result = np.pad(residual.astype(float), reach)
    for start, stop in runs(bad).tolist():
        around = result[start : stop + 2 * reach]
        if stop - start > tuning.LONGEST_CLICK * rate or not around.any():
            continue
        size = fast_length(len(around) + order)
        gap = slice(reach, -reach)
        # Fit the model A by the Yule–Walker equations. The loading keeps it stable where a band is empty.
        correlation = fft.irfft(power(fft.rfft(around * hann(len(around)), size)), size)[: order + 1]
        correlation[0] *= 1 + from_db(-EMPTY_DB)
        whitening = power(fft.rfft(np.r_[1, -solve_toeplitz(correlation[:-1], correlation[1:])], size))
        # The prediction error |Ax|² is quadratic in the gap's samples, so one Newton step minimises it. Its
        # gradient is AᵀAx, and its Hessian is the Toeplitz matrix of the autocorrelation of A.
        gradient = fft.irfft(whitening * fft.rfft(around, size), size)[: len(around)]
        around[gap] -= solve_toeplitz(fft.irfft(whitening, size)[: stop - start], gradient[gap])
    return result[reach:-reach]
