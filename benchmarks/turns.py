"""Score who is said to speak when."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from scfa.io.rttm import read_rttm

FRAMES = 100  # in a second
COLLAR = 25  # frames on each side of a true turn's start or stop that are not scored, as is usual


def speaking(path: Path, seconds: float) -> np.ndarray:
    """Mark the (speakers, frames) of an RTTM file's turns. The file may be empty."""
    known = read_rttm(path, seconds) if path.stat().st_size else None
    table = np.zeros((len(known.names) if known else 0, round(FRAMES * seconds)))
    for turn in known.turns if known else ():
        table[turn.source, round(FRAMES * turn.start) : round(FRAMES * turn.stop)] = 1
    return table


def diarisation_error(truth: np.ndarray, found: np.ndarray) -> float:
    """Return the missed, false and confused speech in per cent of the true speech. Overlaps count."""
    is_scored = ~ndimage.maximum_filter1d(np.diff(truth, prepend=0).any(0), 2 * COLLAR + 1)
    truth, found = truth[:, is_scored], found[:, is_scored]
    shared = truth @ found.T
    right = shared[linear_sum_assignment(shared, maximize=True)].sum()
    return 100 * (np.maximum(truth.sum(0), found.sum(0)).sum() - right) / truth.sum()


def lost(truth: np.ndarray, found: np.ndarray) -> int:
    """Count the talkers whose turns and those of an output of their own share less than half of their union."""
    shared = truth @ found.T
    overlaps = shared / (truth.sum(1)[:, None] + found.sum(1) - shared)
    return len(truth) - int((overlaps[linear_sum_assignment(overlaps, maximize=True)] >= 0.5).sum())
