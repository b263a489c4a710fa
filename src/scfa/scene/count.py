"""Decide which of a scene's directions are sources, of what kind and in what order, and say where that is in doubt."""

from dataclasses import dataclass, field

import numpy as np

from scfa.compute.numerics import TINY
from scfa.errors import warn
from scfa.io.rttm import KnownTurns
from scfa.limits import MAX_SOURCES
from scfa.scene import tuning
from scfa.scene.people.known import check_turns_fit, guided_activity, speakers_of, speaking_cells
from scfa.scene.people.moves import likeliest_move
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources
from scfa.scene.survey import Survey
from scfa.scene.wavefronts import Wavefronts
from scfa.spectra.smoothing import moving_mean


@dataclass(eq=False)
class _Source:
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


def count_sources(
    scene: Scene, *, sources: int | None = None, talkers: int | None = None, kinds_matter: bool = True
) -> Sources:
    """Choose the sources that the recording needs, or as many `sources` or `talkers` as the user gave.

    A doubt about a kind is told only if `kinds_matter`, which they do not to a job that treats all sources alike.
    """
    found = scene.directions
    counted, spares = _counted(found)
    others = sum(not source.is_speech for source in counted)
    _join_moved(scene, counted, talkers or (sources or 0) - others, is_told=kinds_matter and not (sources or talkers))
    if sources is None and talkers is None:
        _warn_of_doubt(found, counted, spares, kinds_matter)
    if talkers is not None:
        counted = _with_at_most_talkers(found, _with_at_least_talkers(counted, spares, talkers), talkers)
    chosen = _at_most(found, counted, sources)
    spares = [source for source in spares if source not in counted]
    while len(chosen) < (sources or 0):
        chosen.append(spares.pop(0) if spares else _Source())
        chosen[-1].is_speech &= talkers is None
    return _sources(scene, _in_order(found, chosen))


def named_sources(scene: Scene, known: KnownTurns, rate: int, *, sources: int | None = None) -> Sources:
    """Return a source for each speaker of some turns, and then for whatever else is heard, up to so many `sources`."""
    found = scene.directions
    counted, spares = _counted(found)
    speaks = speaking_cells(known, scene.cell / rate, found.activity.shape[1])
    voices = [row for source in counted if source.is_speech for row in source.directions]
    check_turns_fit(speaks, found.activity[voices])
    likely = [
        source.directions[0] for source in spares if source.is_speech and source.support > tuning.DOUBTFUL_SUPPORT
    ]
    rows = np.array(voices + likely[: max(len(speaks) - len(voices), 0)], int)
    speakers = speakers_of(speaks, _own_activity(scene, rows.tolist())[rows])
    named = [_Source(rows[speakers == speaker].tolist(), is_spare=False) for speaker in range(len(speaks))]
    for source in counted:
        source.directions = [row for row in source.directions if row not in rows[speakers >= 0]]
    rest = _in_order(found, [source for source in counted if source.directions])
    rest = rest[: (sources or MAX_SOURCES) - len(named)]
    for source in rest:
        if source.is_speech:
            warn(f"A talker{_place(found, source)} is in none of the turns, and gets an output without a name.")
    rest += [_Source(is_speech=False) for _ in range((sources or 0) - len(named) - len(rest))]
    result = _sources(scene, named + rest)
    for speaker, own in enumerate(speaks):
        theirs = result.source_of == speaker
        heard = result.activity[theirs] * ~np.isnan(result.fronts.delays[theirs, :1])
        result.activity[theirs] = guided_activity(heard, own, speaks.max(0))
    return result


def _counted(found: Survey) -> tuple[list[_Source], list[_Source]]:
    """Return the sources that the recording needs, from the strongest down, and the rest, from the likeliest down."""
    needed = found.needed
    odds = found.speech.copy()
    odds[np.where(needed, odds, -np.inf).argmax()] += tuning.FIRST_TALKER_ODDS
    walkers = needed & (odds > 0)
    steps = found.walks & np.outer(walkers, walkers) | np.eye(len(odds), dtype=bool)
    first_on_walk = np.linalg.matrix_power(steps, walkers.sum()).argmax(1)

    def source(row: int) -> _Source:
        return _Source([row], odds[row], found.support[row], odds[row] > 0, not needed[row])

    counted: dict[int, _Source] = {}
    for row in np.argsort(-found.strength, kind="stable").tolist():
        if needed[row] and first_on_walk[row] in counted:
            counted[first_on_walk[row]].directions.append(row)
        elif needed[row]:
            counted[first_on_walk[row]] = source(row)
    rest = np.argsort(-found.support, kind="stable").tolist()
    return list(counted.values()), [source(row) for row in rest if not needed[row]]


def _join_moved(scene: Scene, counted: list[_Source], least: int, *, is_told: bool) -> None:
    """Make one source of a talker's seats, as long as the `least` number of talkers is left."""
    talkers = [source for source in counted if source.is_speech]
    activity = _own_activity(scene, [row for source in talkers for row in source.directions])
    moves = []
    while scene.people and len(talkers) > least:
        move = likeliest_move(activity, scene.people, [source.directions for source in talkers])
        if move is None:
            break
        kept, joined = talkers[move[0]], talkers.pop(move[1])
        moves.append([_place(scene.directions, source) for source in (kept, joined)])
        kept.directions += joined.directions
        counted.remove(joined)
    for first, second in moves if is_told else ():
        warn(
            f"A talker{first} and another{second} sound alike, and are taken for one who moved. "
            f"If they are two, give --talkers {len(talkers) + 1}."
        )


def _with_at_least_talkers(counted: list[_Source], spares: list[_Source], talkers: int) -> list[_Source]:
    """Take the likeliest of the noises and the spare directions for talkers, until there are so many."""
    others = sorted([source for source in counted if not source.is_speech] + spares, key=lambda source: -source.merit)
    for have in range(sum(source.is_speech for source in counted), talkers):
        # A talker who sits beside another has no direction of their own, which is likelier than a certain noise.
        is_likely = others and (not have or others[0].merit > -tuning.CERTAIN_ODDS)
        added = others.pop(0) if is_likely else _Source()
        added.is_speech = True
        counted = counted if added in counted else [*counted, added]
    return counted


def _with_at_most_talkers(found: Survey, counted: list[_Source], talkers: int) -> list[_Source]:
    """Keep so many talkers. A further one is one of them who moved if they seldom speak at once, or else noise."""

    def speaks(source: _Source) -> np.ndarray:
        return found.activity[source.directions].sum(0) > tuning.SPEAKING_SHARE

    def overlap(source: _Source, other: _Source) -> float:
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
            warn(
                f"A further voice{_place(found, source)} is taken for {fate}. If it is another talker, raise --talkers."
            )
    return counted


def _at_most(found: Survey, counted: list[_Source], given: int | None) -> list[_Source]:
    """Keep the strongest talkers, and then noises. A further talker shares the nearest talker's output."""
    most = given or MAX_SOURCES
    ranked = sorted(counted, key=lambda source: not source.is_speech)
    for source in ranked[most:]:
        if source.is_speech:
            _nearest(found, ranked[:most], source).directions += source.directions
        if source.is_speech and most > 1:
            mend = "Raise --sources, or leave it out." if given else f"There can be no more than {most} outputs."
            warn(f"A further talker{_place(found, source)} shares the nearest one's output. {mend}")
    return ranked[:most]


def _nearest(found: Survey, others: list[_Source], source: _Source) -> _Source:
    apart = np.var(found.fronts.delays - found.fronts.delays[source.directions[0]], 1)
    return min(others, key=lambda other: apart[other.directions].min(initial=np.inf))


def _warn_of_doubt(found: Survey, counted: list[_Source], spares: list[_Source], kinds_matter: bool) -> None:
    talkers = sum(source.is_speech for source in counted)
    more, fewer = (f"If so, give --talkers {count}." for count in (talkers + 1, talkers - 1))
    if not kinds_matter:
        more = f"If so, give --sources {len(counted) + 1}."
    for source in counted if kinds_matter else ():
        if not source.is_speech and source.support >= 1 and source.odds > -tuning.SURE_ODDS:
            warn(f"A sound{_place(found, source)} is taken for noise, but may be a talker. {more}")
        elif source.is_speech and source.odds < tuning.SURE_ODDS and talkers > 1:
            warn(f"A sound{_place(found, source)} is taken for a talker, but may be noise. {fewer}")
        elif source.is_speech and source.support >= 1 and source.odds < tuning.FIRST_TALKER_ODDS and talkers == 1:
            warn(f"The one talker{_place(found, source)} may be music or noise. If it is a talker, give --talkers 1.")
    for source in spares:
        if source.is_speech and source.support > tuning.DOUBTFUL_SUPPORT:
            warn(f"There may be a further talker{_place(found, source)}, beside the {talkers} counted. {more}")


def _place(found: Survey, source: _Source) -> str:
    azimuth = found.fronts.azimuths[source.directions[0]]
    return "" if np.isnan(azimuth) else f" at {azimuth:.0f}°"


def _in_order(found: Survey, chosen: list[_Source]) -> list[_Source]:
    def azimuth(source: _Source) -> float:
        return np.nan_to_num(found.fronts.azimuths[source.directions[0]], nan=360) if source.directions else 360

    return sorted(chosen, key=lambda source: (not source.is_speech, azimuth(source)))


def _own_activity(scene: Scene, rows: list[int]) -> np.ndarray:
    """Return every direction's activity, without that of those among the `rows` that were parted from it."""
    activity = scene.directions.activity.copy()
    for row in rows:
        if scene.people and (parent := scene.people.parted_from[row]) >= 0:
            activity[parent] = (activity[parent] - activity[row]).clip(0)
    return activity


def _sources(scene: Scene, chosen: list[_Source]) -> Sources:
    found = scene.directions
    activity = _own_activity(scene, [row for source in chosen for row in source.directions])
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
