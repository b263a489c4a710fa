"""The manifest of a batch, which records what became of each file."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from scfa import __version__
from scfa.errors import InputError
from scfa.io.geometry import Mics
from scfa.io.outputs import StagedOutputs
from scfa.io.paths import file_state
from scfa.jobs.files import Job
from scfa.jobs.results.folder import RTTM_NAME
from scfa.jobs.results.split import LISTING_NAME, listed_files
from scfa.jobs.results.summary import SUMMARY_NAME, Summary, write_json

MANIFEST_NAME = "manifest.json"

Entry = dict[str, Any]
# These are left out of a fingerprint where they are not given, so that earlier manifests stay valid.
_OPTIONAL_SETTINGS = ("talkers", "denoise", "voices", "people", "playback")


def fingerprint(job: Job, voice_files: Sequence[object] = ()) -> str:
    """Digest all that a job's result depends on: the version, the settings and the state of its inputs."""
    settings = {field.name: getattr(job.settings, field.name) for field in fields(job.settings)}
    settings = {
        name: value for name, value in settings.items() if value not in (None, False) or name not in _OPTIONAL_SETTINGS
    }
    if isinstance(mics := settings["mics"], Mics):
        settings["mics"] = (mics.positions.tolist(), mics.channels, mics.channel_count)
    state = file_state(job.inputs[0])
    described = (__version__, job.kind, job.images, job.output.name, settings | {"threads": None}, state)
    # Left out where they are not given, so that earlier manifests stay valid.
    optional = tuple(filter(None, (job.bits, "split" * job.split, voice_files)))
    return hashlib.sha256(repr(described + optional).encode(errors="replace")).hexdigest()[:20]


def _turn_bytes(job: Job) -> int:
    """Add up the sizes of the turns' files, which are too many to list in a manifest that is saved so often."""
    return sum(path.stat().st_size for path in listed_files(job.output))


class Manifest:
    """Each recording's result, warnings or error. Entries of earlier runs stay until their recording is run again.

    A change to any of the `voice_files`, which all the jobs share, makes every result out of date.
    """

    def __init__(self, folder: Path, ignored: dict[Path, str], voice_files: Sequence[Path] = ()) -> None:
        self._voice_files = [(str(path), file_state(path)) for path in voice_files]
        self._folder = folder
        self._ignored = [{"input": str(path), "reason": reason} for path, reason in sorted(ignored.items())]
        self.entries: dict[str, Entry] = {}
        path = folder / MANIFEST_NAME
        if path.is_file():
            try:
                self.entries = {entry["input"]: entry for entry in json.loads(path.read_bytes())["files"]}
            except (OSError, ValueError, LookupError, TypeError):
                raise InputError(f"{path} is not a manifest of scfa. Move it away, or choose another folder.") from None

    def is_finished(self, job: Job) -> bool:
        """Whether the job was done with the same settings, and its results are still whole."""
        entry = self.entries.get(str(job.inputs[0]), {})
        if entry.get("status") != "done" or entry.get("fingerprint") != fingerprint(job, self._voice_files):
            return False
        with suppress(OSError):
            whole = all((self._folder / name).stat().st_size == size for name, size in entry["outputs"].items())
            return whole and (not job.split or entry.get("turn_bytes") == _turn_bytes(job))
        return False

    def record(self, job: Job, status: str, summary: Summary | None = None, error: str | None = None) -> None:
        """Note that a job is "pending", and later that it is "done" or "failed".

        The fingerprint stays that from before the job, so a file that has changed since is done again.
        """
        summary = summary or {"sources": [], "warnings": []}
        now = fingerprint(job, self._voice_files)
        before = now if status == "pending" else self.entries[str(job.inputs[0])]["fingerprint"]
        changed = ["The file changed during the run. Run the batch again once it is complete."] * (before != now)
        paths = []
        if status == "done":
            names = [SUMMARY_NAME, RTTM_NAME, *[LISTING_NAME] * job.split]
            names += [source["file"] for source in summary["sources"]]
            paths = [job.output / name for name in names] if job.kind == "separate" else [job.output]
        self.entries[str(job.inputs[0])] = {
            "input": str(job.inputs[0]),
            "status": status,
            "outputs": {path.relative_to(self._folder).as_posix(): path.stat().st_size for path in paths},
            **({"turn_bytes": _turn_bytes(job)} if job.split and paths else {}),
            "sources": summary["sources"],
            "warnings": summary["warnings"] + changed,
            "error": error,
            "fingerprint": before,
        }

    def save(self) -> None:
        """Replace the file in one step."""
        with StagedOutputs([]) as outputs:
            content = {"files": list(self.entries.values()), "ignored": self._ignored}
            write_json(outputs.stage(self._folder / MANIFEST_NAME), content)
