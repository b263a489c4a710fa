"""Find the people whom directions alone miss: two in one direction, or one whom the survey took for diffuse sound."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from scfa.scene.directions import delays_apart
from scfa.scene.people import tuning
from scfa.scene.people.excerpts import Excerpts
from scfa.scene.people.seats import find_seats, part_successors
from scfa.scene.people.voices import Voices
from scfa.scene.survey import Survey
from scfa.scene.tuning import ACTIVITY_CELL, CERTAIN_ODDS, LEAST_SCORE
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
    spots = find_seats(excerpts)
    seats = part_successors(spots, excerpts)
    voices = Voices(excerpts.voices, excerpts.size, excerpts.spans[:, 0], seats)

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
        same_spot = spots == spots[own][0]
        is_successor = (direction[same_spot] >= 0).any() and not _is_heard_elsewhere(voices, seats, same_spot)
        # The odds of another voice rise fast with the distance, and so does the support.
        by_voice = (distances / (tuning.NEW_VOICE_IN_SEAT if is_successor else tuning.OTHER_VOICE)) ** 2
        if home < 0:
            by_voice = by_voice.clip(tuning.UNPLACED_SUPPORT)
        as_speech = _support_as_speech(excerpts[own], usual, is_by_a_talker=home >= 0)
        # The more speech there is, the larger the sets of odd excerpts that chance makes, as where two voices mix.
        chance = (
            tuning.ODD_SHARE * excerpts.size[known == home].sum()
            if home >= 0
            else tuning.STRAY_SHARE * usual.size.sum()
        )
        by_amount = np.sqrt(excerpts.size[own].sum() / max(tuning.LEAST_SEAT_SUBFRAMES, chance))
        support = min(by_voice.min(), by_amount, as_speech) if others else 0
        # Speech that is not surely a further talker's goes with the nearest, and not into silence.
        if home < 0 and support < 1 <= as_speech:
            apart = delays_apart(found.fronts.delays, np.median(excerpts.fronts.delays[own], 0))
            home, distances = int(np.where(is_talker[:-1], apart, np.inf).argmin()), np.zeros(0)
        if support > tuning.LEAST_SEAT_SUPPORT:
            direction[own] = len(parents)
            parents.append(home)
            supports.append(support)
        elif home >= 0:
            direction[own] = others[distances.argmin()] if distances.any() else home
    people = People(voices, direction, np.array(parents))
    return _extended(found, excerpts, people, np.array(supports)), people


def _is_heard_elsewhere(voices: Voices, seats: np.ndarray, spot: np.ndarray) -> bool:
    """Whether someone who sat in the spot that a mask marks also spoke from another, as when people swap seats."""
    pairs = product(np.unique(seats[spot]), np.unique(seats[~spot]))
    return any(voices.distance(seats == here, seats == there) < 1 for here, there in pairs)


def _support_as_speech(own: Excerpts, usual: Excerpts, *, is_by_a_talker: bool) -> float:
    """Say by what factor some excerpts pass for the direct sound of a voice, given the `usual` ones."""
    score, usual_score = (np.average(some.scores, weights=some.size) for some in (own, usual))
    return min(
        score / max(LEAST_SCORE, tuning.LEAST_SEAT_SCORE * usual_score),
        np.average(own.gliding, weights=own.size) / (tuning.LEAST_GLIDING if is_by_a_talker else tuning.USUAL_GLIDING),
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
    for row, surveyed, (first, last) in zip(people.direction, excerpts.direction, cells, strict=True):
        # A piece that has no class for a talker gives their speech to a neighbour's.
        is_taken = 0 <= row < len(found.fronts) and surveyed not in (-1, row) and not found.walks[row, surveyed]
        if is_taken:
            activity[surveyed, first : last + 1] = 0
        for heard in {row, people.parted_from[row]} - {-1} if row >= 0 else ():
            activity[heard, first : last + 1] = activity[heard, first : last + 1].clip(tuning.EXCERPT_SHARE)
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
