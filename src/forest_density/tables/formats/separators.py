"""Finding the separator.

CleverCSV splits a narrow table at the bars of names such as sp|P04637|P53_HUMAN, and a lone column at the spaces in its
name.
"""

from contextlib import suppress
from statistics import mode

from forest_density.support.errors import InputError
from forest_density.tables.cells import is_text
from forest_density.tables.formats.grid import rows_of

SEPARATORS = ("\t", ";", ",", "|", " ")  # in order of preference, where two fit equally well
SURVEYED_LINES, SURVEYED_CHARACTERS, MIN_SURVEYED_LINES = 60, 200_000, 6


def detect_separator(lines: list[str]) -> str:
    """The one under which the most lines have the same number of fields. A mark that only lies within the cells, as
    the spaces of a date do, is missing from the header, and so loses by a line."""
    lines = lines[:SURVEYED_LINES]
    lines = lines[: MIN_SURVEYED_LINES + SURVEYED_CHARACTERS // (1 + len(max(["", *lines], key=len)))]
    fits = {sep: _lines_in_table(lines, sep) for sep in SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    # Without a header, decimal commas between spaces fit as well.
    if best == "," and fits[" "] and not any("," in word and is_text(word) for word in " ".join(lines).split()):
        return " "
    return best


def _lines_in_table(lines: list[str], sep: str) -> int:
    """Zero if `sep` does not split the lower half of the lines."""
    with suppress(InputError):
        rows = list(rows_of(lines, sep, 0))
        widths = [len(row.cells) for row in rows]
        if rows and (width := mode(widths[len(rows) // 2 :])) > 1:
            has_short_header = [0, *widths][widths.index(width)] == width - 1 > 1  # as R writes it
            return has_short_header + sum(row.text.count("\n") + 1 for row in rows if len(row.cells) == width)
    return 0
