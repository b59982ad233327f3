"""How many rows are worth one independent row, where nothing in the table says which of them belong together."""

import numpy as np
from scipy.stats import chi2, rankdata
from sklearn.metrics.pairwise import euclidean_distances

from forest_density.dependence.pairs import Dependence

WIDE = 100  # variables, among which most pairs have no link
QUARTILE_ERROR = 1.85  # the relative standard error of a chi-square's upper quartile, times the root of the pairs
CLEAR_ERRORS = 3.0
MIN_INFLATION = 1.5  # that a narrow table is taken to have
COPY_VARIABLES = 5, 64  # among fewer, rows lie close by chance; more would only take time
COPY_ROWS, PROBED_ROWS, NEIGHBOURS = 10_000, 200, 20
MAX_TIED_SHARE = 0.25  # of a variable that tells rows apart
GAP = 1.45  # the ratio of distances that sets a row's near copies apart from its other neighbours


def inflation_by_copies(table: Dependence, positions: np.ndarray) -> float:
    """If most rows have near copies, as technical replicates are: one, and their squared correlations with a row."""
    codes = table.scores.codes
    measured = np.flatnonzero(np.maximum.reduceat(codes.shares, codes.starts[:-1]) < MAX_TIED_SHARE)
    if len(measured) < COPY_VARIABLES[0] or table.sampling.alike.any() or table.scores.rows <= NEIGHBOURS:
        return 1.0
    chosen = measured[np.argsort(-positions[measured])[: COPY_VARIABLES[1]]]
    rows = table.features.values(
        table.scores, slice(0, min(table.scores.rows, COPY_ROWS)), table.features.starts[chosen]
    ).T
    probes = rows[np.argsort(rows[:, 0], kind="stable")[:: -(-len(rows) // PROBED_ROWS)]]
    distances = np.sort(euclidean_distances(probes, rows))[:, 1 : NEIGHBOURS + 1] + 1e-3
    is_gap = distances[:, 1:] > GAP * distances[:, :-1]
    is_copy = np.cumsum(is_gap[:, ::-1], axis=1)[:, ::-1] > 0
    found = 1 + (is_copy * (1 - distances[:, :-1] ** 2 / (2 * len(chosen))) ** 2).sum(axis=1).mean()
    return float(found) if is_copy[:, 0].mean() > 0.5 and found > MIN_INFLATION else 1.0


def inflation_of_pairs(
    residuals: np.ndarray, loadings: np.ndarray, rows: np.ndarray, biases: np.ndarray, others: np.ndarray
) -> tuple[float, bool]:
    """As in genomic control: the upper quartile of the pairs' squared correlations, over that of independent ones. The
    pairs are those `others` that no regression joins. Each has its independent `rows`, and `biases` of a known
    variance. Also says whether correlated rows are seen to be the cause.

    In a narrow table, many weak links would look the same. But correlated rows also inflate the products of one
    residual's trend with another's U-shape, though less. Straight links leave those products alone, and curves that
    the regressions miss inflate them far more. So a narrow table must have that sign of correlated rows too.
    """
    n, is_wide = residuals.shape[1], len(residuals) >= WIDE
    noises = np.maximum(1 - np.vecdot(loadings, loadings), 1e-3)
    squares = (
        (residuals @ residuals.T / n - loadings @ loadings.T) ** 2 / np.outer(noises, noises) / (1 / rows + biases)
    )
    if not others.any():
        return 1.0, False
    found = float(np.quantile(squares[others], 0.75) / chi2.ppf(0.75, 1))
    if found < max(1 + CLEAR_ERRORS * QUARTILE_ERROR / np.sqrt(others.sum() / 2), 1 if is_wide else MIN_INFLATION):
        return 1.0, False
    angles = np.pi * (rankdata(residuals, axis=1) - 0.5) / n
    crossed = (2 * np.cos(angles) @ np.cos(2 * angles).T / n) ** 2 * rows
    is_of_rows = bool(1 + CLEAR_ERRORS * np.sqrt(2 / others.sum()) < crossed[others].mean() < 1.5 * found)
    return found if is_wide or is_of_rows else 1.0, is_of_rows
