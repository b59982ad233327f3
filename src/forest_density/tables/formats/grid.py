"""From the lines of a text file or of a sheet to its cells: titles, the header and rows of units are told apart here.

pandas reads the body. It pads a line that is too short, as the last one of a cut download is, and its errors have no
line numbers of the file. So the standard library's `csv` goes through the lines first.
"""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import default_names
from forest_density.tables.cells import advice_on_limit, clean_name, detect_decimal, is_number, is_text
from forest_density.tables.columns import choose_columns
from forest_density.tables.formats.frames import RawTable, from_cells
from forest_density.tables.layouts import with_layout
from forest_density.tables.options import ReadOptions

MAX_UNIT_ROWS = 2
SURVEYED_CELLS, MIN_SURVEYED_ROWS = 30_000, 20  # the first rows, from which the layout is judged
BYTES_A_CELL = 40  # while pandas reads it
QUICK_MARKS = {"", "NA", "NaN", "nan"}  # of a missing value, which pandas takes out. Any other is found cell by cell.


class Row(NamedTuple):
    line: int  # counted from 1
    text: str  # of all its lines, since a quoted cell may span several
    cells: list[str]

    @property
    def width(self) -> int:
        """Without its trailing blanks."""
        return max(at for at, cell in enumerate(self.cells, 1) if cell.strip())


def rows_of(lines: list[str], sep: str, start: int) -> Iterator[Row]:
    """Those that are not blank, from this position among the lines."""
    lines = [line.strip().replace("\t", " ") for line in lines[start:]] if sep == " " else lines[start:]
    reader, done = csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True), 0
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(start + done + 1, "\n".join(lines[done : reader.line_num]), cells)
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {start + done + 1} cannot be split ({error}). Look for an open quote.") from None


def read_grid(lines: list[str], options: ReadOptions) -> RawTable:
    rows = rows_of(lines, str(options.sep), options.skip_rows)
    survey = list(islice(rows, MIN_SURVEYED_ROWS))
    if not survey:
        raise InputError("it holds no table. Check that it is the right file.")
    survey += islice(rows, SURVEYED_CELLS // len(survey[-1].cells))
    header, body = _split_header(survey, options)
    if not body:
        raise InputError("it has a header but no rows of data.")
    options = with_layout(header, options)
    body = body if options.layout else _without_unit_rows(body, options)
    check_shape((len(lines) - lines.count("") - body[0].line, len(header)), "it", BYTES_A_CELL)

    texts = {}
    for line, text, cells in chain(body, rows):
        if len(cells) < len(header) or any(map(str.strip, cells[len(header) :])):
            raise InputError(
                f"line {line} has {len(cells)} fields, and the header has {len(header)}. Mend or remove "
                "that line, or set sep or skip_rows."
            )
        texts[line] = text
    columns = list(zip(*(row.cells for row in body), strict=False))
    label, data = choose_columns(header, columns.__getitem__, options)
    # Any other column keeps its spelling, and its NA.
    numeric = [at for at in data if (seen := set(columns[at]) - QUICK_MARKS) and all(map(is_number, seen))]
    judged = columns if options.keeps_all_beside else [columns[at] for at in data]
    options = options.but(decimal=options.decimal or detect_decimal(chain(*judged), options.sep))
    frame = pd.read_csv(
        io.BytesIO("\n".join(texts.values()).encode()),
        sep=options.sep,
        names=range(len(header)),
        usecols=range(len(header)),
        skipinitialspace=True,
        decimal=options.decimal,
        converters=dict.fromkeys(set(range(len(header))) - set(numeric), str),
        na_values=QUICK_MARKS,
        keep_default_na=False,
        float_precision="round_trip",
        low_memory=False,
    )
    return from_cells(frame.set_axis(pd.Index(texts, name="line")), header, label, data, options)


def _without_unit_rows(body: list[Row], options: ReadOptions) -> list[Row]:
    """Pass over rows of units or notes under the header: words, and no number, where the rows below have numbers."""
    for _ in range(MAX_UNIT_ROWS):
        above_numbers = [
            cell.strip()
            for cell, *below in zip(*(row.cells for row in body[:7]), strict=False)
            if any(map(is_number, below)) and not all(map(is_text, below[1:] or below))
        ]
        words = [cell for cell in above_numbers if is_text(cell, options.missing) and not advice_on_limit(cell)]
        if len(words) < 2 or any(is_number(cell) and cell != "1" for cell in above_numbers):  # 1 is a unit too
            break
        warn(f"Line {body[0].line} holds units or notes ({listing(words, 3)}), and was passed over.")
        body = body[1:]
    return body


def _split_header(survey: list[Row], options: ReadOptions) -> tuple[list[str], list[Row]]:
    """Pass over titles and comments to the header, and line it up with the rows below."""
    lower = survey[len(survey) // 2 :]
    usual = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    width = max(row.width for row in lower if len(row.cells) == usual)
    check_shape((1, width), "it")
    if options.keeps_all_beside:  # a sample sheet may be all text, so its first row that is wide enough is the header
        starts = (row.width >= max(width - 1, min(width, 2)) for row in survey)
    else:
        starts = (_starts_table(row, below, width) for row, below in pairwise(survey))
    first, *body = survey[0 if options.skip_rows else next((at for at, found in enumerate(starts) if found), 0) :]
    if options.header is False:
        return default_names(max(width, first.width)), [first, *body]
    header = [*map(clean_name, first.cells[: first.width])]
    has_labels = all(is_text(row.cells[0]) for row in body)
    if len(header) == width - 1 and (len(first.cells) < width or (header[0] and has_labels)):
        if width == 2 and options.sep == "," and not options.label_column and not has_labels:
            raise InputError("its commas could be decimal marks. If so, set sep to ';'; if not, set label_column.")
        header.insert(0, "")  # R's write.table gives the row labels no name
    header += [""] * (min(width, len(first.cells)) - len(header))
    if options.header is None and (has_labels or not is_text(header[0])) and _looks_like_data(header, body):
        raise InputError(
            f"line {first.line} holds numbers where the names should be. Set header to false if the table has no "
            "names, or to true if those are its names."
        )
    return header, body


def _starts_table(row: Row, below: Row, width: int) -> bool:
    filled = sum(bool(cell.strip()) for cell in row.cells)
    is_like_a_title = row.cells[0].startswith("#") or filled == 1 or row.width < below.width == width > 2
    if is_like_a_title and width > 1 and all(map(is_text, below.cells[1:width])):  # since the names follow
        return False
    return filled >= width - 1 or (not any(map(is_text, row.cells[1:])) and filled > max(2, width // 2))


def _looks_like_data(header: list[str], body: list[Row]) -> bool:
    """Numbers can be names (gene identifiers, doses), but only if something sets them apart from the data."""
    names = header[1:] or header
    are_whole = all(map(str.isdecimal, names))
    if any(map(is_text, names)) or all(map(str.isalpha, names)) or (are_whole and not header[0]):
        return False
    whole_data = all(cell.strip().isdecimal() or not cell.strip() for row in body[:3] for cell in row.cells[1:])
    are_positions = header == [*map(str, range(len(header)))]
    return not (are_whole and len(set(names)) == len(names) and (not whole_data or are_positions))
