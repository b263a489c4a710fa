"""Read a recording in pieces, and resample the channels of other recorders to the clock of the reference.

Throughout `recording`, a row is an index into an array of samples, and a channel is the number that the row has in the
user's recording. They differ once channels have been chosen or left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.recording import tuning


@dataclass(frozen=True)
class Samples:
    """Some channels of a recording, which can be read in pieces.

    Attributes:
        read: Gives a new (channels, stop − start) array, for 0 ≤ start ≤ stop ≤ length.
        rate: In Hz.
        length: In samples.
        names: Each row's channel in the recording.
    """

    read: Callable[[int, int], np.ndarray]
    rate: int
    length: int
    names: list[int]

    @staticmethod
    def of(audio: np.ndarray, rate: int) -> "Samples":
        """Hold (channels, samples) that are in memory."""
        return Samples(lambda start, stop: audio[:, start:stop].copy(), rate, audio.shape[1], list(range(len(audio))))

    def rows(self, rows: list[int]) -> "Samples":
        """Keep only some rows."""
        return replace(self, read=lambda start, stop: self.read(start, stop)[rows], names=[self.names[k] for k in rows])

    def padded(self, start: int, stop: int) -> np.ndarray:
        """Read any span. Before the start and after the end there is silence."""
        first, last = (min(max(at, 0), self.length) for at in (start, stop))
        if (first, last) == (start, stop):
            return self.read(start, stop)
        audio = np.zeros((len(self.names), stop - start))
        audio[:, first - start : last - start] = self.read(first, last)
        return audio


@dataclass(frozen=True)
class Clock:
    """A recorder, whose sample `offset + (1 + drift) × n` was taken at the same time as the reference's sample n.

    Attributes:
        rows: Its microphones.
        offset: In samples. It is positive if the recorder started first.
        drift: The share by which its clock is fast.
    """

    rows: tuple[int, ...]
    offset: float = 0.0
    drift: float = 0.0

    @property
    def start(self) -> float:
        """The reference's sample at which the recorder started."""
        return -self.offset / (1 + self.drift)

    def moved(self, lag: float, drift: float = 0.0, at: float = 0.0) -> "Clock":
        """Return the clock with a further drift, and a further lag at sample `at`."""
        return replace(self, offset=self.offset + lag - drift * at, drift=self.drift + drift)

    def recorded(self, length: int) -> tuple[int, int]:
        """Return the span of the reference's samples that the recorder has too, if both have `length` samples."""
        start, stop = np.clip((np.array([0, length]) - self.offset) / (1 + self.drift), 0, length)
        return round(start), round(stop)


def in_step(samples: Samples, clocks: Sequence[Clock]) -> Samples:
    """Resample each clock's channels to the reference's. What a recorder missed is silent."""
    clocks = [clock for clock in clocks if clock.offset or clock.drift]

    def read(start: int, stop: int) -> np.ndarray:
        audio = samples.read(start, stop)
        for clock in clocks:
            positions = clock.offset + (1 + clock.drift) * np.arange(start, stop)
            audio[list(clock.rows)] = interpolate(samples, list(clock.rows), positions)
        return audio

    return replace(samples, read=read) if clocks else samples


def interpolate(samples: Samples, rows: list[int], positions: np.ndarray) -> np.ndarray:
    """Return some rows at rising positions between their samples."""
    audio = np.empty((len(rows), len(positions)))
    for first in range(0, len(positions), tuning.RESAMPLED_BLOCK):
        block = slice(first, first + tuning.RESAMPLED_BLOCK)
        audio[:, block] = _interpolate_block(samples, rows, positions[block])
    return audio


def _interpolate_block(samples: Samples, rows: list[int], positions: np.ndarray) -> np.ndarray:
    """Interpolate with a polyphase windowed sinc: each position is a whole sample and one of the tabulated phases."""
    whole, phase = np.divmod(np.rint(positions * tuning.SINC_PHASES).astype(int), tuning.SINC_PHASES)
    audio = samples.padded(whole[0] - tuning.SINC_REACH, whole[-1] + tuning.SINC_REACH + 1)[rows]
    # Summation by parts gives Σ w[k] x[k] = x[0] + Σ (1 − w[0] − … − w[k]) (x[k + 1] − x[k]) for weights that sum
    # to 1. In this form a constant signal stays exactly constant, so digital silence survives at any DC offset.
    steps = sliding_window_view(np.diff(audio), 2 * tuning.SINC_REACH, axis=1)
    whole -= whole[0]
    return audio[:, whole] + np.einsum("mnk,nk->mn", steps[:, whole], _step_weights()[phase])


@cache
def _step_weights() -> np.ndarray:
    """Return the (phases, taps) weights of a Hann-windowed sinc, as they apply to the differences of samples."""
    reach = tuning.SINC_REACH
    distance = np.arange(-reach, reach + 1) - np.arange(tuning.SINC_PHASES)[:, None] / tuning.SINC_PHASES
    weights = np.sinc(distance) * np.cos(np.pi / 2 * distance / (reach + 1)) ** 2
    return 1 - np.cumsum(weights, 1)[:, :-1] / weights.sum(1, keepdims=True)
