"""Positions in NumPy, MATLAB and SOFA files.

NumPy, SciPy and h5py allocate whatever a header asks for, so the declared sizes are checked before they read.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from scfa.errors import InputError
from scfa.io.archive import read_array
from scfa.io.geometry.attributes import text_attribute
from scfa.io.geometry.mics import Listing, bare_matrix, check_unpacked_size, damage_refused
from scfa.io.geometry.structured import positions_key, stated_units
from scfa.io.geometry.words import one_unit, parse_unit
from scfa.limits import MAX_GEOMETRY_BYTES

_MAT_HEADER_BYTES = 128
_MAT_MATRIX = 14
_MAT_COMPRESSED = 15
# The types of numbers and characters. SciPy's reader crashes on any other in their place.
_MAT_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MAT_NESTED_CLASSES = {"cell", "struct", "object", "sparse", "function", "opaque", "logical", "unknown"}


def read_npy(data: bytes) -> Listing:
    """Read the matrix in a `.npy` file."""
    try:
        matrix = read_array(io.BytesIO(data), len(data), "iuf")
    except ValueError as error:
        raise InputError(f"it {error}. Save a plain array of real numbers.") from None
    return bare_matrix(_as_floats(matrix))


def read_mat(data: bytes) -> Listing:
    """Read a MATLAB file of version 5 to 7."""
    from scipy.io import loadmat, whosmat

    variables = {}
    with damage_refused():
        for single in _plain_variables(data):
            ((name, shape, kind),) = whosmat(io.BytesIO(single), chars_as_strings=False)
            if kind not in _MAT_NESTED_CLASSES and len(shape) == 2 and 0 < math.prod(shape) <= len(single):
                value = loadmat(io.BytesIO(single), chars_as_strings=False)[name]
                variables[name] = "".join(value.ravel()) if kind == "char" else value
    return _among_variables(variables)


def read_hdf5(file: IO[bytes]) -> Listing:
    """Read the receivers of a SOFA file, or else a MATLAB file of version 7.3."""
    import h5py

    with damage_refused(), h5py.File(file, "r") as root:
        # Links, and datasets that are stored elsewhere, would open other files.
        here = {name: root[name] for name in root if isinstance(root.get(name, getlink=True), h5py.HardLink)}
        numeric = {
            name: item for name, item in here.items() if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf"
        }
        datasets = {
            name: item for name, item in numeric.items() if item.size and not (item.external or item.is_virtual)
        }
        receivers = datasets.get("ReceiverPosition")
        needed = datasets.values() if receivers is None else [receivers]
        check_unpacked_size(sum(max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize for item in needed))
        if receivers is not None:
            return _receivers(
                _as_floats(receivers[()]),
                text_attribute(file, receivers, "Type"),
                text_attribute(file, receivers, "Units"),
            )
        variables = {
            name: "".join(map(chr, item[()].flat))
            if text_attribute(file, item, "MATLAB_class") == "char"
            else item[()].T
            for name, item in datasets.items()
        }
    return _among_variables(variables)


def _among_variables(variables: dict[str, Any]) -> Listing:
    """Take the matrix named like `mics` or `micPos`, or the only one of a fitting shape."""
    matrices = {
        name: value
        for name, value in variables.items()
        if not isinstance(value, str) and value.dtype.kind in "iuf" and value.ndim == 2 and min(value.shape) in (2, 3)
    }
    key = positions_key(matrices)
    if not key and len(matrices) != 1:
        found = f"several matrices, {', '.join(matrices):.80}," if matrices else "no plain matrix"
        raise InputError(f"it has {found} that could be positions. Save them as a mics × 3 matrix named mics.")
    name, unit = key or (next(iter(matrices)), None)
    units = stated_units({name: value for name, value in variables.items() if isinstance(value, str)})
    return bare_matrix(_as_floats(matrices[name]), one_unit([unit, *units]))


def _receivers(values: NDArray[np.float64], kind: str, units: str) -> Listing:
    """Convert SOFA's (receivers, 3) or (receivers, 3, measurements)."""
    if values.ndim not in (2, 3) or values.shape[1] != 3:
        raise InputError(f"its ReceiverPosition has the shape {values.shape}. Give three coordinates for each.")
    values = np.atleast_3d(values)
    if not np.allclose(values, values[..., :1], equal_nan=True):
        raise InputError("its receivers move between the measurements. Save the positions of one measurement.")
    points = values[..., 0]
    if kind.startswith("spherical") and units.startswith("degree"):
        azimuth, elevation = np.deg2rad(points[:, :2].T)
        ahead = np.cos(elevation)
        points = points[:, 2:] * np.column_stack([ahead * np.cos(azimuth), ahead * np.sin(azimuth), np.sin(elevation)])
    elif kind not in ("", "cartesian"):
        raise InputError(f"its coordinates are {kind!r:.30} in {units!r:.30}. Convert them to Cartesian ones.")
    length = (units.replace(",", " ").split() or ["m"])[-1]
    return Listing(points, one_unit([parse_unit(length) or length]))


def _plain_variables(data: bytes) -> Iterator[bytes]:
    """Give each variable that holds only numbers or characters, unpacked, as a file of its own."""
    header = data[:_MAT_HEADER_BYTES]
    order = {b"IM": "<", b"MI": ">"}[header[-2:]]
    unpacked = 0
    for kind, body in _elements(data[_MAT_HEADER_BYTES:], order):
        if kind == _MAT_COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, MAX_GEOMETRY_BYTES + 1)
            check_unpacked_size(unpacked := unpacked + len(inflated))
            ((kind, body),) = _elements(inflated, order)
        if kind == _MAT_MATRIX and body and all(part in _MAT_PLAIN_TYPES for part, _ in _elements(body, order)):
            yield header + struct.pack(order + "II", kind, len(body)) + body


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """Give the type and the bytes of each element, checking that it is as long as it declares."""
    offset = 0
    while offset < len(data):
        kind, size = struct.unpack_from(order + "II", data, offset)
        size *= not kind >> 16  # An element of up to 4 bytes is packed into its own tag.
        if offset + 8 + size > len(data):
            raise ValueError("an element is cut short")
        yield kind & 0xFFFF, data[offset + 8 : offset + 8 + size]
        offset += 8 + (size if kind == _MAT_COMPRESSED else 8 * math.ceil(size / 8))


def _as_floats(values: NDArray[np.generic]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return values.astype(np.float64)
