import io
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from synthetic import MICS, RATE, scene

import scfa
from scfa.jobs.pipe import blocks_from_device, blocks_from_pipe, encode_pcm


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
