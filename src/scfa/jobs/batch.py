"""Run a job for every recording of a corpus, on this machine's cores or on a Dask cluster."""

import os
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from scfa import progress
from scfa.compute.threads import thread_count, using_threads
from scfa.errors import InputError
from scfa.io.geometry import as_mics
from scfa.io.outputs import remove_abandoned
from scfa.jobs.cluster import on_cluster
from scfa.jobs.corpus import find_recordings
from scfa.jobs.files import Job
from scfa.jobs.manifest import Entry, Manifest
from scfa.jobs.results.split import TURNS_FOLDER
from scfa.jobs.workers import on_this_machine
from scfa.methods.denoising import choose_denoiser
from scfa.methods.plan import Kind, load_voices
from scfa.methods.settings import Settings

_SUFFIXES = {"separate": "", "enhance": ".wav", "dereverb": ".wav", "estimate": ".npz", "diarize": ".rttm"}
_SAVE_EVERY = 1.0  # Seconds between saves of the manifest, which is all the work that a crash can lose.


@dataclass(frozen=True)
class BatchResult:
    """What became of a corpus.

    Attributes:
        done: How many recordings were done now.
        skipped: How many were done before.
        failed: The manifest's entries for those that failed.
        warned: Its entries for those that gave warnings now.
        ignored: How many files and folders were not taken for recordings.
    """

    done: int
    skipped: int
    failed: list[Entry]
    warned: list[Entry]
    ignored: int


def _with_absolute_paths(settings: Settings) -> Settings:
    """A cluster's workers have another working folder."""
    if model := settings.voice_model_file:
        settings = replace(settings, voices=model.absolute())
    if isinstance(settings.people, str | Path):
        settings = replace(settings, people=Path(settings.people).absolute())
    return settings


def run_batch(
    source: Path,
    output: Path,
    kind: Kind,
    settings: Settings,
    scheduler: str | None = None,
    bits: int | None = None,
    *,
    split: bool = False,
) -> BatchResult:
    """Mirror a folder or a list of recordings under `output`, and keep its manifest. A bad file stops no other.

    `settings.threads` is how many cores of this machine to use. On a cluster, each job takes one of a worker's threads.
    """
    cores = thread_count(settings.threads)
    output = output.absolute()
    mics = None if settings.mics is None else as_mics(settings.mics, settings.unit)
    settings = _with_absolute_paths(replace(settings, mics=mics, unit=None, threads=1))
    if scheduler is None:
        # The networks are fetched, and the samples checked, once and before any work.
        choose_denoiser(settings.denoise)
        with using_threads(cores):
            load_voices(settings)
    settings.check_method(has_geometry=mics is not None, fits=kind != "diarize")
    if bits and kind in ("estimate", "diarize"):
        raise InputError(f"--bits is for audio, and {kind} writes none. Leave it out.")
    if split and kind != "separate":
        raise InputError(f"--split is for the job separate, not {kind}. Leave out one of the two.")
    voice_files = settings.voice_files()
    corpus = find_recordings(source, output, voice_files)
    jobs = [
        Job(kind, [path], output / f"{place}{_SUFFIXES[kind]}", settings, bits=bits, split=split)
        for path, place in corpus.places.items()
    ]
    manifest = Manifest(output, corpus.ignored, voice_files)
    waiting = [job for job in jobs if not manifest.is_finished(job)]
    for job in waiting:
        manifest.record(job, "pending")
    # A result must never replace another recording of the same corpus.
    recordings = set(map(os.path.realpath, corpus.places))
    if clash := next((job.output for job in jobs if os.path.realpath(job.output) in recordings), None):
        raise InputError(f"{clash} is one of the recordings, and would be overwritten. Choose another output folder.")
    manifest.save()

    saved = time.monotonic()
    try:
        outcomes = on_cluster(waiting, scheduler, output) if scheduler else on_this_machine(waiting, cores)
        with closing(outcomes):
            progress.advance(f"0 of {len(waiting)} recordings", 0)
            for count, (job, outcome) in enumerate(outcomes, 1):
                if isinstance(outcome, str):
                    manifest.record(job, "failed", error=outcome)
                else:
                    manifest.record(job, "done", outcome)
                progress.advance(f"{count} of {len(waiting)} recordings", count / len(waiting))
                if time.monotonic() > saved + _SAVE_EVERY * (1 + (len(jobs) + len(corpus.ignored)) / 1000):
                    manifest.save()
                    saved = time.monotonic()
    finally:
        manifest.save()
    remove_abandoned({job.output for job in waiting} | {job.output / TURNS_FOLDER for job in waiting if split})
    entries = [manifest.entries[str(job.inputs[0])] for job in waiting]
    failed = [entry for entry in entries if entry["status"] == "failed"]
    warned = [entry for entry in entries if entry["warnings"]]
    return BatchResult(len(waiting) - len(failed), len(jobs) - len(waiting), failed, warned, len(corpus.ignored))
