"""How each value fits the rest of its row, in closed form: under the forest with its further parents, and under the one
Student law.

With c_k a row's copula density under part k, and r_k the value's density given the rest over that given nothing,

    ratio under the even mixture of the two  =  sum of c_k  /  sum of (c_k / r_k).
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.densities.runs import runs_of
from forest_density.density.mixture.student import Conditional, Student, log_student, stretch, unstretch
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.normal import log_standard_normal

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

GRID = np.linspace(-4, 4, 65)  # of normal scores, over which an expected value is taken
EdgeGains = Callable[[int], np.ndarray]  # what an edge adds to each row's log density


class ValueFits:
    def __init__(self, density: "CopulaDensity", scores: ScoreTable, conditions: Conditions, gains: EdgeGains) -> None:
        self._density, self._scores, self._conditions, self._gains = density, scores, conditions, gains
        self._law, of_parents = density.single_law, np.zeros(scores.rows)
        self._further = None  # what further parents add to each value's log ratio
        if density.grown is not None and density.grown.explains:
            of_parents, self._further = density.grown.value_ratios(
                density.forest, density.margins, scores.intervals(), conditions
            )
        if self._law is not None:
            of_edges = self._of_edges(slice(0, len(scores)))
            of_forest = of_edges if self._further is None else of_edges + self._further
            of_law, copula = self._of_law(self._law)
            copulas = np.array([of_edges.sum(axis=0, dtype=float) / 2 + of_parents, copula])[:, None]
            without_value = copulas - np.array([of_forest, of_law])
            self._forest_shares = softmax(without_value, axis=0)[0]
            self._log_ratios = logsumexp(copulas, axis=0) - logsumexp(without_value, axis=0)

    def log_ratios(self, variables: slice) -> np.ndarray:
        """Shape (variables, rows)."""
        if self._law is not None:
            return self._log_ratios[variables]
        of_edges = self._of_edges(variables)
        return of_edges if self._further is None else of_edges + self._further[variables]

    def _of_edges(self, variables: slice) -> np.ndarray:
        ratios = np.zeros((variables.stop - variables.start, self._scores.rows), np.float32)
        for line, edges in zip(ratios, self._density.forest.edges_at[variables], strict=True):
            for edge in edges:
                line += self._gains(edge)
        return ratios

    def _of_law(self, law: Student) -> tuple[np.ndarray, np.ndarray]:
        """Every other value stands in as its mean score. Also returns each row's log copula density."""
        questions, (d, n) = self._density.questions, (len(self._scores), self._scores.rows)
        linked = questions.variables
        intervals = questions.split(self._scores.intervals(), self._conditions).T
        points, log_slopes = stretch(intervals.means(), law.degrees)
        ratios, copula = np.zeros(intervals.shape), np.empty(n)
        self._means, self._spreads = np.zeros((d, n)), np.ones((d, n))
        for rows in law.batches(np.arange(n)):
            conditional, wide = Conditional(law, points[rows]), intervals[rows].wide
            means, variances = conditional.each_given_the_rest(points[rows])
            copula[rows] = conditional.log_density + np.nansum(log_slopes[rows], axis=1)
            squares, degrees = (points[rows] - means) ** 2 / variances, float(conditional.degrees.max())
            found = log_student(squares, np.log(variances), 1, degrees) + log_slopes[rows]
            means, spreads, discrete = unstretch(means, law.degrees), np.sqrt(variances), intervals[rows][wide]
            found[wide] = discrete.standardised(means[wide], spreads[wide]).log_mass() - discrete.log_mass()
            ratios[rows] = np.where(intervals[rows].gaps, 0, found)
            entries = np.ix_(linked, rows)
            self._means[entries], self._spreads[entries] = means[:, : len(linked)].T, spreads[:, : len(linked)].T
        of_variables = np.zeros((d, n))
        of_variables[linked] = ratios[:, : len(linked)].T
        for variable, columns in questions.columns.items():
            of_variables[variable] = ratios[:, columns].sum(axis=1)
        return of_variables, copula

    def expected(self, variables: np.ndarray, rows: np.ndarray, *, rounded: bool) -> np.ndarray:
        """The mean of one of the `variables`, which ascend, in each of these `rows`; or of a category, the level that
        its neighbours make likeliest."""
        margins, conditions = self._density.margins, self._conditions[rows].compact()
        logs = self._density.forest.log_nearest(variables, GRID, self._scores, rows, rounded=rounded)
        chances = softmax(log_standard_normal(GRID) + logs, axis=1)
        values = margins.quantiles_by_row(variables, np.tile(GRID, (len(rows), 1)), conditions)
        found = np.vecdot(chances, values)
        if self._law is not None:
            scores = self._means[variables, rows, None] + self._spreads[variables, rows, None] * GRID
            of_law = margins.quantiles_by_row(variables, scores, conditions) @ softmax(log_standard_normal(GRID))
            share = self._forest_shares[variables, rows]
            found = share * found + (1 - share) * of_law
        for variable, some in runs_of(variables):
            if variable in margins.categories:
                levels = np.arange(len(margins.categories[variable]) - 1)
                found[some] = np.einsum("sg,sgl->sl", chances[some], values[some, :, None] == levels).argmax(axis=1)
        return found
