"""Choose the columns of the mixing matrix A for one piece, and the RATF that each starts from.

A source has a column for each direction that it is active from, and a talker has one for each pose of their head there.
"""

from dataclasses import dataclass, fields

import numpy as np

from scfa.fitting.segment import early_bins
from scfa.methods.default.activity import Activity
from scfa.methods.default.poses import RatfEstimator, find_poses
from scfa.spectra.stft import speech_bins


@dataclass(frozen=True)
class Columns:
    """What is known of the columns before the fit. Each array has a row for each.

    Attributes:
        directions: Its direction's row in the plan's `Sources`.
        sources: The source that it belongs to.
        is_talker: As `Activity` has it.
        has_solo_speech: Whether its RATF was measured in frames in which it speaks alone.
        ratf: (columns, bins, channels): the starting point. It is the steering vector of the column's direction, or
            NaN if that is unknown. A RATF is measured only in the subset of the bins that the fit begins with, which
            is `fitting.segment.early_bins`. The other bins later start from their neighbours.
        allowed: (columns, frames): where it may have power at all.
    """

    directions: np.ndarray
    sources: np.ndarray
    is_talker: np.ndarray
    has_solo_speech: np.ndarray
    ratf: np.ndarray
    allowed: np.ndarray

    def __len__(self) -> int:
        return len(self.directions)

    def without(self, column: int) -> "Columns":
        """Leave one out."""
        return Columns(*(np.delete(getattr(self, field.name), column, 0) for field in fields(self)))


def choose_columns(activity: Activity, measure_ratf: RatfEstimator, whiten: np.ndarray) -> Columns:
    """Return the columns for the directions that are active in a piece. The arguments are those of `find_poses`."""
    plan, freqs = activity.plan, activity.plan.model.stft.freqs
    rows, frames = find_poses(activity, measure_ratf, whiten)
    is_talker = activity.is_talker[rows]
    # A lone talker cannot be confused with another, and where there is no noise their steering vector is the better
    # start. So RATFs are measured only if there are several talkers' columns, or for a talker without a direction.
    has_solo_speech = activity.has_solo_speech[rows] & (is_talker.sum() > 1)
    ratf = plan.beamspace.ratf(plan.found.steering[activity.directions[rows]], freqs)
    if (measured := has_solo_speech | (is_talker & np.isnan(ratf[0, 0]))).any():
        bins = early_bins(freqs[speech_bins(freqs)])
        ratf[bins, :, measured] = measure_ratf((activity.power_shares[rows] * frames)[measured].T, bins)
    return Columns(
        directions=activity.directions[rows],
        sources=activity.sources[rows],
        is_talker=is_talker,
        has_solo_speech=has_solo_speech,
        ratf=ratf.transpose(2, 0, 1),
        allowed=activity.allowed[rows] & frames,
    )
