"""The geometry of common devices, and of regular circles and lines."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from scfa.errors import InputError
from scfa.io.geometry.mics import Listing, Mics, check_count, checked_mics
from scfa.io.geometry.words import parse_number


def _device(millimetres: Sequence[tuple[float, float]], first_channel: int = 0, recorded: int = 0) -> Listing:
    """The channels after the microphones' hold what the device played."""
    channels = tuple(range(first_channel, first_channel + len(millimetres)))
    return Listing(
        np.array(millimetres, float),
        "mm",
        channels,
        recorded or len(channels),
        playback=tuple(range(channels[-1] + 1, recorded)),
    )


_A, _B = 20.09, 48.50
_DEVICES = {
    "respeaker-usb-4": (
        "ReSpeaker USB 4-mic array, channels 2–5 of 6, with playback on 6 (the vendor's configuration)",
        _device([(-32, 0), (0, -32), (32, 0), (0, 32)], first_channel=1, recorded=6),
    ),
    "respeaker-hat-4": (
        "ReSpeaker 4-mic array for Raspberry Pi (ODAS)",
        _device([(-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)]),
    ),
    "respeaker-6": (
        "ReSpeaker 6-mic circle, channels 1–6 of 8, with playback on 7–8; its driver may rotate them (ODAS)",
        _device([(-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)], recorded=8),
    ),
    "uma-16": (
        "miniDSP UMA-16, a 4 × 4 grid (Acoular)",
        _device(
            [(x, y) for y in (-63, -21, 21, 63) for x in (21, 63)]
            + [(x, y) for y in (63, 21, -21, -63) for x in (-63, -21)]
        ),
    ),
    "matrix-creator": (
        "MATRIX Creator, a circle of 8 (the vendor's driver)",
        _device([(_A, -_B), (-_A, -_B), (-_B, -_A), (-_B, _A), (-_A, _B), (_A, _B), (_B, _A), (_B, -_A)]),
    ),
    "ps-eye": ("PlayStation Eye, a line of 4 (ODAS)", _device([(0, -30), (0, 10), (0, -10), (0, 30)])),
    "kinect": ("Microsoft Kinect, an uneven line of 4 (BTK)", _device([(-113, 0), (36, 0), (76, 0), (113, 0)])),
}

PRESETS: Mapping[str, Mics] = MappingProxyType(
    {name: checked_mics(listing, name) for name, (_, listing) in _DEVICES.items()}
)
# One line for each preset and each shape, for a listing. Channels count from 1 here.
PRESET_DESCRIPTIONS: Mapping[str, str] = MappingProxyType(
    {name: description for name, (description, _) in _DEVICES.items()}
    | {
        "circle:N:RADIUS": "N microphones on a circle, counter-clockwise from +x; RADIUS in metres",
        "line:N:SPACING": "N microphones from the origin along +x; SPACING in metres",
    }
)


def read_shape(name: str) -> Listing | None:
    """Lay out `circle:N:RADIUS` or `line:N:SPACING`. Give None for any other name."""
    shape, *fields = name.split(":")
    if shape not in ("circle", "line") or not fields:
        return None
    count, length = map(parse_number, fields) if len(fields) == 2 else (None, None)
    if not count or not length or count.unit or not count.value.is_integer() or not 0 < length.value < 1e9:
        form = "circle:N:RADIUS" if shape == "circle" else "line:N:SPACING"
        raise InputError(f"write it as {form}, with a whole number and a positive length, such as {shape}:4:0.05.")
    check_count(int(count.value))
    steps = np.arange(count.value)
    points = np.exp(2j * np.pi * steps / count.value).round(15) if shape == "circle" else steps
    return Listing(length.value * np.column_stack([points.real, points.imag]), length.unit)
