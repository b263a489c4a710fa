"""Positions in NumPy and MATLAB files.

`numpy.load` and `scipy.io.loadmat` allocate whatever a header asks for. These readers only ever view bytes that are
there, and read nothing but plain matrices.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from scfa.errors import InputError
from scfa.io.geometry.mics import Listing, one_row_per_mic
from scfa.io.geometry.structured import positions_key, stated_units
from scfa.io.geometry.words import one_unit
from scfa.limits import MAX_GEOMETRY_BYTES

_MAT_HEADER_BYTES = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MAT_TEXT_CLASS, _MAT_NUMERIC_CLASSES, _MAT_COMPLEX_FLAG = 4, range(6, 16), 0x800


def read_npy(data: bytes) -> Listing:
    """Read the matrix in a `.npy` file."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, column_major, dtype = read_header(file)
    except Exception:  # The header is a Python literal, whose parser fails in many ways.
        raise InputError("its .npy header is damaged. Save it again.") from None
    if dtype.kind not in "iuf":
        raise InputError(f"it holds values of type {dtype!s:.40}. Save a plain array of real numbers.")
    try:
        matrix = np.frombuffer(file.read(), dtype).reshape(shape, order="F" if column_major else "C")
    except (ValueError, TypeError, OverflowError):
        raise InputError("it does not hold the numbers that its header promises. Save it again.") from None
    return Listing(one_row_per_mic(_as_floats(matrix)))


def read_mat(data: bytes) -> Listing:
    """Read the matrix named like `mics` or `micPos`, or the only one of a fitting shape, from a MATLAB file."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("it is a version 7.3 MAT-file. Save it with save(..., '-v7').")
    try:
        variables = dict(_mat_variables(data))
    except (ValueError, KeyError, struct.error, zlib.error) as error:
        raise error if isinstance(error, InputError) else InputError("it is damaged. Save it again.") from None
    matrices = {
        name: value
        for name, value in variables.items()
        if not isinstance(value, str) and value.ndim == 2 and min(value.shape) in (2, 3)
    }
    key = positions_key(matrices)
    if not key and len(matrices) != 1:
        found = f"several matrices, {', '.join(matrices):.80}," if matrices else "no plain matrix"
        raise InputError(f"it has {found} that could be positions. Save them as a mics × 3 matrix named mics.")
    name, unit = key or (next(iter(matrices)), None)
    units = stated_units({name: value for name, value in variables.items() if isinstance(value, str)})
    return Listing(one_row_per_mic(matrices[name]), one_unit([unit, *units]))


def _mat_variables(data: bytes) -> Iterator[tuple[str, NDArray[np.float64] | str]]:
    """Give the real matrices and the strings of a level 5 MAT-file."""
    order = {b"IM": "<", b"MI": ">"}[data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES]]
    allowance = MAX_GEOMETRY_BYTES
    for kind, body in _mat_elements(data[_MAT_HEADER_BYTES:], order):
        if kind == _MAT_COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, allowance + 1)
            allowance -= len(inflated)
            if allowance < 0:
                raise InputError(f"it unpacks to more than {MAX_GEOMETRY_BYTES >> 20} MiB. Save the positions alone.")
            ((kind, body),) = _mat_elements(inflated, order)
        if kind != _MAT_MATRIX or not body:
            continue
        (_, header), *parts = _mat_elements(body, order)
        (flags,) = struct.unpack_from(order + "I", header)
        if flags & 0xFF == _MAT_TEXT_CLASS:
            _, (_, name), (_, text) = parts
            yield name.decode("latin-1"), text.replace(b"\0", b"").decode("latin-1")
        elif flags & 0xFF in _MAT_NUMERIC_CLASSES and not flags & _MAT_COMPLEX_FLAG:
            (_, shape), (_, name), (stored_as, numbers) = parts
            values = _as_floats(np.frombuffer(numbers, order + _MAT_DTYPES[stored_as]))
            yield name.decode("latin-1"), values.reshape(np.frombuffer(shape, order + "u4").tolist(), order="F")


def _mat_elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """Give the type and the bytes of each element. One of up to 4 bytes is packed into its own tag."""
    offset = 0
    while offset < len(data):
        kind, size = struct.unpack_from(order + "II", data, offset)
        if kind >> 16:
            yield kind & 0xFFFF, data[offset + 4 : offset + 8][: kind >> 16]
            offset += 8
        else:
            yield kind, data[offset + 8 : offset + 8 + size]
            offset += 8 + (size if kind == _MAT_COMPRESSED else 8 * math.ceil(size / 8))


def _as_floats(values: NDArray[np.generic]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return values.astype(np.float64)
