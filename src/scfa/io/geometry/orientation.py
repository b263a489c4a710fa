"""Decide whether the rows or the columns of a bare 3 × 3, 3 × 2 or 2 × 3 matrix are the microphones."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from scfa.errors import InputError, warn
from scfa.io.geometry.mics import Listing, Mics, Readings, checked_mics

# Read the wrong way round, room coordinates make an array about as large as the room. One reading is certain if the
# other is this many times larger.
_SIZE_RATIO = 3.0
_MARK = (
    "If its columns are the microphones, transpose it. To mark its rows as the microphones, "
    "write it as a table under the header x,y,z, or give scfa.Mics(positions) in Python."
)


def read_both_ways(listing: Listing, name: str, unit: str | None) -> Mics:
    """Check a listing. If it can be read either way round, both readings go with it, for `settle` to choose."""
    if not listing.is_bare or listing.points.shape not in ((3, 3), (3, 2), (2, 3)):
        return checked_mics(listing, name, unit)
    rows, columns = (_reading(replace(listing, points=p), name, unit) for p in (listing.points, listing.points.T))
    likely = rows if isinstance(rows, Mics) else columns
    if isinstance(likely, str):
        raise InputError(rows)
    return replace(likely, _readings=Readings(listing.points.shape, rows, columns))


def readings_of(mics: Mics) -> Readings | None:
    """Give the readings that go with a geometry, unless `dataclasses.replace` has since changed it."""
    readings = mics._readings
    both = [reading for reading in (readings[1:] if readings else ()) if isinstance(reading, Mics)]
    unchanged = mics.channels is None and any(np.array_equal(mics.positions, one.positions) for one in both)
    return readings if unchanged else None


def settle(mics: Mics, counts: Collection[int] = ()) -> Mics:
    """Choose a reading by the counts of channels that it may have, or else by its plausibility. Tell any doubt."""
    if mics._readings is None:
        return mics
    (height, width), rows, columns = mics._readings
    about = f"Geometry {mics.name}:"
    doubt = f"its {height} × {width} numbers can be read either way round"
    if isinstance(columns, str):
        return mics
    if isinstance(rows, str):
        # Three microphones at one height in a room leave no doubt. At a height of 0, a row may just be mistyped.
        if height == width and _is_level(columns) and columns.positions[0, 2]:
            return columns
        if (height not in counts and width in counts) or (height == width and _is_level(columns)):
            warn(
                f"{about} its columns are taken as the microphones, since its rows cannot be. Transpose it to be sure."
            )
            return columns
        raise InputError(f"{about} {rows} If its columns are the microphones, transpose it.")

    if height != width and (height in counts) != (width in counts):
        # Two microphones are usually level, and three in a plane seldom look so.
        if width in counts and _is_level(rows if height == 2 else columns) != (width == 2):
            warn(
                f"{about} {doubt}. Its columns are taken, as they match the {width} channels. Transpose it to be sure."
            )
        return rows if height in counts else columns
    if height == width:
        if np.array_equal(rows.positions, columns.positions) or _is_certain(rows, columns, ratio=0):
            return rows
        if _is_certain(columns, rows, _SIZE_RATIO):
            return columns
        if not columns.positions[:, 2].any() and rows.positions[:, 2].any():
            raise InputError(
                f"{about} its 3 × 3 numbers end in a row of zeros, so the rows may be microphones or x, y and z. "
                + _MARK
            )
    if _size(columns) < _SIZE_RATIO * _size(rows):
        warn(f"{about} {doubt}, and its rows are taken as the microphones. {_MARK}")
    return rows


def _reading(listing: Listing, name: str, unit: str | None) -> Mics | str:
    try:
        return checked_mics(listing, name, unit)
    except InputError as error:
        return str(error)


def _is_certain(reading: Mics, other: Mics, ratio: float) -> bool:
    """Whether only `reading` is level, and the other one is at least `ratio` times as large."""
    return _is_level(reading) and not _is_level(other) and _size(other) >= ratio * _size(reading)


def _is_level(mics: Mics) -> bool:
    return bool(np.allclose(mics.positions[:, 2], mics.positions[0, 2]))


def _size(mics: Mics) -> float:
    return float(np.linalg.norm(mics.positions[:, None] - mics.positions, axis=-1).max())
