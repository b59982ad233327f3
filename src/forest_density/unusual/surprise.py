"""How unusual each row is, and which of its values fits the rest worst.

A log density would depend on the units, and its peaks would make a row of ties look ordinary. Instead,

    surprise   = sum over the row's values of their remoteness  -  (min(c, typical c) + s) / 2,
    remoteness = (E z^2  +  (nu + 1) log(1 + distance^2 / nu)) / 4,

less the same for a typical row. Here z is a value's normal score, and its distance is in standard deviations. c is the
row's log copula density under the whole model, and s that under its factors alone. The minimum keeps a tight cluster of
odd rows from vouching for itself. The form was chosen on generated tables.
"""

from typing import Any, NamedTuple

import numpy as np

from forest_density.columns.by_column import picked
from forest_density.columns.summaries import deviation
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches_within

DISTANCE_DEGREES = 4.0  # nu, so that one wild value is not all that counts
NORMAL_REMOTENESS = 0.48  # the mean for a normal variable
USUAL_ROWS = 1000  # that each variable's own mean is taken over, for an error of 0.02


class Baseline(NamedTuple):
    """What is ordinary in a table."""

    centres: np.ndarray  # (variables,), of the values
    spreads: np.ndarray  # (variables,); where one is zero, the mean score stands for the distance
    usual: np.ndarray  # (variables,): the mean remoteness
    typical: np.ndarray  # (2,): the medians of c and of s, for a complete row
    suspects: int  # how many of a surprising row's values are each left out in turn
    by_forest_alone: bool = False  # as the rows of a very large table are judged

    @classmethod
    def of(
        cls, margins: Margins, values: Any, conditions: Conditions, typical: np.ndarray, suspects: int
    ) -> "Baseline":
        """The rows of `values` are in random order."""
        d = values.shape[1]
        baseline = cls(np.zeros(d), np.zeros(d), usual=np.zeros(d), typical=typical, suspects=suspects)
        if not margins.design.all:
            plain = ~np.isneginf(values).any(axis=0) & ~np.isin(np.arange(d), list(margins.categories))
            median = np.nanmedian if np.isnan(values).any() else np.median
            baseline.centres[plain], baseline.spreads[plain] = median(values[:, plain], 0), deviation(values[:, plain])
        values = values[:USUAL_ROWS]
        scores, _ = margins.score_table(values, conditions[:USUAL_ROWS])
        for part in batches_within(d, numbers_each=scores.rows):
            found = baseline.remoteness(part, scores, values)
            baseline.usual[part] = (np.nansum(found, axis=1) + NORMAL_REMOTENESS) / ((found == found).sum(axis=1) + 1)
        return baseline

    def surprise(self, excess: np.ndarray, present: np.ndarray, copulas: np.ndarray) -> np.ndarray:
        """Of rows with so many values `present`, and this remoteness in `excess` of the usual. `copulas` has c
        and s."""
        unlike = present / len(self.usual) * self.typical[:, None] - copulas
        return excess + (np.maximum(unlike[0], 0) + unlike[1]) / 2

    def remoteness(self, variables: slice, scores: ScoreTable, values: Any, fitted: int | None = None) -> np.ndarray:
        """Shape (variables, rows), with NaN at the gaps. A level is remote as far as it is rare. If these are among
        so many `fitted` rows, each distance is as if the spread had been taken without the row."""
        if not (plain := self.spreads[variables, None] > 0).any():
            found = scores.apply(_remoteness_of_scores, variables)
        else:
            _, means, variances = scores.intervals(variables).moments()
            with np.errstate(all="ignore"):
                distances = ((values[:, variables] - self.centres[variables]) / self.spreads[variables]).T
                squares = np.minimum(distances**2, 1e100)
                if fitted is not None:
                    squares /= np.maximum(1 - squares / fitted, 1 / fitted)
            found = _remoteness(means**2 + variances, np.where(plain, squares, means**2))
        for variable in scores.categories.keys() & range(variables.start, variables.stop):
            shares, log_masses = scores.categories[variable], scores.intervals(variable).moments().log_mass
            found[variable - variables.start] = NORMAL_REMOTENESS + shares @ np.log(shares) - log_masses
        return found


def _remoteness(mean_squares: np.ndarray, squared_distances: np.ndarray) -> np.ndarray:
    return (mean_squares + (DISTANCE_DEGREES + 1) * np.log1p(squared_distances / DISTANCE_DEGREES)) / 4


def _remoteness_of_scores(intervals: Intervals) -> np.ndarray:
    _, means, variances = intervals.moments()
    return _remoteness(means**2 + variances, means**2).astype(intervals.low.dtype)


class Explanation(NamedTuple):
    """For each row: its surprise; the variable that fits worst, or -1; its value; and what the rest would expect.
    A density gives both in its own units, and a model keeps the value in the caller's."""

    surprise: np.ndarray
    variables: np.ndarray
    values: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(cls, surprise: np.ndarray, variables: np.ndarray, table: Any, expected: np.ndarray) -> "Explanation":
        values = picked(table, np.arange(len(variables)), np.maximum(variables, 0))
        return cls(surprise, variables, *np.where(variables < 0, np.nan, [values, expected]))

    @classmethod
    def join(cls, parts: list["Explanation"]) -> "Explanation":
        of_no_rows = cls(np.empty(0), np.empty(0, dtype=int), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(of_no_rows, *parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Explanation":
        return Explanation(*(field[rows] for field in self))


def typical_copulas(copulas: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For rows that have these `shares` of the variables."""
    return np.median(copulas[:, shares > 0] / shares[shares > 0], axis=1)
