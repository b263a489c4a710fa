"""Choose the columns of one piece's model: one for each direction, and for each pose that a talker's head takes there.

A head that moves by a few centimetres has another RATF. With one column for all of a talker's turns, what that misses
would go to the other talkers.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import combinations

import numpy as np

from scfa.compute.numerics import TINY
from scfa.fitting.alignment import similarity
from scfa.fitting.presence import stretches, within
from scfa.methods import tuning
from scfa.methods.plan import Plan
from scfa.scene.tuning import SPEAKING_SHARE
from scfa.spectra.smoothing import moving_mean


@dataclass(frozen=True)
class Columns:
    """What is known of the columns before the fit. Each array has a row for each.

    Attributes:
        directions: Its row of the plan's directions.
        sources: The source that it belongs to.
        pauses: Whether it is a talker's, and so is silent at times. A noise, or a spare source, is not taken to be.
        is_heard: Whether it sounds alone for long enough for that to tell its RATF.
        ratf: (columns, bins, mics): as heard, or else as its direction predicts. NaN if neither is known.
        guess: (columns, frames): its activity in the survey.
        allowed: (columns, frames): where it may have power at all.
    """

    directions: np.ndarray
    sources: np.ndarray
    pauses: np.ndarray
    is_heard: np.ndarray
    ratf: np.ndarray
    guess: np.ndarray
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
    ratf_of: Callable[[np.ndarray], np.ndarray],
    whiten: np.ndarray,
) -> Columns:
    """Return the columns for some directions.

    Args:
        plan: That of the recording.
        directions: Those that are heard in the piece.
        centres: (frames,): the sample of the recording in the middle of each frame.
        ratf_of: Gives (bins, mics, n) RATFs from the (frames, n) shares of the power that their sources have.
        whiten: From `alignment.whitener`.
    """
    found = plan.found
    frame = plan.per_frame * plan.stft.hop / plan.recording.rate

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
    is_heard = pauses & (alone.sum(1) >= least)
    faint = tuning.FAINT_SHARE * found.activity[directions].max(1, keepdims=True)
    sounds = speaks | (mean_within(tuning.ALONE_REACH, activity) >= faint)
    allowed = (mean_within(tuning.GUESS_REACH, sounds) > 0) | ~pauses[:, None]

    spans = [_turn_spans(*own, frame) for own in zip(speaks, alone & is_heard[:, None], strict=True)]
    rows = np.repeat(np.arange(len(spans)), [len(some) for some in spans])
    guess = activity[rows] * np.vstack(spans)
    ratf = found.fronts[directions[rows]].ratf(plan.stft.freqs, plan.recording.reference)
    if (learnt := is_heard[rows] | (pauses[rows] & np.isnan(ratf[0, 0]))).any():
        shares = tuning.GUESSED_SHARE * guess[learnt] / np.maximum(activity.sum(0), SPEAKING_SHARE)
        ratf[..., learnt] = ratf_of(shares.T)
    columns = Columns(
        directions=directions[rows],
        sources=sources[rows],
        pauses=pauses[rows],
        is_heard=is_heard[rows],
        ratf=ratf.transpose(2, 0, 1),
        guess=guess,
        allowed=allowed[rows] & np.vstack(spans),
    )
    return _with_poses_joined(columns, plan.stft.freqs, whiten)


def _turn_spans(speaks: np.ndarray, alone: np.ndarray, frame: float) -> np.ndarray:
    """Share out the frames among a talker's turns, as (turns, frames). One with little speech alone has no share."""
    times = frame * np.arange(len(speaks))
    turns = stretches(speaks + TINY, times, 0.5, 0.5, tuning.LONGEST_BREAK)
    turns = turns[[frame * (within(turn[None], times) & alone).sum() >= tuning.LEAST_TURN_ALONE for turn in turns]]
    turn_of_frame = np.searchsorted((turns[1:, 0] + turns[:-1, 1]) / 2, times)
    return turn_of_frame == np.arange(max(len(turns), 1))[:, None]


def _with_poses_joined(columns: Columns, freqs: np.ndarray, whiten: np.ndarray) -> Columns:
    """Make one column of a direction's turns where their RATFs are alike, or where there are too many columns."""
    band = slice(*np.searchsorted(freqs, tuning.POSE_BAND))
    while pairs := [pair for pair in combinations(range(len(columns)), 2) if np.ptp(columns.directions[[*pair]]) == 0]:
        ratf = columns.ratf[:, band].transpose(1, 2, 0)
        alike = similarity(ratf, ratf, whiten[band]).mean(0)
        pair = max(pairs, key=alike.__getitem__)
        if alike[pair] < tuning.SAME_POSE and len(columns) <= tuning.MOST_COLUMNS:
            break
        joined, kept = sorted(pair, key=lambda column: columns.guess[column].sum())
        columns.guess[kept] += columns.guess[joined]
        columns.allowed[kept] |= columns.allowed[joined]
        columns = columns.without(joined)
    return columns
