"""A microphone on each person, whose levels differ by design."""

import json

import numpy as np
import pytest
import soundfile
from scipy import signal
from synthetic import RATE, babble, decibels, si_sdr

import scfa
from scfa.errors import collect_warnings


def lapels(speaks, seconds, gains_db=0, far=0.2):
    """Return the audio, and each talker as their own microphone hears them. `speaks` gives who does, from the time."""
    random, time = np.random.default_rng(0), np.arange(seconds * RATE) / RATE
    masks = speaks(time)
    audio, targets = np.zeros((2, len(masks), len(time)))
    for talker, mask in enumerate(masks):
        # A voice comes with the hiss of its breath, so that even its pauses are louder at its own microphone.
        dry = (babble(seconds, talker) + 0.03 * random.normal(size=len(time))) * mask
        responses = 0.02 * far * random.normal(size=(len(masks), 4000)) * np.exp(-np.arange(4000) / 700)
        responses[:, :60] = 0
        responses[:, 55] = far
        responses[talker, [55, 8]] = 0, 1
        audio += signal.fftconvolve(dry[None], responses, axes=1)[:, : len(time)]
        targets[talker] = signal.fftconvolve(dry, responses[talker, :800])[: len(time)]
    gains = 0.03 * 10 ** (np.reshape(gains_db, (-1, 1)) / 20)
    return gains * (audio + 1e-3 * random.normal(size=audio.shape)), gains * targets


@pytest.mark.parametrize("flags", [["--no-wpe"], []])
def test_each_talker_comes_out_cleaner_than_their_own_microphone_and_at_its_level(command, tmp_path, flags):
    audio, targets = lapels(lambda time: np.ones((3, len(time))), 5, [0, 4, -3])
    soundfile.write(tmp_path / "in.wav", audio.T, RATE, "FLOAT")
    assert command("separate", tmp_path / "in.wav", "-o", tmp_path, "--reference", "nearest", *flags).returncode == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["warnings"]
    assert sorted(source["reference"] for source in summary["sources"]) == [1, 2, 3]
    for source in summary["sources"]:
        output, mic = soundfile.read(tmp_path / source["file"])[0], source["reference"] - 1
        assert si_sdr(targets[mic], output) > si_sdr(targets[mic], audio[mic]) + 4
        assert decibels(output, targets[mic]) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("gains_db", [(0, 0), (9, -6)])
def test_turns_are_no_steps_of_the_gain_and_nearest_is_suggested(gains_db):
    audio, targets = lapels(lambda time: np.array([time % 6 < 3, time % 6 >= 3]), 9, gains_db)
    with collect_warnings() as warnings:
        scfa.enhance(audio, RATE, wpe=False)
    assert [warning for warning in warnings if "--reference nearest" in warning]
    assert not [warning for warning in warnings if "gain" in warning or "filled in" in warning]
    assert si_sdr(targets.sum(0), scfa.enhance(audio, RATE, reference="nearest", wpe=False)) > 20


def test_the_microphone_of_someone_who_says_little_is_not_left_out():
    audio, targets = lapels(lambda time: np.array([time < 5, 0.3 * (time >= 5), 0 * time]), 7, far=0.05)
    assert si_sdr(targets[:2], scfa.separate(audio, RATE, reference="nearest", wpe=False)) > 20


def test_nearest_is_refused_where_one_microphone_is_needed(command, recording):
    with pytest.raises(scfa.InputError, match="cannot be 'nearest'"):
        scfa.estimate(soundfile.read(recording)[0].T, RATE, reference="nearest")
    with pytest.raises(scfa.InputError, match="reference is 'nearest'"):
        scfa.Stream(RATE, mics="circle:4:0.04", reference="nearest")
    assert "or 'nearest'" in command("dereverb", recording, "-o", recording.parent / "o.wav", "--reference", "x").stderr
