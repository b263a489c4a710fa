import io
from itertools import chain, pairwise

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from scfa.io.rttm import Turn
from scfa.report import timeline, tracks


@settings(max_examples=15)
@given(st.sampled_from([60, 600, 3600, 36000]), st.integers(1, 8), st.sampled_from([0, 3, 100, 600]), st.integers(0, 9))
def test_every_turn_can_be_played_within_the_budget(seconds, outputs, count, seed):
    random = np.random.default_rng(seed)
    edges = [np.sort(random.uniform(0, seconds, 2 * count)).reshape(-1, 2).tolist() for _ in range(outputs)]
    turns = [Turn(output, *span) for output, own in enumerate(edges) for span in own]
    drawn = timeline.Timeline(turns, np.ones((outputs, 1)), seconds).drawn_turns()
    assert sum(map(len, drawn)) == min(len(turns), timeline.MOST_TURNS)
    assert all(a.stop <= b.start for own in drawn for a, b in pairwise(own))

    selection = tracks.select_spans([[(turn.start, turn.stop) for turn in own] for own in drawn], seconds)
    assert selection.seconds * selection.bit_rate / 8 <= 12e6
    assert selection.longest >= 1
    microphone, *others = map(np.array, selection.tracks)
    for turn in list(chain(*drawn))[::7]:
        for spans in microphone, others[turn.source]:
            assert ((spans[:, 0] <= turn.start) & (min(turn.stop, turn.start + selection.longest) <= spans[:, 1])).any()


def test_an_hour_of_eight_people_taking_turns_is_kept_whole():
    turns = [[(start, start + 4.0) for start in range(4 * talker, 3596, 32)] for talker in range(8)]
    assert tracks.select_spans(turns, 3600).longest == np.inf


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_the_spans_are_put_end_to_end_with_no_delay(rate):
    times = np.arange(4 * rate) / rate
    sweep = np.sin(2 * np.pi * (200 + 100 * times) * times)
    encoded = tracks.encode(lambda a, b: sweep[a:b], [(0.5, 1.0), (3.0, 4.0)], rate, 0.5, 32000)
    assert encoded == tracks.encode(lambda a, b: sweep[a:b], [(0.5, 1.0), (3.0, 4.0)], rate, 0.5, 32000)
    assert len(encoded) < 1.1 * 1.5 * 32000 / 8
    heard, heard_rate = soundfile.read(io.BytesIO(encoded))
    times = np.arange(len(heard)) / heard_rate
    times += np.where(times < 0.5, 0.5, 2.5)
    assert len(heard) / heard_rate == pytest.approx(1.5, abs=0.002)
    assert np.mean(heard * np.sin(2 * np.pi * (200 + 100 * times) * times)) == pytest.approx(0.25, abs=0.03)
