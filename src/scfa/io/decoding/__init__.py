"""Open one audio file so that its length is true and any part of it can be read.

libsndfile reads a sound file in place. What it cannot read, seek in or measure is decoded into a temporary file.
"""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from soundfile import LibsndfileError, SoundFile

from scfa.errors import InputError, collect_warnings, warn
from scfa.io.decoding import samples
from scfa.io.decoding.joined import joined_parts
from scfa.io.decoding.ogg import open_ogg
from scfa.io.decoding.signatures import BARE_SUFFIXES, SIGNATURE_BYTES, id3_bytes, named_format, possible_frames
from scfa.io.decoding.wav import open_wav, without_repeated_headers
from scfa.io.paths import ffmpeg_command, open_input, with_random_access
from scfa.io.wav_header import is_placeholder, read_wav_layout
from scfa.limits import MAX_CHANNELS, MAX_FILE_CHANNELS

_UNKNOWN_LENGTH = (1 << 63) - 1
# libsndfile reports a missing end only in its log.
_SIZE_IN_LOG = re.compile(r"^ *(?:riff|SSND|data|Data Size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_SPHERE_LENGTH = re.compile(rb"\nsample_count -i (\d{1,18})\n")


def open_tracks(path: Path, cleanup: ExitStack) -> list[SoundFile]:
    """Open the audio tracks of a file or pipe for random access. They stay open until `cleanup` closes."""
    file = cleanup.enter_context(open_input(path))
    try:
        file = with_random_access(file, cleanup)
        parts = joined_parts(file, named_format(_head(file)))
        return _open_one(path, file, cleanup) if len(parts) == 1 else _open_joined(path, file, parts, cleanup)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check its disk, and the free space in {tempfile.gettempdir()}."
        ) from None


def open_past_damage(path: Path, sound: SoundFile, cleanup: ExitStack) -> SoundFile | None:
    """Decode again a FLAC file in which libsndfile has met damage. FFmpeg goes on at the next whole frame."""
    from scfa.io.decoding.container import open_container

    if sound.format != "FLAC":
        return None
    with open(sound.name, "rb", closefd=False) as file:  # The name is a descriptor.
        tracks = open_container(path, file, cleanup)
    return next((track for track in tracks if track.channels == sound.channels), None)


def _open_one(path: Path, file: IO[bytes], cleanup: ExitStack) -> list[SoundFile]:
    tracks = _open_by_content(path, file, cleanup)
    if not any(track.frames for track in tracks):
        raise InputError(f"{path} holds no samples. Record or copy it again.")
    return tracks


def _head(file: IO[bytes]) -> bytes:
    samples.seek(file, 0)
    return file.read(SIGNATURE_BYTES)


def _open_joined(path: Path, file: IO[bytes], parts: list[tuple[int, int]], cleanup: ExitStack) -> list[SoundFile]:
    """Open each part as a file of its own, and put their samples end to end."""
    joined: list[samples.Decoded] = []
    for number, (start, stop) in enumerate(parts, 1):
        with ExitStack() as closing:
            try:
                with collect_warnings() as notes:
                    tracks = _open_one(path, samples.copy_parts(file, [(start, stop)], closing), closing)
            except InputError:
                if number < len(parts):
                    raise
                samples.warn_cut_short(path, joined[0].frames / joined[0].rate)
                break
            for note in notes:
                warn(f"In part {number} of {len(parts)}: {note}")
            joined = joined or [samples.Decoded(path, t.samplerate, t.channels, cleanup, double=True) for t in tracks]
            if len(tracks) != len(joined):
                raise InputError(f"The parts of {path} differ in their count of tracks. Give them one at a time.")
            for decoded, track in zip(joined, tracks, strict=True):
                decoded.append_all(track)
    return [decoded.open() for decoded in joined]


def _open_by_content(path: Path, file: IO[bytes], cleanup: ExitStack) -> list[SoundFile]:
    if not (head := _head(file)):
        raise InputError(f"{path} is empty. Record or copy it again.")
    name = named_format(head)
    if name is None and path.suffix.lower() in BARE_SUFFIXES:
        raise InputError(
            f"{path} has no header to give its rate and channels. Convert it, filling in yours: "
            + ffmpeg_command([path], "converted.wav", "-f s16le -ar 16000 -ac 4")
        )
    reason = ""
    try:
        if layout := read_wav_layout(file):
            if layout.channels > MAX_FILE_CHANNELS:
                raise _too_many_channels(path, layout.channels)
            return [open_wav(path, file, layout, cleanup)]
        opener = open_ogg if name == "Ogg" else _open_other
        # libsndfile prints complaints about MPEG frames, so it is not shown any.
        if not possible_frames(head) and (sound := opener(path, file, cleanup)):
            return [sound]
    except LibsndfileError as error:
        if "too many channels" in error.error_string.lower():
            raise _too_many_channels(path, "too many") from None
        reason = f" ({error.error_string.rstrip('.')})" * (name not in ("MP4", "Matroska"))

    from scfa.io.decoding.container import open_container

    if tracks := open_container(path, file, cleanup):
        return tracks
    # Matroska, because WAV holds only one track.
    convert = ffmpeg_command([path], "-map 0:a -c:a pcm_f32le converted.mka")
    if name:
        raise InputError(
            f"{path} is damaged, or is {name} with an unusual encoding{reason}. Copy it again, or convert it: {convert}"
        )
    raise InputError(f"{path} is not WAV or any other known kind of audio. If it holds sound, convert it: {convert}")


def _open_other(path: Path, file: IO[bytes], cleanup: ExitStack) -> SoundFile | None:
    """Open a file with libsndfile. Give None for MPEG audio, whose length it only guesses, and for damaged FLAC."""
    if _starts_mpeg_after_tag(file):
        return None
    sound = samples.open_file(file, cleanup)
    if sound.subtype.startswith("MPEG"):
        return None
    if sound.format == "W64" and (bare := without_repeated_headers(file, cleanup)):
        return samples.open_bare(bare, sound.samplerate, sound.channels, sound.subtype, "LITTLE", cleanup)
    sizes = [(int(stated), int(present)) for stated, present in _SIZE_IN_LOG.findall(sound.extra_info)]
    cut_short = any(stated > present and not is_placeholder(stated) for stated, present in sizes)
    promised = sound.frames if sound.format == "FLAC" and sound.frames != _UNKNOWN_LENGTH else 0
    if sound.format == "NIST":
        samples.seek(file, 0)
        promised = int(stated[1]) if (stated := _SPHERE_LENGTH.search(file.read(1024))) else 0
        sound = samples.open_file(file, cleanup)
    if not sound.seekable() or not samples.reaches_its_end(sound):
        decoded = samples.Decoded(path, sound.samplerate, sound.channels, cleanup)
        failed = decoded.append_rest(samples.open_file(file, cleanup, samples.ForwardOnly))
        if failed and sound.format == "FLAC":
            return None
        cut_short |= failed
        sound = decoded.open()
    if sound.frames and (cut_short or sound.frames < promised):
        samples.warn_cut_short(path, sound.frames / sound.samplerate)
    return sound


def _starts_mpeg_after_tag(file: IO[bytes]) -> bool:
    """Look behind an ID3 tag, since FLAC files can have one too."""
    if not (tag_bytes := id3_bytes(_head(file))):
        return False
    samples.seek(file, tag_bytes)
    return file.read(4) != b"fLaC"


def _too_many_channels(path: Path, count: object) -> InputError:
    return InputError(
        f"{path} has {count} channels, and a file may have at most {MAX_FILE_CHANNELS}. "
        f"Export up to {MAX_CHANNELS} of the microphones to a file of their own."
    )
