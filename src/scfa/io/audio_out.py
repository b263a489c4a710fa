"""Write audio block by block, the same bytes for the same samples, and never clipped."""

import errno
import io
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
from scfa.io.decoding.samples import BLOCK_FRAMES, reaches_its_end
from scfa.io.outputs import cannot_write, final_path
from scfa.io.paths import PathLike
from scfa.io.wav_header import MAX_RIFF_BYTES, float_wav_header

_FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF", ".aif": "AIFF"}
_MAX_FLAC_CHANNELS = 8
_MAX_AIFF_BYTES = 1 << 31
_HEADER_BYTES = 100  # At most, for integer WAV and AIFF.
_DEFAULT_BITS = 24
_SAMPLE = np.dtype("<f4")


def check_audio_suffix(path: PathLike) -> None:
    """Refuse an output name whose suffix is not that of a format that can be written."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write audio to {final_path(Path(path))}. End the name in .wav, .flac or .aiff.")


def check_audio_fits(path: PathLike, rate: int, channels: int, length: int, bits: int | None = None) -> None:
    """Refuse audio that the format named by the suffix of `path` cannot hold."""
    check_audio_suffix(path)
    kind = _FORMATS[Path(path).suffix.lower()]
    if kind == "FLAC" and channels > _MAX_FLAC_CHANNELS:
        excess = f"{channels} channels"
    elif kind == "FLAC" and bits == 32:
        excess = "32-bit samples"
    elif kind == "FLAC" and not _flac_holds(rate):
        excess = f"a rate of {rate} Hz"
    elif kind == "AIFF" and _integer_file_bytes(channels * length, bits) > _MAX_AIFF_BYTES:
        excess = "more than 2 GB"
    else:
        return
    raise InputError(f"{final_path(Path(path))}: {kind} cannot hold {excess}. Write a .wav file.")


def _flac_holds(rate: int) -> bool:
    """Ask the encoder, since the rates that it takes above 65535 Hz depend on its version."""
    try:
        with SoundFile(io.BytesIO(), "w", rate, 1, format="FLAC") as sound:
            sound.write(np.zeros(1))
    except (LibsndfileError, AssertionError):
        return False
    return True


def _integer_file_bytes(samples: int, bits: int | None) -> int:
    return _HEADER_BYTES + samples * (bits or _DEFAULT_BITS) // 8


class AudioWriter:
    """Writes exactly `length` samples per channel, in the format that the suffix of `path` names.

    Unless `bits` is 16, 24 or 32, WAV holds 32-bit floats, and FLAC and AIFF hold 24-bit integers. Integers wait in a
    temporary file until the peak is known, and are turned down with a warning if it would clip.

    Attributes:
        gain: What the samples were multiplied by for that. It is final once the file is closed.
    """

    def __init__(self, path: PathLike, rate: int, channels: int, length: int, bits: int | None = None) -> None:
        check_audio_fits(path, rate, channels, length, bits)
        self._path = Path(path)
        self._rate = rate
        self._channels = channels
        self._length = length
        self._format = _FORMATS[self._path.suffix.lower()]
        self._bits = bits or (None if self._format == "WAV" else _DEFAULT_BITS)
        if self._format == "WAV" and bits and _integer_file_bytes(channels * length, bits) > MAX_RIFF_BYTES:
            self._format = "RF64"
        self._written = 0
        self._peak = 0.0
        self.gain = 1.0

    def __enter__(self) -> Self:
        with self._naming_the_file():
            if self._bits is None:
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
            if self._bits:
                self.gain = self._gain_that_fits()
                self._encode(self._bits, self.gain)

    def _gain_that_fits(self) -> float:
        if self._peak <= 1:
            return 1.0
        decibels = math.ceil(200 * math.log10(self._peak)) / 10
        warn(
            f"{final_path(self._path).name} would clip, so it is turned down by {decibels:.1f} dB. "
            "Write a .wav file without --bits to keep the level."
        )
        return 10 ** (-decibels / 20)

    def _encode(self, bits: int, gain: float) -> None:
        full = 2.0 ** (bits - 1)
        self._floats.seek(0)
        name = str(self._path) if os.name == "nt" else os.fsencode(self._path)
        # soundfile reports a short write by an assertion, and a failure to write the last block not at all.
        with suppress(LibsndfileError, AssertionError):
            with SoundFile(name, "w", self._rate, self._channels, f"PCM_{bits}", format=self._format) as sound:
                while data := self._floats.read(BLOCK_FRAMES * self._channels * _SAMPLE.itemsize):
                    # Rounded here, because libsndfile rounds down.
                    steps = np.rint(gain * full * np.frombuffer(data, _SAMPLE).astype(float)).clip(-full, full - 1)
                    sound.write(steps.astype(np.int32).reshape(-1, self._channels) << 32 - bits)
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
