"""Recognising rows that differ in size: counts of unequal depth, shares, and log-normalised counts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.columns.depth import LEAST_LARGEST_ESTIMATE, Counts
from forest_density.tables.sparse import Table, numbers_of

MIN_COLUMNS = 10
MIN_ROWS = 5
MIN_ROWS_FOR_SLOPE = 30  # with fewer, some of thousands of genes have none by chance
SURVEYED_ROWS = 500
MIN_SPREAD = 0.15  # the standard deviation of the log depth
# Its estimates from two halves of the columns must have a correlation of 1 / (1 + columns / this), but for Poisson
# noise. Among few columns, a chain of links gives as much.
CHAIN_COLUMNS = 30
SHARED_CEILING = 0.1  # ratings and pixels have a top of the scale, which at least this share of the columns comes near
SMALL_COUNT = 20  # every library has counts below this; incomes and lengths in millimetres have none
MIN_ZEROS = 0.01  # of the values, for numbers that are not whole to pass for estimated counts
MAX_MEASUREMENTS = 20  # with more columns that are not whole, they are estimated counts too
CONSTANT_SUM = 0.02  # the spread of the rows' sums, over what independent columns would give


class Sizes(NamedTuple):
    """What the table holds in `words`, and the `transform` for it. If only some columns are counts: their `library`."""

    words: str
    transform: str
    library: list[str] | None = None


def find_sizes(table: Table) -> Sizes | None:
    order = table.columns.argsort()  # so that the table's own has no say
    values = numbers_of(table)[:: 1 + len(table) // SURVEYED_ROWS][:, order]
    is_centred = not sparse.issparse(values) and (values < 0).any(axis=0).sum() > MAX_MEASUREMENTS  # a quick way out
    if len(table) < MIN_ROWS or table.shape[1] < 3 or is_centred:
        return None
    matrix, gaps = (sparse.csr_array(each, dtype=float) for each in Counts.of(values))
    negative, fractional = (
        np.isin(np.arange(table.shape[1]), matrix.indices[odd]) for odd in (matrix.data < 0, matrix.data % 1 > 0)
    )
    if not negative.any() and _has_constant_sum(matrix[gaps.sum(axis=1) == 0], whole=not fractional.any()):
        return Sizes("shares, since the rows have a constant sum", "log_ratio")
    if table.shape[1] < MIN_COLUMNS:
        return None
    if not negative.any() and fractional.any() and _looks_log_normalised(matrix):
        return Sizes("log-normalised counts, whose zeros follow the depth", "log_ratio")

    few = (negative | fractional).sum() <= min(MAX_MEASUREMENTS, len(fractional) / 3)
    counted = ~((negative | fractional) & few)
    is_estimated = matrix.max() >= LEAST_LARGEST_ESTIMATE and matrix.nnz < (1 - MIN_ZEROS) * np.prod(matrix.shape)
    if not (few or (is_estimated and not negative.any())) or not _has_unequal_depth(matrix[:, counted]):
        return None
    counted[counted] = ~_ignore_the_depth(matrix[:, counted])
    return Sizes("counts of unequal depth", "counts", None if counted.all() else table.columns[order[counted]].tolist())


def _moments(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    means = matrix.mean(axis=0)
    return means, (matrix * matrix).mean(axis=0) - means**2


def _relative_depths(matrix: Any, means: np.ndarray) -> np.ndarray:
    depths = matrix @ (1 / (1 + means))
    return depths / depths.mean()


def _share_a_ceiling(matrix: Any) -> bool:
    largest = matrix.max(axis=0).toarray()
    return bool((largest >= 0.95 * largest.max()).sum() > max(SHARED_CEILING * np.count_nonzero(largest), 2))


def _has_unequal_depth(matrix: Any) -> bool:
    """Counts have no ceiling, and at least Poisson's variance. They rise and fall together by row, and their noise
    grows with the row's depth. Ratings, marks and ages each fail one of those."""
    matrix = matrix[:, matrix.sum(axis=0) > 0]
    (means, variances), (n, d) = _moments(matrix), matrix.shape
    if d < MIN_COLUMNS or _share_a_ceiling(matrix) or matrix.min() > SMALL_COUNT or np.median(variances / means) < 0.9:
        return False
    # Neighbouring columns are often linked, so the first half must agree with the second too.
    for half in (np.arange(d) % 2 == 0, np.arange(d) < d / 2):
        weights = np.array([half, ~half]) / (1 + means)
        totals = weights @ means
        covariance, noises = np.cov(np.sqrt(weights @ matrix.T / totals[:, None])) * 4, weights**2 @ means / totals**2
        errors = np.sqrt(covariance.diagonal().prod() / n)
        signals = np.sqrt(np.maximum(covariance.diagonal() - noises, 0).prod())
        if covariance[0, 1] <= max(MIN_SPREAD**2, signals / (1 + d / CHAIN_COLUMNS), min(4, np.sqrt(n) / 2) * errors):
            return False
    depths, weights = _relative_depths(matrix, means), 1 / np.maximum(variances, means)
    noises = (matrix * matrix) @ weights - 2 * depths * (matrix @ (weights * means)) + depths**2 * (weights @ means**2)
    deep = depths > np.median(depths)
    (deep_noise, deep_depth), (noise, depth) = (np.median([noises[s], depths[s]], axis=1) for s in (deep, ~deep))
    return bool(deep_noise**2 * depth >= noise**2 * deep_depth)


def _ignore_the_depth(matrix: Any) -> np.ndarray:
    """Marks whole numbers such as an age beside the counts. Their slope on the depth is clearly zero, where that of a
    count is one. And they vary less than the genes of a shallow cell type do, or if they have zeros, than any count."""
    means, variances = _moments(matrix)
    depths = _relative_depths(matrix, means) - 1
    squares = depths @ depths
    slopes, errors = depths @ matrix / squares, 3 * np.sqrt(np.maximum(variances, 0) / squares)
    is_steady = variances < np.where(matrix.min(axis=0).toarray() > 0, means**2 / 4, 0.75 * means)
    return is_steady & (np.abs(slopes) < errors) & (slopes + errors < 0.6 * means) & (len(depths) >= MIN_ROWS_FOR_SLOPE)


def _has_constant_sum(matrix: Any, whole: bool) -> bool:
    """Ranks do too, and so do columns of zeros and ones that mark a row's level, but they are no shares."""
    if matrix.shape[0] < MIN_ROWS or not matrix.nnz or (whole and _share_a_ceiling(matrix)):
        return False
    matrix = matrix / matrix.max()  # so that squares neither overflow nor vanish
    variance = _moments(matrix)[1].sum()
    return bool(variance > 1e-12 and matrix.sum(axis=1).var() < CONSTANT_SUM**2 * variance)


def _looks_log_normalised(matrix: Any) -> bool:
    """All the counts of one in a row became the same small number, which differs from row to row."""
    if matrix.max() >= LEAST_LARGEST_ESTIMATE or matrix.nnz > 0.9 * np.prod(matrix.shape):
        return False
    rows = [row[row > 0] for row in np.split(matrix.data, matrix.indptr[1:-1])]
    least, repeats = np.array([(row.min(), (row == row.min()).sum()) for row in rows if len(row)]).T
    return bool(np.median(repeats) >= 2 and len(np.unique(least)) > min(len(least) / 2, 50))
