"""From a caller's array or DataFrame to checked numbers with names."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing
from forest_density.support.limits import check_shape
from forest_density.tables.cells import advice_on_limit

LARGEST_VALUE = 1e150  # its square still fits in a float64
LEAST_SHARED_ROWS = 6  # two columns with fewer complete rows than this are never joined by an edge


def default_names(count: int) -> list[str]:
    return [f"x{index}" for index in range(count)]


def name_order(names: Iterable[Any]) -> np.ndarray:
    """Positions sorted by name. Working in this order makes results independent of column order."""
    texts = [str(name) for name in names]
    return np.array(sorted(range(len(texts)), key=texts.__getitem__), dtype=np.int64)


def describe_repeats(names: Iterable[str], positions: Iterable[int]) -> str:
    """Names that occur more than once, with their positions; empty if there are none."""
    places = defaultdict(list)
    for name, position in zip(names, positions, strict=False):
        places[name].append(position)
    return listing(f"{name!r} (positions {listing(at)})" for name, at in places.items() if len(at) > 1)


def refuse_repeats(columns: pd.Index) -> None:
    if not columns.is_unique:
        repeats = describe_repeats(map(str, columns), range(1, len(columns) + 1))
        raise InputError(f"Column names repeat: {repeats}. Rename or drop the repeats.")


def check_numeric_columns(
    frame: pd.DataFrame, way_out: str = "Mend it, drop the column, or name it in covariates or categorical."
) -> None:
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biuf":
            continue
        column = frame.iloc[:, position]
        bad = column.notna()
        if dtype.kind == "O":
            bad &= pd.to_numeric(column.astype(object), errors="coerce").isna()
        if bad.any():
            row = int(np.argmax(bad))
            way_out = advice_on_limit(str(column.iloc[row])) or way_out
            raise InputError(
                f"Column {frame.columns[position]!r} is not numeric: row {row + 1} holds "
                f"{column.iloc[row]!r}. {way_out}"
            )


def as_matrix(X: Any) -> tuple[np.ndarray, list[str]]:
    """X in float64, NaN where missing, and the names of its columns. It can share X's memory: do not write to it."""
    if isinstance(X, pd.DataFrame):
        check_numeric_columns(X)
        names = [str(name) for name in X.columns]
        refuse_repeats(pd.Index(names))
        plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(X.dtypes))
        X = X.to_numpy(float) if plain else X.to_numpy(object, na_value=np.nan)
    else:
        X = np.asarray(X)
        if X.ndim != 2:
            raise InputError(f"Expected a table, a row a sample; got an array of shape {X.shape}.")
        names = default_names(X.shape[1])
        if X.dtype.kind not in "biuf":
            check_numeric_columns(pd.DataFrame(X, columns=names))
    check_shape(len(X), len(names), "The table")
    values = np.asarray(X, dtype=np.float64)
    refuse_values(
        (values > LARGEST_VALUE) | (values < -LARGEST_VALUE),
        names,
        "is infinite or too large",
        "Use NaN if it is missing.",
    )
    return values, names


def refuse_values(bad: np.ndarray, names: Sequence[str], problem: str, way_out: str) -> None:
    if bad.any():
        row, column = np.unravel_index(np.argmax(bad), bad.shape)
        raise InputError(f"Row {row + 1}, column {names[int(column)]!r} {problem}. {way_out}")


def require_complete(values: np.ndarray, names: Sequence[str], method: str) -> None:
    way_out = "Fill or drop such rows, or use the default model, density='copula'."
    refuse_values(np.isnan(values), names, f"is missing (NaN), which {method} cannot take", way_out)
    refuse_values(np.isneginf(values), names, f"is below detection, which {method} cannot take", way_out)


def varies(values: np.ndarray) -> np.ndarray:
    """Which columns hold two different values."""
    return np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)


def deviation(values: np.ndarray, axis: int = 0, ddof: int = 0) -> np.ndarray:
    """The standard deviation, without the gaps; zero for too few values. Squares of 1e-170 would be zero, so each line
    is first divided by a power of two, which changes no digit."""
    present = ~np.isnan(values)
    count = present.sum(axis=axis, keepdims=True)
    unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), axis=axis, keepdims=True, initial=0))[1])
    scaled = np.where(present, values / unit, 0)
    centred = (scaled - scaled.sum(axis=axis, keepdims=True) / np.maximum(count, 1)) * present
    variance = (centred * centred).sum(axis=axis, keepdims=True) / np.maximum(count - ddof, 1)
    return (unit * np.sqrt(variance)).squeeze(axis)
