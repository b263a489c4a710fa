"""Spread independent frequency bins over threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from numbers import Integral
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from scfa.errors import InputError

Result = TypeVar("Result")

_threads: ContextVar[int] = ContextVar("threads", default=1)


def available_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Let `map_chunks` use this many threads, or one for each core. BLAS gets one, so that its sums never vary."""
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(
            f"threads is {threads!r}. Give a whole number of at least 1, or leave it out to use all cores."
        )
    token = _threads.set(threads or available_cores())
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


def map_chunks(work: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """Call `work` on each slice of `size` out of `count` items. The slices do not depend on the thread count."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = min(_threads.get(), len(chunks))
    if threads <= 1:
        return [work(chunk) for chunk in chunks]

    def alone(chunk: slice) -> Result:
        _threads.set(1)
        return work(chunk)

    pool = ThreadPoolExecutor(threads)
    try:
        return [job.result() for job in [pool.submit(copy_context().run, alone, chunk) for chunk in chunks]]
    finally:
        pool.shutdown(cancel_futures=True)
