"""Sparse tables, and the other kinds of input that are not plain arrays or DataFrames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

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


def are_small_counts(stored: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        return stored.dtype == SMALL_COUNT or bool((stored.astype(SMALL_COUNT) == stored).all())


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
