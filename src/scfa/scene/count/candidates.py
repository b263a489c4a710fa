"""The sources that a scene could have, and how the chosen ones become `Sources`.

A *spare* source was not detected. It is added only because the user asked for more sources than were found.
"""

from dataclasses import dataclass

import numpy as np

from scfa.limits import MAX_SOURCES
from scfa.scene import tuning
from scfa.scene.people.evidence import share_place
from scfa.scene.people.resegmentation import Speech
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources, over_a_phrase
from scfa.scene.spatial.steering import Steering


@dataclass(frozen=True, eq=False)
class Candidate:
    """One source.

    Attributes:
        steering: Its directions, from the strongest down.
        activity: (directions, cells), as `Sources` has it.
        speech: (sub-frames,), as `Sources` has it.
        is_speech: Whether it is a talker.
        is_spare: Whether it is there only because the user asked for so many.
        embedding: The sum of its segments' `embeddings`, or None if it has none.
        patterns: Its directions' whitened covariances from `EvidenceBuilder.patterns`, or None if it has no segments.
    """

    steering: Steering
    activity: np.ndarray
    speech: np.ndarray
    is_speech: bool = False
    is_spare: bool = False
    embedding: np.ndarray | None = None
    patterns: np.ndarray | None = None

    @property
    def place(self) -> str:
        """Where it is, for a message, or nothing without geometry."""
        return place_at(self.steering.azimuths[0])


def place_at(azimuth: float) -> str:
    """Say where an azimuth is, for a message, or nothing if it is NaN."""
    return "" if np.isnan(azimuth) else f" at {azimuth:.0f}°"


def _never_judged(scene: Scene) -> np.ndarray:
    """Return the speech probabilities of a source that the detector did not run on."""
    return np.full(scene.subframes, np.nan, np.float16)


def unplaced(scene: Scene) -> Candidate:
    """Return a spare source whose direction is unknown, and which may sound at any time."""
    steering = Steering.unknown(1, len(scene.recording.channels))
    return Candidate(steering, np.ones((1, scene.noises.activity.shape[1])), _never_judged(scene), is_spare=True)


def talkers_of(speech: Speech) -> list[Candidate]:
    """Return each person of the second pass. One who had no segments has no direction."""
    talkers = []
    for person, probabilities in enumerate(speech.probabilities):
        own, speaks = speech.person == person, probabilities[:: tuning.ACTIVITY_CELL] > 0.5
        activity = with_least_share(speech.activity[own], speaks) if own.any() else speech.activity[own]
        patterns = speech.patterns[own] if own.any() else None
        talkers.append(Candidate(speech.steering[own], activity, probabilities, is_speech=True, patterns=patterns))
    return talkers


def with_least_share(activity: np.ndarray, speaks: np.ndarray) -> np.ndarray:
    """Fill the gaps between syllables in one talker's (directions, cells) activity.

    In the (cells,) in which the talker `speaks`, their locally most active direction gets at least `SPEAKING_SHARE`.
    """
    is_here = over_a_phrase(activity).argmax(0) == np.arange(len(activity))[:, None]
    return np.maximum(activity, np.float32(tuning.SPEAKING_SHARE) * (is_here & speaks))


def noises_of(scene: Scene, talkers: list[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
    """Return the noises from the strongest down, and the candidates for spare sources.

    Those are the directions that failed the tests for a source, and that the array resolves from every noise and
    talker.
    """
    noises = scene.noises
    is_source = noises.margin >= 1
    is_new = ~is_source
    if scene.evidence_builder:
        steering = Steering.join([noises.steering, *(talker.steering for talker in talkers)])
        is_taken = np.r_[is_source, np.ones(len(steering) - len(noises), bool)]
        is_new &= ~scene.evidence_builder.are_same(steering)[: len(noises), is_taken].any(1)

    def candidate(row: int) -> Candidate:
        return Candidate(
            noises.steering[[row]], noises.activity[[row]], _never_judged(scene), False, not is_source[row]
        )

    sure, spare = (list(map(candidate, np.flatnonzero(some)[:MAX_SOURCES])) for some in (is_source, is_new))
    return sure, spare


def in_order(chosen: list[Candidate]) -> list[Candidate]:
    """Sort the talkers before the others, and each by azimuth."""
    return sorted(
        chosen, key=lambda source: (not source.is_speech, np.nan_to_num(source.steering.azimuths[0], nan=360))
    )


def as_sources(scene: Scene, chosen: list[Candidate]) -> Sources:
    """Collect the chosen candidates, in this order."""
    directions = [len(source.steering) for source in chosen]
    same_place = np.zeros((sum(directions), sum(directions)), bool)
    if patterns := [source.patterns for source in chosen if source.patterns is not None]:
        is_known = np.repeat([source.patterns is not None for source in chosen], directions)
        same_place[np.ix_(is_known, is_known)] = share_place(np.vstack(patterns))
    return Sources(
        is_speech=np.array([source.is_speech for source in chosen]),
        is_spare=np.array([source.is_spare for source in chosen]),
        main=np.cumsum([0, *directions[:-1]]),
        steering=Steering.join([source.steering for source in chosen]),
        source_of=np.repeat(np.arange(len(chosen)), directions),
        activity=np.vstack([source.activity for source in chosen]),
        cell=tuning.ACTIVITY_CELL * scene.hop,
        speech=np.array([source.speech for source in chosen]),
        embeddings=[source.embedding for source in chosen],
        same_place=same_place,
    )
