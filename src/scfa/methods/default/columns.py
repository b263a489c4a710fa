"""Choose the columns of one piece's model: one for each direction, and for each pose that a talker's head takes there.

A head that moves by a few centimetres has another RATF. With one column for all of a talker's turns, what that misses
would go to the other talkers.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import combinations, pairwise

import numpy as np

from scfa.compute.numerics import TINY
from scfa.fitting.alignment import similarity
from scfa.fitting.presence import stretches
from scfa.fitting.segment import early_bins
from scfa.methods import tuning
from scfa.methods.plan import Plan
from scfa.scene.tuning import SPEAKING_SHARE
from scfa.spectra.smoothing import moving_mean
from scfa.spectra.stft import speech_bins


@dataclass(frozen=True)
class Columns:
    """What is known of the columns before the fit. Each array has a row for each.

    Attributes:
        directions: Its row of the plan's directions.
        sources: The source that it belongs to.
        pauses: Whether it is a talker's, and so is silent at times. A noise, or a spare source, is not taken to be.
        has_solo_speech: Whether it sounds alone for long enough for that to tell its RATF.
        ratf: (columns, bins, mics): as its direction predicts, or NaN. In the `early_bins` it is as heard, if it is.
        allowed: (columns, frames): where it may have power at all.
    """

    directions: np.ndarray
    sources: np.ndarray
    pauses: np.ndarray
    has_solo_speech: np.ndarray
    ratf: np.ndarray
    allowed: np.ndarray

    def __len__(self) -> int:
        return len(self.directions)

    def without(self, column: int) -> "Columns":
        """Leave one out."""
        return Columns(*(np.delete(getattr(self, field.name), column, 0) for field in fields(self)))


def choose_columns(
    plan: Plan,
    directions: np.ndarray,
    centres: np.ndarray,
    ratf_of: Callable[[np.ndarray, slice], np.ndarray],
    whiten: np.ndarray,
) -> Columns:
    """Return the columns for some directions.

    Args:
        plan: That of the recording.
        directions: Those that are heard in the piece.
        centres: (frames,): the sample of the recording in the middle of each frame.
        ratf_of: Gives (bins, mics, n) RATFs from their sources' (frames, n) shares of the power, for some bins.
        whiten: From `alignment.whitener`.
    """
    found = plan.found
    frame = plan.model.per_frame * plan.model.stft.hop / plan.recording.rate

    def mean_within(seconds: float, values: np.ndarray) -> np.ndarray:
        return moving_mean(values.T.astype(float), round(seconds / frame)).T

    sources = found.source_of[directions]
    pauses = found.is_speech[sources] & ~found.is_spare[sources]
    activity = found.activity_at(centres)[directions]
    speaks = activity > SPEAKING_SHARE
    # Two who speak at once dominate in turns, by the syllable. So a talker is alone only well away from the others.
    others = (pauses & (sources[:, None] != sources)) @ activity > SPEAKING_SHARE
    alone = speaks & (mean_within(tuning.ALONE_REACH, others) == 0)
    least = np.maximum(tuning.LEAST_ALONE / frame, tuning.LEAST_ALONE_SHARE * speaks.sum(1))
    has_solo_speech = pauses & (alone.sum(1) >= least)
    faint = tuning.FAINT_SHARE * found.activity[directions].max(1, keepdims=True)
    sounds = speaks | (mean_within(tuning.ALONE_REACH, activity) >= faint)
    # A speaker who is known only from the user's turns may be another under a wrong name, and gets no more than those.
    is_unplaced = np.isnan(found.steering.delays[directions, :1])
    near = np.where(is_unplaced, mean_within(tuning.TURN_MARGIN, speaks), mean_within(tuning.GUESS_REACH, sounds))
    # The model cannot tell apart talkers in one place, as on a loudspeaker, so each keeps out of the others' turns.
    neighbours = found.same_place[np.ix_(directions, directions)] & pauses & (sources[:, None] != sources)
    smoothed = mean_within(tuning.TURN_MARGIN, speaks)
    is_taken = (neighbours @ smoothed > smoothed) & ~((sources[:, None] == sources) @ speaks)
    allowed = ((near > 0) & ~is_taken) | ~pauses[:, None]

    shares = tuning.GUESSED_SHARE * activity / np.maximum(activity.sum(0), SPEAKING_SHARE)
    turns = [_turn_spans(*own, frame) for own in zip(activity, alone & has_solo_speech[:, None], strict=True)]
    rows, spans = np.repeat(np.arange(len(turns)), [len(some) for some in turns]), np.vstack(turns)
    if len(rows) > len(turns):
        lowest, highest = np.searchsorted(plan.model.stft.freqs, tuning.POSE_BAND)
        band = slice(lowest, highest, tuning.POSE_STEP)
        half = np.arange(len(centres)) // tuning.HALF_FRAMES % 2
        halves = [ratf_of((shares[rows] * spans * (half == which)).T, band) for which in (0, 1)]
        rows, spans = _poses(rows, spans, similarity(halves[0], halves[1], whiten[band]).mean(0))
    # Nothing can take a lone talker's place, and their direction is the better start where there is no noise at all.
    has_solo_speech &= pauses[rows].sum() > 1
    ratf = plan.beamspace.ratf(found.steering[directions[rows]], plan.model.stft.freqs)
    if (learnt := has_solo_speech[rows] | (pauses[rows] & np.isnan(ratf[0, 0]))).any():
        bins = early_bins(plan.model.stft.freqs[speech_bins(plan.model.stft.freqs)])
        ratf[bins, :, learnt] = ratf_of((shares[rows] * spans)[learnt].T, bins)
    return Columns(
        directions=directions[rows],
        sources=sources[rows],
        pauses=pauses[rows],
        has_solo_speech=has_solo_speech[rows],
        ratf=ratf.transpose(2, 0, 1),
        allowed=allowed[rows] & spans,
    )


def _turn_spans(activity: np.ndarray, alone: np.ndarray, frame: float) -> np.ndarray:
    """Share out the frames among a talker's turns, as (turns, frames). One with little speech alone has no share.

    A long turn counts as several, cut where the talker is the least active.
    """
    times = frame * np.arange(len(activity))
    waiting = stretches(activity + TINY, times, SPEAKING_SHARE, SPEAKING_SHARE, tuning.LONGEST_BREAK).tolist()
    turns = []
    while waiting:
        start, stop = waiting.pop(0)
        inner = (times > start + tuning.SHORTEST_POSE) & (times < stop - tuning.SHORTEST_POSE)
        if stop - start > tuning.LONGEST_POSE and inner.any():
            cut = times[np.where(inner, activity, np.inf).argmin()]
            waiting[:0] = [start, cut], [cut, stop]
        elif frame * alone[(times >= start) & (times <= stop)].sum() >= tuning.LEAST_TURN_ALONE:
            turns.append((start, stop))
    cuts = [(earlier[1] + later[0]) / 2 for earlier, later in pairwise(turns)]
    return np.searchsorted(cuts, times) == np.arange(len(cuts) + 1)[:, None]


def _poses(rows: np.ndarray, spans: np.ndarray, alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join turns of one direction, unless each tells its own RATF clearly better than the other does.

    Noise makes any two RATFs unlike. So the first half of one turn is compared with the second half of each.

    Args:
        rows: (turns,): each one's direction.
        spans: (turns, frames): its frames.
        alike: (turns, turns): the `similarity` of the first halves to the second.
    """
    leads = np.minimum.outer(alike.diagonal(), alike.diagonal()) - (alike + alike.T) / 2
    least = tuning.OTHER_POSE if rows.any() else tuning.OTHER_LONE_POSE
    poses = [[turn] for turn in range(len(rows))]
    while pairs := {
        (first, second): leads[np.ix_(poses[first], poses[second])].mean()
        for first, second in combinations(range(len(poses)), 2)
        if rows[poses[first][0]] == rows[poses[second][0]]
    }:
        first, second = min(pairs, key=pairs.__getitem__)
        if pairs[first, second] > least and len(poses) <= tuning.MOST_COLUMNS:
            break
        poses[first] += poses.pop(second)
    return rows[[pose[0] for pose in poses]], np.array([spans[pose].any(0) for pose in poses])
