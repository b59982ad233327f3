"""Sparse tables, and the other kinds of input that are not plain arrays or DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.limits import require_memory
from forest_density.support.parallel import batches

BLOCK_ENTRIES = 2**22  # a large matrix is worked on in blocks of rows with about this many stored values
SURVEYED_VALUES = 10_000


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


def row_blocks(matrix: Any) -> list[slice]:
    return batches(matrix.shape[0], BLOCK_ENTRIES * matrix.shape[0] // max(matrix.nnz, 1))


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


def layers_of(data: Any) -> dict[str, Any]:
    """The matrices of an AnnData object. Its `.raw` is "raw", unless a layer has that name."""
    raw = getattr(data, "raw", None)
    layers = {"X": data.X, "raw": None if raw is None else raw.X, **getattr(data, "layers", {})}
    return {name: matrix for name, matrix in layers.items() if matrix is not None and name is not None}


def count_layer(layers: Mapping[str, Any]) -> str | None:
    """The first of the matrices, in memory or in an HDF5 file, that starts with counts. One of that name goes first."""
    for name in sorted(layers, key=lambda name: "count" not in name.lower()):
        matrix = getattr(layers[name], "group", layers[name])  # a backed sparse matrix's
        stored = matrix.data if sparse.issparse(matrix) else matrix if hasattr(matrix, "shape") else matrix["data"]
        first = np.asarray(stored[: SURVEYED_VALUES // max(stored.shape[1:], default=1) + 1])
        if name != "X" and first.any() and (first >= 0).all() and (first == np.rint(first)).all():
            return name
    return None


def anndata_table(data: Any) -> Table:
    """Its `X`, sparse if that is."""
    matrix = data.X.to_memory() if hasattr(data.X, "to_memory") else data.X  # a backed AnnData's
    if sparse.issparse(matrix):
        return SparseTable(sparse.csr_array(matrix), data.obs_names, data.var_names)
    return pd.DataFrame(np.asarray(dense_input(matrix), dtype=float), data.obs_names, data.var_names)


def dense_input(X: Any) -> Any:
    """AnnData as a DataFrame; a sparse matrix or a masked array as a plain array; anything else as it is."""
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(float), np.nan)
    if is_anndata(X):
        return dense_columns(anndata_table(X))
    if sparse.issparse(X) and X.ndim == 2:
        return dense_columns(SparseTable(sparse.csr_array(X), *map(pd.RangeIndex, X.shape))).to_numpy()
    return X
