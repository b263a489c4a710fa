"""Find where a channel has another gain: its level against the others steps, for loud and quiet sound alike."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY
from scfa.recording import tuning as common
from scfa.recording.failures import tuning
from scfa.recording.failures.levels import CELL_HOPS, Levels, Usual, hop_of, slope
from scfa.recording.resampling import Samples
from scfa.spectra.smoothing import runs
from scfa.spectra.stft import Stft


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
    """Find them in a recording, given all its `cell_levels` and what is usual in it."""
    # A channel that is mostly stuck tells nothing of the gains, and nor does a cell in which any is.
    sounds = ~np.isnan(cells[0]) & usual.hears[:, None]
    rows = np.flatnonzero(sounds.sum(1) > sounds.sum(1).max() / 2)
    used = np.flatnonzero(sounds[rows].all(0))
    if len(rows) < 2 or len(used) < 2 * tuning.STEP_CELLS:
        return []
    parts = _stretches(cells[:, rows][..., used])
    if len(parts) == 1:
        return []
    steps = [_locate(samples, rows, used[after.start], before, after) for before, after in pairwise(parts)]
    edges = [0, *(at for at, _ in steps), samples.length]
    own_levels = np.cumsum([np.zeros(len(rows)), *(jump for _, jump in steps)], axis=0)
    # The right gains are those of the longest stretch, unless the channels are clearly more alike in another.
    imbalances = np.array([np.ptp(part.balance) for part in parts])
    lengths = np.diff(edges) * (imbalances < imbalances.min() + tuning.BALANCE_DB / 2)
    right = int(lengths.argmax())
    shifts = [
        part.gains_against(parts[right], own - own_levels[right]) for part, own in zip(parts, own_levels, strict=True)
    ]
    # Talkers who take turns beside different microphones also change the balance. They do so at more than one, and
    # they change the delays too.
    for index, shift in enumerate(shifts):
        if shift.any():
            changes = _delays(samples, rows, edges[index : index + 2]) - _delays(
                samples, rows, edges[right : right + 2]
            )
            is_talker = np.ptp(shift) < 2 * (usual.lead.mean() - tuning.BALANCE_DB) + tuning.BALANCE_DB
            shift *= not (is_talker or np.median(abs(changes[shift != 0][:, shift == 0])) > tuning.MOST_DELAY_CHANGE)
    errors = []
    for row, shift in zip(rows.tolist(), np.transpose(shifts), strict=True):
        # Another channel's fault also cuts this one's stretch.
        changes = 1 + np.flatnonzero((abs(np.diff(shift)) > tuning.BALANCE_DB / 2) | np.diff(shift == 0))
        for first, last in pairwise([0, *changes, len(shift)]):
            if shift[first]:
                decibels = np.average(shift[first:last], weights=np.maximum(np.diff(edges[first : last + 1]), 1))
                errors.append(GainError(row, edges[first], edges[last], float(decibels)))
    return errors


def _delays(samples: Samples, rows: np.ndarray, span: list[int]) -> np.ndarray:
    """Return the (rows, rows) seconds at which the whitened cross-correlations peak, in the middle of a span."""
    reach = min(round(common.STATISTICS_SECONDS * samples.rate), span[1] - span[0]) // 2
    middle = sum(span) // 2
    spectra = Stft.lasting(common.SUBFRAME, samples.rate, 2).analyse(samples.read(middle - reach, middle + reach)[rows])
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
        views: (views, mics): each channel's level against their mean, in each band and in quiet and loud cells.
        balance: (mics,): the same on the whole.
        scatter: By how much that varies from cell to cell.
    """

    def __init__(self, levels: np.ndarray, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self._levels = levels[..., start : stop : -(-(stop - start) // tuning.MOST_STRETCH_CELLS)]
        balance = self._levels - self._levels.mean(1, keepdims=True)
        ranked = np.argsort(self._levels.mean((0, 1)))
        count = max(round(tuning.VIEW_SHARE * len(ranked)), 1)
        views = [np.median(balance[..., cells], axis=2) for cells in (ranked[:count], ranked, ranked[-count:])]
        self.views, self.balance = np.vstack(views), views[1].mean(0)
        self._floor = np.quantile(self._levels.mean(0), common.PAUSE_QUANTILE, axis=1)
        deviations = np.ptp(balance.mean(0) - self.balance[:, None], axis=0)
        self.scatter = float(np.quantile(deviations, tuning.SCATTER_QUANTILE))

    def contrast(self, other: "_Stretch") -> float:
        """Say by what factor the balance differs from another's by more than talkers can make it."""
        shift = self.balance - other.balance
        size = np.ptp(shift)
        # Only the differences along the step cast doubt on it.
        direction = shift / (shift @ shift or 1)
        doubt = size * max(abs((self.views - other.views) @ direction - 1))
        return size / max(tuning.BALANCE_DB, tuning.STEP_PER_DOUBT * max(doubt, self.scatter, other.scatter))

    def gains_against(self, right: "_Stretch", own: np.ndarray) -> np.ndarray:
        """Return the (mics,) gains against another stretch, given by how much each channel's `own` level jumped."""
        shift = self.balance - right.balance
        if self.contrast(right) < 1 or 2 * (self.stop - self.start) < tuning.STEP_CELLS:
            return np.zeros(len(shift))
        # The largest group of channels has kept its gain. Among equals, it is that whose own level changed least.
        alike = abs(shift[:, None] - shift) < max(tuning.BALANCE_DB / 2, np.ptp(shift) / 4)
        own = own + tuning.FLOOR_WEIGHT * (self._floor - right._floor)
        kept = alike[np.lexsort((abs(alike @ own), -alike.sum(1)))[0]]
        # A channel that no longer rises and falls with the others has not a wrong gain, but noise.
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
        at = int(np.argmin(contrasts))
        parts[at : at + 2] = [_Stretch(levels, parts[at].start, parts[at + 1].stop)]
        first = max(at - 1, 0)
        contrasts[first : at + 2] = [before.contrast(after) for before, after in pairwise(parts[first : at + 2])]
    return parts


def _jumps(balance: np.ndarray) -> list[int]:
    """Return the cells at which the (mics, cells) levels against their mean jump, and stay so."""
    width = tuning.STEP_CELLS
    medians = np.array([np.sort(sliding_window_view(row, width))[:, width // 2] for row in balance])
    jumps = medians[:, width:] - medians[:, :-width]
    sizes = np.ptp(jumps, axis=0)
    found = set()
    while sizes.max() > tuning.BALANCE_DB:
        at = int(sizes.argmax())
        found.add(at + _split(balance[:, at : at + 2 * width], medians[:, at], medians[:, at + width]))
        # The same jump shows for as long as it is in most of either window.
        first = max(at - width, 0)
        alike = runs(jumps[:, at] @ jumps[:, first : at + width] > 0) + first
        sizes[slice(*next(run for run in alike if run[1] > at))] = 0
    return sorted(found)


def _split(balance: np.ndarray, before: np.ndarray, after: np.ndarray) -> int:
    """Return the place at which a (mics, places) balance goes from one (mics,) value to another."""
    lead = abs(balance - before[:, None]).sum(0) - abs(balance - after[:, None]).sum(0)
    return 1 + int(np.cumsum(lead)[:-1].argmin())


def _locate(samples: Samples, rows: np.ndarray, cell: int, before: _Stretch, after: _Stretch) -> tuple[int, np.ndarray]:
    """Return the sample of a step near the start of a cell, and by how many dB each row's own level jumps there."""
    hop = hop_of(samples.rate)
    first, last = np.clip((cell + np.array([-2, 2])) * CELL_HOPS, 0, samples.length // hop).tolist()
    levels = Levels.read(samples, first, last).decibels[:, rows].mean(0)
    at = _split(levels - levels.mean(0), before.balance, after.balance)
    reach = tuning.EDGE_HOPS
    jump = levels[:, at : at + reach].mean(1) - levels[:, max(at - reach, 0) : at].mean(1)
    return (first + at) * hop, jump
