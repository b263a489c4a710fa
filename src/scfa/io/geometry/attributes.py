"""Read the text attributes of an HDF5 dataset without trusting their declared types and lengths."""

import os
import subprocess
import sys
from typing import IO, Any

import numpy as np

# Seconds for a new process to read one attribute. Nearly all that it needs goes to importing h5py.
TIMEOUT = 10.0
_READ_APART = """
import contextlib, sys, h5py, numpy
with contextlib.suppress(ImportError, ValueError):
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 29, 1 << 29))
value = h5py.File(sys.stdin.buffer.raw, "r")[sys.argv[1]].attrs[sys.argv[2]]
sys.stdout.buffer.write(str(numpy.ravel(value)[0]).encode(errors="replace"))
"""


def text_attribute(file: IO[bytes], dataset: Any, name: str) -> str:
    """Give an attribute of a dataset of `file`, in lower case, or "" if there is none.

    Text of variable length lies in a heap, where damage can make HDF5 loop for ever or take gigabytes. So it is read in
    a process of its own, with a cap on time and memory.
    """
    from h5py import check_string_dtype

    if name not in dataset.attrs:
        return ""
    declared = dataset.attrs.get_id(name)
    text_type = check_string_dtype(declared.dtype)
    if not text_type or declared.shape not in ((), (1,)):
        raise ValueError(f"its attribute {name} is not text")
    if text_type.length is not None:
        value = np.ravel(dataset.attrs[name])[0]
    else:
        command = [sys.executable, "-P", "-c", _READ_APART, dataset.name, name]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        # The two processes share a position in the file, and this one's buffer relies on it.
        position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
        try:
            done = subprocess.run(
                command, stdin=file, env=environment, timeout=TIMEOUT, capture_output=True, check=True
            )
        except subprocess.SubprocessError:
            raise ValueError(f"its attribute {name} cannot be read") from None
        os.lseek(file.fileno(), position, os.SEEK_SET)
        value = done.stdout
    return value.decode(errors="replace").strip().lower()
