"""From a caller's array or DataFrame to checked numbers with names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing
from forest_density.support.limits import check_shape
from forest_density.tables.words import refuse_words

LARGEST_VALUE = 1e150  # its square still fits in a float64
LEAST_SHARED_ROWS = 6  # two columns with fewer complete rows than this are never joined by an edge


def default_names(count: int) -> list[str]:
    return [f"x{index}" for index in range(count)]


def refuse_repeats(names: pd.Index, way_out: str = "Rename or drop the repeats.", positions: Any = None) -> None:
    """The `positions` that the message gives are those among the `names`, unless they are given. Both count from 0."""
    if not names.is_unique:
        places = 1 + (np.arange(len(names)) if positions is None else positions)
        repeated = names[names.duplicated()].unique()[:8]
        repeats = listing(f"{str(name)!r} (positions {listing(places[names == name])})" for name in repeated)
        raise InputError(f"Variable names repeat: {repeats}. {way_out}")


def as_matrix(X: Any) -> tuple[np.ndarray, list[str]]:
    """X in float64, NaN where missing, and the names of its columns. It can share X's memory: do not write to it."""
    if not isinstance(X, pd.DataFrame):
        if (X := np.asarray(X)).ndim != 2:
            raise InputError(f"Expected a table, a row a sample; got an array of shape {X.shape}.")
        X = pd.DataFrame(X, columns=default_names(X.shape[1]), copy=False)
    names = [*map(str, X.columns)]
    refuse_repeats(pd.Index(names))
    refuse_words(X, "Mend it, drop the column, or name it in covariates or categorical.")
    check_shape(X.shape, "The table")
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(X.dtypes))
    values = X.to_numpy(float) if plain else X.to_numpy(object, na_value=np.nan).astype(float)
    refuse_infinite(values, names, "Use NaN if it is missing.")
    return values, names


def refuse_infinite(values: Any, names: Sequence[str], way_out: str) -> None:
    """Of an array or a CSR matrix."""
    if not sparse.issparse(values):
        refuse_values((values > LARGEST_VALUE) | (values < -LARGEST_VALUE), names, "is infinite or too large", way_out)
    elif (infinite := np.isinf(values.data)).any():
        name = names[values.indices[infinite.argmax()]]
        raise InputError(f"Column {name!r} has a value that is infinite or too large. {way_out}")


def refuse_values(bad: np.ndarray, names: Sequence[str], problem: str, way_out: str) -> None:
    if bad.any():
        row, column = np.unravel_index(np.argmax(bad), bad.shape)
        raise InputError(f"Row {row + 1}, column {names[int(column)]!r} {problem}. {way_out}")
