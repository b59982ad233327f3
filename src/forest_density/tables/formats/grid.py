"""From rows of text cells, out of any text file or sheet, to a table of numbers."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.files import unguard_text
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import default_names
from forest_density.tables.cells import ERROR_CELLS, advice_on_limit, detect_decimal, is_text, parse
from forest_density.tables.columns import kept_columns, without_annotations, without_text
from forest_density.tables.layouts import Layout, find_layout, implied_options, row_flags
from forest_density.tables.options import ReadOptions, choose_columns
from forest_density.tables.words import has_undetected, what_cells_hold

Row = tuple[int, list[str]]  # a line number and its cells
_MOST_UNIT_ROWS = 2
_SURVEY_CELLS = 30_000  # the layout is judged from the first rows, up to about this many cells


class RawTable(NamedTuple):
    """A file's numbers as they lie in it. `positions` of the data columns count from 1, in `header`.

    `values` is an array or a SciPy sparse matrix. `beside` has columns that are kept as they are, such as covariates.
    """

    values: Any
    header: list[str]
    positions: list[int]
    labels: list[str] | None
    label_name: str | None
    orientation: str | None
    beside: pd.DataFrame | None = None
    count_layer: str | None = None  # of an AnnData object, if one has raw counts


def clean_name(cell: object) -> str:
    return unguard_text(unicodedata.normalize("NFC", str(cell)).strip())


def _filled(cells: list[str]) -> int:
    """How far the row reaches, without its trailing blanks."""
    return next((len(cells) - at for at, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def read_grid(rows: Iterator[Row], options: ReadOptions) -> RawTable:
    rows = (row for row in rows if row[0] > options.skip_rows and _filled(row[1]))
    survey, cells = [], 0
    for row in rows:
        survey.append(row)
        if (cells := cells + len(row[1])) > _SURVEY_CELLS and len(survey) > 20:
            break
    if not survey:
        raise InputError("it holds no table. Check that it is the right file.")
    header, body = _split_header(survey, options)
    if not body:
        raise InputError("it has a header but no rows of data.")
    return read_body(header, body, rows, options)


def read_body(header: list[str], body: list[Row], rows: Iterator[Row], options: ReadOptions) -> RawTable:
    """The columns are judged from the `body`, which the other `rows` follow."""
    if (layout := find_layout(header, options)) is None:
        body = _without_unit_rows(body, options)
    else:
        options = implied_options(layout, header, options)

    def column(at: int) -> list[str]:
        return [row[at].strip() for _, row in body if at < len(row)]

    label, data = choose_columns(header, column, options)
    data = without_annotations(header, data, options)
    text = [at for at in data if _holds_text(column(at), options)]
    data = without_text(header, data, text, options, known_layout=layout is not None)
    if not data and not options.keeps_all_beside and not options.categorical:
        raise InputError(
            "no column of numbers was found. Check sep, label_column, annotation_columns and drop. If the variables "
            "are all categories, set categorical to 'auto'."
        )
    surveyed = (cells[at] for _, cells in body if len(cells) >= len(header) for at in data)
    decimal, names = options.decimal or detect_decimal(surveyed, options.sep), [header[at] for at in data]

    numbers, labels, errors, beside, kept = [], [], Counter[str](), [], kept_columns(header, text, options)
    run = slice(data[0], data[-1] + 1) if data and data[-1] - data[0] == len(data) - 1 else None
    marks = set(options.missing)
    for line, row_cells in _kept_rows(itertools.chain(body, rows), header, label, layout):
        picked = row_cells[run] if run else [row_cells[at] for at in data]
        labels.append("" if label is None else clean_name(row_cells[label]))
        beside.append([clean_name(row_cells[at]) for at in kept])
        values = None if marks and marks.intersection(map(str.strip, picked)) else _plain_numbers(picked, decimal)
        if values is None:
            values = _each_number(picked, decimal, options, line, names, labels[-1])
            errors.update(name for name, cell in zip(names, picked, strict=True) if cell.strip() in ERROR_CELLS)
        numbers.append(values)
        if len(numbers) % (1 + 2**22 // max(len(data), 1)) == 0:
            check_shape(len(numbers), len(data), "the part read so far")
    if errors:
        warn(f"{errors.total()} cells with errors such as #DIV/0! are missing values, in {listing(map(repr, errors))}.")
    table = np.array(numbers).reshape(len(numbers), len(data))
    if layout is not None and layout.zero_is_missing:
        table[table == 0] = np.nan
    row_labels, label_name = (None, None) if label is None else (labels, header[label])
    texts = pd.DataFrame(beside, columns=[header[at] for at in kept], dtype=object)
    return RawTable(table, header, [at + 1 for at in data], row_labels, label_name, options.orientation, texts)


def _holds_text(cells: list[str], options: ReadOptions) -> bool:
    if _plain_numbers(cells, ".") is not None or (options.below_detection and has_undetected(cells)):
        return False
    return what_cells_hold(cells, options.missing).is_text(levels_wanted=options.keeps_text)


def _without_unit_rows(body: list[Row], options: ReadOptions) -> list[Row]:
    """Pass over rows of units or notes under the header: words, and no number, where the rows below have numbers."""
    for _ in range(_MOST_UNIT_ROWS):
        (line, first), below = body[0], [cells for _, cells in body[1:7]]
        if _plain_numbers(first, ".") is not None:
            break
        numeric = [
            at
            for at in range(min(map(len, [first, *below])))
            if any(map(_is_number, own := [cells[at] for cells in below])) and not all(map(is_text, own[1:] or own))
        ]
        words = [first[at].strip() for at in numeric if is_text(first[at], options.missing)]
        words = [word for word in words if not advice_on_limit(word)]
        if len(words) < 2 or any(_is_number(first[at]) and first[at].strip() != "1" for at in numeric):
            break
        warn(f"Line {line} holds units or notes ({listing(words, 3)}), and was passed over.")
        body = body[1:]
    return body


def _is_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and not is_text(cell) and cell.strip() not in ERROR_CELLS


def _kept_rows(rows: Iterator[Row], header: list[str], label: int | None, layout: Layout | None) -> Iterator[Row]:
    """The rows, each as long as the header, without those that the layout flags."""
    flags, flagged = [] if layout is None else row_flags(layout, header), []
    for line, cells in rows:
        if len(cells) < len(header) or _filled(cells) > len(header):
            raise InputError(
                f"line {line} has {len(cells)} fields, and the header has {len(header)}. Mend or remove "
                "that line, or set sep or skip_rows."
            )
        if any(flag.match(cells[at].strip()) for at, flag in flags):
            flagged.append(f"line {line}" if label is None else cells[label][:30])
        else:
            yield line, cells
    if flagged:
        warn(
            f"Left out {len(flagged)} decoys, contaminants and proteins identified only by site: {listing(flagged, 4)}."
        )


def _plain_numbers(cells: list[str], decimal: str) -> np.ndarray | None:
    """The quick way, for a row with nothing unusual in it."""
    joined = "".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):  # Python would read 1_2 as twelve
        return None
    if joined.isascii() and joined.isdecimal():  # counts, which NumPy parses several times as quickly as other numbers
        counts = np.fromstring(" ".join(cells), np.int64, sep=" ")
        if len(counts) == len(cells) and counts.max() < 2**53:
            return counts.astype(float)
    try:
        return np.fromiter(map(float, [cell.replace(",", ".") for cell in cells] if decimal == "," else cells), float)
    except ValueError:
        return None


def _each_number(
    cells: list[str], decimal: str, options: ReadOptions, line: int, names: list[str], label: str
) -> np.ndarray:
    values = [parse(cell, decimal, options.missing) for cell in cells]
    for at in (at for at, value in enumerate(values) if value is None):
        if options.takes_as_undetected(label if options.orientation == "variables_in_rows" else names[at], cells[at]):
            values[at] = np.nan
            continue
        way_out = f"Other cells have {decimal!r} as their decimal mark; mend it, or set decimal."
        if is_text(cells[at]):
            way_out = advice_on_limit(cells[at]) or (
                "Mend the cell, list it under missing, or name the column in categorical, drop, annotation_columns or "
                "label_column."
            )
        raise InputError(
            f"line {line}, column {names[at]!r} holds {cells[at][:60]!r}, which is not a number. {way_out}"
        )
    return np.array(values)


def _split_header(survey: list[Row], options: ReadOptions) -> tuple[list[str], list[Row]]:
    """Pass over titles and comments to the header, and line it up with the rows below."""
    lower = [cells for _, cells in survey[len(survey) // 2 :]]
    width = Counter(map(len, lower)).most_common(1)[0][0]
    width = max(_filled(cells) for cells in lower if len(cells) == width)
    check_shape(1, width, "it")
    start = 0 if options.skip_rows else next((at for at in range(len(survey)) if _starts_table(survey, at, width)), 0)
    if options.keeps_all_beside:  # a sample sheet may be all text, so its first row that is wide enough is the header
        start = next(at for at, (_, cells) in enumerate(survey) if _filled(cells) >= max(width - 1, min(width, 2)))
    line, first = survey[start]
    if options.header is False:
        return default_names(max(width, _filled(first))), survey[start:]
    header, body = [clean_name(cell) for cell in first[: _filled(first)]], survey[start + 1 :]
    if len(header) == width - 1 == len(first) or (len(header) == width - 1 and header[0] and _has_labels(body)):
        if width == 2 and options.sep == "," and not options.label_column and not _has_labels(body):
            raise InputError("its commas could be decimal marks. If so, set sep to ';'; if not, set label_column.")
        header.insert(0, "")  # R's write.table gives the row labels no name
    header += [""] * (min(width, len(first)) - len(header))
    if options.header is None and _looks_like_data(header, body):
        raise InputError(
            f"line {line} holds numbers where the names should be. Set header to false if the table has no "
            "names, or to true if those are its names."
        )
    return header, body


def _has_labels(body: list[Row]) -> bool:
    return all(is_text(cells[0]) for _, cells in body)


def _starts_table(survey: list[Row], at: int, width: int) -> bool:
    cells = survey[at][1]
    count = sum(bool(cell.strip()) for cell in cells)
    following = survey[at + 1][1] if at + 1 < len(survey) else []
    names_follow = width > 1 and bool(following) and all(map(is_text, following[1:width]))
    short = _filled(cells) < _filled(following) == width > 2
    if names_follow and (cells[0].startswith("#") or count == 1 or short):
        return False
    return count >= width - 1 or (not any(map(is_text, cells[1:])) and count > max(2, width // 2))


def _looks_like_data(header: list[str], body: list[Row]) -> bool:
    """Numbers can be names (gene identifiers, doses), but only if something sets them apart from the data."""
    rest = header[1:] or header
    if not header[0] and len(header) > 1 and all(cell.isdecimal() for cell in rest):
        return False
    if any(map(is_text, rest)) or all(cell.isalpha() for cell in rest):
        return False
    if is_text(header[0]) and not _has_labels(body):
        return False
    whole_names = all(cell.isdecimal() for cell in rest) and len(set(rest)) == len(rest)
    whole_data = all(cell.strip().isdecimal() or not cell.strip() for _, cells in body[:3] for cell in cells[1:])
    return not (whole_names and (not whole_data or header == [str(at) for at in range(len(header))]))
