"""Measure the lag and the drift between channels, by the phases of their cross-spectra.

A drift ε delays a channel by εt at time t, which multiplies its cross-spectrum at frequency f by exp(−2πi f εt). The
estimate is the ε whose removal makes the channels most coherent: Wang and Doclo, IEEE/ACM TASLP 24(3), 2016.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY, power
from scfa.model.coherence import SPEED_OF_SOUND
from scfa.recording import tuning
from scfa.recording.resampling import Samples
from scfa.spectra.stft import Stft, fast_length
from scfa.tuning import DELAY_STEP, STATISTICS_SECONDS, STRONG_BAND, SUBFRAME

# Seconds in a quarter of a cycle at the highest frequency that is compared. A smaller slip does no harm.
_QUARTER_CYCLE = 1 / (4 * STRONG_BAND[1])


class Peak(NamedTuple):
    """A peak of a cross-correlation: its lag in seconds, and its height in standard deviations of chance."""

    lag: float
    height: float


class Excerpts:
    """The phases of short excerpts, evenly spread over a span of a recording.

    Attributes:
        centre: The sample in the middle of the span.
        freqs: (bins,), in Hz.
        times: (excerpts,), in seconds from the centre.
    """

    def __init__(self, samples: Samples, start: int, stop: int) -> None:
        stft = Stft.lasting(SUBFRAME, samples.rate, overlap=2)
        # An excerpt lasts until the greatest drift has shifted the highest phase by a quarter of a cycle.
        size = (round(_QUARTER_CYCLE / tuning.MOST_DRIFT * samples.rate / stft.hop) + 1) * stft.hop
        count = int(np.clip((stop - start) // (size - stft.hop), 2, tuning.MOST_SYNC_EXCERPTS))
        starts = np.linspace(start, max(stop - size - 1, start + 1), count)
        bins = slice(*np.searchsorted(stft.freqs, np.minimum(STRONG_BAND, stft.freqs[-1])))
        self.centre = (start + stop) / 2
        self.freqs = stft.freqs[bins]
        self.times = (starts - starts.mean()) / samples.rate
        audio = np.empty((len(samples.names), count, size), np.float32)
        for index, first in enumerate(starts.astype(int).tolist()):
            # The differences of digital silence are 0 at any DC offset, so it adds nothing to the cross-spectra.
            audio[:, index] = np.diff(samples.padded(first, first + size + 1))
        subframes = sliding_window_view(audio, stft.length, axis=2)[:, :, :: stft.hop]
        window = stft.window.astype(np.float32)
        spectra = np.array([fft.rfft(row * window, norm="ortho")[..., bins] for row in subframes])
        magnitudes = abs(spectra) + np.float32(TINY)
        self._phases = spectra * (1 / magnitudes)
        # A time-frequency bin is quiet if its log magnitude is below the mean at its frequency.
        level = np.log(magnitudes).sum(0)
        self._is_quiet = level < level.mean((0, 1))

    def pairs(self, anchors: list[int], rows: list[int]) -> "Pairs":
        """Pair each of the rows with each of the anchors."""
        products = np.array([self._phases[row] * self._phases[anchor].conj() for anchor in anchors for row in rows])
        cross, quiet = (part.sum(2).swapaxes(1, 2).copy() for part in (products, products * self._is_quiet))
        return Pairs(cross, quiet, self.freqs, self.times)


@dataclass(frozen=True)
class Pairs:
    """The cross-spectra of some pairs of channels, of which each has the same lag and drift.

    Attributes:
        cross: (pairs, bins, excerpts): the sum over each excerpt's sub-frames, with every term scaled to magnitude 1.
        quiet: The same over the quieter time-frequency bins, which hold mostly noise and reverberation.
        freqs: (bins,), in Hz.
        times: (excerpts,), in seconds.
    """

    cross: np.ndarray
    quiet: np.ndarray
    freqs: np.ndarray
    times: np.ndarray

    @cached_property
    def best_drift(self) -> float:
        """The drift that makes the pairs most coherent."""
        span, spacing = np.ptp(self.times), self.times[1] - self.times[0]
        # One step shifts the phase of the highest bin by a quarter of a cycle over the span.
        step = 1 / (4 * self.freqs[-1] * span)
        # Channels that slip by over a quarter of a sub-frame hold different sound, so no more is searched for.
        reach = int(min(tuning.MOST_DRIFT, SUBFRAME / 4 / span) / step)
        drifts = step * np.arange(-reach, reach + 1)
        # A drift ε rotates bin f at −εf cycles a second. So one FFT over the excerpts, padded to four times their
        # number, gives the coherence at every rate of rotation, and each drift looks up its own rate in each bin.
        size = fast_length(4 * len(self.times))
        by_rate = power(fft.fft(self.cross, size)).sum(0)
        places = np.rint(np.outer(self.freqs, -drifts * spacing * size)).astype(int) % size
        best = drifts[np.take_along_axis(by_rate, places, 1).sum(0).argmax()]
        if not best:
            return 0.0
        # Refine it to the vertex of the parabola through three points of the grid.
        below, at, above = (self._coherence(self.cross, best + k * step) for k in (-1, 0, 1))
        return float(best + step * np.clip((above - below) / (2 * max(2 * at - below - above, TINY)), -1, 1))

    @cached_property
    def drift(self) -> float:
        """The `best_drift` if it is a clock's, and otherwise 0.

        A talker who moves, or a change of talker, also changes the delay. But a clock does so all the time, and for
        the reverberation too. So the drift is rejected if the quiet bins, or the first, middle or last half of the
        span, are significantly coherent and more so with no drift or with a third of it.
        """
        drift = self.best_drift
        if abs(drift) * np.ptp(self.times) < _QUARTER_CYCLE:
            return 0.0
        if self._coherence(self.cross, drift) < self._coherence(self.cross, 0) + tuning.SIGNIFICANT:
            return 0.0
        quarter = np.ptp(self.times) / 4
        halves = [abs(self.times - k * quarter) <= quarter for k in (-1, 0, 1)]
        for part in [self.quiet, *(self.cross * half for half in halves)]:
            slower = max(self._coherence(part, share * drift) for share in (0, 1 / 3))
            if slower > max(self._coherence(part, drift), tuning.SIGNIFICANT):
                return 0.0
        return drift

    def peak(self, reach: float = np.inf) -> Peak:
        """Return the highest peak of any pair's cross-correlation, among the lags within `reach` seconds."""
        lags, correlation = self._correlation
        inside = np.where(abs(lags) <= reach, correlation, 0)
        return Peak(float(lags[inside.argmax()]), float(inside.max()))

    def diffuse_lag(self, distances: np.ndarray) -> float:
        """Return the lag that makes the quiet sound most like a diffuse field, given the (pairs,) distances."""
        # The cross-spectra are matched against the coherence of a diffuse field, sin(kd) / kd.
        field = np.sinc(2 * np.outer(distances, self.freqs) / SPEED_OF_SOUND)
        lags, correlations = self._correlate(self._summed(self.quiet, self.drift) * field)
        # A pair with an inverted microphone correlates negatively, and gets no weight.
        score = power(np.maximum(correlations, 0)).sum(0)
        return float(lags[np.where(abs(lags) <= 2 * distances.max() / SPEED_OF_SOUND, score, -1).argmax()])

    @cached_property
    def _correlation(self) -> tuple[np.ndarray, np.ndarray]:
        """The lags, and the greatest magnitude of any pair's correlation, scaled so that chance has unit variance."""
        summed = self._summed(self.cross, self.drift)
        lags, correlations = self._correlate(summed / np.sqrt(power(summed).sum(1, keepdims=True) / 2 + TINY))
        return lags, abs(correlations).max(0)

    def _correlate(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return lags in seconds, and the (pairs, lags) correlations of (pairs, bins) cross-spectra."""
        spacing = self.freqs[1] - self.freqs[0]
        size = fast_length(round(1 / (spacing * DELAY_STEP)))
        spectra = np.pad(spectra, ((0, 0), (round(self.freqs[0] / spacing), 0)))
        return fft.fftfreq(size, spacing), fft.irfft(spectra, size) * (size / 2)

    def _summed(self, cross: np.ndarray, drift: float) -> np.ndarray:
        """Undo a drift in (pairs, bins, excerpts) cross-spectra, and sum them over the excerpts."""
        if not drift:
            return cross.sum(2)
        angles = (2 * np.pi * drift * np.outer(self.freqs, self.times)).astype(np.float32)
        return (cross * (np.cos(angles) + 1j * np.sin(angles))).sum(2)

    def _coherence(self, cross: np.ndarray, drift: float) -> float:
        """Return by how many standard deviations the pairs are more coherent, with a drift undone, than chance.

        For unrelated channels, |Σ c|² / Σ |c|² over the excerpts has a mean of 1 and a variance of about 1 in each bin.
        """
        ratios = power(self._summed(cross, drift)) / (power(cross).sum(2) + TINY)
        return float((ratios - 1).sum() / np.sqrt(ratios.size))


def far_lag(samples: Samples, anchor: int, row: int, centre: int) -> int:
    """Return the lag in samples of a row behind an anchor, searched over all the offsets that recorders can have.

    Excerpts of the anchor around the sample `centre` are correlated with the row, with the phase transform. The
    squares of their correlations are summed, so that a drift between the excerpts does not cancel the peak.
    """
    reach = round(tuning.MOST_OFFSET * samples.rate + tuning.MOST_DRIFT * centre)
    reach = min(reach, samples.length)
    size = min(round(STATISTICS_SECONDS * samples.rate), samples.length)
    # Only the bins up to the top of the band are kept, which gives the correlation at every `step`-th lag.
    step = max(round(samples.rate / (2 * tuning.LAG_BAND[1])), 1)
    length = step * fast_length(-(-(size + 2 * reach) // step))
    freqs = np.arange(length // step // 2 + 1) * samples.rate / length

    def phases(row: int, start: int, stop: int) -> np.ndarray:
        parts = [samples.padded(at, min(at + size, stop))[row].astype(np.float32) for at in range(start, stop, size)]
        audio = np.diff(np.concatenate(parts))
        # Only the signs count, so that a burst of noise does not decide.
        spectrum = fft.rfft(np.sign(audio), length)[: len(freqs)]
        return spectrum / (abs(spectrum) + TINY) * (freqs > tuning.LAG_BAND[0])

    span = min(round(tuning.FIRST_SPAN * samples.rate), samples.length)
    first = min(max(centre - span // 2, 0), samples.length - span)
    total = np.zeros(2 * reach // step + 1)
    for start in np.linspace(first, first + span - size, -(-span // size)).astype(int).tolist():
        cross = phases(row, start - reach, start + size + reach) * phases(anchor, start, start + size).conj()
        total += fft.irfft(cross, length // step)[: len(total)] ** 2
    return int(total.argmax()) * step - reach
