"""Peers on the default model's margins, and scored as it is: a tie or a count by its probability.

A peer gives only a density, so that is averaged over fixed points of each row's cells.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells, log_standard_normal
from forest_density.margins.covariates import Conditions
from forest_density.margins.fit import fit_margins
from forest_density.research.methods.fitted import DENSITY, PROBABILITY, Fitted, single_model
from forest_density.tables.splits import Split

POINTS = 32  # in a row's cells. The log of a mean is too low by about half its squared relative error.

LogDensity = Callable[[np.ndarray], np.ndarray]


def our_margins(train: np.ndarray, n_jobs: int) -> tuple[Margins, np.ndarray]:
    """The margins, and the rows' normal scores, with a random point for each interval."""
    return _margins_of(train.tobytes(), train.shape[1], n_jobs)


@lru_cache(maxsize=2)  # a search for settings asks again and again for those of the same two sets of rows
def _margins_of(content: bytes, variables: int, n_jobs: int) -> tuple[Margins, np.ndarray]:
    fitted = fit_margins(np.frombuffer(content).reshape(-1, variables), n_jobs)
    return fitted.margins, _random_points(fitted.cells[:].T)


def _random_points(cells: Cells) -> np.ndarray:
    return cells.at(np.random.default_rng(0).random(cells.shape))


def cells_of(margins: Margins, values: np.ndarray) -> tuple[Cells, np.ndarray]:
    """Shape (rows, variables); and each row's log Jacobian."""
    cells, jacobian = margins.cells(values, Conditions.none(len(values)))
    return cells.T, jacobian


def _log_mean(
    log_function: LogDensity, at: Callable[[np.ndarray, np.ndarray], np.ndarray], wide: np.ndarray
) -> np.ndarray:
    """`at(rows, shares)` gives points, and `wide` (rows, variables) marks intervals. Shares are a Latin hypercube."""
    shares = (
        np.random.default_rng(0).permuted(np.tile((np.arange(POINTS) + 0.5) / POINTS, (wide.shape[1], 1)), axis=1).T
    )
    logs, several = log_function(at(np.arange(len(wide)), shares[0])), np.flatnonzero(wide.any(axis=1))
    if len(several):
        logs[several] = logsumexp([log_function(at(several, own)) for own in shares], axis=0) - np.log(POINTS)
    return logs


def on_our_margins(fit_scores: Callable[[Split, int], Fitted], rows: Split, n_jobs: int) -> Fitted:
    """Fit a method to the normal scores of the rows, and give its density in the rows' own units."""
    margins, train = our_margins(rows.train, n_jobs)
    heldout = _random_points(cells_of(margins, rows.heldout)[0])
    inner = fit_scores(Split(train, heldout, heldout[:0]), n_jobs)

    def log_copula(scores: np.ndarray) -> np.ndarray:
        return inner.log_density(scores) - log_standard_normal(scores).sum(axis=1)

    def log_density(values: np.ndarray) -> np.ndarray:
        cells, jacobian = cells_of(margins, values)
        copula = _log_mean(log_copula, lambda some, shares: cells[some].at(shares), cells.intervals)
        return copula + cells.log_mass().sum(axis=1) + jacobian

    curve = inner.curve
    if len(heldout):
        shift = (log_density(rows.heldout) - inner.log_density(heldout)).mean()
        curve = curve.assign(heldout_loglik=curve["heldout_loglik"] + shift)
    return Fitted(inner.edges, inner.weights, log_density, curve, PROBABILITY if margins.discrete.any() else DENSITY)


def on_our_cells(fit: Fitted, train: np.ndarray) -> Fitted:
    """A plain density, integrated over the stretch of the line that each of our ties stands for."""
    if fit.scored_as != DENSITY or not (domains := our_margins(train, 1)[0].domains).discrete.any():
        return fit

    def log_density(values: np.ndarray) -> np.ndarray:
        lower, upper = np.array([domains.stretch_of(at, column) for at, column in enumerate(values.T)]).transpose(
            1, 2, 0
        )
        widths = upper - lower
        mean = _log_mean(fit.log_density, lambda some, shares: lower[some] + shares * widths[some], widths > 0)
        return mean + np.log(np.where(widths > 0, widths, 1)).sum(axis=1)

    return single_model(fit.edges, fit.weights, log_density, train[:0], PROBABILITY)
