"""The fitted rows of a large sparse table, scored and explained by the forest alone, a variable at a time.

The residual law would cost more on every cell than the whole fit does. `surprise.py` has the formula.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.surprise import (
    BLAMED_REMOTENESS,
    NORMAL_REMOTENESS,
    Explanation,
    Yardstick,
    expected_by_forest,
    surprise_of,
    typical_of,
)
from forest_density.margins.covariates import Conditions
from forest_density.margins.sparse_cells import SparseCells
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, thread_map

BATCH_VARIABLES = 128


class RowSurvey(NamedTuple):
    """For each row: its log copula density under the forest; its total `remoteness` beyond each variable's `usual`;
    the `shares` of the variables that it has; and the one of them that is `blamed`, or -1."""

    copula: np.ndarray
    remoteness: np.ndarray
    shares: np.ndarray
    blamed: np.ndarray
    usual: np.ndarray


def survey_rows(
    density: CopulaDensity, cells: SparseCells, row_gains: Callable[[int], np.ndarray], n_jobs: int | None
) -> RowSurvey:
    """`row_gains` gives what an edge adds to each row, as if that had been left out."""
    (d, n), categories, yardstick = cells.shape, density.margins.categories, Yardstick.of_scores(1, np.zeros(2))
    by_end, usual = np.argsort(density.pairs.ravel(), kind="stable"), np.empty(d)
    edges_of = np.split(by_end // 2, np.searchsorted(density.pairs.ravel()[by_end], np.arange(1, d)))

    def survey(variables: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums, blame, blamed = np.zeros((3, n)), np.full(n, -np.inf, np.float32), np.full(n, -1, np.int32)
        for variable in range(variables.start, variables.stop):
            entries, levels = cells.entries[None, cells.places.entries_of(variable)], categories.get(variable)
            each = yardstick.remoteness(np.zeros((1, 1)), entries, {} if levels is None else {0: levels}, None)
            remoteness, gains = (
                cells.places.only(variable).spread(each[0].astype(np.float32), 0),
                np.zeros(n, np.float32),
            )
            for edge in edges_of[variable].tolist():
                gains += row_gains(edge)
            usual[variable] = _add_variable(variable, remoteness, gains, sums, blame, blamed)
        return sums, blame, blamed

    totals, most, worst = np.zeros((3, n)), np.full(n, -np.inf), np.full(n, -1)
    for sums, blame, blamed in thread_map(survey, batches(d, BATCH_VARIABLES), n_jobs, "Rows"):
        totals, worst, most = totals + sums, np.where(blame > most, blamed, worst), np.maximum(blame, most)
    return RowSurvey(totals[0] / 2, totals[1], totals[2] / d, worst, usual)


@jit_in_place
def _add_variable(
    variable: int, remoteness: np.ndarray, gains: np.ndarray, sums: np.ndarray, most: np.ndarray, blamed: np.ndarray
) -> float:
    """Returns its usual remoteness."""
    total, rows = NORMAL_REMOTENESS, 1.0
    for s in range(len(gains)):
        seen = remoteness[s] == remoteness[s]
        total, rows = total + (remoteness[s] if seen else 0.0), rows + (1.0 if seen else 0.0)
    usual, copulas, beyond, present = total / rows, sums[0], sums[1], sums[2]
    for s in range(len(gains)):
        seen = remoteness[s] == remoteness[s]
        copulas[s] += gains[s]
        beyond[s] += remoteness[s] - usual if seen else 0.0
        present[s] += 1.0 if seen else 0.0
    for s in range(len(gains)):
        blame = np.float32(BLAMED_REMOTENESS) * remoteness[s] - gains[s]
        blamed[s] = variable if blame > most[s] else blamed[s]
        most[s] = blame if blame > most[s] else most[s]
    return usual


def explain_survey(
    density: CopulaDensity,
    cells: SparseCells,
    survey: RowSurvey,
    counts: Any,
    conditions: Conditions,
    n_jobs: int | None,
) -> Explanation:
    """`counts` is CSC (rows, variables)."""
    copulas, domains = np.array([survey.copula] * 2), density.margins.domains
    surprise = surprise_of(survey.remoteness, copulas, survey.shares, typical_of(copulas, survey.shares))
    (values, expected), by_variable = np.full((2, len(surprise)), np.nan), np.argsort(survey.blamed, kind="stable")
    rows = by_variable[survey.blamed[by_variable] >= 0]
    values[rows] = counts[rows, survey.blamed[rows]]

    def expect(own: np.ndarray) -> None:
        variable = int(survey.blamed[own[0]])
        found = expected_by_forest(density, variable, cells, own, conditions[own].compact())
        expected[own] = np.clip(found, domains.low[variable], domains.high[variable])

    list(
        thread_map(expect, np.split(rows, 1 + np.flatnonzero(np.diff(survey.blamed[rows]))), n_jobs, "Expected values")
    )
    return Explanation(surprise, survey.blamed, values, expected)
