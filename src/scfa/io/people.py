"""Which files are samples of which known people's voices."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from scfa.errors import InputError
from scfa.io.decoding.signatures import why_not_audio
from scfa.io.paths import PathLike
from scfa.io.rttm.ids import as_field

People = PathLike | Mapping[str, PathLike]
_HOW = "Give a folder with a sample of each voice, such as people/Ada.wav"
# What an RTTM file calls a talker without a name.
_RESERVED = re.compile(r"source_\d+|<NA>")


def find_samples(people: People | None) -> dict[str, list[Path]]:
    """Return each name's samples, given a folder or a mapping from names to files.

    In a folder, a file's stem is the name. All the samples in a subfolder are of the person whom it is named after.
    """
    if people is None:
        return {}
    if isinstance(people, str | os.PathLike):
        named = _in_folder(Path(people))
    elif isinstance(people, Mapping) and people and all(isinstance(p, str | os.PathLike) for p in people.values()):
        named = [(name, Path(path)) for name, path in people.items()]
    else:
        raise InputError(f"people is {people!r:.60}. {_HOW}, or a dictionary from names to files.")
    samples: dict[str, list[Path]] = {}
    for name, path in named:
        samples.setdefault(_checked(name, path), []).append(path)
    fields: dict[str, str] = {}
    for name in samples:
        if (other := fields.setdefault(as_field(name), name)) != name:
            raise InputError(f"{other!r} and {name!r} would be one name in an RTTM file. Rename one of them.")
    return samples


def _in_folder(folder: Path) -> list[tuple[str, Path]]:
    named = []
    try:
        for path in sorted(folder.iterdir()):
            if path.is_dir() and not path.name.startswith("."):
                named += [(path.name, own) for own in sorted(path.iterdir()) if not why_not_audio(own)]
            elif not why_not_audio(path):
                named.append((path.stem, path))
    except OSError as error:
        raise InputError(f"Cannot read the people in {error.filename}: {error.strerror}. {_HOW}.") from None
    except ValueError:
        raise InputError(f"{str(folder)!r} is not a valid name of a folder.") from None
    if not named:
        raise InputError(f"{folder} holds no audio files. {_HOW}.")
    return named


def _checked(name: object, path: Path) -> str:
    """Return a name as valid Unicode, with its accents composed as a keyboard types them."""
    if not isinstance(name, str) or not name.strip() or _RESERVED.fullmatch(as_field(name.strip())):
        raise InputError(f"{name!r:.60} cannot be the name of the person in {path}. Give them another.")
    return unicodedata.normalize("NFC", re.sub("[\ud800-\udfff]", "\ufffd", name)).strip()
