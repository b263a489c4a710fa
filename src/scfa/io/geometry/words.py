"""Characters, numbers, units and axis names as people write them in geometry files."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from scfa.errors import InputError, warn
from scfa.io.geometry.mics import METRES_PER_UNIT
from scfa.io.text import decode

_PLAIN_CHARACTERS = (
    dict.fromkeys(map(ord, "−‐‑‒–—"), "-")
    | dict.fromkeys(map(ord, "“”„"), '"')
    | dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"), "")
)
_UNIT_SPELLINGS = {
    "mm": r"mm|milli-?met(?:er|re)s?",
    "cm": r"cm|[cz]enti-?met(?:er|re)s?",
    "m": r"m|met(?:er|re)s?",
    "inches": r"inch(?:es)?",
    "feet": r"ft|feet",
}
UNIT = "|".join(_UNIT_SPELLINGS.values())
_NUMBER = re.compile(rf"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?) ?({UNIT})?", re.IGNORECASE | re.ASCII)
# A lone m counts only as in "(m)", "in m" or "unit: m". Elsewhere it is too often something else.
_UNIT_IN_PROSE = re.compile(
    rf"(\d[ -]?)?(?<![^\W\d_])((?!m\b)(?:{UNIT})|(?:(?<=[(\[=])|(?<=in )|(?<=[:=] ))m)(?![^\W_]|/)", re.IGNORECASE
)
_AXIS = re.compile(r"(?:pos|mic|coord)?([xyz])(?:pos|coord)?(mm|cm|m)?")
_FILLER = re.compile(r"pos|position\w*|[ck]oord(?:s|inat\w*)?|axis|mic|microphones?|loc|location|offset|columns?|in")
_MAX_CELL = 64


class Number(NamedTuple):
    """A value, and the unit written after it, if any."""

    value: float
    unit: str | None


class Axis(NamedTuple):
    """Which of x, y and z a label names, and the unit in the label, if any."""

    name: str
    unit: str | None


def plain_text(data: bytes) -> str:
    """Decode a file, and make its spaces, dashes and quotes plain."""
    text = decode(data)
    if "\0" in text:
        raise InputError("it is not text, .xlsx, .npy, SOFA or .mat (version 5 or later). Save the positions as CSV.")
    if not text.isascii():  # One by one, because normalising a long run of accents takes quadratic time.
        text = text.translate({ord(letter): unicodedata.normalize("NFKC", letter) for letter in set(text)})
    return "\n".join(text.translate(_PLAIN_CHARACTERS).splitlines())


def parse_number(text: str) -> Number | None:
    """Read a number such as `-0.5`, `1e-2`, `0,5` or `32 mm`. Give None for anything else."""
    match = _NUMBER.fullmatch(text.strip()) if len(text) <= _MAX_CELL else None
    return Number(float(match[1].replace(",", ".")), parse_unit(match[2] or "")) if match else None


def parse_unit(text: str) -> str | None:
    """Give the usual name of a unit of length, or None if `text` is not one."""
    word = text.strip(" ()[]").lower()
    return next((unit for unit, spelling in _UNIT_SPELLINGS.items() if re.fullmatch(spelling, word)), None)


def parse_axis(label: str) -> Axis | None:
    """Read a label such as `x`, `Y (mm)` or `pos_z`. Give None for any other."""
    if len(label) > _MAX_CELL:
        return None
    label = re.sub(r"[(\[_]in[)\]]?$", " inches", label.lower())
    words = [word for word in re.findall(r"[^\W_]+", label) if not _FILLER.fullmatch(word)]
    axis = _AXIS.fullmatch(words[0]) if words else None
    unit = parse_unit("-".join(words[1:]))
    return Axis(axis[1], unit or axis[2]) if axis and (unit or len(words) == 1) else None


def unit_from_prose(prose: str, chosen: str | None) -> str | None:
    """Give the unit that titles or comments state, unless the user has `chosen` one.

    The unit of a quantity, as in "radius 5 cm", does not count.
    """
    words = [match[2] for match in _UNIT_IN_PROSE.finditer(prose) if not match[1]]
    mentioned = {unit for word in set(words) if (unit := parse_unit(word))}
    names = " and ".join(sorted(mentioned))
    if chosen and mentioned and chosen not in mentioned:
        warn(f"A title or comment in the geometry file mentions {names}, but it is read in {chosen}, as asked.")
    if not chosen and len(mentioned) > 1:
        raise InputError(f"its comments mention {names}. State the unit (--unit, or unit= in Python).")
    return chosen or one_unit(mentioned)


def one_unit(units: Iterable[str | None]) -> str | None:
    """Give the unit on which all the statements in a file agree, or None if there are none."""
    stated = sorted({unit for unit in units if unit})
    if len(stated) > 1:
        raise InputError(f"it mixes the units {' and '.join(stated)}. Use one unit throughout.")
    if stated and stated[0] not in METRES_PER_UNIT:
        raise InputError(f"its unit is {stated[0]!r:.30}. Convert the positions to m, cm or mm.")
    return stated[0] if stated else None
