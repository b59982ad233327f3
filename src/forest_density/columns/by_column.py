"""What a fit asks of a table's columns, whether it is dense or sparse."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.columns.sparse_passes import count_columns, fill_columns, find_stored, survey_columns
from forest_density.support.parallel import batches
from forest_density.support.parking import parked
from forest_density.tables.sparse import (
    BLOCK_ENTRIES,
    SMALL_COUNT,
    SparseTable,
    Table,
    are_small_counts,
    dense_columns,
    numbers_of,
    row_blocks,
)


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


def rearranged(values: Any, row_order: np.ndarray, columns: np.ndarray) -> Any:
    """All the rows and some columns of an array or a CSR matrix, with each column's values side by side."""
    if not sparse.issparse(values):
        return values.T[columns][:, row_order].T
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
