"""A mixture of bivariate normal distributions on an edge: q(b | a) = sum_k w_k P_k(a, b) / sum_k w_k P_k(a)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from forest_density.density.conditionals import Uniforms
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.density.normal import log_normal, log_rectangles
from forest_density.storage.released.density.pairs import BATCH_ROWS, Pair
from forest_density.support.parallel import batches

NARROW = 2e-3  # the corners of a narrower interval would cancel, so the other score is conditioned on its middle


@dataclass(frozen=True)
class NormalMixture(Pair):
    """Every field is a column (components, 1), so that it broadcasts against the rows."""

    weights: np.ndarray
    means_a: np.ndarray
    means_b: np.ndarray
    sds_a: np.ndarray
    sds_b: np.ndarray
    correlations: np.ndarray

    def swapped(self) -> "NormalMixture":
        return NormalMixture(self.weights, self.means_b, self.means_a, self.sds_b, self.sds_a, self.correlations)

    def _log_weights(self, a: Intervals) -> np.ndarray:
        """log(w_k P_k(a)), of shape (components, rows)."""
        return np.log(self.weights) + log_normal(a, self.means_a, self.sds_a)

    def _regression(self, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's mean and standard deviation of b, given the scores `a`."""
        means = self.means_b + self.correlations * self.sds_b / self.sds_a * (a - self.means_a)
        return means, self.sds_b * np.sqrt(1 - self.correlations**2)

    def _log_given_middle(self, a: Intervals, b: Intervals) -> np.ndarray:
        """log P_k(b | a) for narrow intervals `a`, of shape (components, rows)."""
        return log_normal(b, *self._regression((a.low + a.high) / 2))

    def _log_conditional(self, a: Intervals, b: Intervals) -> np.ndarray:
        logs = self._log_weights(a)
        marginal = _log_sum(logs)
        narrow_a = a.high - a.low < NARROW
        narrow_b = b.high - b.low < NARROW
        logs[:, narrow_a] += self._log_given_middle(a[narrow_a], b[narrow_a])
        if (rows := narrow_b & ~narrow_a).any():
            reverse = self.swapped()
            logs[:, rows] = reverse._log_weights(b[rows]) + reverse._log_given_middle(b[rows], a[rows])
        if (rows := ~narrow_a & ~narrow_b).any():
            standard_a = a[rows].standardised(self.means_a, self.sds_a)
            standard_b = b[rows].standardised(self.means_b, self.sds_b)
            logs[:, rows] = np.log(self.weights) + log_rectangles(standard_a, standard_b, self.correlations[:, 0])
        return _log_sum(logs) - marginal

    def draw(self, a: Intervals, uniforms: Uniforms) -> np.ndarray:
        """A component given a's interval; then a's score within that interval; then b given that score."""
        chosen, picks = np.empty(len(a), dtype=int), uniforms()
        for rows in batches(len(a), BATCH_ROWS):
            cumulative = softmax(self._log_weights(a[rows]), axis=0).cumsum(axis=0)
            chosen[rows] = (cumulative[:-1] < picks[rows]).sum(axis=0)
        own = NormalMixture(*(column[chosen, 0] for column in vars(self).values()))  # a component for each row
        within = a.standardised(own.means_a, own.sds_a).at(uniforms())
        means, sds = own._regression(own.means_a + own.sds_a * within)
        return means + sds * ndtri(uniforms())


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Over the components. SciPy's `logsumexp` is several times slower, and so is an exponential that underflows."""
    largest = logs.max(axis=0)
    return largest + np.log(np.exp(np.maximum(logs - largest, -300)).sum(axis=0))
