"""Write results under hidden names, and move them into place together once all are whole."""

import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from scfa.errors import InputError
from scfa.io.paths import STANDARD_STREAM, PathLike

_HIDDEN_PREFIX = re.compile(r"^\.scfa-[0-9a-f]{8}-")
_MAX_NAME_BYTES = 240


class _Staged(NamedTuple):
    path: Path
    temporary: Path


class StagedOutputs:
    """The output files of one run: all appear when the `with` block ends cleanly, and none if it does not."""

    def __init__(self, inputs: Sequence[PathLike]) -> None:
        self._inputs = [Path("/dev/stdin" if Path(path) == STANDARD_STREAM else path) for path in inputs]
        self._staged: dict[Path, _Staged] = {}
        self._stale: list[Path] = []
        self._stale_folders: list[Path] = []
        self._new_folders: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def stage(self, path: PathLike) -> Path:
        """Check that `path` can be written, and give the empty hidden file to write in its stead."""
        path = Path(path)
        try:
            target = _follow_links(path)
            self._check(path, target)
            self._make_folder(path, target.parent)
            temporary = _hidden_path(target.parent, path.name)
            self._staged[target] = _Staged(path, temporary)
            try:
                temporary.touch(exist_ok=False)
            except OSError:
                del self._staged[target]
                raise
        except OSError as error:
            raise cannot_write(path, error) from error
        return temporary

    def discard(self, path: PathLike) -> None:
        """Give up a path that was passed to `stage`. An earlier file of that name stays."""
        self._staged.pop(_follow_links(Path(path))).temporary.unlink(missing_ok=True)

    def remove_on_success(self, path: PathLike) -> None:
        """Delete an earlier run's file if this run succeeds, unless it is an input or is written anew."""
        self._stale.append(Path(path))

    def remove_if_empty(self, folder: Path) -> None:
        """Delete an earlier run's folder if this run succeeds and leaves nothing in it."""
        self._stale_folders.append(folder)

    def check_folder(self, folder: Path) -> None:
        """Make a folder if need be, and check that it takes files, for outputs whose names are not yet known."""
        try:
            self._make_folder(folder, _follow_links(folder))
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise cannot_write(folder, error) from error

    def is_input(self, path: Path) -> bool:
        """Whether this is one of the inputs, by any name."""
        for source in self._inputs:
            with suppress(OSError, ValueError):
                if _follow_links(path).samefile(source):
                    return True
        return False

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        with _interrupts_deferred():
            try:
                if isinstance(error, OSError) and (culprit := self._culprit(error)):
                    raise cannot_write(culprit, error) from error
                if error is None:
                    self._publish()
            finally:
                self._clean_up()

    def _check(self, path: Path, target: Path) -> None:
        if target in self._staged:
            raise InputError(f"{path} is named for two outputs. Give each its own name.")
        if self.is_input(path):
            raise InputError(f"{path} is an input, and would be overwritten. Choose another name for the output.")
        if path.is_dir() or target.is_dir():
            raise InputError(f"{path} is a folder. Name a file for the output.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a device or a pipe. Name an ordinary file for the output.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Make it writable, or choose another name for the output.")

    def _make_folder(self, path: Path, folder: Path) -> None:
        for ancestor in (*reversed(folder.parents), folder):
            if ancestor in self._staged or (ancestor.exists() and not ancestor.is_dir()):
                raise InputError(f"Cannot write {path}: {ancestor} is a file, not a folder. Choose another place.")
            if not ancestor.exists():
                self._new_folders.append(ancestor)
                ancestor.mkdir(exist_ok=True)

    def _culprit(self, error: OSError) -> str:
        """Name the outputs that an error may be about. A failed write, as on a full disk, carries no file name."""
        if isinstance(error, ConnectionError) or error.errno is None:
            return ""
        suspects = [
            staged for staged in self._staged.values() if str(error.filename) in ("None", str(staged.temporary))
        ]
        return " or ".join(str(staged.path) for staged in suspects)

    def _publish(self) -> None:
        """Rename every file. Earlier ones are first set aside, so that a failure half-way can be undone."""
        set_aside = []
        with ExitStack() as undo:
            stale = [path for path in self._stale if _follow_links(path) not in self._staged]
            for target in [*self._staged, *(path for path in stale if not self.is_input(path))]:
                staged = self._staged.get(target)
                try:
                    if target.is_file():
                        if staged:
                            with suppress(OSError):
                                shutil.copymode(target, staged.temporary)
                        set_aside.append(target.rename(_hidden_path(target.parent, target.name)))
                        undo.callback(set_aside[-1].replace, target)
                    if staged:
                        staged.temporary.replace(target)
                        undo.callback(target.unlink)
                except OSError as error:
                    raise cannot_write(staged.path if staged else target, error) from error
            undo.pop_all()
        self._new_folders.clear()
        for earlier in set_aside:
            with suppress(OSError):
                earlier.unlink()
        for folder in self._stale_folders:
            with suppress(OSError):
                folder.rmdir()

    def _clean_up(self) -> None:
        for staged in self._staged.values():
            with suppress(OSError):
                staged.temporary.unlink()
        for folder in reversed(self._new_folders):
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def staged_standard_output(name: str) -> Iterator[Path]:
    """Give a temporary file of this name, whose bytes go to standard output if the `with` block ends cleanly."""
    if sys.stdout is None or sys.stdout.isatty():
        raise InputError("- stands for standard output, which is a terminal. Pipe it to a program, or name a file.")
    with tempfile.TemporaryDirectory(prefix="scfa-") as folder:
        yield Path(folder, name)
        try:
            with Path(folder, name).open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise cannot_write("to standard output", error) from error


def final_path(path: Path) -> Path:
    """Give the name that a staged file will have, for messages. Any other path comes back as it is."""
    return path.parent / _HIDDEN_PREFIX.sub("", path.name)


def remove_abandoned(outputs: set[Path]) -> None:
    """Remove the hidden files that killed processes left in these output folders, or beside these output files."""
    for folder in {output if output.is_dir() else output.parent for output in outputs}:
        for path in folder.glob(".scfa-*"):
            if final_path(path) != path and (folder in outputs or final_path(path) in outputs):
                path.unlink(missing_ok=True)


def cannot_write(path: PathLike, error: OSError) -> InputError:
    """Turn the system's error into one that names the output."""
    return InputError(
        f"Cannot write {path}: {error.strerror}. Check the free space and permissions, or write elsewhere."
    )


def _follow_links(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _hidden_path(folder: Path, name: str) -> Path:
    while len(os.fsencode(name)) > _MAX_NAME_BYTES:
        name = name[1:]
    return folder / f".scfa-{os.urandom(4).hex()}-{name}"


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends. Only the main thread is ever interrupted."""
    with ExitStack() as afterwards, ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, lambda caught, _: afterwards.callback(signal.raise_signal, caught))
        yield
