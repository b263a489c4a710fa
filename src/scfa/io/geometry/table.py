"""Find the positions in a table that was typed or saved from a spreadsheet. What is ambiguous is refused."""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from scfa.errors import InputError
from scfa.io.geometry.mics import Listing, bare_matrix
from scfa.io.geometry.rows import FAILED_FORMULA, Row, split_table
from scfa.io.geometry.words import Axis, one_unit, parse_unit, unit_from_prose

_ADD_HEADER = "Put a header that names the columns on top, such as mic,x,y or x,y,z."
_DECIMAL_COMMAS = "If commas are decimal marks, separate the columns with semicolons."
_INDEX_LABELS = (r"ch|chan|channel", r"index|idx|id|no|nr|number|mic|microphone")
_POLAR = re.compile(r"\b(?:r|radius|az|azimuth|elevation|theta|phi|angle|deg|degrees)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:total|sum|mean|average)\b", re.IGNORECASE)
_ENDS_IN_TWO_NUMBERS = re.compile(r"[\s,;|][-+]?[\d.]+[\s,;|]+[-+]?[\d.]+$")


def read_table(text: str, unit: str | None) -> Listing:
    """Read positions from delimited text. `unit` is the user's, which settles what comments leave open."""
    rows, comments, separator = split_table(text)
    units = [_unit_of_row(row) for row in rows]
    rows = [row for row, unit_of_row in zip(rows, units, strict=True) if not unit_of_row]
    header = next((row for row, below in pairwise(rows) if _is_header(row) and below.numbers), None)
    if header:
        titles, body = rows[: rows.index(header)], rows[rows.index(header) + 1 :]
    else:
        titles, body = _split_off_titles(rows, separator)
        header = _header_in_comments(comments, body[0])
    _check_body(body, separator)

    is_bare = False
    if header:
        axes = _axis_columns(header, body)
        columns = sorted(axes, key=lambda column: axes[column].name)
        points = _values(body, columns)
        units += [axis.unit for axis in axes.values()]
    elif labels := _row_labels(body):
        columns = list(range(max(body[0].axes) + 1, max(len(row.cells) for row in body)))
        points = _values(body, columns)[np.argsort([axis.name for axis in labels])].T
        units += [axis.unit for axis in labels]
    else:
        columns = _unlabelled_columns(body, separator)
        points = bare_matrix(_values(body, columns)).points
        # A name or a number in front marks each row as a microphone.
        is_bare = not any(any(row.cells[: columns[0]]) for row in body)
    _check_decimal_marks(body, columns, separator)

    units += [row.numbers[column].unit for row in body for column in columns]
    units += _units_in_own_column(body)
    prose = "\n".join(row.text for row in [*titles, *comments, *([header] if header else [])])
    return Listing(points, one_unit(units) or unit_from_prose(prose, unit), is_bare=is_bare)


def _is_header(row: Row) -> bool:
    return {"x", "y"} <= {axis.name for axis in row.axes.values()} and not row.numbers


def _row_labels(body: list[Row]) -> list[Axis]:
    """Give the axis that each row stands for, if the table has one column per microphone."""
    labels = [axis for row in body for axis in row.axes.values()]
    complete = "".join(sorted(axis.name for axis in labels)) in ("xy", "xyz")
    return labels if complete and all(len(row.axes) == 1 for row in body) else []


def _split_off_titles(rows: list[Row], separator: str) -> tuple[list[Row], list[Row]]:
    """Split where the numbers start, making sure that no damaged row or unknown header passes for a title."""
    for at, row in enumerate(rows):
        if _row_labels(rows[at:] if len(rows) - at <= 3 else []) and row.numbers:
            return rows[:at], rows[at:]
    start = next((at for at, row in enumerate(rows) if len(row.numbers) >= 2), None)
    if start is None:
        raise InputError("no line holds a position. Give one microphone per line, such as 0.05,0,0 for x, y and z.")
    first = rows[start]
    for title in rows[:start]:
        as_wide = len(title.cells) == len(first.cells)
        wordless = not any(map(str.isalpha, title.text))
        if wordless or title.numbers.keys() & first.numbers.keys() or _ENDS_IN_TWO_NUMBERS.search(title.text[-80:]):
            if as_wide or wordless or separator != " ":
                raise title.error("is not a whole position. Correct it, or start it with # if it is a title.")
        elif as_wide and (separator != " " or _POLAR.search(title.text)):
            raise title.error("does not name the columns x and y. Give Cartesian coordinates under the header x,y,z.")
    if [cell for cell in first.cells if cell] == ["0", "1", "2"]:
        raise first.error(f"may be a position or the numbers of the columns. {_ADD_HEADER}")
    return rows[:start], rows[start:]


def _header_in_comments(comments: list[Row], first: Row) -> Row | None:
    """Find a header such as `# x y z`, as numpy.savetxt writes it, or `#,x,y`."""
    for comment in sorted(comments, key=lambda row: -row.line):
        if comment.line > first.line or not _is_header(comment):
            continue
        if max(comment.axes) - min(comment.axes) >= len(comment.axes):
            continue
        if len(comment.axes) == len(first.cells):
            return Row(comment.line, comment.text, [comment.cells[column] for column in comment.axes])
        for cells in (comment.cells, ["#", *comment.cells]):
            if len(cells) == len(first.cells):
                return Row(comment.line, comment.text, cells)
    return None


def _check_body(body: list[Row], separator: str) -> None:
    for row in body:
        if row.cells and _SUMMARY.match(row.cells[0]):
            raise row.error("is not a microphone. Remove it, or start it with #.")
        if not row.numbers:
            name = {" ": "spaces", "\t": "tabs"}.get(separator, repr(separator))
            raise row.error(f"is not numbers separated by {name}. Correct it, or start it with # if it is a note.")


def _axis_columns(header: Row, body: list[Row]) -> dict[int, Axis]:
    """Match the header to the rows, which may start with a name or index that has no label."""
    if len({axis.name for axis in header.axes.values()}) < len(header.axes):
        raise header.error("names an axis twice. Keep one column for each of x, y and z.")
    shift = max(min(len(row.cells) for row in body) - len(header.cells), 0)
    if not all(_is_name_or_index(body, column) for column in range(shift + min(header.axes) if shift else 0)):
        shift = 0
    width = len(header.cells) + shift
    for row in body:
        if any(column >= width for column in row.numbers):
            raise row.error(f"has {len(row.cells)} values under {len(header.cells)} labels. {_DECIMAL_COMMAS}")
    for pattern in _INDEX_LABELS:
        labelled = [at for at, cell in enumerate(header.cells) if re.fullmatch(pattern, cell.strip(" .#").lower())]
        if labelled:
            _check_order(body, labelled[0] + shift)
            break
    axes = {column + shift: axis for column, axis in header.axes.items()}
    return {at: axis for at, axis in axes.items() if axis.name != "z" or any(any(r.cells[at : at + 1]) for r in body)}


def _unlabelled_columns(body: list[Row], separator: str) -> list[int]:
    """Choose the columns of coordinates: those with numbers, less one that only counts the rows."""
    failed = {column for row in body for column, cell in enumerate(row.cells) if FAILED_FORMULA.match(cell)}
    columns = sorted(failed.union(*(row.numbers for row in body)))
    values = _values(body, columns)
    if len(body) > 1 and _counts_rows(values[:, 0]) and np.ptp(values[:, 1:], axis=0).any():
        # In a short table x may count by chance, but hardly in steps that dwarf the rest of the array.
        by_chance = len(body) < 4 and np.ptp(values[:, 1:], axis=0).max() >= 0.5
        if len(columns) == 2 or (len(columns) == 3 and by_chance):
            raise InputError(f"its first column may be x or the number of the microphone. {_ADD_HEADER}")
        if len(columns) <= 4:
            _check_order(body, columns[0])
            return columns[1:]
    whole_numbers = separator == "," and not any("." in row.text for row in body)
    if len(columns) > 3 and (len(body) > 3 or whole_numbers):
        raise body[0].error(f"has {len(columns)} numbers, not 2 or 3. {_ADD_HEADER} {_DECIMAL_COMMAS}")
    return columns


def _values(body: list[Row], columns: list[int]) -> NDArray[np.float64]:
    for row in body:
        for column in columns:
            if column not in row.numbers or not abs(row.numbers[column].value) < 1e100:
                cell = "".join(row.cells[column : column + 1])
                found = f"{cell[:30]!r}" if cell else "nothing"
                raise row.error(f"has {found} in column {column + 1}. Give a finite number there.")
    return np.array([[row.numbers[column].value for column in columns] for row in body])


def _counts_rows(values: NDArray[np.float64]) -> bool:
    first = float(values.min())
    return first >= 0 and first.is_integer() and np.array_equal(np.sort(values), first + np.arange(len(values)))


def _is_name_or_index(body: list[Row], column: int) -> bool:
    numbered = [row for row in body if column in row.numbers]
    return not numbered or (len(numbered) == len(body) and _counts_rows(_values(body, [column])[:, 0]))


def _check_order(body: list[Row], column: int) -> None:
    for above, row in pairwise(row for row in body if column in row.numbers):
        if row.numbers[column].value < above.numbers[column].value:
            raise row.error("is numbered out of order. List the microphones in the order of their channels.")


def _check_decimal_marks(body: list[Row], columns: list[int], separator: str) -> None:
    cells = [(row, row.cells[column]) for row in body for column in columns]
    has_points = any("." in cell for _, cell in cells)
    for row, cell in cells:
        if has_points and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
            raise row.error(f"has {cell}, whose comma may mark decimals or thousands. Use one decimal mark throughout.")
        if separator == "," and not has_points and re.fullmatch(r"0\d+", cell):
            raise row.error(f"has {cell}, which looks like the decimals of the number before it. {_DECIMAL_COMMAS}")


def _unit_of_row(row: Row) -> str | None:
    """Give the unit of a line such as `mm,mm,mm`."""
    units = [parse_unit(cell) for cell in row.cells if cell.strip("-")]
    return one_unit(units) if all(units) else None


def _units_in_own_column(body: list[Row]) -> list[str | None]:
    columns = zip(*(row.cells for row in body), strict=False)
    return [parse_unit(cell) for column in columns if all(map(parse_unit, column)) for cell in column]
