"""Excel workbooks, through openpyxl."""

import math
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import is_text
from forest_density.tables.formats.binary import library, pick
from forest_density.tables.formats.grid import RawTable, Row, read_grid
from forest_density.tables.formats.unpack import check_archive
from forest_density.tables.options import ReadOptions

SURVEYED_ROWS = 60
WIDEST_GAP = 1000  # of empty rows or columns; nobody scrolls so far to go on with a table
LEAST_NUMBERS = 6  # a cover note may have a date, a version and a count or two...
LEAST_NUMBER_SHARE = 0.2  # ...but is mostly words


def read_workbook(path: Path, options: ReadOptions) -> RawTable:
    openpyxl = library("openpyxl", "excel")
    check_archive(path)
    with path.open("rb") as one, path.open("rb") as other, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book = openpyxl.load_workbook(one, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table short
        sheets = {sheet.title: sheet for sheet in book.worksheets if any(map(any, sheet.values))}
        first = _first_with_numbers(sheets)
        if options.item is None and len(sheets) > 1:
            warn(f"Reading sheet {first!r} of {listing(map(repr, sheets))}. Set item to read another.")
        sheet = pick(sheets, options.item or first, "sheet")
        formulas = openpyxl.load_workbook(other, read_only=True)[sheet.title]
        return read_grid(_sheet_rows(sheet, formulas), options)


def _first_with_numbers(sheets: dict[str, Any]) -> str | None:
    """The first visible sheet that holds a table; failing that, the one with the most numbers."""
    counts = {}
    for name, sheet in sheets.items():
        cells = [
            str(cell)
            for row in sheet.iter_rows(max_row=SURVEYED_ROWS, values_only=True)
            for cell in row
            if cell is not None
        ]
        counts[name] = sheet.sheet_state == "visible", (numbers := sum(not is_text(cell) for cell in cells))
        if sheet.sheet_state == "visible" and numbers >= max(LEAST_NUMBERS, LEAST_NUMBER_SHARE * len(cells)):
            return name
    return max(counts, key=counts.__getitem__, default=None)


def _sheet_rows(sheet: Any, formulas: Any) -> Iterator[Row]:
    rows = list(sheet.values)
    _refuse_a_stray_cell(rows)
    width = max((len(row) - _blanks_at_end(row) for row in rows), default=0)
    if any(None in row for row in rows):
        # A formula that was never calculated looks like a blank. One whose result is "" is marked as text.
        formulas.reset_dimensions()
        for number, (row, written) in enumerate(zip(sheet.rows, formulas.values, strict=False), 1):
            if any(
                cell.value is None and cell.data_type == "n" and text for cell, text in zip(row, written, strict=False)
            ):
                raise InputError(f"row {number} has a formula with no value. Save it from Excel, or as CSV.")
    margin = min((next(at for at, cell in enumerate(row) if cell is not None) for row in rows if any(row)), default=0)
    for number, row in enumerate(rows, 1):
        if row:
            cells = ["" if cell is None else str(cell) for cell in row[:width]]
            yield number, (cells + [""] * (width - len(cells)))[margin:]


def _blanks_at_end(row: tuple[Any, ...]) -> int:
    return next((at for at, cell in enumerate(reversed(row)) if cell is not None), len(row))


def _refuse_a_stray_cell(rows: list[tuple[Any, ...]]) -> None:
    """A cell far from the table would make every row and column up to it a part of the table."""
    filled = {
        number: [at for at, cell in enumerate(row, 1) if cell is not None] for number, row in enumerate(rows, 1) if row
    }
    used_rows, used_columns = [number for number in filled if filled[number]], sorted(set().union(*filled.values()))
    last_row, last_column = (
        next((before for before, after in pairwise(used) if after - before > WIDEST_GAP), math.inf)
        for used in (used_rows, used_columns)
    )
    for number in used_rows:
        if number > last_row or filled[number][-1] > last_column:
            letters = library("openpyxl.utils", "excel").get_column_letter(filled[number][-1])
            raise InputError(
                f"its cell {letters}{number} lies more than {WIDEST_GAP:,} empty rows or columns from the table. "
                "Clear that cell."
            )
