"""Find the whole pages of an Ogg stream, by RFC 3533. libsndfile passes over a lost page without a word."""

import mmap
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

MAX_PAGE_BYTES = 27 + 255 + 255 * 255
_HEADER = struct.Struct("<4xxBq4xI4sB")
_CHECKSUM_AT = 22
_END_OF_STREAM = 4
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass
class PageRun:
    """Pages that follow each other with none missing.

    Attributes:
        start: Their first byte.
        stop: The byte after them.
        granule: The count of samples in the stream up to the end of their last whole packet.
        ends_stream: Whether the last one is marked as the stream's last.
    """

    start: int
    stop: int
    granule: int
    ends_stream: bool


def page_runs(data: mmap.mmap) -> tuple[int, list[PageRun]]:
    """Give the bytes that the codec's headers take at the file's start, and the runs of the pages after them."""
    header_bytes = 0
    runs: list[PageRun] = []
    expected = None
    for start, stop, flags, granule, number in _pages(data):
        # Each header ends on a page whose granule position is 0. That of a page on which no packet ends is -1.
        if granule == 0 and not any(run.granule > 0 for run in runs):
            header_bytes, runs, expected = stop, [], None
            continue
        if number != expected:
            runs.append(PageRun(start, stop, granule, False))
        run = runs[-1]
        run.stop, run.granule, run.ends_stream = stop, max(run.granule, granule), bool(flags & _END_OF_STREAM)
        expected = number + 1
    return header_bytes, [run for run in runs if run.granule > 0]


def ends_stream(tail: bytes) -> bool:
    """Tell whether the last whole page in these bytes is marked as the last of its stream."""
    flags = [page[2] for page in _pages(tail)]
    return bool(flags and flags[-1] & _END_OF_STREAM)


def checksum(page: bytes) -> bytes:
    """Give a page's CRC as it is stored. It is zlib's with the bits in reverse order, and without the inversions."""
    blanked = page[:_CHECKSUM_AT] + bytes(4) + page[_CHECKSUM_AT + 4 :]
    reflected = zlib.crc32(blanked.translate(_BITS_REVERSED), 0xFFFF_FFFF) ^ 0xFFFF_FFFF
    return reflected.to_bytes(4, "big").translate(_BITS_REVERSED)


def _pages(data: mmap.mmap | bytes) -> Iterator[tuple[int, int, int, int, int]]:
    """Yield the range of bytes, the flags, the granule position and the number of each page whose CRC is right."""
    start = 0
    while 0 <= (start := data.find(b"OggS", start)) <= len(data) - _HEADER.size:
        flags, granule, number, stored, segments = _HEADER.unpack_from(data, start)
        body = start + _HEADER.size + segments
        stop = body + sum(data[body - segments : body])
        if checksum(data[start:stop]) == stored:
            yield start, stop, flags, granule, number
            start = stop
        else:
            start += 1
