"""The negative binomial law, whose variance is mean + dispersion * mean^2. Its size is r = 1 / dispersion."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, digamma, nbdtrik, ndtri

from forest_density.support.compiled import jit_in_place

DISPERSION_RANGE = (1e-4, 100.0)  # from all but Poisson to a gene that one cell in a hundred expresses
DISPERSION_STEPS = 8  # of bisection, which leave an error of 3%
SMALLEST_TAIL = 1e-300
MOST_SUMMED = 64  # for a count up to this, adding up probabilities is much faster than the incomplete beta function
LEAST_SUMMED_TAIL = 1e-7  # a sum gives the upper tail by subtraction, which leaves too few digits of a smaller one


class Histogram(NamedTuple):
    """How many `rows` of one of the `genes` have each of its `counts` above zero. The fields have one length."""

    genes: np.ndarray
    counts: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, genes: np.ndarray, counts: np.ndarray, rows: np.ndarray) -> "Histogram":
        """Adds up the `rows` of the same gene and count."""
        distinct, codes = np.unique(counts, return_inverse=True)
        width = max(len(distinct), 1)
        keys, where = np.unique(genes * width + codes, return_inverse=True)
        return cls(genes=keys // width, counts=distinct[keys % width], rows=np.bincount(where, rows, len(keys)))


def fit_dispersions(histogram: Histogram, *, rows: np.ndarray, totals: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Maximum likelihood given the `means` (genes, strata), where each stratum has these `rows` and `totals` of counts.

    By bisection on the slope of the log-likelihood in r, which is the sum over the rows of

        digamma(count + r) - digamma(r)  +  (mean - count) / (r + mean)  -  log(1 + mean / r).
    """
    genes, excess = histogram.genes, rows * means - totals
    low, high = (np.full(len(means), np.log(end)) for end in DISPERSION_RANGE)
    for _ in range(DISPERSION_STEPS):
        middle = (low + high) / 2
        sizes = np.exp(-middle)
        by_count = histogram.rows * (digamma(histogram.counts + sizes[genes]) - digamma(sizes)[genes])
        by_stratum = excess / (sizes[:, None] + means) - rows * np.log1p(means / sizes[:, None])
        too_small = np.bincount(genes, by_count, len(means)) + by_stratum.sum(axis=1) < 0
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.exp((low + high) / 2)


def count_scores(counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Phi^-1(F(count - 1)) and Phi^-1(F(count)). The arguments have one length."""
    below, up_to = sums = np.empty((2, len(counts)))
    _add_up(counts, means, dispersions, sums)
    low, high, positive = np.full(len(counts), -np.inf), ndtri(up_to), counts > 0
    low[positive] = ndtri(below[positive])
    summed = (up_to > SMALLEST_TAIL) & (up_to < 1 - LEAST_SUMMED_TAIL) & ~(positive & np.isinf(low))
    far = np.flatnonzero(~summed)
    high[far] = _score_up_to(counts[far], means[far], dispersions[far])
    far = far[positive[far]]
    low[far] = _score_up_to(counts[far] - 1, means[far], dispersions[far])
    return np.minimum(low, high), high


def count_quantiles(chances: np.ndarray, strata: np.ndarray, means: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
    """The least count with F(count) at or above each of the `chances` (rows, any number). Each row has the law of
    one of the `strata`, and `means` and `dispersions` are (strata,)."""
    sizes, listed = 1 / dispersions, np.arange(MOST_SUMMED - 1)
    odds = means / (sizes + means)
    growth = np.log((listed + sizes[:, None]) * odds[:, None] / (listed + 1))
    totals = np.exp(np.column_stack([sizes * np.log1p(-odds), growth]).cumsum(axis=1)).cumsum(axis=1)
    # One search serves all strata, once the totals of stratum s are lifted by 2 s.
    strata = np.broadcast_to(strata[:, None], chances.shape)
    lifted = (totals + 2 * np.arange(len(totals))[:, None]).ravel()
    counts = np.maximum(np.searchsorted(lifted, chances + 2 * strata) - MOST_SUMMED * strata, 0).astype(float)
    if (large := counts == MOST_SUMMED).any():
        between_counts = nbdtrik(chances[large], sizes[strata[large]], 1 - odds[strata[large]])
        counts[large] = np.maximum(np.ceil(between_counts), MOST_SUMMED)
    return counts


def _score_up_to(counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
    """Each tail is computed from its own end, so that a count far above its mean keeps an interval of its own."""
    sizes = 1 / dispersions
    odds = means / (sizes + means)
    high = (counts >= means) | ((counts == 0) & (sizes * np.log1p(-odds) > -1))
    first, second = np.where(high, counts + 1, sizes), np.where(high, sizes, counts + 1)
    tail = ndtri(np.clip(betainc(first, second, np.where(high, odds, 1 - odds)), SMALLEST_TAIL, 1 - 1e-16))
    return np.where(high, -tail, tail)


@jit_in_place
def _add_up(counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray, sums: np.ndarray) -> None:
    """`sums` (2, counts): the chances of less than each count, and of no more. They are zero if it is too large."""
    for at in range(len(counts)):
        size, total, term = 1 / dispersions[at], 0.0, 0.0
        if 0 <= counts[at] <= MOST_SUMMED:
            odds = means[at] / (size + means[at])
            term = math.exp(size * math.log1p(-odds))
            for k in range(int(counts[at])):
                total += term
                term *= (k + size) * odds / (k + 1)
        sums[0, at], sums[1, at] = total, total + term
