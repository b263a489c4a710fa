import io
import re
import struct

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from scfa import InputError, InputWarning, read_audio
from scfa.errors import collect_warnings

RATE, LENGTH = 48000, 24000
LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}


def tones(channels, first=0, length=LENGTH):
    """Each channel has its own pitch, low enough for a surround layout's bass channel."""
    pitches = 40 + 10 * np.arange(first, first + channels)
    return np.rint(6000 * np.sin(2 * np.pi * np.outer(pitches, np.arange(length)) / RATE)) / 32768


def which_tones(audio):
    return np.rint((np.abs(np.fft.rfft(audio, RATE)).argmax(1) - 40) / 10).tolist()


def encode(kind, codec, *tracks, rates=(RATE, RATE), starts=(0, 0), video=False, options=None, quality=None):
    with av.open(file := io.BytesIO(), "w", format=kind, options=options) as container:
        picture = container.add_stream("mpeg4", 10, width=16, height=16) if video else None
        streams = [
            container.add_stream(codec, rate, quality, layout=LAYOUTS[len(track)])
            for track, rate in zip(tracks, rates, strict=False)
        ]
        if picture:
            container.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), "u1"))) + picture.encode())
        for stream, track, start in zip(streams, tracks, starts, strict=False):
            packed = np.rint(32768 * track.T).astype("i2").reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(packed, "s16", LAYOUTS[len(track)])
            frame.sample_rate = stream.rate
            frame.pts = start
            container.mux(stream.encode(frame) + stream.encode())
    return file.getvalue()


def with_libsndfile(samples, kind, subtype=None, rate=RATE):
    soundfile.write(file := io.BytesIO(), samples.T, rate, subtype, format=kind)
    return file.getvalue()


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


def test_tracks_are_the_channels_in_order(read):
    assert_array_equal(read(encode("mov", "pcm_s16le", tones(1), tones(2, 1), video=True)), tones(3))


def test_a_track_that_starts_late_keeps_its_time(read):
    audio = read(encode("matroska", "pcm_s16le", tones(1), tones(1, 1)[:, 4800:], starts=(0, 4800)))
    assert_array_equal(audio[:, 4800:], tones(2)[:, 4800:])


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


@pytest.mark.parametrize(("kind", "codec"), [("matroska", "flac"), ("mp3", "libmp3lame")])
def test_a_truncated_track_gives_what_is_there(read, kind, codec):
    data = encode(kind, codec, tones(2, length=2 * RATE))
    with pytest.warns(InputWarning, match="truncated"):
        assert_allclose(read(data[: len(data) * 2 // 3])[:, :RATE], read(data)[:, :RATE])


def test_a_damaged_frame_shifts_nothing(read):
    data = bytearray(encode("mp4", "aac", tones(2)))
    with av.open(io.BytesIO(data)) as container:
        packet = list(container.demux())[8]
    data[packet.pos : packet.pos + packet.size] = b"\x7f" * packet.size
    with pytest.warns(InputWarning, match="1 damaged frame"):
        assert_allclose(read(data)[:, 12000:20000], tones(2)[:, 12000:20000], atol=0.02)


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
