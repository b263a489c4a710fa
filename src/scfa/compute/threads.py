"""Spread independent frequency bins over threads."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
    """Call `work` on each slice of `size` out of `count` items."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if min(_threads.get(), len(chunks)) <= 1:
        return [work(chunk) for chunk in chunks]

    def alone(chunk: slice) -> Result:
        _threads.set(1)
        return work(chunk)

    jobs = [_pool(_threads.get(), os.getpid()).submit(copy_context().run, alone, chunk) for chunk in chunks]
    try:
        return [job.result() for job in jobs]
    finally:
        for job in jobs:
            job.cancel()


def map_rows(work: Callable[..., np.ndarray], *arrays: np.ndarray, size: int = 16) -> np.ndarray:
    """Do as `work(*arrays)` does, where each row of the result needs only that row of each array."""
    count = max(len(arrays[0]), 1)
    return np.concatenate(map_chunks(lambda rows: work(*(array[rows] for array in arrays)), count, size))


def share_of(count: int, most: int) -> int:
    """Return the greatest size, up to `most`, that deals `count` items evenly to the threads.

    Use it only for work whose results do not depend on which items go together.
    """
    threads = _threads.get()
    return -(-count // (threads * -(-count // (threads * most))))


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Do as `map` does, but with several threads work on the next item while the caller uses the last result."""
    if _threads.get() == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(1, "scfa-ahead") as helper:
        jobs = []
        for item in items:
            jobs.append(helper.submit(copy_context().run, work, item))
            if len(jobs) > 1:
                yield jobs.pop(0).result()
        yield from (job.result() for job in jobs)


@lru_cache(maxsize=4)
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """Keep the threads between calls. A forked process has none of them, and so gets a pool of its own."""
    return ThreadPoolExecutor(threads, "scfa")
