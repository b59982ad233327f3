"""Telling a column of text from a column of numbers with a stray word in it, in a file and in a DataFrame alike."""

from enum import Enum, auto

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, warn
from forest_density.tables.cells import advice_on_limit, is_number, is_text

FEW_CODES = 12  # distinct numbers, as months or grades have. With more, a column is a measurement.


class Holds(Enum):
    NUMBERS = auto()  # so a word among them is a fault
    CODES = auto()  # a few numbers and a word, as in 4, 6, 8 and "rotary": levels, if levels are asked for
    TEXT = auto()

    def is_text(self, levels_wanted: bool) -> bool:
        return self is Holds.TEXT or (self is Holds.CODES and levels_wanted)


def what_column_holds(column: pd.Series) -> Holds:
    """A pandas categorical has levels, however they are spelled."""
    present = column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype) or (column.dtype.kind in "mM" and len(present)):
        return Holds.TEXT
    if column.dtype.kind not in "OU" or pd.api.types.infer_dtype(present) == "boolean":
        return Holds.NUMBERS
    rows = present.astype(str).value_counts()
    words = {cell: count for cell, count in rows.items() if not is_number(cell)}
    if not words or (numbers := len(rows) - len(words)) > max(FEW_CODES, len(words)):
        return Holds.NUMBERS
    plain_words = sum(count for word, count in words.items() if not (numbers and advice_on_limit(word)))
    return Holds.TEXT if 2 * plain_words > len(present) else Holds.CODES


def warn_about_codes_as_levels(name: object) -> None:
    warn(
        f"{name!r} holds a few numbers and a word, and is taken as levels. If the word is a gap, list it under missing."
    )


def refuse_words(numbers: pd.DataFrame, way_out: str, in_file: bool = False) -> None:
    """Those of a file have its line numbers as their index, and have been parsed, so no text is left to convert."""
    for at in np.flatnonzero([dtype.kind not in "biuf" for dtype in numbers.dtypes]):
        column = numbers.iloc[:, at].astype(object)
        bad = column.notna() & pd.to_numeric(column, errors="coerce").isna()
        bad |= column.map(type).eq(str if in_file else complex)
        if bad.any():
            cell = str(column.iloc[row := bad.argmax()])
            where = f"line {numbers.index[row]}" if in_file else f"Row {row + 1}"
            advice = "Other cells have another decimal mark; mend it, or set decimal." if is_number(cell) else way_out
            raise InputError(
                f"{where}, column {column.name!r} holds {cell[:60]!r}, which is not a number. "
                f"{advice_on_limit(cell) or advice}"
            )


def refuse_stray_words(covariate: pd.Series) -> None:
    """As levels, its numbers would lose their order."""
    if covariate.dtype.kind == "O" and what_column_holds(covariate) is Holds.NUMBERS:
        for row, cell in enumerate(covariate):
            if isinstance(cell, str) and is_text(cell):
                label = "" if isinstance(covariate.index, pd.RangeIndex) else f" ({covariate.index[row]!r})"
                raise InputError(
                    f"The covariate {covariate.name!r} is a number, but row {row + 1}{label} holds {cell!r}. Mend that "
                    "cell. If the numbers are codes, name the column in categorical too."
                )
