"""Print the path of the newest released CPython on the PATH, or among those that pyenv or uv has installed."""

import os
import re
import subprocess
import sys
from pathlib import Path

# Previews and free-threaded builds print nothing, since the libraries seldom have wheels for them.
ASK_VERSION = """
import sys, sysconfig, ensurepip, venv
if sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final":
    if not sysconfig.get_config_var("Py_GIL_DISABLED"):
        print(*sys.version_info[:3])
"""


def candidates() -> list[Path]:
    """List the interpreters. pyenv's are taken from its folder, since its shims only run the selected versions."""
    roots = (
        Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv", "versions"),
        Path(os.environ.get("UV_PYTHON_INSTALL_DIR") or Path.home() / ".local/share/uv/python"),
    )
    folders = [*map(Path, os.get_exec_path()), *(folder for root in roots for folder in sorted(root.glob("*/bin")))]
    found = [path for folder in folders for path in sorted(folder.glob("python3*"))]
    return [Path(sys.executable), *(path for path in found if re.fullmatch(r"python3(\.\d+)?", path.name))]


def version(python: Path) -> tuple[int, ...]:
    """Ask an interpreter for its version. That of one that does not run, or cannot make an environment, is empty."""
    try:
        done = subprocess.run([python, "-c", ASK_VERSION], capture_output=True, check=True, timeout=60)
        return tuple(map(int, done.stdout.split()))
    except (OSError, ValueError, subprocess.SubprocessError):
        return ()


if __name__ == "__main__":
    print(max(dict.fromkeys(path.resolve() for path in candidates()), key=version))
