"""Tracks whose file is only frames end to end, such as MP3 or FLAC. Their bytes tell what is lost, and no stamps."""

import mmap
import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from scfa.io.decoding.lengths import StatedSize
from scfa.io.decoding.signatures import id3_bytes
from scfa.io.decoding.timeline import Shift
from scfa.io.decoding.track import Track

# FFmpeg makes up the time stamps of these formats by counting frames, so the stamps hide any loss.
UNSTAMPED_FORMATS = {"mp3", "aac", "ac3", "eac3", "dts"}
# Where two files were joined, tags stand between the frames: ID3v2, APE, or ID3v1 right after a frame.
_TAG = re.compile(rb"ID3[\x02-\x04]\x00.{5}|APETAGEX|\ATAG", re.DOTALL)
# Bytes within which the next packet is sought. They are minutes of sound, or the largest cover picture.
_REACH = 1 << 24


class UnstampedTrack(Track):
    """Finds each packet in the file, since FFmpeg's parsers drop some damaged bytes and give no true positions."""

    def __init__(self, path: Path, stream: Any, cleanup: ExitStack, file: IO[bytes]) -> None:
        super().__init__(path, stream, cleanup)
        self._data = cleanup.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        self._packets_end = 0
        self._accounted_end = 0
        self._sync_byte = b""
        self._good_packets = 0

    def add(self, packet: Any) -> None:
        """Decode a packet, and account for the bytes up to its end."""
        data = bytes(packet)
        start = max(self._data.find(data, self._packets_end, self._packets_end + _REACH), self._packets_end)
        self._packets_end = start + len(data)
        if data and start < self._accounted_end:  # The packet starts within a tag.
            self._accounted_end = max(self._accounted_end, self._packets_end)
            return
        # The MP3 parser puts damaged bytes in front of the next frame, and the decoder may skip them without a word.
        frames = self._decode(packet) if not data or data.startswith(self._sync_byte) else None
        if self.decoded:
            self._account_for(self._packets_end if frames is None else start)
        if frames is None:
            # The next MP3 frames may refer back to the lost bytes, and would be decoded from older ones.
            self.stream.codec_context.flush_buffers()
        else:
            follows_damage = self.ends_in_damage
            self._accounted_end = max(self._accounted_end, self._packets_end)
            self._sync_byte = self._sync_byte or data[:1]
            self._good_packets += bool(data)
            self._append(packet, frames)
            if follows_damage and frames and self.decoded:
                # Damage mostly starts in the frame before, which then decodes as a loud burst that overlaps this one.
                self.decoded.silence_last(sum(self._counts[-len(frames) - 1 :]))

    def shifts(self, rate: int, size: StatedSize) -> list[Shift]:
        """Fill each damaged place with whole frames, in proportion to its bytes. A length header gives their total."""
        counts = np.array(self._counts)
        lost = {frame: length for frame, length in self._lost_bytes.items() if frame < len(counts)}
        missing = size.frames - self._good_packets if size.frames and size.is_whole and not self.ends_in_damage else 0
        is_exact = bool(lost) and missing > 0
        frames_per_byte = missing / sum(lost.values()) if is_exact else self._good_packets / self._good_bytes
        totals = np.rint(np.cumsum([0, *lost.values()]) * frames_per_byte) * np.median(counts)
        firsts = np.cumsum(counts) - counts
        return [
            Shift(int(firsts[frame]), int(by), "damage" if is_exact else "estimate")
            for frame, by in zip(lost, np.diff(totals), strict=True)
        ]

    def _account_for(self, end: int) -> None:
        """Count the bytes from the last frame to `end` as lost, unless they are tags."""
        start = self._accounted_end
        tag_ends = [start + tag.start() + id3_bytes(tag[0]) for tag in _TAG.finditer(self._data[start:end])]
        if start < end and not tag_ends:
            self._lost_bytes[len(self._counts)] += end - start
        self._accounted_end = max([start, end, *tag_ends])


class FlacTrack(Track):
    """Times a damaged FLAC file by the numbers in its frames' headers, by RFC 9639.

    Next to damage, FFmpeg's parser gives a packet the time stamp of another frame.
    """

    @property
    def start(self) -> float:
        """The file starts at 0, even if its first frames are lost."""
        return 0.0

    def _stamp(self, packet: Any, frames: list[Any]) -> float | None:
        header = bytes(packet)[:11]
        if len(header) < 11:
            return None
        # The number is coded like UTF-8: the first byte's leading ones count the bytes, and the rest hold 6 bits each.
        width = 8 - (header[4] ^ 0xFF).bit_length()
        number = header[4] & 0x7F >> width
        for byte in header[5 : 4 + width]:
            number = number << 6 | byte & 0x3F
        # It counts samples if the frames vary in size, and otherwise frames of the size that STREAMINFO gives.
        size = 1 if header[1] & 1 else int.from_bytes(self.stream.codec_context.extradata[2:4])
        return number * size / frames[0].sample_rate
