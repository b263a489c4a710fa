"""Decode with PyAV what libsndfile cannot, or cuts short: video, AAC, ALAC, MP3 and the like."""

import io
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import av
from soundfile import SoundFile

from scfa.errors import InputError, warn
from scfa.io.decoding.lengths import StatedSize, format_of, read_stated_size, stated_seconds
from scfa.io.decoding.ogg import check_opus_order
from scfa.io.decoding.samples import Decoded, seek, warn_cut_short
from scfa.io.decoding.timeline import Shift, check_silence, warn_of_shifts
from scfa.io.decoding.track import Track, start_of
from scfa.io.decoding.unstamped import UNSTAMPED_FORMATS, FlacTrack, UnstampedTrack
from scfa.io.paths import ffmpeg_command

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
# Seconds by which a whole track may fall short of its stated duration: an encoder's delay and a last frame.
_DURATION_SLACK = 0.25
_EXPORT = "To use it, export it as WAV with the program or device that made it."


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
            tracks = [_track(path, stream, file, cleanup) for stream in container.streams.audio]
            reached_end = _decode(container, tracks)
            if not (usable := _usable(path, tracks)):
                return []
            size = read_stated_size(file, format_of(tracks[0].stream))
            is_truncated = not reached_end
            sound_seconds = max(decoded.frames / decoded.rate for decoded in usable.values())
            for (track, decoded), lag in zip(usable.items(), _lags(container, list(usable)), strict=True):
                check_opus_order(path, track.stream.codec_context.extradata or b"", decoded.channels)
                shifts = [Shift(0, round(lag * decoded.rate), "lag")]
                shifts += track.shifts(decoded.rate, size)
                check_silence(path, shifts, decoded.rate, sound_seconds, [other.number for other in usable])
                decoded.shift(shifts)
                warn_of_shifts(track.subject, shifts, decoded.rate)
                is_truncated |= _fit_to_stated_length(track, decoded, lag, size) or track.ends_in_damage
    if is_truncated:
        warn_cut_short(path, min(decoded.frames / decoded.rate for decoded in usable.values()))
    return [decoded.open() for decoded in usable.values()]


def starts_with_frames(data: bytes, name: str) -> bool:
    """Tell whether these bytes start with whole frames in FFmpeg's format `name`, one right after the other."""
    with suppress(av.FFmpegError, OSError), av.open(io.BytesIO(data), "r", format=name, **_ANY_TAGS) as container:
        packets = [packet for packet in islice(container.demux(), 3) if packet.size]
        for packet in packets[:2]:
            packet.decode()
        return len(packets) == 3 and all(bytes(packet)[:2] == data[:2] for packet in packets)
    return False


def _track(path: Path, stream: Any, file: IO[bytes], cleanup: ExitStack) -> Track:
    if format_of(stream) in UNSTAMPED_FORMATS:
        return UnstampedTrack(path, stream, cleanup, file)
    return (FlacTrack if format_of(stream) == "flac" else Track)(path, stream, cleanup)


def _decode(container: Any, tracks: list[Track]) -> bool:
    """Go through the file once, for all the tracks that have a decoder. Tell whether its end was reached."""
    by_index = {track.stream.index: track for track in tracks if track.stream.codec_context}
    try:
        for packet in container.demux([track.stream for track in by_index.values()]) if by_index else ():
            by_index[packet.stream.index].add(packet)
    except (av.FFmpegError, IndexError):  # PyAV has no index for a stream that first appears in mid-file.
        return False
    return True


def _usable(path: Path, tracks: list[Track]) -> dict[Track, Decoded]:
    """Keep the tracks that could be decoded and have the first one's rate."""
    if not any(track.stream.codec_context for track in tracks):
        raise InputError(f"The sound of {path} is damaged, or has an encoding that FFmpeg cannot decode. {_EXPORT}")
    sound = {track: track.decoded for track in tracks if track.decoded and track.is_sound}
    rate = next((decoded.rate for decoded in sound.values()), None)
    for track in tracks if sound else ():
        left_out = f"Left out audio track {track.number + 1} of {path}"
        if track not in sound:
            warn(f"{left_out}: FFmpeg cannot decode it. {_EXPORT}")
        elif sound[track].rate != rate:
            command = ffmpeg_command([path], f"-map 0:a:{track.number} -c:a pcm_f32le track.wav")
            warn(f"{left_out}: its rate is not {rate} Hz. To use it by itself: {command}")
    return {track: decoded for track, decoded in sound.items() if decoded.rate == rate}


def _lags(container: Any, tracks: list[Track]) -> list[float]:
    """Give each track's start in seconds. As in a player, 0 is where the first sound or moving picture starts."""
    first_sound = min(track.start for track in tracks)
    videos = [video for video in container.streams.video if not video.disposition & av.stream.Disposition.attached_pic]
    origin = min([first_sound, *(start for start in map(start_of, videos) if start is not None)])
    starts = [track.start if track.start - first_sound > _LEAST_LAG else first_sound for track in tracks]
    return [start - origin if start - origin > _LEAST_LAG else 0.0 for start in starts]


def _fit_to_stated_length(track: Track, decoded: Decoded, lag: float, size: StatedSize) -> bool:
    """Drop the padding of an MP4 track's last frame. Tell whether the track's end is missing."""
    stated = stated_seconds(track.stream, track.start, size)
    if stated is None:
        return size.is_whole is False
    name, codec = format_of(track.stream), track.stream.codec_context
    missing = lag + stated - decoded.frames / decoded.rate
    # An edit list counts in milliseconds, so a smaller excess may be sound.
    if name == "mov" and codec.name == "aac" and 0.001 < -missing < codec.frame_size / decoded.rate:
        decoded.frames += round(missing * decoded.rate)
    if missing > _DURATION_SLACK and name in ("avi", "mp3") and size.is_whole and not track.ends_in_damage:
        warn(
            f"{track.subject} has {missing:.3f} s less sound than its header states, and no time stamps that tell "
            "where. Times may be early by up to that much."
        )
        return False
    return missing > _DURATION_SLACK
