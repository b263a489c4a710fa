import io
import json
import re
import signal
import subprocess
import sys
import time
import wave

import numpy as np
import pytest
import soundfile
from synthetic import MICS, RATE, conversation, machine, mix, scene, si_sdr

import scfa

MADE = scene(seconds=3)


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "scfa", "--help"], capture_output=True, text=True)
    assert "dereverb" in done.stdout
    assert "numpy" not in done.stderr


def test_the_demo_gains_what_it_says(command, tmp_path):
    done = command("demo", "-o", tmp_path)
    assert float(done.stdout.split("a gain of ")[1].split()[0]) > 8
    names = {"before.wav", "demo.png", "report.html", "source_1.wav", "source_2.wav", "summary.json"}
    assert {path.name for path in tmp_path.iterdir()} == names | {"talkers.rttm"}
    assert re.findall(r"^  source_[12]  \.*#[#.]*  (\d+) turns?$", done.stdout, re.MULTILINE) == ["2", "1"]


def test_dereverb_gives_no_single_direction_for_several_talkers(command, recording, tmp_path):
    said = command("dereverb", recording, "-o", tmp_path / "out.wav", "--mics", MICS).stdout
    assert "all 2 talkers" in said and "°" not in said


def test_stacking_whole_recordings_is_told(recording):
    with pytest.warns(scfa.InputWarning, match="one array of 8.*batch"):
        scfa.read_audio([recording, recording])


def test_separate_writes_the_sources_and_their_summary(command, recording, tmp_path):
    assert command("separate", recording, "-o", tmp_path / "out", "--mics", MICS).returncode == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    talkers, rate = scfa.read_audio([tmp_path / "out" / source["file"] for source in summary["sources"]])
    assert [source["azimuth_deg"] for source in summary["sources"]] == pytest.approx([40, 150], abs=3)
    shares = (talkers**2).sum(1) / (talkers**2).sum()
    assert [source["power_share"] for source in summary["sources"]] == pytest.approx(shares, abs=1e-3)
    assert (rate, summary["warnings"]) == (RATE, [])
    np.testing.assert_allclose(talkers, scfa.separate(*scfa.read_audio(recording), mics=MICS), atol=1e-7)

    (tmp_path / "out/source_7.wav").write_text("not one of ours")
    done = command("separate", recording, "-o", tmp_path / "out", "--sources", 1, "--images", "--quiet")
    assert done.stdout == done.stderr == ""
    assert sorted(path.name for path in (tmp_path / "out").glob("*.wav")) == ["source_1.wav", "source_7.wav"]
    assert soundfile.info(tmp_path / "out/source_1.wav").channels == 4
    assert json.loads((tmp_path / "out/summary.json").read_text())["sources"][0]["azimuth_deg"] is None


def test_diarize_writes_the_turns_alone_to_a_file_or_a_pipe(command, tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", conversation().audio.T, RATE, "FLOAT")
    assert command("diarize", path, "-o", tmp_path / "talk.rttm", "--mics", MICS).returncode == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == ["talk.rttm", "talk.wav"]
    lines = [line.split() for line in (tmp_path / "talk.rttm").read_text().splitlines()]
    assert [(line[1], line[7]) for line in lines] == [("talk", "source_2"), ("talk", "source_1")]
    spans = np.array([line[3:5] for line in lines], float).cumsum(1)
    np.testing.assert_allclose(spans, [[0, 2.2], [1.8, 4]], atol=0.3)
    words = [sys.executable, "-m", "scfa", "diarize", path, "-o", "-", "--mics", MICS]
    assert subprocess.run(words, capture_output=True, text=True).stdout == (tmp_path / "talk.rttm").read_text()


def test_diarize_says_so_if_nobody_speaks(command, tmp_path):
    soundfile.write(path := tmp_path / "hum.wav", mix([(machine(4), 70)]).audio.T, RATE, "FLOAT")
    assert "Nobody speaks" in command("diarize", path, "-o", tmp_path / "hum.rttm").stdout
    assert (tmp_path / "hum.rttm").read_text() == ""
    assert "Only 0 of the 2 talkers" in command("diarize", path, "-o", tmp_path / "hum.rttm", "--talkers", 2).stderr


def test_channels_count_from_one(command, tmp_path):
    files = [tmp_path / f"{n}.wav" for n in range(5)]
    for path, samples in zip(files, [0 * MADE.audio[0], *MADE.audio], strict=True):
        soundfile.write(path, samples, RATE, "FLOAT")
    output = tmp_path / "o.wav"
    command("dereverb", *files, "-o", output, "--mics", MICS, "--channels", "2-4,5", "--reference", 4, "--target", 150)
    assert si_sdr(MADE.images[1, 2], scfa.read_audio(output)[0]) > 10
    assert "Warning: Left out channel 1 (counting from 1)" in command("dereverb", *files, "-o", output).stderr


def test_estimate_saves_parameters_and_tells_of_a_line_arrays_ambiguity(command, tmp_path):
    soundfile.write(tmp_path / "line.wav", scene((300,), 2, "line:4:0.05").audio.T, RATE)
    done = command(
        "estimate", tmp_path / "line.wav", "-o", tmp_path / "p.npz", "--mics", "line:4:0.05", "--timing", "paper"
    )
    assert "front from back" in done.stdout
    assert scfa.load(tmp_path / "p.npz").azimuths == pytest.approx([60], abs=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dereverb mix.wav -o mix.wav", "is an input"),
        ("dereverb mix.wav -o old.wav --report mix.wav", "is an input"),
        ("dereverb mix.wav -o mix.wav/out.wav", "not a folder"),
        ("dereverb mix.wav -o out.mp4", ".wav"),
        ("dereverb old.wav -o new/out.wav", "old.wav"),
        ("dereverb mix.wav -o old.wav --channels 0,1", "no channel 0 (counting from 1)"),
        ("dereverb mix.wav -o old.wav --channels x", "2-5"),
        ("separate mix.wav -o new --mics line:3:0.1", "3 microphones"),
        ("separate mix.wav -o new --method rev1", "--mics"),
        ("separate mix.wav -o new.wav", "Give -o new, or use 'scfa enhance'"),
        ("diarize mix.wav -o old.wav", "turns as text"),
        ("diarize mix.wav -o new.rttm --talkers 25", "limit of 24"),
        ("separate mix.wav -o -", "Name a folder"),
        ("dereverb - - -o new.wav", "given twice"),
        ("dereverb mix.wav -o new.flac --bits 32", "FLAC cannot hold 32-bit"),
        ("batch . -o new --job estimate --bits 16", "--bits"),
        ("batch . -o new --job diarize --online", "takes no --method, --online"),
        ("batch . -o new --job enhance --split", "--split"),
        ("separate mix.wav -o new --split --turns old.wav", "old.wav holds no turns"),
        ("separate mix.wav -o new --turns none.rttm", "none.rttm does not exist"),
        ("separate mix.wav -o new --turns old.wav --report old.wav", "is an input"),
        ("estimate mix.wav -o new.txt", ".npz"),
        ("batch nowhere -o new", "does not exist"),
        ("mics old.wav", "old.wav"),
    ],
)
def test_bad_input_exits_2_and_leaves_everything_as_it_was(command, recording, monkeypatch, arguments, message):
    monkeypatch.chdir(recording.parent)
    recording.with_name("old.wav").write_text("an earlier result")
    before = {path: path.read_bytes() for path in recording.parent.iterdir()}
    done = command(*arguments.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert {path: path.read_bytes() for path in recording.parent.iterdir()} == before


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_half_written_file(tmp_path, interrupt):
    soundfile.write(tmp_path / "long.wav", np.tile(MADE.audio, 60).T, RATE)
    (tmp_path / "out.wav").write_text("an earlier result")
    with subprocess.Popen([sys.executable, "-m", "scfa", "dereverb", "long.wav", "-o", "out.wav"], cwd=tmp_path) as run:
        while run.poll() is None and not any(tmp_path.glob(".scfa-*")):
            time.sleep(0.01)
        time.sleep(0.3)
        run.send_signal(interrupt)
    assert run.returncode == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["long.wav", "out.wav"]
    assert (tmp_path / "out.wav").read_text() == "an earlier result"


def test_a_long_file_is_only_ever_read_in_pieces(command, tmp_path, monkeypatch):
    from scfa.io.audio import AudioReader

    spans, read = [], AudioReader.read
    monkeypatch.setattr(AudioReader, "read", lambda self, a, b: spans.append(b - a) or read(self, a, b))
    monkeypatch.setattr("scfa.recording.tuning.PIECE_NUMBERS", 0)
    soundfile.write(tmp_path / "long.wav", np.tile(MADE.audio[:2, ::2], 8).T, 8000)
    for job, name in ("dereverb", "out.wav"), ("estimate", "out.npz"):
        assert command(job, tmp_path / "long.wav", "-o", tmp_path / name, "--sources", 1).returncode == 0
    assert max(spans) < 10 * 8000
    assert soundfile.info(tmp_path / "out.wav").frames == 24 * 8000
    assert scfa.load(tmp_path / "out.npz").times[-1] == pytest.approx(24, abs=0.2)


def test_mics_lists_prints_and_draws(command, tmp_path):
    assert "respeaker-usb-4" in command("mics").stdout
    (tmp_path / "m.csv").write_text("0;0\n80;0\n")
    done = command("mics", tmp_path / "m.csv", "--unit", "mm", "--plot", tmp_path / "m.png")
    assert "      2    0.0800    0.0000    0.0000" in done.stdout
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


def test_a_dash_is_standard_input_and_output(recording):
    arguments = [sys.executable, "-m", "scfa", "dereverb", "-", "-o", "-", "--sources", "1", "--bits", "16"]
    done = subprocess.run(arguments, input=recording.read_bytes(), capture_output=True, cwd=recording.parent)
    assert b"Wrote standard output" in done.stderr
    with wave.open(io.BytesIO(done.stdout)) as written:
        samples = np.frombuffer(written.readframes(written.getnframes()), "<i2")
    assert len(done.stdout) == 44 + samples.nbytes
    np.testing.assert_allclose(samples / 2**15, scfa.dereverb(*scfa.read_audio(recording), sources=1), atol=2e-5)
    assert list(recording.parent.iterdir()) == [recording]


@pytest.mark.parametrize(("stream", "arguments"), [("stdin", "- -o out.wav"), ("stdout", "mix.wav -o -")])
def test_a_dash_is_refused_on_a_terminal(command, recording, monkeypatch, stream, arguments):
    monkeypatch.chdir(recording.parent)
    monkeypatch.setattr(getattr(sys, stream), "isatty", lambda: True)
    assert "- stands for standard" in command("dereverb", *arguments.split()).stderr


@pytest.mark.parametrize(("rate", "mend"), [(768_000, "Resample the recording"), (2000, "Record at 4000 Hz or more")])
def test_a_rate_out_of_range_gets_the_right_mend(command, tmp_path, rate, mend):
    soundfile.write(tmp_path / "in.wav", MADE.audio.T, rate)
    assert mend in command("dereverb", tmp_path / "in.wav", "-o", tmp_path / "out.wav").stderr
