"""Sparse tables, and the other kinds of input that are not plain arrays or DataFrames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.limits import require_memory
from forest_density.support.parallel import batches
from forest_density.support.parking import parked, release_parked

SMALL_COUNT = np.uint16
BLOCK_ENTRIES = 2**22  # a large matrix is worked on in blocks of rows with about this many stored values


@dataclass(frozen=True)
class SparseTable:
    """A CSR `matrix` (samples, variables) with the labels that a DataFrame would have.

    `beside` has columns that are no variables, such as covariates. `attrs` are notes on it, as in pandas.
    """

    matrix: Any
    index: pd.Index
    columns: pd.Index
    beside: pd.DataFrame | None = None
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def __len__(self) -> int:
        return self.matrix.shape[0]


Table: TypeAlias = pd.DataFrame | SparseTable


def row_blocks(matrix: Any) -> Iterator[slice]:
    """Of a parked matrix, only one block at a time takes memory."""
    for rows in batches(matrix.shape[0], BLOCK_ENTRIES * matrix.shape[0] // max(matrix.nnz, 1)):
        release_parked()
        yield rows
    release_parked()


def park(table: Table) -> None:
    """For a table that is ours alone. A fit makes a copy of a sparse one by columns, and then hardly looks at it."""
    if isinstance(table, SparseTable):
        table.matrix.indices = parked(table.matrix.indices)
        table.matrix.data = parked(table.matrix.data)


def dense(values: Any) -> np.ndarray:
    """An array as it is, or a sparse matrix as an array of float64."""
    return values.astype(float).toarray() if sparse.issparse(values) else values


def numbers_of(table: Table) -> Any:
    return table.matrix if isinstance(table, SparseTable) else table.to_numpy()


def sparse_columns(table: Table, names: Sequence[str]) -> SparseTable:
    if isinstance(table, pd.DataFrame):
        table = dense_columns(table, names)
        return SparseTable(sparse.csr_array(table.to_numpy(float)), table.index, table.columns)
    if table.columns.tolist() == names:
        return table
    at = table.columns.get_indexer(names)
    return SparseTable(table.matrix[:, at], table.index, table.columns[at])


def only_columns(table: Table, marked: np.ndarray) -> Table:
    """Dense or sparse, as it was."""
    if marked.all():
        return table
    return (
        table.loc[:, marked]
        if isinstance(table, pd.DataFrame)
        else sparse_columns(table, table.columns[marked].tolist())
    )


class Extent(NamedTuple):
    """For each column: its `least` and its `most`, which are NaN if it is empty, and how many `rows` have a value."""

    least: np.ndarray
    most: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, values: Any) -> "Extent":
        """`values` (rows, columns) are dense or CSR."""
        if not sparse.issparse(values):
            least, most = (way.reduce(values, axis=0, initial=np.nan) for way in (np.fmin, np.fmax))
            return cls(least, most, (~np.isnan(values)).sum(axis=0))
        from forest_density.tables.sparse_passes import survey_columns  # reading alone needs no compiler

        (n, d), least, most = values.shape, np.full(values.shape[1], np.inf), np.full(values.shape[1], -np.inf)
        stored, gaps = np.zeros((2, d), np.int64)
        survey_columns(values.indices, values.data, least, most, stored, gaps)
        least[stored == gaps] = most[stored == gaps] = np.nan
        zeros = np.where(stored < n, 0, np.nan)
        return cls(np.fmin(least, zeros), np.fmax(most, zeros), n - gaps)


def compact_type(stored: np.ndarray) -> type:
    """The smallest that holds these counts."""
    parts = [stored[part] for part in batches(len(stored), BLOCK_ENTRIES)]
    if all(map(are_small_counts, parts)):
        return SMALL_COUNT
    return np.float32 if stored.dtype == np.float32 or not np.fmax.reduce(stored, initial=0) > 2**24 else np.float64


def are_small_counts(stored: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        return stored.dtype == SMALL_COUNT or bool((stored.astype(SMALL_COUNT) == stored).all())


def rearranged(values: Any, row_order: np.ndarray, columns: np.ndarray) -> Any:
    """All the rows and some columns of an array or a CSR matrix, with each column's values side by side."""
    if not sparse.issparse(values):
        return values.T[columns][:, row_order].T
    from forest_density.tables.sparse_passes import count_columns, fill_columns

    stored, next_free = np.zeros(values.shape[1], np.int64), np.full(values.shape[1], -1)
    count_columns(values.indices, stored)
    starts = np.append(0, stored[columns].cumsum())
    index = np.int32 if starts[-1] < 2**31 else np.int64
    next_free[columns], rows = starts[:-1], np.empty(starts[-1], index)
    data = np.empty(starts[-1], compact_type(values.data))
    for block in row_blocks(values):
        fill_columns(values.indptr, values.indices, values.data, row_order[block], block.start, next_free, rows, data)
    matrix = sparse.csc_array((data, rows, starts.astype(index)), (len(row_order), len(columns)))
    matrix.sum_duplicates()
    matrix.data = parked(matrix.data)  # only the margins go through them
    return matrix


def picked(values: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`values[rows, columns]`, of a dense or a sparse array."""
    if not (sparse.issparse(values) and values.format == "csc" and values.has_canonical_format):
        return values[rows, columns]
    from forest_density.tables.sparse_passes import find_stored

    found, positions = np.zeros(len(rows)), find_stored(values.indptr, values.indices, rows, columns)
    found[positions >= 0] = values.data[positions[positions >= 0]]
    return found


def values_at(table: Table, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """One value for each of the `rows`, which ascend."""
    if isinstance(table, pd.DataFrame):
        return table.to_numpy()[rows, columns]
    found = np.empty(len(rows))
    for block in row_blocks(table.matrix):
        if (some := slice(*np.searchsorted(rows, [block.start, block.stop]))).start < some.stop:
            found[some] = table.matrix[rows[some], columns[some]]
    return found


def values_a_row(table: Table, names: Sequence[str]) -> np.ndarray:
    """How many of the named columns are not missing in each row of a sparse table."""
    matrix, gaps = numbers_of(table), np.flatnonzero(np.isnan(numbers_of(table).data))
    gaps = gaps[table.columns.isin(names)[matrix.indices[gaps]]]
    return len(names) - np.diff(np.searchsorted(gaps, matrix.indptr))


def take_rows(table: Table, rows: np.ndarray) -> Table:
    """Rows without labels stay so."""
    index = pd.RangeIndex(len(rows)) if isinstance(table.index, pd.RangeIndex) else table.index[rows]
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows].set_axis(index)
    beside = None if table.beside is None else table.beside.iloc[rows].set_axis(index)
    return SparseTable(table.matrix[rows], index, table.columns, beside)


def dense_columns(table: Table, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The named columns, or all. Only they are ever made dense."""
    if isinstance(table, pd.DataFrame):
        return table if names is None or table.columns.tolist() == names else table[list(names)]
    at = np.arange(table.shape[1]) if names is None else table.columns.get_indexer(names)
    require_memory(
        16 * len(table) * len(at),
        f"A dense table of {len(table):,} x {len(at):,}",
        "Keep fewer variables: set top_variable.",
    )
    values = np.empty((len(table), len(at)), order="F")
    for rows in row_blocks(table.matrix):
        values[rows] = table.matrix[rows][:, at].toarray()
    return pd.DataFrame(values, table.index, table.columns[at], copy=False)


def is_anndata(X: Any) -> bool:
    return all(hasattr(X, name) for name in ("X", "obs_names", "var_names"))


def dense_input(X: Any) -> Any:
    """A sparse matrix or a masked array as a plain array; anything else as it is."""
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(float), np.nan)
    if sparse.issparse(X) and X.ndim == 2:
        return dense_columns(SparseTable(sparse.csr_array(X), *map(pd.RangeIndex, X.shape))).to_numpy()
    return X
