"""Splitting lines of text into cells, and finding the separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress

from forest_density.support.errors import InputError
from forest_density.tables.cells import is_text
from forest_density.tables.formats.grid import Row

SEPARATORS = ("\t", ";", ",", "|", " ")  # in order of preference, where two fit equally well
SURVEYED_CHARACTERS, LEAST_SURVEYED_LINES = 200_000, 6
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


def split_tabs(lines: Iterable[str]) -> Iterator[Row]:
    """For formats in which a quote never hides a tab or a line end, so that an open one does no harm."""
    for number, line in enumerate(lines, 1):
        cells = line.rstrip("\n").split("\t")
        quoted = '"' in line
        yield number, [cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell for cell in cells] if quoted else cells


def split(lines: Iterable[str], sep: str) -> Iterator[Row]:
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


def detect_separator(lines: list[str]) -> str:
    """The one under which the most lines have the same number of fields. A mark that only lies within the cells, as
    the spaces of a date do, is missing from the header, and so loses by a line."""
    lines = [line for line in lines if line.strip()]
    lines = lines[: max(LEAST_SURVEYED_LINES, SURVEYED_CHARACTERS // max(map(len, lines), default=1))] if lines else []
    best = max(SEPARATORS, key=lambda sep: _lines_in_table(lines, sep))
    if best == ",":  # without a header, decimal commas between spaces fit as well
        rows = [cells for _, cells in split(lines, " ")]
        only_in_numbers = not any("," in cell and is_text(cell) for cells in rows for cell in cells)
        return " " if only_in_numbers and _lines_in_table(lines, " ") else best
    return best


def _lines_in_table(lines: list[str], sep: str) -> int:
    """Zero if `sep` does not split the lower half of the lines."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(split(lines, sep))
    widths = [len(cells) for _, cells in rows]
    if not widths or (width := Counter(widths[len(widths) // 2 :]).most_common(1)[0][0]) < 2:
        return 0
    # A quoted cell may span lines. R's header, just above the first full row, is one field short.
    first = widths.index(width)
    spans = [end - start for (start, _), (end, _) in zip([(0, []), *rows], rows, strict=False)]
    has_short_header = first > 0 and widths[first - 1] == width - 1 > 1
    return has_short_header + sum(span for span, count in zip(spans, widths, strict=True) if count == width)
