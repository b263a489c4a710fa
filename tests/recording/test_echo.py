import json
from functools import cache

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from synthetic import MICS, RATE, babble, decibels, in_room, machine, mix, scene, si_sdr

import scfa
from scfa.errors import collect_warnings
from scfa.recording.channels import select_channels
from scfa.recording.echo.files import cancel_echo
from scfa.recording.echo.fit import _as_response
from scfa.recording.echo.live import LiveCanceller
from scfa.recording.recording import ArraySource, Recording
from scfa.recording.resampling import Samples
from scfa.spectra.stft import Stft

SECONDS = 9
TIMES = np.arange(SECONDS * RATE) / RATE
# The far end speaks first, then both do, and then the local talker goes on alone.
FAR_ALONE, BOTH = (TIMES > 3) & (TIMES < 4), (TIMES > 4) & (TIMES < 6.5)


@cache
def call(lag=0.04, ppm=0, distorts=False, louder=1.0, loudspeakers=1, array=MICS):
    """Return the microphones, the playback and the local talker's target. The echo is 10 dB above that talker."""
    positions = scfa.read_mics(array).positions
    low_pass = signal.butter(8, 6500, fs=RATE, output="sos")
    played = np.array([signal.sosfilt(low_pass, babble(SECONDS, 7 + k)) * (TIMES < 6.5) for k in range(loudspeakers)])
    sound = (3 * np.tanh(played / 3) if distorts else played) * np.where(TIMES > 2.3, louder, 1)
    sound = signal.resample(sound, round(len(TIMES) * (1 + ppm * 1e-6)), axis=1)
    sound = np.pad(sound, ((0, 0), (round(lag * RATE), RATE)))[:, : len(TIMES)]
    echo = sum(in_room(own, 250 + 60 * k, positions=positions)[0] for k, own in enumerate(sound))
    local = mix([(babble(SECONDS, 0) * (TIMES > 4), 70)], positions=positions)
    return local.audio + 0.06 * echo, 0.1 * played, local.targets[0]


def cancelled(mics, played, rate=RATE):
    return cancel_echo(Samples.of(mics, rate), Samples.of(played, rate))[0].read(0, mics.shape[1])


def warnings_of(audio, **options):
    with collect_warnings() as warnings:
        return Recording(ArraySource(audio, RATE), select_channels(len(audio), **options)), warnings


@pytest.mark.parametrize(
    "options",
    [{"lag": 0.003}, {"lag": 0.5}, {"ppm": 200}, {"ppm": -200}, {"distorts": True}, {"louder": 2}, {"loudspeakers": 2}],
    ids=str,
)
def test_the_echo_is_cancelled_and_the_local_talker_kept(options):
    mics, played, target = call(**options)
    (output,) = cancelled(mics[:1], played)
    assert decibels(output[FAR_ALONE], mics[0, FAR_ALONE]) < -30
    assert si_sdr(target[BOTH], output[BOTH]) > 7


def test_a_lag_that_jumps_is_found_again():
    mics, played, _ = call()
    mics, played = np.hstack([mics[:1, : 4 * RATE]] * 4 + [call(0.2)[0][:1, : 4 * RATE]] * 4), played[:, : 4 * RATE]
    assert decibels(cancelled(mics, np.tile(played, 8))[:, -3 * RATE :], mics[:, -3 * RATE :]) < -30


def test_it_works_at_another_rate_and_scale():
    mics, played = (1e-9 * signal.resample_poly(part[:1, : 4 * RATE], 441, 160, axis=1) for part in call()[:2])
    assert decibels(cancelled(mics, 1e6 * played, 44100)[:, 44100:], mics[:, 44100:]) < -30


@pytest.mark.parametrize("kind", ["silent", "headphones"])
def test_without_an_echo_the_microphones_stay_as_they_are(kind):
    mics = scene().audio
    np.testing.assert_array_equal(cancelled(mics, babble(5, 9)[None] * (kind == "headphones")), mics)


def test_filters_over_sub_frames_become_the_same_impulse_response():
    random, stft = np.random.default_rng(0), Stft.lasting(0.016, RATE)
    taps = np.zeros((8, stft.size))
    taps[4:, :10] = random.normal(size=(4, 10))
    filters, sound = np.fft.rfft(taps).T, random.normal(size=4000)
    spectra = signal.fftconvolve(stft.analyse(sound[None])[..., 0], filters, axes=1)
    expected = stft.synthesise(spectra[..., None], len(sound))[0]
    response = _as_response(filters[:, None, :, None], stft, 800)[0, 0]
    assert decibels(np.convolve(sound, response)[: len(sound)] - expected, expected) < -35


def test_enhance_leaves_the_playback_out_and_separate_gives_it_an_output():
    mics, played, target = call(distorts=True)
    audio = np.vstack([played, mics])
    speech = scfa.enhance(audio, RATE, mics=MICS, playback=0)
    assert decibels(speech[FAR_ALONE], mics[0, FAR_ALONE]) < -35
    assert si_sdr(target, speech) > 10
    meeting = scfa.diarize(audio, RATE, mics=MICS, playback=[0])
    assert [(source.kind, source.playback) for source in meeting.sources] == [("speech", False), ("speech", True)]
    assert meeting.sources[0].azimuth == pytest.approx(70, abs=5)
    assert abs(decibels(meeting.audio[1], played)) < 0.01
    for output, span in enumerate([(4, 9), (0, 6.5)]):
        turns = [turn for turn in meeting.turns if turn.source == output]
        assert (turns[0].start, turns[-1].stop) == pytest.approx(span, abs=0.5)


def test_one_microphone_is_enough_for_the_commands(command, tmp_path):
    mics, played, target = call()
    soundfile.write(path := tmp_path / "call.wav", np.c_[mics[0], played[0]], RATE, "FLOAT")
    done = command("separate", path, "-o", tmp_path, "--playback", 2, "--split", "--report", tmp_path / "page.html")
    assert (done.returncode, done.stderr) == (0, "")
    sources = json.loads((tmp_path / "summary.json").read_text())["sources"]
    assert [source.get("playback") for source in sources] == [None, True]
    assert si_sdr(target, soundfile.read(tmp_path / "source_1.wav")[0]) > 8
    assert "played by the device" in (tmp_path / "page.html").read_text()
    assert command("diarize", path, "-o", "-", "--playback", 2).stdout == (tmp_path / "talkers.rttm").read_text()
    assert "two microphones" in command("estimate", path, "-o", tmp_path / "a.npz", "--playback", 2).stderr
    assert "one output" in command("separate", path, "-o", tmp_path, "--playback", 2, "--talkers", 2).stderr


def test_playback_that_is_no_speech_comes_last():
    played = 0.1 * machine(5)
    audio = np.vstack([scene((70,)).audio + 0.3 * in_room(played, 250)[0], played])
    assert [(s.kind, s.playback) for s in scfa.diarize(audio, RATE, playback=4).sources] == [
        ("speech", False),
        ("other", True),
    ]


def test_a_presets_playback_is_cancelled_and_adds_no_output():
    mics, played, target = call(array="respeaker-usb-4")
    (output,) = scfa.separate(np.vstack([mics.mean(0), mics, played]), RATE, mics="respeaker-usb-4")
    assert si_sdr(target, output) > 10
    assert select_channels(8, "respeaker-6").playback == (6, 7)
    assert select_channels(6, "respeaker-6").playback == ()


def test_a_microphone_that_is_given_as_playback_cancels_nobody():
    audio = scene((70,)).audio
    recording, warnings = warnings_of(audio, playback=3)
    assert "seems to be a microphone" in warnings[0]
    np.testing.assert_allclose(recording.read_unchanged(0, RATE) * recording.scale, audio[:3, :RATE])


@pytest.mark.parametrize(
    ("playback", "message"),
    [
        (4, "no channel 4"),
        ([0, 0], "each once"),
        ("3", "whole numbers"),
        (1.5, "whole numbers"),
        (True, "whole numbers"),
        (range(4), "no micro"),
    ],
)
def test_a_bad_choice_of_playback_is_refused(playback, message):
    with pytest.raises(scfa.InputError, match=message):
        scfa.enhance(scene().audio, RATE, playback=playback)


def test_playback_that_is_not_finite_is_refused():
    audio = scene().audio.copy()
    audio[3, 100] = np.nan
    with pytest.raises(scfa.InputError, match="Sample 100 of channel 3"):
        scfa.enhance(audio, RATE, playback=3)


@pytest.mark.parametrize(("count", "lag"), [(1, 0.04), (4, 0.003), (4, 0.3)])
def test_playback_without_the_flag_is_reported(count, lag):
    mics, played, _ = call(lag)
    recording, (warning,) = warnings_of(np.vstack([mics[:count], played]))
    assert f"--playback {count + 1}" in warning
    assert len(recording.channels) == max(count, 2)


def test_a_microphone_and_the_playback_that_are_swapped_are_reported():
    mics, played, _ = call()
    assert "--playback 2" in warnings_of(np.vstack([mics[0], played]), playback=0)[1][0]


def test_given_turns_of_the_far_end_are_reported(tmp_path):
    mics, played, _ = call()
    lines = "SPEAKER a 1 4 5 <NA> <NA> near <NA> <NA>\nSPEAKER a 1 0 6.4 <NA> <NA> far <NA> <NA>\n"
    (tmp_path / "a.rttm").write_text(lines)
    with collect_warnings() as warnings:
        scfa.diarize(np.vstack([mics[:2], played]), RATE, playback=2, turns=tmp_path / "a.rttm")
    assert any("'far' are those of the playback" in warning for warning in warnings)


def test_a_lapel_microphone_is_not_taken_for_playback():
    mics, played, target = call(0.003)
    lapel = played[0] + 0.2 * target + 1e-4 * np.random.default_rng(0).normal(size=len(target))
    assert not any("--playback" in warning for warning in warnings_of(np.vstack([mics, lapel]))[1])


def test_a_channel_that_the_device_has_processed_is_left_out():
    audio = scene(seconds=5).audio
    beam = np.roll(audio.mean(0) * (2 + np.sin(np.arange(audio.shape[1]) / RATE)), 900)
    recording, warnings = warnings_of(np.vstack([beam, audio]))
    assert "--channels" in warnings[0]
    assert (recording.channels, recording.clocks) == ([1, 2, 3, 4], [])
    recording, warnings = warnings_of(np.vstack([np.roll(audio[0], 900), audio[1:]]))
    assert len(recording.channels) == 4
    assert "recorder" in warnings[0]


@pytest.mark.parametrize(("count", "latency"), [(1, 0.064), (4, 0.064), (4, 0.016)])
def test_a_stream_cancels_within_its_latency(count, latency):
    mics, played, target = call(ppm=100)
    stream = scfa.Stream.enhancing(RATE, playback=count, max_latency=latency)
    output = np.hstack([stream.process(np.vstack([mics[:count], played])), stream.flush()])[0, stream.latency :]
    assert stream.latency == latency * RATE
    assert decibels(output[FAR_ALONE], mics[0, FAR_ALONE]) < -20
    assert si_sdr(target[6 * RATE :], output[6 * RATE :]) > 7


@settings(max_examples=3)
@given(st.lists(st.integers(0, 2 * RATE), max_size=6))
def test_the_live_canceller_does_not_depend_on_the_blocks(cuts):
    audio = np.vstack([part[:1, : 2 * RATE] for part in call()[:2]])
    whole, parted = (LiveCanceller(RATE, 1, [1], 0.032) for _ in range(2))
    blocks = [parted.process(block) for block in np.split(audio, sorted(cuts), axis=1)]
    np.testing.assert_array_equal(np.hstack(blocks), whole.process(audio))
