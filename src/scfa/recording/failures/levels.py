"""The channels' levels over time, and how they usually compare."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY
from scfa.recording.failures import tuning
from scfa.recording.resampling import Samples
from scfa.recording.tuning import FAULT_DB, FLOOR_QUANTILE, LONGEST_DELAY
from scfa.tuning import PAUSE_QUANTILE, STATISTICS_SECONDS, SUBFRAME, SYLLABLE


def hops_in(seconds: float) -> int:
    """Return how many hops last so long."""
    return round(seconds / tuning.HOP)


def cells_in(seconds: float) -> int:
    """Return how many cells last so long."""
    return round(seconds / SUBFRAME)


# The hops in a cell, and those in the longest acoustic delay between two microphones.
CELL_HOPS, DELAY_HOPS = hops_in(SUBFRAME), hops_in(LONGEST_DELAY)
# The hops in which the level of speech rises or falls. It takes as long to show that a level is steady, follows the
# others', or stays below them: a recorder fades in, and a tone cancels at one microphone, for less.
TREND_HOPS = hops_in(SYLLABLE / 2)


def hop_of(rate: float) -> int:
    """Return the samples in a hop, for each of which there is a level."""
    return tuning.STUCK_PARTS * round(tuning.HOP * rate / tuning.STUCK_PARTS)


def widened(values: np.ndarray, reach: int, pick: np.ufunc = np.maximum) -> np.ndarray:
    """Return the moving maximum over `reach` places either way along the last axis, or with `pick` the minimum.

    On a mask, the maximum is a dilation and the minimum an erosion.
    """
    result = values.copy()
    for shift in range(1, reach + 1):
        pick(result[..., shift:], values[..., :-shift], out=result[..., shift:])
        pick(result[..., :-shift], values[..., shift:], out=result[..., :-shift])
    return result


def slope(levels: np.ndarray, other: np.ndarray) -> float:
    """Return the slope, in dB per dB, of the regression of some levels on another channel's, along the last axis."""
    other = other - other.mean(-1, keepdims=True)
    return float(np.sum(levels * other) / (np.sum(other**2) + TINY))


@dataclass(frozen=True)
class Levels:
    """The levels of a recording's channels over some hops.

    Attributes:
        decibels: (bands, mics, hops), for a low and a high band.
        stuck: (mics, hops): whether the samples are constant in a part of the hop, other than by clipping.
        quantum: (mics,): the smallest step between samples, in dB. It is measured only where some may be stuck.
    """

    decibels: np.ndarray
    stuck: np.ndarray
    quantum: np.ndarray

    @staticmethod
    def read(samples: Samples, first: int, last: int) -> "Levels":
        """Measure the hops from `first` to before `last`. The last of the recording may be short."""
        hop = hop_of(samples.rate)
        short, long = (max(round(lag * samples.rate), 1) for lag in (tuning.TREBLE_LAG, tuning.BASS_LAG / 2))
        past = max(3 * short, 2 * long)
        start, stop = first * hop - past, last * hop
        audio = samples.read(max(start, 0), min(stop, samples.length))
        if start < 0 or stop > samples.length:
            audio = np.pad(audio, ((0, 0), (max(-start, 0), max(stop - samples.length, 0))), "reflect")
        shape = (len(audio), last - first, hop)
        now = audio[:, past:]
        # Each band is a filter of differences: 1 − z^(−2 long) for the bass, and (1 − z^(−2 short)) (1 − z^(−short))
        # for the treble. An even lag passes nothing at the Nyquist frequency, where fractional delays ring.
        bass = now - audio[:, past - 2 * long : -2 * long]
        middle = audio[:, past - short :] - audio[:, past - 3 * short : -2 * short]
        bands = [band.reshape(shape) for band in (bass, middle[:, short:] - middle[:, :-short])]
        decibels = 10 * np.log10([np.einsum("mtn,mtn->mt", band, band) / hop + NEGLIGIBLE for band in bands])
        return Levels(decibels.astype(np.float32), *_stuck_and_quantum(now, last - first))


def _stuck_and_quantum(audio: np.ndarray, hops: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `stuck` and the `quantum` of `Levels`, for (mics, samples) that are a whole number of hops."""
    parts = audio.reshape(len(audio), hops, tuning.STUCK_PARTS, -1)
    stuck, quantum = np.zeros((len(audio), hops), bool), np.zeros(len(audio))
    # Three samples rule out nearly every part, which is far quicker than looking at all of them.
    may_be = (parts[..., 0] == parts[..., 1]) & (parts[..., 0] == parts[..., -1])
    for row in np.flatnonzero(may_be.any((1, 2))):
        is_constant = np.zeros(may_be.shape[1:], bool)
        is_constant[may_be[row]] = np.ptp(parts[row][may_be[row]], axis=1) == 0
        # A part that is constant at the channel's extreme value is clipped, unless it stays there for too long: a
        # clipped wave leaves its peak within the time of a click.
        value = parts[row, ..., 0]
        at_peak = (value != 0) & ((value == audio[row].max()) | (value == audio[row].min()))
        # An erosion removes the short runs, and a dilation restores the long ones with the hop at either end.
        reach = hops_in(tuning.LONGEST_CLICK / 2)
        is_long = widened(widened(np.all(is_constant, axis=1), reach, np.minimum), reach + 1)
        stuck[row] = (is_constant & (~at_peak | is_long[:, None])).any(1)
        steps = abs(np.diff(audio[row]))
        quantum[row] = steps.min(where=steps > 0, initial=steps.max())
    return stuck, 10 * np.log10(quantum**2 + NEGLIGIBLE)


@dataclass(frozen=True)
class Usual:
    """How the levels compare for most of a recording. Levels are in dB, and (bands, mics) unless stated.

    Attributes:
        offset: A microphone's level against the median of the others.
        spread: By how much that varies: little in an array, and much if each talker has a microphone.
        floor: Its level in the pauses, as the other microphones suggest it.
        lead: (bands,): the level above the others that at least two microphones reach at times, as lapel ones do.
        loud: (bands,): the level of the loud moments, for all microphones.
        is_live: (mics,): whether a channel has a signal at all.
        hears: (mics,): whether it hears the room, so that its level fluctuates with another channel's. If not, it is
            left to `screening`, which judges it as a whole.
    """

    offset: np.ndarray
    spread: np.ndarray
    floor: np.ndarray
    lead: np.ndarray
    loud: np.ndarray
    is_live: np.ndarray
    hears: np.ndarray

    @staticmethod
    def of(parts: list[Levels]) -> "Usual":
        """Measure it in some parts of the recording."""
        decibels = np.concatenate([part.decibels for part in parts], 2)[..., :: tuning.USUAL_STEP]
        valid = ~np.hstack([part.stuck for part in parts])[:, :: tuning.USUAL_STEP]
        is_live = np.any(valid, axis=1)
        valid &= _fluctuates_with_another(decibels.mean(0), valid)
        hears = np.any(valid, axis=1)
        offset, spread, floor, leads = np.zeros((4, *decibels.shape[:2]), np.float32)
        floor -= np.inf
        for row in np.flatnonzero(hears).tolist():
            own, others = _own_and_others(decibels, valid, row)
            if own.size:
                for band, (difference, level) in enumerate(zip(own - others, others, strict=True)):
                    # Only the louder half of the hops is used, since the rest may be the microphones' own noise.
                    offset[band, row], spread[band, row] = _densest(difference[level >= np.median(level)])
                leads[:, row] = np.quantile(own - others, 1 - PAUSE_QUANTILE, axis=1)
                floor[:, row] = np.quantile(others, FLOOR_QUANTILE, axis=1) + np.minimum(offset[:, row], 0)
        loud = np.quantile(np.median(decibels[:, hears | ~hears.any()], axis=1), 1 - PAUSE_QUANTILE, axis=1)
        # The second greatest lead is taken, since the greatest may be that of a faulty channel.
        return Usual(offset, spread, floor, np.sort(leads)[:, -2].clip(0), loud, is_live, hears)


def _own_and_others(decibels: np.ndarray, valid: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a row's (bands, hops) levels and the median of the other valid rows', in the hops that have both."""
    count = valid.sum(0) - 1
    both = valid[row] & (count > 0)
    # Invalid levels are sorted to the end, so the lower median of the valid ones is at (count − 1) // 2.
    ranked = np.sort(np.delete(np.where(valid, decibels, np.inf), row, 1)[..., both], 1)
    return decibels[:, row, both], np.take_along_axis(ranked, (count[None, None, both] - 1) // 2, 1)[:, 0]


def _fluctuates_with_another(decibels: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Mark the parts of (mics, hops) levels in which a channel rises and falls with another, as noise does not."""
    # The fluctuation of a level is its change over a cell.
    lag = CELL_HOPS // tuning.USUAL_STEP
    part = round(STATISTICS_SECONDS / (tuning.USUAL_STEP * tuning.HOP))
    marked = np.zeros_like(valid)
    for hops in np.array_split(np.arange(valid.shape[1]), max(valid.shape[1] // part, 1)):
        now, before = hops[lag:], hops[:-lag]
        known = valid[:, now] & valid[:, before]
        # The fluctuations are clipped, so that the edges of a few failures do not decide.
        fluctuations = np.clip(decibels[:, now] - decibels[:, before], -FAULT_DB, FAULT_DB) * known
        # Entry (i, j) is the energy of channel i's fluctuations over the hops in which j is known too.
        energies = fluctuations**2 @ known.T
        correlation = fluctuations @ fluctuations.T / (np.sqrt(energies * energies.T) + TINY)
        np.fill_diagonal(correlation, 0)
        # By chance, a correlation over n hops has a standard deviation of about 1 / √n.
        deviations = correlation * np.sqrt(known.astype(int) @ known.T)
        marked[:, hops] = (deviations.max(1) > tuning.SURE_FLUCTUATION)[:, None]
    return marked


def _densest(values: np.ndarray) -> tuple[float, float]:
    """Return the median and the width of the shortest range that holds `USUAL_SHARE` of the values.

    Unlike the median of all the values, this mode is still right if a channel fails for over half the time.
    """
    ranked = np.sort(values)
    count = int(tuning.USUAL_SHARE * len(ranked))
    widths = ranked[count:] - ranked[: len(ranked) - count]
    return ranked[widths.argmin() + count // 2], widths.min()
