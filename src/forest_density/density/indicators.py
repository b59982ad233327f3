"""A category as a run of binary indicators, each with a normal score of its own.

Is it the commonest level? If not, is it the next? An indicator that is not reached is missing. Their probabilities
multiply to that of the level, so the mass stays one, and each level can lean its own way on the other variables. This
is the continuation-ratio model. The levels after the last indicator share what is left as in the margin.
"""

import numpy as np
from scipy.special import ndtri

from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.normal import bounds_of

MAX_COLUMNS = 11  # of one category in the mixture, whose cost grows with the cube of its columns


def _cuts(margins: Margins, variable: int, count: int, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """The variable's scores between its first levels (count + 1, rows), and the threshold (count, rows) below which
    each indicator's score says yes."""
    chances = margins.level_chances(variable, conditions)
    of_yes = chances / chances[:, ::-1].cumsum(axis=1)[:, ::-1]
    return bounds_of(chances).T[: count + 1, conditions.strata], ndtri(of_yes).T[:count, conditions.strata]


def as_indicators(margins: Margins, variable: int, count: int, own: Intervals, conditions: Conditions) -> Intervals:
    """From a category's `own` intervals (rows,) to those of its first indicators (count, rows)."""
    (bounds, thresholds), inside = _cuts(margins, variable, count, conditions), own.means()
    reached, yes = inside > bounds[:-1], inside < bounds[1:]
    low, high = np.where(yes, -np.inf, thresholds), np.where(yes, thresholds, np.inf)
    return Intervals(np.where(reached, low, np.nan), np.where(reached, high, np.nan))


def from_indicators(
    margins: Margins, variable: int, scores: np.ndarray, conditions: Conditions, shares: np.ndarray
) -> np.ndarray:
    """From drawn `scores` of the indicators (count, rows) to the category's, at these `shares` of its interval."""
    bounds, thresholds = _cuts(margins, variable, len(scores), conditions)
    rows, ends = np.arange(scores.shape[1]), np.vstack([bounds, np.full(scores.shape[1], np.inf)])
    first_yes = np.vstack([scores < thresholds, np.ones(len(rows), bool)]).argmax(axis=0)
    return Intervals(ends[first_yes, rows], ends[first_yes + 1, rows]).at(shares)


class MixtureColumns:
    """The columns of the mixture: these `variables`, which ascend, and then the further indicators of the categories.
    `of_categories` lists each one's columns, of which the first stands in its own place, and `owners` each column's
    variable."""

    def __init__(self, margins: Margins, variables: np.ndarray) -> None:
        self._margins = margins
        self.variables = variables
        self.of_categories: dict[int, np.ndarray] = {}
        width = len(variables)
        for column, variable in enumerate(variables.tolist()):
            if variable in margins.unordered:
                further = min(max(len(margins.unordered[variable]) - 2, 1), MAX_COLUMNS) - 1
                self.of_categories[variable] = np.array([column, *range(width, width + further)])
                width += further
        self.owners = np.resize(variables, width)
        for variable, columns in self.of_categories.items():
            self.owners[columns] = variable
        self.discrete = margins.discrete[self.owners]

    def split(self, intervals: Intervals, conditions: Conditions) -> Intervals:
        """From `intervals` (variables, rows) to (rows, columns)."""
        split = intervals[self.owners]
        for variable, columns in self.of_categories.items():
            found = as_indicators(self._margins, variable, len(columns), intervals[variable], conditions)
            split.low[columns], split.high[columns] = found.low, found.high
        return split.T
