"""EM for a mixture of Student-t laws, on rows that have gaps and intervals.

Within a cluster, a row's unknown scores are normal given its points. Its intervals are then taken one at a time, and
the mean and the covariance are moved to what they are within each, as in `filtering.py`. Each row keeps a short list of
the clusters near it, so a round costs the same however many clusters there are.
"""

import math

import numpy as np

from forest_density.densities.residual.scatter import LEAST_VARIANCE
from forest_density.densities.residual.student import Student, stretch
from forest_density.margins.cells import Cells
from forest_density.support.compiled import fast_exp, jit_in_place, truncated_normal

DEGREES = 12.0  # tails that forgive a row from a cluster that was not seen
FIRST_ROUNDS = 8  # for one cluster
ROUNDS = 12  # after each split
NEAR_CLUSTERS = 6  # that a row keeps through a split
LEAST_CLAIM = 1e-4  # on a row, for a cluster to stay on its list
SPLIT_OFFSET = 0.7  # of each half from the middle, in standard deviations
# Imagined rows steady each cluster's scatter. They are spread as the clusters are on average, but for a small share
# that follows the single copula, without which the clusters could shrink each other to nothing. Both were chosen
# on generated tables.
PRIOR_ROWS_A_COLUMN = 0.5
SINGLE_SHARE = 0.01


class Clusters:
    """A mixture for the `cells` (rows, columns), which starts from the `single` law."""

    def __init__(self, cells: Cells, single: Student, rng: np.random.Generator) -> None:
        self._low, self._high = (
            np.ascontiguousarray(np.where(np.isinf(ends), ends, stretch(ends, DEGREES)[0]))
            for ends in (cells.low, cells.high)
        )
        self._single, self._rng, self._started = single.matrix(), rng, False
        self._counts, self._means, self._scatters = np.ones(1), single.mean[None].copy(), single.matrix()[None]
        self._near = np.full((len(cells), 2 * NEAR_CLUSTERS), -1, dtype=np.int32)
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
        twins = np.full(size + 1, -1, dtype=np.int32)  # the last is that of an empty place
        twins[large] = size + np.arange(len(large))
        nearest = np.take_along_axis(self._near, np.argsort(-self._claims, axis=1, kind="stable")[:, :NEAR_CLUSTERS], 1)
        self._near = np.hstack([nearest, twins[nearest]])

    def _improve(self) -> None:
        (size, d), places = self._means.shape, self._near.shape[1]
        levels = np.log(self._counts + 1e-9) - 0.5 * np.linalg.slogdet(self._scatters)[1]
        totals, sums, products = np.zeros((2, size)), np.zeros((size, d)), np.zeros((size, d, d))
        scratch = np.empty(d, np.int32), np.empty((places + 3, d)), np.empty((places, d, d)), np.empty(places)
        laws = levels, self._means, np.linalg.inv(self._scatters)
        _expect(self._low, self._high, self._near, self._claims, *laws, *scratch, totals, sums, products)
        self._counts, moves = totals[0], sums / (totals[1, :, None] + 1e-9)
        products -= sums[:, None] * moves[..., None]
        prior = (1 - SINGLE_SHARE) * products.sum(axis=0) / self._counts.sum() + SINGLE_SHARE * self._single
        scatters = (products + PRIOR_ROWS_A_COLUMN * d * prior) / (self._counts + PRIOR_ROWS_A_COLUMN * d)[
            :, None, None
        ]
        self._means = self._means + moves
        self._scatters = (scatters + scatters.transpose(0, 2, 1)) / 2 + LEAST_VARIANCE * np.eye(d)


@jit_in_place
def _expect(
    low: np.ndarray,
    high: np.ndarray,
    near: np.ndarray,
    claims: np.ndarray,
    levels: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    unknown: np.ndarray,
    vectors: np.ndarray,
    covariances: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
) -> None:
    """Each cluster's claims on the rows near it, and under those its moments about its old mean.

    `totals` gets the claims, and the claims times Student's weights. The arguments from `unknown` to `weights` are
    scratch space, with a part for each place on a row's list.
    """
    d, places = low.shape[1], near.shape[1]
    pulls, shifts, column = vectors[places], vectors[places + 1], vectors[places + 2]
    for row in range(len(low)):
        count, best = 0, -np.inf
        for v in range(d):
            if low[row, v] != high[row, v]:
                unknown[count] = v
                count += 1
        for place in range(places):
            cluster, claims[row, place] = near[row, place], -np.inf
            if cluster < 0:
                continue
            mean, precision, centred, covariance = (
                means[cluster],
                precisions[cluster],
                vectors[place],
                covariances[place],
            )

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
            weight = weights[place] = (DEGREES + d - count) / (DEGREES + distance)
            claim = levels[cluster] - 0.5 * (math.log(volume) + (DEGREES + d - count) * math.log(DEGREES + distance))

            # Given the intervals too.
            for k in range(count):
                v = unknown[k]
                if low[row, v] < high[row, v]:
                    variance, centre = max(covariance[k, k], 1e-9), mean[v] + shifts[k]
                    spread = math.sqrt(variance / weight)
                    log_mass, move, left = truncated_normal(
                        (low[row, v] - centre) / spread, (high[row, v] - centre) / spread
                    )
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
            claims[row, place], best = claim, max(best, claim)

        total = 0.0
        for place in range(places):
            claims[row, place] = fast_exp(claims[row, place] - best)
            total += claims[row, place]
        for place in range(places):
            claim = claims[row, place] = claims[row, place] / total
            if claim < LEAST_CLAIM:
                near[row, place] = -1
                continue
            cluster, centred, weighted = near[row, place], vectors[place], claim * weights[place]
            totals[0, cluster] += claim
            totals[1, cluster] += weighted
            for v in range(d):
                sums[cluster, v] += weighted * centred[v]
                line, factor = products[cluster, v], weighted * centred[v]
                for u in range(d):
                    line[u] += factor * centred[u]
            for i in range(count):
                for j in range(count):
                    products[cluster, unknown[i], unknown[j]] += claim * covariances[place, i, j]
