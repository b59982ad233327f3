"""Lists of unequal length, held as the rows of one array so that NumPy can work on all at once.

A row has its values first, and NaN after them.
"""

import numpy as np


def lengths(rows: np.ndarray) -> np.ndarray:
    return (~np.isnan(rows)).sum(axis=1)


def sorted_rows(rows: np.ndarray) -> np.ndarray:
    """Each row in ascending order, without the columns that are left holding only NaN."""
    rows = np.sort(rows, axis=1)
    return rows[:, : max(lengths(rows).max(initial=0), 1)]


def pick(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`rows[r, positions[r]]` for each row r, as a column (rows, 1); or (rows, k) for k positions a row."""
    return rows.take(positions.reshape(len(rows), -1) + rows.shape[1] * np.arange(len(rows))[:, None])


def median(ordered: np.ndarray) -> np.ndarray:
    """The median of each sorted row, as a column."""
    count = np.maximum(lengths(ordered), 1)
    return (pick(ordered, (count - 1) // 2) + pick(ordered, count // 2)) / 2


def gather(owners: np.ndarray, values: np.ndarray, rows: int) -> np.ndarray:
    """Row r gets the `values` whose owner is r. `owners` ascends."""
    positions = np.arange(len(owners)) - np.searchsorted(owners, owners)
    result = np.full((rows, positions.max(initial=-1) + 1), np.nan)
    result[owners, positions] = values
    return result
