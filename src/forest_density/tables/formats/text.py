"""Delimited text, with GEO's series matrix, GCT and mothur's shared file as special cases."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from forest_density.support.errors import InputError
from forest_density.support.limits import MAX_COLUMNS, MAX_ROWS
from forest_density.tables.formats.binary import pick, refuse_item
from forest_density.tables.formats.grid import RawTable, Row, read_grid
from forest_density.tables.formats.separators import detect_separator, split, split_tabs
from forest_density.tables.formats.unpack import lines_of, read_text_of
from forest_density.tables.layouts import SUMMARY_ROW
from forest_density.tables.options import ReadOptions


def read_text(path: Path, options: ReadOptions) -> RawTable:
    text = read_text_of(path, options.encoding, unless_utf8=options.keeps_all_beside)
    _check_lines(text, options)
    rest, tail = lines_of(text), text[-(2**20) :].splitlines()[-5:]
    del text
    head = list(itertools.islice(rest, options.skip_rows + 60))
    lines = itertools.chain(head, rest)
    first = next((line.strip() for line in head if line.strip()), "")
    if re.match(r"label\tGroup\tnum\w+\t", first):
        return _read_mothur(lines, options)
    refuse_item(options)
    if first.startswith(("!Series_", "!series_matrix")):
        return _read_geo(lines, options)
    if re.fullmatch(r"#1\.[23][\t,]*", first):
        return _read_gct(lines, options)
    declared = re.fullmatch(r'"?sep=(.)"?', head[0].rstrip("\n")) if head else None  # Excel's first line
    sep = options.sep or (declared[1] if declared else detect_separator(head[options.skip_rows :]))
    if any(SUMMARY_ROW.fullmatch(cells[0]) for _, cells in split([*head[:6], *tail[1:]], sep) if cells):
        options = _counter_options(next(split(head[options.skip_rows + bool(declared) :], sep))[1], options)
    return read_grid(itertools.islice(split(lines, sep), bool(declared), None), replace(options, sep=sep))


def _check_lines(text: str, options: ReadOptions) -> None:
    """Counting them takes a moment, and reading them would take minutes."""
    limit, what = (MAX_COLUMNS, "variables") if options.orientation == "variables_in_rows" else (MAX_ROWS, "rows")
    lines = max(text.count("\n"), text.count("\r")) + (not text.endswith(("\n", "\r")))
    rows = lines - options.skip_rows - (options.header is not False)
    if rows > limit:
        rows -= len(re.findall(r"\n[ \t\r]*(?=\n)", text))  # blank lines
    if rows > limit:
        raise InputError(
            f"it has {rows:,} rows; the limit is {limit:,} {what}. Use a subset, or check the orientation."
        )


def read_list(path: Path, sep: str, encoding: str | None = None) -> list[list[str]]:
    """The cells of each line that is not blank, in a file of names."""
    lines = [line for line in lines_of(read_text_of(path, encoding)) if line.strip()]
    return [cells for _, cells in (split_tabs(lines) if sep == "\t" else split(lines, sep))]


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
                yield number, next(split_tabs([line]))[1]
            inside = inside or line.startswith("!series_matrix_table_begin")
        raise InputError("this GEO series matrix ends before its table does. Download it again.")

    rows = table()
    if len(start := list(itertools.islice(rows, 2))) < 2:
        raise InputError(
            "this GEO series matrix has no table. Sequencing series keep their counts in supplementary files: "
            "download those from the series' page."
        )
    return read_grid(itertools.chain(start, rows), _expression_options(options, 1))


def _read_mothur(lines: Iterable[str], options: ReadOptions) -> RawTable:
    """A shared file has a table of samples by taxa for each label, which is a distance at which taxa were merged."""
    (_, header), *rows = (row for row in split_tabs(lines) if any(row[1]))
    tables: dict[str, list[Row]] = {}
    for line, (label, sample, taxa, *counts) in rows:
        tables.setdefault(label, []).append((line, [sample, *counts[: int(taxa)]]))
    table = pick(tables, options.item, "label of this mothur shared file")
    names = ["sample", *header[3 : 2 + len(table[0][1])]]
    return read_grid(iter([(1, names), *table]), replace(options, label_column=True, header=True, skip_rows=0))


def _read_gct(lines: Iterable[str], options: ReadOptions) -> RawTable:
    rows = (row for row in split_tabs(lines) if any(row[1]))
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
