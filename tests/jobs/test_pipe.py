import io
import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from synthetic import MICS, RATE, scene

import scfa
from scfa.jobs.pipe import blocks_from_device, blocks_from_pipe, encode_pcm, run_stream


@pytest.mark.parametrize(
    ("encoding", "step"), [("s16le", 2**-15), ("s24le", 2**-23), ("s32le", 2**-31), ("f32le", 1e-7)]
)
def test_samples_survive_any_cut_of_the_bytes(encoding, step):
    samples = np.random.default_rng(0).uniform(-1, 0.99, (3, 50))
    data = io.BytesIO(encode_pcm(samples, encoding) + b"\0")
    with pytest.warns(scfa.InputWarning, match="1 stray byte"):
        blocks = list(blocks_from_pipe(SimpleNamespace(read=data.read, read1=lambda _: data.read(7)), encoding, 3))
    np.testing.assert_allclose(np.hstack(blocks), samples, rtol=0, atol=step)


@pytest.mark.parametrize(
    "kind",
    ["WAV", "RF64", "W64", "AIFF", "FLAC", "OGG", "CAF", "AU", "NIST", "IRCAM", "VOC", "PAF", "PVF", "AVR", "MP3"],
)
def test_a_file_with_a_header_is_refused(kind):
    soundfile.write(data := io.BytesIO(), np.zeros((9999, 2)), RATE, format=kind)
    with pytest.raises(scfa.InputError, match="-t raw"):
        list(blocks_from_pipe(io.BytesIO(data.getvalue()), "s16le", 4))


def test_the_command_answers_before_its_input_ends_and_equals_the_stream():
    samples = np.rint(scene().audio[:, :20000] * 2**15).astype("<i2")
    flags = f"stream --rate {RATE} --input-channels 4 --sources 2 --mics {MICS}".split()
    with subprocess.Popen(
        [sys.executable, "-m", "scfa", *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as run:
        run.stdin.write(samples[:, :2000].T.tobytes())
        early = run.stdout.read(4)
        rest, _ = run.communicate(samples[:, 2000:].T.tobytes())
    stream = scfa.Stream(RATE, mics=MICS, sources=2)
    expected = np.hstack([stream.process(samples), stream.flush()])[:, stream.latency :]
    assert run.returncode == 0
    np.testing.assert_allclose(np.frombuffer(early + rest, "<i2").reshape(-1, 2).T, expected, atol=0.51)


def test_a_device_is_opened_as_asked(monkeypatch):
    opened = {}
    card = SimpleNamespace(read=lambda count: (np.ones((count, 4)), False))
    library = SimpleNamespace(InputStream=lambda **how: opened.update(how) or nullcontext(card), PortAudioError=OSError)
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    assert next(blocks_from_device("3", RATE, 4)).shape == (4, 160)
    assert opened == {"device": 3, "samplerate": RATE, "channels": 4, "dtype": "float32"}
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(scfa.InputError, match=r"scfa\[live\]"):
        next(blocks_from_device("3", RATE, 4))


def test_a_missing_portaudio_is_not_blamed_on_pip(monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(scfa.InputError, match="apt install libportaudio2"):
        next(blocks_from_device("3", RATE, 4))


@pytest.mark.parametrize("start", [b"\xff\xfb\x90\x00", b"\xff\xf1\x50\x80", b"\x0b\x77\x00\x00"])
def test_samples_that_start_like_a_compressed_frame_are_played(start):
    data = start + np.random.default_rng(0).integers(-2000, 2000, 9998, "<i2").tobytes()
    assert encode_pcm(np.hstack(list(blocks_from_pipe(io.BytesIO(data), "s16le", 2))), "s16le") == data


def piped(monkeypatch, data=b""):
    output = io.BytesIO()
    for name, pipe in ("stdin", io.BytesIO(data)), ("stdout", output):
        monkeypatch.setattr(sys, name, SimpleNamespace(buffer=pipe, isatty=lambda: False))
    return output


def test_events_are_lines_of_json_beside_the_samples_or_in_their_place(monkeypatch, tmp_path):
    data = encode_pcm(scene().audio[:, :20000], "s16le")
    output = piped(monkeypatch, data)
    run_stream(RATE, 4, "s16le", None, mics=MICS, enhance=True, events=tmp_path / "events.jsonl")
    assert len(output.getvalue()) == len(data) // 4
    lines = (tmp_path / "events.jsonl").read_bytes()
    latest = {event["source"]: event for event in map(json.loads, lines.splitlines())}
    assert sorted(latest) == [1, 2] and {(event["output"], event["kind"]) for event in latest.values()} == {
        (1, "speech")
    }
    assert sorted(event["azimuth"] for event in latest.values()) == pytest.approx([40, 150], abs=6)
    output = piped(monkeypatch, data)
    run_stream(RATE, 4, "s16le", None, mics=MICS, enhance=True, events=Path("-"))
    assert output.getvalue() == lines
    with pytest.raises(scfa.InputError, match="Cannot write the events"):
        run_stream(RATE, 4, "s16le", None, events=tmp_path / "missing" / "events.jsonl")


def test_a_device_that_overruns_and_goes_away_leaves_all_that_it_gave(monkeypatch):
    blocks = np.split(scene().audio[:, :1600].T, 10)

    def read(_):
        if not blocks:
            raise OSError("Input/output error")
        return blocks.pop(0), len(blocks) == 5

    card = nullcontext(SimpleNamespace(read=read))
    monkeypatch.setitem(
        sys.modules, "sounddevice", SimpleNamespace(InputStream=lambda **_: card, PortAudioError=OSError)
    )
    output = piped(monkeypatch)
    with pytest.warns(scfa.InputWarning, match="overflowed"), pytest.raises(scfa.InputError, match=r"after 0\.10 s"):
        run_stream(RATE, 4, "s16le", "card")
    assert len(output.getvalue()) == 2 * 1600


def test_a_stall_is_told_though_the_device_reports_no_overflow(monkeypatch):
    card = nullcontext(SimpleNamespace(read=lambda count: (np.ones((count, 4)), False)))
    library = SimpleNamespace(InputStream=lambda **_: card, PortAudioError=OSError)
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    monkeypatch.setattr("scfa.jobs.pipe.monotonic", iter([5.0, 5.01, 5.5, 8.0]).__next__)
    blocks = blocks_from_device("card", RATE, 4)
    for _ in range(3):
        next(blocks)
    with pytest.warns(scfa.InputWarning, match="fallen behind"):
        next(blocks)
