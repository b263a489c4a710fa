"""Run a job for every recording of a corpus, on this machine's cores or on a Dask cluster."""

import multiprocessing
import time
from collections.abc import Generator
from concurrent import futures
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from scfa import progress
from scfa.compute.threads import thread_count
from scfa.errors import InputError
from scfa.io.geometry import as_mics
from scfa.io.outputs import remove_abandoned
from scfa.jobs.corpus import Entry, Manifest, find_recordings
from scfa.jobs.files import Job, Kind, Summary
from scfa.methods.live.separator import load_kernels
from scfa.methods.settings import Settings
from scfa.model.matrices import check_geometry_given
from scfa.model.methods import Method

_SUFFIXES = {"separate": "", "dereverb": ".wav", "estimate": ".npz"}
_SAVE_EVERY = 1.0  # Seconds between saves of the manifest, which is all the work that a crash can lose.
_CONNECT_TIMEOUT = 15  # Seconds. A scheduler that was started beside the command is up by then.

# A job's summary, or why it failed.
Outcomes = Generator[tuple[Job, Summary | str], None, None]


@dataclass(frozen=True)
class BatchResult:
    """How many recordings were done now and how many before, and the manifest's entries for those that failed."""

    done: int
    skipped: int
    failed: list[Entry]


def run_batch(source: Path, output: Path, kind: Kind, settings: Settings, scheduler: str | None = None) -> BatchResult:
    """Mirror a folder or a list of recordings under `output`, and keep its manifest. A bad file stops no other.

    `settings.threads` is how many cores of this machine to use. On a cluster, each job takes one of a worker's threads.
    """
    cores, output = thread_count(settings.threads), output.absolute()
    mics = None if settings.mics is None else as_mics(settings.mics, settings.unit)
    settings = replace(settings, mics=mics, unit=None, threads=1)
    if settings.method is not None and mics is None:
        check_geometry_given(Method.named(settings.method), None, None, "--mics")
    places = find_recordings(source, output)
    jobs = [Job(kind, [path], output / f"{place}{_SUFFIXES[kind]}", settings) for path, place in places.items()]
    manifest = Manifest(output)
    waiting = [job for job in jobs if not manifest.is_finished(job)]
    for job in waiting:
        manifest.record(job, "pending")
    # A result must never replace another recording of the same corpus.
    if clash := next((job.output for job in jobs if job.output in places), None):
        raise InputError(f"{clash} is one of the recordings, and would be overwritten. Choose another output folder.")
    manifest.save()

    saved = time.monotonic()
    try:
        with closing(_on_cluster(waiting, scheduler) if scheduler else _on_this_machine(waiting, cores)) as outcomes:
            progress.advance(f"0 of {len(waiting)} recordings", 0)
            for count, (job, outcome) in enumerate(outcomes, 1):
                if isinstance(outcome, str):
                    manifest.record(job, "failed", error=outcome)
                else:
                    manifest.record(job, "done", outcome)
                progress.advance(f"{count} of {len(waiting)} recordings", count / len(waiting))
                if time.monotonic() > saved + _SAVE_EVERY * (1 + len(jobs) / 1000):
                    manifest.save()
                    saved = time.monotonic()
    finally:
        manifest.save()
    remove_abandoned({job.output for job in waiting})
    failed = [entry for job in waiting if (entry := manifest.entries[str(job.inputs[0])])["status"] == "failed"]
    return BatchResult(len(waiting) - len(failed), len(jobs) - len(waiting), failed)


def attempt(job: Job) -> Summary | str:
    """Run a job, and give its summary or why it failed."""
    try:
        return job.run()
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _on_this_machine(jobs: list[Job], cores: int) -> Outcomes:
    """Give each core a process. If one is killed, the jobs that were left run one at a time, to find the culprit."""
    if not jobs:
        return
    load_kernels()
    workers = min(cores, len(jobs))
    pool = futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    threaded = [replace(job, settings=replace(job.settings, threads=cores // workers)) for job in jobs]
    broken = []
    try:
        running = {pool.submit(attempt, job): job for job in threaded}
        for future in futures.as_completed(running):
            if isinstance(future.exception(), futures.BrokenExecutor):
                broken.append(running[future])
            else:
                yield running[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    if len(jobs) == 1 and broken:
        yield jobs[0], "The process was killed, perhaps for want of memory."
    elif broken:
        # Only the earliest few can have been running.
        broken.sort(key=threaded.index)
        for group in [*([job] for job in broken[: workers + 1]), broken[workers + 1 :]]:
            yield from _on_this_machine(group, cores)


def _on_cluster(jobs: list[Job], scheduler: str) -> Outcomes:
    """The workers must see the same paths. Dask runs a dead worker's jobs again on another."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'scfa[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address.") from None
    with client:
        running = {client.submit(attempt, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(running, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = f"{type(error).__name__}: {error}"
            # Released, the job is not run again if the worker that holds its summary dies.
            job = running.pop(future)
            future.release()
            yield job, outcome
