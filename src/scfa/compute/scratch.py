"""Lend out a kernel's memory again. Setting it up anew would take as long as a small problem does."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Scratch = TypeVar("Scratch")

_MOST_KEPT = 2  # Workspaces, one for each of two threads. The solver's may take tens of megabytes.
_lock = threading.Lock()
_idle: list[tuple[Hashable, Any]] = []


@contextmanager
def borrowed(make: Callable[..., Scratch], *sizes: Hashable) -> Iterator[Scratch]:
    """Lend the result of `make(*sizes)`. It may hold whatever its last user left in it."""
    key = (make, sizes)
    with _lock:
        place = next((place for place, (kept, _) in enumerate(_idle) if kept == key), None)
        scratch = None if place is None else _idle.pop(place)[1]
    scratch = make(*sizes) if scratch is None else scratch
    yield scratch
    with _lock:
        _idle[:] = [(key, scratch), *_idle][:_MOST_KEPT]
