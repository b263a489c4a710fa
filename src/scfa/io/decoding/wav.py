"""Uncompressed WAV and W64 files whose headers mislead libsndfile."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import numpy as np
from soundfile import LibsndfileError, SoundFile

from scfa.errors import warn
from scfa.io.decoding.samples import BLOCK_FRAMES, Decoded, copy_parts, open_bare, open_file, seek, warn_cut_short
from scfa.io.wav_header import WavLayout


def open_wav(path: Path, file: IO[bytes], layout: WavLayout, cleanup: ExitStack) -> SoundFile:
    """Open all the samples that are there, whatever length the header states."""
    if 0 < layout.frames < (layout.stated_frames or 0):
        warn_cut_short(path, layout.frames / layout.rate)
    if layout.stated_frames and layout.frames > layout.stated_frames:
        warn(f"{path} is longer than its header says, as when a recorder stops abruptly; all of it is used.")
    if layout.spare_bits:
        return _open_padded(path, file, layout, cleanup)
    with suppress(LibsndfileError):
        sound = open_file(file, cleanup)
        if sound.frames == layout.frames:
            return sound
    samples = copy_parts(file, [(layout.offset, layout.offset + layout.frames * layout.frame_bytes)], cleanup)
    return open_bare(samples, layout.rate, layout.channels, layout.subtype, layout.endian, cleanup)


def without_repeated_headers(file: IO[bytes], cleanup: ExitStack) -> IO[bytes] | None:
    """Copy the samples out of a W64 file that SoX wrote to a pipe: it has two headers before them and one after."""
    seek(file, 0)
    head = file.read(1024)
    signature = head[:16]
    if (header_bytes := head.find(signature, 1)) < 0:
        return None
    file.seek(-header_bytes, os.SEEK_END)
    end = file.tell() + (0 if file.read(len(signature)) == signature else header_bytes)
    return copy_parts(file, [(2 * header_bytes, end)], cleanup)


def _open_padded(path: Path, file: IO[bytes], layout: WavLayout, cleanup: ExitStack) -> SoundFile:
    """Read samples that fill only part of their 4 bytes: the lower part in ALSA's files, the upper by the standard."""
    spare = layout.spare_bits
    spare_above = spare_below = True
    for words in _words(file, layout):
        spare_above &= bool(((words >> 32 - spare == 0) | (words << spare >> spare == words)).all())
        spare_below &= not (words << 32 - spare).any()
    if not spare_above and not spare_below:
        warn(f"{path} states {32 - spare} bits for each sample, but uses all 32. Check that it sounds right.")
        return open_file(file, cleanup)
    decoded = Decoded(path, layout.rate, layout.channels, cleanup)
    for words in _words(file, layout):
        decoded.append((words << spare * spare_above) / 2**31, layout.rate)
    return decoded.open()


def _words(file: IO[bytes], layout: WavLayout) -> Iterator[np.ndarray]:
    seek(file, layout.offset)
    for first in range(0, layout.frames, BLOCK_FRAMES):
        data = file.read(min(BLOCK_FRAMES, layout.frames - first) * layout.frame_bytes)
        yield np.frombuffer(data, ">i4" if layout.endian == "BIG" else "<i4").reshape(-1, layout.channels)
