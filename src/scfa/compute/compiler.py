"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import inspect
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from subprocess import DEVNULL
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core import event

from scfa import progress
from scfa.compute import shortcuts
from scfa.compute.threads import thread_count

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_DIGEST_BYTES = hashlib.sha256().digest_size


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, **shortcuts.inner_options())(function)


def kernel(function: Function, *, reorders_sums: bool = False) -> Function:
    """Compile a function on its first call from Python, and keep the result on disk. It releases the GIL.

    Every call must pass the same types as the first. They are not checked again, which would take longer than many
    kernels run. With `reorders_sums`, the compiler may add in another order, which lets it vectorise a plain loop.
    """
    compiled = numba.njit(**_OPTIONS, **shortcuts.kernel_options(), fastmath=reorders_sums and {"reassoc", "contract"})(
        function
    )
    entry = None
    lock = threading.Lock()

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        with lock:
            if entry is None:
                entry = _load_or_compile(compiled, tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(Function, call)


def _load_or_compile(compiled: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Use a cache of our own, in which nothing can be fatal.

    Numba's cache has no checksum, shares one index between processors, and first readies the whole compiler, which
    takes a fifth of a short run. Ours needs Numba's private names, so any failure only costs a compilation.
    """
    paths = []
    with suppress(Exception):
        paths = _cache_files(compiled, signature)
    for path in paths:
        with suppress(Exception):
            return _load(compiled, path)
    entry = compiled.compile(signature)
    for path in paths:
        with suppress(Exception):
            _store(compiled.overloads[signature], path)
            return entry
    place = f" in {paths[0].parent}" if paths else ""
    progress.notice(
        f"The kernels cannot be kept{place}, so each run compiles them. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space."
    )
    return entry


def _load(compiled: Any, path: Path) -> Callable[..., Any]:
    data = path.read_bytes()
    digest, payload = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    if digest != _checksum(path, payload):
        raise ValueError(f"{path} is damaged")
    with numba.core.compiler_lock.global_compiler_lock:
        stored = numba.core.compiler.CompileResult._rebuild(compiled.targetctx, *pickle.loads(payload))
        compiled.add_overload(stored)
    return stored.entry_point


def _store(result: Any, path: Path) -> None:
    """Write one whole file in one step, so that processes may race."""
    if result.library.has_dynamic_globals:
        raise ValueError("the code holds addresses of this process")
    with numba.core.compiler_lock.global_compiler_lock:
        payload = numba.core.serialize.dumps(result._reduce())
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.urandom(8).hex()}")
    try:
        temporary.write_bytes(_checksum(path, payload) + payload)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _checksum(path: Path, payload: bytes) -> bytes:
    """Cover the name too, so that code under another processor's name counts as damaged."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _cache_files(compiled: Any, signature: tuple[Any, ...]) -> list[Path]:
    """Name a kernel's file after all that its code depends on: in the user's cache, and else beside the package."""
    function = compiled.py_func
    package = Path(inspect.getfile(function)).parent
    processor = compiled.targetctx.codegen().magic_tuple()
    versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
    key = hashlib.sha256(repr((function.__module__, list(map(str, signature)), processor, versions)).encode())
    folders = [package / "__pycache__"]
    with suppress(RuntimeError):  # There may be no home folder.
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folders.insert(0, Path(root) / "scfa")
    return [folder / _sources_digest(package) / f"{function.__name__}-{key.hexdigest()[:16]}" for folder in folders]


@cache
def _sources_digest(package: Path) -> str:
    """Digest all the code and the constants that a package's kernels can use."""
    sources = [path.read_bytes() for folder in (Path(__file__).parent, package) for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


class _OnCompile(event.Listener):
    def __init__(self, action: Callable[[], object]) -> None:
        self._action = action

    def on_start(self, _: Any) -> None:
        self._action()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def helped_by(prepare: Callable[[], None]) -> Iterator[None]:
    """If the enclosed work has to compile, run a function of this package in another process, on another core.

    It should call kernels that the work needs later, which are then found on disk. Nothing depends on its success.
    """
    command = [sys.executable, "-P", "-c", f"import {prepare.__module__} as module; module.{prepare.__name__}()"]
    with ExitStack() as stack:

        @cache
        def start() -> None:
            if thread_count(None) > 1:
                with suppress(OSError):
                    helper = subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
                    stack.enter_context(helper)
                    stack.callback(helper.terminate)

        with event.install_listener("numba:compile", _OnCompile(start)):
            yield


_NOTICE = "Compiling the kernels for this processor. This happens once, and takes up to half a minute."
event.register("numba:compile", _OnCompile(lambda: progress.notice(_NOTICE)))
