"""Fitting each variable's regressions: the terms that they may have, their lines, their trees, and their errors."""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from forest_density.columns.groups import folds_of
from forest_density.density.regression.errors import Likelihood, Responses
from forest_density.density.regression.lines import LOG_SPREADS, GroupRidge, fit_lines
from forest_density.density.regression.model import Regression, Regressions, input_of, responses_of
from forest_density.density.regression.terms import LINE, Structure, TermPrior, count_levels, design
from forest_density.density.regression.trees import NO_TREES, Booster, Trees
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import batches_within
from forest_density.support.steps import ALL_AT_ONCE, EDGES, Steps

LINE_FOLDS, TREE_FOLDS = 8, 3
MIN_TREE_ROWS = 300
ERROR_ROUNDS = 12  # of EM
SURVEYED_ROWS = 1000  # among which a parent's distinct values are counted


class ScoredRows(NamedTuple):
    """The rows of `intervals` (variables, rows) are in random order, with those of a group side by side."""

    intervals: Intervals
    conditions: Conditions
    groups: np.ndarray | None


class RegressionFit(NamedTuple):
    """`held_out` (rows,) is each row's log copula density as if it had been left out. Of that, `gains` (variables,) is
    the mean that each variable has in the rows that it was fitted to."""

    regressions: Regressions
    held_out: np.ndarray
    gains: np.ndarray


class _Task(NamedTuple):
    variable: int
    response: Intervals
    candidates: TermPrior


def fit_regressions(
    margins: Margins,
    structure: Structure,
    rows: ScoredRows,
    completed: Intervals,
    *,
    trees: bool,
    n_jobs: int | None,
    steps: Steps = ALL_AT_ONCE,
) -> RegressionFit:
    """The parents are read from the `completed` intervals. A row is left out of a variable's regressions if in the
    `rows` it lacks that variable, or all its main parents."""
    (intervals, conditions, groups), missing = rows, rows.intervals.gaps
    d, n = intervals.shape
    inputs = np.nan_to_num([input_of(margins, at, completed[at], conditions) for at in range(d)])
    distinct = 1 + (np.diff(np.sort(inputs[:, :SURVEYED_ROWS]), axis=1) > 0).sum(axis=1)
    tasks, used_rows = [], np.ones(d)
    for place, variable in enumerate(structure.order.tolist()):
        if len((candidates := TermPrior.of(margins, structure, place, distinct, n)).terms):
            main, own = structure.main[variable], intervals[variable]
            if len(main) and (lacking := missing[main].all(axis=0)).any():
                own = own.map(partial(np.where, lacking, np.nan))
            responses = responses_of(margins, variable, max(count_levels(margins, variable) - 1, 1), own, conditions)
            tasks += [_Task(variable, responses[at], candidates) for at in range(len(responses))]
            used_rows[variable] = max((~own.gaps).sum(), 1)

    # A batch is padded to its largest design.
    sizes, parts = np.array([4 * (1 + len(task.candidates.terms) // 4) for task in tasks]), []
    for size in np.unique(sizes)[::-1]:
        alike = np.flatnonzero(sizes == size)
        parts += [alike[part] for part in batches_within(len(alike), size * n)]
    fits = steps.map(EDGES, lambda part: _fit_batch([tasks[at] for at in part], inputs, groups, trees), parts, n_jobs)
    found, held_out, gains = dict[int, Regression](), np.zeros(n), np.zeros(d)
    for part, (fitted, log_ratios) in zip(parts, fits, strict=True):
        found.update(zip(part.tolist(), fitted, strict=True))
        held_out += log_ratios.sum(axis=0)
        np.add.at(gains, [tasks[at].variable for at in part], log_ratios.sum(axis=1))

    parents, regressions = [np.empty(0, int)] * d, [list[Regression]()] * d
    for variable, numbers in groupby(range(len(tasks)), key=lambda at: tasks[at].variable):
        own_regressions = [found[at] for at in numbers]
        parents[variable] = np.unique(np.concatenate([each.terms[:, 0] for each in own_regressions]))
        for each in own_regressions:
            each.terms[:, 0] = np.searchsorted(parents[variable], each.terms[:, 0])
        regressions[variable] = own_regressions if len(parents[variable]) else []
    return RegressionFit(Regressions(margins, structure.order, parents, regressions), held_out, gains / used_rows)


def _fit_batch(
    tasks: list[_Task], inputs: np.ndarray, groups: np.ndarray | None, with_trees: bool
) -> tuple[list[Regression], np.ndarray]:
    """With their held-out log ratios (tasks, rows). Terms still name their parents as variables."""
    responses = Responses.of(Intervals.stack([task.response for task in tasks]))
    seen, has_spread = ~np.isnan(responses.low), responses.have_spread()
    ridges = [
        GroupRidge([task.candidates for task in tasks], inputs, folds_of(seen.shape[1], LINE_FOLDS, groups), side)
        for side in range(2)
    ]
    left_out, errors = fit_lines(responses, ridges[0], ridges[1], has_spread)

    trees = [[NO_TREES, NO_TREES] for _ in tasks]
    for at in np.flatnonzero(with_trees & (seen.sum(axis=1) >= MIN_TREE_ROWS)).tolist():
        rows, terms = np.flatnonzero(seen[at]), tasks[at].candidates.terms
        columns = design(inputs[:, rows], terms)
        columns[0] = ridges[0].fitted[at, rows]
        folds = folds_of(len(rows), TREE_FOLDS, None if groups is None else groups[rows])
        booster = Booster(columns, np.flatnonzero(np.append(LINE, terms[:, 1]) <= LINE), folds)
        own = Responses(*(each[at, rows][None] for each in responses))
        for side in range(1 + has_spread[at]):
            trees[at][side], moves = booster.fit(own, left_out[:, at, rows], errors[at], side)
            left_out[side, at, rows] += moves
    left_out[1] = np.clip(left_out[1], *LOG_SPREADS)
    for _ in range(ERROR_ROUNDS):
        errors = Likelihood.at(responses, left_out, errors).better_errors(seen.sum(axis=1))

    coefficients = zip(*(ridge.of_each_response() for ridge in ridges), strict=True)
    fitted = [
        _pruned(task.candidates.terms, np.column_stack(both), own_errors, own_trees)
        for task, both, own_errors, own_trees in zip(tasks, coefficients, errors, trees, strict=True)
    ]
    has_terms = np.array([[len(each.terms) > 0] for each in fitted])
    return fitted, (Likelihood.at(responses, left_out, errors).log_ratios * has_terms).astype(np.float32)


def _pruned(terms: np.ndarray, coefficients: np.ndarray, errors: np.ndarray, trees: list[Trees]) -> Regression:
    """Without the terms that nothing uses."""
    used = np.count_nonzero(coefficients, axis=1) > 0
    used[np.concatenate([[0], *(each.columns for each in trees)])] = True
    if not used[1:].any():  # then it is the margin, as its held-out scores have it
        coefficients, errors = 0 * coefficients, errors * [[1], [0], [0]] + [[0], [0], [1]]
    places = (used.cumsum() - 1).astype(np.uint32)
    trees = [each._replace(columns=places[each.columns]) for each in trees]
    return Regression(terms[used[1:]], coefficients[used], errors, trees)
