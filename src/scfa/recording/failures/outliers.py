"""Find the moments at which a channel is far quieter or louder than the others, which no sound in the room makes it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scfa.recording import tuning as common
from scfa.recording.failures import tuning
from scfa.recording.failures.levels import BRIDGE_HOPS, DELAY_HOPS, Levels, Usual, slope, widened
from scfa.spectra.smoothing import runs

Kind = Literal["dropout", "noise", "gain", "missing"]


@dataclass(frozen=True, order=True)
class Failure:
    """The samples from `start` to before `stop` of one row, which cannot be used."""

    row: int
    start: int
    stop: int
    kind: Kind


def outliers(levels: Levels, usual: Usual) -> Iterator[Failure]:
    """Yield the dropouts and the bursts of noise, counted in hops."""
    varies = np.maximum(usual.spread, usual.lead[:, None] - tuning.BALANCE_DB)
    margin = (common.FAULT_DB + tuning.MARGIN_PER_SPREAD * varies)[..., None]
    # A channel's level as low and as high as it may be taken, whether or not its usual offset is one of gain.
    low = levels.decibels - np.maximum(usual.offset, 0)[..., None]
    faintest = usual.loud[:, None, None] - common.EMPTY_DB
    high = np.maximum(levels.decibels - np.minimum(usual.offset, 0)[..., None], faintest)
    # Sound reaches another microphone a little earlier or later.
    most = widened(high, DELAY_HOPS)
    least = widened(low, DELAY_HOPS, np.minimum)

    dropped = _stuck(levels, usual, least) | _faint(levels, usual, low, high, margin)
    for row in np.flatnonzero(usual.is_live).tolist():
        yield from (Failure(row, start, stop, "dropout") for start, stop in runs(dropped[row]).tolist())

    hears = usual.hears[:, None] & ~widened(dropped | levels.stuck, DELAY_HOPS)
    # Several channels may be corrupt at once, so the measure is one of the quietest.
    witnesses = np.sort(np.where(hears, most, np.inf), 1)
    witness = np.take_along_axis(witnesses, np.maximum(hears.sum(0) - 1, 0)[None, None] // 4, 1)
    excess = np.where(usual.hears[:, None] & ~dropped, ((low - witness) / margin).max(0), 0)
    sure = (excess > 1) & (low > usual.loud[:, None, None] - common.SPEECH_RANGE_DB).any(0)
    for row in np.flatnonzero(sure.any(1)).tolist():
        own, likely = levels.decibels[:, row], excess[row] > tuning.CONTINUED_EXCESS
        bursts = _grown(sure[row], likely)
        marked = np.zeros_like(bursts)
        for start, stop in bridged(runs(bursts), BRIDGE_HOPS, np.inf):
            hops = start + np.flatnonzero(bursts[start:stop])
            if _is_steady(own[-1, hops]):
                # Loud speech may hide steady noise, which lasts until the level falls below it.
                marked |= _grown(hops, own[-1] > np.median(own[-1, hops]) - tuning.PLATEAU_EDGE_DB)
            elif _is_sound(own, witness[:, 0], hops, margin[:, row]):
                continue
            marked[start:stop] |= likely[start:stop]
        yield from (Failure(row, start, stop, "noise") for start, stop in runs(marked).tolist())


def bridged(spans: np.ndarray, longest: float, per_length: float) -> list[list[int]]:
    """Join sorted (spans, 2) across gaps up to the `longest`, and up to `per_length` times the shorter neighbour."""
    joined: list[list[int]] = []
    for start, stop in spans.tolist():
        while joined and start - joined[-1][1] <= min(
            longest, per_length * min(stop - start, joined[-1][1] - joined[-1][0])
        ):
            earlier = joined.pop()
            start, stop = earlier[0], max(stop, earlier[1])
        joined.append([start, stop])
    return joined


def _grown(sure: np.ndarray, likely: np.ndarray) -> np.ndarray:
    """Mark the runs of a mask that hold any of the `sure` places, given as a mask or by their numbers."""
    numbers = np.cumsum(np.diff(likely, prepend=False))
    return likely & np.isin(numbers, numbers[sure])


def _stuck(levels: Levels, usual: Usual, least: np.ndarray) -> np.ndarray:
    """Mark where a channel stands still while another hears what would have moved it by several steps."""
    marked = np.zeros_like(levels.stuck)
    if levels.stuck[usual.is_live].any():
        heard = np.where(usual.hears[:, None] & ~widened(levels.stuck, DELAY_HOPS), least[-1], -np.inf).max(0)
        for row in np.flatnonzero(levels.stuck.any(1)):
            expected = heard + min(usual.offset[-1, row], 0) - tuning.MARGIN_PER_SPREAD * usual.spread[-1, row]
            sure = levels.stuck[row] & (
                expected > max(levels.quantum[row], usual.loud[-1] - common.EMPTY_DB) + common.FAULT_DB
            )
            marked[row] = _grown(sure, levels.stuck[row]) & ~levels.stuck[usual.hears].all(0)
    return marked


def _faint(levels: Levels, usual: Usual, low: np.ndarray, high: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Mark where a channel hears far less than the others for a while, and it is not they that have noise.

    So it is if they are the majority, if it is quieter than the room ever is, or if their level swings and its own
    does not.
    """
    hears = usual.hears[:, None] & ~levels.stuck
    ranked = np.sort(np.where(hears, low, -np.inf), 1)[:, ::-1]
    count = hears.sum(0)[None, None]
    majority, half = (np.take_along_axis(ranked, rank, 1) for rank in (count // 2, np.maximum(count - 1, 0) // 2))
    floor = usual.floor[..., None]
    is_below_floor = (levels.decibels < floor - common.FLOOR_MARGIN_DB) & (
        ranked[:, :1] > floor + common.FLOOR_MARGIN_DB
    )
    marked = _short_of(np.where(is_below_floor, ranked[:, :1], majority), high, margin, hears)
    for row, tied in enumerate(_short_of(half, high, margin, hears) & ~marked):
        for start, stop in runs(tied):
            hops = slice(start + DELAY_HOPS, stop - DELAY_HOPS)
            if stop - start >= tuning.TREND_HOPS and np.isfinite(half[..., hops]).all():
                own, other = (np.std(part[:, hops], axis=1).mean() for part in (high[:, row], half[:, 0]))
                marked[row, start:stop] = other > tuning.FLUCTUATION_RATIO * own
    return marked


def _short_of(expected: np.ndarray, high: np.ndarray, margin: np.ndarray, hears: np.ndarray) -> np.ndarray:
    """Mark the (mics, hops) in which the levels fall short of those expected, for long enough or by enough."""
    shortfall = ((expected - high) / margin).max(0)
    marked = np.zeros_like(hears)
    for row in np.flatnonzero(((shortfall > 1) & hears).any(1)):
        lasts = widened(shortfall[row], tuning.TREND_HOPS // 2, np.minimum) > 1
        is_deep = widened(shortfall[row], tuning.DEEP_REACH, np.minimum) > tuning.DEEP_SHORTFALL
        marked[row] = _grown((lasts | is_deep) & hears[row], shortfall[row] > tuning.CONTINUED_EXCESS)
    return marked


def _is_steady(decibels: np.ndarray) -> bool:
    """Whether some levels are as constant as those of a circuit's noise."""
    if len(decibels) < tuning.TREND_HOPS:
        return False
    return bool(np.mean(abs(decibels - np.median(decibels))) < tuning.PLATEAU_DB)


def _is_sound(own: np.ndarray, witness: np.ndarray, hops: np.ndarray, margin: np.ndarray) -> bool:
    """Whether a sound close to a microphone explains the hops in which its (bands, hops) levels stand out.

    Clatter is brief and dies away, where a fault stops short. A talker goes on, and the others rise and fall too.
    """
    later = np.minimum(hops[:, None] + tuning.STOP_HOPS + np.arange(2), own.shape[1] - 1)
    stops_short = (own[:, hops] - own[:, later].max(2) > tuning.STOP_SHARE * margin).any(0)
    if len(hops) < tuning.LONGEST_CLATTER and not stops_short.any():
        return True
    goes_on = len(hops) >= tuning.TREND_HOPS and stops_short.mean() < tuning.MOST_STOPS
    return goes_on and slope(own[:, hops], witness[:, hops]) > tuning.LEAST_SLOPE
