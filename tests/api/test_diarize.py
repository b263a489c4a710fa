import numpy as np
import pytest
from rttm_files import rttm
from synthetic import MICS, RATE, conversation

import scfa

AUDIO = conversation().audio


def test_diarize_gives_the_audio_of_separate_and_who_spoke_when():
    meeting = scfa.diarize(AUDIO, RATE, mics=MICS, talkers=2, wpe=False)
    np.testing.assert_array_equal(meeting.audio, scfa.separate(AUDIO, RATE, mics=MICS, talkers=2, wpe=False))
    assert [(source.kind, source.name) for source in meeting.sources] == [("speech", None)] * 2
    assert [source.azimuth for source in meeting.sources] == pytest.approx([40, 150], abs=5)
    assert [turn.start for turn in meeting.turns] == sorted(turn.start for turn in meeting.turns)
    for index, (source, middle) in enumerate(zip(meeting.sources, (2.9, 1.1), strict=True)):
        own = [turn for turn in meeting.turns if turn.source == index]
        lengths = [turn.stop - turn.start for turn in own]
        assert source.seconds == pytest.approx(sum(lengths))
        assert np.average([(t.start + t.stop) / 2 for t in own], weights=lengths) == pytest.approx(middle, abs=0.5)
        assert [turn.azimuth for turn in own] == pytest.approx([source.azimuth] * len(own), abs=10)
    assert repr(meeting) == f"<Meeting: 2 talker(s), 0 other(s), {len(meeting.turns)} turn(s)>"


def test_known_turns_name_the_sources(tmp_path):
    (path := tmp_path / "known.rttm").write_text(rttm([(0, 2.2, "host"), (1.8, 2.3, "guest")], id="any_name"))
    assert [source.name for source in scfa.diarize(AUDIO, RATE, mics=MICS, turns=str(path), wpe=False).sources] == [
        "guest",
        "host",
    ]
    assert [
        source.name for source in scfa.diarize(AUDIO, RATE, mics=MICS, turns=path, target=150, wpe=False).sources
    ] == ["host"]
    with pytest.raises(scfa.InputError, match="past the end"):
        scfa.diarize(AUDIO[:, : 2 * RATE], RATE, turns=path)
    with pytest.raises(scfa.InputError, match="path of an RTTM file"):
        scfa.diarize(AUDIO, RATE, turns=[(0, 1)])
