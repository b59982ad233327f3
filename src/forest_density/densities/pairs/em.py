"""Fitting mixtures of bivariate normal laws by EM, and scoring them by cross-validation.

The loops run in float32, which is twice as fast. Its rounding is far below the noise of a fit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forest_density.columns.groups import FOLDS
from forest_density.densities.pairs.mixture import COMPONENT, LEAST_VARIANCE
from forest_density.densities.pairs.rectangles import log_laws
from forest_density.densities.pairs.samples import PairSample
from forest_density.margins.stacking import whole_vectors
from forest_density.support.compiled import fast_log, jit_in_place, single_exp

ROUNDS = 20  # stopping early also smooths
PRIOR_ROWS = 3.0  # imagined rows, spread as the prior component is, that keep a component from collapsing
PRIOR_WEIGHT_ROWS = 0.1  # and that keep its weight above zero
START_ROWS_A_COMPONENT = 4  # starts are chosen among so few rows that they are seldom outliers
JOINT, ONLY_A, ONLY_B = range(3)


class Rows(NamedTuple):
    """Rows for a batch of fits, each field (fits, rows) in float32. `present` is the rows that each stands for."""

    a: np.ndarray
    b: np.ndarray
    present: np.ndarray

    def of_edges(self, edges: np.ndarray) -> "Rows":
        """Where each edge has a fit for each fold."""
        return Rows(*(field[(FOLDS * edges[:, None] + np.arange(FOLDS)).ravel()] for field in self))


class HeldOutLogs(NamedTuple):
    """Log densities, or log probabilities, of each bin (edges, bins) under the mixture of its fold."""

    joint: np.ndarray
    both_margins: np.ndarray


def fold_rows(points: PairSample, others: bool) -> Rows:
    """For each fold of each edge: its own points, or those of the `others`."""
    ends = points.ends
    edge, fold = (index.ravel() for index in np.indices((len(ends), FOLDS)))
    bins, first, last = ends[:, -1], ends[edge, fold], ends[edge, fold + 1]
    start, count = (last, bins[edge] - last + first) if others else (first, last - first)
    width = whole_vectors(int(count.max()))
    # Two laps of each edge's bins, so that the other folds are one slice too.
    laps = np.arange(start.max() + width) % bins[:, None]
    a, b, counts = (
        sliding_window_view(np.take_along_axis(field.astype(np.float32), laps, axis=1), width, axis=1)[edge, start]
        for field in (points.a.low, points.b.low, points.counts)
    )
    return Rows(a, b, counts * (np.arange(width) < count[:, None]))


def fit_folds(train: Rows, size: int, prior: np.ndarray, lost_moments: np.ndarray) -> np.ndarray:
    """Shape (edges * FOLDS, size). `prior` (edges,) is the component that each of an edge's is drawn towards, and
    `lost_moments` (edges, 3) are as in `improve`."""
    priors = np.repeat(prior, FOLDS)
    mixtures = _spread_starts(Rows(*(field[:, : START_ROWS_A_COMPONENT * size] for field in train)), size, priors)
    return improve(mixtures, train, priors, ROUNDS, np.repeat(lost_moments, FOLDS, axis=0))


def logs_of_points(mixtures: np.ndarray, folds: Rows, width: int) -> HeldOutLogs:
    """`folds` are the folds' own rows, of a sample with this many bins."""
    scored, (joint, both_margins) = folds.present > 0, np.zeros((2, len(mixtures) // FOLDS, width))
    real = np.arange(width) < scored.reshape(len(joint), -1).sum(axis=1, keepdims=True)
    joint[real] = log_densities(mixtures, folds, JOINT)[scored]
    both_margins[real] = (log_densities(mixtures, folds, ONLY_A) + log_densities(mixtures, folds, ONLY_B))[scored]
    return HeldOutLogs(joint, both_margins)


def logs_of_intervals(mixtures: np.ndarray, sample: PairSample) -> HeldOutLogs:
    """As `logs_of_points`, for intervals."""
    a, b, _, ends, _ = sample
    bins = ends[:, :-1, None] + np.arange(np.diff(ends).max())
    scored, edges = bins < ends[:, 1:, None], np.arange(len(a))[:, None, None]
    folds = (intervals[edges, bins * scored].map(lambda part: part.reshape(len(mixtures), -1)) for intervals in (a, b))
    laws, real = log_laws(mixtures, *folds), np.arange(a.shape[1]) < ends[:, -1:]
    joint, both_margins = np.zeros((2, *a.shape))
    joint[real], both_margins[real] = (logs.ravel()[scored.ravel()] for logs in (laws.joint, laws.a + laws.b))
    return HeldOutLogs(joint, both_margins)


def _spread_starts(rows: Rows, size: int, priors: np.ndarray) -> np.ndarray:
    """Start each component at the one of these rows that is farthest from the starts so far."""
    mixtures, fits = np.repeat(priors[:, None], size, axis=1), np.arange(len(priors))
    distances, chosen = np.full(rows.a.shape, np.inf, dtype=np.float32), np.zeros(len(priors), dtype=int)
    for k in range(size):
        a, b = rows.a[fits, chosen], rows.b[fits, chosen]
        mixtures["mean_a"][:, k], mixtures["mean_b"][:, k] = a, b
        np.minimum(distances, (rows.a - a[:, None]) ** 2 + (rows.b - b[:, None]) ** 2, out=distances)
        chosen = distances.argmax(axis=1)
    return mixtures


def improve(mixtures: np.ndarray, rows: Rows, priors: np.ndarray, rounds: int, lost_moments: np.ndarray) -> np.ndarray:
    """Rounds of EM on each of the `mixtures` (fits, size), in place. `lost_moments` (fits, 3) are the variances and the
    covariance that each point has lost by standing for several."""
    assert mixtures.dtype == COMPONENT
    no_logs = np.empty((0, 0), np.float32)
    _improve(mixtures, rows, priors, lost_moments, rounds, JOINT, _scratch(mixtures, rows), no_logs)
    return mixtures


def log_densities(mixtures: np.ndarray, rows: Rows, part: int) -> np.ndarray:
    """The log of each mixture's joint density, or of one of its margins, at its own rows."""
    logs = np.empty(rows.a.shape, dtype=np.float32)
    _improve(mixtures, rows, np.empty(0, COMPONENT), np.empty((0, 3)), 1, part, _scratch(mixtures, rows), logs)
    return logs


def _scratch(mixtures: np.ndarray, rows: Rows) -> np.ndarray:
    return np.empty((mixtures.shape[1] + 2, rows.a.shape[1]), dtype=np.float32)


@jit_in_place
def _improve(
    mixtures: np.ndarray,
    rows: Rows,
    priors: np.ndarray,
    lost_moments: np.ndarray,
    rounds: int,
    part: int,
    scratch: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Rounds of EM; or, given room for `logs`, only the expectation step, whose sums are the densities."""
    single, size, width = np.float32, mixtures.shape[1], rows.a.shape[1]
    largest, total = scratch[size], scratch[size + 1]
    for fit in range(len(mixtures)):
        a, b, present, n = rows.a[fit], rows.b[fit], rows.present[fit], 0.0
        for s in range(width):
            n += present[s]
        for _ in range(rounds):
            # Expectation: each component's density at each row, relative to the row's largest.
            for s in range(width):
                largest[s], total[s] = -np.inf, 0
            for k in range(size):
                component, terms = mixtures[fit, k], scratch[k]
                mean_a, mean_b = single(component.mean_a), single(component.mean_b)
                slope = component.covariance / component.variance_a if part == JOINT else 0.0
                variance_given_a = component.variance_b - slope * component.covariance
                along = 0.0 if part == ONLY_B else 0.5 / component.variance_a
                across = 0.0 if part == ONLY_A else 0.5 / variance_given_a
                height = (along / math.pi if along else 1.0) * (across / math.pi if across else 1.0)
                level = single(0.5) * fast_log(single(component.weight * component.weight * height))
                for s in range(width):
                    distance = a[s] - mean_a
                    residual = b[s] - mean_b - single(slope) * distance
                    term = level - single(along) * distance * distance - single(across) * residual * residual
                    terms[s], largest[s] = term, term if term > largest[s] else largest[s]
            for k in range(size):
                terms = scratch[k]
                for s in range(width):
                    terms[s] = single_exp(terms[s] - largest[s])
                    total[s] += terms[s]
            if len(logs):
                for s in range(width):
                    logs[fit, s] = largest[s] + fast_log(total[s])
                break

            # Maximisation: each component's moments under its shares of the rows, taken about its old mean.
            for s in range(width):
                total[s] = present[s] / total[s]
            for k in range(size):
                component, terms, prior = mixtures[fit, k], scratch[k], priors[fit]
                mean_a, mean_b = single(component.mean_a), single(component.mean_b)
                count = sum_a = sum_b = sum_aa = sum_bb = sum_ab = single(0)
                for s in range(width):
                    share, from_a, from_b = terms[s] * total[s], a[s] - mean_a, b[s] - mean_b
                    count += share
                    sum_a += share * from_a
                    sum_b += share * from_b
                    sum_aa += share * from_a * from_a
                    sum_bb += share * from_b * from_b
                    sum_ab += share * from_a * from_b
                shift_a, shift_b, pooled = sum_a / (count + 1e-9), sum_b / (count + 1e-9), count + PRIOR_ROWS
                component.weight = (count + PRIOR_WEIGHT_ROWS) / (n + PRIOR_WEIGHT_ROWS * size)
                component.mean_a, component.mean_b = mean_a + shift_a, mean_b + shift_b
                component.variance_a = (sum_aa - sum_a * shift_a + PRIOR_ROWS * prior.variance_a) / pooled
                component.variance_b = (sum_bb - sum_b * shift_b + PRIOR_ROWS * prior.variance_b) / pooled
                component.covariance = (sum_ab - sum_a * shift_b + PRIOR_ROWS * prior.covariance) / pooled
                component.variance_a += lost_moments[fit, 0] + LEAST_VARIANCE / 2
                component.variance_b += lost_moments[fit, 1] + LEAST_VARIANCE / 2
                component.covariance += lost_moments[fit, 2]
