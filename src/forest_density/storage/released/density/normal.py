"""Probabilities of intervals and rectangles under normal distributions. A point has its density instead."""

from functools import cache

import numpy as np
from scipy.special import roots_sh_legendre

from forest_density.margins.scores.intervals import Intervals

FARTHEST = 1e3  # stands for infinity
MIN_RATIO = 1e-30  # to independence, where the corners cancel; every mixture has a broad component that outweighs it

_gauss_rule = cache(roots_sh_legendre)


def log_normal(intervals: Intervals, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The log probability of the `intervals` under N(means, sds^2). The arguments broadcast."""
    if not intervals.wide.any():
        intervals = Intervals.points(intervals.low)  # which is several times quicker
    standard = intervals.standardised(means, sds)
    return standard.log_mass() - ~standard.wide * np.log(sds)


def log_rectangles(a: Intervals, b: Intervals, correlations: np.ndarray) -> np.ndarray:
    """log P(a, b) for wide intervals (distributions, rows) of two standard normal variables, by Plackett (1954).

    P(a, b) is P(a) P(b) plus the signed sum, over the four corners (x, y), of

        the integral from 0 to atanh(r) of exp(-[(x + y)^2 (1 + e^-2t) + (x - y)^2 (1 + e^2t)] / 8) / (2 pi cosh t) dt.
    """
    log_a = a.log_mass()
    log_b = b.log_mass()
    independent = log_a + log_b
    ratios = np.ones(a.shape)
    for k in np.flatnonzero(correlations):
        x = np.clip([a.low[k], a.high[k], a.low[k], a.high[k]], -FARTHEST, FARTHEST)
        y = np.clip([b.low[k], b.low[k], b.high[k], b.high[k]], -FARTHEST, FARTHEST)
        reach = np.arctanh(correlations[k])
        # The rule that the releases used. A finer one would move the scores of far rows.
        nodes, weights = _gauss_rule(4 * min(2 + int(abs(reach) / 0.6), 12))
        t = reach * nodes
        rates = (1 + np.exp([-2 * t, 2 * t])) / 8
        exponents = -independent[k, :, None] - np.dstack([x + y, x - y]) ** 2 @ rates
        integrals = np.exp(exponents.clip(-300, 600)) @ (reach * weights / (2 * np.pi * np.cosh(t)))
        ratios[k] += [1, -1, -1, 1] @ integrals
    return np.minimum(independent + np.log(np.maximum(ratios, MIN_RATIO)), np.minimum(log_a, log_b))
