"""Fitting the law of an edge with a category: checkerboards from smooth to sharp, stacked by held-out fit.

With T the table of counts and E what a simple law would give, each is that law times (T + c) / (E + c), where c is some
imagined rows. Between two categories the simple law is independence. Otherwise it gives each level a shrunk mean
score, and T and E are smoothed along the number.
"""

from typing import NamedTuple

import numpy as np

from forest_density.columns.groups import folds_of
from forest_density.densities.pairs.laws import Checkerboard
from forest_density.densities.pairs.mixture_fit import STACKING_ROUNDS
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.stacking import HeldOutDensities, stack

FOLDS = 10  # a table of counts is so cheap that more folds cost nothing
NUMBER_BOUNDS = np.array([-np.inf, *np.linspace(-3, 3, 41), np.inf])
# The candidates, the smoothest first: imagined rows between two categories; and with a number, those and a bandwidth.
IMAGINED_ROWS = (32.0, 8.0, 2.0, 0.5, 0.1, 0.02)
SMOOTHINGS = ((1e9, 1.0), (8.0, 0.8), (1.0, 0.8), (4.0, 0.3), (0.5, 0.3), (0.2, 0.08))
PRIOR = np.array([4.0, 0.8, 0.8, 0.8, 0.8, 0.8])  # in rows
LEAST_WITHIN_SHARE = 0.02  # of the number's variance, that the levels' means leave over
LEAST_RATIO = 1e-6  # of one level's likelihood to another's
SCALING_ROUNDS = 30  # of Sinkhorn's method


class CheckerboardFit(NamedTuple):
    """`held_out` (rows,) is each row's log density ratio under a fit without it."""

    law: Checkerboard
    held_out: np.ndarray


def fit_checkerboard(
    a: Intervals,
    b: Intervals,
    *,
    bounds_a: np.ndarray,
    bounds_b: np.ndarray | None,
    safety: float,
    groups: np.ndarray | None,
) -> CheckerboardFit:
    """`a` is a category, and `b` a number if it has no bounds. They have no gaps. `safety` is the share of independence
    in the law."""
    is_number, bounds_b = bounds_b is None, _windows_of(b) if bounds_b is None else bounds_b
    first, second = a.shares_among(bounds_a), b.shares_among(bounds_b)
    masses = [np.exp(Intervals.between(bounds).log_mass()) for bounds in (bounds_a, bounds_b)]
    centres = Intervals.between(bounds_b).means() if is_number else None

    def candidates(table: np.ndarray) -> np.ndarray:
        return _with_uniform_margins(_candidates(table, centres), *masses)

    whole, ratios = (first.T @ second).toarray(), np.empty((len(PRIOR), len(a)))
    for fold in folds_of(len(a), FOLDS, groups) if len(a) > 1 else [slice(None)]:
        first_of_fold, second_of_fold = first[fold], second[fold].toarray()
        for at, candidate in enumerate(candidates(np.maximum(whole - first_of_fold.T @ second_of_fold, 0))):
            ratios[at, fold] = np.vecdot(first_of_fold @ candidate, second_of_fold)
    ones = np.ones((1, len(a)))
    problem = HeldOutDensities(ratios[None], background=safety * ones, row_weights=ones, prior=PRIOR[None])
    weights = (1 - safety) * stack(problem, STACKING_ROUNDS)[0]
    law = Checkerboard(bounds_a, bounds_b, safety + np.tensordot(weights, candidates(whole), 1))
    return CheckerboardFit(law, np.log(safety + weights @ ratios))


def _windows_of(number: Intervals) -> np.ndarray:
    """A number with few values gets a window for each."""
    ends = np.unique([-np.inf, np.inf, *np.unique(number.low), *np.unique(number.high)])
    return ends if number.wide.all() and len(ends) <= len(NUMBER_BOUNDS) else NUMBER_BOUNDS


def _candidates(table: np.ndarray, centres: np.ndarray | None) -> np.ndarray:
    """Shape (candidates, levels, windows). `centres` are the mean scores of a number's windows."""
    independent = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1e-9)
    if centres is None:
        return np.array([(table + rows) / (independent + rows) for rows in IMAGINED_ROWS])
    shifted, candidates = _shifted(table, centres), []
    for rows, bandwidth in SMOOTHINGS:
        kernel = np.exp(-0.5 * np.minimum(((centres[:, None] - centres) / bandwidth) ** 2, 100))
        candidates.append(shifted * (table @ kernel + rows) / ((independent * shifted) @ kernel + rows))
    return np.array(candidates)


def _shifted(table: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The ratios if each level's scores were normal, with one variance, and means shrunk by empirical Bayes."""
    counts, rows = table.sum(axis=1), max(table.sum(), 1e-9)
    centres, levels = centres - table.sum(axis=0) @ centres / rows, (counts > 0.5).sum()
    sums, variance = table @ centres, table.sum(axis=0) @ centres**2 / rows + 1e-12
    explained = (sums**2 / np.maximum(counts, 1)).sum()
    within = np.clip((rows * variance - explained) / max(rows - levels, 1), LEAST_WITHIN_SHARE * variance, variance)
    between = max(explained - (levels - 1) * within, 0) / max(rows - counts @ counts / rows, 1)
    means = (between * sums / (between * counts + within))[:, None]
    logs = (means * centres - means**2 / 2) / within
    likelihoods = np.exp(np.maximum(logs - logs.max(axis=0), np.log(LEAST_RATIO)))
    return likelihoods / (counts @ likelihoods / rows + LEAST_RATIO)


def _with_uniform_margins(ratios: np.ndarray, first_masses: np.ndarray, second_masses: np.ndarray) -> np.ndarray:
    """Sinkhorn's scaling, so that a law changes neither variable's margin."""
    across = np.ones((len(ratios), len(second_masses)))
    for _ in range(SCALING_ROUNDS):
        down = 1 / (ratios @ (across * second_masses)[..., None])[..., 0]
        across = 1 / ((down * first_masses)[:, None] @ ratios)[:, 0]
    return ratios * down[..., None] * across[:, None]
