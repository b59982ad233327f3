"""Fitting each variable's regression: the terms that it may have, its lines, its trees, and its errors."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from forest_density.columns.groups import folds_of
from forest_density.density.regression.errors import Likelihood, Responses
from forest_density.density.regression.lines import LOG_SPREADS, Ridge, fit_lines
from forest_density.density.regression.model import Regression, Regressions, input_of, responses_of
from forest_density.density.regression.terms import CURVE_VARIANCES, CURVES, LINE, design
from forest_density.density.regression.trees import NO_TREES, Booster, Trees
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import batches_within, thread_map

MAX_LEVELS = 100  # of a category, that get a regression or a term each; rarer ones follow the margin
TREE_FOLDS = 3
MIN_TREE_ROWS = 300
ERROR_ROUNDS = 12
A, B, T, S = 1.0, 2.0, 1.3, 2.0
SPREAD_CURVES = 4  # a spread is harder to estimate than a mean, so it gets only the smoothest


class Rows(NamedTuple):
    """`intervals` (variables, rows) are in random order, but for those of one of the `groups`."""

    intervals: Intervals
    conditions: Conditions
    groups: np.ndarray | None


class Structure(NamedTuple):
    """Each variable's `main` parents, which may act by curves, and `others`, whose lines are shrunk together."""

    order: np.ndarray
    main: list[np.ndarray]
    others: list[np.ndarray]


class _Task(NamedTuple):
    """One regression. `terms` (any number, 2) name their parents as variables, and have `groups` and prior `shapes`."""

    variable: int
    response: Intervals
    terms: np.ndarray
    groups: np.ndarray
    shapes: np.ndarray
    of_spread: np.ndarray
    thresholds: np.ndarray


def fit_regressions(
    margins: Margins, structure: Structure, rows: Rows, *, trees: bool, n_jobs: int | None
) -> tuple[Regressions, np.ndarray]:
    """Also returns what each variable's regressions add to each row's log density (variables, rows), as if the row had
    been left out."""
    intervals, conditions, _ = rows
    inputs = np.array([input_of(margins, at, intervals[at], conditions) for at in range(len(margins))])
    few_values = [len(np.unique(each[:1000])) for each in inputs] if margins.discrete.any() else [np.inf] * len(inputs)
    tasks = [task for at in range(len(margins)) for task in _tasks(margins, at, structure, rows, few_values)]
    order = sorted(range(len(tasks)), key=lambda at: len(tasks[at].terms))
    parts = []
    for size, alike in groupby(order, key=lambda at: len(tasks[at].terms) // 4):
        numbers = list(alike)
        parts += [numbers[part] for part in batches_within(len(numbers), (4 * size + 4) * len(conditions))]

    def fit_part(part: list[int]) -> list[tuple[Regression, np.ndarray]]:
        return _fit_batch([tasks[at] for at in part], inputs, rows.groups, trees)

    found, gains = {}, np.zeros(inputs.shape, np.float32)
    for part, fits in zip(parts, thread_map(fit_part, parts, n_jobs, "Regressions"), strict=True):
        for at, (found[at], log_ratios) in zip(part, fits, strict=True):
            gains[tasks[at].variable] += log_ratios
    parents, regressions = [np.empty(0, int)] * len(margins), [[] for _ in range(len(margins))]
    for variable, numbers in groupby(range(len(tasks)), key=lambda at: tasks[at].variable):
        own = [found[at] for at in numbers]
        parents[variable] = np.unique(np.concatenate([each.terms[:, 0] for each in own]))
        for each in own:
            each.terms[:, 0] = np.searchsorted(parents[variable], each.terms[:, 0])
        regressions[variable] = own if len(parents[variable]) else []
        gains[variable] *= len(parents[variable]) > 0
    return Regressions(margins, structure.order, parents, regressions), gains


def _tasks(margins: Margins, variable: int, structure: Structure, rows: Rows, few_values: list[int]) -> list[_Task]:
    def levels(at: int) -> int:
        return min(len(margins.level_bounds[at]) - 2, MAX_LEVELS) if at in margins.level_bounds else 0

    # More curves than the cube root of the rows could not be estimated.
    curves = min(len(CURVES), int(1.3 * np.cbrt(len(rows.conditions))))
    terms, pool = [], max(np.argmax(structure.order == variable) - len(structure.main[variable]), 1)
    for at, parent in enumerate([*structure.main[variable].tolist(), *structure.others[variable].tolist()]):
        is_main = at < len(structure.main[variable])
        group = 2 * at + 3 if is_main else 1 + bool(levels(parent))
        c = 1 + A * np.log(len(margins)) if is_main else T + B * np.log(pool / max(len(structure.others[variable]), 1))
        terms += [(parent, -1 - level, group, 1, is_main, 1 + (c - 1) / (levels(parent) if is_main else 1)) for level in range(levels(parent))]
        if not levels(parent):
            terms.append((parent, LINE, group, 1, is_main, c))
            for curve in range(min(curves, few_values[parent] - 2) if is_main else 0):
                terms.append((parent, 1 + curve, group + 1, CURVE_VARIANCES[curve], curve < SPREAD_CURVES, T))
    if not terms:
        return []
    table, count = np.array(terms, float), max(levels(variable) - 1, 1)
    responses = responses_of(margins, variable, count, rows.intervals[variable], rows.conditions)
    fields = table[:, :2].astype(int), table[:, 2], table[:, 3], table[:, 4] > 0, table[:, 5]
    return [_Task(variable, responses[at], *fields) for at in range(count)]


def _ridge(tasks: list[_Task], inputs: np.ndarray, side: int) -> Ridge:
    """For the means or the spreads. The latter have one group for all lines, and one for all curves."""
    kept = [task.of_spread if side else np.ones(len(task.terms), bool) for task in tasks]
    size = 1 + max(each.sum() for each in kept)
    columns, (groups, shapes, thresholds) = np.zeros((len(tasks), size, inputs.shape[1])), np.zeros((3, len(tasks), size))
    for at, (task, own) in enumerate(zip(tasks, kept, strict=True)):
        used = slice(1, 1 + own.sum())
        columns[at, : used.stop] = design(inputs, task.terms[own])
        groups[at, used] = 1 + (task.terms[own, 1] > LINE) if side else task.groups
        shapes[at, used] = task.shapes[own]
        thresholds[at, used] = S if side else task.thresholds
    return Ridge(columns, groups, shapes, thresholds, side)


def _fit_batch(
    tasks: list[_Task], inputs: np.ndarray, groups: np.ndarray | None, with_trees: bool
) -> list[tuple[Regression, np.ndarray]]:
    low, high = (np.array([getattr(task.response, end) for task in tasks]) for end in ("low", "high"))
    responses, seen = Responses.of(Intervals(low, high)), ~np.isnan(low)
    has_spread = (np.isfinite(low) & np.isfinite(high) & (low < np.nanmax(low, axis=1, keepdims=True)) & (low>np.nanmin(low, axis=1, keepdims=True))).any(axis=1)
    ridges = _ridge(tasks, inputs, 0), _ridge(tasks, inputs, 1)
    left_out, errors = fit_lines(responses, *ridges, has_spread)

    def refit_errors(rounds: int) -> np.ndarray:
        found = errors
        for _ in range(rounds):
            found = Likelihood.at(responses, left_out, found).better_errors(seen.sum(axis=1))
        return found

    trees = [[NO_TREES, NO_TREES] for _ in tasks]
    for at, task in enumerate(tasks):
        if with_trees and len(rows := np.flatnonzero(seen[at])) >= MIN_TREE_ROWS:
            columns = design(inputs[:, rows], task.terms)
            columns[0] = ridges[0].fitted[at, rows]
            folds = [np.isin(rows, rows[fold]) for fold in folds_of(len(rows), TREE_FOLDS, None if groups is None else groups[rows])]
            booster = Booster(columns, np.flatnonzero(np.append(LINE, task.terms[:, 1]) <= LINE), folds)
            own = responses.take((slice(at, at + 1), rows))
            for side in range(1 + has_spread[at]):
                start = left_out[:, at : at + 1, rows]

                def likelihood(moves: np.ndarray) -> Likelihood:
                    moved = start.copy()
                    moved[side] += moves
                    moved[1] = np.clip(moved[1], *LOG_SPREADS)
                    return Likelihood.at(own, moved, errors[at : at + 1])

                trees[at][side], moves = booster.fit(likelihood, side, 1.0 if side else np.exp(start[1].mean()))
                left_out[side, at, rows] += moves
    left_out[1] = np.clip(left_out[1], *LOG_SPREADS)
    errors = refit_errors(ERROR_ROUNDS)
    log_ratios = Likelihood.at(responses, left_out, errors).log_ratios
    fits = []
    for at, task in enumerate(tasks):
        coefficients = np.zeros((1 + len(task.terms), 2))
        coefficients[:, 0] = ridges[0].coefficients[at, : len(coefficients)]
        coefficients[np.append(True, task.of_spread), 1] = ridges[1].coefficients[at, : 1 + task.of_spread.sum()]
        fits.append((_pruned(Regression(task.terms, coefficients, errors[at], tuple(trees[at]))), log_ratios[at]))
    return fits


def _pruned(regression: Regression) -> Regression:
    """Without the terms that nothing uses."""
    terms, coefficients, errors, (of_mean, of_spread) = regression
    used = coefficients.any(axis=1)
    used[[0, *of_mean.columns, *of_spread.columns]] = True
    places = (used.cumsum() - 1).astype(np.uint32)
    trees = of_mean._replace(columns=places[of_mean.columns]), of_spread._replace(columns=places[of_spread.columns])
    return Regression(terms[used[1:]], coefficients[used], errors, trees)
