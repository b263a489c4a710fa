"""Microphone positions, and the checks that they pass wherever they come from."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfa.errors import InputError
from scfa.limits import MAX_GEOMETRY_BYTES

MAX_MICS = 1024
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# The distance in metres between the two microphones that are furthest apart.
MIN_SIZE, MAX_SIZE, MAX_SIZE_WITHOUT_UNIT = 0.004, 20.0, 3.0
_MAX_COORDINATE = 1e12
_SAME_PLACE = 1e-4  # As a share of the array's size.


class Readings(NamedTuple):
    """A matrix of this shape with its rows, and with its columns, as the microphones; or why they cannot be."""

    shape: tuple[int, ...]
    rows: "Mics | str"
    columns: "Mics | str"


@dataclass(frozen=True, eq=False)
class Mics:
    """The geometry of a microphone array, as `read_mics` gives it.

    Attributes:
        positions: The x, y and z of each microphone in metres, of shape (mics, 3).
        channels: The recording's channel for each microphone, counted from 0. None if they are simply in order.
        channel_count: How many channels the device records, if that is known.
        name: The preset or file that the geometry came from.
        playback: The channels in which the device records what it played, counted from 0.

    Example:
        >>> Mics(np.array([[0.0, 0.0, 0.0], [0.08, 0.0, 0.0]]), name="pair")
        <Mics 'pair': 2 microphones>
    """

    positions: NDArray[np.float64]
    channels: tuple[int, ...] | None = None
    channel_count: int | None = None
    name: str = "positions"
    playback: tuple[int, ...] = ()
    _readings: Readings | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        channels = "" if self.channels is None else f" on channels {self.channels}"
        return f"<Mics {self.name!r}: {len(self.positions)} microphones{channels}>"


@dataclass(frozen=True)
class Listing:
    """Positions (mics, 2 or 3) as their source gives them, unchecked, with the unit and channels if it states them.

    `is_bare` says that nothing tells the rows from the columns.
    """

    points: NDArray[np.float64]
    unit: str | None = None
    channels: tuple[int, ...] | None = None
    channel_count: int | None = None
    is_bare: bool = False
    playback: tuple[int, ...] = ()


def checked_mics(listing: Listing, name: str, unit: str | None = None) -> Mics:
    """Check a listing and convert it to metres. `unit` is the one that the user asks for."""
    points, count = listing.points, len(listing.points)
    if unit and listing.unit and unit != listing.unit:
        raise InputError(
            f"its positions are stated in {listing.unit}, but the unit given is {unit}. Leave the unit out."
        )
    check_count(count)
    usable = (np.abs(points) < _MAX_COORDINATE).all(axis=1)
    if not usable.all():
        row = int(np.argmin(usable))
        raise InputError(f"row {row + 1} (counting from 1) is at {points[row].tolist()}. Give a finite position.")

    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    size = float(distances.max())
    if len(pairs := np.argwhere(np.triu(distances <= _SAME_PLACE * size, 1))):
        first, second = pairs[0]
        raise InputError(
            f"the microphones in rows {first + 1} and {second + 1} (counting from 1) are in the same place, "
            f"{points[first].tolist()}. Give each its own position, one microphone per row."
        )
    unit = unit or listing.unit
    _check_size(size, unit)

    positions = np.zeros((count, 3))
    positions[:, : points.shape[1]] += points * METRES_PER_UNIT[unit or "m"]
    positions.flags.writeable = False
    return Mics(positions, _checked_channels(listing), listing.channel_count, name, listing.playback)


def check_count(count: int) -> None:
    """Refuse too few or too many microphones."""
    if not 2 <= count <= MAX_MICS:
        raise InputError(f"it lists {count} microphone{'s' * (count != 1)}. Give from 2 to {MAX_MICS}, one per row.")


def check_unpacked_size(size: int) -> None:
    """Refuse a compressed file that declares, or has given, too many bytes."""
    if size > MAX_GEOMETRY_BYTES:
        raise InputError(f"it unpacks to more than {MAX_GEOMETRY_BYTES >> 20} MiB. Save the positions alone.")


@contextmanager
def damage_refused() -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one error, and keep its remarks from the user."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"it is damaged ({error!s:.60}). Save it again.") from None


def bare_matrix(matrix: NDArray[np.float64], unit: str | None = None) -> Listing:
    """List a file's unlabelled matrix as (mics, 2 or 3). One that fits both ways is left for `settle`."""
    if matrix.ndim == 2 and matrix.shape[1] in (2, 3):
        return Listing(matrix, unit, is_bare=True)
    if matrix.ndim == 2 and len(matrix) in (2, 3) and matrix.shape[1] > 3:
        return Listing(matrix.T, unit)
    raise InputError(
        f"its numbers have the shape {matrix.shape}. Give one row per microphone, with x, y and perhaps z."
    )


def _check_size(size: float, unit: str | None) -> None:
    metres = size * METRES_PER_UNIT[unit or "m"]
    if MIN_SIZE <= metres <= (MAX_SIZE if unit else MAX_SIZE_WITHOUT_UNIT):
        return
    options = [
        f"{other} for {size * scale:.3g} m"
        for other, scale in reversed(METRES_PER_UNIT.items())
        if MIN_SIZE <= size * scale <= MAX_SIZE
    ]
    advice = f"State the unit (--unit, or unit= in Python): {', '.join(options)}." if options else "Check the numbers."
    raise InputError(f"read in {unit or 'm'}, the array is {metres:.3g} m across, which is implausible. {advice}")


def _checked_channels(listing: Listing) -> tuple[int, ...] | None:
    channels, count, recorded = listing.channels, len(listing.points), listing.channel_count
    if channels is None or (tuple(channels) == tuple(range(count)) and recorded in (None, count)):
        return None
    if len(channels) != count:
        raise InputError(f"it lists {count} microphones but maps {len(channels)} channels. Map one to each.")
    if len(set(channels)) < count or min(channels) < 0 or (recorded is not None and max(channels) >= recorded):
        raise InputError("its channel map repeats a channel or names one that is not recorded. Correct the map.")
    return tuple(channels)
