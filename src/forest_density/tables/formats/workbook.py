"""Excel workbooks, through openpyxl.

python-calamine is quicker. But it reads #DIV/0! and a formula that was never calculated as blanks, without a word, and
runs out of memory on a small workbook with a stray cell at XFD1048576.
"""

import csv
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import is_text
from forest_density.tables.formats.frames import RawTable, library, pick
from forest_density.tables.formats.text import read_lines
from forest_density.tables.formats.unpack import check_zip
from forest_density.tables.options import ReadOptions

SURVEYED_ROWS = 60
WIDEST_GAP = 1000  # of empty rows or columns; nobody scrolls so far to go on with a table
MIN_NUMBERS = 6  # a cover note may have a date, a version and a count or two...
MIN_NUMBER_SHARE = 0.2  # ...but is mostly words


def read_workbook(path: Path, options: ReadOptions) -> RawTable:
    openpyxl = library("openpyxl", "excel")
    check_zip(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(path.read_bytes()), True, data_only=only) for only in (1, 0)
        )
        for sheet in book.worksheets + formulas.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table short
        sheets = {sheet.title: sheet for sheet in book.worksheets if any(map(any, sheet.values))}
        best = max(sheets, key=lambda title: _promise(sheets[title]), default=None)
        if options.item is None and len(sheets) > 1:
            warn(f"Reading sheet {best!r} of {listing(map(repr, sheets))}. Set item to read another.")
        sheet = pick(sheets, options.item or best, "sheet")
        return read_lines(_as_lines(sheet, formulas[sheet.title]), options.but(sep="\t"))


def _promise(sheet: Any) -> tuple[bool, float]:
    """The first visible sheet that holds a table has the most; failing that, the one with the most numbers."""
    rows = sheet.iter_rows(max_row=SURVEYED_ROWS, values_only=True)
    are_numbers = [not is_text(str(cell)) for row in rows for cell in row if cell is not None]
    is_table = sum(are_numbers) >= max(MIN_NUMBERS, MIN_NUMBER_SHARE * len(are_numbers))
    return sheet.sheet_state == "visible", np.inf if is_table else sum(are_numbers)


def _as_lines(sheet: Any, formulas: Any) -> list[str]:
    """With tabs between the cells, and without the empty columns on either side."""
    rows = list(sheet.values)
    filled = np.array([(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if cell is not None])
    if any(np.diff(np.unique(places), prepend=places.min()).max() > WIDEST_GAP for places in filled.T):
        row, column = filled[filled.sum(axis=1).argmax()] + 1
        raise InputError(
            f"its cell {library('openpyxl.utils', 'excel').get_column_letter(column)}{row} lies more than "
            f"{WIDEST_GAP:,} empty rows or columns from the table. Clear that cell."
        )
    # A formula that was never calculated looks like a blank. One whose result is "" is marked as text.
    for cells, written in zip(sheet.rows if any(None in row for row in rows) else (), formulas.values, strict=False):
        for cell, formula in zip(cells, written, strict=False):
            if formula and cell.value is None and cell.data_type == "n":
                raise InputError(f"row {cell.row} has a formula with no value. Save it from Excel, or as CSV.")
    first, last, text = filled[:, 1].min(), filled[:, 1].max(), io.StringIO()
    csv.writer(text, "excel-tab").writerows([*row, *[None] * last, None][first : last + 1] for row in rows)
    return text.getvalue().split("\r\n")
