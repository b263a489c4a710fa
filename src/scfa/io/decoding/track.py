"""Decode one audio stream with PyAV, and note the time of each frame and what was lost before it."""

from array import array
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import av
import numpy as np

from scfa.io.decoding.lengths import StatedSize
from scfa.io.decoding.samples import Decoded
from scfa.io.decoding.timeline import Shift, shifts_from_stamps

# Damaged bytes can pass for a frame or two of another rate. More frames in a row than this are a real change.
_MOST_STRAY_FRAMES = 8
_DTYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}


class Track:
    """One audio stream, as its packets are decoded.

    Attributes:
        stream: PyAV's stream.
        number: Its place among the file's audio tracks, from 0.
        subject: How a message names it.
        decoded: The frames end to end, from when there is one.
    """

    def __init__(self, path: Path, stream: Any, cleanup: ExitStack) -> None:
        indices = [other.index for other in stream.container.streams.audio]
        self.stream = stream
        self.number = indices.index(stream.index)
        self.subject = f"Audio track {self.number + 1} of {path}" if len(indices) > 1 else str(path)
        self.decoded: Decoded | None = None
        self._path = path
        self._cleanup = cleanup
        self._counts = array("q")
        self._stamps = array("d")
        # The bytes that could not be decoded, by the number of the frame that follows them.
        self._lost_bytes: Counter[int] = Counter()
        self._good_bytes = 0
        self._stray_frames = 0
        if stream.codec_context and stream.codec_context.name == "flac":
            # Otherwise a frame with a wrong checksum is decoded as noise.
            stream.codec_context.options = {"err_detect": "crccheck+explode"}

    @property
    def is_sound(self) -> bool:
        """Whether it has frames. A stream that is mostly damaged may not be sound at all."""
        return self.decoded is not None and self._good_bytes > self._lost_bytes.total()

    @property
    def ends_in_damage(self) -> bool:
        """Whether the last packet could not be decoded."""
        return len(self._counts) in self._lost_bytes

    @property
    def start(self) -> float:
        """The time in seconds of the first frame, or of the damaged packets before it."""
        stated = start_of(self.stream)
        return min(stated, self._stamps[0]) if 0 in self._lost_bytes and stated is not None else self._stamps[0]

    def add(self, packet: Any) -> None:
        """Decode a packet, or note it as lost."""
        if (frames := self._decode(packet)) is not None:
            self._append(packet, frames)
        elif packet.size:
            self._lost_bytes[len(self._counts)] += packet.size

    def shifts(self, rate: int, size: StatedSize) -> list[Shift]:
        """Give the shifts that put each frame at its time, counted from `start`."""
        counts, stamps, tick = np.array(self._counts), np.array(self._stamps), float(self.stream.time_base)
        first = Shift(0, round((self._stamps[0] - self.start) * rate), "damage")
        return [first, *shifts_from_stamps(counts, stamps, self._lost_bytes, rate, tick)]

    def _decode(self, packet: Any) -> list[Any] | None:
        try:
            frames = packet.decode()
        except av.FFmpegError:
            return None
        known = self.decoded and (self.decoded.rate, self.decoded.channels)
        if known and any((frame.sample_rate, frame.layout.nb_channels) != known for frame in frames):
            self._stray_frames += 1
            return frames if self._stray_frames > _MOST_STRAY_FRAMES else None
        self._stray_frames = 0
        return frames

    def _stamp(self, packet: Any, frames: list[Any]) -> float | None:
        """Give the time in seconds of a packet's first frame, if it has one."""
        return None if frames[0].pts is None else float(frames[0].pts * self.stream.time_base)

    def _append(self, packet: Any, frames: list[Any]) -> None:
        self._good_bytes += packet.size
        stamp = self._stamp(packet, frames) if frames else None
        for frame in frames:
            block = _as_floats(frame)
            if self.decoded is None:
                double = frame.format.name.startswith(("s32", "s64", "dbl"))
                self.decoded = Decoded(self._path, frame.sample_rate, block.shape[1], self._cleanup, double=double)
            self.decoded.append(block, frame.sample_rate)
            if stamp is None:
                stamp = self._stamps[-1] + self._counts[-1] / frame.sample_rate if self._stamps else 0.0
            self._stamps.append(stamp)
            stamp = None
            self._counts.append(len(block))


def start_of(stream: Any) -> float | None:
    """Give the time in seconds at which the file says that a stream starts, if it does."""
    return None if stream.start_time is None else float(stream.start_time * stream.time_base)


def _as_floats(frame: Any) -> np.ndarray:
    """Give a frame as (samples, channels) with full scale at ±1."""
    dtype = _DTYPES[frame.format.packed.name]
    count = frame.samples * (1 if frame.format.is_planar else frame.layout.nb_channels)
    planes = [np.frombuffer(plane, dtype, count) for plane in frame.planes[: frame.layout.nb_channels]]
    samples = np.column_stack(planes).reshape(frame.samples, -1)
    if samples.dtype.kind == "f":
        return samples
    return samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
