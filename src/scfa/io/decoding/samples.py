"""Open samples with libsndfile: in their own file, or bare in a temporary one, so that memory stays bounded."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from soundfile import LibsndfileError, SoundFile

from scfa.errors import InputError, warn
from scfa.io.decoding.timeline import Shift
from scfa.io.paths import temporary_file

BLOCK_FRAMES = 1 << 14


class ForwardOnly(SoundFile):
    """Keeps soundfile from seeking after each read, which fails at the end of a FLAC file of unknown length."""

    def seekable(self) -> bool:
        """Deny it, whatever the file."""
        return False


class Decoded:
    """Collects one track's samples in a temporary file.

    Attributes:
        rate: In Hz.
        channels: How many each block has.
        frames: How many samples per channel there are so far.
    """

    def __init__(self, path: Path, rate: int, channels: int, cleanup: ExitStack, *, double: bool = False) -> None:
        self.rate = rate
        self.channels = channels
        self.frames = 0
        self._path = path
        self._cleanup = cleanup
        self._dtype = np.dtype(np.float64 if double else np.float32)
        self._file = temporary_file(cleanup)

    def append(self, block: np.ndarray, rate: int) -> None:
        """Add (frames, channels) samples with full scale at ±1."""
        if (rate, block.shape[1]) != (self.rate, self.channels):
            raise InputError(
                f"{self._path} changes from {self.channels} channel(s) at {self.rate} Hz to {block.shape[1]} at "
                f"{rate} Hz after {self.frames / self.rate:.2f} s. Give the recordings that were joined one at a time."
            )
        self._file.write(block.astype(self._dtype, copy=False).tobytes())
        self.frames += len(block)

    def silence_last(self, frames: int) -> None:
        """Put zeros in place of the last so many samples of each channel."""
        zeros = np.zeros((frames, self.channels), self._dtype).tobytes()
        self._file.seek(-len(zeros), os.SEEK_CUR)
        self._file.write(zeros)

    def shift(self, shifts: Sequence[Shift]) -> None:
        """Move the samples as `shifts` say, which are in the order of their places."""
        if not any(shift.by for shift in shifts):
            return
        frame_bytes = self.channels * self._dtype.itemsize
        shifted = temporary_file(self._cleanup)
        moved = 0
        bounds = [*(shift.at for shift in shifts), self.frames]
        _copy(self._file, 0, bounds[0] * frame_bytes, shifted)
        for shift, stop in zip(shifts, bounds[1:], strict=True):
            # Writing past the end of a file leaves zeros, and writing before it replaces what overlaps.
            moved = max(moved + shift.by, -shift.at)
            shifted.seek((shift.at + moved) * frame_bytes)
            _copy(self._file, shift.at * frame_bytes, stop * frame_bytes, shifted)
        self._file.close()
        self._file = shifted
        self.frames += moved

    def append_all(self, sound: SoundFile) -> None:
        """Add all of a file that can be read at random."""
        try:
            sound.seek(0)
            for block in sound.blocks(BLOCK_FRAMES, always_2d=True):
                self.append(block, sound.samplerate)
        except LibsndfileError:
            raise InputError(f"{self._path} is damaged after {self.frames / self.rate:.2f} s. Copy it again.") from None

    def append_rest(self, sound: ForwardOnly, order: list[int] | slice = slice(None)) -> bool:
        """Decode for as long as that works, taking the channels in `order`. Tell whether an error ended it."""
        count = BLOCK_FRAMES
        failed = False
        while count and not failed:
            # A read that fails gives no count, so NaN marks the part that it did not fill.
            block = np.full((BLOCK_FRAMES, sound.channels), np.nan, self._dtype)
            try:
                count = len(sound.read(out=block))
            except LibsndfileError:
                count = int(np.count_nonzero(~np.isnan(block[:, -1])))
                failed = True
            self.append(block[:count, order], sound.samplerate)
        return failed

    def open(self) -> SoundFile:
        """Open the first `frames` samples for random access."""
        self._file.truncate(self.frames * self.channels * self._dtype.itemsize)
        subtype = "DOUBLE" if self._dtype == np.float64 else "FLOAT"
        return open_bare(self._file, self.rate, self.channels, subtype, "CPU", self._cleanup)


def open_file(file: IO[bytes], cleanup: ExitStack, kind: type[SoundFile] = SoundFile, **options: Any) -> Any:
    """Open a file from its start, as a `kind`."""
    # A descriptor, because callbacks into a Python file swallow Ctrl-C; a copy, because a failed open closes it.
    seek(file, 0)
    return cleanup.enter_context(kind(os.dup(file.fileno()), **options))


def open_bare(file: IO[bytes], rate: int, channels: int, subtype: str, endian: str, cleanup: ExitStack) -> SoundFile:
    """Open a file of samples that has no header."""
    return open_file(file, cleanup, format="RAW", samplerate=rate, channels=channels, subtype=subtype, endian=endian)


def reaches_its_end(sound: SoundFile) -> bool:
    """Tell whether the last frame that the header promises can be read."""
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    except LibsndfileError:
        return False


def seek(file: IO[bytes], offset: int) -> None:
    """Move the position that Python shares with libsndfile. Going by the end makes Python drop its buffer."""
    file.seek(0, os.SEEK_END)
    file.seek(offset)


def copy_parts(file: IO[bytes], ranges: Sequence[tuple[int, int]], cleanup: ExitStack) -> IO[bytes]:
    """Copy ranges of bytes, end to end, into a temporary file."""
    copy = temporary_file(cleanup)
    for start, stop in ranges:
        _copy(file, start, stop, copy)
    return copy


def _copy(file: IO[bytes], start: int, stop: int, target: IO[bytes]) -> None:
    seek(file, start)
    while data := file.read(max(min(stop - file.tell(), 1 << 20), 0)):
        target.write(data)


def warn_cut_short(path: Path, seconds: float) -> None:
    """Say that only the start of a file could be read."""
    warn(f"{path} is truncated or damaged after {seconds:.3f} s; the part before that is used.")
