"""Decode with PyAV what libsndfile cannot, or cuts short: video, AAC, ALAC, MP3 and the like."""

import io
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import av
import numpy as np
from soundfile import SoundFile

from scfa.errors import InputError, warn
from scfa.io.decoding.ogg import check_opus_order
from scfa.io.decoding.samples import Decoded, seek, warn_cut_short

# Only formats that hold their own sound. A playlist would make FFmpeg open other files, or the network.
_FORMATS = (
    "mov,matroska,avi,asf,flv,mpegts,mpeg,mxf,ogg,mp3,aac,ac3,eac3,dts,amr,flac,wv,ape,tta,tak,shn,"
    "nistsphere,wav,w64,aiff,caf,au"
)
_OPTIONS = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
# Before version 19, PyAV refuses tags that are not UTF-8 unless it is told otherwise. Since then it has no such option.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
# Seconds. Matroska's times are whole milliseconds, so a smaller lag between two tracks is only rounding.
_LEAST_LAG = 0.002
# Seconds. Tracks that start further apart than this have unrelated clocks.
_MOST_LAG = 60.0
# Seconds by which a whole track may fall short of its stated duration: an encoder's delay and a last frame.
_DURATION_SLACK = 0.25
# Where two files were joined, the second one's tags stand between the frames.
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_DTYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}


class _Track:
    """One audio stream, as its packets are decoded."""

    def __init__(self, path: Path, stream: Any, cleanup: ExitStack) -> None:
        self.stream = stream
        self.decoded: Decoded | None = None
        self.start = 0.0
        self.good_packets = 0
        self.damaged_at: list[float] = []
        self._path = path
        self._cleanup = cleanup

    def add(self, packet: Any, earliest: float | None) -> None:
        """Decode a packet. `earliest` is when the first track starts, in seconds."""
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if not any(tag in bytes(packet) for tag in _TAGS):
                self._add_gap(packet)
            return
        self.good_packets += bool(frames)
        for frame in frames:
            block = _as_floats(frame)
            if self.decoded is None:
                double = frame.format.name.startswith(("s32", "s64", "dbl"))
                self.decoded = Decoded(self._path, frame.sample_rate, block.shape[1], self._cleanup, double=double)
                self.start = frame.time or 0.0
                if earliest is not None and _LEAST_LAG < self.start - earliest < _MOST_LAG:
                    self.decoded.append_silence(round((self.start - earliest) * frame.sample_rate))
            self.decoded.append(block, frame.sample_rate)

    def _add_gap(self, packet: Any) -> None:
        """Put silence in place of a damaged packet, so that what follows keeps its time."""
        self.damaged_at.append(self.decoded.frames / self.decoded.rate if self.decoded else 0.0)
        if self.decoded and packet.duration and packet.time_base:
            self.decoded.append_silence(
                round(np.clip(float(packet.duration * packet.time_base), 0, 1) * self.decoded.rate)
            )


def open_container(path: Path, file: IO[bytes], cleanup: ExitStack) -> list[SoundFile]:
    """Decode the audio tracks, in order. Give none if FFmpeg does not know the format, or finds it damaged."""
    seek(file, 0)
    # Without a buffer and without a name, so that the content alone decides.
    with io.FileIO(file.fileno(), closefd=False) as raw:
        try:
            container = av.open(raw, "r", container_options=_OPTIONS, **_ANY_TAGS)
        except (av.FFmpegError, OSError):
            return []
        with container:
            if not container.streams.audio:
                raise InputError(f"{path} has no audio track. Give the file that holds the sound.")
            tracks = [_Track(path, stream, cleanup) for stream in container.streams.audio]
            cut_short = not _decode(container, tracks)
            usable = _usable(path, tracks)
            for track, decoded in usable:
                check_opus_order(path, track.stream.codec_context.extradata or b"", decoded.channels)
                cut_short |= _fit_to_stated_duration(container, track, decoded)
    for track, _ in usable:
        if track.damaged_at:
            warn(
                f"{path} has {len(track.damaged_at)} damaged frame(s), the first at {track.damaged_at[0]:.3f} s. "
                "Silence stands in their place."
            )
    if cut_short and usable:
        warn_cut_short(path, min(decoded.frames / decoded.rate for _, decoded in usable))
    return [decoded.open() for _, decoded in usable]


def starts_with_frames(data: bytes, name: str) -> bool:
    """Tell whether these bytes start with whole frames in FFmpeg's format `name`, one right after the other."""
    with suppress(av.FFmpegError, OSError), av.open(io.BytesIO(data), "r", format=name, **_ANY_TAGS) as container:
        packets = [packet for packet in islice(container.demux(), 3) if packet.size]
        for packet in packets[:2]:
            packet.decode()
        return len(packets) == 3 and all(bytes(packet)[:2] == data[:2] for packet in packets)
    return False


def _decode(container: Any, tracks: list[_Track]) -> bool:
    """Go through the file once, for all the tracks that have a decoder. Tell whether its end was reached."""
    by_index = {track.stream.index: track for track in tracks if track.stream.codec_context}
    earliest = None
    try:
        for packet in container.demux([track.stream for track in by_index.values()]) if by_index else ():
            track = by_index[packet.stream.index]
            track.add(packet, earliest)
            if earliest is None and track.decoded:
                earliest = track.start
    except (av.FFmpegError, IndexError):  # PyAV has no index for a stream that first appears in mid-file.
        return False
    return True


def _usable(path: Path, tracks: list[_Track]) -> list[tuple[_Track, Decoded]]:
    """Keep the tracks that have the first one's rate. One that is mostly damaged may not be sound at all."""
    sound = [(track, track.decoded) for track in tracks if track.decoded and track.good_packets > len(track.damaged_at)]
    usable = [(track, decoded) for track, decoded in sound if decoded.rate == sound[0][1].rate]
    for number, track in enumerate(tracks, 1):
        if usable and track not in dict(usable):
            why = f"its rate is not {usable[0][1].rate} Hz" if track in dict(sound) else "it cannot be decoded"
            warn(
                f"Left out audio track {number} of {path}: {why}. "
                f'To use it by itself: ffmpeg -i "{path}" -map 0:a:{number - 1} -c:a pcm_f32le track.wav'
            )
    return usable


def _fit_to_stated_duration(container: Any, track: _Track, decoded: Decoded) -> bool:
    """Drop the padding of an MP4 track's last frame. Tell whether the track ends well before it should."""
    stream = track.stream
    name = container.format.name
    if name.startswith("mov") and stream.duration:
        stated = float(stream.duration * stream.time_base)
        padding = decoded.frames - round(stated * decoded.rate)
        # An edit list counts in milliseconds, so a smaller excess may be sound.
        if stream.codec_context.name == "aac" and decoded.rate / 1000 < padding < stream.codec_context.frame_size:
            decoded.frames -= padding
    elif name == "caf" and stream.codec_context.name.startswith("pcm"):
        stated = stream.frames / decoded.rate
    elif name == "mp3" and stream.start_time and stream.duration:
        # Only a length header gives MP3 a start time. Without one, the duration is a guess.
        stated = float(stream.duration * stream.time_base)
    elif name.startswith("matroska") and (duration := _tagged_duration(stream)):
        stated = duration - track.start
    else:
        return False
    return decoded.frames / decoded.rate < stated - _DURATION_SLACK


def _tagged_duration(stream: Any) -> float | None:
    with suppress(KeyError, ValueError):
        hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
        return 3600 * hours + 60 * minutes + seconds
    return None


def _as_floats(frame: Any) -> np.ndarray:
    """Give a frame as (samples, channels) with full scale at ±1."""
    dtype = _DTYPES[frame.format.packed.name]
    count = frame.samples * (1 if frame.format.is_planar else frame.layout.nb_channels)
    planes = [np.frombuffer(plane, dtype, count) for plane in frame.planes[: frame.layout.nb_channels]]
    samples = np.column_stack(planes).reshape(frame.samples, -1)
    if samples.dtype.kind == "f":
        return samples
    return samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
