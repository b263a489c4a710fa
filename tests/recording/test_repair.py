"""Channels that fail for a while, recorders that are out of step, and arrays of another size than stated."""

import json
import re
from functools import cache

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from synthetic import MICS, POSITIONS, RATE, babble, decibels, in_room, mix, scene, si_sdr

import scfa
from scfa.errors import collect_warnings
from scfa.recording.channels import select_channels
from scfa.recording.recording import ArraySource, Recording
from scfa.recording.resampling import Clock, Samples, in_step
from scfa.scene.scene import find_scene

AUDIO, IMAGES = scene()
LENGTH, LEVEL = AUDIO.shape[1], AUDIO.std()
SPAN = slice(2 * RATE, 3 * RATE)


def checked(audio, mics=None, rate=RATE):
    with collect_warnings() as warnings:
        return Recording(ArraySource(audio, rate), select_channels(len(audio), mics)), warnings


def samples_of(recording):
    return recording.read_unchanged(0, recording.length) * recording.scale


def figures(warning):
    return [float(figure) for figure in re.findall(r"[-+]?\d+\.\d+", warning)]


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape) * LEVEL


def replaced(where, samples, audio=AUDIO):
    audio = audio.copy()
    audio[where] = samples
    return audio


def two_recorders(audio, start, ppm, rate=RATE):
    """The later half of the channels start so many seconds later, and run so much faster."""
    half, length = len(audio) // 2, audio.shape[1]
    fine = signal.resample_poly(audio[half:], 16, 1, axis=1)
    at = 16 * (start * rate + np.arange(length) / (1 + ppm * 1e-6))
    return replaced(np.s_[half:], [np.interp(at, np.arange(16 * length), row, 0, 0) for row in fine], audio)


def test_a_sound_recording_is_read_as_it_is():
    recording, warnings = checked(AUDIO, MICS)
    assert not warnings
    np.testing.assert_array_equal(recording.read_unchanged(0, LENGTH), AUDIO / recording.scale)


@pytest.mark.parametrize("mics", [2, 4])
@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (0, "drops out"),
        (0.1, "drops out"),
        (noise(RATE) / 500, "drops out"),
        (5 * noise(RATE), "noise"),
        (AUDIO[0, SPAN] + 3 * noise(RATE), "noise"),
    ],
    ids=["zero", "stuck", "hiss", "burst", "added"],
)
def test_a_failure_is_reported_with_its_time_and_filled_in(mics, samples, expected):
    audio = AUDIO[:mics]
    recording, (warning,) = checked(replaced((0, SPAN), samples, audio))
    assert re.search(f"channel 0 .*{expected}", warning)
    assert figures(warning) == pytest.approx([2, 3], abs=0.05)
    error = samples_of(recording) - audio
    assert decibels(error[0, SPAN], audio[0, SPAN]) < (-7 if mics == 4 else -2)
    assert abs(error[1:]).max() < 1e-12


@pytest.mark.parametrize("rate", [8000, 44100])
def test_corrupt_frames_on_half_the_channels_are_repaired(rate):
    audio = signal.resample_poly(AUDIO, rate, RATE, axis=1)
    frames = (rate * np.array([[0.7], [1.9], [3.3]])).astype(int) + np.arange(rate // 125)
    recording, warnings = checked(replaced(np.s_[2:, frames], 30 * noise(2, *frames.shape), audio), rate=rate)
    assert [re.findall(r"channel (\d)", warning) for warning in warnings] == [["2"], ["3"]]
    assert figures(warnings[0]) == pytest.approx([0.7, 1.9, 3.3], abs=0.011)
    assert decibels(samples_of(recording) - audio, audio) < -28


def test_a_loose_plug_is_repaired():
    random, audio = np.random.default_rng(0), AUDIO.copy()
    audio[1, random.integers(RATE, 4 * RATE, 30)] += 60 * LEVEL
    audio[1, random.integers(RATE, 4 * RATE, (6, 1)) + np.arange(100)] = 0
    recording, warnings = checked(audio)
    assert warnings
    assert all("channel 1 " in warning for warning in warnings)
    assert decibels(samples_of(recording) - AUDIO, audio - AUDIO) < -20


@pytest.mark.parametrize(
    ("mics", "row", "span", "step"),
    [(4, 0, (1.5, 5), -12), (4, 2, (1.5, 3.5), 8), (4, 1, (0, 2), 20), (2, 1, (3, 5), -20)],
)
def test_a_step_of_the_gain_is_measured_and_undone(mics, row, span, step):
    audio = AUDIO[:mics].copy()
    audio[row, round(span[0] * RATE) : round(span[1] * RATE)] *= 10 ** (step / 20)
    recording, (warning,) = checked(audio)
    assert f"gain of channel {row} " in warning
    assert figures(warning)[0] == pytest.approx(step, abs=0.5)
    assert figures(warning)[1:] == pytest.approx(span, abs=0.02)
    assert decibels(samples_of(recording)[row] - AUDIO[row], AUDIO[row]) < -20


def test_the_output_has_no_gap_where_the_reference_drops_out():
    with pytest.warns(scfa.InputWarning, match="channel 0 .*drops out"):
        talkers = scfa.separate(replaced((0, SPAN), 0), RATE, mics=MICS, sources=2)
    targets = IMAGES[:, 0, SPAN]
    assert si_sdr(targets, talkers[:, SPAN]) > 6
    assert abs(decibels(talkers[:, SPAN], targets)) < 2.5


def test_digital_silence_is_not_filled_in():
    recording, _ = checked(replaced(np.s_[:, 2 * RATE : 3 * RATE], 0, replaced(np.s_[1, RATE : 4 * RATE], 0)))
    assert not recording.read(0, LENGTH)[0][:, SPAN].any()


def test_a_clap_is_no_fault():
    clap = replaced(np.s_[RATE : RATE + 40], 300 * noise(40), np.zeros(LENGTH))
    assert not checked(AUDIO + in_room(clap, 260)[0], MICS)[1]


def test_talkers_who_take_turns_at_their_own_microphones_are_no_fault():
    first = np.arange(LENGTH) < LENGTH // 2
    voices = [babble(5, 0) * first, babble(5, 1) * ~first]
    near = np.array([np.roll(voices[mic], -40) + 0.1 * voices[1 - mic] for mic in range(2)])
    apart = POSITIONS[::2] * 12
    room = sum(np.subtract(*in_room(voice, 90, positions=apart, t60=0.5)) for voice in voices)
    assert not checked(near + 0.3 * room + 0.1 * noise(2, LENGTH))[1]


def test_a_wide_array_is_left_as_it_is():
    delayed = np.array([row[at : at + 4 * RATE] for row, at in zip(AUDIO, (60, 150, 0, 190), strict=True)])
    assert not checked(delayed)[1]


@pytest.mark.parametrize(
    ("start", "ppm", "mics"), [(0.5, 0, MICS), (0, 40, MICS), (-1.7, -200, MICS), (0.004, 0, MICS), (0.03, 120, None)]
)
def test_a_second_recorder_is_measured_and_brought_into_step(start, ppm, mics):
    recording, (warning,) = checked(two_recorders(AUDIO, start, ppm), mics)
    (found,) = recording.corrections()["recorders"]
    assert found["channels"] == [3, 4]
    assert found["start_s"] == pytest.approx(start, abs=4e-5 if mics else 3e-4)
    assert found["drift_ppm"] == pytest.approx(ppm, abs=3)
    assert figures(warning) == pytest.approx([abs(figure) for figure in (start, ppm) if figure], rel=0.05)
    assert ("later" in warning, "faster" in warning) == (start > 0, ppm > 0)
    if mics:
        both = np.s_[2:, RATE : 3 * RATE]
        assert decibels(samples_of(recording)[both] - AUDIO[both], AUDIO[both]) < -6


def test_a_long_recording_is_followed_to_its_end(monkeypatch):
    monkeypatch.setattr("scfa.recording.tuning.FIRST_SPAN", 14.0)
    random = np.random.default_rng(0)
    sound = random.normal(size=40 * 4000) * np.repeat(random.random(400), 400)
    audio = sound + 0.2 * random.normal(size=(2, len(sound)))
    recording, _ = checked(two_recorders(audio, 9.8, -150, 4000), rate=4000)
    (found,) = recording.corrections()["recorders"]
    assert (found["start_s"], found["drift_ppm"]) == (pytest.approx(9.8, abs=5e-5), pytest.approx(-150, abs=0.5))


def test_recorders_in_separate_files_are_brought_into_step(tmp_path, command):
    soundfile.write(tmp_path / "a.wav", AUDIO[:2].T, RATE, "FLOAT")
    soundfile.write(tmp_path / "b.wav", two_recorders(AUDIO, 0.75, 80)[2:, : -3 * RATE // 4].T, RATE, "FLOAT")
    command("separate", tmp_path / "a.wav", tmp_path / "b.wav", "-o", tmp_path / "out", "--mics", MICS)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert figures(summary["warnings"][1]) == pytest.approx([0.75, 80], rel=0.05)
    assert [source["azimuth_deg"] for source in summary["sources"]] == pytest.approx([40, 150], abs=8)


@settings(max_examples=20)
@given(st.floats(-500, 500), st.floats(-2e-4, 2e-4), st.floats(0.01, 0.4))
def test_resampling_gives_a_tone_at_the_right_times(offset, drift, cycles):
    tone = np.sin(2 * np.pi * cycles * np.arange(6000))[None]
    samples = Samples(lambda start, stop: tone[:, start:stop].copy(), RATE, 6000, [0])
    expected = np.sin(2 * np.pi * cycles * (offset + (1 + drift) * np.arange(600, 5400)))
    np.testing.assert_allclose(in_step(samples, [Clock((0,), offset, drift)]).read(600, 5400)[0], expected, atol=0.004)


@cache
def with_every_fault():
    audio = two_recorders(AUDIO, 0.3, 90)
    audio[0, RATE : 2 * RATE] = 0
    audio[1, 3 * RATE :] *= 4
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scfa.recording.failures.filling.BLOCK", 1.5)
        recording, warnings = checked(audio)
    return recording, warnings, recording.read_unchanged(0, LENGTH)


def test_faults_together_are_each_reported():
    clock, gain, dropout = with_every_fault()[1]
    assert figures(clock) == pytest.approx([0.3, 90], rel=0.05)
    assert figures(gain) == pytest.approx([12, 3, 5], abs=0.5)
    assert figures(dropout) == pytest.approx([1, 2], abs=0.02)


@settings(max_examples=25)
@given(st.integers(0, LENGTH), st.integers(0, RATE))
def test_no_sample_depends_on_how_it_is_read(start, count):
    recording, _, whole = with_every_fault()
    np.testing.assert_allclose(
        recording.read_unchanged(start, start + count), whole[:, start : start + count], atol=1e-12
    )


@pytest.mark.parametrize("stated", [0.7, 0.8, 1.3])
def test_the_size_is_measured_and_used(stated):
    recording, (warning,) = checked(AUDIO, POSITIONS * stated)
    assert figures(warning) == pytest.approx([1 / stated], rel=0.1)
    np.testing.assert_allclose(recording.positions, POSITIONS, atol=0.004)
    assert recording.corrections()["size_factor"] == pytest.approx(1 / stated, rel=0.1)


def test_talkers_above_a_flat_array_in_a_dry_room_do_not_shrink_it():
    talkers = [(babble(3, seed), azimuth) for seed, azimuth in enumerate((10, 130, 250))]
    assert not checked(mix(talkers, positions=0.72 * POSITIONS, t60=0).audio, MICS)[1]


def test_a_swap_on_a_line_is_reported_with_the_talker_at_broadside():
    line = scfa.read_mics("line:4:0.08").positions
    voice = in_room(babble(3, 0), 90, positions=line, t60=0.8)[0]
    for order, expected in ([0, 1, 2, 3], []), ([1, 0, 2, 3], ["channels 0, 1"]):
        recording, warnings = checked(voice[order] + 0.3 * noise(*voice.shape), line)
        with collect_warnings() as more:
            find_scene(recording)
        assert re.findall(r"channels \d, \d", " ".join(warnings + more)) == expected


def test_the_summary_gives_the_figures_of_the_recorders(command, tmp_path):
    soundfile.write(tmp_path / "in.wav", two_recorders(AUDIO, 0.4, 0).T, RATE, "FLOAT")
    command("separate", tmp_path / "in.wav", "-o", tmp_path, "--mics", MICS, "--sources", 1, "--no-wpe")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["recorders"] == [{"channels": [3, 4], "start_s": pytest.approx(0.4, abs=1e-3), "drift_ppm": 0}]
    assert summary["size_factor"] == 1


def test_silence_at_the_start_of_a_channel_is_only_a_note():
    audio = AUDIO.copy()
    audio[1, :800] = 0
    recording, warnings = checked(audio)
    assert warnings == []
    assert "first 0.05 s of channel 1" in recording.notes[0]


def test_a_channel_with_a_higher_gain_is_no_noise():
    distant = np.array([[0, 0, 0], [0.05, 0, 0], [0.17, 0, 0]])
    audio = mix([(babble(3, 0), 40), (babble(3, 1), 150)], positions=distant, t60=1.0).audio
    assert checked(audio * [[1], [1], [2.5]])[1] == []


def test_an_array_is_not_rescaled_against_its_talkers_delays():
    direct = mix([(babble(4, 0), 40)], t60=0).audio
    whole, early = in_room(babble(4, 0), 40, positions=1.3 * POSITIONS, t60=0.6)
    assert checked(direct + 0.02 * (whole - early), MICS)[0].size_factor == 1
    assert checked(0.02 * whole, MICS)[0].size_factor > 1.2


def test_a_long_recording_is_judged_by_its_ordinary_sound(monkeypatch):
    monkeypatch.setattr("scfa.recording.tuning.PIECE_NUMBERS", 1)
    audio = np.tile(np.hstack([scene().audio, 0.05 * scene().audio[:, :RATE]]), 7)
    for start in range(0, audio.shape[1], 10 * RATE):
        audio[:, start : start + RATE] += np.outer([0.3, 0.1, 0.2, 0.1], babble(1, start))
    np.testing.assert_allclose(checked(audio)[0].gains, checked(scene().audio)[0].gains, rtol=0.1)
