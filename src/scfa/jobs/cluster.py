"""Run jobs on a Dask cluster, and say what is wrong with the cluster when it cannot run them."""

import logging
import pickle
import socket
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from scfa import __version__, progress
from scfa.errors import InputError
from scfa.io.outputs import StagedOutputs
from scfa.jobs.files import Job
from scfa.jobs.results.summary import Summary
from scfa.jobs.workers import Outcomes, attempt

ANSWER_TIMEOUT = 15.0  # Seconds. A scheduler that was started beside the command is up by then.
WORKER_TIMEOUT = 60.0  # Seconds without any worker. That allows for one to start from a slow shared disk.
_POLL = 1.0  # Seconds without a result after which the cluster is checked.
_MARKER = ".cluster"  # Hidden, so that no result has this name.
_GO_ON = "Run the batch again to go on: what is finished is skipped."


@dataclass(frozen=True)
class _Call:
    """Runs a job where it is unpickled.

    Dask's scheduler unpickles each task's function. With `pickle.loads` as that function, it needs no scfa, and a
    worker that lacks scfa gives an ordinary error.
    """

    job: Job
    marker: Path

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_worker, (__version__, self.marker, pickle.dumps(self.job))


def on_cluster(jobs: list[Job], scheduler: str, output: Path) -> Outcomes:
    """Send each job to a worker, which must see the same paths. Dask runs a dead worker's jobs again on another."""
    finished: SimpleQueue[Any] = SimpleQueue()
    with _connected(scheduler) as client, StagedOutputs([]) as outputs:
        # A worker that sees this new hidden file sees the same folder, and not just one of the same name.
        marker = output / outputs.stage(output / _MARKER).name
        running = {client.submit(pickle.loads, pickle.dumps(_Call(job, marker)), pure=False): job for job in jobs}
        for future in running:
            future.add_done_callback(finished.put)
        while running:
            future = _next_finished(client, scheduler, finished)
            outcome = _outcome(client, scheduler, future)
            # Released, the job is not run again if the worker that holds its summary dies.
            job = running.pop(future)
            future.release()
            yield job, outcome
        outputs.discard(output / _MARKER)


def _run_on_worker(version: str, marker: Path, job: bytes) -> Summary | str:
    """An `InputError` from here is about the worker, and stops the batch."""
    worker = f"The Dask worker on {socket.gethostname()}"
    if version != __version__:
        raise InputError(f"{worker} has scfa {__version__}, and this is {version}. Install the same on both.")
    if not marker.exists():
        raise InputError(
            f"{worker} cannot see {marker.parent}. Choose a folder that all the machines share by that path."
        )
    return attempt(pickle.loads(job))


@contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    """Connect, and keep Dask from logging the tracebacks of faults that are reported here."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'scfa[cluster]'") from None
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        try:
            client = distributed.Client(scheduler, timeout=ANSWER_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address.") from None
        try:
            yield client
        finally:
            with suppress(OSError, RuntimeError, CancelledError):
                client.close(timeout=ANSWER_TIMEOUT)
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _next_finished(client: Any, scheduler: str, finished: SimpleQueue[Any]) -> Any:
    """Wait for as long as the scheduler answers and has workers."""
    last_worker = time.monotonic()
    while True:
        with suppress(Empty):
            return finished.get(timeout=_POLL)
        if _workers(client, scheduler):
            last_worker = time.monotonic()
        elif time.monotonic() > last_worker + WORKER_TIMEOUT:
            raise InputError(
                f"The Dask scheduler at {scheduler} has had no workers for {WORKER_TIMEOUT:g} s. "
                f"Start some with 'dask worker {scheduler}'. {_GO_ON}"
            )
        else:
            progress.notice(f"The Dask scheduler has no workers. Waiting up to {WORKER_TIMEOUT:g} s for one.")


def _workers(client: Any, scheduler: str) -> int:
    try:
        return len(client.nthreads(callback_timeout=ANSWER_TIMEOUT))
    except (OSError, AttributeError, RuntimeError, CancelledError):  # A client that has lost it has None in its place.
        raise InputError(f"The Dask scheduler at {scheduler} has stopped answering. Start it again. {_GO_ON}") from None


def _outcome(client: Any, scheduler: str, future: Any) -> Summary | str:
    from distributed import KilledWorker

    try:
        return future.result()
    except InputError as error:
        raise InputError(str(error)) from None
    except ImportError as error:
        raise InputError(
            f"A Dask worker cannot import scfa ({error}). Install scfa {__version__} where the workers run."
        ) from None
    except KilledWorker:
        return "Each worker that took it died, perhaps for want of memory."
    except (Exception, CancelledError) as error:
        _workers(client, scheduler)
        return f"{type(error).__name__}: {error}"
