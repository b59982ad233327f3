"""The forest of format 4, in which further parents, which are earlier variables, move a variable's residual e:

    e  ~  (1 - fallback) N(mean, spread^2)  +  fallback N(0, 1),      mean = intercept + sum of coefficient * term.

A term is a feature of a parent, or the product of two. The conditional is the forest's, times the probability of the
residual under this distribution over that under N(0, 1).

The levels of a category have no order to be moved along. So each level has a binary indicator, "is it this one, if it
is none of those before?". Its yes is a half line of residuals, and it may have a regression of its own.
"""

from collections.abc import Callable
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from forest_density.density.conditionals import Uniforms
from forest_density.dependence.features import mean_functions
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.density.forest import OldConditionals, OldForest
from forest_density.storage.released.density.normal import log_normal
from forest_density.storage.released.density.pairs import MIN_TAIL
from forest_density.support.normal import bounds_of

WHOLE = -1  # in place of a level: the regression is of a variable's whole residual
Features = Callable[[int, int], np.ndarray]  # the values (rows,) of one of a variable's `mean_functions`


class OldRegression(NamedTuple):
    """Each of the `terms` is an array (factors, 2), of a variable and one of its `mean_functions`."""

    intercept: float
    spread: np.ndarray  # a scalar
    fallback: float
    terms: list[np.ndarray]
    coefficients: np.ndarray

    def _means(self, features: Features) -> np.ndarray:
        return self.intercept + self.coefficients @ [prod(features(*factor) for factor in term) for term in self.terms]

    def log_ratio(self, residuals: Intervals, features: Features) -> np.ndarray:
        moved = log_normal(residuals, self._means(features), self.spread) - residuals.log_mass()
        return np.logaddexp(np.log1p(-self.fallback) + moved, np.log(self.fallback))

    def draw(self, features: Features, uniforms: Uniforms) -> np.ndarray:
        means = self._means(features)
        normals = ndtri(uniforms())
        return np.where(uniforms() < self.fallback, normals, means + self.spread * normals)


class FurtherParents(OldConditionals):
    """`regressions` has, for each variable, its regressions by level."""

    def __init__(self, forest: OldForest, order: np.ndarray, regressions: list[dict[int, OldRegression]]) -> None:
        self.margins = forest.margins
        self.order = order
        self.parents = [
            forest.parents_with(v, [parent for each in own.values() for parent in np.vstack(each.terms)[:, 0]])
            for v, own in enumerate(regressions)
        ]
        self._forest = forest
        self._regressions = regressions

    def _features(self, variable: int, parents: Intervals) -> Features:
        @cache
        def values(parent: int, function: int) -> np.ndarray:
            intervals = parents[self.parents[variable].tolist().index(parent)]
            return mean_functions(intervals, np.array([function]), self.margins.level_bounds.get(parent))[0]

        return values

    def _levels(self, variable: int, parents: Intervals, conditions: Conditions) -> tuple[np.ndarray, ...]:
        """For a category's levels, up to the last with a regression: the scores (levels + 1, rows) that bound them; the
        residuals of those; and the thresholds (levels, rows) below which an indicator says yes."""
        count = max(self._regressions[variable]) + 1
        bounds = bounds_of(self.margins.level_chances(variable, conditions))[conditions.strata, : count + 1].T
        residuals = np.maximum.accumulate([self._forest.residuals(variable, parents, scores) for scores in bounds])
        log_no = np.minimum(np.diff(log_ndtr(-residuals), axis=0), -MIN_TAIL)
        return bounds, residuals, -ndtri_exp(log_no)

    def log_ratio(self, variable: int, own: Intervals, parents: Intervals, conditions: Conditions) -> np.ndarray:
        logs = self._forest.log_ratio(variable, own, parents, conditions)
        if not (regressions := self._regressions[variable]):
            return logs
        features = self._features(variable, parents)
        if WHOLE in regressions:
            low = high = self._forest.residuals(variable, parents, own.low)
            if own.wide.any():
                high = np.maximum(low, self._forest.residuals(variable, parents, own.high))
            return logs + regressions[WHOLE].log_ratio(Intervals(low, high), features)
        bounds, _, thresholds = self._levels(variable, parents, conditions)
        own_level = (own.means() > bounds[1:]).sum(axis=0)
        for level, regression in regressions.items():
            yes = own_level == level
            answers = Intervals(np.where(yes, -np.inf, thresholds[level]), np.where(yes, thresholds[level], np.inf))
            logs += np.where(own_level >= level, regression.log_ratio(answers, features), 0)
        return logs

    def draw(self, variable: int, parents: Intervals, conditions: Conditions, uniforms: Uniforms) -> np.ndarray:
        if not (regressions := self._regressions[variable]):
            return self._forest.draw(variable, parents, conditions, uniforms)
        features = self._features(variable, parents)
        if WHOLE in regressions:
            return self._forest.scores_with(variable, parents, regressions[WHOLE].draw(features, uniforms))
        _, residuals, thresholds = self._levels(variable, parents, conditions)
        answers = ndtri([uniforms() for _ in thresholds])
        for level, regression in regressions.items():
            answers[level] = regression.draw(features, uniforms)
        # The residual lies above every level that said no before the first yes, and below the others.
        passed = np.logical_and.accumulate(answers >= thresholds)
        low = np.where(passed, residuals[1:], -np.inf).max(axis=0)
        high = np.where(passed, np.inf, residuals[1:]).min(axis=0)
        return self._forest.scores_with(variable, parents, Intervals(low, high).at(uniforms()))
