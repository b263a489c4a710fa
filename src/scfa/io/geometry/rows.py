"""Split a text table into comments and rows of cells, finding its separator."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from scfa.errors import InputError
from scfa.io.geometry.mics import MAX_MICS
from scfa.io.geometry.words import UNIT, Axis, Number, parse_axis, parse_number

_MAX_LINES = 4 * MAX_MICS
_MAX_CELLS = 32 * MAX_MICS
_SEPARATORS = ("\t", ";", "|", ",", " ")
# A spreadsheet's failed formula starts like a comment, but stands where a value should be.
FAILED_FORMULA = re.compile(r"#(?:N/A|NV|DIV/0!|[A-Z]{3,8}[!?]|#{2,}(?=[,;\t]))")
_HASH = rf"(?!{FAILED_FORMULA.pattern})#"
_COMMENT_LINE = re.compile(rf'"?(?:{_HASH}+|%+|//|```)')
_COMMENT_AFTER_VALUES = re.compile(rf"(?<=[\d,;)\]])(?:[ \t]*{_HASH}(?!\d)|[ \t]*//|[ \t]+%)")
_QUOTED_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])')
_BRACKETED_ROW = re.compile(r"[(\[]+([^()\[\]]*)[)\]]+[,;]?")
_WORD_WITH_UNIT = re.compile(rf'"[^"]*"|\S+(?: (?:in )?[(\[]?(?:{UNIT})[)\]]?(?![^\s,;]),?)?')
_SEVERAL_NUMBERS = re.compile(r"[-+.\d]+[\s,;|][-+.\d\s,;|]+")


@dataclass(frozen=True)
class Row:
    """One line of the file, counted from 1, and its cells up to the last that is not empty."""

    line: int
    text: str
    cells: list[str]

    @cached_property
    def numbers(self) -> dict[int, Number]:
        """The cells that are numbers, by column."""
        return {column: number for column, cell in enumerate(self.cells) if (number := parse_number(cell))}

    @cached_property
    def axes(self) -> dict[int, Axis]:
        """The cells that name x, y or z, by column."""
        return {column: axis for column, cell in enumerate(self.cells) if (axis := parse_axis(cell))}

    def error(self, problem: str) -> InputError:
        """Make an error that quotes this line."""
        return InputError(f"line {self.line}, {self.text.strip()[:60]!r}, {problem}")


def split_table(text: str) -> tuple[list[Row], list[Row], str]:
    """Give the rows, the comments before the last row, and the separator. A space stands for any white space."""
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines, comments = {}, {}
    for number, line in enumerate(text.split("\n"), 1):
        if marker := _COMMENT_LINE.match(line.strip()):
            comments[number] = line.strip()[marker.end() :]
        elif line.strip(' \t,;|:"-=_[]()'):
            values = _COMMENT_AFTER_VALUES.split(line, maxsplit=1)[0]
            bracketed = _BRACKETED_ROW.fullmatch(values.strip())
            lines[number] = bracketed[1] if bracketed else values
    content = "\n".join([*lines.values(), *comments.values()])
    cells = len(re.findall(r"[\t,;|]| +", content))
    if len(lines) + len(comments) > _MAX_LINES or cells > _MAX_CELLS:
        raise InputError(f"it is too long for a table of up to {MAX_MICS} microphones. Keep only the positions.")

    tables = {mark: _split_lines(lines, mark) for mark in _SEPARATORS if mark in content or mark == " "}
    separator = max(tables, key=lambda mark: _regular_rows(tables[mark]))
    last = max(lines, default=0)
    comments = {number: line for number, line in comments.items() if number < last}
    # A header in a comment need not use the table's separator.
    comment_rows = [row for mark in (" ", separator) for row in _split_lines(comments, mark)]
    return tables[separator], comment_rows, separator


def _split_lines(lines: dict[int, str], separator: str) -> list[Row]:
    rows = []
    for number, line in lines.items():
        if separator == " ":
            cells = [word.rstrip(",;") for word in _WORD_WITH_UNIT.findall(" ".join(line.split()))]
        else:
            cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True))
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(number, line, cells))
    return rows


def _regular_rows(rows: list[Row]) -> int:
    """Score a separator by the most rows that have numbers in the same columns and no cell left to split."""
    patterns = Counter(
        tuple(row.numbers)
        for row in rows
        if len(row.numbers) >= 2
        and not any(_SEVERAL_NUMBERS.fullmatch(cell) for at, cell in enumerate(row.cells) if at not in row.numbers)
    )
    return max(patterns.values(), default=0)
