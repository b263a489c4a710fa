"""The `scfa` command: argument parsing and printing only. It imports NumPy only once there is work to do."""

import gc
import os
import signal
import sys

from scfa.errors import InputError, channels_counted_from


def main() -> None:
    """Run the command. Bad input is told without a traceback, with exit code 2."""
    from scfa.cli.commands import app

    # The work is spread over threads by bins, so BLAS need not start any of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Numba makes so many objects that collecting them, on the way in and at exit, would take a tenth of a short run.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with channels_counted_from(1):
            app(prog_name="scfa")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()
