"""The mixture's further components, for tables whose rows fall into clusters or along curves.

The clusters are split in two for as long as cross-validation gains by that. The model averages the folds' mixtures,
which predicts better than any one of them. There is a budget of work, so more columns get fewer rows and clusters.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from forest_density.columns.groups import FOLDS, folds_of
from forest_density.density.mixture.components import Component, log_components
from forest_density.density.mixture.em import Clusters
from forest_density.density.mixture.student import Student
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import thread_map

STEPS = 2**24  # of one round, where a row takes its columns squared, and as many again for each discrete one
MAX_ROWS, MIN_ROWS = 12_000, 24  # and at least two for each column
MAX_CLUSTERS = 128
ROWS_A_CLUSTER = 6  # on average. Three gained more only on generated tables of many tight clusters.
MIN_GAIN = 0.01  # nats a row that more clusters must add


class ClusterFit(NamedTuple):
    """`held_out` is each row's log copula density under the mixture that was fitted without it."""

    components: list[Component]
    held_out: np.ndarray


def budget_rows(discrete: np.ndarray) -> int:
    """For columns with these marks. It is zero if the rows would be too few."""
    rows = min(MAX_ROWS, STEPS // (len(discrete) ** 2 * max(1 + int(discrete.sum()), 4)))
    return rows * (rows >= 2 * len(discrete))


def fit_clusters(
    intervals: Intervals,
    discrete: np.ndarray,
    factors: Student,
    baseline: np.ndarray,
    groups: np.ndarray | None,
    seed: int,
    n_jobs: int | None,
) -> ClusterFit | None:
    """`intervals` is (rows, columns). None if clusters add nothing to the held-out logs of the `baseline`."""
    (n, d), folds, budget = intervals.shape, folds_of(len(intervals), FOLDS, groups), budget_rows(discrete)
    trained = [np.delete(np.arange(n), fold)[:budget] for fold in folds]
    if (rows := min(map(len, trained))) < max(MIN_ROWS, 2 * d):
        return None
    fits = [Clusters(intervals[some], factors, np.random.default_rng([seed, at])) for at, some in enumerate(trained)]
    validation_rows = [np.arange(n)[fold][: budget // 4] for fold in folds]

    def held_out(mixtures: list[list[Component]], parts: list[np.ndarray] | list[slice]) -> np.ndarray:
        def score(at: int) -> np.ndarray:
            return logsumexp(log_components(mixtures[at], intervals[parts[at]], discrete), axis=0)

        return np.concatenate([*thread_map(score, range(len(folds)), n_jobs, "Clusters")])

    best, best_logs, of_baseline = list[list[Component]](), np.array(-np.inf), baseline[np.concatenate(validation_rows)]
    for splits_left in reversed(
        range(1 + int(np.log2(np.clip(min(rows / ROWS_A_CLUSTER, STEPS / d**3), 1, MAX_CLUSTERS))))
    ):
        mixtures = list(thread_map(Clusters.fit, fits, n_jobs, "Clusters"))
        if (gain := (logs := held_out(mixtures, validation_rows)).mean() - best_logs.mean()) < MIN_GAIN:
            break
        best, best_logs = mixtures, logs
        if splits_left and not _would_add(logs + splits_left * gain, of_baseline):  # even if each gained as much again
            break
        for fit in fits:
            fit.split()
    if not _would_add(best_logs, of_baseline):
        return None
    components = [Component(weight / len(best), law) for weight, law in chain(*best)]
    return ClusterFit(components, best_logs if len(best_logs) == n else held_out(best, folds))


def _would_add(logs: np.ndarray, baseline: np.ndarray) -> bool:
    """Whether a tenth of these log densities would improve the `baseline`'s."""
    return bool(np.logaddexp(logs + np.log(0.1), baseline + np.log(0.9)).mean() > baseline.mean())
