"""Choose the sources when the user has given the turns. The turns are a constraint on the usual clustering.

A *speaker* is a name in those turns, and a *person* is a cluster of the segments that were found in the recording.
A *cell* is `ACTIVITY_CELL` sub-frames, the time step in which turns and activity are compared.
"""

from dataclasses import replace

import numpy as np

from scfa.errors import warn
from scfa.io.rttm import KnownTurns
from scfa.limits import MAX_PEOPLE
from scfa.scene.count.candidates import as_sources, in_order, noises_of, talkers_of, unplaced, with_least_share
from scfa.scene.count.matching import check_turns_fit, speakers_of, speaking_cells
from scfa.scene.people import tuning
from scfa.scene.people.clustering import accumulate_evidence, agglomerate, all_odds
from scfa.scene.people.counting import count_people, judge_people
from scfa.scene.people.resegmentation import resegment
from scfa.scene.people.segments import Segments
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources
from scfa.scene.tuning import ACTIVITY_CELL
from scfa.spectra.hops import HOP_SECONDS


def named_sources(
    scene: Scene, known: KnownTurns, rate: int, *, sources: int | None = None, limit: int = MAX_PEOPLE
) -> Sources:
    """Return a source for each speaker of some turns, and then for any other sources, up to so many `sources`."""
    speaks = speaking_cells(known, ACTIVITY_CELL * scene.hop / rate, scene.noises.activity.shape[1])
    person_of = _people(scene, speaks)
    voices = talkers_of(resegment(scene, person_of, max(person_of.max(initial=0) + 1, len(speaks))))
    anyone, named = np.asarray(speaks.any(0)), []
    cells = np.arange(scene.subframes) // ACTIVITY_CELL
    for voice, own in zip(voices, speaks, strict=False):
        if not len(voice.steering):
            # No segment was matched to this speaker. Their direction is unknown, and only their turns give activity.
            unknown = unplaced(scene)
            voice = replace(voice, steering=unknown.steering, activity=0 * unknown.activity)
        speech = np.where(anyone[cells], own[cells], voice.speech)
        # Where the turns have nobody, the detected activity is kept, so that a missing turn loses no speech.
        activity = with_least_share(voice.activity * (own | ~anyone), own)
        named.append(replace(voice, activity=activity, speech=speech))
    rest = in_order(voices[len(named) :] + noises_of(scene, voices)[0])
    outputs_left = min(len(rest), limit - len(named)) if sources is None else sources - len(named)
    for rank, source in enumerate(rest):
        if source.is_speech:
            fate = "gets an output without a name" if rank < outputs_left else "there is no output left for them"
            warn(f"A talker{source.place} is in none of the turns, and {fate}.")
    return as_sources(scene, named + (rest + [unplaced(scene)] * outputs_left)[:outputs_left])


def _people(scene: Scene, speaks: np.ndarray) -> np.ndarray:
    """Return each segment's speaker, a later number for a person who is in none of the turns, or −1 for nobody."""
    segments, evidence_builder = scene.segments, scene.evidence_builder
    if segments is None or evidence_builder is None or scene.evidence is None:
        return np.zeros(0, int)
    # The turns are checked against the people who are found without them.
    clusters, labels = scene.evidence
    check_turns_fit(speaks, _cells_of(count_people(clusters).people[:, labels], segments, speaks.shape[1]))

    # The segments are then clustered again, with the turns as further evidence. Groups of mere noise are dropped.
    clusters, labels = accumulate_evidence(segments, evidence_builder, _speaker_likelihoods(segments, speaks))
    groups, _ = agglomerate(clusters)
    merged = clusters.merged(groups)
    is_person, is_speech = judge_people(merged, all_odds(merged)).T > 0
    groups, is_person = groups[is_speech | is_person][:, labels], is_person[is_speech | is_person]
    people = speakers_of(speaks, _cells_of(groups, segments, speaks.shape[1]))
    unnamed = np.flatnonzero(is_person & (people < 0))[: MAX_PEOPLE - len(speaks)]
    people[unnamed] = len(speaks) + np.arange(len(unnamed))
    return (people + 1) @ groups - 1


def _speaker_likelihoods(segments: Segments, speaks: np.ndarray) -> np.ndarray:
    """Return the (segments, speakers + 1) log-likelihoods of each speaker, and of someone who is in none of the turns.

    A speaker loses `OUTSIDE_TURNS` for each second of the segment in which only other speakers have a turn. Time in
    which nobody has one costs nothing, since a turn may be missing.
    """
    anyone = speaks.any(0)
    # Someone without a name may well speak while a speaker does, so that time costs them half as much.
    against = np.vstack([anyone & ~speaks, anyone / 2]).repeat(ACTIVITY_CELL, 1)
    totals = np.pad(against.cumsum(1), ((0, 0), (1, 0)))
    return -tuning.OUTSIDE_TURNS * HOP_SECONDS * (totals[:, segments.spans[:, 1]] - totals[:, segments.spans[:, 0]]).T


def _cells_of(groups: np.ndarray, segments: Segments, cells: int) -> np.ndarray:
    """Return the (groups, cells) share of the time that the segments of a (groups, segments) mask cover."""
    covered = np.zeros((len(groups), cells * ACTIVITY_CELL), bool)
    for group, segment in np.argwhere(groups):
        covered[group, slice(*segments.spans[segment])] = True
    return covered.reshape(len(groups), cells, ACTIVITY_CELL).mean(2)
