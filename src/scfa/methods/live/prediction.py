"""WPE that adds no latency: a sub-frame's tail is predicted from those that ended before it began."""

from itertools import pairwise

import numpy as np
from scipy import fft

from scfa.compute.numerics import TINY_UNSCALED, mean_power
from scfa.filters.notes import held_share, phase_advance
from scfa.filters.prediction.recursive import RecursivePredictor
from scfa.filters.tuning import MOST_TAPS
from scfa.methods.live import tuning
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import hann
from scfa.tuning import PHRASE, QUIET_FRAME, ROOM_DECAY, SUBFRAME, TURN


class LivePredictor:
    """Returns the reverberant tail of any run of samples at once.

    It has an STFT of its own. Each complete sub-frame updates the filters, which then predict the sub-frame that starts
    where this one ends. Overlap-add of those predictions gives the tail of the next hop before its samples arrive.
    """

    def __init__(self, rate: float, mics: int) -> None:
        overlap = tuning.PREDICTION_OVERLAP
        self._hop = fft.next_fast_len(round(SUBFRAME * rate / overlap), real=True)
        length = overlap * self._hop
        self._analysis = np.sqrt(hann(length))
        self._synthesis = self._analysis * 2 / overlap
        self._edges = np.searchsorted(fft.rfftfreq(length, 1 / rate), (0, *tuning.PREDICTED_BANDS))
        taps = int(np.clip(tuning.MOST_UNKNOWNS // mics, 1, MOST_TAPS))
        hop = self._hop / rate
        # The prior variance of the taps decays exponentially with their lag, as a reverberant tail does.
        priors = tuning.TAP_VARIANCE / mics * np.exp(-np.arange(taps) * hop / ROOM_DECAY)
        # Each talker's place needs its own filter, so a sub-frame counts for one turn.
        memory = TURN / hop
        # Band b, counted from 1, has the first 1 / b of the taps, rounded up.
        self._filters = [
            RecursivePredictor(bins, mics, priors[: -(-taps // (band + 1))], overlap, memory, QUIET_FRAME)
            for band, bins in enumerate(np.diff(self._edges).tolist())
            if bins
        ]
        self._earlier = [np.zeros((self._edges[-1], mics), complex)] * round(tuning.HELD_LAG / hop)
        self._mean_advance = np.zeros(self._edges[-1], complex)
        self._advance_weight = hop / PHRASE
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
                self._next_subframe()
            self._learns &= learns
            count = min(self._hop - self._filled, samples.shape[1] - done)
            given, held = slice(done, done + count), slice(self._filled, self._filled + count)
            self._input[:, -self._hop :][:, held] = samples[:, given]
            tail[:, given] = self._tail[:, held]
            self._filled += count
            done += count
        # If the input stops abruptly, subtracting the prediction would add a sound. So it gets no more than the input's
        # energy.
        most = np.vdot(samples, samples)
        return tail * np.sqrt(most / max(np.vdot(tail, tail), most, TINY_UNSCALED))

    def _next_subframe(self) -> None:
        """Learn from the sub-frame that has just been completed, and predict the tail of the next hop."""
        spectrum = fft.rfft(self._input * self._analysis)[:, : self._edges[-1]].T.copy()
        # The past also predicts a held note, which is no reverberation. Its bins are neither learnt from nor changed.
        self._mean_advance += self._advance_weight * (phase_advance(spectrum, self._earlier[0]) - self._mean_advance)
        self._earlier = [*self._earlier[1:], spectrum]
        shares = 1 - held_share(self._mean_advance)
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


def limited_tail(spectrum: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Scale a predicted (bins, mics) tail t down where subtracting it would make the spectrum y louder.

    |y − g t|² is least at g = Re(tᴴ y) / |t|², and is back at |y|² at twice that gain. Both sums are smoothed over
    neighbouring bins.
    """
    correlation = np.einsum("fm,fm->f", spectrum, tail.conj()).real / tail.shape[1]
    gain = 2 * blur(correlation, 0) / (blur(mean_power(tail), 0) + TINY_UNSCALED)
    return tail * np.clip(gain, 0, 1)[:, None]
