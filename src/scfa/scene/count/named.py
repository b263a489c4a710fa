"""Make the sources those of the turns that the user gave."""

import numpy as np

from scfa.errors import warn
from scfa.io.rttm import KnownTurns
from scfa.limits import MAX_SOURCES
from scfa.scene import tuning
from scfa.scene.count.candidates import Candidate, as_sources, candidates, in_order, own_activity, place_of
from scfa.scene.count.matching import check_turns_fit, guided_activity, speakers_of, speaking_cells
from scfa.scene.scene import Scene
from scfa.scene.sources import Sources


def named_sources(scene: Scene, known: KnownTurns, rate: int, *, sources: int | None = None) -> Sources:
    """Return a source for each speaker of some turns, and then for whatever else is heard, up to so many `sources`."""
    found = scene.directions
    counted, spares = candidates(found)
    speaks = speaking_cells(known, scene.cell / rate, found.activity.shape[1])
    voices = [row for source in counted if source.is_speech for row in source.directions]
    check_turns_fit(speaks, found.activity[voices])
    # Where there are more speakers than voices, what was taken for noise or for nothing may be one of them.
    doubtful = [
        source
        for source in counted + spares
        if source.directions[0] not in voices
        and source.odds > -tuning.SURE_ODDS
        and source.support > tuning.DOUBTFUL_SUPPORT
    ]
    likely = [source.directions[0] for source in sorted(doubtful, key=lambda source: -source.merit)]
    rows = np.array(voices + likely[: max(len(speaks) - len(voices), 0)], int)
    speakers = speakers_of(speaks, own_activity(scene, rows.tolist())[rows])
    named = [Candidate(rows[speakers == speaker].tolist(), is_spare=False) for speaker in range(len(speaks))]
    for source in counted:
        source.directions = [row for row in source.directions if row not in rows[speakers >= 0]]
    rest = in_order(found, [source for source in counted if source.directions])
    room = (sources or MAX_SOURCES) - len(named)
    for place, source in enumerate(rest):
        if source.is_speech:
            fate = "gets an output without a name" if place < room else "there is no output left for them"
            warn(f"A talker{place_of(found, source)} is in none of the turns, and {fate}.")
    rest = rest[:room]
    rest += [Candidate(is_speech=False) for _ in range((sources or 0) - len(named) - len(rest))]
    result = as_sources(scene, named + rest)
    for speaker, own in enumerate(speaks):
        theirs = result.source_of == speaker
        heard = result.activity[theirs] * ~np.isnan(result.fronts.delays[theirs, :1])
        result.activity[theirs] = guided_activity(heard, own, speaks.max(0))
    return result
