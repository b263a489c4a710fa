"""Spread independent work over threads: the pieces of a recording, and within a piece its frequency bins."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cached_property, lru_cache
from numbers import Integral
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from scfa.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_threads: ContextVar[int] = ContextVar("threads", default=1)
# Inside `map_ahead`, an event that is set once its caller has stopped, as after Ctrl-C.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def thread_count(threads: int | None) -> int:
    """Check a number of threads. None stands for one for each core that this process may run on."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(
            f"threads is {threads!r}. Give a whole number of at least 1, or leave it out to use all cores."
        )
    return threads


class _SingleThreadedBlas:
    """BLAS has one setting for the whole process, so it is restored only when the last user leaves."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_single_threaded_blas = _SingleThreadedBlas()


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Let `map_chunks` use this many threads. BLAS gets one, so that no core is shared and no sum varies."""
    token = _threads.set(thread_count(threads))
    try:
        with _single_threaded_blas:
            yield
    finally:
        _threads.reset(token)


def map_chunks(work: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """Call `work` on each slice of `size` out of `count` items.

    The calling thread works through the slices itself, and any thread of the pool that is idle joins in. So a call
    never waits for a busy thread, and may be made from inside `map_ahead`.
    """
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if (abandoned := _abandoned.get()) and abandoned.is_set():
        raise CancelledError
    if (threads := min(_threads.get(), len(chunks))) <= 1:
        return [work(chunk) for chunk in chunks]
    results: dict[int, Result] = {}
    waiting = deque((work, chunk, results) for chunk in chunks)
    helpers = [_submit(_work_through, waiting) for _ in range(threads - 1)]
    try:
        copy_context().run(_work_through, waiting)
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
    for helper in started:
        helper.result()
    return [results[chunk.start] for chunk in chunks]


def _work_through(waiting: deque[tuple[Callable[[slice], Result], slice, dict[int, Result]]]) -> None:
    """Take tasks from a shared queue until it is empty. After an error, no thread takes another.

    The queue holds all the references, so that a helper that never starts keeps no array alive.
    """
    _threads.set(1)
    try:
        while True:
            try:
                work, chunk, results = waiting.popleft()
            except IndexError:
                return
            results[chunk.start] = work(chunk)
    finally:
        waiting.clear()


def map_rows(work: Callable[..., np.ndarray], *arrays: np.ndarray, size: int = 64) -> np.ndarray:
    """Do as `work(*arrays)` does, where each row of the result needs only that row of each array."""
    count = max(len(arrays[0]), 1)
    return np.concatenate(map_chunks(lambda rows: work(*(array[rows] for array in arrays)), count, size))


def current_threads() -> int:
    """Return how many threads the enclosing `using_threads` allows."""
    return _threads.get()


def share_of(count: int, most: int) -> int:
    """Return the greatest size, up to `most`, that deals `count` items evenly to the threads.

    Use it only for work whose results do not depend on which items go together.
    """
    threads = _threads.get()
    return -(-count // (threads * -(-count // (threads * most))))


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item], at_once: int = 1) -> Iterator[Result]:
    """Do as `map` does, but with several threads work on up to `at_once` items while the caller uses a result.

    The items are drawn in the caller's thread. Once this generator is closed, the work ends at its next `map_chunks`.
    Inside another `map_ahead` it is plain `map`, since the threads that it would wait for may all be waiting too.
    """
    if _threads.get() == 1 or _abandoned.get() is not None:
        yield from map(work, items)
        return
    jobs: deque[Future[Result]] = deque()
    abandoned = threading.Event()

    def run(item: Item) -> Result:
        _abandoned.set(abandoned)
        return work(item)

    try:
        for item in items:
            finished = [jobs.popleft().result()] if len(jobs) == min(at_once, _threads.get()) else []
            jobs.append(_submit(run, item))
            del item
            if finished:
                yield finished.pop()
        while jobs:
            yield jobs.popleft().result()
    finally:
        abandoned.set()


def _submit(function: Callable[[Item], Result], argument: Item) -> Future[Result]:
    """Call a function in the pool, with the caller's context variables."""
    return _pool(_threads.get(), os.getpid()).submit(copy_context().run, function, argument)


@lru_cache(maxsize=4)
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """Keep the threads between calls. A forked process has none of them, and so gets a pool of its own."""
    return ThreadPoolExecutor(threads, "scfa")
