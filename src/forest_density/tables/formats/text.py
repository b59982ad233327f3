"""Text files: delimited tables, with GEO's series matrix, GCT and mothur's shared file as special cases."""

import csv
import re
from pathlib import Path

from forest_density.support.checking import as_list
from forest_density.support.errors import InputError
from forest_density.support.limits import MAX_COLUMNS, MAX_ROWS
from forest_density.tables.formats.frames import RawTable, pick, refuse_item
from forest_density.tables.formats.grid import read_grid
from forest_density.tables.formats.separators import detect_separator
from forest_density.tables.formats.unpack import decode
from forest_density.tables.layouts import SUMMARY_ROW
from forest_density.tables.options import ReadOptions


def read_text(path: Path, options: ReadOptions) -> RawTable:
    encodings = as_list(options.encoding)
    if encodings and options.keeps_all_beside:  # the setting is the table's, and its sample sheet may be Unicode
        encodings.insert(0, "utf-8")
    text, encoding = decode(path, *encodings)
    _check_lines(text, options)
    return _from_text(text, options)._replace(encoding=encoding)


def _check_lines(text: str, options: ReadOptions) -> None:
    """Counting them takes a moment, and reading them would take minutes."""
    limit, what = (MAX_COLUMNS, "variables") if options.is_transposed else (MAX_ROWS, "rows")
    rows = text.rstrip().count("\n") + (options.header is False) - options.skip_rows
    if rows > limit and (rows := rows - len(re.findall(r"\n[ \t]*(?=\n)", text.rstrip()))) > limit:  # less blank lines
        raise InputError(
            f"it has {rows:,} rows; the limit is {limit:,} {what}. Use a subset, or check the orientation."
        )


def _from_text(text: str, options: ReadOptions) -> RawTable:
    if re.match(r"\s*label\tGroup\tnum\w+\t", text):
        return _read_mothur(text, options)
    refuse_item(options)
    if re.match(r"\s*!(Series_|series_matrix)", text):
        return _read_geo(text, options)
    if re.match(r"\s*#1\.[23][\t,]*\n", text):
        return _read_gct(text, options)
    lines, sep = text.split("\n"), options.sep
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's first line
        lines[0], sep = "", sep or declared[1]
    return read_lines(lines, options.but(sep=sep or detect_separator(lines[options.skip_rows :])))


def read_lines(lines: list[str], options: ReadOptions) -> RawTable:
    """HTSeq and STAR write genes in rows, and no header; a table that was joined from their files may have one."""
    if any(SUMMARY_ROW.match(line.lstrip('"')) for line in lines[:6] + lines[-6:]):
        name, *rest = next(filter(None, lines[options.skip_rows :])).replace('"', "").split(options.sep)
        options = _of_genes_in_rows(options)
        is_title = re.fullmatch(r"(?i)(gene|feature)?[ ._-]?(ids?|names?|symbol)?", name)
        if options.header is None and rest and all(map(str.isdecimal, rest)) and not is_title and not counts_up(rest):
            options = options.but(header=False)
    return read_grid(lines, options)


def counts_up(cells: list[str]) -> bool:
    """Whether they are row or column numbers, from 0 or from 1. One alone could be anything."""
    return len(cells) > 1 and any(cells == [str(at + start) for at in range(len(cells))] for start in (0, 1))


def read_list(path: Path, sep: str, *encodings: str) -> list[list[str]]:
    """The cells of each line that is not blank, in a file of names. An open quote ends with its line."""
    lines = filter(str.strip, decode(path, *encodings)[0].split("\n"))
    if sep == "\t":  # which no quote hides
        return [line.replace('"', "").split(sep) for line in lines]
    return [next(csv.reader([line], delimiter=sep, skipinitialspace=True)) for line in lines]


def _of_genes_in_rows(options: ReadOptions) -> ReadOptions:
    label_column = True if options.label_column is None else options.label_column
    return options.but(orientation=options.orientation or "variables_in_rows", label_column=label_column)


def _read_expression(lines: list[str], options: ReadOptions, annotation_columns: int) -> RawTable:
    """In these formats a quote never hides a tab, and a description may have an open one."""
    options = options.but(sep="\t", decimal=options.decimal or ".", header=True, skip_rows=0)
    options = _of_genes_in_rows(options.but(annotation_columns=annotation_columns))
    return read_grid([line.replace('"', "") for line in lines], options)


def _read_geo(text: str, options: ReadOptions) -> RawTable:
    above, _, rest = text.partition("!series_matrix_table_begin")
    table, end, _ = rest.partition("!series_matrix_table_end")
    if not end:
        raise InputError("this GEO series matrix ends before its table does. Download it again.")
    if "\n" not in table.strip():
        raise InputError(
            "this GEO series matrix has no table. Sequencing series keep their counts in supplementary files: "
            "download those from the series' page."
        )
    return _read_expression([""] * above.count("\n") + table.split("\n"), options, 1)


def _read_gct(text: str, options: ReadOptions) -> RawTable:
    try:
        _, sizes, header, *rows = re.findall(r".*\S.*", text)
        genes, samples, row_notes, column_notes = [*map(int, sizes.split()), 1, 0][:4]  # version 1.2 gives two
    except ValueError:
        raise InputError("a GCT file needs its sizes on line 2 and its names on line 3.") from None
    table = _read_expression(["", "", header, *[""] * column_notes, *rows[column_notes:]], options, 1 + row_notes)
    if (found := (len(table.values), len(table.header) - 1 - row_notes)) != (genes, samples):
        raise InputError(
            f"line 2 promises {genes} rows and {samples} samples, but it holds {found[0]} and {found[1]}. "
            "Download it again, or correct line 2."
        )
    return table


def _read_mothur(text: str, options: ReadOptions) -> RawTable:
    """A shared file has a table of samples by taxa for each label, which is a distance at which taxa were merged."""
    header, *rows = map(str.split, re.findall(r".*\S.*", text))
    label = pick({row[0]: row[0] for row in rows}, options.item, "label of this mothur shared file")
    table = [[row[1], *row[3:]] for row in rows if row[0] == label]
    lines = map("\t".join, [["sample", *header[3 : 2 + len(table[0])]], *table])
    return read_grid(list(lines), options.but(sep="\t", label_column=True, header=True, skip_rows=0))
