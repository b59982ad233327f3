"""Compiled passes over the stored values of a CSR matrix, which NumPy and SciPy would make several copies for."""

import numpy as np

from forest_density.support.compiled import jit_in_place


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
