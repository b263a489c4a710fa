"""Positions in an Excel workbook, whose sheets are read as tables."""

import csv
import io
import re
import zipfile
from typing import Any

from scfa.errors import InputError
from scfa.io.geometry.mics import Listing, check_unpacked_size, damage_refused
from scfa.io.geometry.structured import positions_key
from scfa.io.geometry.table import read_table
from scfa.io.geometry.words import plain_text
from scfa.io.text import decode

# An empty row counts as one cell. A sheet has 2²⁰ rows, and a style can reach the last.
_MAX_CELLS = 1 << 21
# A program that cannot calculate stores 0 or nothing for each formula, and asks for them all to be calculated.
_ASKS_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
# This marks a formula without a result as a failed one, so that it is taken for neither an empty cell nor a name.
_NO_RESULT = "#CALC!"
_CALCULATE = " Its formulas were never calculated: recalculate and save it in a spreadsheet program, or store numbers."


def read_workbook(data: bytes, unit: str | None) -> Listing:
    """Read the sheet named like `mics`, or the only one that holds positions. No formula is ever evaluated."""
    if b"xl/workbook.xml" not in data:
        raise InputError("it is an archive, or a spreadsheet that is not a whole .xlsx. Save it as .xlsx, CSV or .npy.")
    with damage_refused():
        sheets = _sheets_as_text(data)
    if key := positions_key(sheets):
        sheets = {key[0]: sheets[key[0]]}
    found = {}
    errors = []
    for name, text in sheets.items():
        try:
            found[name] = read_table(plain_text(text.encode()), unit)
        except InputError as error:
            errors.append(f"in sheet {name!r:.40}, {error}" + _CALCULATE * (_NO_RESULT in text))
    if len(found) > 1:
        raise InputError(f"its sheets {', '.join(found):.80} could all hold the positions. Name the right one mics.")
    if not found:
        raise InputError(errors[0] if errors else "it is empty. Give one microphone per row, under the header x, y, z.")
    return next(iter(found.values()))


def _sheets_as_text(data: bytes) -> dict[str, str]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise ValueError("no workbook is compressed in this way")
        # With the size given, zipfile unpacks no more than was declared.
        if any("<!DOCTYPE" in decode(archive.open(part).read(part.file_size + 1)) for part in archive.infolist()):
            raise InputError("it has a DOCTYPE, whose entities are not read. Save it again from a spreadsheet program.")
        asks_to_calculate = _ASKS_TO_CALCULATE.search(archive.read("xl/workbook.xml"))
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored, keep_links=False).worksheets
        for stored in (True, False)
    )
    sheets: dict[str, list[list[tuple[Any, Any]]]] = {}
    cells = 0
    for sheet, written in zip(values, formulas, strict=True):
        sheet.reset_dimensions()
        written.reset_dimensions()
        rows = sheets[sheet.title] = []
        for row, sources in zip(sheet.values, written.values, strict=True):
            if (cells := cells + 1 + len(row)) > _MAX_CELLS:
                raise InputError("it has too many cells for a table of microphones. Keep only the positions.")
            rows.append(list(zip(row, sources, strict=False)))
    results = (value for rows in sheets.values() for row in rows for value, source in row if value != source)
    is_calculated = not asks_to_calculate or any(results)
    return {name: text for name, rows in sheets.items() if (text := _as_text(rows, is_calculated))}


def _as_text(rows: list[list[tuple[Any, Any]]], is_calculated: bool) -> str:
    """Write rows of cells, each its stored value and what was typed, as a table with tabs."""
    table = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
    for row in rows:
        table.writerow(
            value if value == source or (is_calculated and value is not None) else f"{_NO_RESULT} {source}"
            for value, source in row
        )
    return text.getvalue().rstrip()
