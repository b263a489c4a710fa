import numpy as np
import pytest
from synthetic import MICS, RATE, conversation, scene, si_sdr

import scfa
from scfa.errors import collect_warnings


def separated(array, **options):
    made = scene((40, 150), 10, array=array, t60=0.6)
    return made, scfa.separate(made.audio, RATE, mics=array, sources=2, **options)


def test_thirty_two_microphones_do_as_well_as_eight():
    few, many = (separated(f"circle:{mics}:0.08") for mics in (8, 32))
    assert si_sdr(many[0].targets, many[1]) > si_sdr(few[0].targets, few[1]) - 0.5


@pytest.mark.parametrize("reference", [0, 13])
def test_beams_keep_the_timing_and_the_level_of_the_reference(reference):
    array = "circle:16:0.08"
    made = scene((40,), 5, array=array)
    output = scfa.dereverb(made.audio, RATE, mics=array, reference=reference)
    early = made.images[0, reference]
    assert si_sdr(early, output[None]) > 10
    assert output @ early / (early @ early) == pytest.approx(1, abs=0.15)


def test_the_pieces_of_a_long_recording_do_not_depend_on_the_threads():
    audio = np.tile(conversation().audio, 16)
    with collect_warnings():
        one, three = (scfa.diarize(audio, RATE, mics=MICS, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.audio, three.audio)
    assert one.turns == three.turns


def test_the_papers_online_scheme_runs_on_several_pieces_at_once(monkeypatch):
    monkeypatch.setattr("scfa.recording.tuning.PIECE_NUMBERS", 1)
    monkeypatch.setattr("scfa.recording.tuning.LEAST_PIECE", 2.0)
    options = {"mics": MICS, "sources": 2, "method": "rev1", "online": True}
    with collect_warnings():
        one, two = (scfa.separate(conversation().audio, RATE, threads=threads, **options) for threads in (1, 2))
    np.testing.assert_array_equal(one, two)
