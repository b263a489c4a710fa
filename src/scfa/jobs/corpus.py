"""Which recordings a folder or a list holds."""

import os
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from scfa.errors import InputError
from scfa.io.decoding.signatures import AUDIO_SUFFIXES, why_not_audio
from scfa.io.paths import open_input
from scfa.io.text import decode

_MOST_LIST_BYTES = 1 << 28


@dataclass(frozen=True)
class Corpus:
    """What was found.

    Attributes:
        places: Each recording's place in the tree that is mirrored, without its suffix unless another shares that.
        ignored: Every other file, and each folder that was not entered, with the reason.
    """

    places: dict[Path, Path]
    ignored: dict[Path, str]


def find_recordings(source: Path, output: Path, samples: Sequence[Path] = ()) -> Corpus:
    """Look through a folder, or read a list. Nothing in `output`, and none of the `samples`, is taken from a folder."""
    source, output = Path(os.path.abspath(source)), Path(os.path.abspath(output))  # noqa: PTH100
    ignored: dict[Path, str] = {}
    if source.is_dir():
        if source.resolve() == output.resolve():
            raise InputError(f"{output} is the folder of the recordings. Choose another one for the results.")
        paths, ignored = _walk(source, output)
        real = set(map(os.path.realpath, samples))
        ignored |= {path: "a sample of a known person's voice" for path in paths if os.path.realpath(path) in real}
        paths = [path for path in paths if path not in ignored]
    else:
        paths = _read_list(source)
    if not paths:
        raise InputError(f"{source} has no recordings. Give a folder of audio files, or a list with one path per line.")
    root = source if source.is_dir() else Path(os.path.commonpath([path.parent for path in paths]))
    whole = {path: path.relative_to(root) for path in paths}
    shared = Counter(str(place.with_suffix("")).lower() for place in whole.values())
    places = {
        path: place if shared[str(place.with_suffix("")).lower()] > 1 else place.with_suffix("")
        for path, place in whole.items()
    }
    return Corpus(places, ignored)


def _walk(source: Path, output: Path) -> tuple[list[Path], dict[Path, str]]:
    """Enter each folder once. Links come last, so that a folder with two names goes by its own."""
    recordings = []
    ignored = {}
    entered: dict[str, Path] = {}
    results = os.path.realpath(output)
    holds_source = source.resolve().is_relative_to(results)
    waiting = deque([source])
    while waiting:
        folder = waiting.popleft()
        real = os.path.realpath(folder)
        if real == results or (Path(real).is_relative_to(results) and not holds_source):
            continue
        if entered.setdefault(real, folder) != folder:
            ignored[folder] = f"the same folder as {entered[real]}"
            continue
        try:
            children = sorted(folder.iterdir())
        except OSError as error:
            ignored[folder] = f"the folder cannot be read: {error.strerror}"
            continue
        for path in children:
            if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises where access is denied.)
                (waiting.append if path.is_symlink() else waiting.appendleft)(path)
            elif reason := why_not_audio(path):
                ignored[path] = reason
            else:
                recordings.append(path)
    return sorted(recordings), ignored


def _read_list(path: Path) -> list[Path]:
    """Read one path per line. A relative one is looked for beside the list, and then in the working folder."""
    with open_input(path) as file:
        text = "\0" if path.suffix.lower() in AUDIO_SUFFIXES else decode(file.read(_MOST_LIST_BYTES))
    if "\0" in text:
        raise InputError(f"{path} is not a list of files. Give a folder, or a text file with one path per line.")
    found = []
    for line in text.splitlines():
        name = _as_file_name(line.strip().strip('"').strip())
        if name and not name.startswith("#"):
            options = [path.parent / name, Path.cwd() / name, path.parent / name.replace("\\", "/")]
            found.append(Path(os.path.normpath(next(filter(os.path.exists, options), options[0]))))
    return list(dict.fromkeys(found))


def _as_file_name(text: str) -> str:
    """Where the locale cannot spell a name, as in an ASCII one, look for it in UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode())
    return text
