"""EM for a mixture of Student-t laws, on rows that have gaps and intervals.

Within a cluster, a row's unknown scores are normal given its points. Its intervals are then taken one at a time, and
the mean and the covariance are moved to what they are within each, as in `filtering.py`. Each row keeps a short list of
the clusters near it, so a round costs the same however many clusters there are.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.density.mixture.student import MIN_VARIANCE, Student, stretch
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import fast_exp, jit_in_place, truncated_normal

DEGREES = 12.0  # tails that forgive a row from a cluster that was not seen
FIRST_ROUNDS = 8  # for one cluster
ROUNDS = 12  # after each split
NEAR_CLUSTERS = 6  # that a row keeps through a split
MIN_CLAIM = 1e-4  # on a row, for a cluster to stay on its list
SPLIT_OFFSET = 0.7  # of each half from the middle, in standard deviations
# Imagined rows steady each cluster's scatter. They are spread as the clusters are on average, but for a small share
# that follows the single copula, without which the clusters could shrink each other to nothing. Both were chosen
# on generated tables.
PRIOR_ROWS_A_COLUMN = 0.5
SINGLE_SHARE = 0.01


class _Rows(NamedTuple):
    """For each row: the ends of its intervals, how many rows it stands for, the clusters `near` it or -1, and their
    `claims` on it."""

    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray
    near: np.ndarray
    claims: np.ndarray


class _Laws(NamedTuple):
    """For each cluster. A level is the log of its size over the root of its scatter's determinant."""

    levels: np.ndarray
    means: np.ndarray
    precisions: np.ndarray


class _Moments(NamedTuple):
    """For each cluster, about its old mean. `totals` has its claims, and its claims times Student's weights."""

    totals: np.ndarray
    sums: np.ndarray
    products: np.ndarray


class _Scratch(NamedTuple):
    """With a part for each cluster on a row's list, and three more `vectors`."""

    unknown: np.ndarray
    vectors: np.ndarray
    covariances: np.ndarray
    weights: np.ndarray


class Clusters:
    """A mixture for the `intervals` (rows, columns), each of which stands for `counts` rows. It starts from the
    `single` law."""

    def __init__(self, intervals: Intervals, counts: np.ndarray, single: Student, rng: np.random.Generator) -> None:
        self.rows, self._row_counts = len(counts), counts.astype(float)
        stretched = intervals.map(lambda ends: np.where(np.isinf(ends), ends, stretch(ends, DEGREES)[0]))
        self._low, self._high = (np.ascontiguousarray(ends, float) for ends in (stretched.low, stretched.high))
        self._single, self._rng, self._started = single.matrix(), rng, False
        self._counts, self._means, self._scatters = np.ones(1), single.mean[None].copy(), single.matrix()[None]
        self._near = np.full((len(intervals), 2 * NEAR_CLUSTERS), -1, dtype=np.int32)
        self._near[:, 0], self._claims = 0, np.zeros(self._near.shape)

    def grow(self) -> tuple[np.ndarray, list[Student]]:
        """The shares and the laws: first of one cluster, and then of about twice as many as before."""
        if self._started:
            self._split()
        for _ in range(ROUNDS if self._started else FIRST_ROUNDS):
            self._improve()
        self._started, kept = True, np.flatnonzero(self._counts > 1)
        laws = [Student.from_matrix(DEGREES, self._means[at], self._scatters[at]) for at in kept]
        return self._counts[kept] / self._counts[kept].sum(), laws

    def _split(self) -> None:
        """Each cluster but the smallest is cut across a random direction, which leans to its long axes."""
        size, d = self._means.shape
        large = np.flatnonzero(self._counts > self._counts.mean() / 2)
        scatters = self._scatters[large]
        directions = scatters @ self._rng.standard_normal((len(large), d, 1))
        offsets = scatters @ directions
        offsets *= SPLIT_OFFSET / np.sqrt(directions.transpose(0, 2, 1) @ offsets)
        self._scatters[large] -= offsets * offsets.transpose(0, 2, 1)
        self._counts[large] /= 2
        self._means[large] -= offsets[..., 0]
        self._means = np.vstack([self._means, self._means[large] + 2 * offsets[..., 0]])
        self._scatters = np.vstack([self._scatters, self._scatters[large]])
        self._counts = np.append(self._counts, self._counts[large])
        twins = np.full(size + 1, -1, dtype=np.int32)  # the last is that of no cluster
        twins[large] = size + np.arange(len(large))
        nearest = np.take_along_axis(self._near, np.argsort(-self._claims, axis=1, kind="stable")[:, :NEAR_CLUSTERS], 1)
        self._near = np.hstack([nearest, twins[nearest]])

    def _improve(self) -> None:
        d, levels = self._means.shape[1], np.log(self._counts + 1e-9) - 0.5 * np.linalg.slogdet(self._scatters)[1]
        rows = _Rows(self._low, self._high, self._row_counts, self._near, self._claims)
        totals, sums, products = expectation(rows, _Laws(levels, self._means, np.linalg.inv(self._scatters)))
        self._counts, moves = totals[0], sums / (totals[1, :, None] + 1e-9)
        products -= sums[:, None] * moves[..., None]
        prior = (1 - SINGLE_SHARE) * products.sum(axis=0) / self._counts.sum() + SINGLE_SHARE * self._single
        imagined = PRIOR_ROWS_A_COLUMN * d
        scatters = (products + imagined * prior) / (self._counts + imagined)[:, None, None]
        self._means = self._means + moves
        self._scatters = (scatters + scatters.transpose(0, 2, 1)) / 2 + MIN_VARIANCE * np.eye(d)


def expectation(rows: _Rows, laws: _Laws) -> _Moments:
    """Each cluster's claims on the rows near it, which are updated in place, and its moments under those."""
    (size, d), listed = laws.means.shape, rows.near.shape[1]
    moments = _Moments(np.zeros((2, size)), np.zeros((size, d)), np.zeros((size, d, d)))
    scratch = _Scratch(np.empty(d, np.int32), np.empty((listed + 3, d)), np.empty((listed, d, d)), np.empty(listed))
    _expect(rows, laws, scratch, moments)
    return moments


@jit_in_place
def _expect(rows: _Rows, laws: _Laws, scratch: _Scratch, moments: _Moments) -> None:
    (low, high, row_counts, near, claims), (levels, means, precisions) = rows, laws
    (unknown, vectors, covariances, weights), (totals, sums, products) = scratch, moments
    d, listed = low.shape[1], near.shape[1]
    pulls, shifts, column = vectors[listed], vectors[listed + 1], vectors[listed + 2]
    for row in range(len(low)):
        count, best = 0, -np.inf
        for v in range(d):
            if low[row, v] != high[row, v]:
                unknown[count] = v
                count += 1
        for at in range(listed):
            cluster, claims[row, at] = near[row, at], -np.inf
            if cluster < 0:
                continue
            mean, precision = means[cluster], precisions[cluster]
            centred, covariance = vectors[at], covariances[at]
            # Given the points: the distance, and the mean and the covariance of the unknown scores.
            for v in range(d):
                centred[v] = low[row, v] - mean[v] if low[row, v] == high[row, v] else 0.0
            distance, volume = 0.0, 1.0
            for v in range(d):
                pull = 0.0
                for u in range(d):
                    pull += precision[v, u] * centred[u]
                pulls[v] = pull
                distance += pull * centred[v]
            for i in range(count):
                for j in range(count):
                    covariance[i, j] = precision[unknown[i], unknown[j]]
            for k in range(count):  # Gauss and Jordan's inversion
                pivot, line = covariance[k, k], covariance[k]
                volume *= pivot
                line[k] = 1.0
                for j in range(count):
                    line[j] /= pivot
                    column[j] = line[j]
                for i in range(count):
                    if i != k:
                        other = covariance[i]
                        factor, other[k] = other[k], 0.0
                        for j in range(count):
                            other[j] -= factor * column[j]
            for i in range(count):
                shift = 0.0
                for j in range(count):
                    shift -= covariance[i, j] * pulls[unknown[j]]
                shifts[i] = shift
                distance += shift * pulls[unknown[i]]
            distance = max(distance, 0.0)
            weight = weights[at] = (DEGREES + d - count) / (DEGREES + distance)
            claim = levels[cluster] - 0.5 * (math.log(volume) + (DEGREES + d - count) * math.log(DEGREES + distance))

            # Given the intervals too.
            for k in range(count):
                v = unknown[k]
                if low[row, v] < high[row, v]:
                    variance, centre = max(covariance[k, k], 1e-9), mean[v] + shifts[k]
                    spread = math.sqrt(variance / weight)
                    start, stop = (low[row, v] - centre) / spread, (high[row, v] - centre) / spread
                    log_mass, move, left = truncated_normal(start, stop)
                    claim += log_mass
                    for j in range(count):
                        column[j] = covariance[k, j]
                    for i in range(count):
                        other, factor = covariance[i], column[i] * (1 - left) / variance
                        shifts[i] += column[i] * move * spread / variance
                        for j in range(count):
                            other[j] -= factor * column[j]
            for i in range(count):
                centred[unknown[i]] = shifts[i]
            claims[row, at], best = claim, max(best, claim)

        total = 0.0
        for at in range(listed):
            claims[row, at] = fast_exp(claims[row, at] - best)
            total += claims[row, at]
        for at in range(listed):
            claim = claims[row, at] = claims[row, at] / total
            if claim < MIN_CLAIM:
                near[row, at] = -1
                continue
            claim *= row_counts[row]
            cluster, centred, weighted = near[row, at], vectors[at], claim * weights[at]
            totals[0, cluster] += claim
            totals[1, cluster] += weighted
            for v in range(d):
                sums[cluster, v] += weighted * centred[v]
                line, factor = products[cluster, v], weighted * centred[v]
                for u in range(d):
                    line[u] += factor * centred[u]
            for i in range(count):
                for j in range(count):
                    products[cluster, unknown[i], unknown[j]] += claim * covariances[at, i, j]
