"""The lengths that headers state, in bytes and in seconds. They tell a truncated file from one with a gap."""

import os
import re
import struct
from contextlib import suppress
from typing import IO, Any, NamedTuple

from scfa.io.decoding.ogg_pages import MAX_PAGE_BYTES, ends_stream
from scfa.io.decoding.samples import seek
from scfa.io.decoding.signatures import id3_bytes
from scfa.io.wav_header import is_placeholder

# Bytes that hold the fields in question. They are all in the first header of a file.
_HEAD_BYTES = 4096
# Each pattern's group is the size of the whole file, in the given layout. ASF's follows two GUIDs and a size.
_SIZE_FIELDS = {
    "asf": (re.compile(rb"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11.{32}(.{8})", re.DOTALL), "<Q"),
    "flv": (re.compile(rb"\x00\x08filesize\x00(.{8})", re.DOTALL), ">d"),
}
# The length header in an MP3 file's first frame, with flags that say that it counts the frames and then the bytes.
_XING = re.compile(rb"\xff.{12,37}(?:Xing|Info)\x00{3}[\x03\x07\x0b\x0f](.{4})(.{4})", re.DOTALL)
# FFmpeg takes a stream's duration from the header in these formats. In most others it estimates one.
_STATE_DURATION = {"mov", "mxf", "flac", "wv", "ape", "tta", "tak"}
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"


class StatedSize(NamedTuple):
    """Whether the file has all the bytes that its header states, and the count of an MP3's frames. None is unknown."""

    is_whole: bool | None
    frames: int | None = None


def read_stated_size(file: IO[bytes], format_name: str) -> StatedSize:
    """Compare a file, in the format that FFmpeg names so, with its header."""
    size = file.seek(0, os.SEEK_END)
    if format_name == "ogg":
        return StatedSize(ends_stream(_read(file, max(size - 2 * MAX_PAGE_BYTES, 0), 2 * MAX_PAGE_BYTES)))
    head = _read(file, 0)
    stated: float | None = None
    frames = None
    if format_name == "avi":
        stated = _end_of_riffs(file)
    elif format_name == "matroska":
        stated = _end_of_segment(head)
    elif format_name == "mp3" and (xing := _XING.match(_read(file, id3_bytes(head)))):
        frames, stated = int.from_bytes(xing[1]), id3_bytes(head) + int.from_bytes(xing[2])
    elif format_name in _SIZE_FIELDS:
        pattern, layout = _SIZE_FIELDS[format_name]
        stated = struct.unpack(layout, field[1])[0] if (field := pattern.search(head)) else None
    return StatedSize(size >= stated if stated else None, frames)


def stated_seconds(stream: Any, start: float, size: StatedSize) -> float | None:
    """Give the length that the file states for a stream that starts at `start`. FFmpeg's estimates do not count."""
    name = format_of(stream)
    if name in _STATE_DURATION and stream.duration:
        return float(stream.duration * stream.time_base)
    if name == "mp3" and size.frames:
        return size.frames * stream.codec_context.frame_size / stream.codec_context.sample_rate
    if name == "caf" and stream.codec_context.name.startswith("pcm"):
        return stream.frames / stream.codec_context.sample_rate
    if name == "avi" and size.is_whole is not None and stream.frames:
        return float(stream.frames * stream.time_base)
    if name == "matroska":
        with suppress(KeyError, ValueError):
            hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
            return 3600 * hours + 60 * minutes + seconds - start
    return None


def format_of(stream: Any) -> str:
    """Give the first of FFmpeg's names for the format of a stream's file."""
    return stream.container.format.name.split(",")[0]


def _read(file: IO[bytes], offset: int, count: int = _HEAD_BYTES) -> bytes:
    seek(file, offset)
    return file.read(count)


def _end_of_riffs(file: IO[bytes]) -> int | None:
    """An AVI file of over 1 GiB is a series of RIFF chunks."""
    end = 0
    while (head := _read(file, end + end % 2)).startswith(b"RIFF"):
        if is_placeholder(size := int.from_bytes(head[4:8], "little")):
            return None
        end += end % 2 + 8 + size
    return end


def _end_of_segment(head: bytes) -> int | None:
    """Matroska's sizes have one more byte than they have leading zero bits. All ones stand for an unknown size."""
    before, _, rest = head.partition(_MATROSKA_SEGMENT)
    if not any(rest[:1]):
        return None
    width = 9 - rest[0].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(rest[:width]) & unknown
    return None if size == unknown else len(before) + len(_MATROSKA_SEGMENT) + width + size
