"""Ogg Vorbis and Opus, with the channels in the order that went into the encoder."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from soundfile import SoundFile

from scfa.errors import warn
from scfa.io.decoding.joined import OGG_FIRST_PAGE
from scfa.io.decoding.samples import Decoded, ForwardOnly, open_file, seek, warn_cut_short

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
# libsndfile reports a missing end only in its log.
_OPEN_END_IN_LOG = re.compile(r"lacks an end-of-stream|without an End-Of-Stream|Junk after the last page")


def open_ogg(path: Path, file: IO[bytes], cleanup: ExitStack) -> SoundFile | None:
    """Decode a file of one stream. Give None if several run side by side, as tracks or as sound and video do."""
    seek(file, 0)
    head = file.read(_HEAD_BYTES)
    if OGG_FIRST_PAGE.match(head, head.find(b"OggS", 1)):
        return None
    sound = open_file(file, cleanup, ForwardOnly)
    open_ended = _OPEN_END_IN_LOG.search(sound.extra_info)
    decoded = Decoded(path, sound.samplerate, sound.channels, cleanup)
    if (decoded.append_rest(sound, _order(path, sound, head)) or open_ended) and decoded.frames:
        warn_cut_short(path, decoded.frames / decoded.rate)
    return decoded.open()


def check_opus_order(path: Path, head: bytes, channels: int) -> None:
    """Warn of the counts of channels that FFmpeg's Opus encoder may have shuffled, which no header records."""
    if channels in (5, 7) and _OPUS_IN_SURROUND_ORDER.search(head):
        warn(
            f"{path} is Opus with {channels} channels, which FFmpeg may have stored in another order. "
            "Check the order, or encode it with -mapping_family 255."
        )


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
