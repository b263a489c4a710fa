from functools import cache

import numpy as np
import pytest
from synthetic import MICS, RATE, meeting

import scfa
from scfa.errors import collect_warnings
from scfa.io.rttm import KnownTurns, Turn
from scfa.methods.settings import Settings
from scfa.recording.recording import ArraySource, Recording
from scfa.scene.count import count_sources
from scfa.scene.count.named import named_sources
from scfa.scene.scene import find_scene


def in_order(*speakers, seconds=4):
    """Turns of equal length, one after the other, for (person, azimuth) or (person, azimuth, seat)."""
    return tuple((who, at, seconds * k, seconds * (k + 1), *seat) for k, (who, at, *seat) in enumerate(speakers))


@cache
def scene_of(turns):
    audio = meeting(*turns).audio
    return find_scene(Recording(ArraySource(audio, RATE), Settings(mics=MICS).select(len(audio))))


def speakers(found, turns):
    """The source that is most active in each turn, numbered in order of first appearance."""
    activity = [found.activity_at(np.arange(turn[2] * RATE, turn[3] * RATE, 1000)).sum(1) for turn in turns]
    sources = [np.bincount(found.source_of, own).argmax() for own in activity]
    return [list(dict.fromkeys(sources)).index(source) for source in sources]


IN_LINE = in_order(*[("low", 60, 0), ("high", 60, 1), ("middle", 200)] * 2, ("low", 60, 0))
MOVING = in_order(*[("low", 60), ("high", 200)] * 2, *[("low", 300), ("high", 200)] * 2)


def test_two_people_in_one_direction_are_told_apart_by_seat_and_voice():
    found = count_sources(scene_of(IN_LINE))
    assert speakers(found, IN_LINE) == [0, 1, 2, 0, 1, 2, 0]
    assert found.azimuths == pytest.approx([60, 60, 200], abs=5)
    assert found.most_at_once == 2


def test_one_voice_from_two_seats_in_one_direction_is_one_person():
    turns = in_order(*[("low", 60, 0), ("low", 60, 1), ("middle", 200)] * 2, ("low", 60, 0))
    # The seats colour the voice, so there may be a doubt.
    with collect_warnings():
        assert speakers(count_sources(scene_of(turns)), turns) == [0, 0, 1, 0, 0, 1, 0]


def test_someone_who_changes_seats_stays_one_source_and_gets_a_warning():
    with pytest.warns(scfa.InputWarning, match="2 counted, but there may be 3.*--talkers 3"):
        assert speakers(count_sources(scene_of(MOVING)), MOVING) == [0, 1] * 4


def test_the_number_of_talkers_settles_a_move_either_way():
    assert speakers(count_sources(scene_of(MOVING), talkers=2), MOVING) == [0, 1] * 4
    assert speakers(count_sources(scene_of(MOVING), talkers=3), MOVING) == [0, 1, 0, 1, 2, 1, 2, 1]


def test_someone_who_joins_after_another_has_left_is_a_further_person():
    turns = in_order(*[("low", 60), ("high", 200)] * 2, *[("middle", 300), ("high", 200)] * 2)
    assert speakers(count_sources(scene_of(turns)), turns) == [0, 1, 0, 1, 2, 1, 2, 1]


def test_two_who_swap_seats_put_the_count_in_doubt():
    turns = in_order(*[("low", 60), ("high", 200)] * 2, *[("low", 200), ("high", 60)] * 2, seconds=6)
    with pytest.warns(scfa.InputWarning, match="in doubt: 2 counted, but there may be 3"):
        count_sources(scene_of(turns))


def known(turns, names, shift=0):
    spans = sorted(((turn[2] + shift) % turns[-1][3], turn[3] - turn[2], turn[0]) for turn in turns if turn[0] in names)
    return KnownTurns(names, tuple(Turn(names.index(who), start, start + length) for start, length, who in spans))


def test_known_turns_order_the_sources_and_join_a_speakers_seats():
    found = named_sources(scene_of(MOVING), known(MOVING, ("high", "low")), RATE)
    seats = [sorted(found.steering.azimuths[found.source_of == source]) for source in range(len(found))]
    assert seats == [pytest.approx([200], abs=5), pytest.approx([60, 300], abs=5)]


def test_a_talker_who_is_in_none_of_the_known_turns_is_kept_and_told():
    with pytest.warns(scfa.InputWarning, match="talker at 200° is in none of the turns"):
        found = named_sources(scene_of(IN_LINE), known(IN_LINE, ("high", "low")), RATE)
    assert found.is_speech.tolist() == [True] * 3
    assert speakers(found, IN_LINE) == [0, 1, 2, 0, 1, 2, 0]


def test_turns_of_another_cut_are_refused_and_slightly_late_ones_are_not():
    people = [("low", 60), ("high", 200), ("middle", 300)]
    turns = in_order(*(people[k] for k in (0, 1, 2, 1, 0, 2, 0, 1, 0, 2, 1, 2, 0, 2)), seconds=2)
    names = ("high", "low", "middle")
    assert named_sources(scene_of(turns), known(turns, names, 0.3), RATE).azimuths == pytest.approx(
        [200, 60, 300], abs=5
    )
    with pytest.raises(scfa.InputError, match="do not fit the recording"):
        named_sources(scene_of(turns), known(turns, names, 11), RATE)
