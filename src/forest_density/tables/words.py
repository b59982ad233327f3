"""Telling a column of text from a column of numbers with a stray word in it, in a file and in a DataFrame alike."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from enum import Enum, auto

import pandas as pd

from forest_density.support.errors import InputError, warn
from forest_density.tables.cells import advice_on_limit, is_below_detection, is_text, parse

FEW_CODES = 12  # distinct numbers, as months or grades have. With more, a column is a measurement.


class Holds(Enum):
    NUMBERS = auto()  # so a word among them is a fault
    CODES = auto()  # a few numbers and a word, as in 4, 6, 8 and "rotary": levels, if levels are asked for
    TEXT = auto()

    def is_text(self, levels_wanted: bool) -> bool:
        return self is Holds.TEXT or (self is Holds.CODES and levels_wanted)


def _holds(words: Mapping[str, int], numbers: Mapping[str, int]) -> Holds:
    """Each maps the distinct cells of its kind to their rows."""
    if not words or len(numbers) > max(FEW_CODES, len(words)):
        return Holds.NUMBERS
    plain_words = sum(rows for word, rows in words.items() if not (numbers and advice_on_limit(word)))
    return Holds.TEXT if 2 * plain_words > sum(words.values()) + sum(numbers.values()) else Holds.CODES


def what_cells_hold(cells: Iterable[str], missing: Container[object]) -> Holds:
    """Of a file's column. Its gaps do not count."""
    rows = Counter(cells)
    if not (words := {cell: count for cell, count in rows.items() if is_text(cell, missing)}):
        return Holds.NUMBERS
    values = {cell: parse(cell, ".", missing) for cell in rows.keys() - words.keys()}
    return _holds(words, {cell: rows[cell] for cell, value in values.items() if value == value})


def what_column_holds(column: pd.Series) -> Holds:
    """A pandas categorical has levels, however they are spelled."""
    present = column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype) or (column.dtype.kind in "mM" and len(present)):
        return Holds.TEXT
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(present) == "boolean":
        return Holds.NUMBERS
    rows = present.astype(str).value_counts()
    is_number = pd.to_numeric(rows.index.to_series(), errors="coerce").notna().to_numpy()
    return _holds(
        dict(zip(rows.index[~is_number], rows[~is_number], strict=True)),
        dict(zip(rows.index[is_number], rows[is_number], strict=True)),
    )


def has_undetected(cells: Iterable[object]) -> bool:
    return any(isinstance(cell, str) and is_below_detection(cell) for cell in cells)


def warn_about_codes_as_levels(name: object) -> None:
    warn(
        f"{name!r} holds a few numbers and a word, and is taken as levels. If the word is a gap, list it under missing."
    )


def refuse_stray_words(covariate: pd.Series) -> None:
    """As levels, its numbers would lose their order."""
    if covariate.dtype.kind != "O" or isinstance(covariate.dtype, pd.CategoricalDtype):
        return
    cells = covariate.dropna().astype(str)
    if what_cells_hold(cells, ()) is Holds.NUMBERS and (words := [*filter(is_text, cells.unique())]):
        row = int((covariate.astype(str) == words[0]).to_numpy().argmax())
        label = "" if isinstance(covariate.index, pd.RangeIndex) else f" ({covariate.index[row]!r})"
        raise InputError(
            f"The covariate {covariate.name!r} is a number, but row {row + 1}{label} holds {words[0]!r}. Mend that "
            "cell. If the numbers are codes, name the column in categorical too."
        )
