"""How unusual each row is, and which of its values fits the rest worst.

A log density would depend on the units, and its peaks would make a row of ties look ordinary. Instead,

    surprise   = sum over the row's values of their remoteness  -  (min(c, typical c) + s) / 2,
    remoteness = (E z^2  +  (nu + 1) log(1 + distance^2 / nu)) / 4,

less the same for a typical row. Here z is a value's normal score, and its distance is in standard deviations. c is the
row's log copula density under the whole model, and s that under its one Student law on the scores. The minimum keeps a
tight cluster of odd rows from vouching for itself. The form was chosen on generated tables.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from forest_density.columns.by_column import picked
from forest_density.columns.summaries import deviation
from forest_density.densities.value_fits import EdgeGains, ValueFits
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, batches_within, thread_map

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

DISTANCE_DEGREES = 4.0  # nu, so that one wild value is not all that counts
NORMAL_REMOTENESS = 0.48  # the mean for a normal variable
USUAL_ROWS = 1000  # that each variable's own mean is taken over, for an error of 0.02
BLAMED_SHARE = 0.75  # of the remoteness. A wrong value may be any value, which is more spread out than the right ones.
TRIED_ABOVE = 1.5  # the surprise from which a row's suspects are tried by the whole model
SURVEYED_VARIABLES = 128  # by one thread at a time
EXPECTED_ROWS = 512  # likewise; with a few neighbours each, their grids stay in the cache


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
        cls, density: "CopulaDensity", values: Any, conditions: Conditions, typical: np.ndarray, suspects: int
    ) -> "Baseline":
        """The rows of `values` are in random order."""
        d, margins = values.shape[1], density.margins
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


class RowDependence(NamedTuple):
    """How well the values of some rows go together. `copulas` (2, rows) holds c and s. For rows that are among some
    `fitted`, both fields are as if each row had been left out. The gains may be those of `rounded` intervals."""

    copulas: np.ndarray
    edge_gains: EdgeGains
    fitted: int | None = None
    rounded: bool = False


class Explanation(NamedTuple):
    """For each row: its surprise; the variable that fits worst, or -1; its value; and what the rest would expect.
    A density gives both in its own units, and a model keeps the value in the caller's."""

    surprise: np.ndarray
    variables: np.ndarray
    values: np.ndarray
    expected: np.ndarray

    @classmethod
    def join(cls, parts: list["Explanation"]) -> "Explanation":
        of_no_rows = cls(np.empty(0), np.empty(0, dtype=int), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(of_no_rows, *parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Explanation":
        return Explanation(*(field[rows] for field in self))


def typical_copulas(copulas: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For rows that have these `shares` of the variables."""
    return np.median(copulas[:, shares > 0] / shares[shares > 0], axis=1)


def explain_scores(
    density: "CopulaDensity",
    scores: ScoreTable,
    *,
    values: Any,
    conditions: Conditions,
    baseline: Baseline,
    dependence: RowDependence,
    n_jobs: int | None,
) -> Explanation:
    """The table is gone through a few variables at a time. It stays sparse, unless the density has a residual law."""
    d, n = len(scores), scores.rows
    fits = ValueFits(density, scores, conditions, dependence.edge_gains)

    def survey(variables: slice) -> _Survey:
        found = _Survey.empty(n)
        for part in batches_within(variables.stop - variables.start, numbers_each=n):
            some = slice(variables.start + part.start, variables.start + part.stop)
            remoteness = baseline.remoteness(some, scores, values, dependence.fitted)
            _add_variables(some.start, remoteness, fits.log_ratios(some), baseline.usual, found)
        return found

    total = _Survey.empty(n)
    for found in thread_map(survey, batches(d, SURVEYED_VARIABLES), n_jobs, "Rows"):
        total = total.joined(found)
    unlike = total.present / d * baseline.typical[:, None] - dependence.copulas
    surprise = total.excess + (np.maximum(unlike[0], 0) + unlike[1]) / 2

    blamed, expected, shown = total.blamed, np.full(n, np.nan), np.full(n, np.nan)
    if baseline.suspects and len(tried := np.flatnonzero(surprise > TRIED_ABOVE)):
        remoteness = baseline.remoteness(slice(0, d), scores, values, dependence.fitted)[:, tried]
        blame = np.nan_to_num(BLAMED_SHARE * remoteness - fits.log_ratios(slice(0, d))[:, tried], nan=-np.inf)
        suspects = np.argsort(-blame, axis=0, kind="stable")[: baseline.suspects]
        remoteness = np.take_along_axis(remoteness, suspects, axis=0)
        blamed[tried], expected[tried] = _try_suspects(
            density, values[tried], conditions[tried], suspects=suspects, remoteness=remoteness, n_jobs=n_jobs
        )

    def expect(rows: np.ndarray) -> None:
        expected[rows] = fits.expected(blamed[rows], rows, rounded=dependence.rounded)

    named = np.flatnonzero(blamed >= 0)
    waiting = named[np.isnan(expected[named])]
    waiting = waiting[np.argsort(blamed[waiting], kind="stable")]
    parts = [waiting[part] for part in batches(len(waiting), EXPECTED_ROWS)]
    list(thread_map(expect, parts, n_jobs, "Expected values"))
    shown[named] = picked(values, named, blamed[named])
    return Explanation(surprise, variables=blamed, values=shown, expected=expected)


class _Survey(NamedTuple):
    """For each row, over some variables: the remoteness in `excess` of the usual, how many are `present`, and the one
    that is `blamed` most, with its `blame`."""

    excess: np.ndarray
    present: np.ndarray
    blame: np.ndarray
    blamed: np.ndarray

    @classmethod
    def empty(cls, rows: int) -> "_Survey":
        return cls(np.zeros(rows), np.zeros(rows), blame=np.full(rows, -np.inf), blamed=np.full(rows, -1))

    def joined(self, later: "_Survey") -> "_Survey":
        blamed = np.where(later.blame > self.blame, later.blamed, self.blamed)
        blame = np.maximum(self.blame, later.blame)
        return _Survey(self.excess + later.excess, self.present + later.present, blame, blamed)


@jit_in_place
def _add_variables(first: int, remoteness: np.ndarray, fits: np.ndarray, usual: np.ndarray, survey: _Survey) -> None:
    excess, present, most, blamed = survey
    for at in range(len(remoteness)):
        remote, fit, variable = remoteness[at], fits[at], first + at
        for s in range(len(remote)):
            seen, blame = remote[s] == remote[s], BLAMED_SHARE * remote[s] - fit[s]
            excess[s] += remote[s] - usual[variable] if seen else 0.0
            present[s] += 1.0 if seen else 0.0
            blamed[s] = variable if blame > most[s] else blamed[s]
            most[s] = blame if blame > most[s] else most[s]


def _try_suspects(
    density: "CopulaDensity",
    values: np.ndarray,
    conditions: Conditions,
    *,
    suspects: np.ndarray,
    remoteness: np.ndarray,
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The one of the `suspects` (any number, rows) without which each row fits best, and what is imputed for it."""
    if density.grown is not None and not density.grown.explains:
        density = replace(density, grown=None)
    rows = np.arange(len(values))

    def without(variables: np.ndarray) -> np.ndarray:
        holed = values.copy()
        holed[rows, variables] = np.nan
        return holed

    worst = suspects[0]
    if len(suspects) > 1:
        holed = (density.margins.intervals(without(variables), conditions)[0] for variables in suspects)
        blame = BLAMED_SHARE * remoteness + [density.log_copula(intervals, conditions, n_jobs) for intervals in holed]
        worst = suspects[np.nan_to_num(blame, nan=-np.inf).argmax(axis=0), rows]
    return worst, density.impute(without(worst), conditions, n_jobs)[rows, worst]
