"""Group each talker's turns by the pose of their head.

A head that moves by a few centimetres has another RATF. If one column of A served all of a talker's turns, the part of
their speech that it misses would leak into the other outputs. So each pose gets a column.
"""

from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np

from scfa.fitting.alignment import similarity
from scfa.fitting.segment import early_bins
from scfa.methods import tuning
from scfa.methods.default.activity import Activity
from scfa.scene.tuning import MOST_DIRECTIONS, SPEAKING_SHARE
from scfa.spectra.spans import bridged, runs, split_at_minima
from scfa.tuning import PHRASE

# It measures (bins, channels, n) RATFs in a slice of the bins, given their sources' (frames, n) shares of the power.
RatfEstimator = Callable[[np.ndarray, slice], np.ndarray]


def find_poses(activity: Activity, measure_ratf: RatfEstimator, whiten: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the frames of each direction among one pose or more.

    Args:
        activity: That of the directions.
        measure_ratf: Measures RATFs in the piece.
        whiten: (bins, channels, channels), from `alignment.whitener`.

    Returns:
        Each pose's row of `activity`, and the (poses, frames) mask of its frames. The masks of one direction's poses
        cover every frame once.
    """
    usable = activity.solo & activity.has_solo_speech[:, None]
    turns = [_split_by_turns(*own, activity.frame_seconds) for own in zip(activity.shares, usable, strict=True)]
    rows, frames = np.repeat(np.arange(len(turns)), [len(some) for some in turns]), np.vstack(turns)
    if len(rows) == len(turns):
        return rows, frames
    # Noise makes any two measured RATFs differ. To calibrate that, each turn is measured twice, in interleaved halves.
    freqs = activity.plan.model.stft.freqs
    lowest, highest = np.searchsorted(freqs, tuning.POSE_BAND)
    bins = slice(lowest, highest, early_bins(freqs).step)
    half = np.arange(frames.shape[1]) // tuning.HALF_FRAMES % 2
    first, second = (measure_ratf((activity.power_shares[rows] * frames * (half == which)).T, bins) for which in (0, 1))
    return _merge_turns(rows, frames, similarity(first, second, whiten[bins]).mean(0))


def _split_by_turns(shares: np.ndarray, solo: np.ndarray, frame_seconds: float) -> np.ndarray:
    """Assign every frame to the nearest of one direction's turns, and return the (turns, frames) mask.

    A long turn counts as several, cut where the talker is least active. A RATF can only be measured from a few words in
    which nobody else speaks. A turn with less is left out, so that its frames go to its neighbours.
    """
    whole_turns = bridged(runs(shares >= SPEAKING_SHARE), tuning.LONGEST_BREAK / frame_seconds)
    parts = split_at_minima(whole_turns, shares, round(tuning.LONGEST_POSE / frame_seconds))
    turns = [(start, stop) for start, stop in parts if frame_seconds * solo[start:stop].sum() >= PHRASE]
    cuts = [(earlier[1] + later[0]) / 2 for earlier, later in pairwise(turns)]
    return np.searchsorted(cuts, np.arange(len(shares)), "right") == np.arange(len(cuts) + 1)[:, None]


def _merge_turns(rows: np.ndarray, frames: np.ndarray, cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the turns of each direction into poses, by agglomerative clustering with average linkage.

    With c_ij the squared cosine between the RATFs of the first half of turn i and the second half of turn j, the
    distance is min(c_ii, c_jj) − (c_ij + c_ji) / 2. It is near zero for one pose, however noisy the turns are.

    Args:
        rows: (turns,): each one's direction.
        frames: (turns, frames): its frames.
        cosines: (turns, turns): c.
    """
    distances = np.minimum.outer(cosines.diagonal(), cosines.diagonal()) - (cosines + cosines.T) / 2
    poses = [[turn] for turn in range(len(rows))]
    while linkages := {
        (first, second): distances[np.ix_(poses[first], poses[second])].mean()
        for first, second in combinations(range(len(poses)), 2)
        if rows[poses[first][0]] == rows[poses[second][0]]
    }:
        first, second = min(linkages, key=linkages.__getitem__)
        # The fit's time grows with the square of the columns, so too many are merged whatever their distance.
        if linkages[first, second] > tuning.POSE_DISTANCE and len(poses) <= MOST_DIRECTIONS:
            break
        poses[first] += poses.pop(second)
    return rows[[pose[0] for pose in poses]], np.array([frames[pose].any(0) for pose in poses])
