"""Unordered levels, as the Student laws see them: a run of yes-or-no questions, each with a score of its own.

Is it the commonest level? If not, is it the next? A question that is not reached is a gap. The chances of the answers
multiply to that of the level, so the mass stays one, and each level can lean its own way on the other variables.
"""

import numpy as np
from scipy.special import ndtri

from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.normal import bounds_of

MOST_QUESTIONS = 11  # each is a column of the laws. The rarer levels are told apart by the forest alone.


def count_questions(levels: int) -> int:
    return min(max(levels - 1, 1), MOST_QUESTIONS)


def chances_of_levels(of_yes: np.ndarray, of_margin: np.ndarray) -> np.ndarray:
    """Shape (rows, levels + 1), given the chance (rows, questions) of a yes to each question. The levels that no
    question names share what is left, as they do in the chances `of_margin`."""
    passed, rest = (1 - of_yes).cumprod(axis=1), of_margin[:, of_yes.shape[1] :]
    unnamed = passed[:, -1:] * rest / rest.sum(axis=1, keepdims=True)
    return np.hstack([of_yes[:, :1], passed[:, :-1] * of_yes[:, 1:], unnamed])


class Indicators:
    """The columns of the Student laws. Each of their `variables`, which ascend, has one; to those laws, the others are
    independent. A category's is its first question, and its further questions come last. `columns` lists them."""

    def __init__(self, margins: Margins, variables: np.ndarray) -> None:
        self._margins, self.variables, self.columns, width = margins, variables, {}, len(variables)
        for column, variable in enumerate(variables.tolist()):
            if variable in margins.unordered:
                count = count_questions(len(margins.unordered[variable]) - 1)
                self.columns[variable] = np.array([column, *range(width, width + count - 1)])
                width += count - 1
        self.discrete = np.append(margins.discrete[variables], np.ones(width - len(variables), dtype=bool))

    @property
    def others(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self._margins)), self.variables)

    def thresholds(self, variable: int, conditions: Conditions) -> np.ndarray:
        """Shape (questions, rows). A score below its threshold says yes."""
        chances = self._margins.level_chances(variable, conditions)
        of_yes = (chances / chances[:, ::-1].cumsum(axis=1)[:, ::-1])[:, : len(self.columns[variable])]
        return ndtri(of_yes).T[:, conditions.strata]

    def split(self, intervals: Intervals, conditions: Conditions) -> Intervals:
        """From `intervals` (variables, rows) to (columns, rows)."""
        own = intervals if len(self.variables) == len(intervals) else intervals[self.variables]
        if not self.columns:
            return own
        split = Intervals(*np.full((2, len(self.discrete), intervals.shape[1]), np.nan, intervals.low.dtype))
        split.low[: len(own)], split.high[: len(own)] = own.low, own.high
        for variable, columns in self.columns.items():
            ends = bounds_of(self._margins.level_chances(variable, conditions))[:, : len(columns) + 1].T[
                :, conditions.strata
            ]
            inside, thresholds = intervals[variable].means(), self.thresholds(variable, conditions)
            reached, yes = inside > ends[:-1], inside < ends[1:]
            split.low[columns] = np.where(reached, np.where(yes, -np.inf, thresholds), np.nan)
            split.high[columns] = np.where(reached, np.where(yes, thresholds, np.inf), np.nan)
        return split

    def joined(self, scores: np.ndarray, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        """From drawn `scores` (columns, rows) to those of the variables."""
        joined = np.empty((len(self._margins), scores.shape[1]))
        joined[self.variables], others = scores[: len(self.variables)], self.others
        joined[others] = rng.standard_normal((len(others), scores.shape[1]))
        for variable, columns in self.columns.items():
            yes = scores[columns] < self.thresholds(variable, conditions)
            bounds = bounds_of(self._margins.level_chances(variable, conditions))
            first = np.where(yes.any(axis=0), yes.argmax(axis=0), len(columns))
            high = np.where(first < len(columns), bounds[conditions.strata, first + 1], np.inf)
            joined[variable] = Intervals(bounds[conditions.strata, first], high).at(rng.random(len(first)))
        return joined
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


