"""The Rosenblatt residual of a pair's mixture, e = Phi^-1(Q(b | a)), and its inverse. `mixture.py` has q(b | a)."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from forest_density.densities.pairs.distinct_pairs import DistinctPairs
from forest_density.densities.pairs.mixture import joined
from forest_density.densities.pairs.rectangles import NARROW
from forest_density.margins.scores.intervals import FARTHEST_SCORE, Intervals
from forest_density.support.compiled import fast_exp, jit_in_place, normal_tail_factor
from forest_density.support.normal import log_standard_normal

MOST_STEPS = 80  # enough for bisection alone
Mixtures = tuple[np.ndarray, np.ndarray]  # as `joined` gives them


def _tails(mixtures: Mixtures, a: np.ndarray, b: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Shape (3, lines, points): given each point of `a`, the mass below that of each line of `b`, the mass above it,
    and the density at it. Each mixture has the lines between two of the `starts`."""
    a, b = np.ascontiguousarray(a, float), np.ascontiguousarray(b, float)
    sums = np.zeros((len(b), 3, len(a)))
    _add_tails(mixtures, a, b, starts, np.empty((3, len(a))), sums)
    return sums.transpose(1, 0, 2)


def residuals_of_points(mixture: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """e and q(b | a) for `a` and `b` (rows,). The residual is NaN where either is."""
    below, above, density = _tails((mixture, np.array([0, len(mixture)])), a, b[None], np.array([0, 1]))[:, 0]
    return np.where(np.isnan(a + b), np.nan, np.copysign(ndtri(np.minimum(below, above)), below - above)), density


def log_intervals_given_points(
    mixtures: list[np.ndarray], a: np.ndarray, b: Intervals, starts: np.ndarray
) -> np.ndarray:
    """Shape (b's intervals, a's points): the log probability of each interval. Each of the `mixtures` has those between
    two of the `starts`. Equal ends share their work, and infinite ones need none."""
    ends = np.clip(np.column_stack([b.low, b.high]), -FARTHEST_SCORE, FARTHEST_SCORE, dtype=float).ravel()
    ends, _, end_starts, which = DistinctPairs.of(ends, ends, 2 * starts)
    finite = np.flatnonzero(np.abs(ends) < FARTHEST_SCORE)
    below, above, density = tails = np.zeros((3, len(ends), len(a)))
    below[ends > 0], above[ends < 0] = 1, 1
    lines = np.repeat(ends[finite, None], len(a), axis=1)
    tails[:, finite] = _tails(joined(mixtures), a, lines, np.searchsorted(finite, end_starts))

    low, high = which.reshape(-1, 2).T
    masses = np.where(below[low] < 0.5, below[high] - below[low], above[low] - above[high])
    widths = ends[high] - ends[low]
    narrow = widths < NARROW
    masses[narrow] = widths[narrow, None] * (density[low[narrow]] + density[high[narrow]]) / 2
    return np.log(np.maximum(masses, 1e-300))


def invert(
    residuals_at: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    wanted: np.ndarray,
    guesses: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """The b (rows,) whose residuals are `wanted`, by Newton's method within a shrinking bracket.
    `residuals_at(rows, b)` gives e and q(b | a) in those rows."""
    b, rows = guesses.copy(), np.arange(len(wanted))
    low, high, last_move = np.repeat([[-FARTHEST_SCORE], [FARTHEST_SCORE], [np.inf]], len(b), axis=1)
    for _ in range(MOST_STEPS):
        now = b[rows]
        found, density = residuals_at(rows, now)
        error = found - wanted[rows]
        low, high = np.where(error < 0, now, low), np.where(error < 0, high, now)
        move = np.clip(-error * np.exp(log_standard_normal(found)) / (density + 1e-300), -2, 2)
        close, bracketed = np.abs(error) <= tolerance, high - low < FARTHEST_SCORE / 2
        lost = (now + move < low) | (now + move > high) | (bracketed & (np.abs(move) > 0.5 * last_move))
        move = np.where(lost, (low + high) / 2 - now, move) * ~(lost & close)
        b[rows] += move
        rows, low, high, last_move = (part[~close] for part in (rows, low, high, np.abs(move)))
        if not len(rows):
            break
    return b


@jit_in_place
def _add_tails(
    mixtures: Mixtures, a: np.ndarray, all_b: np.ndarray, starts: np.ndarray, scratch: np.ndarray, sums: np.ndarray
) -> None:
    components, component_starts = mixtures
    for at in range(len(starts) - 1):
        mixture, lines = components[component_starts[at] : component_starts[at + 1]], slice(starts[at], starts[at + 1])
        _add_mixture(mixture, a, all_b[lines], scratch, sums[lines])


@jit_in_place
def _add_mixture(mixture: np.ndarray, a: np.ndarray, all_b: np.ndarray, scratch: np.ndarray, sums: np.ndarray) -> None:
    """Over the components, weighted by their shares given a: the mass below b, that above b, and the density. Both
    tails are summed, so that whichever is small is accurate."""
    top, shares, total = scratch[0], scratch[1], scratch[2]
    for s in range(len(a)):
        top[s], total[s] = -np.inf, 0.0
    for second_pass in range(2):  # the first finds each point's largest share
        for k in range(len(mixture)):
            component = mixture[k]
            mean_a, mean_b, slope = component.mean_a, component.mean_b, component.covariance / component.variance_a
            level, along = math.log(component.weight / math.sqrt(component.variance_a)), 0.5 / component.variance_a
            inverse = 1 / math.sqrt(component.variance_b - slope * component.covariance)
            if not second_pass:
                for s in range(len(a)):
                    term = level - along * (a[s] - mean_a) * (a[s] - mean_a)
                    top[s] = term if term > top[s] else top[s]
                continue
            for s in range(len(a)):
                shares[s] = fast_exp(level - along * (a[s] - mean_a) * (a[s] - mean_a) - top[s])
                total[s] += shares[s]
            for line in range(len(all_b)):
                b, below, above, density = all_b[line], sums[line, 0], sums[line, 1], sums[line, 2]
                for s in range(len(a)):
                    t = (b[s] - mean_b - slope * (a[s] - mean_a)) * inverse
                    bell = shares[s] * fast_exp(-0.5 * t * t)
                    tail = bell * normal_tail_factor(abs(t))
                    below[s] += tail if t < 0 else shares[s] - tail
                    above[s] += shares[s] - tail if t < 0 else tail
                    density[s] += bell * (inverse / math.sqrt(2 * math.pi))
    for line in range(len(all_b)):
        for which in range(3):
            for s in range(len(a)):
                sums[line, which, s] /= total[s]
