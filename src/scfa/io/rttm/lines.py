"""Parse the lines of an RTTM file, as tools, people and spreadsheets write them.

The fields are: type, recording, channel, start, duration, orthography, subtype, speaker, confidence and lookahead.
The last two may be missing.
"""

import csv
import math
import re
import unicodedata
from itertools import pairwise, takewhile
from typing import NamedTuple

from scfa.errors import InputError

EXAMPLE = "SPEAKER meeting 1 12.50 3.25 <NA> <NA> host <NA> <NA>"

_START, _DURATION, _SPEAKER = 3, 4, 7  # Places of the fields, from 0.
_LONGEST_LINE = 2000  # Characters: room for a whole path as the id.
# Whole numbers from 2 to this are no probabilities and hardly percentages. After a name, they count the speakers.
_HIGHEST_SPEAKER_NUMBER = 30
# NIST's types of line that are not turns.
_OTHER_TYPES = re.compile(
    r"SEGMENT|NO[-_]?(RT[-_]METADATA|SCORE)|(NON[-_])?(LEX(EME)?|SPEECH)|FILLER|EDIT|IP|SU|CB|A/P|SPKR[-_]INFO", re.I
)
_COMMENT = re.compile(r"""["']?(;;(?!;*"?speaker"?;)|#|%|//)""", re.I)
_END_COMMENT = re.compile(r"(?<=[\d>])\s+(;;|#\s|//\s).*")
_SEPARATOR = re.compile(r"""["']?[\w/-]+["']? *([\t;,|])""")
_EMPTY = re.compile(r"<?n/?a>?|#n/a|nan|none|null|-|", re.I)
_CHANNEL = re.compile(r"\d+|[a-z]|<?na>?", re.I)
_TIME = re.compile(r"([-+]?)((?:\d{1,3}:){0,2})(\d[\d.,' ]{0,30}|[.,]\d{1,30})(e[-+]?\d{1,2})? ?(?:s|sec|\*)?", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*(?!\1)[.,]\d+|[1-9]\d{0,2}([' ]\d{3})+")


class Row(NamedTuple):
    """One SPEAKER line. Its times are in seconds, and its lines count from 1. The confidence may be empty."""

    line: int
    recording: str
    channel: str
    start: float
    stop: float
    speaker: str
    confidence: str


def parse_rows(text: str, file: str) -> list[Row]:
    """Give the turns of all the recordings, in the file's order. `file` names it in messages."""
    lines: dict[int, list[str]] = {}
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        fields = _fields(line)
        kind = fields[0].upper() if fields else ""
        has_times = any(_TIME.fullmatch(a) and _TIME.fullmatch(b) for a, b in pairwise(fields))
        # A title may begin with the word "speaker".
        if kind == "SPEAKER" and (has_times or lines or "<NA>" in line.upper()):
            lines[number] = fields
        elif has_times and "<NA>" in line.upper() and not _OTHER_TYPES.fullmatch(kind):
            raise InputError(f"Line {number} of {file} starts with {fields[0]!r:.40}. Write a turn as: {EXAMPLE}")
    confidences = {extra[0] for fields in lines.values() if (extra := _name_and_extra(fields)[1])}
    numbers = [int(word) if word.isdecimal() else math.inf for word in confidences if _TIME.fullmatch(word)]
    numbers_speakers = 2 <= max(numbers, default=0) <= _HIGHEST_SPEAKER_NUMBER
    uses_points = any("." in time for fields in lines.values() for time in fields[_START : _DURATION + 1])
    return [_row(fields, number, file, numbers_speakers, uses_points) for number, fields in lines.items()]


def _fields(line: str) -> list[str]:
    """Split a line so that each field up to the speaker is in its place. A comment has none."""
    line = re.sub(r"[\ufeff\u200b\x00\x1a]", "", line[:_LONGEST_LINE]).replace("\u2212", "-").strip()
    if _COMMENT.match(line):
        return []
    line = _END_COMMENT.sub("", line.lstrip("\t ;,|"))
    if separator := _SEPARATOR.match(line):
        cells = [" ".join(cell.split()) for cell in next(csv.reader([line], delimiter=separator[1]))]
        cells = [_unquoted(cell) for cell in cells]
        if len(cells) > _SPEAKER and cells[_SPEAKER] and _has_times_at(cells, _START):
            return cells[: _SPEAKER + 1]
        line = " ".join(cells)
    else:
        # A spreadsheet has taken the whole line for one cell.
        line = re.sub(r'^"(.*)"$', r"\1", line.rstrip(";,\t")) if not re.match(r'"\w+"', line) else line
    # pandas writes <NA> as nothing.
    if (cells := line.split(" "))[_DURATION + 1 : _SPEAKER] == ["", ""] and "<" not in line and all(cells[:_START]):
        line = " ".join(cell or "<NA>" for cell in cells)
    words = [_unquoted(word) for word in line.split()[:_SPEAKER]] + line.split()[_SPEAKER:]
    # An id may hold spaces, so the times are found between the channel and two empty fields.
    for start in range(_START, len(words) - 3):
        channel, *_, orthography, subtype = map(_unquoted, words[start - 1 : start + 4])
        if (
            _CHANNEL.fullmatch(channel)
            and _has_times_at(words, start)
            and all(map(_EMPTY.fullmatch, (orthography, subtype)))
        ):
            return [words[0], " ".join(words[1 : start - 1]), *words[start - 1 :]]
    return words


def _has_times_at(fields: list[str], index: int) -> bool:
    return all(_TIME.fullmatch(field) for field in fields[index : index + 2])


def _unquoted(text: str) -> str:
    return text[1:-1].strip() if len(text) > 1 and text[0] + text[-1] in ('""', "''", "“”") else text


def _name_and_extra(fields: list[str]) -> tuple[list[str], list[str]]:
    """Split the fields from the eighth on into the name's words, and the confidence and the look-ahead time.

    The name is the eighth field alone. It has more words only if the line cannot be read by that rule.
    """
    words = fields[_SPEAKER:]
    # No name goes on after <NA>, so other words there are a tool's own fields.
    empty = next((at for at in range(1, len(words)) if words[at].upper() == "<NA>"), len(words))
    words[empty:] = takewhile(_is_extra, words[empty : empty + 2])
    end = len(words)
    while end > max(1, len(words) - 2) and _is_extra(words[end - 1]):
        end -= 1
    return words[:end], words[end:]


def _is_extra(field: str) -> bool:
    return bool(_EMPTY.fullmatch(_unquoted(field)) or _TIME.fullmatch(field))


def _row(fields: list[str], number: int, file: str, numbers_speakers: bool, uses_points: bool) -> Row:
    where = f"Line {number} of {file}"
    if len(fields) <= _SPEAKER:
        raise InputError(f"{where} has {len(fields)} fields, and a turn needs 8 to 10. Write it as: {EXAMPLE}")
    start, duration = (_seconds(time, where, uses_points) for time in fields[_START : _DURATION + 1])
    if _TIME.fullmatch(fields[_DURATION + 1]):
        raise InputError(f"{where} has more numbers than a start and a duration. Write it as: {EXAMPLE}")
    if duration < 0:
        raise InputError(f"{where} has a duration of {duration:g} s. Give each turn's length, which is 0 or more.")
    words, extra = _name_and_extra(fields)
    if numbers_speakers and extra and extra[0].isdecimal():
        words.append(extra.pop(0))
    speaker = unicodedata.normalize("NFC", _unquoted(" ".join(words)))
    if not speaker or words[0].upper() == "<NA>":
        raise InputError(f"{where} has no speaker's name in its eighth field. Write it as: {EXAMPLE}")
    # Rounded so that a turn that ends where the next begins does not overlap it.
    return Row(number, fields[1], fields[2], round(start, 6), round(start + duration, 6), speaker, "".join(extra[:1]))


def _seconds(text: str, where: str, uses_points: bool) -> float:
    """Read a time such as 75.5, 75,5, 1,075.5 or 1:15.5."""
    if match := _TIME.fullmatch(text):
        sign, clock, digits, exponent = match.groups("")
        digits = digits.strip()
        if uses_points and re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
            raise InputError(f"{where} has the time {text}, and other times have a decimal point. Use only points.")
        if grouped := _GROUPED.fullmatch(digits):
            digits = digits.replace(grouped[1] or digits[-4], "")
        if re.fullmatch(r"\d*[.,]?\d*", digits):
            minutes = sum(int(part) * 60**place for place, part in enumerate(reversed(clock.split(":")[:-1])))
            return (-1 if sign == "-" else 1) * (60 * minutes + float(digits.replace(",", ".") + exponent))
    raise InputError(f"{where} has {text!r:.40} where a time belongs. Give seconds, as in: {EXAMPLE}")
