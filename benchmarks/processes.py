"""Run the command as a user does, and measure the whole process."""

import subprocess
import sys
import time
from pathlib import Path

SCFA = [sys.executable, "-m", "scfa"]
# A small go-between, since a child's peak memory is never reported as less than its parent's at the fork.
METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def usage(command: list[str], folder: Path) -> tuple[float, float]:
    """Run a command in a folder. Return the wall time in seconds and the peak memory in MB."""
    start = time.perf_counter()
    kibibytes = subprocess.check_output([sys.executable, "-c", METER, *command], cwd=folder)
    return time.perf_counter() - start, int(kibibytes) * 1024 / 1e6
