"""How each value fits the rest of its row, in closed form: under the factors, and under the linear network."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.density.linear import LinearNetwork
from forest_density.density.mixture.model import Mixture
from forest_density.density.mixture.stretch import stretch, unstretch
from forest_density.density.mixture.student import Conditional, log_student
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable


class ValueFits(NamedTuple):
    """Under the factors: each row's log `copulas` density; and for each value (variables, rows) given the rest of its
    row, the log of its density over that given nothing, and the mean and spread of its score."""

    copulas: np.ndarray
    log_ratios: np.ndarray
    means: np.ndarray
    spreads: np.ndarray


def under_factors(mixture: Mixture, intervals: Intervals, conditions: Conditions) -> ValueFits:
    """Every other value stands in as its mean score."""
    law, split, linked = (
        mixture.components[0].law,
        mixture.columns.split(intervals, conditions),
        mixture.columns.variables,
    )
    points, log_slopes = stretch(split.means(), law.degrees)
    found = ValueFits(
        np.empty(len(split)), np.zeros(intervals.shape), np.zeros(intervals.shape), np.ones(intervals.shape)
    )
    for rows in law.batches(np.arange(len(split))):
        conditional, wide = Conditional(law, points[rows]), split[rows].wide
        means, variances = conditional.each_given_the_rest(points[rows])
        found.copulas[rows] = conditional.log_density + np.nansum(log_slopes[rows], axis=1)
        squares = (points[rows] - means) ** 2 / variances
        ratios = log_student(squares, np.log(variances), 1, conditional.degrees[:, None]) + log_slopes[rows]
        means, spreads, discrete = unstretch(means, law.degrees), np.sqrt(variances), split[rows][wide]
        ratios[wide] = discrete.standardised(means[wide], spreads[wide]).log_mass() - discrete.log_mass()
        np.add.at(found.log_ratios, np.ix_(mixture.columns.owners, rows), np.nan_to_num(ratios).T)
        found.means[np.ix_(linked, rows)] = means[:, : len(linked)].T
        found.spreads[np.ix_(linked, rows)] = spreads[:, : len(linked)].T
    return found


def credit_of(linear: LinearNetwork) -> Any:
    """Sparse (variables, children): each parent's share in explaining a child; and one on the diagonal."""
    identity = sparse.eye_array(len(linear.variances))
    squares = (linear.to_residuals - identity) ** 2 + 1e-4 * (linear.families - identity)
    return sparse.csr_array(identity + (squares / (squares.sum(axis=1)[:, None] + 1e-12)).T)


def given_neighbours(linear: LinearNetwork, scores: ScoreTable, variables: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Shape (2, rows): the mean and the spread of the score of one of the `variables` in each of these `rows`."""
    precision = sparse.csr_array(linear.to_residuals.T @ (linear.to_residuals / linear.variances[:, None]))
    entries, own = precision[variables].tocoo(), precision.diagonal()[variables]
    products = entries.data * np.nan_to_num(scores.intervals_at(entries.col, rows[entries.row]).means())
    return np.array([-np.bincount(entries.row, products * (entries.col != variables[entries.row])) / own, own**-0.5])
