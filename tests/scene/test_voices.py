import json
import os
from functools import cache

import kaldi_native_fbank
import numpy as np
import onnx.parser
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from synthetic import MICS, RATE, machine, mix

import scfa
from scfa.lab.experiments import PACKAGED_SOURCES
from scfa.scene.voices import tuning
from scfa.scene.voices.filterbank import log_mel
from scfa.scene.voices.model import VoiceModel, choose_voice_model
from scfa.scene.voices.naming import KnownPeople

# The stand-in's embedding is the spectrum of the loud frames, less its mean over the bands.
STAND_IN = """
<ir_version: 8, opset_import: ["" : 13]>
stand_in (float[batch, frames, BANDS] x) => (float[batch, 1, BANDS] embedding) {
    loudness = ReduceMean <axes = [2]> (x)
    weights = Softmax <axis = 1> (loudness)
    row = Transpose <perm = [0, 2, 1]> (weights)
    spectrum = MatMul (row, x)
    level = ReduceMean <axes = [2]> (spectrum)
    embedding = Sub (spectrum, level)
}
"""


def pitches(samples, rate):
    """Another stand-in, which tells voices apart by the histogram of their periods."""
    frames = samples[: len(samples) // 640 * 640].reshape(-1, 640)
    correlations = np.fft.irfft(abs(np.fft.rfft(frames, 1280)) ** 2)
    periods = 40 + correlations[:, 40:260].argmax(1)
    nearness = np.exp(-((np.log(periods[:, None] / np.geomspace(40, 260, 24)) / 0.12) ** 2))
    return correlations[:, 40:260].max(1).clip(0) @ nearness


@cache
def voice(name):
    samples = soundfile.read(PACKAGED_SOURCES[["female", "male"].index(name)])[0]
    return samples / samples.std()


@cache
def dialogue(azimuths=(40, 150), seconds=8):
    """The woman and the man speak in turns of 2 s, and she begins."""
    hers = np.arange(seconds * RATE) // (2 * RATE) % 2 == 0
    drys = voice("female")[: len(hers)] * hers, voice("male")[: len(hers)] * ~hers
    return mix(list(zip(drys, azimuths, strict=True))).audio


def sample(path, name, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.05 * np.repeat(voice(name)[30 * RATE : 35 * RATE], rate // RATE), rate)
    return path


def stand_in(path, bands=80):
    onnx.save(onnx.parser.parse_model(STAND_IN.replace("BANDS", str(bands))), path)
    return path


@settings(max_examples=10)
@given(st.integers(0, 40 * RATE), st.integers(400, 8000), st.floats(-60, 0))
def test_the_features_are_kaldis(start, length, gain_db):
    samples = 0.1 * 10 ** (gain_db / 20) * (voice("male")[start:][:length] + 0.01 * machine(1)[:length])
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
    kaldi = kaldi_native_fbank.OnlineFbank(options)
    kaldi.accept_waveform(RATE, (32768 * samples).tolist())
    np.testing.assert_allclose(log_mel(samples), [kaldi.get_frame(k) for k in range(kaldi.num_frames_ready)], atol=0.01)


def test_an_onnx_file_is_given_the_features_less_their_mean(tmp_path):
    samples = np.float32(0.05 * voice("female")[:RATE])
    features = log_mel(samples) - log_mel(samples).mean(0)
    spectrum = np.average(features, 0, np.exp(features.mean(1)))
    embedding = choose_voice_model(stand_in(tmp_path / "a.onnx")).embed(samples, RATE)
    np.testing.assert_allclose(embedding.ravel(), spectrum - spectrum.mean(), atol=1e-3)


@pytest.mark.parametrize("shared", [0.0, 3.0])
def test_every_models_cosines_are_brought_to_one_scale(shared):
    def embed(samples, rate):
        return np.r_[(own := pitches(samples, rate)) / np.linalg.norm(own), shared]

    model, size = VoiceModel(embed), round(tuning.CALIBRATION_SECONDS * RATE)
    hers, his = (model.rows(np.split(voice(name)[: 8 * size], 8)) for name in ("female", "male"))
    within = [(rows * model.metric @ rows.T)[np.triu_indices(8, 1)] for rows in (hers, his)]
    assert ((hers * model.metric @ his.T).mean(), np.mean(within)) == pytest.approx(tuning.REFERENCE_COSINES, abs=1e-3)


def test_embeddings_part_two_people_on_one_loudspeaker_whom_nothing_else_tells_apart():
    """One voice takes every turn, and the model knows whose each is by where it lies in the recording."""
    seconds, random = 24, np.random.default_rng(0)
    is_second = np.arange(seconds * RATE) // (4 * RATE) % 2 == 1
    dry = voice("female")[: seconds * RATE] * (np.arange(seconds * RATE) % (4 * RATE) < 3.4 * RATE)
    audio, calls = mix([(dry, 70)]).audio, []

    def embed(samples, rate):
        calls.append(len(samples))
        if len(calls) <= 2 * tuning.CALIBRATION_PIECES:
            # The packaged voices come from one synthesiser, and have that in common.
            mean = 9 * np.eye(100)[[2, 3 + (len(calls) > tuning.CALIBRATION_PIECES)]].sum(0)
        else:
            place = abs(signal.correlate(audio[0], samples, "valid")).argmax()
            mean = 12 * np.eye(100)[int(is_second[place + len(samples) // 2])]
        return mean + random.normal(size=100)

    assert len(scfa.diarize(audio, RATE, mics=MICS).sources) == 1
    meeting = scfa.diarize(audio, RATE, mics=MICS, voices=embed)
    assert len(meeting.sources) == 2
    order = [turn.source for turn in meeting.turns]
    assert order == [order[0], 1 - order[0]] * 3
    first = meeting.audio[order[0]]
    assert first[is_second].var() < 0.05 * first[~is_second].var()


def test_the_known_get_their_names_the_stranger_none_and_the_absent_no_output(tmp_path):
    hers, his = sample(tmp_path / "a.flac", "female", 48000), sample(tmp_path / "b.ogg", "male")

    def names(audio, people):
        return [source.name for source in scfa.diarize(audio, RATE, mics=MICS, voices=pitches, people=people).sources]

    assert names(dialogue(), {"Ada": hers, "Alan": his}) == ["Ada", "Alan"]
    assert names(dialogue(), {"Alan": his}) == [None, "Alan"]
    assert names(mix([(voice("female")[: 4 * RATE], 40)]).audio, tmp_path) == ["a"]


def test_a_mean_that_is_only_noise_resembles_nobody(tmp_path):
    def embed(samples, rate):
        return np.r_[(own := pitches(samples, rate)) / np.linalg.norm(own), 3.0]

    model = VoiceModel(embed)
    people = KnownPeople({"Ada": [sample(tmp_path / "a.wav", "female")]}, model)
    # Ten seconds of embeddings that cancel each other.
    assert model.metric[-1] < 0
    assert people.cosines(10 * np.eye(len(model.metric))[-1:]).tolist() == [[0]]


def test_one_microphone_gets_a_name_only_if_one_person_speaks(tmp_path):
    people = {"Ada": sample(tmp_path / "a.wav", "female"), "Alan": sample(tmp_path / "b.wav", "male")}
    for drys, name in (["female"], "Ada"), (["female", "male", "female"], None):
        audio = np.outer([0.02, 0], np.hstack([np.pad(voice(dry)[: 8 * RATE], (0, RATE)) for dry in drys]))
        assert scfa.diarize(audio, RATE, playback=1, voices=pitches, people=people).sources[0].name == name


def test_names_stay_text_in_all_that_is_written(command, monkeypatch, tmp_path):
    name = "<b>Zoë $x & 'y'"
    sample(tmp_path / f"people/{name}.wav", "female")
    sample(tmp_path / "people/Alan/first.mp3", "male")
    (tmp_path / "people/notes.txt").write_text("Recorded on Monday")
    soundfile.write(path := tmp_path / "in.wav", dialogue().T, RATE, "FLOAT")
    monkeypatch.setattr("scfa.methods.plan.choose_voice_model", lambda _: VoiceModel(pitches))
    out, given = tmp_path / "out", [path, "--mics", MICS, "--people", tmp_path / "people"]
    said = command("separate", *given, "-o", out, "--split", "--report", out / "page.html").stdout
    assert f"source_1.wav ({name})" in said
    assert [source["name"] for source in json.loads((out / "summary.json").read_text())["sources"]] == [name, "Alan"]
    assert {json.loads(line)["name"] for line in (out / "turns.jsonl").read_text().splitlines()} == {name, "Alan"}
    rttm = (out / "talkers.rttm").read_text()
    assert {line.split()[7] for line in rttm.splitlines()} == {name.replace(" ", "_"), "Alan"}
    assert command("diarize", *given, "-o", "-").stdout == rttm
    assert "&lt;b&gt;Zoë" in (page := (out / "page.html").read_text())
    assert name not in page
    assert "is an input" in command("enhance", *given, "-o", tmp_path / f"people/{name}.wav").stderr


def test_a_batch_runs_again_when_a_sample_changes(command, monkeypatch, tmp_path):
    monkeypatch.setenv("SCFA_MODELS", str(stand_in(tmp_path / "campplus.onnx").parent))
    hers = sample(tmp_path / "in/people/Ada.wav", "female")
    soundfile.write(tmp_path / "in/a.wav", dialogue().T[: 2 * RATE], RATE, "FLOAT")

    def run():
        given = "--job", "diarize", "--people", hers.parent, "--threads", 1
        return command("batch", tmp_path / "in", "-o", tmp_path / "out", *given).stdout

    assert "1 done, 0 skipped, 0 failed" in run()
    assert "0 done, 1 skipped" in run()
    os.utime(hers, (0, 0))
    assert "1 done, 0 skipped" in run()
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.rttm", "manifest.json"]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (lambda: voice("male")[: RATE * 3 // 2], r"only 1\.\d s of clear speech"),
        (lambda: voice("male")[:100], "no clear speech"),
        (lambda: np.zeros(3 * RATE), "no clear speech"),
        (lambda: machine(5), "no clear speech"),
    ],
)
def test_a_useless_sample_is_refused(tmp_path, samples, message):
    soundfile.write(tmp_path / "Ada.wav", 0.05 * samples(), RATE)
    with pytest.raises(scfa.InputError, match=f"sample of Ada in .*Ada.wav holds {message}"):
        scfa.diarize(dialogue(), RATE, voices=pitches, people=tmp_path)


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ("missing", "Cannot read the people"),
        (".", "no audio files"),
        (["a.wav"], "dictionary"),
        ({"source_2": "a.wav"}, "cannot be the name"),
        ({" ": "a.wav"}, "cannot be the name"),
        ({"A B": "a.wav", "A_B": "b.wav"}, "one name"),
        ({"Ada": "a.wav"}, "a.wav does not exist"),
    ],
)
def test_bad_people_are_refused(monkeypatch, tmp_path, people, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(scfa.InputError, match=message):
        scfa.diarize(dialogue(), RATE, voices=pitches, people=people)


def test_a_bad_model_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("SCFA_MODELS", str(tmp_path))
    (tmp_path / "page.onnx").write_text("<html>")
    for voices, message in [
        (True, "Give 'campplus'"),
        ("ecapa", "does not exist"),
        (tmp_path, "is a folder"),
        ("campplus", "could not be fetched.*3dspeaker.*put it in"),
        (tmp_path / "page.onnx", "not a voice model"),
        (stand_in(tmp_path / "narrow.onnx", 40), "not a voice model"),
        (lambda samples, _: np.ones(4), "does not tell"),
        (lambda samples, _: np.full(4, np.nan), "finite"),
        (lambda samples, _: samples.reshape(2, -1), "one vector"),
    ]:
        with pytest.raises(scfa.InputError, match=message):
            scfa.diarize(dialogue(), RATE, voices=voices)
