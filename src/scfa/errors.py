"""The one error and the one warning that bad input gives, and how their messages name a channel."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_first_channel: ContextVar[int] = ContextVar("first_channel", default=0)
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class InputError(ValueError):
    """The input cannot be used. The message names the value and what to do."""


class InputWarning(UserWarning):
    """The input has a fault that was worked around."""


def warn(message: str) -> None:
    """Give an `InputWarning`, or add it to the list of the enclosing `collect_warnings`."""
    notes = _notes.get()
    if notes is None:
        warnings.warn(message, InputWarning, stacklevel=3)
    elif message not in notes:
        notes.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, each once, instead of giving them."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def channels_counted_from(first: int) -> Iterator[None]:
    """Make messages count channels from `first`. Python counts from 0 and the command from 1."""
    token = _first_channel.set(first)
    try:
        yield
    finally:
        _first_channel.reset(token)


def name_channels(*indices: int) -> str:
    """Name channels, given by their 0-based indices, in the way that the user counts them."""
    first = _first_channel.get()
    numbers = ", ".join(str(index + first) for index in indices)
    return f"channel{'s' * (len(indices) > 1)} {numbers} (counting from {first})"
