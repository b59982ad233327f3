"""The distribution of a score z about its regression, and the derivatives that fit it.

    q(z) = sum_k w_k N(z; mean + spread * m_k, (spread * s_k)^2)  +  (1 - sum_k w_k) phi(z)

The last term falls back on independence, so that an outlier does bounded harm. Where z is an interval, q is its
probability, so for a yes or a no this is a probit regression. An array of `errors` is (3, components): w, m and s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forest_density.density.conditionals import Uniforms
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import double_log, fast_exp, jit_in_place, truncated_normal

FIRST_ERRORS = np.array([[0.3, 0.6, 0.099], [0, 0, 0], [0.7, 1, 1.7]])
PRIOR_ROWS = 8.0  # pseudo-counts that draw each component towards the standard normal
FALLBACK_ROWS = 0.2  # and the pseudo-count of independence
MAX_LOG_RATIO = 250.0  # of one component, so that its exponential is finite


class Responses(NamedTuple):
    """What some regressions predict, each (regressions, rows): the ends of the intervals, NaN where a row has none; and
    their log probabilities under independence."""

    low: np.ndarray
    high: np.ndarray
    log_masses: np.ndarray

    @classmethod
    def of(cls, intervals: Intervals) -> "Responses":
        return cls(
            *(np.ascontiguousarray(each, float) for each in (intervals.low, intervals.high, intervals.log_mass()))
        )

    def have_spread(self) -> np.ndarray:
        """Marks those with more than two values. Of a yes or a no, only the mean over the spread can be told."""
        least, most = (extreme.reduce(self.low, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
        return np.count_nonzero((least < self.low) & (self.low < most), axis=1) > 0


class Likelihood(NamedTuple):
    """`log_ratios` (regressions, rows) is log(q / phi). Its `slopes` and positive `curvatures` are (2, regressions,
    rows): in the mean, and in the log spread. `sums` (regressions, 3, components) are those of EM for the errors."""

    log_ratios: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    sums: np.ndarray

    @classmethod
    def at(cls, responses: Responses, predictions: np.ndarray, errors: np.ndarray) -> "Likelihood":
        """`predictions` (2, regressions, rows) are the means and the log spreads. Each regression has its `errors`."""
        shape = predictions.shape
        found = cls(np.zeros(shape[1:]), np.zeros(shape), np.zeros(shape), np.zeros(errors.shape))
        scratch = np.empty((3, errors.shape[2], predictions.shape[2]))
        _evaluate(responses, np.ascontiguousarray(predictions), np.ascontiguousarray(errors), scratch, found)
        return found

    def better_errors(self, rows: np.ndarray) -> np.ndarray:
        """A step of EM, for regressions with so many `rows`."""
        counts, totals, squares = self.sums.transpose(1, 0, 2)
        weights = (counts + 1) / (rows[:, None] + counts.shape[1] + FALLBACK_ROWS)
        means = totals / (counts + PRIOR_ROWS)
        return np.stack([weights, means, np.sqrt((squares + PRIOR_ROWS) / (counts + PRIOR_ROWS) - means**2)], axis=1)


def draw_errors(errors: np.ndarray, predictions: np.ndarray, uniforms: Uniforms) -> np.ndarray:
    """A score for each of one regression's `predictions` (2, rows)."""
    means, log_spreads = predictions
    chosen, normals = np.searchsorted(errors[0].cumsum(), uniforms()), ndtri(uniforms())
    _, centres, scales = errors.take(chosen, axis=1, mode="clip")
    return np.where(chosen < errors.shape[1], means + np.exp(log_spreads) * (centres + scales * normals), normals)


@jit_in_place
def _evaluate(
    responses: Responses, predictions: np.ndarray, errors: np.ndarray, scratch: np.ndarray, found: Likelihood
) -> None:
    """Each loop over the rows is free of branches, so that it vectorises."""
    for at in range(len(errors)):
        low, high, baselines = responses.low[at], responses.high[at], responses.log_masses[at]
        means, log_spreads, total = predictions[0, at], predictions[1, at], found.log_ratios[at]
        has_intervals, fallback = False, 1.0
        for s in range(len(low)):
            has_intervals |= low[s] < high[s]
        for k in range(errors.shape[2]):
            weight, centre, scale = errors[at, 0, k], errors[at, 1, k], errors[at, 2, k]
            ratios, firsts, variances = scratch[0, k], scratch[1, k], scratch[2, k]
            fallback, log_scale = fallback - weight, math.log(scale * math.sqrt(2 * math.pi))
            for s in range(len(low)):
                firsts[s] = ((low[s] - means[s]) * fast_exp(-log_spreads[s]) - centre) / scale
                ratios[s], variances[s] = -0.5 * firsts[s] * firsts[s] - log_spreads[s] - log_scale, 0.0
            for s in range(len(low) if has_intervals else 0):
                stop, wide = ((high[s] - means[s]) * fast_exp(-log_spreads[s]) - centre) / scale, low[s] < high[s]
                log_mass, mean, variance = truncated_normal(firsts[s], stop)
                ratios[s] = log_mass if wide else ratios[s]
                firsts[s] = mean if wide else firsts[s]
                variances[s] = variance if wide else 0.0
            for s in range(len(low)):
                ratios[s] = weight * fast_exp(min(ratios[s] - baselines[s], MAX_LOG_RATIO))
                total[s] += ratios[s]
        for k in range(errors.shape[2]):
            centre, scale, count, first, second = errors[at, 1, k], errors[at, 2, k], 0.0, 0.0, 0.0
            for s in range(len(low)):
                seen = low[s] == low[s]
                share = scratch[0, k, s] / (total[s] + fallback) if seen else 0.0
                mean, variance = scratch[1, k, s] if seen else 0.0, scratch[2, k, s]
                error, inverse = centre + scale * mean, fast_exp(-log_spreads[s]) / scale
                found.slopes[0, at, s] += share * mean * inverse
                found.curvatures[0, at, s] += share * (1 - variance) * inverse * inverse
                found.slopes[1, at, s] += share * (mean * error / scale + variance - 1)
                # Two is Fisher's information for a point. More damps the step that a far value asks for.
                found.curvatures[1, at, s] += share * (1 - variance) * max(2.0, mean * mean)
                count += share
                first += share * error
                second += share * (error * error + scale * scale * variance)
            found.sums[at, 0, k], found.sums[at, 1, k], found.sums[at, 2, k] = count, first, second
        for s in range(len(low)):
            total[s] = double_log(total[s] + fallback) if low[s] == low[s] else 0.0
