from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rttm_files import rttm
from synthetic import MICS, RATE, decibels, meeting, si_sdr

import scfa
from scfa.fitting.presence import stretches, within

# The first talker's head has moved by the second turn, and the last turn lies wholly within another.
TURNS = ("low", 40, 0.5, 3.5, 0), ("high", 150, 3, 6.5), ("low", 40, 6, 11, 1), ("high", 150, 8, 9.5)
MEETING = meeting(*TURNS)


@cache
def diarized(**options):
    return scfa.diarize(MEETING.audio, RATE, mics=MICS, **options)


def wrong_seconds(found):
    """The time in which a talker is missed or wrongly said to speak, but for a quarter second around each change."""
    times = np.arange(0, 11.5, 0.01)
    scored = ~within(np.array([(edge, edge) for turn in TURNS for edge in turn[2:4]]), times, 0.25)
    wrong = 0
    for source, person in enumerate(("low", "high")):
        true = np.array([turn[2:4] for turn in TURNS if turn[0] == person])
        claimed = np.array([(turn.start, turn.stop) for turn in found.turns if turn.source == source])
        wrong += 0.01 * (scored & (within(true, times) != within(claimed, times))).sum()
    return wrong


def test_the_turns_are_found_with_their_overlaps_and_directions():
    found = diarized()
    assert wrong_seconds(found) < 0.5
    assert [turn.azimuth for turn in found.turns] == pytest.approx([(40, 150)[t.source] for t in found.turns], abs=5)


def test_the_papers_method_gives_turns_too():
    assert wrong_seconds(diarized(method="rev2", talkers=2, sources=2)) < 2.5


def test_a_silent_talker_has_no_power_and_one_who_speaks_is_whole():
    audio = diarized().audio
    assert not audio[1, : round(2.2 * RATE)].any()
    assert not audio[0, round(4.6 * RATE) : round(5.2 * RATE)].any()
    for target, output in zip(MEETING.targets, audio, strict=True):
        assert decibels(output, target) == pytest.approx(0, abs=1)


def test_a_head_that_moves_between_turns_gets_a_ratf_for_each(monkeypatch):
    followed = si_sdr(MEETING.targets, diarized().audio)
    monkeypatch.setattr("scfa.methods.tuning.POSE_DISTANCE", 2)
    assert followed > max(si_sdr(MEETING.targets, scfa.separate(MEETING.audio, RATE, mics=MICS)) + 1, 12)


def test_turns_that_are_a_little_off_do_no_harm_and_are_given_back(tmp_path):
    off = [(1.0, 2.0, "a"), (2.6, 3.5, "b"), (6.4, 4.2, "a"), (8.3, 1.6, "b")]
    (path := tmp_path / "off.rttm").write_text(rttm(off))
    found = diarized(turns=path)
    assert si_sdr(MEETING.targets, found.audio) > si_sdr(MEETING.targets, diarized().audio) - 0.5
    assert np.array([(t.start, t.stop - t.start) for t in found.turns]) == pytest.approx(np.array([t[:2] for t in off]))
    for options, message in ({"talkers": 3}, "2 speaker.*--talkers is 3"), ({"online": True}, "cannot name them"):
        with pytest.raises(scfa.InputError, match=message):
            diarized(turns=path, **options)


def test_more_people_than_microphones_need_no_warning_if_few_speak_at_once():
    made = meeting(("low", 30, 0, 3), ("high", 90, 3, 6), ("middle", 150, 6, 9), array="line:2:0.1")
    found = scfa.diarize(made.audio, RATE, mics="line:2:0.1")
    assert [turn.source for turn in found.turns] == sorted(turn.source for turn in found.turns)
    assert si_sdr(made.targets, found.audio) > 12


def test_nobody_changes_output_from_piece_to_piece_or_across_digital_silence(monkeypatch):
    monkeypatch.setattr("scfa.recording.tuning.PIECE_NUMBERS", 1)
    monkeypatch.setattr("scfa.recording.tuning.LEAST_PIECE", 6.0)
    audio, targets = (
        np.insert(signals, [RATE * 7] * 3 * RATE, 0, axis=1) for signals in (MEETING.audio, MEETING.targets)
    )
    found = scfa.diarize(audio, RATE, mics=MICS)
    assert min(map(si_sdr, targets, found.audio)) > 9
    assert not [turn for turn in found.turns if turn.start < 9.7 and turn.stop > 7.3]


def test_a_false_turn_takes_no_speech_outside_itself(tmp_path):
    true = [(start, stop - start, person) for person, _, start, stop, *_ in TURNS]
    (path := tmp_path / "false.rttm").write_text(rttm([*true, (1.5, 0.2, "nobody")]))
    assert not diarized(turns=path).audio[2, round(2.8 * RATE) :].any()


def test_a_stretch_ends_where_the_logarithm_crosses_the_threshold():
    values = np.array([1e-3, 0.1, 1e-3, 1e-3, 0.02, 1e-3])
    assert stretches(values, np.arange(6.0), 0.01, 0.05, 1) == pytest.approx(np.array([[0.5, 1.5]]))
    assert stretches(values, np.arange(6.0), 0.01, 0.05, 3)[0, 1] == pytest.approx(4 + np.log(2) / np.log(20))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.floats(0, 4))
def test_stretches_hold_every_sure_frame_and_lie_a_pause_apart(values, pause):
    values, times = np.array(values), np.arange(len(values), dtype=float)
    spans = stretches(values, times, 0.2, 0.6, pause)
    assert within(spans, times)[values > 0.6].all()
    assert all(values[within(span[None], times)].max() > 0.6 for span in spans)
    assert (spans[1:, 0] - spans[:-1, 1] >= pause).all()
    assert ((spans >= 0) & (spans <= times[-1])).all()
