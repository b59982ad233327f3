"""Columns that say something of a table's rows, such as traits or donors: named in the table, or given beside it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.categories import in_one_spelling, level_of
from forest_density.columns.inputs import Input
from forest_density.support.errors import InputError, listing, warn

LEAST_COMPARED_ROWS = 8  # in each condition; Fisher's variance is far off with fewer
LEAST_GROUPS = 2  # in each condition, or nothing shows how far its groups differ


def row_columns(given: Input, wanted: Any, setting: str) -> pd.DataFrame:
    """`wanted` is a name or a position, a list of those, or a pandas object or an array with the table's rows."""
    if isinstance(wanted, pd.Series):
        wanted = wanted.to_frame(setting if wanted.name is None else wanted.name)
    if isinstance(wanted, pd.DataFrame):
        if not given.named and isinstance(given.table.index, pd.RangeIndex):  # an array has no labels to join by
            wanted = wanted.reset_index(drop=True)
        return _aligned(wanted, given.table.index, setting)
    if isinstance(wanted, str) or not hasattr(wanted, "__len__"):
        wanted = [wanted]
    if isinstance(wanted, list | tuple) and all(np.shape(item)[:1] == (len(given.table),) for item in wanted[:2]):
        wanted = [
            item if hasattr(item, "iloc") else _by_position(given, item, f"{setting}{at}")
            for at, item in enumerate(wanted)
        ]
    if any(isinstance(item, pd.Series | pd.DataFrame) for item in wanted):
        return pd.concat([row_columns(given, item, setting).reset_index(drop=True) for item in wanted], axis=1)
    known = {*given.columns, *given.beside.columns}
    are_names = all(isinstance(item, Hashable) and item in known for item in wanted)
    if len(wanted) == len(given.table) and not are_names:
        return _by_position(given, wanted, setting)
    if not len(wanted) or (isinstance(wanted, np.ndarray) and not are_names):
        raise InputError(
            f"{setting} has {len(wanted):,} items. Give names, or one for each of {len(given.table):,} rows."
        )
    return given.split(list(dict.fromkeys(given.names_of(list(wanted)))), setting)[1]


def _by_position(given: Input, values: Any, name: str) -> pd.DataFrame:
    return pd.DataFrame({name: values} if np.ndim(values) == 1 else values, given.table.index)


def one_column(given: Input, wanted: Any, setting: str) -> pd.Series:
    if (columns := row_columns(given, wanted, setting)).shape[1] != 1:
        raise InputError(f"{setting} must be one column; got {columns.shape[1]}: {listing(map(repr, columns))}.")
    return columns.iloc[:, 0]


def levels_of(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's code, or -1 at a gap; and the levels, in a categorical's own order, or else sorted."""
    if not isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.kind == "O":
        column = column.map(level_of, na_action="ignore")
    categorical = pd.Categorical(column).remove_unused_categories()
    return categorical.codes.astype(int), [*map(level_of, categorical.categories)]


def two_levels(by: pd.Series, groups: np.ndarray | None) -> tuple[list[np.ndarray], list[str]]:
    """The rows of each, and their names. A row with a gap is in neither."""
    codes, levels = levels_of(in_one_spelling(by))
    if len(levels) != 2:
        raise InputError(
            f"To compare conditions, {by.name!r} must have two levels, and it has {len(levels):,}: "
            f"{listing(map(repr, levels), 5)}. Keep the rows of two, or leave the others blank."
        )
    rows = [np.flatnonzero(codes == code) for code in range(2)]
    for level, some in zip(levels, rows, strict=True):
        if len(some) < LEAST_COMPARED_ROWS:
            raise InputError(f"{by.name!r} is {level!r} in {len(some)} row(s), and a link needs {LEAST_COMPARED_ROWS}.")
        if groups is not None and len(np.unique(groups[some])) < LEAST_GROUPS:
            raise InputError(
                f"{by.name!r} is {level!r} in only one group, so the two cannot be told apart. Add groups."
            )
    return rows, levels


def _aligned(columns: pd.DataFrame, labels: pd.Index, setting: str) -> pd.DataFrame:
    """By the rows' labels if both sides have them, and otherwise by position."""
    if columns.index.equals(labels):
        return columns
    ours, theirs = (pd.Index([*map(level_of, index)]) for index in (labels, columns.index))
    unlabelled = any(index.equals(pd.RangeIndex(len(index))) for index in (labels, columns.index))
    found = ours.isin(theirs)
    if theirs.is_unique and (found.all() or (found.any() and not unlabelled)):
        if not found.all():
            warn(f"{setting} lacks {(~found).sum():,} rows, which count as gaps: {listing(ours[~found], 3)}.")
        return columns.set_axis(theirs).reindex(ours).set_axis(labels)
    if unlabelled and len(columns) == len(labels):
        return columns.set_axis(labels)
    raise InputError(
        f"The rows of {setting} ({listing(theirs, 3)}) do not match the table's ({listing(ours, 3)}). Give it the "
        "same labels, each once."
    )
