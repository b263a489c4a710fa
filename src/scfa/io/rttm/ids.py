"""The id by which an RTTM file names a recording: which one belongs to the user's files, and which to write."""

import os
import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

from scfa.errors import InputError, warn

# What tools write for audio that has no name. pyannote has "waveform" for an array and "stream" for an open file.
_PLACEHOLDERS = {"", "na", "n_a", "nan", "none", "null", "unknown", "waveform", "stream", "stdin"}
_SUFFIX = re.compile(r"\.(wave?|flac|ogg|opus|mp[34]|m4a|aac|aiff?|sph|w64|rf64|caf|mkv|mov|webm|rttm)$")
# Words that name a microphone or a version of a recording, as in ES2002a.Array1-01, S02_U01.CH1 and talk_mono_16k.
_MICROPHONE = r"array|mic|microphone|ch|chan|channel|track|tr|headset|lapel|left|right|sdm|mdm|ihm"
_VERSION = r"mix|mixed|mixture|mono|stereo|audio|far|near|raw|clean|enhanced|resampled|converted"
_TAG = rf"(?:(?:{_MICROPHONE}|{_VERSION})\d*(?:_\d{{1,2}})?|(?:u|ms)\d+|\d+(?:k|khz|hz|ch|bit))"
_TAGS = re.compile(rf"{_TAG}(?:_{_TAG}){{0,5}}")
# A number in those words counts recordings if it follows a version's word, as in mix2, or is too long for a microphone.
_SERIAL = re.compile(rf"(?<![^_])(?:(?:{_VERSION})_?(\d+)|[a-z]+(\d{{3,}}))(?![^_])")
_MOST_LISTED = 4  # Ids in a message.


def recording_id(inputs: Sequence[Path]) -> str:
    """Give an id without spaces that `choose_ids` matches to these files. With no files, it matches any."""
    return as_field((_shared_stem(inputs) or inputs[0].stem) if inputs else "") or "stdin"


def as_field(text: str) -> str:
    """Put underscores in place of whatever would split a field or a line."""
    return "".join(c if c.isprintable() and not c.isspace() else "_" for c in text)


def choose_ids(ids: Collection[str], inputs: Sequence[Path], file: str) -> set[str]:
    """Choose the ids that stand for the recording in `inputs`, which is empty for audio that has no name."""
    named = [name for name in ids if _plain(name) not in _PLACEHOLDERS]
    ranks = {name: rank for name in ids if (rank := _rank(name, inputs))} if inputs else dict.fromkeys(ids, 1)
    best = [name for name in ranks if ranks[name] == max(ranks.values())]
    # Punctuation counts only where it tells ids apart, as in snr+5 and snr-5.
    spellings = {_spelling(path.stem) for path in inputs}
    best = [name for name in best if _spelling(name) in spellings] or best
    # Ids that differ only in case, spaces or suffix are one.
    if len({(_folder(name), _spelling(name)) if name in named else None for name in best}) > 1:
        if not inputs:
            raise InputError(
                f"{file} holds several recordings ({_listed(best)}), and the audio has no name to choose by. "
                "Keep only this recording's lines."
            )
        raise InputError(f"Several recordings of {file} fit {inputs[0].name}: {_listed(best)}. Keep the lines of one.")
    unnamed = set(ids) - set(named) - set(best)
    if best and unnamed:
        warn(f"The lines of {file} with the id {_listed(unnamed)} are left out, since others have {best[0]!r}.")
    if not best and not unnamed:
        raise InputError(
            f"{file} holds the turns of {_listed(named)}, not of {inputs[0].name}. Give this recording's file. If it "
            f"is the right one, change the second field of its lines to {recording_id(inputs)} or <NA>."
        )
    return set(best) or unnamed


def _rank(name: str, inputs: Sequence[Path]) -> int:
    """Say how well an id fits the files: 0 for not at all, and more for a closer fit."""
    plain, folder = _plain(name), _plain(inputs[0].absolute().parent.name)
    stems = {_plain(stem) for path in inputs for stem in (path.stem, path.name)} | {_plain(recording_id(inputs))}
    if plain in stems:
        return 3 if _folder(name) not in ("", folder) else 4
    if plain in _PLACEHOLDERS:
        return 0
    if plain in {_without_tags(stem) for stem in stems}:
        return 2
    # The id is that of another microphone of this recording, or of a folder whose files are named like mic1.wav.
    in_folder = plain == folder and all(_TAGS.fullmatch(stem) or stem.isdecimal() or not stem for stem in stems)
    return int(in_folder or any(_differ_only_in_tags(plain, stem) for stem in stems))


def _differ_only_in_tags(first: str, second: str) -> bool:
    base = _without_tags(first)
    serials = [{int("".join(found)) for found in _SERIAL.findall(name, len(base))} for name in (first, second)]
    return base == _without_tags(second) and (serials[0] == serials[1] or not all(serials))


def _spelling(name: str) -> str:
    """Drop the folder, the suffix and the case, and put underscores for spaces."""
    last = re.split(r"[/\\]", unicodedata.normalize("NFKC", name).casefold().strip("\"'"))[-1]
    return as_field(_SUFFIX.sub("", last))


def _plain(name: str) -> str:
    """Also drop the punctuation, and put one underscore between the words."""
    return "na" if name.lower() == "n/a" else "_".join(_only_words(_spelling(name)).split())


def _only_words(text: str) -> str:
    """Put a space for each character that is no letter, digit or mark. Many scripts write their vowels as marks."""
    return "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in text)


def _folder(name: str) -> str:
    return _plain(["", *re.split(r"[/\\]", name)][-2])


def _without_tags(plain: str) -> str:
    starts = (gap.start() for gap in re.finditer("_", plain) if _TAGS.fullmatch(plain, gap.end()))
    return plain[: next(starts, None)]


def _shared_stem(inputs: Sequence[Path]) -> str:
    """Give the whole words with which the names of several files begin."""
    stems = [path.stem for path in inputs]
    shared = os.path.commonprefix(stems)  # noqa: RUF071 (these are names, not paths)
    return shared if len(set(stems)) == 1 else shared[: len(_only_words(shared).rpartition(" ")[0].rstrip())]


def _listed(ids: Collection[str]) -> str:
    more = f" and {len(ids) - _MOST_LISTED} more" * (len(ids) > _MOST_LISTED)
    return ", ".join(f"{name!r:.80}" for name in sorted(ids)[:_MOST_LISTED]) + more
