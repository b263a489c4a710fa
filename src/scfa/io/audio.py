"""Read a recording, whole or in parts, from one file or from one file per microphone."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from soundfile import LibsndfileError, SoundFile

from scfa.errors import InputError, warn
from scfa.io.decoding import open_past_damage, open_tracks
from scfa.io.decoding.samples import BLOCK_FRAMES
from scfa.io.paths import STANDARD_STREAM, PathLike, ffmpeg_command


def read_audio(paths: PathLike | Sequence[PathLike]) -> tuple[NDArray[np.float64], int]:
    """Read a recording: WAV, FLAC, Ogg, MP3, M4A, the sound of a video, and so on.

    Args:
        paths: One file, or several of one sample rate whose channels are stacked in the order given. So are
            the audio tracks of one file. "-" is standard input.

    Returns:
        The samples, of shape (mics, samples) with full scale at ±1, and the sample rate in Hz.

    Raises:
        InputError: A file is missing, empty, damaged or not audio, or the rates differ. A truncated file, or one
            that is shorter than the others, only gives an `InputWarning`.

    Example:
        >>> import pathlib, tempfile, soundfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "meeting.wav")
        ...     soundfile.write(path, np.zeros((8000, 4)), 16000)
        ...     audio, rate = read_audio(path)
        >>> audio.shape, rate
        ((4, 8000), 16000)
    """
    with AudioReader(paths) as reader:
        return reader.read(0, reader.length), reader.rate


class AudioReader:
    """Random access to a recording of any length, in bounded memory. Use it from one thread at a time.

    Attributes:
        rate: The sample rate in Hz.
        channels: The channels of all the files together.
        length: The samples per channel in the longest file.
    """

    def __init__(self, paths: PathLike | Sequence[PathLike]) -> None:
        names = _as_paths(paths)
        with ExitStack() as cleanup:
            files = [(path, open_tracks(path, cleanup)) for path in names]
            self._files = [(path, sound) for path, tracks in files for sound in tracks]
            self.rate: int = self._files[0][1].samplerate
            self.channels: int = sum(sound.channels for _, sound in self._files)
            self.length: int = max(sound.frames for _, sound in self._files)
            self._check_files_agree(files)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """Give the samples as (channels, stop - start). Those before 0 or past a file's end are silence."""
        audio = np.zeros((self.channels, stop - start))
        row = 0
        for track, (_, sound) in enumerate(self._files):
            end = min(stop, sound.frames)
            for first in range(max(start, 0), end, BLOCK_FRAMES):
                block = self._read_block(track, first, min(first + BLOCK_FRAMES, end))
                audio[row : row + sound.channels, first - start : first - start + len(block)] = block.T
            row += sound.channels
        return audio

    def _read_block(self, track: int, start: int, stop: int) -> NDArray[np.float64]:
        """Give (frames, channels). Damage in a file that is read in place only shows here."""
        path, sound = self._files[track]
        if (count := min(stop, sound.frames) - start) <= 0:
            return np.zeros((0, sound.channels))
        with suppress(LibsndfileError):
            sound.seek(start)
            if len(block := sound.read(count, always_2d=True)) == count:
                return block
        if repaired := open_past_damage(path, sound, self._cleanup):
            self._files[track] = (path, repaired)
            return self._read_block(track, start, stop)
        raise InputError(
            f"{path} is damaged between {start / sound.samplerate:.2f} and {stop / sound.samplerate:.2f} s. "
            f"Copy it again, or save what is left: {ffmpeg_command([path], '-c:a pcm_f32le converted.mka')}"
        )

    def _check_files_agree(self, files: list[tuple[Path, list[SoundFile]]]) -> None:
        for path, sound in self._files:
            if sound.samplerate != self.rate:
                raise InputError(
                    f"{path} has a sample rate of {sound.samplerate} Hz, but {self._files[0][0]} has {self.rate} Hz. "
                    "Resample the files to one rate."
                )
        widths = [sum(sound.channels for sound in tracks) for _, tracks in files]
        lengths = {max(sound.frames for sound in tracks) for _, tracks in files}
        # A recorder that goes on in a new file keeps its channels. Mono files of one length are its microphones.
        may_be_consecutive = len(files) > 1 and len(set(widths)) == 1 and (widths[0] > 1 or len(lengths) > 1)
        doubts = []
        if may_be_consecutive or sum(width > 2 for width in widths) > 1:
            doubts.append(
                f"The files are taken as one array of {self.channels} microphones, recorded at the same time. "
                "If they are separate recordings, give one at a time, or use 'scfa batch'."
            )
        if may_be_consecutive:
            join = f"-filter_complex concat=n={len(files)}:v=0:a=1 -c:a pcm_f32le -rf64 auto joined.wav"
            command = ffmpeg_command([path for path, _ in files], join)
            doubts.append(f"If they are consecutive parts of one, join them end to end: {command}")
        short = [
            f"{f'track {number} of ' * (len(tracks) > 1)}{path} has {sound.frames}"
            for path, tracks in files
            for number, sound in enumerate(tracks, 1)
            if sound.frames < self.length
        ]
        if short:
            doubts.insert(
                0,
                f"The {'files' if len(files) > 1 else 'tracks'} differ in length: the longest has {self.length} "
                f"samples, but {', '.join(short)}. Silence is added at the end.",
            )
        if doubts:
            warn(" ".join(doubts))


def _as_paths(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    try:
        names = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    except TypeError:
        raise InputError(f"Expected the path of an audio file or a list of paths, not {paths!r:.60}.") from None
    if not names:
        raise InputError("The list of audio files is empty. Name at least one.")
    if names.count(STANDARD_STREAM) > 1:
        raise InputError("- is given twice, but standard input holds only one file. Name the others.")
    return names
