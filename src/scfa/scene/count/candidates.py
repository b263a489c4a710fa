"""The sources that a scene's directions could be, and how the chosen ones become `Sources`."""

from dataclasses import dataclass, field

import numpy as np

from scfa.compute.numerics import TINY
from scfa.scene import tuning
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources
from scfa.scene.survey import Survey
from scfa.scene.wavefronts import Wavefronts


@dataclass(eq=False)
class Candidate:
    """Its directions, from the strongest down, are rows of the survey. There are none if its direction is unknown."""

    directions: list[int] = field(default_factory=list)
    odds: float = 0.0
    support: float = 1.0
    is_speech: bool = True
    is_spare: bool = True

    @property
    def merit(self) -> float:
        """The log odds that it is a talker, and a source at all."""
        return min(self.odds, tuning.CERTAIN_ODDS) + tuning.SUPPORT_ODDS * np.log(min(self.support, 1) + TINY)


def candidates(found: Survey) -> tuple[list[Candidate], list[Candidate]]:
    """Return the sources that the recording needs, from the strongest down, and the rest, from the likeliest down."""
    needed = found.needed
    odds = found.speech.copy()
    odds[np.where(needed, odds, -np.inf).argmax()] += tuning.FIRST_TALKER_ODDS
    walkers = needed & (odds > 0)
    steps = found.walks & np.outer(walkers, walkers) | np.eye(len(odds), dtype=bool)
    first_on_walk = np.linalg.matrix_power(steps, walkers.sum()).argmax(1)

    def source(row: int) -> Candidate:
        return Candidate([row], odds[row], found.support[row], odds[row] > 0, not needed[row])

    counted: dict[int, Candidate] = {}
    for row in np.argsort(-found.strength, kind="stable").tolist():
        if needed[row] and first_on_walk[row] in counted:
            counted[first_on_walk[row]].directions.append(row)
        elif needed[row]:
            counted[first_on_walk[row]] = source(row)
    rest = np.argsort(-found.support, kind="stable").tolist()
    return list(counted.values()), [source(row) for row in rest if not needed[row]]


def place_of(found: Survey, source: Candidate) -> str:
    """Say where it is, for a message, or nothing without geometry."""
    azimuth = found.fronts.azimuths[source.directions[0]]
    return "" if np.isnan(azimuth) else f" at {azimuth:.0f}°"


def in_order(found: Survey, chosen: list[Candidate]) -> list[Candidate]:
    """Sort the talkers before the others, and each by azimuth."""

    def azimuth(source: Candidate) -> float:
        return np.nan_to_num(found.fronts.azimuths[source.directions[0]], nan=360) if source.directions else 360

    return sorted(chosen, key=lambda source: (not source.is_speech, azimuth(source)))


def own_activity(scene: Scene, rows: list[int]) -> np.ndarray:
    """Return every direction's activity, without that of those among the `rows` that were parted from it."""
    activity = scene.directions.activity.copy()
    for row in rows:
        if scene.people and (parent := scene.people.parted_from[row]) >= 0:
            activity[parent] = (activity[parent] - activity[row]).clip(0)
    return activity


def as_sources(scene: Scene, chosen: list[Candidate]) -> Sources:
    """Gather the chosen ones' directions, in this order. One without any gets an unknown one, which always sounds."""
    found = scene.directions
    activity = own_activity(scene, [row for source in chosen for row in source.directions])
    unknown = [source for source in chosen if not source.directions]
    for row, source in enumerate(unknown, len(found.fronts)):
        source.directions.append(row)
    fronts = Wavefronts.join([found.fronts, Wavefronts.unknown(len(unknown), found.fronts.delays.shape[1])])
    activity = np.pad(activity, ((0, len(unknown)), (0, 0)), constant_values=1)
    rows = [row for source in chosen for row in source.directions]
    source_of = [index for index, source in enumerate(chosen) for _ in source.directions]
    return Sources(
        is_speech=np.array([source.is_speech for source in chosen]),
        is_spare=np.array([source.is_spare for source in chosen]),
        main=np.array([rows.index(source.directions[0]) for source in chosen]),
        fronts=fronts[rows],
        source_of=np.array(source_of),
        activity=activity[rows],
        cell=scene.cell,
    )
