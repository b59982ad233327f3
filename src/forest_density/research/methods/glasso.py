"""The graphical lasso and its refit, on correlations, with the penalty selected on held-out rows."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from forest_density.columns.summaries import varies
from forest_density.research.methods.glasso_refit import refit_sweeps
from forest_density.research.methods.lasso import glasso_sweeps
from forest_density.support.errors import InputError, warn

PENALTIES = 30  # from the largest correlation down to a hundredth of it
MOST_PENALTIES = 59  # the grid goes on at the same ratio, to 1e-4, while its end is the best
WHOLE_PATH_UP_TO = 150  # variables; with more, the path stops once it is well past its peak
TOLERANCE, MOST_SWEEPS = 1e-5, 200


@dataclass(frozen=True)
class Gaussian:
    """`precision` is that of the standardised variables."""

    mean: np.ndarray
    sd: np.ndarray
    precision: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        return np.argwhere(np.triu(self.precision, 1))

    def partial_correlations(self) -> np.ndarray:
        i, j = self.edges.T
        return -self.precision[i, j] / np.sqrt(self.precision[i, i] * self.precision[j, j])

    def log_density(self, values: np.ndarray) -> np.ndarray:
        factor = np.linalg.cholesky(self.precision)
        constant = np.log(np.diag(factor) / (self.sd * math.sqrt(2 * math.pi))).sum()
        return constant - 0.5 * ((((values - self.mean) / self.sd) @ factor) ** 2).sum(axis=1)


def moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means, deviations and correlations. A constant column gets deviation 1 and no correlation."""
    mean, varying = values.mean(axis=0), varies(values)
    sd = np.where(varying, values.std(axis=0), 1.0)
    standard = (values - mean) / sd * varying
    correlation = standard.T @ standard / len(values)
    np.fill_diagonal(correlation, 1)
    return mean, sd, correlation


def _by_blocks(pattern: np.ndarray, w: np.ndarray, betas: np.ndarray, sweep: Callable[..., bool]) -> np.ndarray | None:
    """Solve each connected block of `pattern` in place. The precision matrix, or None on failure."""
    labels = csgraph.connected_components(csr_array(pattern), directed=False)[1]
    w *= labels[:, None] == labels
    for label in np.flatnonzero(np.bincount(labels) > 1):
        block = np.ix_(labels == label, labels == label)
        part_w, part_betas = w[block], betas[block]
        if not sweep(block, part_w, part_betas):
            return None
        w[block], betas[block] = part_w, part_betas
    residual = 1 - (w * betas).sum(axis=1)
    if not (residual > 1e-9).all():
        return None
    precision = (np.eye(len(w)) - betas) / residual[:, None]
    precision = (precision + precision.T) / 2
    return precision if np.linalg.eigvalsh(precision)[0] > 1e-8 else None


def glasso_path(
    correlation: np.ndarray, penalties: np.ndarray, tolerance: float = TOLERANCE
) -> Iterator[np.ndarray | None]:
    """The precision matrix at each of the descending penalties, or None where the solver failed."""
    w, betas = np.eye(len(correlation)), np.zeros(correlation.shape)
    last = max(float(np.abs(correlation - w).max()), float(penalties[0]))
    for penalty in penalties:

        def sweep(block: tuple[np.ndarray, ...], *state: np.ndarray, penalty: float = penalty) -> bool:
            return glasso_sweeps(
                correlation[block], np.full(state[0].shape, penalty), tolerance, state[0], state[1], MOST_SWEEPS
            )

        # Drawing the last solution towards the data keeps it feasible and positive definite.
        start = correlation + (penalty / last) * (w - correlation), betas.copy()
        precision = _by_blocks(np.abs(correlation) > penalty, *start, sweep)
        if precision is not None:
            (w, betas), last = start, penalty
        yield precision


def refit(correlation: np.ndarray, pattern: np.ndarray) -> np.ndarray | None:
    """The maximum-likelihood precision matrix with zeros off `pattern`; None if it does not exist."""
    pattern = pattern & ~np.eye(len(pattern), dtype=bool)

    def sweep(block: tuple[np.ndarray, ...], *state: np.ndarray) -> bool:
        sparse = csr_array(pattern[block])
        return refit_sweeps(correlation[block], sparse.indptr, sparse.indices, 1e-7, *state)

    return _by_blocks(pattern, correlation.copy(), np.zeros(pattern.shape), sweep)


def penalty_grid(correlation: np.ndarray) -> np.ndarray:
    largest = max(float(np.abs(np.triu(correlation, 1)).max()), 1e-8) * (1 + 1e-9)
    return largest * 0.01 ** (np.arange(MOST_PENALTIES) / (PENALTIES - 1))


class Step(NamedTuple):
    """One penalty of a path. Where a solver failed, `fit` is None, and `edges` may be NaN."""

    penalty: float
    edges: float
    fit: Gaussian | None


def fits_along_path(train: np.ndarray, refitted: bool) -> Iterator[Step]:
    """Solved only as far as they are read. The first has no edges, and cannot fail."""
    mean, sd, correlation = moments(train)
    penalties = penalty_grid(correlation)
    for penalty, sparse in zip(penalties, glasso_path(correlation, penalties), strict=True):
        precision = refit(correlation, sparse != 0) if refitted and sparse is not None else sparse
        edges = np.nan if sparse is None else int(np.count_nonzero(np.triu(sparse, 1)))
        yield Step(penalty, edges, None if precision is None else Gaussian(mean, sd, precision))


def at_penalty(train: np.ndarray, penalty: float, refitted: bool) -> Gaussian:
    """It is reached along the path, whose warm starts the solver needs."""
    mean, sd, correlation = moments(train)
    grid = penalty_grid(correlation)
    *_, precision = glasso_path(correlation, np.append(grid[grid > penalty], penalty))
    if refitted and precision is not None:
        precision = refit(correlation, precision != 0)
    if precision is None:
        raise InputError(f"The graphical lasso has no solution at the penalty {penalty:g}. Give a larger one.")
    return Gaussian(mean, sd, precision)


def best_on_path(steps: Iterable[Step], heldout: np.ndarray) -> tuple[Gaussian, pd.DataFrame]:
    """The best fit, and the path: `penalty`, `edges` and `heldout_loglik`, which is NaN for a failure."""
    rows: list[tuple[float, float, float]] = []
    best, best_score, since_best, d = None, -np.inf, 0, heldout.shape[1]
    for penalty, edges, fit in steps:
        score = np.nan if fit is None else float(fit.log_density(heldout).mean())
        rows.append((penalty, edges, score))
        since_best += 1
        if best is None or score > best_score:
            best, best_score, since_best = fit, score, 0
        if (len(rows) >= PENALTIES and since_best) or (d > WHOLE_PATH_UP_TO and since_best >= 4):
            break
    if not since_best and d > 1:
        warn(f"The graphical lasso's best penalty, {rows[-1][0]:.2g}, is the smallest on its grid.")
    assert best is not None
    return best, pd.DataFrame(rows, columns=["penalty", "edges", "heldout_loglik"])


def select(train: np.ndarray, heldout: np.ndarray, refitted: bool) -> tuple[Gaussian, pd.DataFrame]:
    return best_on_path(fits_along_path(train, refitted), heldout)


def select_and_pool(train: np.ndarray, heldout: np.ndarray, refitted: bool) -> Gaussian:
    """Select as above, then fit to all the rows: the same pattern, or the penalty scaled by 1/sqrt(n)."""
    chosen, path = select(train, heldout, refitted)
    mean, sd, correlation = moments(np.vstack([train, heldout]))
    if refitted:
        precision = refit(correlation, chosen.precision != 0)
    else:
        penalties = path["penalty"].to_numpy()[: path["heldout_loglik"].idxmax() + 1]
        *_, precision = glasso_path(correlation, penalties * math.sqrt(len(train) / (len(train) + len(heldout))))
    return chosen if precision is None else Gaussian(mean, sd, precision)
