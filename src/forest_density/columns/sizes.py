"""Noticing rows that differ in size, from all of a table's columns.

The search for hidden structure sees only the variables that are kept, and needs a dozen of them and some edges.
"""

from typing import Any

import numpy as np
from scipy import sparse

from forest_density.columns.depth import LEAST_LARGEST_ESTIMATE, Counts, where_counts_are
from forest_density.support.errors import warn

LEAST_COLUMNS = 10
LEAST_ROWS = 5
SURVEYED_ROWS = 500
LEAST_SPREAD = 0.15  # the standard deviation of the log depth
LEAST_AGREEMENT = 0.8  # the correlation of its estimates from two halves of the columns
SHARED_CEILING = 0.1  # ratings and pixels have a top of the scale, which at least this share of the columns comes near
LEAST_ZEROS = 0.01  # of the values, for numbers that are not whole to pass for estimated counts
CONSTANT_SUM = 0.02  # the spread of the rows' sums, over what independent columns would give


def warn_about_sizes(values: Any, transform: str | None, count_layer: str | None) -> None:
    """`values` (rows, variables) are in the file's units, dense or sparse."""
    values = values[:: 1 + values.shape[0] // SURVEYED_ROWS]
    stored = values.data if sparse.issparse(values) else values
    if transform not in (None, "log", "log1p") or values.shape[0] < LEAST_ROWS or not stored.size or (stored < 0).any():
        return
    if has_constant_sum(values):
        warn(
            "The rows have a constant sum, so one share rises as the others fall, which gives false edges. "
            "Use transform 'log_ratio'."
        )
    elif transform is None and looks_log_normalised(values):
        warn(
            "The table looks like log-normalised counts. Their zeros still follow the depth, which gives false edges. "
            f"Use the raw counts, with transform 'counts'. {where_counts_are(count_layer)}"
        )
    elif has_unequal_depth(values, transform):
        warn(
            "The table looks like counts of unequal depth, which makes every gene depend on every other and gives "
            "false edges. Use transform 'counts'; or 'log_ratio', if these are intensities."
        )


def has_unequal_depth(values: Any, transform: str | None = None) -> bool:
    """Whether the table has counts without a ceiling, whole or estimated, which rise and fall together by row."""
    stored = values.data if sparse.issparse(values) else values
    if (np.abs(stored - np.rint(stored)) > 0).any():
        zeros = 1 - np.count_nonzero(stored) / np.prod(values.shape)
        if np.nanmax(stored) < LEAST_LARGEST_ESTIMATE or not (transform == "log1p" or zeros > LEAST_ZEROS):
            return False
    matrix = Counts.of(values).matrix
    means, largest = np.asarray(matrix.mean(axis=0)).ravel(), matrix.max(axis=0).toarray().ravel()
    used = np.flatnonzero(means > 0)
    if len(used) < LEAST_COLUMNS or (largest[used] >= 0.95 * largest.max()).sum() > max(SHARED_CEILING * len(used), 2):
        return False
    halves = [np.log(matrix[:, half] @ (1 / (1 + means[half])) + 0.5) for half in (used[::2], used[1::2])]
    covariance = np.cov(halves)
    return bool(covariance[0, 1] > max(LEAST_SPREAD**2, LEAST_AGREEMENT * np.sqrt(covariance[0, 0] * covariance[1, 1])))


def has_constant_sum(values: Any) -> bool:
    """Columns of zeros and ones that mark a row's level do too, but are no shares."""
    stored = values.data if sparse.issparse(values) else values
    if values.shape[1] < 3 or np.isnan(stored).any() or np.isin(stored.flat[:10_000], (0, 1)).all():
        return False
    values = values / stored.max()  # so that squares neither overflow nor vanish
    sums, means = np.asarray(values.sum(axis=1)).ravel(), np.asarray(values.mean(axis=0)).ravel()
    variance = (values * values).sum() / values.shape[0] - means @ means
    return bool(variance > 1e-12 and sums.var() < CONSTANT_SUM**2 * variance)


def looks_log_normalised(values: Any) -> bool:
    """All the counts of one in a row became the same small number, which differs from row to row."""
    stored = values.data if sparse.issparse(values) else values
    if values.shape[1] < LEAST_COLUMNS or not 0 < np.fmax.reduce(stored, axis=None, initial=0) < LEAST_LARGEST_ESTIMATE:
        return False
    if np.count_nonzero(stored) > 0.9 * np.prod(values.shape) or not (np.abs(stored - np.rint(stored)) > 0).any():
        return False
    matrix = Counts.of(values).matrix
    rows = [row[row > 0] for row in np.split(matrix.data, matrix.indptr[1:-1])]
    least, repeats = np.array([(row.min(), (row == row.min()).sum()) for row in rows if len(row)]).T
    return bool(np.median(repeats) >= 2 and len(np.unique(least)) > min(len(least) / 4, 20))
