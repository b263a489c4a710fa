"""Open the files that the user names, with errors that say what is wrong with the name."""

import os
import sys
from pathlib import Path
from typing import IO

from scfa.errors import InputError

PathLike = str | os.PathLike[str]
# In place of a file's name, this stands for standard input or output.
STANDARD_STREAM = Path("-")


def open_input(path: Path) -> IO[bytes]:
    """Open a file, a pipe or standard input for reading bytes."""
    if path == STANDARD_STREAM and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("- stands for standard input, but nothing is piped in. Pipe a file in, or name one.")
    try:
        if path == STANDARD_STREAM:
            return open(sys.stdin.fileno(), "rb", closefd=False)
        if not path.is_dir():
            return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the permissions.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name.") from None
    raise InputError(f"{path} is a folder. Name a file in it.")
