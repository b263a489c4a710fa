"""Decide which of a scene's directions are sources, of what kind and in what order, and say where that is in doubt."""

from scfa.errors import warn
from scfa.scene import tuning
from scfa.scene.count.candidates import Candidate, as_sources, candidates, in_order, own_activity, place_of
from scfa.scene.count.given import at_most, with_at_least_talkers, with_at_most_talkers
from scfa.scene.people.moves import likeliest_move
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources
from scfa.scene.survey import Survey


def count_sources(
    scene: Scene, *, sources: int | None = None, talkers: int | None = None, kinds_matter: bool = True
) -> Sources:
    """Choose the sources that the recording needs, or as many `sources` or `talkers` as the user gave.

    A doubt about a kind is told only if `kinds_matter`, which they do not to a job that treats all sources alike.
    """
    found = scene.directions
    counted, spares = candidates(found)
    others = sum(not source.is_speech for source in counted)
    _join_moved(scene, counted, talkers or (sources or 0) - others, is_told=kinds_matter and not (sources or talkers))
    if sources is None and talkers is None:
        _warn_of_doubt(found, counted, spares, kinds_matter)
    if talkers is not None:
        counted = with_at_most_talkers(found, with_at_least_talkers(counted, spares, talkers), talkers)
    chosen = at_most(found, counted, sources)
    spares = [source for source in spares if source not in counted]
    while len(chosen) < (sources or 0):
        chosen.append(spares.pop(0) if spares else Candidate())
        chosen[-1].is_speech &= talkers is None
    return as_sources(scene, in_order(found, chosen))


def _join_moved(scene: Scene, counted: list[Candidate], least: int, *, is_told: bool) -> None:
    """Make one source of a talker's seats, as long as the `least` number of talkers is left."""
    talkers = [source for source in counted if source.is_speech]
    activity = own_activity(scene, [row for source in talkers for row in source.directions])
    moves = []
    while scene.people and len(talkers) > least:
        move = likeliest_move(activity, scene.people, [source.directions for source in talkers])
        if move is None:
            break
        kept, joined = talkers[move[0]], talkers.pop(move[1])
        moves.append([place_of(scene.directions, source) for source in (kept, joined)])
        kept.directions += joined.directions
        counted.remove(joined)
    for first, second in moves if is_told else ():
        warn(
            f"A talker{first} and another{second} sound alike, and are taken for one who moved. "
            f"If they are two, give --talkers {len(talkers) + 1}."
        )


def _warn_of_doubt(found: Survey, counted: list[Candidate], spares: list[Candidate], kinds_matter: bool) -> None:
    talkers = sum(source.is_speech for source in counted)
    more, fewer = (f"If so, give --talkers {count}." for count in (talkers + 1, talkers - 1))
    if not kinds_matter:
        more = f"If so, give --sources {len(counted) + 1}."
    for source in counted if kinds_matter else ():
        if not source.is_speech and source.support >= 1 and source.odds > -tuning.SURE_ODDS:
            warn(f"A sound{place_of(found, source)} is taken for noise, but may be a talker. {more}")
        elif source.is_speech and source.odds < tuning.SURE_ODDS and talkers > 1:
            warn(f"A sound{place_of(found, source)} is taken for a talker, but may be noise. {fewer}")
        elif source.is_speech and source.support >= 1 and source.odds < tuning.FIRST_TALKER_ODDS and talkers == 1:
            warn(f"The one talker{place_of(found, source)} may be music or noise. If it is a talker, give --talkers 1.")
    for source in spares:
        if source.is_speech and source.support > tuning.DOUBTFUL_SUPPORT:
            warn(f"There may be a further talker{place_of(found, source)}, beside the {talkers} counted. {more}")
