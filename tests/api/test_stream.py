from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import MICS, RATE, babble, decibels, mix, scene, si_sdr

import scfa


def run(audio, cuts=(), **options):
    """Return the output without its latency."""
    stream = scfa.Stream(RATE, **{"mics": MICS, "sources": 2} | options)
    blocks = np.split(audio, sorted(cuts), axis=1)
    outputs = [stream.process(block) for block in blocks]
    assert [output.shape[1] for output in outputs] == [block.shape[1] for block in blocks]
    return np.hstack([*outputs, stream.flush()])[:, stream.latency :]


def between(signals, start, stop):
    return signals[..., round(start * RATE) : round(stop * RATE)]


@cache
def short_run():
    return run(scene().audio[:, :24000])


@settings(max_examples=6)
@given(st.lists(st.integers(0, 24000), min_size=1, max_size=60))
def test_the_output_does_not_depend_on_the_blocks(cuts):
    np.testing.assert_array_equal(run(scene().audio[:, :24000], cuts), short_run())


def test_the_output_is_causal():
    changed = scene().audio[:, :24000].copy()
    changed[:, 20479:] *= -2
    differs = np.flatnonzero((run(changed) != short_run()).any(0))
    assert 20479 - 1024 <= differs[0] <= 20479


@pytest.mark.parametrize(("options", "least"), [({}, 9), ({"mics": None}, 8), ({"max_latency": 0.016}, 5)])
def test_talkers_are_separated(options, least):
    made = scene(seconds=7)
    assert si_sdr(between(made.targets, 4, 7), between(run(made.audio, **options), 4, 7)) > least


def test_the_latency_is_within_what_was_asked():
    assert [scfa.Stream(RATE).latency, scfa.Stream(RATE, max_latency=0.016).latency] == [1024, 256]
    assert scfa.Stream(44100).latency <= 0.064 * 44100


def test_a_late_talker_gets_a_free_output_and_a_pause_keeps_it():
    time = np.arange(24 * RATE) / RATE
    made = mix([(babble(24, 0) * ((time < 7) | (time > 20)), 40), (babble(24, 1) * (time > 3), 150)])
    output = run(made.audio)
    assert not between(output[1], 0, 2.9).any()
    assert si_sdr(between(made.targets[1], 5, 19), between(output[1], 5, 19)) > 9
    assert decibels(*between(output, 9, 19)) < -15
    assert si_sdr(between(made.targets[0], 20, 24), between(output[0], 20, 24)) > 8


def test_a_talker_who_moves_is_followed():
    mover, before = babble(13, 0), np.arange(13 * RATE) < 6 * RATE
    made = mix([(mover * before, 40), (mover * ~before, 80), (babble(13, 1), 200)])
    output = run(made.audio)
    seat = np.argmax([si_sdr(between(made.targets[0], 3, 6), talker) for talker in between(output, 3, 6)])
    assert si_sdr(between(made.targets[1], 10, 13), between(output[seat], 10, 13)) > 8


def test_stopping_on_a_loud_sample_ends_without_a_thump():
    audio = scene().audio
    stop = 3 * RATE + abs(audio[0, 3 * RATE : 4 * RATE] - audio[1, 3 * RATE : 4 * RATE]).argmax() + 1
    assert decibels(run(audio[:, :stop])[:, -1024:], run(audio)[:, stop - 1024 : stop]) < 1


def test_it_recovers_from_digital_silence():
    made = scene(seconds=7)
    output = run(np.insert(made.audio, [0] * RATE + [5 * RATE] * 9 * RATE, 0, axis=1))
    assert not between(output, 0, 0.9).any() and not between(output, 6.2, 14.9).any()
    assert si_sdr(between(made.targets, 5, 7), between(output, 15, 17)) > 8


def test_a_dead_reference_is_moved():
    made = scene(seconds=7)
    with pytest.warns(scfa.InputWarning, match="channel 0.*dead"):
        output = run(made.audio * [[0], [1], [1], [1]])
    assert max(si_sdr(between(made.images[:, mic], 4, 7), between(output, 4, 7)) for mic in (1, 2, 3)) > 6


@settings(max_examples=12)
@given(st.lists(st.sampled_from([0, 1e-25, 1e-9, 1, 1e20]), min_size=5, max_size=5), st.booleans(), st.booleans())
def test_jumps_in_level_never_give_nan(levels, identical, blind):
    audio = scene().audio[[0] * 4 if identical else slice(None), :40000] * np.repeat(levels, 8000)
    assert np.isfinite(run(audio, mics=None if blind else MICS)).all()


def test_a_bad_block_leaves_the_stream_as_it_was():
    stream, audio = scfa.Stream(RATE, mics=MICS, sources=2), scene().audio
    assert stream.parameters is None
    with pytest.raises(scfa.InputError, match="4 microphones"):
        stream.process(audio[:3, :100])
    outputs = [stream.process(audio[:, :9000])]
    for bad in np.full((4, 900), np.nan), audio[:3, :160], audio[:, :160].T, audio[0, :160], "text":
        with pytest.raises(scfa.InputError):
            stream.process(bad)
    outputs += [stream.process(audio[:, 9000:24000]), stream.flush()]
    np.testing.assert_array_equal(np.hstack(outputs)[:, 1024:], short_run())


def test_the_parameters_can_be_read_and_saved(tmp_path):
    stream = scfa.Stream(RATE, mics=MICS, sources=2)
    stream.process(scene().audio)
    stream.parameters.save(tmp_path / "now.npz")
    params = scfa.load(tmp_path / "now.npz")
    assert np.sort(params.azimuths) == pytest.approx([40, 150], abs=4)
    assert params.source_psd.sum(0).mean() == pytest.approx(scene().audio[0].var(), rel=0.4)


def test_online_files_go_through_the_same_separator():
    audio = scene().audio[:, :24000]
    assert decibels(scfa.separate(audio, RATE, mics=MICS, sources=2, online=True) - short_run(), short_run()) < -40
