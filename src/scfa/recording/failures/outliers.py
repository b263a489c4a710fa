"""Find dropouts and bursts of noise: the hops in which a channel is far quieter or louder than the others.

A sound in the room reaches all microphones at about the same level. A channel is an outlier where it differs from the
others by more than a margin, which grows with how much their levels usually differ. Differences are measured in
margins, so 1 is the threshold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scfa.recording.failures import tuning
from scfa.recording.failures.levels import DELAY_HOPS, TREND_HOPS, Levels, Usual, hops_in, slope, widened
from scfa.recording.tuning import FAULT_DB, FLOOR_MARGIN_DB
from scfa.spectra.spans import bridged, runs
from scfa.tuning import BALANCE_DB, EMPTY_DB, SPEECH_RANGE_DB, WORD

Kind = Literal["dropout", "noise", "gain", "missing"]


@dataclass(frozen=True, order=True)
class Failure:
    """The samples from `start` to before `stop` of one row, which cannot be used."""

    row: int
    start: int
    stop: int
    kind: Kind


@dataclass(frozen=True)
class _Bounds:
    """The channels' levels with their usual offsets allowed for, in dB.

    A usual offset may be a gain, which holds for every sound, or may come from where the usual talker is. The two
    readings give a lower and an upper bound, and each test uses the bound that favours the channel under test.

    Attributes:
        low: (bands, mics, hops): the lower bound.
        high: (bands, mics, hops): the upper bound.
        margin: (bands, mics, 1): the difference from which a channel is an outlier.
    """

    low: np.ndarray
    high: np.ndarray
    margin: np.ndarray

    @staticmethod
    def of(levels: Levels, usual: Usual) -> "_Bounds":
        variation = np.maximum(usual.spread, usual.lead[:, None] - BALANCE_DB)
        low = levels.decibels - np.maximum(usual.offset, 0)[..., None]
        high = levels.decibels - np.minimum(usual.offset, 0)[..., None]
        # Far below the loud moments, channels differ only by rounding, as in a simulation without noise.
        high = np.maximum(high, usual.loud[:, None, None] - EMPTY_DB)
        return _Bounds(low, high, (FAULT_DB + tuning.MARGIN_PER_SPREAD * variation)[..., None])


def outliers(levels: Levels, usual: Usual) -> Iterator[Failure]:
    """Yield the dropouts and the bursts of noise, counted in hops."""
    bounds = _Bounds.of(levels, usual)
    dropped = _stuck(levels, usual, bounds) | _faint(levels, usual, bounds)
    for row in np.flatnonzero(usual.is_live).tolist():
        yield from (Failure(row, start, stop, "dropout") for start, stop in runs(dropped[row]).tolist())
    yield from _bursts(levels, usual, bounds, dropped)


def _grown(sure: np.ndarray, likely: np.ndarray) -> np.ndarray:
    """Mark the runs of a mask that hold any of the `sure` places, given as a mask or as indices: hysteresis."""
    # Every run, of either value, gets a number of its own.
    numbers = np.cumsum(np.diff(likely, prepend=False))
    return likely & np.isin(numbers, numbers[sure])


def _stuck(levels: Levels, usual: Usual, bounds: _Bounds) -> np.ndarray:
    """Mark the (mics, hops) in which a channel is constant although another has a sound that would have moved it.

    That test is needed because a coarse format also makes a quiet channel constant. It uses the treble, band −1.
    """
    marked = np.zeros_like(levels.stuck)
    if not levels.stuck[usual.is_live].any():
        return marked
    # Sound reaches another microphone a little earlier or later, so it must last for that long either way.
    lasting = widened(bounds.low[-1], DELAY_HOPS, np.minimum)
    loudest = np.where(usual.hears[:, None] & ~widened(levels.stuck, DELAY_HOPS), lasting, -np.inf).max(0)
    is_digital_silence = levels.stuck[usual.hears].all(0)
    for row in np.flatnonzero(levels.stuck.any(1)):
        expected = loudest + min(usual.offset[-1, row], 0) - tuning.MARGIN_PER_SPREAD * usual.spread[-1, row]
        resolution = max(levels.quantum[row], usual.loud[-1] - EMPTY_DB)
        sure = levels.stuck[row] & (expected > resolution + FAULT_DB)
        marked[row] = _grown(sure, levels.stuck[row]) & ~is_digital_silence
    return marked


def _faint(levels: Levels, usual: Usual, bounds: _Bounds) -> np.ndarray:
    """Mark the (mics, hops) in which a channel is far quieter than the others, and it is not they that have noise.

    The quiet channel is the faulty one in three cases:

    1. More than half of the channels are far louder.
    2. It is below the room's noise floor while the loudest channel has a sound.
    3. Half of the channels are far louder, and their level fluctuates as a sound does while its own does not.
    """
    working = usual.hears[:, None] & ~levels.stuck
    ranked = np.sort(np.where(working, bounds.low, -np.inf), 1)[:, ::-1]
    count = working.sum(0)[None, None]
    # The levels that the loudest channel, more than half of the channels, and at least half of them reach.
    loudest = ranked[:, :1]
    majority, half = (np.take_along_axis(ranked, rank, 1) for rank in (count // 2, np.maximum(count - 1, 0) // 2))
    floor = usual.floor[..., None]
    is_below_floor = (levels.decibels < floor - FLOOR_MARGIN_DB) & (loudest > floor + FLOOR_MARGIN_DB)
    marked = _far_below(np.where(is_below_floor, loudest, majority), bounds, working)
    for row, tied in enumerate(_far_below(half, bounds, working) & ~marked):
        for start, stop in runs(tied):
            # The edges are left out, since the failure's own start and end would count as fluctuation.
            hops = slice(start + DELAY_HOPS, stop - DELAY_HOPS)
            if stop - start >= TREND_HOPS and np.isfinite(half[..., hops]).all():
                own, other = (np.std(part[:, hops], axis=1).mean() for part in (bounds.high[:, row], half[:, 0]))
                marked[row, start:stop] = other > tuning.FLUCTUATION_RATIO * own
    return marked


def _far_below(expected: np.ndarray, bounds: _Bounds, working: np.ndarray) -> np.ndarray:
    """Mark the (mics, hops) that are below the expected level: by a margin for a while, or briefly by several."""
    shortfall = ((expected - bounds.high) / bounds.margin).max(0)
    marked = np.zeros_like(working)
    for row in np.flatnonzero(((shortfall > 1) & working).any(1)):
        lasts = widened(shortfall[row], TREND_HOPS // 2, np.minimum) > 1
        is_deep = widened(shortfall[row], tuning.DEEP_REACH, np.minimum) > SPEECH_RANGE_DB / FAULT_DB
        marked[row] = _grown((lasts | is_deep) & working[row], shortfall[row] > tuning.CONTINUED_EXCESS)
    return marked


def _bursts(levels: Levels, usual: Usual, bounds: _Bounds, dropped: np.ndarray) -> Iterator[Failure]:
    """Yield the bursts of noise: where a channel is far louder than the others, and no nearby sound explains it."""
    working = usual.hears[:, None] & ~widened(dropped | levels.stuck, DELAY_HOPS)
    # Several channels may be corrupt at once, so the baseline is the lower quartile of the working ones. Each is taken
    # at its loudest within the delay that sound can have.
    ranked = np.sort(np.where(working, widened(bounds.high, DELAY_HOPS), np.inf), 1)
    baseline = np.take_along_axis(ranked, np.maximum(working.sum(0) - 1, 0)[None, None] // 4, 1)
    excess = np.where(usual.hears[:, None] & ~dropped, ((bounds.low - baseline) / bounds.margin).max(0), 0)
    # A burst that is fainter than the faint sounds of speech does no harm.
    sure = (excess > 1) & (bounds.low > usual.loud[:, None, None] - SPEECH_RANGE_DB).any(0)
    for row in np.flatnonzero(sure.any(1)).tolist():
        own, likely = levels.decibels[:, row], excess[row] > tuning.CONTINUED_EXCESS
        bursts = _grown(sure[row], likely)
        marked = np.zeros_like(bursts)
        # Bursts that follow each other closely have one cause, and are judged together.
        for start, stop in bridged(runs(bursts), hops_in(WORD)):
            hops = start + np.flatnonzero(bursts[start:stop])
            if _is_steady(own[-1, hops]):
                # Loud speech may mask steady noise, which goes on until the treble falls below the noise's level.
                marked |= _grown(hops, own[-1] > np.median(own[-1, hops]) - FLOOR_MARGIN_DB)
            elif _is_sound(own, baseline[:, 0], hops, bounds.margin[:, row]):
                continue
            marked[start:stop] |= likely[start:stop]
        yield from (Failure(row, start, stop, "noise") for start, stop in runs(marked).tolist())


def _is_steady(decibels: np.ndarray) -> bool:
    """Whether some levels are as constant as those of a circuit's noise."""
    if len(decibels) < TREND_HOPS:
        return False
    return bool(np.mean(abs(decibels - np.median(decibels))) < tuning.PLATEAU_DB)


def _is_sound(own: np.ndarray, baseline: np.ndarray, hops: np.ndarray, margin: np.ndarray) -> bool:
    """Whether a sound close to a microphone explains the hops in which its (bands, hops) levels stand out.

    Clatter is briefer than a word and decays, whereas a fault stops abruptly. A nearby talker lasts longer, seldom
    stops abruptly, and makes the (bands, hops) `baseline` of the other channels rise and fall too.
    """
    # Each hop is compared with the louder of two later ones, since one alone may fall between two pitch pulses.
    later = np.minimum(hops[:, None] + tuning.STOP_HOPS + np.arange(2), own.shape[1] - 1)
    stops_abruptly = (own[:, hops] - own[:, later].max(2) > tuning.STOP_SHARE * margin).any(0)
    if len(hops) < hops_in(WORD) and not stops_abruptly.any():
        return True
    goes_on = len(hops) >= TREND_HOPS and stops_abruptly.mean() < tuning.MOST_STOPS
    return goes_on and slope(own[:, hops], baseline[:, hops]) > tuning.LEAST_SLOPE
