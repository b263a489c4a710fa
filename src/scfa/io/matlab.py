"""Export arrays for MATLAB, however large they are."""

from pathlib import Path
from typing import Any

import numpy as np

# MATLAB reads no variable of 2 GiB from a version 5 file. A little is left for the variable's header.
MOST_VERSION_5_BYTES = (1 << 31) - 1024
# A version 7.3 file is HDF5 behind this header, in a block of 512 bytes.
_HEADER = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM"
_HEADER_BLOCK = 512
_CLASSES = {"float64": "double", "float32": "single"}
_BLOCK_BYTES = 1 << 26  # As much is transposed at once.


def write_mat(path: Path, variables: dict[str, Any]) -> None:
    """Write numbers as version 5, which every reader knows, or as version 7.3 if one array is too large for that."""
    if all(np.asarray(value).nbytes <= MOST_VERSION_5_BYTES for value in variables.values()):
        from scipy.io import savemat

        savemat(path, variables, appendmat=False)
        return

    import h5py

    # Through a Python file, so that a full disk gives an ordinary error.
    with path.open("w+b") as file:
        with h5py.File(file, "w", userblock_size=_HEADER_BLOCK) as root:
            for name, value in variables.items():
                _add_variable(root, name, np.atleast_2d(value))
        file.seek(0)
        file.write(_HEADER)


def _add_variable(root: Any, name: str, array: np.ndarray) -> None:
    """MATLAB stores the axes in reverse, and a complex number as a pair of fields."""
    real = array.real.dtype
    stored = np.dtype([("real", real), ("imag", real)]) if array.dtype.kind == "c" else real
    dataset = root.create_dataset(name, array.T.shape, stored, track_times=False)
    dataset.attrs["MATLAB_class"] = np.bytes_(_CLASSES.get(real.name, real.name))
    step = max(_BLOCK_BYTES * array.shape[-1] // max(array.nbytes, 1), 1)
    for start in range(0, array.shape[-1], step):
        dataset[start : start + step] = np.ascontiguousarray(array.T[start : start + step]).view(stored)
