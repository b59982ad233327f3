"""Sparse tables, and the other kinds of input that are not plain arrays or DataFrames."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError
from forest_density.support.limits import require_memory
from forest_density.support.parallel import batches
from forest_density.tables.arrays import default_names

BLOCK_ENTRIES = 2**22  # a large matrix is worked on in blocks of rows with about this many stored values


@dataclass(frozen=True)
class SparseTable:
    """A CSR `matrix` (samples, variables) with the labels that a DataFrame would have."""

    matrix: Any
    index: pd.Index
    columns: pd.Index

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def __len__(self) -> int:
        return self.matrix.shape[0]


Table: TypeAlias = pd.DataFrame | SparseTable


def row_blocks(matrix: Any) -> list[slice]:
    return batches(matrix.shape[0], BLOCK_ENTRIES * matrix.shape[0] // max(matrix.nnz, 1))


def dense_columns(table: Table, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The named columns, or all. Only they are ever made dense."""
    if isinstance(table, pd.DataFrame):
        return table if names is None else table[list(names)]
    at = np.arange(table.shape[1]) if names is None else table.columns.get_indexer(names)
    require_memory(
        16 * len(table) * len(at),
        f"A dense table of {len(table):,} x {len(at):,}",
        "Keep fewer variables: set top_variable, in read_table or on the command line.",
    )
    values = np.empty((len(table), len(at)), order="F")
    for rows in row_blocks(table.matrix):
        values[rows] = table.matrix[rows][:, at].toarray()
    return pd.DataFrame(values, table.index, table.columns[at], copy=False)


def is_anndata(X: Any) -> bool:
    return all(hasattr(X, name) for name in ("X", "obs_names", "var_names"))


def _labelled(matrix: Any, index: pd.Index, columns: pd.Index) -> Table:
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix  # a backed AnnData's
    if sparse.issparse(matrix):
        return SparseTable(sparse.csr_array(matrix), index, columns)
    return pd.DataFrame(np.asarray(dense_input(matrix), dtype=float), index, columns)


def as_table(X: Any, names: Sequence[str]) -> Table:
    """Any input as a table, sparse if it was. Columns without names get these."""
    if isinstance(X, pd.DataFrame):
        return X.rename(columns=str)
    if is_anndata(X):
        return _labelled(X.X, X.obs_names, X.var_names)
    shape = X.shape if sparse.issparse(X) else np.shape(X)
    if len(shape) != 2:
        raise InputError(f"Expected a table, a row a sample; got an array of shape {shape}.")
    return _labelled(X, pd.RangeIndex(shape[0]), pd.Index(names if shape[1] == len(names) else default_names(shape[1])))


def dense_input(X: Any) -> Any:
    """AnnData as a DataFrame; a sparse matrix or a masked array as a plain array; anything else as it is."""
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(float), np.nan)
    if is_anndata(X):
        return dense_columns(as_table(X, []))
    return dense_columns(as_table(X, [])).to_numpy() if sparse.issparse(X) else X
