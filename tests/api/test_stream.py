from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import MICS, RATE, babble, decibels, machine, mix, scene, si_sdr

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
    first = np.argmax([si_sdr(between(made.targets[0], 3, 6), talker) for talker in between(output, 3, 6)])
    assert si_sdr(between(made.targets[1], 10, 13), between(output[first], 10, 13)) > 8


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


def events_of(audio, stream, cuts=()):
    events = []
    for block in np.split(audio, sorted(cuts), axis=1):
        stream.process(block)
        events += stream.events()
    return events


def test_the_sound_passes_through_until_a_source_is_found():
    noise = np.random.default_rng(0).normal(size=(4, RATE))
    output = run(noise, wpe=False)
    assert decibels(output[0] - noise[0], noise[0]) < -25
    assert not output[1].any()


def test_talkers_who_all_start_at_once_are_found_by_a_pair_a_metre_apart():
    made = scene((35, 90, 140), 4, "line:2:1")
    output = run(made.audio, mics="line:2:1", sources=3)
    targets, output, microphone = (between(part, 2, 4) for part in (made.targets, output, made.audio[[0, 0, 0]]))
    assert si_sdr(targets, output) > si_sdr(targets, microphone) + 3


def test_a_talker_who_is_never_the_loudest_gets_an_output():
    loud = babble(4, 0) + babble(4, 2)
    made = mix([(loud, 40), (0.3 * babble(4, 1), 150)])
    target, outputs, microphone = (between(part, 2, 4) for part in (made.targets[1], run(made.audio), made.audio[0]))
    assert si_sdr(target, outputs[1]) > si_sdr(target, microphone) + 10


def test_a_further_talker_shares_an_output_with_a_warning():
    made = scene((40, 150, 270), 7)
    with pytest.warns(scfa.InputWarning, match="further talker"):
        output = run(made.audio)
    assert si_sdr(between(made.targets.sum(0), 3, 7), between(output.sum(0), 3, 7)) > 8


def test_events_tell_direction_and_activity_whatever_the_blocks():
    early = np.arange(3 * RATE) < 1.5 * RATE
    audio = mix([(babble(3, 0) * early, 40), (babble(3, 1) * ~early, 150)]).audio
    events = events_of(audio, scfa.Stream(RATE, mics=MICS, sources=2))
    assert events == events_of(audio, scfa.Stream(RATE, mics=MICS, sources=2), range(0, 3 * RATE, 333))
    late = [[event for event in events if event.source == source and event.time > 2] for source in (0, 1)]
    assert [own[-1].azimuth for own in late] == pytest.approx([40, 150], abs=4)
    assert [own[-1].output for own in late] == [0, 1]
    assert max(event.activity for event in late[0]) < 0.2 < 0.8 < max(event.activity for event in late[1])


def test_enhancing_dereverberates_talkers_who_take_turns_and_keeps_their_levels():
    turn = np.arange(16 * RATE) // (2 * RATE) % 4
    made = mix([(babble(16, k) * (turn == k), 30 + 85 * k) for k in range(4)], t60=0.6)
    stream, talkers = scfa.Stream.enhancing(RATE, mics=MICS), made.targets.sum(0)
    (output,) = np.hstack([stream.process(made.audio), stream.flush()])[:, stream.latency :]
    levels = 20 * np.log10(made.targets @ output / np.square(made.targets).sum(1))
    assert si_sdr(talkers, output) > si_sdr(talkers, made.audio[0]) + 3
    assert abs(levels).max() < 2


@pytest.mark.filterwarnings("ignore:A sound at 270° is left out")
def test_enhancing_keeps_the_talkers_and_leaves_out_a_machine():
    on = np.arange(7 * RATE) > 1.5 * RATE
    made = mix([(babble(7, 0) * on, 40), (babble(7, 1) * on, 150), (machine(7), 270)])
    stream, talkers = scfa.Stream.enhancing(RATE, mics=MICS), made.targets[:2].sum(0)
    output = np.hstack([stream.process(made.audio), stream.flush()])[:, stream.latency :]
    assert si_sdr(between(talkers, 4, 7), between(output, 4, 7)) > 9
    latest = {round(event.azimuth / 30): (event.kind, event.output) for event in stream.events()}
    assert latest == {1: ("speech", 0), 5: ("speech", 0), 9: ("other", None)}
    with pytest.raises(scfa.InputError, match="one output"):
        scfa.Stream.enhancing(RATE, sources=2)


@pytest.mark.parametrize(("row", "level", "warned"), [(0, 0, "drops out"), (2, 1, "has noise")])
def test_a_channel_that_fails_for_a_while_is_left_out(row, level, warned):
    made = scene()
    audio = made.audio.copy()
    between(audio[row], 3, 4)[:] = level * np.random.default_rng(0).normal(size=RATE)
    with pytest.warns(scfa.InputWarning, match=rf"channel {row}.* {warned} .*at (2\.9|3\.0)"):
        output = run(audio)
    assert si_sdr(between(made.targets, 3.15, 5), between(output, 3.15, 5)) > 6


def test_a_newcomers_first_word_comes_through():
    times = np.arange(6 * RATE) / RATE
    made = mix([(babble(6, 0) * (times < 3.5), 40), (np.pad(babble(1, 1), (5 * RATE, 0)), 150)], noise=0.05)
    stream = scfa.Stream.enhancing(RATE, mics=MICS)
    word = slice(5 * RATE, 5 * RATE + 3 * RATE // 10)
    output, target = stream.process(made.audio)[0, stream.latency :][word], made.targets[1, word]
    assert 20 * np.log10(output @ target / (target @ target)) > -2.5
