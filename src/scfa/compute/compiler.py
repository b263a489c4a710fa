"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import inspect
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from scfa import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counting.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_cache_setting = threading.Lock()


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function on its first call from Python, and keep the result on disk. It releases the GIL.

    Every call must pass the same types as the first. They are not checked again, which would take longer than many
    kernels run.
    """
    compiled, entry, lock = numba.njit(**_OPTIONS)(function), None, threading.Lock()

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        with lock:
            if entry is None:
                _keep_on_disk(compiled)
                entry = _load_or_compile(compiled, tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(Function, call)


def _load_or_compile(compiled: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Look in the cache directly. Numba's own way first readies its whole compiler, which takes a fifth of a short run.

    These are Numba's private names, so any failure falls back on its own way.
    """
    with suppress(Exception), numba.core.compiler_lock.global_compiler_lock:
        if stored := compiled._cache._load_overload(signature, compiled.targetctx):
            compiled.add_overload(stored)
            return stored.entry_point
    return compiled.compile(signature)


def _keep_on_disk(compiled: Any) -> None:
    """Cache in the user's own folder, so that the package may be read-only. Without one, each process compiles."""
    with _cache_setting, suppress(RuntimeError):
        usual = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(_cache_folder(Path(inspect.getfile(compiled.py_func)).parent, usual))
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual


@cache
def _cache_folder(package: Path, chosen: str) -> Path:
    """Name a folder after all the code and the constants that a package's kernels can use.

    Numba notices a change only in the file of the kernel itself, and would go on running stale code.
    """
    sources = [path.read_bytes() for folder in (Path(__file__).parent, package) for path in sorted(folder.glob("*.py"))]
    digest = hashlib.sha256(b"".join(sources))
    root = chosen or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "scfa" / digest.hexdigest()[:16]


class _CompileNotice(numba.core.event.Listener):
    def on_start(self, event: Any) -> None:
        progress.notice("Compiling the kernels for this processor. This happens once, and takes up to half a minute.")

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _CompileNotice())
