"""Which recordings a folder or a list holds, and the manifest that records what became of each."""

import hashlib
import json
import os
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from scfa import __version__
from scfa.errors import InputError
from scfa.io.geometry import Mics
from scfa.io.outputs import StagedOutputs
from scfa.io.paths import open_input
from scfa.io.text import decode
from scfa.jobs.files import SUMMARY_NAME, Job, Summary, write_json

_READABLE = ".wav .wave .bwf .rf64 .w64 .flac .aif .aiff .aifc .ogg .oga .opus .mp3 .caf"
# These fail with advice on converting them, which is better than being passed over.
_TO_CONVERT = ".m4a .aac .wma .wv"
AUDIO_SUFFIXES = frozenset(f"{_READABLE} {_TO_CONVERT}".split())
MANIFEST_NAME = "manifest.json"
_MOST_LIST_BYTES = 1 << 28

Entry = dict[str, Any]


def find_recordings(source: Path, output: Path) -> dict[Path, Path]:
    """Map each recording to its place in the tree that is mirrored, without its suffix unless another shares that."""
    source, output = Path(os.path.abspath(source)), Path(os.path.abspath(output))  # noqa: PTH100
    if source.is_dir():
        if source.resolve() == output.resolve():
            raise InputError(f"{output} is the folder of the recordings. Choose another one for the results.")
        results = output if output.is_relative_to(source) else None
        paths = [
            path
            for path in sorted(source.rglob("*"))
            if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".") and not path.is_dir()
            if not (results and path.is_relative_to(results))
        ]
    else:
        paths = _read_list(source)
    if not paths:
        raise InputError(f"{source} has no recordings. Give a folder of audio files, or a list with one path per line.")
    root = source if source.is_dir() else Path(os.path.commonpath([path.parent for path in paths]))
    places = {path: path.relative_to(root) for path in paths}
    shared = Counter(str(place.with_suffix("")).lower() for place in places.values())
    return {
        path: place if shared[str(place.with_suffix("")).lower()] > 1 else place.with_suffix("")
        for path, place in places.items()
    }


def _read_list(path: Path) -> list[Path]:
    """Read one path per line. A relative one is looked for beside the list, and then in the working folder."""
    with open_input(path) as file:
        text = "\0" if path.suffix.lower() in AUDIO_SUFFIXES else decode(file.read(_MOST_LIST_BYTES))
    if "\0" in text:
        raise InputError(f"{path} is not a list of files. Give a folder, or a text file with one path per line.")
    found = []
    for line in text.splitlines():
        name = line.strip().strip('"').strip()
        if name and not name.startswith("#"):
            options = [path.parent / name, Path.cwd() / name, path.parent / name.replace("\\", "/")]
            found.append(Path(os.path.normpath(next(filter(os.path.exists, options), options[0]))))
    return list(dict.fromkeys(found))


def fingerprint(job: Job) -> str:
    """Digest all that a job's result depends on: the version, the settings and the state of its input."""
    settings = {field.name: getattr(job.settings, field.name) for field in fields(job.settings)}
    if isinstance(mics := settings["mics"], Mics):
        settings["mics"] = (mics.positions.tolist(), mics.channels, mics.channel_count)
    state = None
    with suppress(OSError):
        state = job.inputs[0].stat().st_size, job.inputs[0].stat().st_mtime_ns
    described = (__version__, job.kind, job.images, job.output.name, settings | {"threads": None}, state)
    return hashlib.sha256(repr(described).encode(errors="replace")).hexdigest()[:20]


class Manifest:
    """Each recording's result, warnings or error. Entries of earlier runs stay until their recording is run again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.entries = folder, dict[str, Entry]()
        path = folder / MANIFEST_NAME
        if path.is_file():
            try:
                self.entries = {entry["input"]: entry for entry in json.loads(path.read_bytes())["files"]}
            except (OSError, ValueError, LookupError, TypeError):
                raise InputError(f"{path} is not a manifest of scfa. Move it away, or choose another folder.") from None

    def is_finished(self, job: Job) -> bool:
        """Whether the job was done with the same settings, and its results are still whole."""
        entry = self.entries.get(str(job.inputs[0]), {})
        if entry.get("status") != "done" or entry.get("fingerprint") != fingerprint(job):
            return False
        with suppress(OSError):
            return all((self._folder / name).stat().st_size == size for name, size in entry["outputs"].items())
        return False

    def record(self, job: Job, status: str, summary: Summary | None = None, error: str | None = None) -> None:
        """Note that a job is "pending", "done" or "failed"."""
        paths, summary = [], summary or {"sources": [], "warnings": []}
        if status == "done":
            names = [SUMMARY_NAME, *(source["file"] for source in summary["sources"])]
            paths = [job.output / name for name in names] if job.kind == "separate" else [job.output]
        self.entries[str(job.inputs[0])] = {
            "input": str(job.inputs[0]),
            "status": status,
            "outputs": {path.relative_to(self._folder).as_posix(): path.stat().st_size for path in paths},
            "sources": summary["sources"],
            "warnings": summary["warnings"],
            "error": error,
            "fingerprint": fingerprint(job),
        }

    def save(self) -> None:
        """Replace the file in one step."""
        with StagedOutputs([]) as outputs:
            write_json(outputs.stage(self._folder / MANIFEST_NAME), {"files": list(self.entries.values())})
