"""Tables of numbers whose rows are no samples. A fit to one would mean nothing, so it is refused."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError
from forest_density.tables.columns import ID_NAME
from forest_density.tables.sparse import Table
from forest_density.tables.words import FEW_CODES

LEAST_SYMMETRIC_ROWS = 5  # a smaller table can be symmetric by chance
MOST_COLUMNS = 12  # of numbers, and of text, that a long table or one of frequencies has
LEAST_LEVELS = 3  # of the samples and of the variables, in a long table
LEAST_FILLED = 0.7  # the share of their combinations that it has
_COUNT_NAME = re.compile(r"(?i)freq(uency)?|n|counts?|cases")
_VARIABLE_NAME = re.compile(
    r"(?i)(variable|assay|analyte|gene|protein|metabolite|feature|marker|taxon|otu)[ ._-]?(id|name)?"
)


def refuse_other_tables(numbers: Table, beside: pd.DataFrame, is_known: bool) -> None:
    """`beside` has the table's text. Its form `is_known` to a user who gave some column a role, such as groups."""
    if not isinstance(numbers, pd.DataFrame) or numbers.empty:
        return
    if _is_pairwise(numbers):
        raise InputError(
            "The table looks like a correlation matrix, or another with a value for each pair of variables. A fit "
            "needs the samples that it was computed from, with a row for each."
        )
    if not is_known and max(numbers.shape[1], beside.shape[1]) <= MOST_COLUMNS:
        identifiers = [name for name in numbers if ID_NAME.fullmatch(name)]
        keys = dict([*beside.items(), *numbers[identifiers].items()])
        if not numbers.index.is_unique:
            keys[numbers.index.name or "labels"] = numbers.index.to_series()
        codes = pd.DataFrame({name: pd.factorize(column)[0] for name, column in keys.items()})
        measures = numbers.drop(columns=identifiers).reset_index(drop=True)
        if message := _about_frequencies(codes, measures) or _about_long_form(codes, measures):
            raise InputError(message)


def _is_pairwise(table: pd.DataFrame) -> bool:
    if not 2 < len(table) == table.shape[1]:
        return False
    values = table.to_numpy()
    symmetric = len(table) >= LEAST_SYMMETRIC_ROWS and np.allclose(values, values.T, atol=0, equal_nan=True)
    same_names = table.index.tolist() == table.columns.tolist() and not all(map(str.isdecimal, table.columns))
    return bool(same_names or symmetric)


def _about_frequencies(codes: pd.DataFrame, measures: pd.DataFrame) -> str | None:
    """Each combination of a few levels comes once, with a whole number that is called a count."""
    if codes.shape[1] < 2 or measures.shape[1] != 1 or not _COUNT_NAME.fullmatch(name := measures.columns[0]):
        return None
    if codes.duplicated().any() or (measures[name] % 1 > 0).any() or codes.nunique().min() > FEW_CODES:
        return None
    return (
        f"The table looks like one of frequencies: each row stands for {name!r} samples. Repeat "
        f"each row that often, and drop the column; in pandas, table.loc[table.index.repeat(table.pop({name!r}))]."
    )


def _about_long_form(codes: pd.DataFrame, measures: pd.DataFrame) -> str | None:
    """Nearly each combination of a sample and a variable comes once, and one column of numbers depends on both."""
    levels = codes.nunique()
    keys = [name for name in codes if levels[name] >= LEAST_LEVELS]
    # A column with a name such as "assay" is first tried as the variables; or else the one with fewer levels.
    pairs = sorted(permutations(keys, 2), key=lambda pair: (not _VARIABLE_NAME.fullmatch(pair[1]), levels[pair[1]]))
    for sample, variable in pairs:
        if len(codes) < LEAST_FILLED * levels[sample] * levels[variable] or codes.duplicated([sample, variable]).any():
            continue
        by_one = [measures.groupby(codes[key]).nunique().max() <= 1 for key in (sample, variable)]
        values = measures.columns[~(by_one[0] | by_one[1])]
        if len(values) and (_VARIABLE_NAME.fullmatch(variable) or (len(values) == 1 and levels[sample] > FEW_CODES)):
            return (
                f"The table looks like a long one, with a row for each {sample!r} and {variable!r}. A fit needs a wide "
                f"one, with a row for each sample; in pandas, table.pivot(index={sample!r}, columns={variable!r}, "
                f"values={values[0]!r}). If its rows are samples after all, name {sample!r} in groups."
            )
    return None
