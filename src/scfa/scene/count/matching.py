"""Match the speakers in the turns that a user gave to the people who were found in the recording.

Both are compared on a grid of cells, which are time steps of about a quarter of a second.
"""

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
    """Refuse turns that match the people's (people, cells) activity hardly better than chance.

    Chance is the median agreement over all circular shifts of the (speakers, cells) turns.
    """
    changes = np.count_nonzero(np.diff(speaks, axis=1))
    if len(activity) < 2 or len(speaks) < 2 or changes < tuning.LEAST_CHECKED_CHANGES:
        return
    # The (people, speakers, shifts) time that they share is a circular cross-correlation.
    shared = np.fft.irfft(np.fft.rfft(activity)[:, None] * np.fft.rfft(speaks).conj(), speaks.shape[1]).clip(0)
    # How far each person maps to one speaker, and each speaker to one person. A speaker who moves may be found as two
    # people, which lowers only the second.
    agreement = np.array(
        [shared.max(1).sum(0) / (activity.sum() + TINY), shared.max(0).sum(0) / (shared.sum((0, 1)) + TINY)]
    )
    chance = np.median(agreement, 1)
    if (chance < tuning.MOST_CHANCE).all() and (agreement[:, 0] - chance < tuning.LEAST_AGREEMENT * (1 - chance)).all():
        raise InputError(
            "The turns do not fit the recording: their speakers change at other times than the talkers in it. "
            "They may be for another recording, or for another cut of this one. Give the right file, or leave it out."
        )


def speakers_of(speaks: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """Return the speaker of each row of a (people, cells) activity, or −1 if it lies mostly outside their turns."""
    from scipy.optimize import linear_sum_assignment

    covered = activity @ speaks.T > activity @ ~speaks.T
    # A cell's weight is divided among all who speak in it. The result is normalised like a cosine.
    evidence = activity @ (speaks / np.maximum(speaks.sum(0), 1)).T
    evidence /= np.sqrt(np.outer(activity.sum(1), speaks.sum(1)) + TINY)
    speakers = np.where(covered.any(1), (evidence * covered).argmax(1), -1)
    # Where all speak at once, every person fits every speaker. An assignment still gives each speaker one.
    rows, columns = linear_sum_assignment(evidence * covered, maximize=True)
    speakers[rows] = np.where(covered[rows, columns], columns, speakers[rows])
    return speakers
