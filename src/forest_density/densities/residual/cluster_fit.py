"""A mixture of Student-t laws on the normal scores, for tables whose rows fall into clusters or along curves.

It grows by splitting its clusters in two, for as long as cross-validation gains by that. `cluster_em.py` has one fit.
It has a budget of work, so the more columns it has, the fewer rows it is fitted to.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from forest_density.densities.residual.cluster_em import Clusters
from forest_density.densities.residual.copula_fit import CopulaFit
from forest_density.densities.residual.law import Term, log_terms
from forest_density.margins.scores.distinct import DistinctRows
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import thread_map
from forest_density.tables.groups import FOLDS, folds_of

MOST_SPLITS = 7  # which give up to 128 clusters
LEAST_ROWS = 12  # that a cluster must have on average; and as many as there are columns
MOST_ROWS = 16_000  # distinct ones, that EM runs on and that judge it
JUDGING_SHARE = 4  # times as many rows as EM runs on, over all the folds
NARROW_INTERVAL = 0.3  # of normal scores. EM takes a random point in a narrower one; the intervals themselves judge.
LEAST_GAIN = 0.01  # nats a row that a larger mixture must add


class ClusterFit(NamedTuple):
    """For each of the `folds`, the terms of a mixture that was fitted without it; and each row's log copula density
    under its own fold's."""

    folds: list[slice]
    mixtures: list[list[Term]]
    held_out: np.ndarray


def least_rows(columns: int) -> int:
    """For two clusters."""
    return 2 * max(LEAST_ROWS, columns)


def affordable_rows(some: Intervals, steps: float) -> int:
    """How many rows like these (rows, columns) one pass of EM can take. For each cluster near it, a row costs about
    columns^2 steps; and unknown scores^3 for each of an inversion, the intervals and the judging."""
    unknown = (~(some.high - some.low < NARROW_INTERVAL)).sum(axis=1)
    return int(min(MOST_ROWS, steps / (some.shape[1] ** 2 + 3 * np.mean(unknown**3.0))))


def fit_clusters(
    intervals: Intervals,
    discrete: np.ndarray,
    single: CopulaFit,
    *,
    rows: int,
    seed: int,
    groups: np.ndarray | None,
    n_jobs: int | None,
) -> ClusterFit | None:
    """`intervals` is (rows, columns), and EM runs on up to this many distinct `rows`. None if clusters predict no
    better than the `single` copula."""
    (n, d), folds = intervals.shape, folds_of(len(intervals), FOLDS, groups)
    distinct, mixtures, validated = DistinctRows.of(intervals, discrete), [], []
    for at, fold in enumerate(folds):
        others = np.delete(np.arange(n), fold)
        others = others[: _holding(distinct.of_rows[others], rows)]
        _, firsts, counts = np.unique(distinct.of_rows[others], return_index=True, return_counts=True)
        rng = np.random.default_rng([seed, at])
        mixtures.append(
            Clusters(_with_narrow_intervals_as_points(intervals[others[firsts]], rng), counts, single.law, rng)
        )
        judging = _holding(distinct.of_rows[fold], min(JUDGING_SHARE * rows, MOST_ROWS) // len(folds))
        validated.append(slice(fold.start, fold.start + judging))
    if (fitted := min(mixture.rows for mixture in mixtures)) < least_rows(d):
        return None

    def log_mixture(terms: list[Term], rows: slice) -> np.ndarray:
        weights = np.array([[term.weight] for term in terms])
        return logsumexp(log_terms(terms, intervals[rows], discrete), axis=0, b=weights)

    def grow(at: int) -> tuple[list[Term], np.ndarray]:
        terms = [Term(share, law) for share, law in zip(*mixtures[at].grow(), strict=True)]
        return terms, log_mixture(terms, validated[at])

    best, best_logs = None, np.concatenate([single.held_out[rows] for rows in validated])
    last = -np.inf
    for _ in range(1 + min(MOST_SPLITS, int(np.log2(fitted / max(LEAST_ROWS, d))))):
        found, parts = zip(*thread_map(grow, range(len(folds)), n_jobs, "Clusters"), strict=True)
        if (gain := (logs := np.concatenate(parts)).mean()) < last + LEAST_GAIN:
            break
        last = gain
        if gain > best_logs.mean() + LEAST_GAIN:
            best, best_logs = found, logs
    if best is None:
        return None
    if len(best_logs) < n:
        best_logs = np.concatenate([log_mixture(terms, fold) for terms, fold in zip(best, folds, strict=True)])
    return ClusterFit(folds, list(best), best_logs)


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
