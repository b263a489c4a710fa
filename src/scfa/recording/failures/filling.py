"""Replace the samples of a failed channel by what the other channels predict for it.

Any linear filter then gives about what the best filter of those others would, so no method needs to know.
"""

from functools import lru_cache

import numpy as np
from numpy import fft

from scfa.compute.numerics import TINY, mean_power, power
from scfa.model.covariance import diagonal
from scfa.recording import tuning as common
from scfa.recording.failures import tuning
from scfa.recording.failures.outliers import Failure
from scfa.recording.resampling import Samples
from scfa.recording.screening import sounding
from scfa.spectra.smoothing import moving_mean, runs
from scfa.spectra.stft import Stft, fast_length, hann


class Filler:
    """Mends a recording in fixed blocks, so that no sample depends on how it is read."""

    def __init__(self, samples: Samples, failures: list[Failure], is_live: np.ndarray) -> None:
        self._samples, self._is_live = samples, is_live
        self._rows, self._starts, self._stops = np.transpose([(bad.row, bad.start, bad.stop) for bad in failures])
        self._stft = Stft.lasting(tuning.FILL_SUBFRAME, samples.rate)
        self._size = round(tuning.FILL_BLOCK * samples.rate)
        self._block = lru_cache(tuning.KEPT_BLOCKS)(self._filled)
        self._regression = lru_cache(tuning.KEPT_REGRESSIONS)(self._learn)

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
        """Return (mics, samples) without their offsets and their bad samples; which those are; and the offsets."""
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
            # In each sub-frame, the helpers are the channels that are good wherever this one is not.
            clashes = self._in_subframes(bad & bad[row])
            helpers = self._is_live[:, None] & ~clashes
            predicted = np.zeros((*spectra.shape[:2], 1), spectra.dtype)
            offset = offsets[row]
            for used in np.unique(helpers[:, clashes[row]], axis=1).T:
                nearest = sorted(np.flatnonzero(used).tolist(), key=lambda other: abs(other - row))[: common.MOST_MICS]
                weights, usual_offset = self._regression(row, tuple(nearest), first)
                subframes = (helpers == used[:, None]).all(0)
                predicted[:, subframes] = spectra[:, subframes][..., nearest] @ weights
                offset = usual_offset if bad[row].all() else offset
            prediction = stft.synthesise(predicted, audio.shape[1])[0]
            prediction += _across_clicks((audio[row] - prediction) * ~bad[row], bad[row], stft.rate)
            filled[row] = np.where(bad[row] & sounds, prediction + offset, np.nan)[inner]
        return filled

    def _in_subframes(self, mask: np.ndarray) -> np.ndarray:
        """Return whether a (mics, samples) mask holds anywhere in each sub-frame."""
        stft = self._stft
        hops = np.logical_or.reduceat(mask, np.arange(0, mask.shape[1], stft.hop), axis=1)
        return np.any([np.pad(hops, ((0, 0), (k, stft.overlap - 1 - k))) for k in range(stft.overlap)], axis=0)

    def _learn(self, row: int, helpers: tuple[int, ...], first: int) -> tuple[np.ndarray, float]:
        """Return the (bins, helpers, 1) least-squares filter for a row near a block, and the row's offset there."""
        stft, rows = self._stft, [*helpers, row]
        covariance = np.zeros((len(stft.freqs), len(rows), len(rows)), complex)
        offset, seen = 0.0, 1
        for start, stop in self._nearest_good(rows, first + self._size // 2)[::-1]:
            audio, _, offsets = self._good(start, stop)
            spectra, offset = stft.analyse(audio[rows]), offsets[row]
            seen += (stop - start) // stft.hop
            # Loud tiles count for more, but not for so much that the pauses are predicted badly.
            spectra *= ((mean_power(spectra) + TINY) ** (-tuning.FILL_COMPRESSION / 2))[..., None]
            covariance += spectra.conj().swapaxes(1, 2) @ spectra
        # With little to learn from, neighbouring bins share what they have.
        covariance = moving_mean(covariance, round(tuning.BINS_PER_HELPER * len(helpers) / seen / 2))
        # With nothing to learn from, the filter is a copy of the first helper.
        loading = (tuning.FILL_LOADING * diagonal(covariance).mean(1) + TINY)[:, None, None] * np.eye(len(helpers))
        weights = np.linalg.solve(
            covariance[:, :-1, :-1] + loading, covariance[:, :-1, -1:] + loading[..., :1].sum(2, keepdims=True)
        )
        return weights.astype(np.complex64), offset

    def _nearest_good(self, rows: list[int], centre: int) -> list[tuple[int, int]]:
        """Return enough spans, the nearest to a sample first, in which these rows have no more than clicks."""
        rate, length = self._samples.rate, self._samples.length
        cell = round(tuning.LONGEST_CLICK * rate)
        good = np.ones(-(-length // cell), bool)
        for at in np.flatnonzero(
            np.isin(self._rows, rows) & (self._stops - self._starts > tuning.LONGEST_CLICK * rate)
        ):
            good[self._starts[at] // cell : -(-self._stops[at] // cell)] = False
        cells = np.flatnonzero(good)
        nearest = cells[np.argsort(abs(cells - centre // cell), kind="stable")]
        good[nearest[round(tuning.FILL_MEMORY * rate / cell) :]] = False
        spans = [(start * cell, min(stop * cell, length)) for start, stop in runs(good).tolist()]
        return sorted(spans, key=lambda span: abs(sum(span) // 2 - centre))


def _across_clicks(residual: np.ndarray, bad: np.ndarray, rate: float) -> np.ndarray:
    """Continue what the other channels leave unexplained across each short gap, from the samples either side.

    The gap gets the samples that an autoregressive model of them predicts best: Janssen, Veldhuis and Vries, IEEE
    TASSP 34(2), 1986.
    """
    from scipy.linalg import solve_toeplitz

    order, reach = round(tuning.CLICK_ORDER * rate), round(common.SUBFRAME * rate)
    result = np.pad(residual.astype(float), reach)
    for start, stop in runs(bad).tolist():
        around = result[start : stop + 2 * reach]
        if stop - start > tuning.LONGEST_CLICK * rate or not around.any():
            continue
        size = fast_length(len(around) + order)
        gap = slice(reach, -reach)
        for _ in range(tuning.CLICK_STEPS):
            correlation = fft.irfft(power(fft.rfft(around * hann(len(around)), size)), size)[: order + 1]
            correlation[0] *= 1 + 10 ** (-common.EMPTY_DB / 10)
            whitening = power(fft.rfft(np.r_[1, -solve_toeplitz(correlation[:-1], correlation[1:])], size))
            slope = fft.irfft(whitening * fft.rfft(around, size), size)[: len(around)]
            around[gap] -= solve_toeplitz(fft.irfft(whitening, size)[: stop - start], slope[gap])
    return result[reach:-reach]
