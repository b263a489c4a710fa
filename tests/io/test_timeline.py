"""Every sample keeps the time that a player shows, and each warning says what was done."""

import io
import struct
from itertools import pairwise

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media_files import FRAME, RATE, encode, with_libsndfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from scfa import InputError, read_audio
from scfa.errors import collect_warnings
from scfa.io.decoding.ogg_pages import checksum
from scfa.io.decoding.timeline import TOLERANCE, Shift, shifts_from_stamps

NOISE = np.rint(signal.lfilter([600], [1, -0.95], np.random.default_rng(0).normal(size=(2, 2 * RATE)))) / 32768


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("timeline") / "take"

    def read(data):
        """Give the samples, and all the warnings as one text."""
        path.write_bytes(data)
        with collect_warnings() as warnings:
            return read_audio(path)[0], " ".join(warnings)

    return read


def delay(audio, seconds, original=NOISE):
    """Give the samples by which the original's first channel, at this time, is late in `audio`."""
    start = round(seconds * RATE)
    return signal.correlate(audio[0], original[0, start : start + RATE // 10], "valid").argmax() - start


def overwritten(data, share, patch):
    place = int(share * len(data))
    return data[:place] + patch + data[place + len(patch) :]


@pytest.mark.parametrize(("kind", "codec"), [("mov", "pcm_s16le"), ("matroska", "flac"), ("mp4", "alac")])
def test_sound_that_starts_after_the_picture(read, kind, codec):
    audio, said = read(encode(kind, codec, NOISE, starts=[3 * RATE], video=True))
    assert_array_equal(audio, np.pad(NOISE, [(0, 0), (3 * RATE, 0)]))
    assert "starts 3.000 s after the video" in said and "truncated" not in said


def test_times_count_from_the_first_stream(read):
    audio, said = read(encode("matroska", "flac", NOISE, starts=[3 * RATE]))
    assert_array_equal(audio, NOISE)
    assert not said


@pytest.mark.parametrize("kind", ["mov", "matroska"])
@pytest.mark.parametrize("lags", [(0, 0.05), (0.05, 0), (0, 61)])
def test_a_track_that_starts_late_keeps_its_time(read, kind, lags):
    starts = [round(lag * RATE) for lag in lags]
    # MOV then stores each track's packets in the order given, whatever their times.
    options = {"max_interleave_delta": "1"}
    audio, said = read(encode(kind, "pcm_s16le", NOISE[:1], NOISE[1:], starts=starts, options=options))
    for row, original, start in zip(audio, NOISE, starts, strict=True):
        assert_array_equal(row[: start + len(original)], np.pad(original, (start, 0)))
    assert ("Audio track 2 of" in said and "starts 61.000 s after" in said) == (max(lags) > 1)


@pytest.mark.parametrize(
    ("kind", "codec"),
    [("matroska", "flac"), ("webm", "libopus"), ("mp4", "aac"), ("mpegts", "mp2"), ("flv", "aac"), ("ogg", "libopus")],
)
def test_a_gap_is_filled_and_is_no_truncation(read, kind, codec):
    options = {"ogg": {"page_duration": "20000"}, "mpegts": {"pes_payload_size": "0"}}.get(kind)
    whole, said = read(encode(kind, codec, NOISE, options=options))
    assert not said
    audio, said = read(encode(kind, codec, NOISE, options=options, retime=lambda t: None if 0.5 < t < 1.3 else t))
    assert [delay(audio, time, whole) for time in (0.2, 1.6)] == [0, 0]
    assert not audio[:, round(0.7 * RATE) : round(1.2 * RATE)].any()
    assert "1 gap(s)" in said and "truncated" not in said


@pytest.mark.parametrize("late", ["track", "packets"])
def test_a_huge_gap_is_refused(read, late):
    timing = {"starts": (0, 10**6 * RATE)} if late == "track" else {"retime": lambda t: t + 10**6 * (t > 1)}
    with pytest.raises(InputError, match=r"1000000 s of silence into 2\.0 s of sound.*-map 0:a:1 -af asetpts"):
        read(encode("matroska", "pcm_s16le", NOISE[:1], NOISE[1:], **timing))


def test_joined_transport_streams_follow_on(read):
    whole, _ = read(data := encode("mpegts", "mp2", NOISE))
    audio, said = read(data + data)
    assert audio.shape[1] == 2 * whole.shape[1]
    assert "jump back 1 time(s)" in said


@pytest.mark.parametrize(("drift", "message"), [(0.02, "gap(s)"), (-0.02, "are left out")])
def test_a_drifting_clock_is_followed(read, drift, message):
    audio, said = read(encode("matroska", "pcm_s16le", NOISE, retime=lambda t: t * (1 + drift)))
    assert delay(audio, 1.85) / RATE == pytest.approx(1.85 * drift, abs=TOLERANCE + 0.001)
    assert message in said


@pytest.mark.parametrize("number", [1, 8])
def test_a_damaged_frame_shifts_nothing(read, number):
    whole, _ = read(data := encode("mp4", "aac", NOISE[:, : RATE // 2]))
    with av.open(io.BytesIO(data)) as container:
        packet = list(container.demux())[number]
    audio, said = read(data[: packet.pos] + b"\x7f" * packet.size + data[packet.pos + packet.size :])
    assert audio.shape == whole.shape and delay(audio, 0.3) == 0
    assert f"1 place(s), the first at {(number - 1) * FRAME / RATE:.3f} s. Silence stands for the 0.021 s" in said


@pytest.mark.parametrize("patch", [bytes(3000), np.random.default_rng(1).bytes(3000)], ids=["zeros", "noise"])
@pytest.mark.parametrize(
    ("kind", "codec", "settings", "message"),
    [
        ("mp3", "libmp3lame", {}, "so that the rest keeps its time"),
        ("mp3", "libmp3lame", {"quality": {"flags": "+qscale"}}, "so that the rest keeps its time"),
        ("mp3", "libmp3lame", {"options": {"write_xing": "0"}}, "estimated from the bit rate"),
        ("ac3", "ac3", {}, "estimated from the bit rate"),
        ("adts", "aac", {}, "estimated from the bit rate"),
    ],
)
def test_a_damaged_sector_without_time_stamps(read, kind, codec, settings, message, patch):
    whole, _ = read(data := encode(kind, codec, NOISE[:, :RATE], **settings))
    audio, said = read(overwritten(data, 0.4, patch))
    # AAC's frames differ in size, so their count is only known to within one.
    assert abs(delay(audio, 0.8, whole)) <= FRAME * (codec == "aac")
    assert message in said and "truncated" not in said
    assert np.abs(audio).max() < 2 * np.abs(whole).max()


def test_a_loss_at_an_unknown_place_is_named(read):
    data = encode("avi", "pcm_s16le", NOISE)
    audio, said = read(overwritten(data, 0.3, bytes(len(data) // 4)))
    assert f"has {2 - audio.shape[1] / RATE:.3f} s less sound than its header states" in said


@pytest.fixture(scope="module", params=["VORBIS", "OPUS"])
def ogg(request, read):
    """An Ogg file's pages, and its samples."""
    data = with_libsndfile(np.hstack([NOISE[:1], NOISE[1:], NOISE[:1, ::-1]]), "OGG", request.param)
    return [b"OggS" + page for page in data.split(b"OggS")[1:]], read(data)[0]


@settings(max_examples=6)
@given(st.data())
def test_the_pages_around_damaged_ones_keep_their_times(read, ogg, data):
    pages, whole = ogg
    damaged = data.draw(st.sets(st.integers(2, len(pages) - 3), min_size=1, max_size=2))
    audio, said = read(b"".join(overwritten(p, 0.5, bytes(9)) if n in damaged else p for n, p in enumerate(pages)))
    assert audio.shape == whole.shape
    granules = [struct.unpack_from("<q", page, 6)[0] for page in pages]
    for number, (start, stop) in enumerate(pairwise(granules[1:]), 2):
        # A decoder that starts again takes a moment to converge.
        inside = slice(start + RATE // 5, max(stop - RATE // 10, 0))
        assert_allclose(audio[:, inside], whole[:, inside] * (number not in damaged), atol=0.005)
    assert "is damaged in" in said and "truncated" not in said


def test_a_capture_from_the_middle_of_a_broadcast_starts_at_0(read, ogg):
    pages, whole = ogg
    audio, said = read(b"".join(pages[:2] + pages[4:]))
    assert_allclose(audio[:, -RATE:], whole[:, -RATE:], atol=0.005)
    assert audio.shape[1] < whole.shape[1] - RATE / 2 and not said


def test_oggs_checksum_is_the_one_that_libogg_stores(ogg):
    assert [checksum(page) for page in ogg[0]] == [page[22:26] for page in ogg[0]]


@given(st.dictionaries(st.integers(1, 199), st.integers(1, 500), max_size=20), st.integers(0, 10**6))
def test_lost_packets_are_restored_to_the_sample_from_rounded_stamps(losses, start):
    lost = np.array([losses.get(frame, 0) for frame in range(200)])
    stamps = np.round((start + FRAME * (np.arange(200) + lost.cumsum())) / RATE, 3)
    shifts = shifts_from_stamps(np.full(200, FRAME), stamps, (), RATE, 0.001)
    assert shifts == [Shift(FRAME * frame, FRAME * count, "gap") for frame, count in sorted(losses.items())]


@given(st.integers(0, 2**32 - 1), st.floats(0, 0.04), st.integers(10, 490), st.floats(-1e5, 1e5))
def test_jitter_and_a_stray_stamp_move_nothing(seed, jitter, stray, error):
    stamps = FRAME * np.arange(500) / RATE + np.random.default_rng(seed).uniform(0, jitter, 500)
    stamps[stray] += error
    assert shifts_from_stamps(np.full(500, FRAME), stamps, (), RATE, 0.001) == []
