"""Match the speakers of the turns that a user gave to the directions that were found."""

import numpy as np

from scfa.compute.numerics import TINY
from scfa.errors import InputError
from scfa.io.rttm import KnownTurns
from scfa.scene.people import tuning


def speaking_cells(known: KnownTurns, cell: float, cells: int) -> np.ndarray:
    """Mark the (speakers, cells) that each one's turns touch, given the seconds in a cell."""
    speaks = np.zeros((len(known.names), cells), bool)
    for turn in known.turns:
        speaks[turn.source, int(turn.start / cell) : int(turn.stop / cell) + 1] = True
    return speaks


def check_turns_fit(speaks: np.ndarray, activity: np.ndarray) -> None:
    """Refuse turns that match the (directions, cells) activity of the talkers hardly better than at other times."""

    def agreement(shift: int) -> np.ndarray:
        """How far each direction has one speaker, and each speaker one direction. Movers spoil only the second."""
        shared = activity @ np.roll(speaks, shift, 1).T
        return np.array([shared.max(1).sum() / (activity.sum() + TINY), shared.max(0).sum() / (shared.sum() + TINY)])

    changes = np.count_nonzero(np.diff(speaks, axis=1))
    if len(activity) < 2 or len(speaks) < 2 or changes < tuning.LEAST_CHECKED_CHANGES:
        return
    shifts = np.linspace(0, speaks.shape[1], tuning.CHANCE_SHIFTS + 2)[1:-1].astype(int)
    chance = np.median([agreement(shift) for shift in shifts], 0)
    if (chance < tuning.MOST_CHANCE).all() and (agreement(0) - chance < tuning.LEAST_AGREEMENT * (1 - chance)).all():
        raise InputError(
            "The turns do not fit the recording: their speakers change at other times than the talkers who are heard. "
            "They may be for another recording, or for another cut of this one. Give the right file, or leave it out."
        )


def speakers_of(speaks: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """Return the speaker of each of the (directions, cells), or −1 for one that is mostly heard outside their turns."""
    from scipy.optimize import linear_sum_assignment

    covered = activity @ speaks.T > tuning.LEAST_COVERED * activity.sum(1, keepdims=True)
    # A cell tells the more of a direction's speaker, the fewer speak in it.
    evidence = activity @ (speaks / np.maximum(speaks.sum(0), 1)).T
    evidence /= np.sqrt(np.outer(activity.sum(1), speaks.sum(1)) + TINY)
    speakers = np.where(covered.any(1), (evidence * covered).argmax(1), -1)
    # Where all speak at once, every direction fits every speaker, and each should still have one.
    rows, columns = linear_sum_assignment(evidence * covered, maximize=True)
    speakers[rows] = np.where(covered[rows, columns], columns, speakers[rows])
    return speakers
