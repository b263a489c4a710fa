"""Find the people whom directions alone miss: two in one direction, or one whom the survey took for diffuse sound."""

from dataclasses import dataclass, replace

import numpy as np

from scfa.scene.people import tuning
from scfa.scene.people.excerpts import Excerpts
from scfa.scene.people.seats import find_seats, part_successors
from scfa.scene.people.voices import Voices
from scfa.scene.survey import Survey
from scfa.scene.tuning import ACTIVITY_CELL, CERTAIN_ODDS, LEAST_SCORE, LEAST_SCORE_SHARE
from scfa.scene.wavefronts import Wavefronts


@dataclass(frozen=True)
class People:
    """Whose voice is heard from each direction of a survey.

    Attributes:
        voices: Those of the excerpts.
        direction: (excerpts,): the direction that each belongs to, or −1.
        parted_from: (directions,): the direction whose activity holds this one's too, or −1.
    """

    voices: Voices
    direction: np.ndarray
    parted_from: np.ndarray

    def distance(self, first: list[int], second: list[int]) -> float:
        """Return `Voices.distance` between what is heard from two sets of directions."""
        return self.voices.distance(np.isin(self.direction, first), np.isin(self.direction, second))


def find_people(found: Survey, excerpts: Excerpts) -> tuple[Survey, People | None]:
    """Add a direction for each seat that has a voice of its own, with as much support as that is sure."""
    is_talker = np.r_[found.needed & (found.speech > 0), False]
    is_noise = np.r_[found.needed & (found.speech <= 0), False]
    excerpts = excerpts[~is_noise[excerpts.direction]]
    if not is_talker[excerpts.direction].any():
        return found, None
    seats = find_seats(excerpts)
    voices = Voices(excerpts.voices, excerpts.size, excerpts.spans[:, 0], seats)
    seats = part_successors(seats, voices)

    known = np.where(is_talker[excerpts.direction], excerpts.direction, -1)
    usual = excerpts[known >= 0]
    direction = np.full(len(excerpts), -1)
    parents = [-1] * len(found.fronts)
    supports = []
    for seat in np.argsort(-np.bincount(seats, excerpts.size), kind="stable")[: len(np.unique(seats))]:
        own = seats == seat
        votes = np.bincount(known[own] + 1, excerpts.size[own], minlength=2)
        home = int(votes[1:].argmax()) if votes[1:].max() > tuning.LEAST_HOME_SHARE * votes.sum() else -1
        # A seat is compared with the others of its direction, and one that has none with all.
        others = [row for row in np.unique(direction[direction >= 0]) if home in (-1, row, parents[row])]
        distances = np.nan_to_num([voices.distance(own, direction == row) for row in others])
        support = min(distances.min(), _support(excerpts[own], usual)) if others else 0
        if support > tuning.LEAST_SEAT_SUPPORT:
            direction[own] = len(parents)
            parents.append(home)
            supports.append(support)
        elif home >= 0:
            # A seat may span several directions, as on a walk.
            nearest = others[distances.argmin()] if distances.any() else home
            direction[own] = np.where(known[own] >= 0, known[own], home) if nearest == home else nearest
    people = People(voices, direction, np.array(parents))
    return _extended(found, excerpts, people, np.array(supports)), people


def _support(own: Excerpts, usual: Excerpts) -> float:
    """Say by what factor some excerpts pass for a talker, given the `usual` ones: enough direct sound of a voice."""
    score, usual_score = (np.average(some.scores, weights=some.size) for some in (own, usual))
    return min(
        own.size.sum() / tuning.LEAST_SEAT_SUBFRAMES,
        score / max(LEAST_SCORE, LEAST_SCORE_SHARE * usual_score),
        np.average(own.gliding, weights=own.size) / tuning.LEAST_GLIDING,
    )


def _extended(found: Survey, excerpts: Excerpts, people: People, supports: np.ndarray) -> Survey:
    """Add the new directions, and let every direction be heard during its excerpts."""
    rows = np.arange(len(found.fronts), len(people.parted_from))
    activity = np.pad(found.activity, ((0, len(rows)), (0, 0)))
    cells = excerpts.spans // ACTIVITY_CELL
    for row in rows[people.parted_from[rows] >= 0]:
        # Between excerpts, a direction's speech goes with the nearest.
        parent = people.parted_from[row]
        family = np.flatnonzero(np.isin(people.direction, [parent, *np.flatnonzero(people.parted_from == parent)]))
        middles = np.sort(cells[family].mean(1))
        nearest = family[np.searchsorted((middles[1:] + middles[:-1]) / 2, np.arange(activity.shape[1]))]
        activity[row] = activity[parent] * (people.direction[nearest] == row)
    for row, (first, last) in zip(people.direction, cells, strict=True):
        if row >= 0:
            activity[row, first : last + 1] = activity[row, first : last + 1].clip(tuning.EXCERPT_SHARE)
    merit = excerpts.scores * excerpts.size
    fronts = excerpts.fronts[[int(np.where(people.direction == row, merit, -np.inf).argmax()) for row in rows]]
    return replace(
        found,
        fronts=Wavefronts.join([found.fronts, fronts]),
        measured=Wavefronts.join([found.measured, replace(fronts, azimuths=fronts.azimuths * np.nan)]),
        strength=np.r_[found.strength, [merit[people.direction == row].sum() for row in rows]],
        speech=np.r_[found.speech, np.full(len(rows), CERTAIN_ODDS)],
        support=np.r_[found.support, supports],
        activity=activity,
        walks=np.pad(found.walks, (0, len(rows))),
    )
