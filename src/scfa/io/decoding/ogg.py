"""Ogg Vorbis and Opus, with the channels in the order that went into the encoder, and each page at its time."""

import mmap
import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from soundfile import SoundFile

from scfa.errors import warn
from scfa.io.decoding.joined import OGG_FIRST_PAGE
from scfa.io.decoding.ogg_pages import page_runs
from scfa.io.decoding.samples import Decoded, ForwardOnly, copy_parts, open_file, seek, warn_cut_short
from scfa.io.decoding.timeline import TOLERANCE, Shift, check_silence, warn_of_shifts

# Bytes that hold the first page and the start of its comments.
_HEAD_BYTES = 4096
# Opus keeps the order of Vorbis only in its mapping family 1.
_OPUS_IN_SURROUND_ORDER = re.compile(rb"OpusHead.{10}\x01", re.DOTALL)
# For each count of channels, where Vorbis stores each channel of a WAV file's surround layout.
_STORED_AT = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
# How encoders sign their comments: those that store the channels as given, and those that reorder them.
# libsndfile's Opus has the codec's own name, and no comment.
_KEEPS_ORDER = re.compile(rb"(?i)ENCODER=libsndfile|Processed by SoX|OpusTags.\x00{3}libopus [\w.-]+\x00{4}")
_REORDERS = re.compile(rb"(?i)ENCODER=(?:Lavc|opusenc)")
# Opus counts its granule positions at this rate in Hz, and includes the samples that its header says to skip.
_OPUS_RATE = 48000
_OPUS_PRE_SKIP = re.compile(rb"OpusHead..(..)", re.DOTALL)


def open_ogg(path: Path, file: IO[bytes], cleanup: ExitStack) -> SoundFile | None:
    """Decode a file of one stream, each run of whole pages by itself.

    Give None for what needs FFmpeg: streams that run side by side, as sound and video do, or time stamps that jump.
    """
    seek(file, 0)
    head = file.read(_HEAD_BYTES)
    if OGG_FIRST_PAGE.match(head, head.find(b"OggS", 1)):
        return None
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        header_bytes, runs = page_runs(data)
    sound = open_file(file, cleanup, ForwardOnly)
    decoded = Decoded(path, sound.samplerate, sound.channels, cleanup)
    order = _order(path, sound, head)
    shifts = []
    # The samples by which the stream's clock is ahead of what is decoded. A broadcast's capture need not start at 0.
    ahead = 0 if runs and runs[0].start > header_bytes else None
    for run in runs:
        first = decoded.frames
        with ExitStack() as closing:
            is_all = len(runs) == 1 and run.start == header_bytes
            part = file if is_all else copy_parts(file, [(0, header_bytes), (run.start, run.stop)], closing)
            pages = open_file(part, closing, ForwardOnly)
            if pages.subtype == "OPUS":
                # Otherwise, in pages from mid-stream, libsndfile takes the samples that Opus skips off their end.
                pages.seek(0)
            failed = decoded.append_rest(pages, order)
            if failed or pages.frames - (decoded.frames - first) > TOLERANCE * decoded.rate:
                return None
        before, ahead = ahead, _samples_until(run.granule, head, decoded.rate) - decoded.frames
        if before is not None:
            shifts.append(Shift(first, max(ahead - before, 0), "damage"))
    check_silence(path, shifts, decoded.rate, decoded.frames / decoded.rate)
    decoded.shift(shifts)
    warn_of_shifts(str(path), shifts, decoded.rate)
    if decoded.frames and not runs[-1].ends_stream:
        warn_cut_short(path, decoded.frames / decoded.rate)
    return decoded.open()


def check_opus_order(path: Path, head: bytes, channels: int) -> None:
    """Warn of the counts of channels that FFmpeg's Opus encoder may have shuffled, which no header records."""
    if channels in (5, 7) and _OPUS_IN_SURROUND_ORDER.search(head):
        warn(
            f"{path} is Opus with {channels} channels, which FFmpeg may have stored in another order. "
            "Check the order, or encode it with -mapping_family 255."
        )


def _samples_until(granule: int, head: bytes, rate: int) -> int:
    if pre_skip := _OPUS_PRE_SKIP.search(head):
        return (granule - int.from_bytes(pre_skip[1], "little")) * rate // _OPUS_RATE
    return granule


def _order(path: Path, sound: SoundFile, head: bytes) -> list[int] | slice:
    stored_at = _STORED_AT.get(sound.channels)
    in_surround_order = sound.subtype == "VORBIS" or _OPUS_IN_SURROUND_ORDER.search(head)
    if not stored_at or not in_surround_order:
        return slice(None)
    if _REORDERS.search(head):
        check_opus_order(path, head, sound.channels)
        return stored_at
    if _KEEPS_ORDER.search(head):
        return slice(None)
    as_stored = ",".join(str(stored_at.index(place) + 1) for place in range(sound.channels))
    warn(
        f"{path}: Vorbis and Opus store {sound.channels} channels in another order than WAV, and that is undone. "
        f"If its encoder did not reorder them, the microphones are channels {as_stored} (counting from 1)."
    )
    return stored_at
