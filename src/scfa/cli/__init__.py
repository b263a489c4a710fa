"""The `scfa` command: argument parsing and printing only. It imports NumPy only once there is work to do."""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress

from scfa.errors import InputError, channels_counted_from


def main() -> None:
    """Run the command. Bad input is reported without a traceback, with exit code 2."""
    from scfa.cli.commands import app

    # The work is spread over threads by bins, so BLAS need not start any of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Numba makes so many objects that collecting them, on the way in and at exit, would take a tenth of a short run.
    gc.set_threshold(100_000)
    _keep_freed_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with channels_counted_from(1):
            app(prog_name="scfa")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()


def _keep_freed_memory() -> None:
    """Ask glibc to reuse freed arrays. Handing their pages back and faulting them in again stalls all the threads."""
    trim_threshold, mmap_threshold, arena_max = -1, -3, -8  # The parameters' numbers in malloc.h.
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(mmap_threshold, 32 << 20)  # Bytes. It is the most that glibc allows.
            mallopt(trim_threshold, 128 << 20)
            mallopt(arena_max, 1)  # With a heap for each thread, one could not reuse what another has freed.
