"""Positions in JSON and other nested values, in Acoular's and HARK's XML, and in ODAS configuration files."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scfa.errors import InputError
from scfa.io.geometry.mics import Listing, bare_matrix, check_count
from scfa.io.geometry.words import Number, one_unit, parse_axis, parse_number, parse_unit, unit_from_prose

_POSITIONS_KEY = re.compile(
    r"(?:mics?|microphones?|(?:mics?|microphones?|m)?(?:pos|positions?|coords|coordinates|xyz)|geometry)(mm|cm|m)?"
)
_ARRAY_KEY = re.compile(r"array|mic|geometry", re.IGNORECASE)
_MIC_NAME = re.compile(r"(?:m|mic|microphone|ch|channel)?[ _-]?(\d{1,9})", re.IGNORECASE)
_ODAS_COMMENT = re.compile(r'"[^"\n]*"|#[^\n]*|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
ODAS_MICS = re.compile(r"\bmics\s*[=:]\s*\(")


def positions_key(names: Collection[str]) -> tuple[str, str | None] | None:
    """Find the one key or variable whose name, like `mics` or `micPos_mm`, means positions. Give it and its unit."""
    matches = [(name, _POSITIONS_KEY.fullmatch(re.sub(r"[\W_]", "", name.lower()))) for name in names]
    found = [(name, match[1]) for name, match in matches if match]
    if len(found) > 1:
        raise InputError(f"both {found[0][0]!r:.40} and {found[1][0]!r:.40} may hold the positions. Keep one.")
    return found[0] if found else None


def stated_units(fields: dict[str, Any]) -> list[str | None]:
    """Give the values of the fields named `unit` or `units`."""
    values = [str(value)[:40] for key, value in fields.items() if key.strip().lower() in ("unit", "units") and value]
    return [parse_unit(value) or value for value in values]


def read_json(text: str) -> Listing:
    """Read a list of positions, at the top or under a key such as `mics`."""
    try:
        value = json.loads(text, parse_int=float, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). Correct it."
        ) from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply. Keep only the list of positions.") from None
    return find_positions(value)


def leads_to_positions(key: str, holds_mapping: bool) -> bool:
    """Tell whether `find_positions` may look under a key."""
    is_named = positions_key([key]) or parse_axis(key) or _MIC_NAME.fullmatch(key)
    return bool(is_named or (holds_mapping and _ARRAY_KEY.search(key)))


def find_positions(value: Any) -> Listing:
    """Find the list of positions in nested lists and mappings."""
    units: list[str | None] = []
    while isinstance(value, dict):
        units += stated_units(value)
        if key := positions_key(value):
            value = value[key[0]]
            units.append(key[1])
        elif (columns := _by_axis(value, units)) and all(isinstance(column, list) for column in columns):
            if len({len(column) for column in columns}) > 1:
                raise InputError("its lists of x, y and z differ in length. Give each one value per microphone.")
            return _listing(list(zip(*columns, strict=True)), units)
        elif numbers := {key: int(match[1]) for key in value if (match := _MIC_NAME.fullmatch(key))}:
            # PyYAML sorts keys as text, which puts mic10 before mic2.
            keys = sorted(numbers, key=numbers.__getitem__) if list(numbers) == sorted(numbers) else list(numbers)
            _check_numbering([numbers[key] for key in keys])
            check_count(len(keys))
            return _listing([_coordinates(value[key], units) for key in keys], units)
        elif len(inner := [key for key in value if isinstance(value[key], dict) and _ARRAY_KEY.search(key)]) == 1:
            value = value[inner[0]]
        else:
            break
    if not isinstance(value, list):
        raise InputError('it has no list of positions. Write {"mics": [[x, y, z], ...]}.')
    check_count(len(value))
    if all(isinstance(entry, list) for entry in value):
        listing = _listing(value, units)
        return bare_matrix(listing.points, listing.unit)
    channels = [entry.get("channel", entry.get("id")) for entry in value if isinstance(entry, dict)]
    _check_numbering([number.value for channel in channels if (number := parse_number(str(channel)))])
    return _listing([_coordinates(entry, units) for entry in value], units)


def _check_numbering(numbers: Sequence[float]) -> None:
    if list(numbers) != sorted(numbers):
        raise InputError("its microphones are numbered out of order. List them in the order of their channels.")


def read_xml(text: str, unit: str | None) -> Listing:
    """Read Acoular's `<pos>` or HARK's `<position>` elements. `unit` is the user's."""
    from xml.parsers import expat

    points: list[dict[str, str]] = []
    units: list[str | None] = []
    comments: list[str] = []
    group: dict[str, str] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal group
        attributes = {key.lower(): value for key, value in attributes.items()}
        units.extend(stated_units(attributes))
        if tag.lower() == "positions":
            group = attributes
        elif tag.lower() in ("pos", "position") and group.get("type", "microphone").lower().startswith("mic"):
            if group.get("coordinate", "cartesian").lower() != "cartesian":
                raise InputError(f"its coordinates are {group['coordinate']!r:.30}. Convert them to Cartesian ones.")
            points.append(attributes)

    def refuse_doctype(*_: object) -> None:
        raise InputError("it has a DOCTYPE, whose entities are not read. Remove the DOCTYPE.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_doctype
    parser.CommentHandler = comments.append
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"it is not valid XML ({error}). Correct it, or copy it again.") from None
    if not points:
        raise InputError("it has no microphones. Give Acoular's <pos> or HARK's <position> elements, with x, y and z.")
    check_count(len(points))
    if all(re.fullmatch(r"\d{1,9}", point.get("id", "")) for point in points):
        points.sort(key=lambda point: int(point["id"]))
    listing = _listing([_coordinates(point, units) for point in points], units)
    return replace(listing, unit=listing.unit or unit_from_prose("\n".join(comments), unit))


def read_odas(text: str) -> Listing:
    """Read each microphone's `mu`, the channel `map`, which counts from 1, and `nChannels`."""
    text = _ODAS_COMMENT.sub(" ", text)
    mics = ODAS_MICS.search(text)
    group = re.match(r"((?:\s*+\{[^{}]*+\}\s*+,?)*+)\s*\)", text[mics.end() :]) if mics else None
    if not group:
        raise InputError("its list of microphones is damaged. Write mics = ( { mu = (x, y, z); }, ... );")
    points = [_odas_list("mu", entry) or [] for entry in group[1].split("}")[:-1]]
    check_count(len(points))
    listing = _listing(points, [])
    numbers = _odas_list("map", text)
    if numbers and not all(re.fullmatch(r"\d{1,9}", number) for number in numbers):
        raise InputError(f"its channel map is {', '.join(numbers)!r:.60}. Give whole numbers, counting from 1.")
    recorded = re.search(r"\bnChannels\s*[=:]\s*(\d{1,9})", text)
    channels = tuple(int(number) - 1 for number in numbers) if numbers else None
    return Listing(listing.points, listing.unit, channels, int(recorded[1]) if recorded else None)


def _odas_list(name: str, text: str) -> list[str] | None:
    match = re.search(rf"\b{name}\s*[=:]\s*[(\[]([^()\[\]]*)", text)
    return [item.strip() for item in match[1].split(",")] if match else None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a mapping, and refuse a key that has two values."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value and fields[key] != value:
            raise InputError(f"the key {key!r:.40} occurs twice with different values. Keep one.")
    return fields


def _by_axis(fields: dict[str, Any], units: list[str | None]) -> list[Any]:
    """Give the values of the fields x, y and perhaps z, and add the units in their names to `units`."""
    axes = sorted(((axis, key) for key in fields if (axis := parse_axis(key))), key=lambda pair: pair[0].name)
    if "".join(axis.name for axis, _ in axes) not in ("xy", "xyz"):
        return []
    units += [axis.unit for axis, _ in axes]
    return [fields[key] for _, key in axes]


def _coordinates(entry: Any, units: list[str | None]) -> list[Any]:
    """Give one microphone's coordinates, from a list, from fields x, y and z, or from a field such as `position`."""
    if isinstance(entry, dict):
        units += stated_units(entry)
        if coordinates := _by_axis(entry, units):
            return coordinates
        if key := positions_key([name for name, value in entry.items() if isinstance(value, list | dict)]):
            units.append(key[1])
            entry = entry[key[0]]
            entry = _by_axis(entry, units) if isinstance(entry, dict) else entry
    if not isinstance(entry, list) or len(entry) not in (2, 3):
        raise InputError("an entry is not a position. Give each microphone its x, y and perhaps z.")
    return entry


def _listing(rows: Sequence[Sequence[Any]], units: list[str | None]) -> Listing:
    numbers = [[_number(value, at) for value in row] for at, row in enumerate(rows, 1)]
    for at, row in enumerate(numbers, 1):
        if len(row) < 2 or len(row) != len(numbers[0]):
            raise InputError(f"row {at} (counting from 1) has {len(row)} coordinates. Give all x, y or all x, y, z.")
    points = np.array([[number.value for number in row] for row in numbers])
    return Listing(points, one_unit(units + [number.unit for row in numbers for number in row]))


def _number(value: Any, row: int) -> Number:
    if isinstance(value, float):
        return Number(value, None)
    if isinstance(value, str) and (number := parse_number(value)):
        return number
    found = "a nested value" if isinstance(value, list | dict) else f"{value!r:.30}"
    raise InputError(f"row {row} (counting from 1) has {found} for a coordinate. Give a number.")
