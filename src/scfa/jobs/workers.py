"""Run jobs in processes on this machine, none of which outlives the batch."""

import _thread
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator
from concurrent import futures
from contextlib import suppress
from dataclasses import replace
from typing import Any

from scfa.errors import InputError
from scfa.jobs.files import Job
from scfa.jobs.results.summary import Summary
from scfa.methods.live.separator import load_kernels

# Seconds that a stopped worker has for removing its hidden files. Kernels return well within this.
_GRACE = 5.0
_at_work = threading.Lock()

# A job's summary, or why it failed.
Outcomes = Generator[tuple[Job, Summary | str], None, None]


def attempt(job: Job) -> Summary | str:
    """Run a job, and give its summary or why it failed."""
    try:
        return job.run()
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def on_this_machine(jobs: list[Job], cores: int) -> Outcomes:
    """Give each core a process. If one is killed, the jobs that were left run one at a time, to find the culprit."""
    if not jobs:
        return
    load_kernels()
    workers = min(cores, len(jobs))
    context = multiprocessing.get_context("spawn")
    # Only this process holds the writing end, so the workers see the pipe close even if it is killed.
    watched, held = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(workers, context, _watch_parent, (watched,))
    threaded = [replace(job, settings=replace(job.settings, threads=cores // workers)) for job in jobs]
    broken = []
    with watched, held:
        try:
            running = {pool.submit(_attempt_in_worker, job): job for job in threaded}
            for future in futures.as_completed(running):
                if isinstance(future.exception(), futures.BrokenExecutor):
                    broken.append(running[future])
                else:
                    yield running[future], future.result()
        except BaseException:
            held.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
    if len(jobs) == 1 and broken:
        yield jobs[0], "The process was killed, perhaps for want of memory."
    elif broken:
        # Only the earliest few can have been running.
        broken.sort(key=threaded.index)
        for group in [*([job] for job in broken[: workers + 1]), broken[workers + 1 :]]:
            yield from on_this_machine(group, cores)


def _watch_parent(pipe: Any) -> None:
    """Start a worker. It leaves Ctrl-C to the parent, and stops when the parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _stop_once)

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        _thread.interrupt_main(signal.SIGTERM)
        _at_work.acquire(timeout=_GRACE)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _stop_once(*_: object) -> None:
    """Unwind the job. A second signal must not interrupt its tidying up."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    sys.exit(1)


def _attempt_in_worker(job: Job) -> Summary | str:
    with _at_work:
        try:
            return attempt(job)
        except SystemExit:  # The pool would report it, and hand over the next job.
            os._exit(1)
