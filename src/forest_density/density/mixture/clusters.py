"""A mixture of Student-t laws on the normal scores, for tables whose rows fall into clusters or along curves.

It grows by splitting its clusters in two, for as long as cross-validation gains by that. `em.py` has one fit.
It has a budget of work, so the more columns it has, the fewer rows and clusters it gets.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from forest_density.columns.groups import FOLDS, folds_of
from forest_density.density.mixture.components import Component, log_components
from forest_density.density.mixture.em import Clusters
from forest_density.density.mixture.factors import FactorFit
from forest_density.margins.scores.distinct import DistinctRows
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import thread_map

ROUND_STEPS = 2e7  # that one round of EM may take; the whole mixture then takes a few seconds
SURVEYED_ROWS = 256  # from which the cost of a row is judged
MAX_CLUSTERS = 128
# On average. Three gained more only on generated tables of many tight clusters, and took longer to fit.
ROWS_A_CLUSTER = 6
MIN_ROWS = 24  # for any clusters; and two for each column
MAX_ROWS = 16_000  # distinct ones, that EM runs on and that judge it
JUDGING_SHARE = 4  # times as many rows as EM runs on, over all the folds
NARROW_INTERVAL = 0.3  # of normal scores. EM takes a random point in a narrower one; the intervals themselves judge.
MIN_GAIN = 0.01  # nats a row that a larger mixture must add
AVERAGED_ROWS = 2000  # that every fold's mixture scores; enough to settle a few weights


class ClusterFit(NamedTuple):
    """For each fold, the terms of a mixture that was fitted without it; and each row's log copula density
    under its own fold's. The model averages the mixtures, and `of_average` estimates the same under that average."""

    mixtures: list[list[Component]]
    held_out: np.ndarray
    of_average: np.ndarray


class Budget(NamedTuple):
    """How many distinct `rows` and how many `clusters` one round of EM can take."""

    rows: int
    clusters: int

    @classmethod
    def of(cls, some: Intervals) -> "Budget":
        """For rows like these (rows, columns). For each cluster near it, a row costs about columns^2 steps; and unknown
        scores^3 for each of an inversion, the intervals and the judging. A cluster's own inversion costs columns^3."""
        columns, unknown = some.shape[1], (~(some.high - some.low < NARROW_INTERVAL)).sum(axis=1)
        rows = ROUND_STEPS / (columns**2 + 3 * np.mean(unknown**3.0))
        return cls(int(min(MAX_ROWS, rows)), int(min(MAX_CLUSTERS, ROUND_STEPS / columns**3)))


def min_rows(columns: int) -> int:
    return max(MIN_ROWS, 2 * columns)


def fit_clusters(
    intervals: Intervals,
    discrete: np.ndarray,
    single: FactorFit,
    *,
    seed: int,
    groups: np.ndarray | None,
    n_jobs: int | None,
) -> tuple[ClusterFit | None, list[str]]:
    """`intervals` is (rows, columns). None if clusters predict no better than the `single` copula. Also
    returns the shortcut, if it is the budget that leaves them too few rows."""
    budget = Budget.of(intervals[:SURVEYED_ROWS])
    if budget.rows < min_rows(len(discrete)) <= len(intervals):
        return None, [f"No clusters of rows were fitted, since {len(discrete):,} linked columns would take too long."]
    if len(intervals) < min_rows(len(discrete)):
        return None, []
    (n, d), folds = intervals.shape, folds_of(len(intervals), FOLDS, groups)
    distinct, mixtures, validated = DistinctRows.of(intervals, discrete), [], []
    for at, fold in enumerate(folds):
        others = np.delete(np.arange(n), fold)
        others = others[: _holding(distinct.of_rows[others], budget.rows)]
        _, firsts, counts = np.unique(distinct.of_rows[others], return_index=True, return_counts=True)
        rng = np.random.default_rng([seed, at])
        mixtures.append(
            Clusters(_with_narrow_intervals_as_points(intervals[others[firsts]], rng), counts, single.law, rng)
        )
        judging = _holding(distinct.of_rows[fold], min(JUDGING_SHARE * budget.rows, MAX_ROWS) // len(folds))
        validated.append(slice(fold.start, fold.start + judging))
    if (fitted := min(mixture.rows for mixture in mixtures)) < min_rows(d):
        return None, []

    def log_mixture(terms: list[Component], rows: slice | np.ndarray) -> np.ndarray:
        weights = np.array([[term.weight] for term in terms])
        return logsumexp(log_components(terms, intervals[rows], discrete), axis=0, b=weights)

    def grow(at: int) -> tuple[list[Component], np.ndarray]:
        terms = [Component(share, law) for share, law in zip(*mixtures[at].grow(), strict=True)]
        return terms, log_mixture(terms, validated[at])

    best, best_logs = None, np.concatenate([single.held_out[rows] for rows in validated])
    last = -np.inf
    most_splits = int(np.log2(min(budget.clusters, fitted / ROWS_A_CLUSTER)))
    for _ in range(1 + most_splits):
        found, parts = zip(*thread_map(grow, range(len(folds)), n_jobs, "Clusters"), strict=True)
        if (gain := (logs := np.concatenate(parts)).mean()) < last + MIN_GAIN:
            break
        last = gain
        if gain > best_logs.mean() + MIN_GAIN:
            best, best_logs = found, logs
    if best is None:
        return None, []
    if len(best_logs) < n:
        by_fold = thread_map(lambda at: log_mixture(best[at], folds[at]), range(len(folds)), n_jobs, "Clusters")
        best_logs = np.concatenate(list(by_fold))
    some = np.linspace(0, n, min(n, AVERAGED_ROWS), endpoint=False).astype(int)
    under_each = np.array(list(thread_map(lambda terms: log_mixture(terms, some), best, n_jobs, "Clusters")))
    in_fold = np.array([(fold.start <= some) & (some < fold.stop) for fold in folds])
    gains = _gains_of_averaging(under_each, in_fold)
    of_average = best_logs + gains.mean()
    of_average[some] = best_logs[some] + gains
    return ClusterFit(list(best), best_logs, of_average), []


def _gains_of_averaging(logs: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """How much better the average of the mixtures would score each row than its own fold's does, had none seen it.
    `logs` and `unseen` are (mixtures, rows).

    The average gains most where one mixture misses a row, and stacking would otherwise give those rows to a worse law.
    Only one mixture has not seen the row, so the others are lowered by what seeing a row adds on average."""
    own = logs.sum(axis=0, where=unseen)
    optimism = logs[~unseen].mean() - own.mean()
    return logsumexp(np.where(unseen, logs, logs - optimism), axis=0, b=1 / len(logs)) - own


def _holding(numbers: np.ndarray, distinct: int) -> int:
    """How many of the first `numbers` hold no more than this many `distinct` ones."""
    firsts = np.sort(np.unique(numbers, return_index=True)[1])
    return int(firsts[distinct]) if len(firsts) > distinct else len(numbers)


def _with_narrow_intervals_as_points(intervals: Intervals, rng: np.random.Generator) -> Intervals:
    narrow = intervals.wide & (intervals.high - intervals.low < NARROW_INTERVAL)
    low = intervals.low.copy()
    high = intervals.high.copy()
    low[narrow] = high[narrow] = intervals[narrow].at(rng.random(narrow.sum()))
    return Intervals(low, high)
