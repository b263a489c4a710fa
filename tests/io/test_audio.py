import doctest
import io
import os
import re
import shlex
import struct
import threading
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from scfa import InputError, InputWarning
from scfa.io import audio
from scfa.io.audio import AudioReader, read_audio
from scfa.io.paths import ffmpeg_command

RATE, LENGTH = 16000, 40000
SAMPLES = np.random.default_rng(0).integers(-8000, 8000, (4, LENGTH)) / 32768


@pytest.fixture
def path(tmp_path):
    return tmp_path / "café & <take 1>.wav"


def write(path, kind="WAV", subtype=None, samples=SAMPLES, rate=RATE, endian=None):
    soundfile.write(path, samples.T, rate, subtype, endian, kind)
    return bytearray(path.read_bytes())


def with_data_size(data, size):
    struct.pack_into("<I", data, 4, min(size + 36, 0xFFFFFFFF))
    struct.pack_into("<I", data, data.index(b"data") + 4, size)
    return data


def piped_rf64(path):
    data = write(path, "RF64")
    data[20:44] = bytes(24)
    return data


def piped_flac(path, samples=SAMPLES):
    data = write(path, "FLAC", samples=samples)
    data[22:42] = bytes(20)
    return data


def piped_w64(path):
    data = write(path, "W64")
    header = data[: data.index(b"data") + 24]
    return header + data + header


def extensible_rifx(_):
    body = (SAMPLES.T * 32768).astype(">i2").tobytes()
    fmt = struct.pack(">4sIHHIIHHHHIH14x", b"fmt ", 40, 0xFFFE, 4, RATE, 8 * RATE, 8, 16, 22, 16, 0, 1)
    return (
        struct.pack(">4sI4s", b"RIFX", len(body) + 60, b"WAVE") + fmt + struct.pack(">4sI", b"data", len(body)) + body
    )


def test_docstring_example():
    assert doctest.testmod(audio).failed == 0


@pytest.mark.parametrize(
    ("kind", "subtype", "endian", "tolerance"),
    [
        *[("WAV", subtype, None, 0) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[("WAV", subtype, None, 0.008) for subtype in ("PCM_U8", "ALAW", "ULAW")],
        *[(kind, "PCM_24", None, 0) for kind in ("WAVEX", "RF64", "W64", "FLAC", "AIFF")],
        ("WAV", "PCM_24", "BIG", 0),
    ],
)
def test_ordinary_formats(path, kind, subtype, endian, tolerance):
    write(path, kind, subtype, endian=endian)
    samples, rate = read_audio(str(path))
    assert (rate, samples.dtype) == (RATE, np.float64)
    assert_allclose(samples, SAMPLES, atol=tolerance)


@pytest.mark.parametrize(
    "make",
    [
        *[lambda path, size=size: with_data_size(write(path), size) for size in (0, 0x7FFFF000, 0xFFFFFFFF)],
        lambda path: write(path) + b"ID3" + bytes(9000),
        lambda path: b"BW64" + write(path, "RF64")[4:],
        piped_rf64,
        piped_flac,
        piped_w64,
        extensible_rifx,
    ],
)
def test_irregular_headers_allow_random_access(path, make):
    path.write_bytes(make(path))
    with AudioReader(path) as reader:
        assert (reader.rate, reader.channels, reader.length) == (RATE, 4, LENGTH)
        for start, stop in [(39000, LENGTH), (5, 5), (123, 20000), (0, LENGTH)]:
            assert_array_equal(reader.read(start, stop), SAMPLES[:, start:stop])


def test_ogg_parts_match_the_whole(path):
    write(path, "OGG")
    with AudioReader(path) as reader:
        assert_allclose(reader.read(30001, 31000), soundfile.read(path)[0].T[:, 30001:31000], atol=1e-7)


def test_reading_past_the_ends_gives_silence(path):
    write(path)
    with AudioReader(path) as reader:
        assert_array_equal(reader.read(-3, LENGTH + 2), np.pad(SAMPLES, [(0, 0), (3, 2)]))


@pytest.mark.parametrize("kind", ["WAV", "RF64", "W64", "AIFF", "FLAC", "OGG"])
def test_truncated_file_gives_what_is_there(path, kind):
    data = write(path, kind)
    whole, _ = read_audio(path)
    path.write_bytes(data[: len(data) * 3 // 4])
    with pytest.warns(InputWarning, match="take 1>.wav is truncated"):
        samples, _ = read_audio(path)
    assert 0.6 * LENGTH < samples.shape[1] < 0.76 * LENGTH
    assert_array_equal(samples, whole[:, : samples.shape[1]])


def test_header_left_behind_by_the_recording(path):
    path.write_bytes(with_data_size(write(path), 8000))
    with pytest.warns(InputWarning, match="longer than its header says"):
        assert_array_equal(read_audio(path)[0], SAMPLES)


@pytest.mark.parametrize("make", [partial(write, kind="FLAC"), piped_flac])
@pytest.mark.parametrize(("frames", "damaged"), [(16, 0), (16, 1), (16, 3), (16, 13), (150, 140)])
def test_a_damaged_flac_frame_becomes_silence(path, make, frames, damaged):
    samples = np.resize(SAMPLES, (frames, 4096))
    data = make(path, samples=samples.ravel())
    place = int(len(data) * (damaged + 0.5) / frames)
    data[place : place + 100] = bytes(100)
    path.write_bytes(data)
    with pytest.warns(InputWarning) as caught:
        found = read_audio(path)[0].reshape(frames, 4096)
    # FFmpeg's parser may lose up to three frames beside the damaged one.
    (lost,) = np.nonzero(~found.any(axis=1))
    assert damaged in lost and len(lost) <= 4
    assert_array_equal(np.delete(found, lost, 0), np.delete(samples, lost, 0))
    assert re.search(f"first at {lost[0] * 0.256:.3f} s. Silence .* {len(lost) * 0.256:.3f} s", str(caught[0].message))


def test_long_file_is_read_in_bounded_memory(path):
    path.write_bytes(with_data_size(write(path), 0xFFFFFFFF))
    os.truncate(path, 44 + 8 * RATE * 3600)
    tracemalloc.start()
    with AudioReader(path) as reader:
        assert reader.length == RATE * 3600
        assert not reader.read(reader.length - 100, reader.length).any()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("make", [write, piped_rf64, piped_flac])
def test_named_pipe(path, make):
    fifo = path.with_name("fifo")
    os.mkfifo(fifo)
    threading.Thread(target=fifo.write_bytes, args=[make(path)], daemon=True).start()
    assert_array_equal(read_audio(fifo)[0], SAMPLES)


def test_a_pipe_that_claims_to_seek_is_still_read_whole(path, monkeypatch):
    class AsOnWindows(io.BufferedReader):
        def seekable(self):
            return True

    source, sink = os.pipe()
    os.write(sink, write(path, samples=SAMPLES[:, :100]))
    os.close(sink)
    monkeypatch.setattr("scfa.io.decoding.open_input", lambda _: AsOnWindows(io.FileIO(source)))
    assert_array_equal(read_audio("-")[0], SAMPLES[:, :100])


@pytest.mark.parametrize(("channels", "cut"), [(1, 30000), (2, 30000), (2, 20000), (4, 20000)])
def test_files_that_may_be_consecutive_get_one_warning_that_says_how_to_join_them(tmp_path, channels, cut):
    paths = [tmp_path / f"take {number}.wav" for number in (1, 2)]
    for path, part in zip(paths, np.split(SAMPLES[:channels], [cut], axis=1), strict=True):
        write(path, samples=part)
    with pytest.warns(InputWarning, match="one array.* consecutive.* -i '.*take 2.wav' .*concat=n=2") as caught:
        assert len(read_audio(paths)[0]) == 2 * channels
    assert len(caught) == 1


@pytest.mark.skipif(os.name == "nt", reason="quotes for a POSIX shell")
@given(st.text(st.characters(exclude_characters=":\0"), min_size=1))
def test_a_name_stays_one_word_in_an_advised_command(name):
    assert shlex.split(ffmpeg_command([Path(name)], "out.wav")) == ["ffmpeg", "-i", str(Path(name)), "out.wav"]


def test_a_name_with_a_colon_is_no_protocol():
    assert "file:12:30.wav" in ffmpeg_command([Path("12:30.wav")], "out.wav")


def test_several_files(tmp_path):
    paths = [tmp_path / name for name in ("b.wav", "a.wav")]
    write(paths[0], samples=SAMPLES[0])
    write(paths[1], samples=SAMPLES[1:])
    assert_array_equal(read_audio(paths)[0], SAMPLES)

    write(paths[0], samples=SAMPLES[0, :100])
    with pytest.warns(InputWarning, match=r"40000 samples, but .*b\.wav has 100"):
        assert_array_equal(read_audio(paths)[0][0], np.pad(SAMPLES[0, :100], (0, LENGTH - 100)))

    write(paths[1], rate=8000)
    with pytest.raises(InputError, match=r"a\.wav has a sample rate of 8000 Hz, but .*b\.wav has 16000"):
        read_audio(paths)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("missing.wav", None, "does not exist"),
        ("", None, "is a folder"),
        ("empty.wav", b"", "is empty"),
        ("notes.wav", b"not a recording at all", "is not WAV.*ffmpeg -i"),
        ("phone.m4a", b"\0\0\0\x20ftypM4A " + bytes(99), "convert it: ffmpeg"),
        ("dump.raw", bytes(999), "has no header"),
        ("cut.wav", b"RIFF\x24\0\0\0WAVEfmt \x10", "is damaged"),
        ("bare.wav", extensible_rifx(None)[:68], "holds no samples"),
    ],
)
def test_unreadable_file_is_named(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} {'.*' * bool(content)}{message}"):
        read_audio(tmp_path / name)


@pytest.mark.parametrize("paths", [[], None, [3]])
def test_not_a_path(paths):
    with pytest.raises(InputError, match="audio file"):
        read_audio(paths)
