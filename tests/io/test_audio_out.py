import os
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from scfa import InputError, InputWarning
from scfa.io.audio import AudioReader, read_audio
from scfa.io.audio_out import AudioWriter, check_audio_suffix
from scfa.io.outputs import StagedOutputs
from scfa.io.wav_header import float_wav_header

SAMPLES = np.random.default_rng(0).uniform(-1, 1, (3, 20000))
SAMPLES[0, :2] = -1, 1


def write(path, samples, blocks=3):
    with AudioWriter(path, 16000, *samples.shape) as writer:
        for block in np.array_split(samples, blocks, axis=1):
            writer.write(block)


@pytest.mark.parametrize(("name", "subtype"), [("a.WAV", "FLOAT"), ("a.flac", "PCM_24"), ("a.aiff", "PCM_24")])
def test_same_samples_and_same_bytes_whatever_the_blocks(tmp_path, name, subtype):
    path = tmp_path / name
    write(path, SAMPLES)
    first = path.read_bytes()
    write(path, SAMPLES, blocks=7)
    assert path.read_bytes() == first
    assert b"PEAK" not in first[:200]
    assert soundfile.info(path).subtype == subtype
    assert_allclose(soundfile.read(path)[0].T, SAMPLES, atol=2e-7)
    assert list(tmp_path.iterdir()) == [path]


def test_wav_keeps_any_level(tmp_path):
    write(tmp_path / "loud.wav", 32768 * SAMPLES)
    assert_allclose(read_audio(tmp_path / "loud.wav")[0], 32768 * SAMPLES, rtol=1e-7)


@pytest.mark.parametrize("name", ["loud.flac", "loud.aiff"])
def test_integer_formats_are_turned_down_instead_of_clipped(tmp_path, name):
    with pytest.warns(InputWarning, match=rf"^{name} would clip.* 6\.1 dB"), StagedOutputs([]) as outputs:
        write(outputs.stage(tmp_path / name), 2 * SAMPLES)
    assert_allclose(read_audio(tmp_path / name)[0], 2 * SAMPLES * 10 ** (-6.1 / 20), atol=3e-7)


@pytest.mark.skipif(os.name == "nt", reason="needs sparse files")
@pytest.mark.parametrize(("length", "kind"), [(2**29 - 100, "WAV"), (2**29, "RF64")])
def test_rf64_from_4_gb(tmp_path, length, kind):
    path = tmp_path / "long.wav"
    with path.open("wb") as file:
        file.write(float_wav_header(48000, 2, length))
        file.seek(8 * (length - 1), os.SEEK_CUR)
        file.write(struct.pack("<2f", 0.5, -0.25))
    assert (soundfile.info(path).format, soundfile.info(path).frames) == (kind, length)
    with AudioReader(path) as reader:
        assert reader.read(length - 1, length).tolist() == [[0.5], [-0.25]]
    path.unlink()


@pytest.mark.parametrize("name", ["out.mp3", "out"])
def test_other_suffixes_are_refused(name):
    with pytest.raises(InputError, match=rf"{name}\. End the name in \.wav"):
        check_audio_suffix(Path(name))


@pytest.mark.parametrize(("name", "channels", "length"), [("a.flac", 9, 10), ("a.aiff", 2, 10**9)])
def test_too_much_for_the_format(name, channels, length):
    with pytest.raises(InputError, match=r"cannot hold .* Write a \.wav"):
        AudioWriter(name, 16000, channels, length)


def test_wrong_length_or_values(tmp_path):
    with (
        pytest.raises(ValueError, match="but 20000 were written"),
        AudioWriter(tmp_path / "a.wav", 8000, 3, 5) as writer,
    ):
        writer.write(SAMPLES)
    with pytest.raises(InputError, match="a sample of nan"):
        write(tmp_path / "a.wav", SAMPLES * np.nan)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("name", ["full.wav", "full.flac", "full.aiff"])
def test_full_disk_names_the_file(tmp_path, name):
    (tmp_path / name).symlink_to("/dev/full")
    with pytest.raises(InputError, match=f"Cannot write .*{name}"):
        write(tmp_path / name, SAMPLES)


@pytest.mark.parametrize("bits", [16, 24, 32])
@pytest.mark.parametrize("name", ["a.wav", "a.aiff"])
def test_integers_are_rounded_to_the_nearest_step(tmp_path, name, bits):
    with AudioWriter(tmp_path / name, 16000, *SAMPLES.shape, bits) as writer:
        writer.write(SAMPLES)
    full = 2 ** (bits - 1)
    assert soundfile.info(tmp_path / name).subtype == f"PCM_{bits}"
    expected = SAMPLES.astype("f4").astype(float).clip(-1, 1 - 1 / full)
    assert_allclose(read_audio(tmp_path / name)[0], expected, rtol=0, atol=0.5 / full)


def test_integer_wav_is_turned_down_and_grows_into_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr("scfa.io.audio_out.MAX_RIFF_BYTES", 1000)
    with pytest.warns(InputWarning, match="6.1 dB"), AudioWriter(tmp_path / "a.wav", 8000, 3, 20000, 16) as writer:
        writer.write(2 * SAMPLES)
    assert soundfile.info(tmp_path / "a.wav").format == "RF64"
    assert_allclose(read_audio(tmp_path / "a.wav")[0], 2 * SAMPLES * 10 ** (-6.1 / 20), atol=2e-5)


@pytest.mark.parametrize(("rate", "bits", "excess"), [(96001, None, "a rate of 96001 Hz"), (16000, 32, "32-bit")])
def test_what_flac_cannot_hold_is_refused_at_once(rate, bits, excess):
    with pytest.raises(InputError, match=rf"FLAC cannot hold {excess}.* Write a \.wav"):
        AudioWriter("a.flac", rate, 1, 10, bits)
