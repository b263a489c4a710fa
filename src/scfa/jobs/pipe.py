"""Raw PCM in and out, for a `Stream` in a pipe."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO, Literal

import numpy as np

from scfa.api.stream import Stream
from scfa.errors import InputError, warn
from scfa.io.decoding.signatures import SIGNATURE_BYTES, named_format, possible_frames
from scfa.io.paths import STANDARD_STREAM
from scfa.methods.live.events import Event

Encoding = Literal["s16le", "s24le", "s32le", "f32le"]
_WIDTHS = {"s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4}
_BLOCK_SECONDS = 0.01  # Well within a hop, so that reading adds little latency.
_MOST_BEHIND = 1.0  # Seconds. A brief stall is soon caught up.
_CLOCK_MARGIN = 1.01  # A card's clock differs from the computer's by far less.
_THREE_FRAMES = 8192  # Bytes that hold three frames of MP3, AAC or AC-3.


def decode_pcm(data: bytes, encoding: Encoding, channels: int) -> np.ndarray:
    """Turn interleaved bytes into (channels, samples), with full scale at 1."""
    if encoding == "f32le":
        return np.frombuffer(data, "<f4").reshape(-1, channels).T
    width = _WIDTHS[encoding]
    words = np.pad(np.frombuffer(data, np.uint8).reshape(-1, width), ((0, 0), (4 - width, 0)))
    return words.view("<i4").reshape(-1, channels).T / 2**31


def encode_pcm(samples: np.ndarray, encoding: Encoding) -> bytes:
    """Turn (channels, samples) into interleaved bytes. Integers clip at full scale."""
    if encoding == "f32le":
        return samples.T.astype("<f4").tobytes()
    width = _WIDTHS[encoding]
    full = 2 ** (8 * width - 1)
    words = np.rint(samples.T.ravel() * full).clip(-full, full - 1).astype("<i4")
    return words.view(np.uint8).reshape(-1, 4)[:, :width].tobytes()


def blocks_from_pipe(pipe: Any, encoding: Encoding, channels: int) -> Iterator[np.ndarray]:
    """Yield whatever whole samples have arrived, without waiting for more."""
    size = channels * _WIDTHS[encoding]
    held = _read_bare_start(pipe, encoding)
    while (data := pipe.read1(2048 * size)) or len(held) >= size:
        held += data
        whole = len(held) // size * size
        yield decode_pcm(held[:whole], encoding, channels)
        held = held[whole:]
    if held:
        warn(f"The input ends in {len(held)} stray byte(s). Check --input-channels and --format.")


def _read_bare_start(pipe: Any, encoding: Encoding) -> bytes:
    """Read as few bytes as tell bare samples from a file, and refuse a file."""
    start = pipe.read(SIGNATURE_BYTES)
    name = named_format(start)
    if name is None and (frames := possible_frames(start)):
        from scfa.io.decoding.container import starts_with_frames

        start += pipe.read(_THREE_FRAMES)
        name = frames.upper() if starts_with_frames(start, frames) else None
    if name:
        raise InputError(
            f"The input has the header of {name}, and only bare samples can be streamed. "
            f"Give arecord or SoX '-t raw', or FFmpeg '-f {encoding}'."
        )
    return start


def blocks_from_device(device: str, rate: int, channels: int) -> Iterator[np.ndarray]:
    """Yield blocks from a sound card, given its number or a part of its name."""
    try:
        import sounddevice
    except ImportError:
        raise InputError("A device needs sounddevice. Install it with: pip install 'scfa[live]'") from None
    except OSError as error:
        raise InputError(
            f"A device needs the PortAudio library, which does not load ({error}). "
            "Install it with the system's package manager, as in: apt install libportaudio2"
        ) from None
    taken, behind, last = 0, 0.0, None
    try:
        chosen = int(device) if device.isdigit() else None if device == "default" else device
        with sounddevice.InputStream(device=chosen, samplerate=rate, channels=channels, dtype="float32") as card:
            while True:
                block, overflowed = card.read(round(_BLOCK_SECONDS * rate))
                if overflowed:
                    warn("The sound card's buffer overflowed, so some input was lost.")
                # A sound server may drop what it can no longer hold, and never report an overflow.
                now = monotonic()
                was_behind, behind = behind, max(behind + now - (last or now) - _CLOCK_MARGIN * len(block) / rate, 0)
                if behind > _MOST_BEHIND >= was_behind:
                    warn("The stream has fallen behind the sound card, so its output is late and input may be lost.")
                taken, last = taken + len(block), now
                yield block.T
    except (sounddevice.PortAudioError, ValueError) as error:
        if taken:
            raise InputError(
                f"The device {device!r} stopped after {taken / rate:.2f} s: {error}. Connect it and start again."
            ) from None
        raise InputError(f"Cannot record from {device!r}: {error}. List devices with: python -m sounddevice") from None


def event_line(event: Event) -> bytes:
    """Return an event as a line of JSON, with sources and outputs counted from 1."""
    fields = {
        "time": round(event.time, 3),
        "source": event.source + 1,
        "output": None if event.output is None else event.output + 1,
        "azimuth": None if np.isnan(event.azimuth) else round(event.azimuth, 1),
        "activity": round(event.activity, 3),
        "kind": event.kind,
    }
    return json.dumps(fields).encode() + b"\n"


def _finite(block: np.ndarray) -> np.ndarray:
    if np.isfinite(block).all():
        return block
    warn("The input holds NaN or infinity. Those samples are taken as zero.")
    return np.nan_to_num(block, posinf=0, neginf=0)


def _open_events(path: Path | None) -> AbstractContextManager[BinaryIO | None]:
    if path is None or path == STANDARD_STREAM:
        return nullcontext(sys.stdout.buffer if path else None)
    try:
        for pipe in (sys.stdin, sys.stdout) if path.is_file() else ():
            if os.path.samestat(path.stat(), os.fstat(pipe.fileno())):
                raise InputError(f"{path} also holds the samples. Give the events a file of their own.")
        return path.open("wb")
    except OSError as error:
        raise InputError(f"Cannot write the events to {path}: {error.strerror}. Choose another path.") from None


def run_stream(
    rate: int,
    recorded: int,
    encoding: Encoding,
    device: str | None,
    *,
    enhance: bool = False,
    events: Path | None = None,
    **keywords: Any,
) -> None:
    """Write the sources to stdout, interleaved, as soon as they are known. They have the input's length and timing.

    If `events` is "-", those take stdout in place of the samples. The keywords are those of `Stream`.
    """
    has_audio = events != STANDARD_STREAM
    if (has_audio and sys.stdout.isatty()) or (device is None and sys.stdin.isatty()):
        raise InputError(
            "This reads and writes raw samples. Put it in a pipe: arecord ... | scfa stream ... | aplay ..."
        )
    stream, output = (Stream.enhancing if enhance else Stream)(rate, **keywords), sys.stdout.buffer
    stream.process(np.zeros((recorded, 0)))
    blocks = (
        blocks_from_device(device, rate, recorded) if device else blocks_from_pipe(sys.stdin.buffer, encoding, recorded)
    )
    skip = stream.latency

    def write(samples: np.ndarray) -> None:
        nonlocal skip
        samples, skip = samples[:, skip:], max(skip - samples.shape[1], 0)
        if not has_audio:
            return
        if encoding != "f32le" and (abs(samples) > 1).any():
            warn("The output clips. Lower the input's gain, or use --format f32le.")
        output.write(encode_pcm(samples, encoding))
        output.flush()

    with _open_events(events) as lines:
        try:
            for block in blocks:
                write(stream.process(_finite(block)))
                if lines and (latest := stream.events()):
                    lines.write(b"".join(map(event_line, latest)))
                    lines.flush()
        except InputError:
            # What was recorded before a device went away is still written whole.
            write(stream.flush())
            raise
    write(stream.flush())
