"""Open the files that the user names, with errors that say what is wrong with the name."""

import os
from pathlib import Path
from typing import IO

from scfa.errors import InputError

PathLike = str | os.PathLike[str]


def open_input(path: Path) -> IO[bytes]:
    """Open a file or pipe for reading bytes."""
    try:
        if not path.is_dir():
            return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the permissions.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name.") from None
    raise InputError(f"{path} is a folder. Name a file in it.")
