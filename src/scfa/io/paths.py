"""The files that the user names: open them, with errors that say what is wrong, and name them in commands."""

import os
import shlex
import shutil
import stat
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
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


def file_state(path: Path) -> tuple[int, int] | None:
    """Return a file's size and the time of its last change, which tell whether it is still the same, or None."""
    try:
        return path.stat().st_size, path.stat().st_mtime_ns
    except (OSError, ValueError):
        return None


def temporary_file(cleanup: ExitStack) -> IO[bytes]:
    """Make a file that is gone when `cleanup` closes."""
    return cleanup.enter_context(tempfile.TemporaryFile())


def with_random_access(file: IO[bytes], cleanup: ExitStack, head: bytes = b"") -> IO[bytes]:
    """Give a regular file itself. Copy any other into a temporary file, after the `head` that was already read.

    The file's type decides, because a pipe on Windows claims that it can seek.
    """
    if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        return file
    copy = temporary_file(cleanup)
    copy.write(head)
    shutil.copyfileobj(file, copy)
    copy.flush()
    return copy


def ffmpeg_command(inputs: Sequence[Path], rest: str, input_options: str = "") -> str:
    """Write a command for the user to paste, in which neither the shell nor FFmpeg misreads a file's name."""
    # FFmpeg takes what stands before a colon for a protocol.
    names = [f"file:{path}" if ":" in str(path) and not path.is_absolute() else str(path) for path in inputs]
    quoted = [f'"{name}"' if os.name == "nt" else shlex.quote(name) for name in names]
    return " ".join(["ffmpeg", *input_options.split(), *(f"-i {name}" for name in quoted), rest])
