"""Open one audio file so that its length is true and any part of it can be read.

libsndfile reads a sound file in place. What it cannot seek in or measure goes through a temporary file of bare
samples, so that memory stays bounded.
"""

import os
import re
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from soundfile import LibsndfileError, SoundFile

from scfa.errors import InputError, warn
from scfa.io.paths import open_input
from scfa.io.wav_header import WavLayout, is_placeholder, read_wav_layout

BLOCK_FRAMES = 1 << 14
_UNKNOWN_LENGTH = (1 << 63) - 1
_INEXACT_SEEKING = ("OGG", "MP3")
_AUDIO_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"fLaC", b"FORM", b"OggS", b"caff")
# libsndfile reports a missing end only in its log.
_SIZE_IN_LOG = re.compile(r"^ *(?:riff|SSND|data|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_OPEN_END_IN_LOG = re.compile(r"lacks an end-of-stream|without an End-Of-Stream|Junk after the last page")


class _ForwardOnly(SoundFile):
    """Keeps soundfile from seeking after each read, which fails at the end of a FLAC file of unknown length."""

    def seekable(self) -> bool:
        return False


def open_sound(path: Path, cleanup: ExitStack) -> SoundFile:
    """Open a file or pipe for random access. It stays open until `cleanup` closes."""
    file = cleanup.enter_context(open_input(path))
    try:
        if not file.seekable():
            file = _copy_rest(file, cleanup)
        layout = read_wav_layout(file)
        sound = _open_wav(path, file, layout, cleanup) if layout else _open_other(path, file, cleanup)
    except LibsndfileError as error:
        raise InputError(_why_unreadable(path, file, error)) from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check its disk, and the free space in {tempfile.gettempdir()}."
        ) from None
    if not sound.frames:
        raise InputError(f"{path} holds no samples. Record or copy it again.")
    return sound


def reaches_its_end(sound: SoundFile) -> bool:
    """Tell whether the last frame that the header promises can be read."""
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    except LibsndfileError:
        return False


def _open_wav(path: Path, file: IO[bytes], layout: WavLayout, cleanup: ExitStack) -> SoundFile:
    if 0 < layout.frames < (layout.stated_frames or 0):
        _warn_cut_short(path, layout.frames / layout.rate)
    if layout.stated_frames and layout.frames > layout.stated_frames:
        warn(f"{path} is longer than its header says, as when a recorder stops abruptly; all of it is used.")
    with suppress(LibsndfileError):
        sound = _open(file, cleanup)
        if sound.frames == layout.frames:
            return sound
    _seek(file, layout.offset)
    samples = _copy_rest(file, cleanup)
    samples.truncate(layout.frames * layout.frame_bytes)
    return _open_bare(samples, layout.rate, layout.channels, layout.subtype, layout.endian, cleanup)


def _open_other(path: Path, file: IO[bytes], cleanup: ExitStack) -> SoundFile:
    sound = _open(file, cleanup)
    if sound.format == "W64" and (samples := _without_repeated_headers(file, cleanup)):
        return _open_bare(samples, sound.samplerate, sound.channels, sound.subtype, "LITTLE", cleanup)
    log = sound.extra_info
    sizes = [(int(stated), int(present)) for stated, present in _SIZE_IN_LOG.findall(log)]
    cut_short = any(stated > present and not is_placeholder(stated) for stated, present in sizes)
    if sound.format in _INEXACT_SEEKING or not sound.seekable() or not reaches_its_end(sound):
        promised = sound.frames if sound.format == "FLAC" and sound.frames != _UNKNOWN_LENGTH else 0
        sound, failed = _decode(file, cleanup)
        cut_short |= failed or sound.frames < promised or bool(_OPEN_END_IN_LOG.search(log))
    if cut_short and sound.frames:
        _warn_cut_short(path, sound.frames / sound.samplerate)
    return sound


def _without_repeated_headers(file: IO[bytes], cleanup: ExitStack) -> IO[bytes] | None:
    """Copy the samples out of a W64 file that SoX wrote to a pipe: it has two headers before them and one after."""
    _seek(file, 0)
    head = file.read(1024)
    signature = head[:16]
    if (header_bytes := head.find(signature, 1)) < 0:
        return None
    file.seek(-header_bytes, os.SEEK_END)
    end = file.tell() + (0 if file.read(len(signature)) == signature else header_bytes)
    file.seek(2 * header_bytes)
    samples = _copy_rest(file, cleanup)
    samples.truncate(max(end - 2 * header_bytes, 0))
    return samples


def _decode(file: IO[bytes], cleanup: ExitStack) -> tuple[SoundFile, bool]:
    """Decode from the start for as long as that works. Give the samples, and whether an error ended them."""
    sound = _open(file, cleanup, _ForwardOnly)
    samples = _temporary_file(cleanup)
    decoded, failed = BLOCK_FRAMES, False
    while decoded and not failed:
        # A read that fails gives no count, so NaN marks the part that it did not fill.
        block = np.full((BLOCK_FRAMES, sound.channels), np.nan, np.float32)
        try:
            decoded = len(sound.read(out=block))
        except LibsndfileError:
            decoded, failed = int(np.count_nonzero(~np.isnan(block[:, -1]))), True
        samples.write(block[:decoded].tobytes())
    return _open_bare(samples, sound.samplerate, sound.channels, "FLOAT", "CPU", cleanup), failed


def _open(file: IO[bytes], cleanup: ExitStack, kind: type[SoundFile] = SoundFile, **options: Any) -> SoundFile:
    # A descriptor, because callbacks into a Python file swallow Ctrl-C; a copy, because a failed open closes it.
    _seek(file, 0)
    return cleanup.enter_context(kind(os.dup(file.fileno()), **options))


def _open_bare(file: IO[bytes], rate: int, channels: int, subtype: str, endian: str, cleanup: ExitStack) -> SoundFile:
    return _open(file, cleanup, format="RAW", samplerate=rate, channels=channels, subtype=subtype, endian=endian)


def _seek(file: IO[bytes], offset: int) -> None:
    """Move the position that Python shares with libsndfile. Going by the end makes Python drop its buffer."""
    file.seek(0, os.SEEK_END)
    file.seek(offset)


def _temporary_file(cleanup: ExitStack) -> IO[bytes]:
    return cleanup.enter_context(tempfile.TemporaryFile())


def _copy_rest(file: IO[bytes], cleanup: ExitStack) -> IO[bytes]:
    copy = _temporary_file(cleanup)
    shutil.copyfileobj(file, copy)
    return copy


def _warn_cut_short(path: Path, seconds: float) -> None:
    warn(f"{path} is truncated or damaged after {seconds:.3f} s; the part before that is used.")


def _why_unreadable(path: Path, file: IO[bytes], error: LibsndfileError) -> str:
    _seek(file, 0)
    signature = file.read(4)
    convert = f'ffmpeg -i "{path}" -c:a pcm_f32le converted.wav'
    if not signature:
        return f"{path} is empty. Record or copy it again."
    if path.suffix.lower() in (".raw", ".pcm"):
        return (
            f"{path} has no header to give its rate and channels. Convert it, filling in yours: "
            f'ffmpeg -f s16le -ar 16000 -ac 4 -i "{path}" converted.wav'
        )
    if signature in _AUDIO_SIGNATURES:
        reason = error.error_string.rstrip(".")
        return f"{path} is damaged or has an unusual encoding ({reason}). Copy it again, or convert it: {convert}"
    return f"{path} is not WAV, FLAC, AIFF or Ogg audio. If it holds sound in another format, convert it: {convert}"
