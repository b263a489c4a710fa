"""The channels' levels over time, and how they usually compare."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY
from scfa.recording import tuning as common
from scfa.recording.failures import tuning
from scfa.recording.resampling import Samples

# Three tuned durations, converted from seconds to hops: a cell, the longest acoustic delay between two microphones,
# and the longest gap within one failure.
CELL_HOPS = round(common.SUBFRAME / tuning.HOP)
DELAY_HOPS = round(common.LONGEST_DELAY / tuning.HOP)
BRIDGE_HOPS = round(tuning.LONGEST_BRIDGE / tuning.HOP)


def hop_of(rate: float) -> int:
    """Return the samples in a hop, for each of which there is a level."""
    return tuning.STUCK_PARTS * round(tuning.HOP * rate / tuning.STUCK_PARTS)


def widened(values: np.ndarray, reach: int, pick: np.ufunc = np.maximum) -> np.ndarray:
    """Take the greatest, or as `pick` says, of the values up to `reach` places either way along the last axis."""
    result = values.copy()
    for shift in range(1, reach + 1):
        pick(result[..., shift:], values[..., :-shift], out=result[..., shift:])
        pick(result[..., :-shift], values[..., shift:], out=result[..., :-shift])
    return result


def slope(levels: np.ndarray, other: np.ndarray) -> float:
    """Return the dB by which some levels rise for each of another channel's, along the last axis."""
    other = other - other.mean(-1, keepdims=True)
    return float(np.sum(levels * other) / (np.sum(other**2) + TINY))


@dataclass(frozen=True)
class Levels:
    """Some hops of a recording.

    Attributes:
        decibels: (bands, mics, hops), for a low and a high band.
        stuck: (mics, hops): whether the samples stand still in a part of the hop, other than by clipping.
        quantum: (mics,): the smallest step between samples, in dB.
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
        # An even lag passes nothing at the Nyquist frequency, where fractional delays ring.
        bass = now - audio[:, past - 2 * long : -2 * long]
        middle = audio[:, past - short :] - audio[:, past - 3 * short : -2 * short]
        bands = [band.reshape(shape) for band in (bass, middle[:, short:] - middle[:, :-short])]
        decibels = 10 * np.log10([np.einsum("mtn,mtn->mt", band, band) / hop + NEGLIGIBLE for band in bands])

        parts = now.reshape(*shape[:2], tuning.STUCK_PARTS, -1)
        stuck, quantum = np.zeros(shape[:2], bool), np.zeros(len(audio))
        may_be = (parts[..., 0] == parts[..., 1]) & (parts[..., 0] == parts[..., -1])
        for row in np.flatnonzero(may_be.any((1, 2))):
            still = np.zeros(may_be.shape[1:], bool)
            still[may_be[row]] = np.ptp(parts[row][may_be[row]], axis=1) == 0
            value = parts[row, ..., 0]
            clips = (value != 0) & ((value == now[row].max()) | (value == now[row].min()))
            is_long = widened(widened(np.all(still, axis=1), tuning.LONGEST_CLIP, np.minimum), tuning.LONGEST_CLIP + 1)
            stuck[row] = (still & (~clips | is_long[:, None])).any(1)
            steps = abs(np.diff(now[row]))
            quantum[row] = steps.min(where=steps > 0, initial=steps.max())
        return Levels(decibels.astype(np.float32), stuck, 10 * np.log10(quantum**2 + NEGLIGIBLE))


@dataclass(frozen=True)
class Usual:
    """What holds for most of a recording. Each is in dB, for each band and microphone.

    Attributes:
        offset: Its level against the median microphone's.
        spread: By how much that varies: little in an array, and much if each talker has a microphone.
        floor: Its level in the pauses, as the other microphones suggest it.
        lead: (bands,): by how much at least two microphones are each at times the louder, as beside their talkers.
        loud: (bands,): the level of the loud moments, for all microphones.
        is_live: (mics,): whether it has a signal at all.
        hears: (mics,): whether that rises and falls with another's. If not, it can only be judged as a whole.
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
        """Learn it from some parts of the recording."""
        decibels = np.concatenate([part.decibels for part in parts], 2)[..., :: tuning.USUAL_STEP]
        sounds = ~np.hstack([part.stuck for part in parts])[:, :: tuning.USUAL_STEP]
        is_live = np.any(sounds, axis=1)
        sounds &= _hearing(decibels.mean(0), sounds)
        hears = np.any(sounds, axis=1)
        offset, spread, floor, leads = np.zeros((4, *decibels.shape[:2]), np.float32)
        floor -= np.inf
        for row in np.flatnonzero(hears):
            others = np.delete(np.where(sounds, decibels, np.inf), row, 1)
            count = sounds.sum(0) - 1
            both = sounds[row] & (count > 0)
            if both.any():
                middle = np.take_along_axis(np.sort(others[..., both], 1), (count[None, None, both] - 1) // 2, 1)[:, 0]
                for band, (own, rest) in enumerate(zip(decibels[:, row, both], middle, strict=True)):
                    offset[band, row], spread[band, row] = _densest((own - rest)[rest >= np.median(rest)])
                leads[:, row] = np.quantile(decibels[:, row, both] - middle, common.LOUD_QUANTILE, axis=1)
                floor[:, row] = np.quantile(middle, common.PAUSE_QUANTILE, axis=1) + np.minimum(offset[:, row], 0)
        loud = np.quantile(np.median(decibels[:, hears | ~hears.any()], axis=1), common.LOUD_QUANTILE, axis=1)
        return Usual(offset, spread, floor, np.sort(leads)[:, -2].clip(0), loud, is_live, hears)


def _hearing(decibels: np.ndarray, sounds: np.ndarray) -> np.ndarray:
    """Mark the parts of (mics, hops) levels in which a channel rises and falls with another, as noise does not."""
    lag = tuning.FLUCTUATION_LAG
    hearing = np.zeros_like(sounds)
    for hops in np.array_split(
        np.arange(sounds.shape[1]),
        max(sounds.shape[1] // round(common.STATISTICS_SECONDS / (tuning.USUAL_STEP * tuning.HOP)), 1),
    ):
        now, before = hops[lag:], hops[:-lag]
        known = sounds[:, now] & sounds[:, before]
        swings = np.clip(decibels[:, now] - decibels[:, before], -common.FAULT_DB, common.FAULT_DB) * known
        shared = swings**2 @ known.T
        correlation = swings @ swings.T / (np.sqrt(shared * shared.T) + TINY) * (1 - np.eye(len(swings)))
        # Chance gives more where two channels have a signal together only briefly.
        deviations = correlation * np.sqrt(known.astype(int) @ known.T)
        hearing[:, hops] = (deviations.max(1) > tuning.SURE_FLUCTUATION)[:, None]
    return hearing


def _densest(values: np.ndarray) -> tuple[float, float]:
    """Return the middle and the width of the shortest range that holds a good share of the values."""
    ranked = np.sort(values)
    count = int(tuning.USUAL_SHARE * len(ranked))
    widths = ranked[count:] - ranked[: len(ranked) - count]
    return ranked[widths.argmin() + count // 2], widths.min()
