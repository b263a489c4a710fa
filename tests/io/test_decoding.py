import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media_files import LENGTH, RATE, encode, tones, which_tones, with_libsndfile
from numpy.testing import assert_allclose, assert_array_equal

from scfa import InputError, InputWarning, read_audio
from scfa.errors import collect_warnings


def plain_wav(data, channels, width, bits):
    size = channels * width
    fmt = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, channels, RATE, RATE * size, size, bits)
    return (
        struct.pack("<4sI4s", b"RIFF", 36 + len(data), b"WAVE") + fmt + struct.pack("<4sI", b"data", len(data)) + data
    )


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("decoding") / "take"

    def read(data):
        path.write_bytes(data)
        return read_audio(path)[0]

    return read


@pytest.mark.parametrize(
    ("kind", "codec", "channels"),
    [
        ("mov", "pcm_s16le", 4),
        ("mov", "pcm_s24le", 8),
        ("ipod", "alac", 6),
        ("matroska", "flac", 8),
        ("avi", "pcm_s16le", 2),
    ],
)
def test_lossless_tracks_give_the_same_samples(read, kind, codec, channels):
    assert_array_equal(read(encode(kind, codec, tones(channels), video=kind != "ipod")), tones(channels))


@pytest.mark.parametrize(("kind", "codec"), [("mp4", "aac"), ("webm", "libopus"), ("mp3", "libmp3lame")])
def test_lossy_tracks_keep_their_length_and_time(read, kind, codec):
    audio = read(encode(kind, codec, tones(2)))
    assert LENGTH <= audio.shape[1] <= LENGTH + RATE / 1000
    assert (audio[:, :LENGTH] - tones(2)).std() < 0.1 * tones(2).std()


def test_a_tag_that_is_not_unicode_does_no_harm(read):
    data = encode("matroska", "flac", tones(2))
    assert_array_equal(read(data.replace(b"Lavf", b"L\xe9\xfff")), tones(2))


def test_a_cover_picture_between_joined_files_is_no_damage(read):
    data = encode("mp3", "libmp3lame", tones(2), options={"id3v2_version": "0"})
    tag = b"ID3\x03\0\0\0\x04\0\0" + np.random.default_rng(0).bytes(4 << 14)
    assert 2 * LENGTH <= read(data + b"TAG" + bytes(125) + tag + data).shape[1] < 2.2 * LENGTH


def test_tracks_are_the_channels_in_order(read):
    assert_array_equal(read(encode("mov", "pcm_s16le", tones(1), tones(2, 1), video=True)), tones(3))


def test_a_track_that_does_not_match_is_named(read):
    with pytest.warns(InputWarning, match="Left out audio track 2 .* -map 0:a:1"):
        assert_array_equal(read(encode("matroska", "flac", tones(2), tones(1), rates=(RATE, 8000))), tones(2))
    with pytest.warns(InputWarning, match="track 2 of .*take has 999"):
        assert read(encode("matroska", "flac", tones(2), tones(1, length=999))).shape == (3, LENGTH)


def test_variable_rate_mp3_without_a_length_is_read_whole(read):
    loud_then_quiet = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 2 * RATE)) * (np.arange(2 * RATE) < RATE / 4)
    data = encode("mp3", "libmp3lame", loud_then_quiet, options={"write_xing": "0"}, quality={"flags": "+qscale"})
    assert 2 * RATE <= read(data).shape[1] < 2.1 * RATE


@pytest.mark.parametrize(("kind", "codec"), [("mp3", "libmp3lame"), ("adts", "aac")])
def test_joined_frames_are_read_whole(read, kind, codec):
    audio = read(encode(kind, codec, tones(2)) + encode(kind, codec, tones(2, 2)))
    assert 2 * LENGTH <= audio.shape[1] < 2.2 * LENGTH
    assert which_tones(np.vstack([audio[:, :LENGTH], audio[:, -LENGTH:]])) == [0, 1, 2, 3]


@pytest.mark.parametrize(("kind", "subtype"), [("OGG", "VORBIS"), ("OGG", "OPUS"), ("FLAC", None), ("WAV", None)])
def test_joined_files_are_read_whole(read, kind, subtype):
    parts = [with_libsndfile(tones(2, first), kind, subtype) for first in (0, 2, 4)]
    assert_array_equal(read(b"".join(parts)), np.hstack([read(part) for part in parts]))
    with pytest.raises(InputError, match=r"changes from 2 channel.* to 1 .* after 0\.50 s"):
        read(parts[0] + with_libsndfile(tones(1), kind, subtype))
    with pytest.warns(InputWarning, match="truncated"):
        assert_array_equal(read(parts[0] + parts[1][:70])[:, :LENGTH], read(parts[0]))


@pytest.mark.parametrize("channels", [3, 4, 6, 8])
@pytest.mark.parametrize("kind", ["ogg", "webm"])
def test_ffmpegs_surround_order_is_undone(read, kind, channels):
    data = encode(kind, "libopus", tones(channels))
    with collect_warnings():
        assert which_tones(read(data)) == list(range(channels))


@pytest.mark.parametrize("channels", range(3, 9))
@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_libsndfile_stores_the_order_as_given(read, subtype, channels):
    assert which_tones(read(with_libsndfile(tones(channels), "OGG", subtype))) == list(range(channels))


def test_an_unknown_encoder_is_taken_to_follow_the_standard(read, monkeypatch):
    monkeypatch.setattr("scfa.io.decoding.ogg._KEEPS_ORDER", re.compile(b"no such encoder"))
    with pytest.warns(InputWarning, match="Vorbis .* the microphones are channels 1,3,2,5,6,4 "):
        audio = read(with_libsndfile(tones(6), "OGG"))
    assert which_tones(audio) == [0, 2, 1, 5, 3, 4]
    assert which_tones(audio[np.array([1, 3, 2, 5, 6, 4]) - 1]) == list(range(6))


@pytest.mark.parametrize("channels", [5, 7])
def test_opus_that_ffmpeg_may_have_shuffled_is_named(read, channels):
    with pytest.warns(InputWarning, match=f"Opus with {channels} channels.*mapping_family 255"):
        read(encode("webm", "libopus", tones(channels)))


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1), st.integers(1, 8), st.integers(1, 23), st.sampled_from(["zero", "sign", "below"]))
def test_24_bits_in_4_bytes(read, seed, channels, level, padding):
    steps = np.random.default_rng(seed).integers(-(2**level), 2**level, (50, channels), "<i4")
    steps[0, 0] |= 1 << 22 if padding == "below" else 0
    steps[1, 0] = -(1 << 22) if padding == "below" else steps[1, 0]
    words = {"zero": steps & 0xFFFFFF, "sign": steps, "below": steps << 8}[padding]
    assert_array_equal(read(plain_wav(words.tobytes(), channels, 4, 24)), steps.T / 2**23)


def test_64_bit_integers(read):
    assert_array_equal(read(plain_wav((tones(2).T * 2**63).astype("<i8").tobytes(), 2, 8, 64)), tones(2))


def test_too_many_channels_are_not_called_damage(read):
    assert read(plain_wav(bytes(2048), 1024, 2, 16)).shape == (1024, 1)
    with pytest.raises(InputError, match=r"has 1025 channels.* Export up to 32"):
        read(plain_wav(bytes(2050), 1025, 2, 16))


@pytest.mark.parametrize("kind", ["AU", "CAF", "NIST"])
def test_other_headers_whole_and_truncated(read, kind):
    data = with_libsndfile(samples := tones(2, length=2 * RATE), kind, "PCM_16")
    assert_array_equal(read(data), samples)
    with pytest.warns(InputWarning, match="truncated"):
        assert_array_equal(read(data[: len(data) // 2])[:, :40000], samples[:, :40000])


@pytest.mark.parametrize(
    ("kind", "codec"),
    [
        ("matroska", "flac"),
        ("mp3", "libmp3lame"),
        ("avi", "pcm_s16le"),
        ("flv", "aac"),
        ("asf", "mp2"),
        ("ogg", "flac"),
    ],
)
def test_a_truncated_track_gives_what_is_there(read, kind, codec):
    data = encode(kind, codec, tones(2, length=4 * RATE))
    with pytest.warns(InputWarning, match="truncated"):
        assert_allclose(read(data[: len(data) * 2 // 3])[:, :RATE], read(data)[:, :RATE])


@pytest.mark.parametrize("count", [1, 2])
def test_a_track_without_a_decoder_gets_no_ffmpeg_command(read, count):
    data = encode("mov", "alac", *[tones(2)] * count)
    # The last track becomes Apple's spatial audio. Its name occurs twice in its header.
    data = b"apac".join(data.rsplit(b"alac", data.count(b"alac") // count))
    if count == 1:
        with pytest.raises(InputError, match=r"FFmpeg cannot decode.* export it as WAV with the program [\w ]+\.$"):
            read(data)
    else:
        with pytest.warns(InputWarning, match=r"Left out audio track 2 .* export it as WAV with the program [\w ]+\.$"):
            assert_array_equal(read(data), tones(2))


def test_a_video_without_sound_and_a_playlist_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no audio track"):
        read(encode("mp4", "aac", video=True))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.wav").write_bytes(with_libsndfile(tones(2), "WAV"))
    with pytest.raises(InputError, match=r"is not WAV.* -map 0:a "):
        read(b"ffconcat version 1.0\nfile other.wav\n")


DAMAGEABLE = [
    plain_wav(bytes(range(256)), 2, 4, 24),
    *(with_libsndfile(tones(2, length=99), kind) for kind in ("WAV", "WAVEX", "RF64", "W64")),
    *(encode(kind, "aac", tones(2, length=2000)) for kind in ("mp4", "adts")),
]


@settings(max_examples=150)
@given(st.sampled_from(range(len(DAMAGEABLE))), st.integers(0, 1500), st.binary(min_size=1, max_size=4))
def test_any_damage_gives_samples_or_an_input_error(read, which, place, damage):
    data = DAMAGEABLE[which]
    place %= 90 if which < 5 else len(data)
    try:
        with collect_warnings():
            audio = read(data[:place] + damage + data[place + len(damage) :])
    except InputError as error:
        assert "take" in str(error)
    else:
        assert audio.ndim == 2 and audio.size
