"""WPE that adds no latency: a sub-frame's tail is predicted from those that ended before it began."""

from itertools import pairwise

import numpy as np
from scipy import fft

from scfa.compute.numerics import TINY_UNSCALED, mean_power
from scfa.filters.notes import held_share, phase_advance
from scfa.filters.prediction.recursive import RecursivePredictor
from scfa.methods.live import tuning
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import hann


class LivePredictor:
    """Gives the reverberant tail of any run of samples at once."""

    def __init__(self, rate: float, mics: int) -> None:
        overlap = tuning.PREDICTION_OVERLAP
        self._hop = fft.next_fast_len(round(tuning.PREDICTION_SUBFRAME * rate / overlap), real=True)
        length = overlap * self._hop
        self._analysis = np.sqrt(hann(length))
        self._synthesis = self._analysis * 2 / overlap
        self._edges = np.searchsorted(fft.rfftfreq(length, 1 / rate), (0, *tuning.PREDICTED_BANDS))
        taps = int(np.clip(tuning.MOST_UNKNOWNS // mics, 1, tuning.MOST_TAPS))
        hop = self._hop / rate
        priors = tuning.TAP_VARIANCE / mics * np.exp(-np.arange(taps) * hop / tuning.TAP_DECAY)
        memory = tuning.PREDICTION_MEMORY / hop
        self._filters = [
            RecursivePredictor(bins, mics, priors[: -(-taps // (band + 1))], overlap, memory, tuning.VARIANCE_FLOOR)
            for band, bins in enumerate(np.diff(self._edges).tolist())
            if bins
        ]
        self._earlier = [np.zeros((self._edges[-1], mics), complex)] * round(tuning.HELD_LAG / hop)
        self._turn = np.zeros(self._edges[-1], complex)
        self._turn_step = hop / tuning.HELD_MEMORY
        self._input = np.zeros((mics, length))
        self._tail = np.zeros((mics, length))
        self._filled = 0
        self._learns = True

    def tail(self, samples: np.ndarray, *, learns: bool = True) -> np.ndarray:
        """Take the next (mics, n) samples, and return the part of them that their past predicts."""
        tail = np.empty_like(samples)
        done = 0
        while done < samples.shape[1]:
            if self._filled == self._hop:
                self._advance()
            self._learns &= learns
            count = min(self._hop - self._filled, samples.shape[1] - done)
            given, held = slice(done, done + count), slice(self._filled, self._filled + count)
            self._input[:, -self._hop :][:, held] = samples[:, given]
            tail[:, given] = self._tail[:, held]
            self._filled += count
            done += count
        # Where the sound stops short, the prediction must not become a sound of its own.
        most = tuning.MOST_TAIL * np.vdot(samples, samples)
        return tail * np.sqrt(most / max(np.vdot(tail, tail), most, TINY_UNSCALED))

    def _advance(self) -> None:
        spectrum = fft.rfft(self._input * self._analysis)[:, : self._edges[-1]].T.copy()
        # The past also predicts a held note, which is no tail.
        self._turn += self._turn_step * (phase_advance(spectrum, self._earlier[0]) - self._turn)
        self._earlier = [*self._earlier[1:], spectrum]
        shares = 1 - held_share(self._turn)
        parts = [
            band.step(spectrum[first:stop], shares[first:stop], learns=self._learns)
            for band, (first, stop) in zip(self._filters, pairwise(self._edges), strict=False)
        ]
        ahead = fft.irfft(np.vstack(parts).T * shares, len(self._analysis)) * self._synthesis
        ahead[:, : -self._hop] += self._tail[:, self._hop :]
        self._tail = ahead
        self._input[:, : -self._hop] = self._input[:, self._hop :]
        self._filled = 0
        self._learns = True


def trusted_tail(spectrum: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Return as much of a predicted (bins, mics) tail as can be taken off a spectrum without making it louder."""
    agreement = np.einsum("fm,fm->f", spectrum, tail.conj()).real / tail.shape[1]
    return (
        tail * np.clip(tuning.TRUST * blur(agreement, 0) / (blur(mean_power(tail), 0) + TINY_UNSCALED), 0, 1)[:, None]
    )
