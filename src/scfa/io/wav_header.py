"""WAV headers, read to find the samples where libsndfile cannot, and written without its time stamp."""

import os
import re
import struct
from dataclasses import dataclass
from typing import IO

MAX_RIFF_BYTES = 0xFFFF_FFFF
_MAX_CHUNKS = 1000
_MAX_PADDING = 4096
_TAG = re.compile(rb"ID3|TAG|[A-Za-z][A-Za-z0-9 ]{3}")
_PCM, _FLOAT, _ALAW, _ULAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_SUBTYPES = {
    (_PCM, 1): "PCM_U8",
    (_PCM, 2): "PCM_16",
    (_PCM, 3): "PCM_24",
    (_PCM, 4): "PCM_32",
    (_FLOAT, 4): "FLOAT",
    (_FLOAT, 8): "DOUBLE",
    (_ALAW, 1): "ALAW",
    (_ULAW, 1): "ULAW",
}


@dataclass(frozen=True)
class WavLayout:
    """Where a file's uncompressed samples start, how they are stored, and how many frames there are.

    `spare_bits` are those of a 4-byte integer sample that the header says are not in use.
    """

    offset: int
    rate: int
    channels: int
    subtype: str
    endian: str
    frame_bytes: int
    frames: int
    stated_frames: int | None
    spare_bits: int


def is_placeholder(size: int) -> bool:
    """Tell whether a size is one that programs write to a pipe for "unknown": 0, or about 2, 4 or 2³³ GiB."""
    return size == 0 or 0x7EFF_0000 <= size <= 0x8000_0100 or 0xFFFF_0000 <= size <= MAX_RIFF_BYTES or size >= 1 << 62


def read_wav_layout(file: IO[bytes]) -> WavLayout | None:
    """Parse a RIFF, RIFX, RF64 or BW64 header. Give None for any other file, or a compressed or damaged one."""
    file_size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
        return None
    order, endian = (">", "BIG") if head[:4] == b"RIFX" else ("<", "LITTLE")
    try:
        chunks, size = _read_up_to_samples(file, order)
        (riff_size,) = struct.unpack_from(order + "I", head, 4)
        if b"ds64" in chunks:
            riff_size, size = struct.unpack_from("<QQ", chunks[b"ds64"])
        encoding, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", chunks[b"fmt "])
        if encoding == _EXTENSIBLE:
            low, high = struct.unpack_from(order + "HH", chunks[b"fmt "], 24)
            encoding = low or high  # Big-endian writers disagree on whether this field has 16 or 32 bits.
        padded = encoding == _PCM and 16 <= bits <= 24 and frame_bytes == 4 * channels
        sample_bytes = 4 if padded else (bits + 7) // 8
        subtype = _SUBTYPES[encoding, sample_bytes]
    except (KeyError, struct.error):
        return None
    if not 0 < rate < 1 << 31 or not 0 < frame_bytes == channels * sample_bytes:
        return None

    offset = file.tell()
    present = file_size - offset
    finished = riff_size + 8 == file_size and size <= present
    overflowed = present > MAX_RIFF_BYTES and b"ds64" not in chunks
    stated = None if overflowed or (is_placeholder(size) and not finished) else size // frame_bytes
    # Much more than the header covers, and no tag such as ID3: the header was last updated during the recording.
    file.seek(min(offset + size + size % 2, file_size))
    outgrown = riff_size + 8 <= file.tell() < file_size - _MAX_PADDING and not _TAG.match(file.read(4))
    frames = present // frame_bytes if stated is None or outgrown else min(stated, present // frame_bytes)
    return WavLayout(offset, rate, channels, subtype, endian, frame_bytes, frames, stated, (32 - bits) * padded)


def _read_up_to_samples(file: IO[bytes], order: str) -> tuple[dict[bytes, bytes], int]:
    """Give the first bytes of each chunk before the data chunk, and the size that the data chunk states."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(order + "4sI", file.read(8))
        if name == b"data":
            return chunks, size
        end = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 40))
        file.seek(end)
    raise KeyError(b"data")


def float_wav_header(rate: int, channels: int, length: int) -> bytes:
    """Make the header for `length` frames of little-endian 32-bit floats: RIFF if they fit, else RF64."""
    frame_bytes = 4 * channels
    size = length * frame_bytes
    chunks = struct.pack("<4sIHHIIHHH", b"fmt ", 18, _FLOAT, channels, rate, rate * frame_bytes, frame_bytes, 32, 0)
    chunks += struct.pack("<4sII", b"fact", 4, min(length, MAX_RIFF_BYTES))
    riff_size = len(b"WAVE") + len(chunks) + 8 + size
    if riff_size < MAX_RIFF_BYTES:
        return struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE") + chunks + struct.pack("<4sI", b"data", size)
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, riff_size + 36, size, length, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff"
