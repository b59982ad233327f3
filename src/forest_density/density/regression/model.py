"""The regressions of all the variables, as a density of their scores.

A number has one regression. A category has one for each of its indicators; see `indicators.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from forest_density.density.conditionals import Conditionals
from forest_density.density.indicators import as_indicators, from_indicators
from forest_density.density.regression.errors import Likelihood, Responses, draw_errors
from forest_density.density.regression.lines import LOG_SPREADS
from forest_density.density.regression.terms import CURVES, design
from forest_density.density.regression.trees import Trees
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record, require


class Regression(NamedTuple):
    """`coefficients` (1 + terms, 2) are those of the mean and of the log spread, which each have their `trees` too. A
    tree sees the line's own mean in place of the constant."""

    terms: np.ndarray
    coefficients: np.ndarray
    errors: np.ndarray
    trees: tuple[Trees, Trees]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The means and the log spreads (2, rows), from the parents' `inputs` (parents, rows)."""
        columns = design(inputs, self.terms)
        predictions = self.coefficients.T @ columns
        columns[0] = predictions[0]
        for totals, trees in zip(predictions, self.trees, strict=True):
            trees.add_to(totals, columns)
        predictions[1] = np.clip(predictions[1], *LOG_SPREADS)
        return predictions

    def log_ratios(self, response: Intervals, inputs: np.ndarray) -> np.ndarray:
        return Likelihood.at(Responses.of(response[None]), self.predict(inputs)[:, None], self.errors[None])[0][0]


def input_of(margins: Margins, variable: int, intervals: Intervals, conditions: Conditions) -> np.ndarray:
    """What a regression sees of a parent's `intervals` (rows,): their mean scores, or a category's levels."""
    means = intervals.means()
    if variable not in margins.level_bounds:
        return means
    return np.where(intervals.gaps, np.nan, margins.quantiles(variable, means[:, None], conditions)[:, 0])


def responses_of(margins: Margins, variable: int, count: int, own: Intervals, conditions: Conditions) -> Intervals:
    """Shape (count, rows): what each of a variable's regressions predicts."""
    return as_indicators(margins, variable, count, own, conditions) if variable in margins.level_bounds else own[None]


@dataclass(frozen=True)
class Regressions(Conditionals):
    """Each variable has a list of `regressions`, which is empty if it has no parents."""

    margins: Margins
    order: np.ndarray
    parents: list[np.ndarray]
    regressions: list[list[Regression]]

    def as_parent(self, variable: int, intervals: Intervals, conditions: Conditions) -> Intervals:
        return Intervals.points(input_of(self.margins, variable, intervals, conditions))

    def log_ratio(self, variable: int, own: Intervals, parents: Intervals, conditions: Conditions) -> np.ndarray:
        regressions, total = self.regressions[variable], np.zeros(len(own))
        responses = responses_of(self.margins, variable, len(regressions), own, conditions)
        for at, regression in enumerate(regressions):
            rows = ~responses[at].gaps if at else slice(None)
            total[rows] += regression.log_ratios(responses[at, rows], parents.low[:, rows])
        return total

    def draw(self, variable: int, parents: Intervals, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        if not (regressions := self.regressions[variable]):
            return rng.standard_normal(len(conditions))
        scores = np.array([draw_errors(each.errors, *each.predict(parents.low), rng) for each in regressions])
        if variable in self.margins.level_bounds:
            return from_indicators(self.margins, variable, scores, conditions, rng.random(len(conditions)))
        return scores[0]
