"""Gaussian copulas for a batch of edges, with each row's density ratio as if it had been left out of the fit."""

import math
from collections.abc import Iterator

import numpy as np

from forest_density.columns.groups import group_totals
from forest_density.densities.pairs.mixture import LEAST_VARIANCE
from forest_density.densities.pairs.rectangles import Rectangles
from forest_density.densities.pairs.samples import PairSample
from forest_density.margins.scores.intervals import Intervals, Moments
from forest_density.support.compiled import fast_exp, jit_in_place, normal_tail_factor, score_with_tail

# Gaussian copulas at these offsets of Fisher's z; their mixtures have tail dependence, like a t copula.
OFFSETS = np.array([0.0, -0.5, 0.5, -1.2, 1.2])
MOST_FISHER_Z = math.atanh(math.sqrt(1 - LEAST_VARIANCE))
NEWTON_STEPS = 8  # at most; from the start by moments, two or three do unless the correlation is near one
NEWTON_TOLERANCE = 0.02  # nats that one more step would gain
LONGEST_STEP = 0.8  # of Fisher's z
DIFFERENCE = 0.01  # of Fisher's z, for derivatives
FIRST_CORRELATION = 0.9  # the start is no stronger, since moments overshoot on rare values
ODD_ROW_SHARE = 1e-4  # of independence in the likelihood that is maximised, so that one row cannot decide it
GIBBS_SWEEPS = 2  # the draws only start EM, so they need not have converged
PRIOR_INFORMATION = 0.1  # about Fisher's z; it keeps the estimate finite where two columns never disagree


def on_points(sample: PairSample) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each offset: the correlations (edges, 1), and the ratios (edges, bins). Fisher's z is half the log ratio of
    the sums of squares of a + b and a - b, so leaving a row out is a subtraction. With groups, its whole group is left
    out."""
    a, b, groups = sample.a.low, sample.b.low, sample.groups
    plus, minus = (a + b) ** 2, (a - b) ** 2
    total_plus, total_minus = plus.sum(axis=1, keepdims=True), minus.sum(axis=1, keepdims=True)
    of_all = 0.5 * np.log((total_plus + 1e-9) / (total_minus + 1e-9))
    out_plus, out_minus = (plus, minus) if groups is None else (group_totals(part, groups) for part in (plus, minus))
    of_others = (np.abs(total_plus - out_plus) + 1e-9) / (np.abs(total_minus - out_minus) + 1e-9)
    for offset in OFFSETS:
        # With g = exp(2 z), the correlation is (g - 1) / (g + 1).
        growth = np.clip(of_others * math.exp(2 * offset), math.exp(-2 * MOST_FISHER_Z), math.exp(2 * MOST_FISHER_Z))
        exponent = (growth - 1) * (plus / growth - minus) / 8
        yield _correlation(of_all + offset), np.exp(np.clip(exponent, -300, 300)) * (growth + 1) / (2 * np.sqrt(growth))


def on_intervals(sample: PairSample) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As `on_points`, by Newton's method on the probabilities of rectangles. Leaving out a row whose log-likelihood has
    the slope g costs it about g^2 over the information of the others. Leaving out its group costs it g times the
    group's slope instead."""
    pairs, rows, groups = Rectangles(sample.a, sample.b), sample.counts, sample.groups
    edges, counts = pairs.edges, np.bincount(pairs.where.ravel(), rows.ravel())

    def total(each: np.ndarray) -> np.ndarray:
        return np.bincount(edges, counts * each, len(rows))

    def ratios_at(z: np.ndarray) -> np.ndarray:
        return pairs.gaussian_ratios(_correlation(z))

    z = _start(*pairs.moments, edges, counts)
    for remaining in reversed(range(NEWTON_STEPS)):
        below, at, above = (np.log(ratios_at(z + step) + ODD_ROW_SHARE) for step in (-DIFFERENCE, 0, DIFFERENCE))
        slopes, bends = (above - below) / (2 * DIFFERENCE), (2 * at - above - below) / DIFFERENCE**2
        information = np.maximum(total(bends), total(slopes**2) / 4) + PRIOR_INFORMATION
        gradient = total(slopes) - PRIOR_INFORMATION * z
        moved = np.clip(z + np.clip(gradient / information, -LONGEST_STEP, LONGEST_STEP), -MOST_FISHER_Z, MOST_FISHER_Z)
        unsettled = gradient * (moved - z) > 2 * NEWTON_TOLERANCE
        if not remaining or not unsettled.any():
            break
        z = np.where(unsettled, moved, z)
    slopes, bends = slopes[pairs.where], bends[pairs.where]
    out_slopes, out_bends = (part if groups is None else group_totals(part * rows, groups) for part in (slopes, bends))
    of_others = np.maximum(information[:, None] - out_bends, information[:, None] / 2)
    left_out = np.exp(-slopes * np.clip(out_slopes / of_others, -LONGEST_STEP, LONGEST_STEP))
    for offset in OFFSETS:
        yield _correlation(moved + offset)[:, None], ratios_at(moved + offset)[pairs.where] * left_out


def draw_within(a: Intervals, b: Intervals, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point in each pair of intervals (edges, rows), by Gibbs sampling from the copula, with one seed."""
    rng, points = np.random.default_rng(0), np.zeros((2, *a.shape))
    ends = [[np.ascontiguousarray(end, float) for end in (side.low, side.high)] for side in (a, b)]
    for turn in range(2 * GIBBS_SWEEPS + 1):  # the first draw is from a margin alone
        side, correlations = turn % 2, rho[:, 0] * (turn > 0)
        lows, highs = ends[side]
        _draw_given(lows, highs, points[1 - side], correlations, rng.random(a.shape[1]), points[side])
    return points[0], points[1]


@jit_in_place
def _draw_given(
    lows: np.ndarray, highs: np.ndarray, others: np.ndarray, rho: np.ndarray, uniforms: np.ndarray, points: np.ndarray
) -> None:
    """Each interval is mirrored so that it leans upwards, and the draw is found from its smaller tail."""
    for edge in range(len(rho)):
        r, spread = rho[edge], math.sqrt(1 - rho[edge] ** 2)
        low, high, other, drawn = lows[edge], highs[edge], others[edge], points[edge]
        for s in range(len(uniforms)):
            start, stop = (low[s] - r * other[s]) / spread, (high[s] - r * other[s]) / spread
            sign = -1.0 if -start > stop else 1.0
            near, far = (start, stop) if sign > 0 else (-stop, -start)
            beyond_near = fast_exp(-0.5 * near * near) * normal_tail_factor(abs(near))
            beyond_near = beyond_near if near > 0 else 1 - beyond_near
            beyond_far = fast_exp(-0.5 * far * far) * normal_tail_factor(far)
            tail = beyond_far + uniforms[s] * (beyond_near - beyond_far)
            score = score_with_tail(max(min(tail, 1 - tail), 1e-130))
            point = r * other[s] + sign * spread * (score if tail < 0.5 else -score)
            drawn[s] = min(max(point, low[s]), high[s])


def _correlation(z: np.ndarray) -> np.ndarray:
    return np.tanh(np.clip(z, -MOST_FISHER_Z, MOST_FISHER_Z))


def _start(a: Moments, b: Moments, edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Fisher's z by moments: the covariance of the intervals' means is the correlation times both their variances."""
    terms = 1, a.mean * b.mean, a.mean**2, b.mean**2
    rows, product, square_a, square_b = (np.bincount(edges, counts * each) for each in terms)
    return np.arctanh(np.clip(rows * product / (square_a * square_b + 1e-12), -FIRST_CORRELATION, FIRST_CORRELATION))
