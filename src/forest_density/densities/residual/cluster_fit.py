"""A mixture of Student-t laws on the normal scores, for narrow tables whose rows fall into clusters or along curves.

It grows by splitting its clusters in two, for as long as cross-validation gains by that. `cluster_em.py` has one fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from forest_density.densities.residual.cluster_em import Clusters
from forest_density.densities.residual.copula_fit import CopulaFit
from forest_density.densities.residual.law import Term, log_terms
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import thread_map
from forest_density.tables.groups import FOLDS, folds_of

MOST_SPLITS = 7  # which give up to 128 clusters
LEAST_ROWS = 12  # that a cluster must have on average; and as many as there are columns
MOST_ROWS = 16_000  # that EM runs on, and that judge it
# A row costs EM about columns^2 + unknown scores^3 steps for each cluster near it. One pass may take this many...
MOST_STEPS = 2e7
LEAST_FITTED_ROWS = 1000  # ...and if that allows fewer rows than these, or than there are, there are no clusters.
NARROW_INTERVAL = 0.3  # of normal scores. EM takes a random point in a narrower one; the intervals themselves judge.
LEAST_GAIN = 0.01  # nats a row that a larger mixture must add


class ClusterFit(NamedTuple):
    """For each of the `folds`, the terms of a mixture that was fitted without it; and each row's log copula density
    under its own fold's."""

    folds: list[slice]
    mixtures: list[list[Term]]
    held_out: np.ndarray


def fit_clusters(
    intervals: Intervals,
    discrete: np.ndarray,
    single: CopulaFit,
    seed: int,
    groups: np.ndarray | None,
    n_jobs: int | None,
) -> ClusterFit | None:
    """`intervals` is (rows, columns). None if clusters predict no better than the `single` copula."""
    coarse = _with_narrow_intervals_as_points(intervals, np.random.default_rng(seed))
    (n, d), unknown = intervals.shape, (coarse.low != coarse.high).sum(axis=1)
    fitted = int(min(MOST_ROWS, MOST_STEPS / (d * d + np.mean(unknown**3.0))))
    folds = folds_of(n, FOLDS, groups)
    rows = min(n - max(fold.stop - fold.start for fold in folds), fitted)
    if fitted < min(n, LEAST_FITTED_ROWS) or rows < 2 * max(LEAST_ROWS, d):
        return None
    validated = [slice(fold.start, min(fold.stop, fold.start + MOST_ROWS // FOLDS)) for fold in folds]
    others = (coarse[np.delete(np.arange(n), fold)[:fitted]] for fold in folds)
    mixtures = [Clusters(some, single.law, np.random.default_rng([seed, at])) for at, some in enumerate(others)]

    def log_mixture(terms: list[Term], rows: slice) -> np.ndarray:
        weights = np.array([[term.weight] for term in terms])
        return logsumexp(log_terms(terms, intervals[rows], discrete), axis=0, b=weights)

    def grow(at: int) -> tuple[list[Term], np.ndarray]:
        terms = [Term(share, False, law) for share, law in zip(*mixtures[at].grow(), strict=True)]
        return terms, log_mixture(terms, validated[at])

    best, best_logs = None, np.concatenate([single.held_out[rows] for rows in validated])
    last = -np.inf
    for _ in range(1 + min(MOST_SPLITS, int(np.log2(rows / max(LEAST_ROWS, d))))):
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


def _with_narrow_intervals_as_points(intervals: Intervals, rng: np.random.Generator) -> Intervals:
    narrow = intervals.wide & (intervals.high - intervals.low < NARROW_INTERVAL)
    low = intervals.low.copy()
    high = intervals.high.copy()
    low[narrow] = high[narrow] = intervals[narrow].at(rng.random(narrow.sum()))
    return Intervals(low, high)
