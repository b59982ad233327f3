"""The setting `top_variable`: which columns vary most."""

import numpy as np
import pandas as pd

from forest_density.columns.depth import Counts
from forest_density.columns.numbers import Numbers
from forest_density.tables.sparse import SparseTable, Table, dense_columns

# A gene that few rows have can show no link, however far it varies. A rare kind of cell has about this share of the
# rows, within these limits; but a short table asks for no more than a tenth of its rows.
LEAST_SHARE_SEEN, LEAST_ROWS_SEEN = 1 / 200, (5, 20)


def most_variable(table: Table, variability: np.ndarray, competes: np.ndarray, count: int) -> np.ndarray:
    """Marks the best `count` of the columns that compete. Ties, to within rounding, go by name."""
    is_rare = _rows_not_zero(table) < min(np.clip(LEAST_SHARE_SEEN * len(table), *LEAST_ROWS_SEEN), len(table) / 10)
    by_name = np.argsort(np.argsort(table.columns.to_numpy(str), kind="stable"))
    fractions, exponents = np.frexp(variability)  # single precision lacks the range
    order = np.lexsort((by_name, -np.ldexp(fractions.astype(np.float32).astype(float), exponents), is_rare))
    return np.isin(np.arange(len(order)), order[competes[order]][:count])


def _rows_not_zero(table: Table) -> np.ndarray:
    if isinstance(table, pd.DataFrame):
        return (np.abs(table.to_numpy(float)) > 0).sum(axis=0)
    blocks = Counts.of(table.matrix).entries()
    return sum(
        (np.bincount(columns, values != 0, table.shape[1]) for _, columns, values in blocks), np.zeros(table.shape[1])
    )


def variances_of(table: Table, numbers: Numbers, depths: np.ndarray | None) -> np.ndarray:
    """After the transform. Only one that keeps zero at zero can leave a sparse table sparse."""
    transform = numbers.transform
    if not (
        isinstance(table, SparseTable) and (transform is None or (transform == "log1p" and table.matrix.min() > -1))
    ):
        transformed = numbers.transformed(dense_columns(table), numbers.sizes(depths))
        return transformed.replace(-np.inf, np.nan).var().fillna(0).to_numpy()
    counts, (n, d) = Counts.of(table.matrix), table.shape
    sums, squares, present = np.zeros(d), np.zeros(d), counts.over_samples(np.ones(n))
    for _, columns, values in counts.entries():
        values = np.log1p(values) if transform else values
        sums += np.bincount(columns, values, d)
        squares += np.bincount(columns, values * values, d)
    return (squares - sums**2 / present) / np.maximum(present - 1, 1)
