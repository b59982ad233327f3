"""A quick test of whether an edge shows anything beyond a Gaussian copula, so that EM runs only where it can gain.

Under that copula, u = Phi(a) and v = Phi((b - rho a) / sqrt(1 - rho^2)) are independent and uniform. Neyman's smooth
test looks at the means of products of Legendre polynomials of u and v. Half of its chi-square is about the
log-likelihood that a model with those terms would gain.

Intervals have no such u and v. Their test is the score test for adding products of polynomials of Phi(a) and Phi(b),
each averaged over its interval, to the copula's density.
"""

import numpy as np
from scipy.special import chdtri

from forest_density.densities.pairs.mixture import LEAST_VARIANCE
from forest_density.densities.pairs.samples import PairSample
from forest_density.margins.scores.intervals import Intervals

DEGREE = 4  # of the polynomials, as Neyman advised
LEAST_GAIN = 0.001  # nats a row that the departure must promise, however sure it is
LEAST_RATIO = 0.02  # so that one row that the copula all but rules out does not swamp the test
LEAST_STRENGTH = 1e-3  # of a direction, beside the strongest; a fainter one cannot be fitted from intervals
# u is uniform by construction, and the fitted correlation takes up about one term more.
_DEGREES_OF_FREEDOM = DEGREE * (DEGREE + 1) - 1


def points_depart(sample: PairSample, rho: np.ndarray, level: float) -> np.ndarray:
    """For each edge, given its correlation `rho` (edges, 1). A Gaussian one has this chance in each direction."""
    a, b, real = sample.a.low, sample.b.low, sample.counts > 0
    rows, spread = np.maximum(real.sum(axis=1), 1), np.sqrt(np.maximum(1 - rho**2, LEAST_VARIANCE))
    statistics = []
    for first, second in ((a, b), (b, a)):
        sums = _legendre(first, real) @ _legendre((second - rho * first) / spread, real)[:, 1:].transpose(0, 2, 1)
        statistics.append((sums**2).sum(axis=(1, 2)) / rows)
    return np.max(statistics, axis=0) > chdtri(_DEGREES_OF_FREEDOM, level) + 2 * LEAST_GAIN * rows


def intervals_depart(sample: PairSample, ratios: np.ndarray, level: float) -> np.ndarray:
    """As `points_depart`, given the copula's density `ratios` (edges, bins)."""
    a, b, counts = sample.a, sample.b, sample.counts
    first, second, roots = _mean_legendre(a), _mean_legendre(b), np.sqrt(counts).astype(np.float32)
    first *= (roots / np.maximum(ratios, LEAST_RATIO)).astype(np.float32)[:, None]
    slopes = (first[:, :, None] * second[:, None]).reshape(len(counts), DEGREE**2, -1)
    sums, rows = (slopes @ roots[..., None])[..., 0].astype(float), np.maximum(counts.sum(axis=1), 1)
    strengths, directions = np.linalg.eigh((slopes @ slopes.transpose(0, 2, 1)).astype(float))
    # Few distinct intervals leave few directions, and the correlation has used one of them.
    seen = strengths > LEAST_STRENGTH * strengths[:, -1:]
    statistics = (np.einsum("et,etk->ek", sums, directions) ** 2 / np.where(seen, strengths, np.inf)).sum(axis=1)
    degrees = seen.sum(axis=1) - 1
    return (degrees > 0) & (statistics > chdtri(np.maximum(degrees, 1), level) + 2 * LEAST_GAIN * rows)


def _uniform(scores: np.ndarray) -> np.ndarray:
    """2 Phi(scores) - 1 to within 4e-4, but much faster."""
    z = scores.astype(np.float32)
    return np.tanh(z * (0.79788 + 0.03568 * z * z))


def _mean_legendre(intervals: Intervals) -> np.ndarray:
    """Shape (edges, DEGREE, rows): the mean of each polynomial from the first over each interval, in closed form."""
    low, high = _uniform(intervals.low), _uniform(intervals.high)
    x, variance = (low + high) / 2, (high - low) ** 2 / 12  # of a uniform law on the interval
    square, cube = x * x + variance, x * (x * x + 3 * variance)
    fourth = x * x * (x * x + 6 * variance) + 1.8 * variance**2
    terms = x, 1.5 * square - 0.5, 2.5 * cube - 1.5 * x, 4.375 * fourth - 3.75 * square + 0.375
    return np.stack([(2 * k + 1) ** 0.5 * term for k, term in enumerate(terms, 1)], axis=1)


def _legendre(scores: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Shape (edges, DEGREE + 1, rows): the orthonormal polynomials of Phi(scores), and zero at padding."""
    x = _uniform(scores)
    terms = [real.astype(np.float32), x * real]
    for k in range(1, DEGREE):
        terms.append((2 * k + 1) / (k + 1) * x * terms[k] - k / (k + 1) * terms[k - 1])
    return np.stack([(2 * k + 1) ** 0.5 * term for k, term in enumerate(terms)], axis=1)
