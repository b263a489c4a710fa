"""Find where a channel has another gain: its level against the others steps, for loud and quiet sound alike.

The balance is each channel's level against the mean of all, in dB. The recording is cut into stretches of constant
balance, one of them is taken to have the right gains, and the others are compared with it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY
from scfa.recording.failures import tuning
from scfa.recording.failures.levels import CELL_HOPS, DELAY_HOPS, Levels, Usual, cells_in, hop_of, slope
from scfa.recording.resampling import Samples
from scfa.recording.tuning import OUTER_SHARE
from scfa.spectra.spans import runs
from scfa.spectra.stft import Stft
from scfa.tuning import BALANCE_DB, PHRASE, STATISTICS_SECONDS, SUBFRAME


@dataclass(frozen=True)
class GainError:
    """From sample `start` to before `stop`, a row is louder than it should be by so many `decibels`."""

    row: int
    start: int
    stop: int
    decibels: float


def cell_levels(levels: Levels) -> np.ndarray:
    """Return the (bands, mics, cells) mean levels, or NaN where a channel is stuck."""
    starts = np.arange(0, levels.stuck.shape[1], CELL_HOPS)
    sums = np.add.reduceat(np.where(levels.stuck, np.nan, levels.decibels), starts, axis=2)
    return (sums / np.diff(starts, append=levels.stuck.shape[1])).astype(np.float32)


def gain_errors(samples: Samples, cells: np.ndarray, usual: Usual) -> list[GainError]:
    """Find the gain errors of a recording, given all its `cell_levels` and its usual levels."""
    # Channels that are mostly stuck are ignored, and so are the cells in which any other is stuck.
    valid = ~np.isnan(cells[0]) & usual.hears[:, None]
    rows = np.flatnonzero(valid.sum(1) > valid.sum(1).max() / 2)
    used = np.flatnonzero(valid[rows].all(0))
    if len(rows) < 2 or len(used) < 2 * cells_in(PHRASE):
        return []
    parts = _stretches(cells[:, rows][..., used])
    if len(parts) == 1:
        return []
    steps = [_locate(samples, rows, used[after.start], before, after) for before, after in pairwise(parts)]
    edges = [0, *(at for at, _ in steps), samples.length]
    spans = list(pairwise(edges))
    # For each stretch, the sum of the jumps that each channel's own level made at the steps before it.
    jumps = np.cumsum([np.zeros(len(rows)), *(jump for _, jump in steps)], axis=0)
    right = _right_stretch(parts, np.diff(edges))
    gains = np.array([part.gains_against(parts[right], jumps[at] - jumps[right]) for at, part in enumerate(parts)])
    for at, span in enumerate(spans):
        if gains[at].any() and _is_another_talker(samples, rows, gains[at], (span, spans[right]), usual):
            gains[at] = 0
    return [error for row, own in zip(rows.tolist(), gains.T, strict=True) for error in _joined(row, own, edges)]


def _right_stretch(parts: list["_Stretch"], lengths: np.ndarray) -> int:
    """Return which stretch has the right gains: the longest, unless the channels are clearly more alike in another."""
    imbalances = np.array([np.ptp(part.balance) for part in parts])
    return int((lengths * (imbalances < imbalances.min() + BALANCE_DB / 2)).argmax())


def _is_another_talker(
    samples: Samples, rows: np.ndarray, gains: np.ndarray, spans: tuple[tuple[int, int], ...], usual: Usual
) -> bool:
    """Whether a change of talker explains the (rows,) `gains` by which the first of two spans differs from the second.

    Talkers who take turns beside different microphones also change the balance. But then several microphones each lead
    at times, and the delays between the channels change too.
    """
    # From one such talker to the next, one microphone loses its lead and another gains it, so the lead counts twice.
    if np.ptp(gains) < 2 * (usual.lead.mean() - BALANCE_DB) + BALANCE_DB:
        return True
    changes = _delays(samples, rows, spans[0]) - _delays(samples, rows, spans[1])
    return bool(np.median(abs(changes[gains != 0][:, gains == 0])) > tuning.MOST_DELAY_CHANGE)


def _joined(row: int, gains: np.ndarray, edges: list[int]) -> list[GainError]:
    """Return one row's errors, given its gain in dB in each stretch and the samples at the stretches' edges.

    Another channel's step also cuts this one's error in two, so neighbouring stretches of similar gain are joined.
    """
    changes = 1 + np.flatnonzero((abs(np.diff(gains)) > BALANCE_DB / 2) | np.diff(gains == 0))
    errors = []
    for first, last in pairwise([0, *changes, len(gains)]):
        if gains[first]:
            decibels = np.average(gains[first:last], weights=np.maximum(np.diff(edges[first : last + 1]), 1))
            errors.append(GainError(row, edges[first], edges[last], float(decibels)))
    return errors


def _delays(samples: Samples, rows: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    """Return the (rows, rows) delays in seconds in the middle of a span, as the peaks of GCC-PHAT."""
    reach = min(round(STATISTICS_SECONDS * samples.rate), span[1] - span[0]) // 2
    middle = sum(span) // 2
    spectra = Stft.lasting(SUBFRAME, samples.rate, 2).analyse(samples.read(middle - reach, middle + reach)[rows])
    phases = spectra / (abs(spectra) + TINY)
    correlations = np.fft.fftshift(np.fft.irfft(phases.swapaxes(1, 2) @ phases.conj(), axis=0), 0)
    return (correlations.argmax(0) - len(correlations) // 2) / samples.rate


def without(samples: Samples, errors: list[GainError]) -> Samples:
    """Undo some gain errors."""

    def read(start: int, stop: int) -> np.ndarray:
        audio = samples.read(start, stop)
        for error in errors:
            audio[error.row, max(error.start - start, 0) : max(error.stop - start, 0)] /= 10 ** (error.decibels / 20)
        return audio

    return replace(samples, read=read)


class _Stretch:
    """The cells from `start` to before `stop` of some (bands, mics, cells) levels, in dB.

    Attributes:
        views: (views, mics): the median balance in each band, over the quiet cells, all cells and the loud cells.
        balance: (mics,): the same over all cells, as a mean over the bands.
    """

    def __init__(self, levels: np.ndarray, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self._levels = levels[..., start : stop : -(-(stop - start) // tuning.MOST_STRETCH_CELLS)]
        balance = self._levels - self._levels.mean(1, keepdims=True)
        ranked = np.argsort(self._levels.mean((0, 1)))
        count = max(round(OUTER_SHARE * len(ranked)), 1)
        views = [np.median(balance[..., cells], axis=2) for cells in (ranked[:count], ranked, ranked[-count:])]
        self.views, self.balance = np.vstack(views), views[1].mean(0)

    def contrast(self, other: "_Stretch") -> float:
        """Return the change of balance from another stretch, divided by the most that talkers could explain.

        Above 1 it is a step of the gain. A gain shifts every view by the same amount, whereas a talker does not.
        """
        shift = self.balance - other.balance
        size = np.ptp(shift)
        # Project the change of each view on the whole change. A pure gain gives 1 for each, and the doubt is the
        # greatest departure from that, in dB.
        direction = shift / (shift @ shift or 1)
        doubt = size * max(abs((self.views - other.views) @ direction - 1))
        return size / max(BALANCE_DB, tuning.STEP_PER_DOUBT * doubt)

    def gains_against(self, right: "_Stretch", jumps: np.ndarray) -> np.ndarray:
        """Return the (mics,) gains against another stretch, given the `jumps` of each channel's own level."""
        shift = self.balance - right.balance
        if self.contrast(right) < 1 or 2 * (self.stop - self.start) < cells_in(PHRASE):
            return np.zeros(len(shift))
        # The balance shows only relative gains. The largest group of channels with a similar shift is taken to have
        # kept its gain. Of two equal groups, it is the one whose own level jumped least.
        alike = abs(shift[:, None] - shift) < max(BALANCE_DB / 2, np.ptp(shift) / 4)
        kept = alike[np.lexsort((abs(alike @ jumps), -alike.sum(1)))[0]]
        # A channel that no longer rises and falls with the others holds noise, which no gain repairs.
        levels = self._levels.mean(0)
        rest = levels[kept].mean(0)
        follows = [min(slope(row, rest), slope(rest, row)) > tuning.LEAST_SLOPE for row in levels]
        return np.where(~kept & follows, shift - shift[kept].mean(), 0)


def _stretches(levels: np.ndarray) -> list[_Stretch]:
    """Cut (bands, mics, cells) levels at each jump, and join them again until only clear steps are left."""
    bounds = [0, *_jumps(levels.mean(0) - levels.mean((0, 1))), levels.shape[2]]
    parts = [_Stretch(levels, start, stop) for start, stop in pairwise(bounds)]
    contrasts = [before.contrast(after) for before, after in pairwise(parts)]
    while min(contrasts, default=1) < 1:
        # Join the two neighbours that differ least, and compare the result with its own neighbours.
        at = int(np.argmin(contrasts))
        parts[at : at + 2] = [_Stretch(levels, parts[at].start, parts[at + 1].stop)]
        first = max(at - 1, 0)
        contrasts[first : at + 2] = [before.contrast(after) for before, after in pairwise(parts[first : at + 2])]
    return parts


def _jumps(balance: np.ndarray) -> list[int]:
    """Return the cells at which the (mics, cells) balance jumps and then holds.

    The median over a window is compared with that over the next window, and the greatest differences are taken first.
    """
    width = cells_in(PHRASE)
    medians = np.array([np.sort(sliding_window_view(row, width))[:, width // 2] for row in balance])
    jumps = medians[:, width:] - medians[:, :-width]
    sizes = np.ptp(jumps, axis=0)
    found = set()
    while sizes.max() > BALANCE_DB:
        at = int(sizes.argmax())
        found.add(at + _split(balance[:, at : at + 2 * width], medians[:, at], medians[:, at + width]))
        # The same jump shows at the neighbouring places too. Clear the run of those that point the same way.
        first = max(at - width, 0)
        alike = runs(jumps[:, at] @ jumps[:, first : at + width] > 0) + first
        sizes[slice(*next(run for run in alike if run[1] > at))] = 0
    return sorted(found)


def _split(balance: np.ndarray, before: np.ndarray, after: np.ndarray) -> int:
    """Return the place at which a (mics, places) balance goes from one (mics,) value to another."""
    # The absolute error of a split is, up to a constant, the sum of these differences over the places before it.
    costs = abs(balance - before[:, None]).sum(0) - abs(balance - after[:, None]).sum(0)
    return 1 + int(np.cumsum(costs)[:-1].argmin())


def _locate(samples: Samples, rows: np.ndarray, cell: int, before: _Stretch, after: _Stretch) -> tuple[int, np.ndarray]:
    """Return the sample of a step near the start of a cell, and by how many dB each row's own level jumps there."""
    hop = hop_of(samples.rate)
    first, last = np.clip((cell + np.array([-2, 2])) * CELL_HOPS, 0, samples.length // hop).tolist()
    levels = Levels.read(samples, first, last).decibels[:, rows].mean(0)
    at = _split(levels - levels.mean(0), before.balance, after.balance)
    reach = DELAY_HOPS
    jump = levels[:, at : at + reach].mean(1) - levels[:, max(at - reach, 0) : at].mean(1)
    return (first + at) * hop, jump
