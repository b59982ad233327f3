"""Fitting one variable's density: peaks for heavy ties, a stack of smooth candidates, and safe tails."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forest_density.kde.margin_candidates import CANDIDATES, ROOT_TWO_PI, candidates
from forest_density.kde.margins import TAIL_POWER, Margin
from forest_density.kde.stacking import stack

PEAK_SHARE = 0.03  # a value that this share of the rows have, and at least PEAK_ROWS, gets its own peak
PEAK_ROWS = 5
_LEAST_SMOOTH = 5  # fewer other values than this are peaks too
_PEAK_KNOTS = np.array([-7, -5, -4, -3, -2, -1.3, -0.6, 0, 0.6, 1.3, 2, 3, 4, 5, 7])
_OUTWARD = np.concatenate([[0.1, 0.25, 0.5, 0.75], 1.5 ** np.arange(10), 40 * 3.0 ** np.arange(1, 6)])
ROUNDS = 60


PRIOR_ROWS = 10.0  # how many rows the prior over candidates counts for
BASE_PRIOR = np.array([0.3, *[0.6 / (CANDIDATES - 2)] * (CANDIDATES - 2), 0.1])


class MarginFit(NamedTuple):
    """`scores` are the normal scores of the training values; `weights` those of the candidates."""

    margin: Margin
    scores: np.ndarray
    weights: np.ndarray


def fit_margin(x: np.ndarray, rng: np.random.Generator, prior: np.ndarray = BASE_PRIOR) -> MarginFit:
    """Fit `x`, which has no missing values.

    Ties are spread out at random: they would share one normal score, which a pair density would
    mistake for dependence.
    """
    distinct, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    n = len(x)
    peaks = counts >= max(PEAK_ROWS, PEAK_SHARE * n)
    if counts[~peaks].sum() < _LEAST_SMOOTH or (~peaks).sum() < 2:
        peaks = (counts > 1) | (len(distinct) == 1)
        peaks |= (~peaks).sum() < _LEAST_SMOOTH
    smooth = ~peaks[which]
    sd = float(x.std()) if len(distinct) > 1 else 1.0
    centre, scale = _location(np.sort(x[smooth] if smooth.any() else x), sd)
    levels, sd = (distinct - centre) / scale, sd / scale

    gaps = np.diff(levels) if len(levels) > 1 else np.ones(1)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))[: len(levels)]
    widths = np.where(counts > 1, np.clip(nearest / 8, 1e-5 * sd, 0.01 * sd), 0.5 * sd)
    y = levels[which]
    if len(distinct) < n:  # spread a peak's rows over the peak, and other ties over the rounding interval
        rank = np.empty(n)
        rank[np.lexsort((rng.random(n), which))] = np.arange(n)
        within = (rank - (np.cumsum(counts) - counts)[which] + 0.5) / counts[which]
        rounding = np.minimum(nearest, np.median(gaps))
        y = y + np.where(smooth, (within - 0.5) * rounding[which], ndtri(within) * widths[which])

    extent = np.array([min(y.min(), 0), max(y.max(), 0)])
    parts = [extent, extent[0] - sd * _OUTWARD, extent[1] + sd * _OUTWARD]
    parts.append((levels[peaks, None] + widths[peaks, None] * _PEAK_KNOTS).ravel())
    if smooth.any():
        knots, density, weights = _smooth_part(np.sort(y[smooth]), np.concatenate(parts), prior)
    else:
        knots = _distinct(np.concatenate(parts))
        density, weights = np.zeros(len(knots)), BASE_PRIOR
    bumps = np.exp(-0.5 * np.minimum(((knots[:, None] - levels[peaks]) / widths[peaks]) ** 2, 600))
    safety = 0.1 * _tail(np.abs(knots), 3 * sd) / 2
    density = smooth.sum() * density + bumps @ (counts[peaks] / widths[peaks]) / ROOT_TWO_PI + safety
    margin = Margin(centre, scale, knots, np.log(density / n))
    return MarginFit(margin, margin.to_normal(centre + scale * y)[0], weights)


def _location(ordered: np.ndarray, fallback: float) -> tuple[float, float]:
    last = len(ordered) - 1
    spread = (ordered[last - last // 4] - ordered[last // 4]) / 1.34
    return float(ordered[last // 2] + ordered[last - last // 2]) / 2, float(spread) if spread > 0 else fallback


def _distinct(knots: np.ndarray) -> np.ndarray:
    knots = np.sort(knots)
    return knots[np.append(True, np.diff(knots) > 1e-12 * (1e-3 + np.abs(knots[1:])))]


def _tail(excess: np.ndarray, scale: float) -> np.ndarray:
    """The Lomax density, zero for a negative excess."""
    return (excess >= 0) * (TAIL_POWER / scale) * (1 + np.abs(excess) / scale) ** -(TAIL_POWER + 1)


def _outward(reach: float, span: float) -> np.ndarray:
    """Distances of the knots beyond an extreme value: from its own scale up to that of the whole range."""
    farther = _OUTWARD[-1] * 3.0 ** np.arange(1, math.log(span / (reach * _OUTWARD[-1]), 3))
    return reach * np.concatenate([[1e-3, 0.49], _OUTWARD, farther])


def _across_gaps(quantiles: np.ndarray) -> Iterator[np.ndarray]:
    """Knots that widen step by step where the data thin out abruptly; a straight line would fill the gap."""
    for knots in (quantiles, quantiles[::-1]):
        steps = np.diff(knots)
        for at in np.flatnonzero(steps[1:] / steps[:-1] > 12):
            yield knots[at + 1] + steps[at] * 2.0 ** np.arange(-1, math.log2(steps[at + 1] / steps[at]) - 1)


def _smooth_part(y: np.ndarray, extra_knots: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
    n = len(y)
    # The mean excess of the outermost few values says how far the next extreme one will go.
    outer = min(4, n - 1)
    least = 1e-10
    reach = max(y[outer] - y[:outer].mean(), least), max(y[-outer:].mean() - y[-outer - 1], least)
    low, high = y[0] - 0.5 * reach[0], y[-1] + 0.5 * reach[1]

    count = int(24 + 1.5 * math.sqrt(n))
    ranks = np.rint((n - 1) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2).astype(int)
    even = np.linspace(0, 1, 40)
    arcs = np.arcsinh([y[0], y[-1]])
    ends = [y[0] - _outward(reach[0], y[-1] - y[0]), y[-1] + _outward(reach[1], y[-1] - y[0])]
    grids = [y[ranks], y[0] + even * (y[-1] - y[0]), np.sinh(arcs[0] + even[1:-1] * (arcs[1] - arcs[0]))]
    knots = _distinct(np.concatenate([*grids, *ends, *_across_gaps(np.unique(y[ranks])), extra_knots]))

    # A new value passes either extreme with chance 1/(n+1). Half of that is set aside for any shape.
    spill = 0.5 / (n + 1)
    background = np.zeros(n)
    background[0] = spill * _tail(y[1] - y[0], 2 * reach[0])
    background[-1] = spill * _tail(y[-1] - y[-2], 2 * reach[1])
    table = candidates(y, knots, low, high)
    weights = stack(np.ascontiguousarray(table[:, :n]), background, PRIOR_ROWS * prior, ROUNDS)
    tails = _tail(y[0] - knots - 1e-4 * reach[0], 2 * reach[0]) + _tail(knots - y[-1] - 1e-4 * reach[1], 2 * reach[1])
    return knots, (1 - 2 * spill) * (weights @ table[:, n:]) + spill * tails, weights
