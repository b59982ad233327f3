"""The whole matrix of pairwise mutual information."""

from typing import Any

import numpy as np

from forest_density.columns.copies import warn_about_constants, warn_about_copies
from forest_density.columns.summaries import require_complete, varies
from forest_density.paper.averages import AVERAGE_ESTIMATORS, average_log_ratio, kernel_draws
from forest_density.paper.backends import choose_backend
from forest_density.paper.bandwidths import warn_about_bandwidths
from forest_density.paper.driver import map_tiles
from forest_density.paper.estimates import GRID_ESTIMATORS, Estimate
from forest_density.support.errors import InputError, check_choice, check_count
from forest_density.support.limits import require_memory
from forest_density.support.steps import EVERYTHING
from forest_density.tables.arrays import as_matrix
from forest_density.tables.reading import dense_table


def mutual_information(
    X: Any,
    *,
    estimator: str = "medium",
    grid_size: int = 128,
    backend: str = "auto",
    n_jobs: int | None = None,
    random_state: int | None = 0,
) -> np.ndarray:
    """Kernel estimates of the mutual information, in nats, between all pairs of columns.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        With missing values, each pair uses its complete rows. A constant column gets zeros.
    estimator : {"medium", "fast", "slow", "training", "sampling"}
        The paper's three grid sums, the average over the rows, or the average over
        ``grid_size ** 2`` draws from each kernel estimate. The last two need complete data.
    grid_size : int
        Grid points a variable.
    backend : {"auto", "cpu", "gpu"}
        Where the grid sums are computed.
    n_jobs : int or None
        Threads. None uses every core that the process is allowed.
    random_state : int or None
        Seeds "sampling".

    Returns
    -------
    ndarray of shape (d, d)
        Symmetric, with a zero diagonal.
    """
    check_choice("estimator", estimator, GRID_ESTIMATORS + AVERAGE_ESTIMATORS)
    check_count("grid_size", grid_size, 2)
    engine, _ = choose_backend(backend)
    values, names = as_matrix(dense_table(X))
    n, d = values.shape
    if n < 2:
        raise InputError(f"Mutual information needs at least 2 rows; got {n}.")
    require_memory(
        (8 if estimator in GRID_ESTIMATORS else 80) * d * d + 64 * n * d,
        f"The MI matrix of {d:,} variables",
        "Keep fewer variables, or use ForestDensity, which never holds the matrix.",
    )
    labels = [repr(name) for name in names]
    warn_about_constants([labels[at] for at in np.flatnonzero(~varies(values))])
    warn_about_copies(values, labels)
    active = np.flatnonzero(varies(values))
    matrix = np.zeros((d, d))
    if len(active) < 2:
        return matrix
    if estimator in AVERAGE_ESTIMATORS:
        require_complete(values, names, f"estimator={estimator!r}")
        values = values[:, active]
        points = kernel_draws(values, grid_size**2, random_state) if estimator == "sampling" else values
        matrix[np.ix_(active, active)] = average_log_ratio(values, points, n_jobs)
        return matrix
    warn_about_bandwidths(values, labels, grid_size, 1.0)
    estimate = Estimate(values[:, active], estimator=estimator, grid_size=grid_size, n_jobs=n_jobs)
    for pairs, weights in map_tiles(estimate, engine, estimate.fine, EVERYTHING, lambda edges: edges):
        i, j = active[pairs].T
        matrix[i, j] = matrix[j, i] = weights
    return matrix
