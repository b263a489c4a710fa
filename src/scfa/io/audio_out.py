"""Write audio block by block, the same bytes for the same samples, and never clipped."""

import errno
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray
from soundfile import LibsndfileError, SoundFile

from scfa.errors import InputError, warn
from scfa.io.audio_file import BLOCK_FRAMES, reaches_its_end
from scfa.io.outputs import cannot_write, final_path
from scfa.io.paths import PathLike
from scfa.io.wav_header import float_wav_header

_FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF", ".aif": "AIFF"}
_MAX_FLAC_CHANNELS = 8
_MAX_AIFF_SAMPLES = ((1 << 31) - 100) // 3
_SAMPLE = np.dtype("<f4")


def check_audio_suffix(path: PathLike) -> None:
    """Refuse an output name whose suffix is not that of a format that can be written."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write audio to {final_path(Path(path))}. End the name in .wav, .flac or .aiff.")


class AudioWriter:
    """Writes exactly `length` samples per channel, in the format that the suffix of `path` names.

    WAV holds 32-bit floats. FLAC and AIFF hold 24-bit integers, so their samples wait in a temporary file until the
    peak is known, and are turned down with a warning if it would clip.
    """

    def __init__(self, path: PathLike, rate: int, channels: int, length: int) -> None:
        check_audio_suffix(path)
        self._path, self._rate, self._channels, self._length = Path(path), rate, channels, length
        self._format = _FORMATS[self._path.suffix.lower()]
        self._written, self._peak = 0, 0.0
        if self._format == "FLAC" and channels > _MAX_FLAC_CHANNELS:
            raise InputError(f"{final_path(self._path)}: FLAC cannot hold {channels} channels. Write a .wav file.")
        if self._format == "AIFF" and channels * length > _MAX_AIFF_SAMPLES:
            raise InputError(f"{final_path(self._path)}: AIFF cannot hold more than 2 GB. Write a .wav file.")

    def __enter__(self) -> Self:
        with self._naming_the_file():
            if self._format == "WAV":
                self._floats: IO[bytes] = self._path.open("wb")
                self._floats.write(float_wav_header(self._rate, self._channels, self._length))
            else:
                self._floats = tempfile.TemporaryFile(dir=self._path.parent)
        return self

    def write(self, block: NDArray[np.floating]) -> None:
        """Append samples of shape (channels, n), with full scale at ±1."""
        if block.ndim != 2 or len(block) != self._channels:
            raise ValueError(f"Expected a block of shape ({self._channels}, n), not {block.shape}.")
        peak = float(np.abs(block).max(initial=0))
        if not peak <= float(np.finfo(_SAMPLE).max):
            raise InputError(f"{final_path(self._path)} cannot hold a sample of {peak:g}. Scale the input to ±1.")
        self._peak = max(self._peak, peak)
        self._written += block.shape[1]
        with self._naming_the_file():
            self._floats.write(block.T.astype(_SAMPLE).tobytes())

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type:
            with suppress(OSError):
                self._floats.close()
            return
        with self._naming_the_file(), self._floats:
            if self._written != self._length:
                raise ValueError(f"Expected {self._length} samples per channel, but {self._written} were written.")
            if self._format != "WAV":
                self._encode(self._gain_that_fits())

    def _gain_that_fits(self) -> float:
        if self._peak <= 1:
            return 1.0
        decibels = math.ceil(200 * math.log10(self._peak)) / 10
        warn(
            f"{final_path(self._path).name} would clip, so it is turned down by {decibels:.1f} dB. "
            "Write a .wav file to keep the level."
        )
        return 10 ** (-decibels / 20)

    def _encode(self, gain: float) -> None:
        self._floats.seek(0)
        name = str(self._path) if os.name == "nt" else os.fsencode(self._path)
        # soundfile reports a short write by an assertion, and a failure to write the last block not at all.
        with suppress(LibsndfileError, AssertionError):
            with SoundFile(name, "w", self._rate, self._channels, "PCM_24", format=self._format) as sound:
                while data := self._floats.read(BLOCK_FRAMES * self._channels * _SAMPLE.itemsize):
                    sound.write(gain * np.frombuffer(data, _SAMPLE).reshape(-1, self._channels))
            if not self._length:
                return
            with SoundFile(name) as sound:
                if sound.frames == self._length and reaches_its_end(sound):
                    return
        raise OSError(errno.EIO, f"the {self._format} encoder could not finish the file")

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise cannot_write(final_path(self._path), error) from error
