"""Delimited text, with GEO's series matrix and GCT as special cases."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from forest_density.support.errors import InputError
from forest_density.tables.cells import is_text
from forest_density.tables.formats.grid import RawTable, Row, read_grid
from forest_density.tables.formats.unpack import lines_of, read_text_of
from forest_density.tables.layouts import SUMMARY_ROW
from forest_density.tables.options import ReadOptions

SEPARATORS = ("\t", ";", ",", "|", " ")  # in order of preference, where two fit equally well
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


def read_text(path: Path, options: ReadOptions) -> RawTable:
    text = read_text_of(path, options.encoding)
    rest, tail = lines_of(text), text[-(2**20) :].splitlines()[-5:]
    del text
    head = list(itertools.islice(rest, options.skip_rows + 60))
    lines = itertools.chain(head, rest)
    first = next((line.strip() for line in head if line.strip()), "")
    if first.startswith(("!Series_", "!series_matrix")):
        return _read_geo(lines, options)
    if re.fullmatch(r"#1\.[23][\t,]*", first):
        return _read_gct(lines, options)
    declared = re.fullmatch(r'"?sep=(.)"?', head[0].rstrip("\n")) if head else None  # Excel's first line
    sep = options.sep or (declared[1] if declared else _detect_separator(head[options.skip_rows :]))
    if any(SUMMARY_ROW.fullmatch(cells[0]) for _, cells in _split([*head[:6], *tail[1:]], sep) if cells):
        options = _counter_options(next(_split(head[options.skip_rows + bool(declared) :], sep))[1], options)
    return read_grid(itertools.islice(_split(lines, sep), bool(declared), None), replace(options, sep=sep))


def read_list(path: Path, sep: str, encoding: str | None = None) -> list[list[str]]:
    """The cells of each line that is not blank, in a file of names."""
    lines = [line for line in lines_of(read_text_of(path, encoding)) if line.strip()]
    return [cells for _, cells in (_split_tabs(lines) if sep == "\t" else _split(lines, sep))]


def _counter_options(first: list[str], options: ReadOptions) -> ReadOptions:
    """HTSeq and STAR write genes in rows, and no header; a table that was joined from their files may have one."""
    numbers, names = first[1:], [[str(at + start) for at in range(len(first) - 1)] for start in (0, 1)]
    numbered = len(numbers) > 1 and numbers in names  # one 0 or 1 alone is the first gene's count
    headless = bool(numbers) and bool(first[0]) and all(map(str.isdecimal, numbers)) and not numbered
    headless &= not re.fullmatch(r"(?i)(gene|feature)?[ ._-]?(ids?|names?|symbol)?", first[0] if first else "")
    return replace(
        options,
        orientation=options.orientation or "variables_in_rows",
        label_column=True if options.label_column is None else options.label_column,
        header=False if headless and options.header is None else options.header,
    )


def _split_tabs(lines: Iterable[str]) -> Iterator[Row]:
    """For formats in which a quote never hides a tab or a line end, so that an open one does no harm."""
    for number, line in enumerate(lines, 1):
        cells = line.rstrip("\n").split("\t")
        quoted = '"' in line
        yield number, [cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell for cell in cells] if quoted else cells


def _split(lines: Iterable[str], sep: str) -> Iterator[Row]:
    if sep == " ":
        for number, line in enumerate(lines, 1):
            quoted = '"' in line
            yield (
                number,
                [a.replace('""', '"') or b for a, b in _SPACED_CELL.findall(line)] if quoted else line.split(),
            )
        return
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split ({error}). Look for an open quote.") from None


def _detect_separator(lines: list[str]) -> str:
    """The separator that makes the largest share of the cells into numbers."""
    lines = [line[:2000] for line in lines if line.strip()]
    lines = lines[len(lines) // 2 :]

    def fitness(sep: str) -> float:
        rows = [cells for _, cells in _split(lines, sep)]
        if not rows or 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
            return -1
        return sum(not is_text(cell) for cells in rows for cell in cells) / sum(map(len, rows))

    scores = {sep: fitness(sep) for sep in SEPARATORS}
    # Tabs and semicolons do not occur inside numbers, so if they split the lines, commas and spaces do not.
    return next((sep for sep in "\t;" if scores[sep] > 0), max(scores, key=scores.__getitem__))


def _expression_options(options: ReadOptions, annotation_columns: int) -> ReadOptions:
    return replace(
        options,
        orientation=options.orientation or "variables_in_rows",
        label_column=True if options.label_column is None else options.label_column,
        annotation_columns=annotation_columns,
        header=True,
        skip_rows=0,
        decimal=options.decimal or ".",
    )


def _read_geo(lines: Iterable[str], options: ReadOptions) -> RawTable:
    def table() -> Iterator[Row]:
        inside = False
        for number, line in enumerate(lines, 1):
            if line.startswith("!series_matrix_table_end"):
                return
            if inside:
                yield number, next(_split_tabs([line]))[1]
            inside = inside or line.startswith("!series_matrix_table_begin")
        raise InputError("this GEO series matrix ends before its table does. Download it again.")

    rows = table()
    if len(start := list(itertools.islice(rows, 2))) < 2:
        raise InputError(
            "this GEO series matrix has no table. Sequencing series keep their counts in supplementary files: "
            "download those from the series' page."
        )
    return read_grid(itertools.chain(start, rows), _expression_options(options, 1))


def _read_gct(lines: Iterable[str], options: ReadOptions) -> RawTable:
    rows = (row for row in _split_tabs(lines) if any(row[1]))
    try:
        old = next(rows)[1][0].startswith("#1.2")
        sizes = [int(size) for size in " ".join(next(rows)[1]).split()]
        features, samples, row_notes, column_notes = [*sizes, 1, 0] if old else sizes
        header = next(rows)
    except (StopIteration, ValueError):
        raise InputError("a GCT file needs its sizes on line 2 and its names on line 3.") from None
    body = itertools.chain([header], itertools.islice(rows, column_notes, None))
    table = read_grid(body, _expression_options(options, 1 + row_notes))
    if (found := (len(table.values), len(table.header) - 1 - row_notes)) != (features, samples):
        raise InputError(
            f"line 2 promises {features} rows and {samples} samples, but it holds {found[0]} and {found[1]}. "
            "Download it again, or correct line 2."
        )
    return table
