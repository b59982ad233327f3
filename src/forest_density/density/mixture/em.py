"""Stochastic EM for a mixture of Student distributions (Celeux and Diebolt, 1985; Peel and McLachlan, 2000).

A score that is missing, or only known to lie in an interval, is drawn anew in each round, given the rest of its row and
one cluster. With the products of each row's scores laid out flat, both steps of EM are one matrix product.
"""

import numpy as np
from scipy.special import softmax

from forest_density.density.mixture.components import Component
from forest_density.density.mixture.stretch import stretch
from forest_density.density.mixture.student import MIN_VARIANCE, Student
from forest_density.density.noise import resample
from forest_density.margins.scores.intervals import Intervals

DEGREES = 12.0  # tails that forgive a row from a cluster that was not seen
ROUNDS = 12  # after each split
SPLIT_OFFSET = 0.7  # of each half from the middle, in standard deviations
NARROW_INTERVAL = 0.3  # of normal scores; a narrower one keeps its first draw
# Pseudo-rows steady each cluster's scatter. They are spread as the clusters are on average, but for a small share that
# follows the factors, without which the clusters could shrink each other to nothing. Both were chosen on generated
# tables.
PRIOR_ROWS_A_COLUMN = 0.5
FACTORS_SHARE = 0.01


class Clusters:
    """A mixture for the `intervals` (rows, columns), which starts as the one component of the `factors`."""

    def __init__(self, intervals: Intervals, factors: Student, rng: np.random.Generator) -> None:
        bounds = Intervals(
            np.where(intervals.gaps, -np.inf, intervals.low), np.where(intervals.gaps, np.inf, intervals.high)
        )
        self._redrawn = bounds.high - bounds.low > NARROW_INTERVAL
        self._values = stretch(bounds.at(rng.random(bounds.shape)), DEGREES)[0]
        self._bounds = bounds.map(lambda ends: stretch(ends, DEGREES)[0])
        self._rng = rng
        self._of_factors = factors.matrix()
        self._counts, self._means, self._scatters = np.ones(1), factors.mean[None], self._of_factors[None]

    def fit(self) -> list[Component]:
        products = self._products()
        for _ in range(ROUNDS):
            products = self._improve(products)
        kept = np.flatnonzero(self._counts > 1)
        shares = self._counts / self._counts[kept].sum()
        return [Component(shares[at], Student.from_matrix(DEGREES, self._means[at], self._scatters[at])) for at in kept]

    def split(self) -> None:
        """Each cluster but the smallest is cut across a random direction, which leans to its long axes."""
        large = self._counts > self._counts.mean() / 2
        directions = self._scatters @ self._rng.standard_normal((*self._means.shape, 1))
        offsets = self._scatters @ directions
        offsets *= large[:, None, None] * SPLIT_OFFSET / np.sqrt(directions.mT @ offsets)
        halves = np.append(np.arange(len(large)), np.flatnonzero(large))
        self._counts = (self._counts / (1 + large))[halves]
        self._scatters = (self._scatters - offsets * offsets.mT)[halves]
        self._means = np.vstack([self._means - offsets[..., 0], (self._means + offsets[..., 0])[large]])

    def _improve(self, products: np.ndarray) -> np.ndarray:
        """One round, from the rows' `_products` to those after their new draws."""
        (n, d), precisions = self._values.shape, np.linalg.inv(self._scatters)
        # With a one after the scores, a squared distance is a quadratic form.
        centring = np.concatenate([np.broadcast_to(np.eye(d), precisions.shape), -self._means[..., None]], axis=2)
        distances = products @ (centring.mT @ precisions @ centring).reshape(len(precisions), -1).T
        weights = (DEGREES + d) / (DEGREES + np.maximum(distances, 0))
        levels = np.log(self._counts + 1e-9) - np.linalg.slogdet(self._scatters)[1] / 2
        responsibilities = softmax(levels + (DEGREES + d) / 2 * np.log(weights), axis=1)
        if self._redrawn.any():
            chosen = resample(responsibilities, self._rng.random((n, 1)))[:, 0]
            self._redraw(precisions, chosen, weights[np.arange(n), chosen])
            products = self._products()

        sums = ((responsibilities * weights).T @ products).reshape(-1, d + 1, d + 1)
        self._counts, self._means = responsibilities.sum(axis=0), sums[:, d, :d] / (sums[:, d, d:] + 1e-9)
        squares = sums[:, :d, :d] - sums[:, :d, d:] * self._means[:, None]
        prior, pseudo_rows = (
            (1 - FACTORS_SHARE) * squares.sum(axis=0) / n + FACTORS_SHARE * self._of_factors,
            PRIOR_ROWS_A_COLUMN * d,
        )
        self._scatters = (squares + pseudo_rows * prior) / (self._counts + pseudo_rows)[:, None, None]
        self._scatters += MIN_VARIANCE * np.eye(d)
        return products

    def _products(self) -> np.ndarray:
        values = np.pad(self._values, ((0, 0), (0, 1)), constant_values=1)
        return (values[:, :, None] * values[:, None]).reshape(len(values), -1)

    def _redraw(self, precisions: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> None:
        """A sweep of Gibbs's sampler. Each row has its `chosen` cluster, and Student's weight in that."""
        for column in np.flatnonzero(self._redrawn.any(axis=0)).tolist():
            rows = np.flatnonzero(self._redrawn[:, column])
            lines = precisions[chosen[rows], column]
            pulls = np.vecdot(lines, self._values[rows] - self._means[chosen[rows]])
            means, spreads = (
                self._values[rows, column] - pulls / lines[:, column],
                (lines[:, column] * weights[rows]) ** -0.5,
            )
            within = self._bounds[rows, column].standardised(means, spreads)
            self._values[rows, column] = means + spreads * within.at(self._rng.random(len(rows)))
