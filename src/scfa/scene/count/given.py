"""Make the sources as many as the user gave."""

import numpy as np

from scfa.errors import warn
from scfa.limits import MAX_SOURCES
from scfa.scene import tuning
from scfa.scene.count.candidates import Candidate, place_of
from scfa.scene.directions import delays_apart
from scfa.scene.survey import Survey
from scfa.spectra.smoothing import moving_mean


def with_at_least_talkers(counted: list[Candidate], spares: list[Candidate], talkers: int) -> list[Candidate]:
    """Take the likeliest of the noises and the spare directions for talkers, until there are so many."""
    others = sorted([source for source in counted if not source.is_speech] + spares, key=lambda source: -source.merit)
    for have in range(sum(source.is_speech for source in counted), talkers):
        # A talker who sits beside another has no direction of their own, which is likelier than a certain noise.
        is_likely = others and (not have or others[0].merit > -tuning.CERTAIN_ODDS)
        added = others.pop(0) if is_likely else Candidate()
        added.is_speech = True
        counted = counted if added in counted else [*counted, added]
    return counted


def with_at_most_talkers(found: Survey, counted: list[Candidate], talkers: int) -> list[Candidate]:
    """Keep so many talkers. A further one is one of them who moved if they seldom speak at once, or else noise."""

    def speaks(source: Candidate) -> np.ndarray:
        return found.activity[source.directions].sum(0) > tuning.SPEAKING_SHARE

    def overlap(source: Candidate, other: Candidate) -> float:
        is_near = moving_mean(speaks(other).astype(float), tuning.MOVE_CELLS) > 0
        return (speaks(source) & is_near).sum() / max(speaks(source).sum(), 1)

    people = sorted((source for source in counted if source.is_speech), key=lambda source: -source.merit)
    for source in people[talkers:]:
        apart = [other for other in people[:talkers] if overlap(source, other) < tuning.MOST_MOVED_OVERLAP]
        if apart:
            _nearest(found, apart, source).directions += source.directions
            counted = [other for other in counted if other is not source]
        source.is_speech = False
        if source.odds >= tuning.SURE_ODDS:
            fate = "one of the others, who moved" if apart else "noise"
            mend = "If it is another talker, raise --talkers."
            warn(f"A further voice{place_of(found, source)} is taken for {fate}. {mend}")
    return counted


def at_most(found: Survey, counted: list[Candidate], given: int | None) -> list[Candidate]:
    """Keep the strongest talkers, and then noises. A further talker shares the nearest talker's output."""
    most = given or MAX_SOURCES
    ranked = sorted(counted, key=lambda source: not source.is_speech)
    for source in ranked[most:]:
        if source.is_speech:
            _nearest(found, ranked[:most], source).directions += source.directions
        if source.is_speech and most > 1:
            mend = "Raise --sources, or leave it out." if given else f"There can be no more than {most} outputs."
            warn(f"A further talker{place_of(found, source)} shares the nearest one's output. {mend}")
    return ranked[:most]


def _nearest(found: Survey, others: list[Candidate], source: Candidate) -> Candidate:
    apart = delays_apart(found.fronts.delays, found.fronts.delays[source.directions[0]])
    return min(others, key=lambda other: apart[other.directions].min(initial=np.inf))
