"""Find where files were put end to end, as in chained Ogg. libsndfile by itself stops after the first."""

import mmap
import os
import re
from itertools import pairwise
from typing import IO

from scfa.io.decoding.samples import seek
from scfa.io.decoding.signatures import SIGNATURE_BYTES, named_format

# The first page of a stream: version 0, the flag for a beginning, position 0, any serial number, and page number 0.
OGG_FIRST_PAGE = re.compile(rb"OggS\x00\x02\x00{8}....\x00{4}", re.DOTALL)
# The signature, and the header of the first block, which always has 34 bytes.
_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")


def joined_parts(file: IO[bytes], name: str | None) -> list[tuple[int, int]]:
    """Give the range of bytes of each part of a file in the format `name`. Most files are one part."""
    size = file.seek(0, os.SEEK_END)
    starts = [0]
    if name == "WAV":
        while start := _next_wav(file, starts[-1]):
            starts.append(start)
    elif name in ("Ogg", "FLAC"):
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            for start in [
                found.start() for found in (OGG_FIRST_PAGE if name == "Ogg" else _FLAC_START).finditer(data, 1)
            ]:
                # The first pages of streams that run side by side adjoin.
                if name == "FLAC" or not OGG_FIRST_PAGE.match(data, data.rfind(b"OggS", 0, start)):
                    starts.append(start)
    return list(pairwise([*starts, size]))


def _next_wav(file: IO[bytes], start: int) -> int | None:
    seek(file, start + 4)
    end = start + 8 + int.from_bytes(file.read(4), "little")
    seek(file, end)
    return end if named_format(file.read(SIGNATURE_BYTES)) == "WAV" else None
