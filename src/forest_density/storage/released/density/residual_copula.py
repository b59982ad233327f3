"""Formats 2 and 3: the forest's density f(z), times a Student-t copula of its residuals e.

    c(z) = c_forest(z) * t(y) * prod_v (dy_v / de_v) / phi(e_v),      y = stretch(e).

Its mass is one, since z -> e maps f to the standard normal distribution. A discrete variable has no single residual,
and nor have its children, so those follow the forest alone.

`log_copula` and `sample` are exact. `log_ratio` and `draw` condition a residual on only the earlier ones that are most
correlated with it (Vecchia, 1988), which is exact on a narrow table. The Student distribution's own marginals are not
quite standard, so the first residual has a ratio other than one, even with no parent.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import stats

from forest_density.density.conditionals import Uniforms
from forest_density.density.mixture.stretch import stretch, unstretch
from forest_density.density.mixture.student import Conditional, Student
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.density.forest import OldConditionals, OldForest

MAX_GIVEN = 24  # earlier residuals; each costs one evaluation of its edge's mixture


class ResidualCopula(OldConditionals):
    """`student` has a coordinate for every variable, of which those without a residual are ignored. Ignoring the
    `empty` ones too, which no row has, integrates them out exactly."""

    is_their_product = False

    def __init__(self, forest: OldForest, student: Student, empty: np.ndarray) -> None:
        self.margins = forest.margins
        self.order = forest.order
        self._forest = forest
        self._student = student
        discrete = self.margins.discrete
        self._continuous = self.order[[not (empty[v] or discrete[[v, *forest.parents[v]]].any()) for v in self.order]]

    @cached_property
    def _given(self) -> dict[int, np.ndarray]:
        """For each variable with a residual, the earlier ones that it is conditioned on."""
        part = self._student.part(self._continuous)
        scaled = part.loadings / np.sqrt(part.variances + (part.loadings**2).sum(axis=1))[:, None]
        return {
            variable: self._continuous[np.argsort(-np.abs(scaled[:at] @ scaled[at]))[:MAX_GIVEN]]
            for at, variable in enumerate(self._continuous)
        }

    @cached_property
    def parents(self) -> list[np.ndarray]:  # type: ignore[override]
        parents = list(self._forest.parents)
        for variable, given in self._given.items():
            needed = [each for earlier in given for each in (earlier, *self._forest.parents[earlier])]
            parents[variable] = self._forest.parents_with(variable, needed)
        return parents

    def _stretched(self, variables: np.ndarray, intervals: Intervals, among: Iterable[int]) -> tuple[np.ndarray, ...]:
        """`stretch` of the residuals (rows, variables). `intervals` are those of `among`, which has the `variables` and
        their parents in the forest."""
        position = {variable: at for at, variable in enumerate(among)}
        residuals = np.empty((intervals.shape[1], len(variables)))
        for at, variable in enumerate(variables):
            above = intervals[[position[parent] for parent in self._forest.parents[variable]]]
            residuals[:, at] = self._forest.residuals(variable, above, intervals.low[position[variable]])
        return stretch(residuals, self._student.degrees)

    def _conditional(self, variable: int, parents: Intervals) -> tuple[np.ndarray, ...]:
        """The degrees of freedom, locations and scales (rows,) of Student's t for y_v, given the earlier y."""
        given = self._given[variable]
        values, _ = self._stretched(given, parents, self.parents[variable])
        found = Conditional(self._student.part(np.append(variable, given)), np.insert(values, 0, np.nan, axis=1))
        return found.degrees, found.means[:, 0], np.sqrt(found.variances()[:, 0])

    def log_ratio(self, variable: int, own: Intervals, parents: Intervals, conditions: Conditions) -> np.ndarray:
        logs = self._forest.log_ratio(variable, own, parents, conditions)
        if variable not in self._given:
            return logs
        values, log_slopes = stretch(self._forest.residuals(variable, parents, own.low), self._student.degrees)
        return logs + stats.t.logpdf(values, *self._conditional(variable, parents)) + log_slopes

    def draw(self, variable: int, parents: Intervals, conditions: Conditions, uniforms: Uniforms) -> np.ndarray:
        if variable not in self._given:
            return self._forest.draw(variable, parents, conditions, uniforms)
        values = stats.t.ppf(uniforms(), *self._conditional(variable, parents))
        return self._forest.scores_with(variable, parents, unstretch(values, self._student.degrees))

    def log_copula(self, intervals: Intervals, conditions: Conditions) -> np.ndarray:
        values, log_slopes = self._stretched(self._continuous, intervals, range(len(intervals)))
        of_residuals = self._student.part(self._continuous).log_density(values) + log_slopes.sum(axis=1)
        return self._forest.log_copula(intervals, conditions) + of_residuals

    def sample(self, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        unconditional = Conditional(self._student, np.full((1, len(self.order)), np.nan))
        # A variable's row holds its residuals until its turn comes.
        scores = unstretch(unconditional.draw(rng, len(conditions)).T, self._student.degrees)
        for variable in self.order.tolist():
            above = Intervals.points(scores[:0])
            for parent in self._forest.parents[variable]:
                above = self.margins.intervals_around(parent, scores[parent, :, None], conditions).T
            if variable in self._continuous:
                scores[variable] = self._forest.scores_with(variable, above, scores[variable])
            else:
                scores[variable] = self._forest.draw(variable, above, conditions, lambda: rng.random(len(conditions)))
        return scores
