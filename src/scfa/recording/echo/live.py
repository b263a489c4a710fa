"""Cancel the echo of a live signal. The path is fitted to the latest seconds, a step at a time between the hops."""

from collections.abc import Generator

import numpy as np

from scfa.recording.echo import tuning
from scfa.recording.echo.fit import Fit, refine
from scfa.recording.echo.residual import Suppressor
from scfa.recording.resampling import Samples
from scfa.recording.tuning import LONGEST_LATENCY, SINC_REACH
from scfa.tuning import WORD


class LiveCanceller:
    """Cancels the echo hop by hop. Its output does not depend on how the input is cut into blocks.

    Attributes:
        latency: By how many samples the output is late.
    """

    def __init__(self, rate: int, mics: int, playback: list[int], max_latency: float) -> None:
        self._playback, played = playback, len(playback)
        self._suppressor = Suppressor(rate, max_latency)
        self._rate, self._mics, self._hop = rate, mics, self._suppressor.stft.hop
        self.latency = self._suppressor.stft.latency
        self._kept = round((tuning.LIVE_WINDOW + LONGEST_LATENCY + tuning.PATH_LENGTH) * rate)
        # `_past` holds the microphones and then the playback. Its column 0 is sample `_first`, and it is filled up to
        # before sample `_now`.
        self._past, self._first, self._now = np.zeros((mics + played, 2 * self._kept)), 0, 0
        self._input, self._output = np.zeros((mics + played, 0)), np.zeros((mics, self._hop))
        self._fit: Fit | None = None
        self._shaped: np.ndarray | None = None
        self._steps, self._taken = self._fitting(), 0

    def process(self, block: np.ndarray) -> np.ndarray:
        """Take the next (mics + played channels, n) samples, and return (mics, n) without the echo."""
        waiting = np.hstack([self._input, block])
        whole = waiting.shape[1] // self._hop * self._hop
        hops = [self._step(waiting[:, at : at + self._hop]) for at in range(0, whole, self._hop)]
        self._input = waiting[:, whole:]
        output, self._output = np.hsplit(np.hstack([self._output, *hops]), [block.shape[1]])
        return output

    def _step(self, samples: np.ndarray) -> np.ndarray:
        """Store one hop, take the steps of the fit that are due, and return a hop without the echo."""
        if self._now + self._hop - self._first > self._past.shape[1]:
            # The buffer is full. A new one is made, since a fit that is under way still reads the old one.
            latest = self._past[:, : self._now - self._first][:, -self._kept :]
            self._past, self._first = np.pad(latest, ((0, 0), (0, self._kept))), self._now - self._kept
        self._past[:, self._now - self._first :][:, : self._hop] = samples
        self._now += self._hop
        while self._taken < self._now / self._rate * tuning.LIVE_STEPS:
            self._taken += 1
            next(self._steps)
        recorded = samples[: self._mics]
        # Muted microphones have no echo either.
        return self._suppressor.step(recorded, self._echo() if np.ptp(recorded, axis=1).any() else 0 * recorded)

    def _played(self) -> Samples:
        """Return the playback so far. What is no longer kept is silent."""
        past, first = self._past[self._mics :], self._first
        kept = Samples.of(past[:, : self._now - first], self._rate)
        return Samples(
            lambda start, stop: kept.padded(start - first, stop - first), self._rate, self._now, self._playback
        )

    def _echo(self) -> np.ndarray:
        """Predict the latest hop's echo."""
        if self._fit is None:
            return np.zeros((self._mics, self._hop))
        path = self._fit.path
        # The latest samples may have been interpolated from some that had not yet come, so they are made again.
        length = path.history + self._hop
        new = length if self._shaped is None else self._hop + round(tuning.PATH_LEAD * self._rate) + SINC_REACH
        shaped = path.shaped(path.aligned(self._played(), self._now - new, self._now))
        self._shaped = (
            shaped if self._shaped is None else np.hstack([self._shaped[:, self._hop :][:, : length - new], shaped])
        )
        return path.convolved(self._shaped)

    def _fitting(self) -> Generator[None, None, None]:
        """Correct the path again and again, yielding after each short step."""
        while True:
            start = max(self._now - round(tuning.LIVE_WINDOW * self._rate), 0)
            if self._now >= WORD * self._rate:
                recorded = self._past[: self._mics, start - self._first : self._now - self._first]
                if (fit := (yield from refine(self._fit, recorded, start, self._played()))) is not self._fit and fit:
                    self._fit, self._shaped = fit, None
                    self._suppressor.use(fit.residual)
                    continue
            # With nothing to learn from, the search for an echo is repeated only about eight times a second.
            yield from [None] * round(tuning.LIVE_STEPS / 8)
