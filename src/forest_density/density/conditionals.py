"""A density of the normal scores that is a product of conditionals, each of one variable given a few earlier ones.

    c(z) = prod_v  q_v(z_v | z_parents(v)) / phi(z_v)

Where z_v is an interval, q_v and phi are its probabilities. Each q_v is normalised, so the mass is one. This is all
that the sampler needs to know of a density.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

Uniforms = Callable[[], np.ndarray]  # each call gives a new uniform number for each row
STEPS_A_VARIABLE = 200


class Conditionals(ABC):
    """`conditions` has a row for each row of the intervals, which are complete unless a method says otherwise.

    Attributes
    ----------
    order : (variables,)
        Every variable comes after its parents.
    parents
        An array of variables for each variable.
    """

    margins: Margins
    order: np.ndarray
    parents: list[np.ndarray]
    is_their_product: ClassVar[bool] = True  # or else the conditionals only approximate `log_copula`

    @property
    def steps(self) -> int:
        """About the nanoseconds that a row takes to score."""
        return STEPS_A_VARIABLE * len(self.order)

    def as_parent(self, variable: int, intervals: Intervals, conditions: Conditions) -> Intervals:
        """What the next two methods are given of a parent's `intervals` (rows,). It is found once for all children."""
        return intervals

    @abstractmethod
    def log_ratio(self, variable: int, own: Intervals, parents: Intervals, conditions: Conditions) -> np.ndarray:
        """log(q_v / phi) of the `own` intervals (rows,) given the `parents` (parents, rows). It is 0 with no parent."""

    @abstractmethod
    def draw(self, variable: int, parents: Intervals, conditions: Conditions, uniforms: Uniforms) -> np.ndarray:
        """A score from q_v for each row of the `parents` (parents, rows)."""

    def log_copula(self, intervals: Intervals, conditions: Conditions) -> np.ndarray:
        """log c(z) of each row of `intervals` (variables, rows)."""
        return self.log_ratios(intervals, conditions).sum(axis=0)

    def log_ratios(self, intervals: Intervals, conditions: Conditions) -> np.ndarray:
        """Each variable's `log_ratio`, shape (variables, rows). It is zero where it or a parent is missing."""
        inputs, missing, found = self.as_parents(intervals, conditions), intervals.gaps, np.zeros(intervals.shape)
        for variable, parents in enumerate(self.parents):
            if len(parents) and len(rows := np.flatnonzero(~missing[[variable, *parents]].any(axis=0))):
                own = intervals[variable, rows]
                found[variable, rows] = self.log_ratio(variable, own, inputs[parents[:, None], rows], conditions[rows])
        return found

    def as_parents(self, intervals: Intervals, conditions: Conditions) -> Intervals:
        """`as_parent` of all the `intervals` (variables, rows)."""
        return Intervals.stack([self.as_parent(at, intervals[at], conditions) for at in range(len(intervals))])

    def sample(self, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        """Scores (variables, rows)."""
        scores = np.empty((len(self.order), len(conditions)))
        intervals = Intervals(np.empty_like(scores), np.empty_like(scores))
        for variable in self.order.tolist():
            parents = intervals[self.parents[variable]]
            scores[variable] = self.draw(variable, parents, conditions, lambda: rng.random(len(conditions)))
            found = self.margins.intervals_around(variable, scores[variable, :, None], conditions)[:, 0]
            intervals[variable] = self.as_parent(variable, found, conditions)
        return scores
