"""NumPy's `.npz` archives, written without holding the arrays in memory, and read without trusting their headers."""

import math
import shutil
import tempfile
import warnings
import zipfile
import zlib
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import numpy as np
from numpy.lib import format as npy

# Parameters barely compress. An archive that unpacks to far more than its size is built to exhaust the memory.
_MOST_EXPANSION = 50
_ALWAYS_ALLOWED = 1 << 26
# Only for these does zipfile unpack no more than it is asked for.
_NUMPY_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


@dataclass
class _Spool:
    file: IO[bytes]
    dtype: np.dtype
    shape: list[int]
    axis: int | None


class ArchiveWriter:
    """Collects arrays on disk, and packs them when the `with` block ends cleanly. Equal arrays give equal bytes."""

    def __init__(self, path: Path) -> None:
        self._path, self._files = path, ExitStack()
        self._spools: dict[str, _Spool] = {}

    def __enter__(self) -> Self:
        return self

    def put(self, name: str, array: np.ndarray, axis: int | None) -> None:
        """Add an array, or append to it along its first (0) or last (−1) axis. With no axis, the first one stands."""
        spool = self._spools.get(name)
        if spool is None:
            file = self._files.enter_context(tempfile.TemporaryFile(dir=self._path.parent))  # noqa: SIM115
            spool = self._spools[name] = _Spool(file, array.dtype, list(array.shape), axis)
        elif axis is None:
            return
        else:
            spool.shape[axis] += array.shape[axis]
        # In Fortran order the last axis varies slowest, so that appending along it is appending bytes.
        spool.file.write(array.astype(spool.dtype, copy=False).tobytes("F" if axis == -1 else "C"))

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._files:
            if error_type is None:
                self._pack()

    def _pack(self) -> None:
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, spool in self._spools.items():
                descr, shape = npy.dtype_to_descr(spool.dtype), tuple(spool.shape)
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(
                        member, {"descr": descr, "fortran_order": spool.axis == -1, "shape": shape}
                    )
                    spool.file.seek(0)
                    shutil.copyfileobj(spool.file, member)


def read_archive(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    """Read some arrays of numbers. Anything wrong with the file's content is a `ValueError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if missing := [name for name in names if f"{name}.npy" not in archive.namelist()]:
                raise ValueError(f"it has no {missing[0]}")
            members = {name: archive.getinfo(f"{name}.npy") for name in names}
            if any(member.compress_type not in _NUMPY_COMPRESSIONS for member in members.values()):
                raise ValueError("it is compressed in a way that NumPy does not use")
            size = sum(member.file_size for member in members.values())
            if size > max(_MOST_EXPANSION * path.stat().st_size, _ALWAYS_ALLOWED):
                raise ValueError(f"it would unpack to {size >> 20} MiB, which is implausible for its size")
            return {name: _read_member(archive, member) for name, member in members.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(str(error) or "it ends early") from None


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        try:
            return read_array(file, member.file_size, "iufc")
        except ValueError as error:
            raise ValueError(f"{member.filename} {error}") from None


def read_array(file: IO[bytes], size: int, kinds: str) -> np.ndarray:
    """Read a `.npy` file of `size` bytes whose numbers are of one of these kinds. A `ValueError` says what it lacks."""
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
    except Exception:  # The header is a Python literal, whose parser fails in many ways.
        raise ValueError("has a damaged header") from None
    if dtype.kind not in kinds:
        raise ValueError(f"holds values of type {dtype!s:.40}")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != size - file.tell():
        raise ValueError("does not hold the numbers that its header promises")
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            return npy.read_array(file, allow_pickle=False)
    except (TypeError, OverflowError):
        raise ValueError(f"has the impossible shape {shape!s:.40}") from None
