"""The default density as tables, if it has no covariates and every variable has few values, its *states*.

The forest is then a Markov chain, and a regression of further parents has one residual for each state of its variable
and of that one's parent. So no grid of scores is needed, and no pair law is evaluated twice.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from forest_density.densities.parents.law import FurtherParents
from forest_density.densities.parents.residuals import Residuals
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import ROUNDING, Intervals

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

MOST_STATES = 12  # an edge costs their square; with more, a grid is about as quick
NO_STATE = -1


class RegressionTables(NamedTuple):
    """`residuals` (regressions, the parent's states, the variable's, 3) has both ends of each, and its log mass.
    `features` is (features, states)."""

    residuals: np.ndarray
    features: np.ndarray


@dataclass(frozen=True)
class FiniteTables:
    """Each array starts with the variables, and ends with their states. Those that a variable lacks are gaps, with no
    chance. The parent of a root has the state 0."""

    values: np.ndarray  # that a mean is taken over
    intervals: Intervals
    can_be_drawn: np.ndarray
    chances: np.ndarray  # (variables, the parent's states, states), under the forest
    regressions: RegressionTables

    @classmethod
    def of(cls, density: "CopulaDensity") -> "FiniteTables | None":
        margins, forest, grown = density.margins, density.forest, density.grown
        if margins.design.all or not margins.discrete.all() or not isinstance(grown, FurtherParents | None):
            return None
        listed = [margins.few_values(variable, MOST_STATES) for variable in range(len(margins))]
        if not all(listed):
            return None
        d, size = len(listed), max(len(each.values) for each in listed if each)
        values, means, can_be_drawn = np.full((d, size), np.nan), np.zeros((d, size)), np.zeros((d, size), dtype=bool)
        for variable, (few, possible, drawn) in enumerate(filter(None, listed)):
            values[variable, : len(few)], means[variable, : len(few)] = few, possible
            can_be_drawn[variable, : len(few)] = drawn
        intervals, _ = margins.intervals(values.T, Conditions.none(size))
        if not (intervals.wide == ~np.isnan(values)).all():
            return None

        regressions_of = {} if grown is None else grown.regressions_of
        chances, residuals = np.zeros((d, size, size)), [np.empty((0, size, size, 3))]
        for variable in forest.order:
            above, own = forest.above(variable, intervals), intervals[variable]
            first, second = np.nonzero(np.outer(~above.gaps, ~own.gaps))
            above, own = above[first], own[second]
            chances[variable, first, second] = np.exp(forest.laws[variable].log_given(above, own))
            if questions := [regression.question for regression in regressions_of.get(variable, ())]:
                found = Residuals(forest, margins).of(variable, questions, above, own, Conditions.none(len(own)))
                residuals.append(np.full((len(questions), size, size, 3), np.nan))
                residuals[-1][:, first, second] = np.stack([found.low, found.high, found.log_mass()], axis=2)
        features = np.empty((0 if grown is None else len(grown.features), size))
        for variable in [] if grown is None else np.unique(grown.features[:, 0]).tolist():
            assert grown is not None
            own_features, by_state = grown.features_of(variable, intervals[variable], margins)
            features[own_features] = by_state
        return cls(means, intervals, can_be_drawn, chances, RegressionTables(np.concatenate(residuals), features))

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def states_of(self, intervals: Intervals) -> np.ndarray:
        """Of `intervals` (variables, rows). A gap has `NO_STATE`, and so has a value that is not listed."""
        states = np.full(intervals.shape, NO_STATE)
        for state, (low, high) in enumerate(zip(self.intervals.low.T, self.intervals.high.T, strict=True)):
            ends = zip((intervals.low, intervals.high), (low, high), strict=True)
            same_low, same_high = (np.isclose(given, own[:, None], rtol=0, atol=ROUNDING) for given, own in ends)
            states[same_low & same_high] = state
        return states

    def states_at(self, variables: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Those that hold the `scores` (variables, any number), or else the nearest."""
        states = np.zeros(scores.shape, np.int8)
        for lows in self.intervals.low[variables].T[1:]:
            states += scores > lows[:, None]
        return states
