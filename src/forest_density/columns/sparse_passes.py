"""Compiled passes over the stored values of a sparse matrix, which NumPy and SciPy would make several copies for."""

import numpy as np

from forest_density.support.compiled import jit_in_place


def find_stored(starts: np.ndarray, rows: np.ndarray, at_rows: np.ndarray, at_columns: np.ndarray) -> np.ndarray:
    """The positions of some values among the stored ones, or -1. A column's `rows` ascend between two of the `starts`.
    SciPy would go through the whole column for each."""
    found = np.empty(len(at_rows), np.int64)
    _bisect(starts, rows, at_rows.astype(np.int64), at_columns.astype(np.int64), found)
    return found


@jit_in_place
def _bisect(
    starts: np.ndarray, rows: np.ndarray, at_rows: np.ndarray, at_columns: np.ndarray, found: np.ndarray
) -> None:
    for at in range(len(found)):
        low, end = np.int64(starts[at_columns[at]]), np.int64(starts[at_columns[at] + 1])
        high = end
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if rows[middle] < at_rows[at] else (low, middle)
        found[at] = low if low < end and rows[low] == at_rows[at] else -1


@jit_in_place
def survey_columns(
    columns: np.ndarray, values: np.ndarray, least: np.ndarray, most: np.ndarray, stored: np.ndarray, gaps: np.ndarray
) -> None:
    for k in range(len(values)):
        column, value = np.uint32(columns[k]), values[k]
        stored[column] += 1
        gaps[column] += value != value
        least[column] = value if value < least[column] else least[column]
        most[column] = value if value > most[column] else most[column]


@jit_in_place
def count_columns(columns: np.ndarray, stored: np.ndarray) -> None:
    for k in range(len(columns)):
        stored[np.uint32(columns[k])] += 1


@jit_in_place
def fill_columns(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    row_order: np.ndarray,
    first_row: int,
    next_free: np.ndarray,
    new_rows: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Each column's values go to its `next_free` place, unless that is negative. The rows of `row_order` are numbered
    from the `first_row`."""
    for row in range(len(row_order)):
        for k in range(np.uint64(starts[row_order[row]]), np.uint64(starts[row_order[row] + 1])):
            column = np.uint32(columns[k])
            place = next_free[column]
            if place >= 0:
                new_rows[place] = first_row + row
                new_values[place] = values[k]
                next_free[column] += 1
