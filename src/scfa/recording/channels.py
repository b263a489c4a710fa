"""Which channels of a recording are used, and where the microphone of each one is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from scfa.errors import InputError, name_channels
from scfa.io.geometry import Mics, MicsLike, as_mics, settle
from scfa.limits import MAX_CHANNELS, MAX_RATE, MIN_RATE

# A sample rate below this number is likely to be meant in kHz, and gets a message that asks for Hz.
_LEAST_RATE_IN_HZ = 1000


@dataclass(frozen=True)
class Selection:
    """The channels in use.

    Attributes:
        channels: Each microphone's channel in the recording, counted from 0.
        positions: (mics, 3) in metres, or None.
        reference: Which of the microphones is the reference.
        levels_differ: Whether that is by design, as with a microphone on each person, and so is no fault.
        playback: The channels that hold what the device played.
    """

    channels: list[int]
    positions: np.ndarray | None
    reference: int
    levels_differ: bool = False
    playback: tuple[int, ...] = ()


def check_rate(rate: float) -> None:
    """Refuse a sample rate that is not one of audio."""
    if isinstance(rate, Real) and MAX_RATE < float(rate) < np.inf:
        raise InputError(
            f"The sample rate is {rate} Hz, above the limit of {MAX_RATE}. "
            "Resample the recording, as with: ffmpeg -i IN -ar 48000 -c:a pcm_f32le OUT.wav"
        )
    if isinstance(rate, Real) and _LEAST_RATE_IN_HZ <= float(rate) < MIN_RATE:
        raise InputError(f"The sample rate is {rate} Hz. Record at {MIN_RATE} Hz or more, or resample the recording.")
    if not isinstance(rate, Real) or not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"The sample rate is {rate!r}. Give it in Hz, from {MIN_RATE} to {MAX_RATE}.")


def as_samples(audio: np.ndarray, name: str = "The audio") -> np.ndarray:
    """Check that an array holds real numbers, as (mics, samples)."""
    if isinstance(audio, str | os.PathLike):
        raise InputError(f"{name} is a path. Read it first: audio, rate = scfa.read_audio(path)")
    try:
        audio = np.asarray(audio)
    except ValueError:
        raise InputError(f"{name} has channels of unequal length. Give one (mics, samples) array.") from None
    if audio.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {audio.dtype}. Give real samples, as integers or floats.")
    if audio.ndim == 1:
        raise InputError(
            f"{name} is mono, of shape {audio.shape}. Give (mics, samples), from two microphones or more, "
            "or from one and what was played, whose row playback= names."
        )
    if audio.ndim != 2:
        raise InputError(f"{name} has shape {audio.shape}. Give (mics, samples).")
    return audio


def as_floats(samples: np.ndarray) -> np.ndarray:
    """Convert samples to float64 at the same scale. Unsigned ones rest at half their range."""
    if samples.dtype.kind == "u":
        return samples - float(2 ** (8 * samples.itemsize - 1))
    return samples.astype(float, copy=False)


def check_finite(samples: np.ndarray, channels: Sequence[int], first: int = 0) -> None:
    """Refuse NaN and infinity, given each row's channel and the number of the first sample."""
    if not np.isfinite(samples).all():
        at, row = np.argwhere(~np.isfinite(samples.T))[0]
        fault = "NaN" if np.isnan(samples[row, at]) else "infinite"
        raise InputError(
            f"Sample {first + at} of {name_channels(channels[row])} is {fault}, and all must be finite. "
            "Replace it, with numpy.nan_to_num for example, or leave that channel out."
        )


def select_channels(
    recorded: int,
    mics: MicsLike | None = None,
    unit: str | None = None,
    channels: Sequence[int] | None = None,
    reference: int | None = None,
    playback: int | Sequence[int] | None = None,
) -> Selection:
    """Match the user's choices and geometry to a recording that has `recorded` channels."""
    if recorded < 2:
        raise InputError("The recording is mono. Give two microphones or more, in one file or in one file each.")
    chosen = None if channels is None else _checked("channels", channels, recorded)
    played = [] if playback is None else _checked("playback", playback, recorded)
    positions, geometry = None, None if mics is None else as_mics(mics, unit)
    if played:
        wired = geometry.channels if geometry is not None and _maps_channels(geometry, recorded) else None
        chosen = [channel for channel in chosen or wired or range(recorded) if channel not in played]
        if not chosen:
            raise InputError(f"The playback is {name_channels(*played)}, which leaves no microphone.")
    elif chosen is not None and len(chosen) < 2:
        raise InputError(f"The choice is {name_channels(*chosen)}. Choose two or more, each once.")
    if geometry is not None:
        geometry = settle(geometry, {recorded, len(chosen or range(recorded))})
        chosen, positions = _match_geometry(geometry, chosen, recorded)
        # The preset of a device also knows which of its channels hold the playback.
        if playback is None and geometry.channel_count == recorded:
            played = [channel for channel in geometry.playback if channel not in chosen and channel < recorded]
    chosen = chosen or list(range(recorded))
    if len(chosen) > MAX_CHANNELS:
        raise InputError(
            f"{len(chosen)} channels are more than the limit of {MAX_CHANNELS}. "
            f"Choose some, with --channels 1-{MAX_CHANNELS} or channels=range({MAX_CHANNELS})."
        )
    if reference is not None and (not isinstance(reference, Integral) or reference not in chosen):
        given = name_channels(int(reference)) if isinstance(reference, Integral) else repr(reference)
        raise InputError(f"The reference is {given}. Choose from {name_channels(*chosen)}.")
    positions = positions if len(chosen) > 1 else None
    return Selection(chosen, positions, 0 if reference is None else chosen.index(reference), playback=tuple(played))


def _maps_channels(geometry: Mics, recorded: int) -> bool:
    """Whether a geometry names the channel of each microphone, for a device with this many channels."""
    return bool(geometry.channels) and (geometry.channel_count or recorded) == recorded


def _match_geometry(geometry: Mics, chosen: list[int] | None, recorded: int) -> tuple[list[int], np.ndarray]:
    """Return the channels in use and their (mics, 3) positions.

    A geometry has one position for each chosen channel, or describes the whole device. In the second case the choice
    picks among its microphones.
    """
    positions = geometry.positions
    if chosen is not None and len(chosen) == len(positions):
        return chosen, positions
    lists_all = len(positions) == recorded
    wired = list(range(recorded) if lists_all else geometry.channels or range(len(positions)))
    describes_device = lists_all or _maps_channels(geometry, recorded)
    if not describes_device or max(wired) >= recorded or not set(chosen or wired) <= set(wired):
        has = f"{recorded} channels" if chosen is None else f"{recorded} channels, of which {len(chosen)} are chosen"
        raise InputError(
            f"The geometry {geometry.name} has {len(positions)} microphones, but the recording has {has}. "
            "Give one position for each channel, or choose the microphones' channels (--channels, channels=)."
        )
    chosen = chosen or wired
    return chosen, positions[[wired.index(channel) for channel in chosen]]


def _checked(name: str, given: Any, recorded: int) -> list[int]:
    """Return the argument called `name` as a list of distinct channels of the recording, or refuse it."""
    channels = [given] if isinstance(given, Integral) and name == "playback" else given
    if not np.iterable(channels) or not all(isinstance(k, Integral) and not isinstance(k, bool) for k in channels):
        raise InputError(f"{name} is {given!r:.60}. Give a list of whole numbers, counting from 0.")
    chosen = [int(channel) for channel in channels]
    if missing := [channel for channel in chosen if not 0 <= channel < recorded]:
        raise InputError(f"The recording has {recorded} channels, so there is no {name_channels(missing[0])}.")
    if len(set(chosen)) != len(chosen):
        raise InputError(f"The choice of {name} is {name_channels(*chosen)}. Choose each once.")
    return chosen
