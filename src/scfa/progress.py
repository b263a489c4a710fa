"""How long jobs tell whoever watches how far they are. Nothing is shown unless a watcher is set."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Watcher(Protocol):
    """What the command's progress bar offers."""

    def advance(self, stage: str, share: float) -> None:
        """Show the stage now running, and the share of the whole job that is done."""

    def notice(self, message: str) -> None:
        """Say why the job waits."""


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_span: ContextVar[tuple[float, float]] = ContextVar("span", default=(0.0, 1.0))
_is_hidden: ContextVar[bool] = ContextVar("is_hidden", default=False)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Send the progress of the enclosed work to a watcher."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def part(index: int, count: int) -> Iterator[None]:
    """Count the enclosed work as one of `count` equal parts of the current job."""
    start, width = _span.get()
    token = _span.set((start + width * index / count, width / count))
    try:
        yield
    finally:
        _span.reset(token)


@contextmanager
def hidden() -> Iterator[None]:
    """Show no progress of the enclosed work, since other work stands for it. Its notices are still shown."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


@contextmanager
def instead(stage: str) -> Iterator[None]:
    """Show one last stage while the enclosed work runs, in place of that work's own."""
    advance(stage, 1.0)
    with hidden():
        yield


def advance(stage: str, share: float) -> None:
    """Report that a stage begins, with `share` of the current part done."""
    if (watcher := _watcher.get()) is not None and not _is_hidden.get():
        start, width = _span.get()
        watcher.advance(stage, start + width * share)


def notice(message: str) -> None:
    """Report why the job waits."""
    if (watcher := _watcher.get()) is not None:
        watcher.notice(message)
