"""Candidate densities for a variable: a normal law and kernel fits, on each of several scales.

If t = g(y) has density f, then y has density f(g(y)) g'(y). A skewed or bounded variable is often
close to normal on some scale g, where a few rows are enough to fit it.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.margins import padded
from forest_density.margins.measured.knots import Extremes
from forest_density.margins.measured.local_likelihood import Problem, local_fits
from forest_density.support.compiled import double_log, fast_exp, jit_in_place, score_with_tail

# The bandwidths of the kernel fits on each scale, in units of n^(-1/9) standard deviations. Each also has a normal
# law. Nine more candidates predicted no better, on tables of 6 to 3000 variables.
MENU: dict[str, tuple[float, ...]] = {
    "plain": (1.0, 0.4, 0.12),
    "asinh": (0.8, 0.3),
    "probit": (1.0,),
    "log": (0.8,),
    "milder log": (),
    "mildest log": (),
}
CANDIDATES = sum(1 + len(bandwidths) for bandwidths in MENU.values()) + 2  # the last two: uniform, and Student's t
LOG_SHIFTS = {"log": 0.0, "milder log": 0.5, "mildest log": 3.0}  # a farther bound is a milder skew
ROOT_TWO_PI = math.sqrt(2 * math.pi)
BANDWIDTH_RATE = -1 / 9  # the power of n that is best for a local quadratic fit
# The narrowest kernel is for values that are heaped. It narrows faster with the rows; on a short table it would only
# follow the noise.
NARROWING_FROM_ROWS, MOST_NARROWING = 100, 1 / 3
STUDENT_DEGREES = 4  # an even number
STUDENT_PEAK = 0.375  # its density at zero
STUDENT_ROUNDS = 5  # of reweighting; the start, the median and the scaled IQR, is already close
_ROUNDING = 1e-12  # a point within this share of the range from a bound is on it
_SMALL, _HUGE = 1e-5, 1e100  # beyond these, asinh(y) is y or log(2 y)
_TINY = 1e-100  # stands for a distance of zero or less from a bound


class Scale(NamedTuple):
    """A monotone change of scale at some points, and its slope there. An extreme value that sets a bound cannot vouch
    for it, so `bounded_below` and `bounded_above` mark where its held-out density is zero."""

    values: np.ndarray
    slopes: np.ndarray
    bounded_below: np.ndarray | bool = False
    bounded_above: np.ndarray | bool = False


def candidate_densities(smooth: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Shape (variables, candidates, rows + knots): the leave-one-out densities of the sorted `smooth` (variables,
    rows), then the densities at the knots. The normal law is the first candidate."""
    rows, left_out = padded.lengths(smooth)[:, None], smooth.shape[1]
    positions = np.minimum(np.arange(left_out), rows - 1)  # a short row repeats its last value
    is_lowest, is_highest = positions == 0, positions == rows - 1
    points = np.hstack([padded.pick(smooth, positions), np.nan_to_num(knots)])
    table = np.empty((len(smooth), CANDIDATES, points.shape[1]))
    low, high = Extremes.of(smooth).bounds
    right_skew = np.nanmean(smooth, axis=1, keepdims=True) > padded.median(smooth)
    filled = 0
    for name, widths in MENU.items():
        warped, slopes, bounded_below, bounded_above = _scale(name, points, low, high, right_skew)
        slopes[:, :left_out][is_lowest & bounded_below | is_highest & bounded_above] = 0
        sds = np.empty(len(smooth))
        problem = Problem(points=warped, rows=rows[:, 0], left_out=left_out, factors=slopes)
        _normal_fits(problem, table, filled, sds)
        if count := len(widths):
            bandwidths = np.array(widths) * sds[:, None] * rows**BANDWIDTH_RATE
            if name == "plain":
                bandwidths[:, -1:] *= np.clip(np.sqrt(NARROWING_FROM_ROWS / rows), MOST_NARROWING, 1)
            local_fits(problem, bandwidths, table, offset=filled + 1)
        filled += 1 + count
    table[:, -2] = ((points > low) & (points < high)) / (high - low)
    table[:, -2, :left_out][is_lowest | is_highest] = 0
    table[:, -1] = _student(smooth, points)
    table[:, -1, :left_out] *= np.exp(-2 / rows)  # the cost of its two parameters, in place of leaving rows out
    return table


def _scale(name: str, y: np.ndarray, low: np.ndarray, high: np.ndarray, right_skew: np.ndarray) -> Scale:
    """NumPy's own functions would take several times as long as these loops, on a processor without AVX-512."""
    if name == "plain":
        return Scale(y, np.ones(y.shape))
    found = np.empty((2, *y.shape))
    if name == "asinh":  # for heavy tails
        _asinh(y.ravel(), found[0].ravel(), found[1].ravel())
        return Scale(*found)
    if name == "probit":  # for a law between two bounds
        _probit(y, low.ravel(), high.ravel(), found[0], found[1])
        return Scale(found[0], found[1], True, True)

    # For a skewed law: the distance from the bound on its short side.
    signs = np.where(right_skew, 1.0, -1.0)
    bounds = np.where(right_skew, low, high) - signs * LOG_SHIFTS[name]
    _log_distance(y, bounds.ravel(), signs.ravel(), found[0], found[1])
    return Scale(found[0], found[1], *((False, False) if LOG_SHIFTS[name] else (right_skew, ~right_skew)))


@jit_in_place
def _asinh(y: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    for s in range(len(y)):
        size = abs(y[s])
        root = math.sqrt(size * size + 1) if size < _HUGE else size
        value = double_log(size + root) if size > _SMALL else size
        values[s], slopes[s] = value if y[s] > 0 else -value, 1 / root


@jit_in_place
def _probit(y: np.ndarray, lows: np.ndarray, highs: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    for variable in range(len(y)):
        points, low, inverse = y[variable], lows[variable], 1 / (highs[variable] - lows[variable])
        own_values, own_slopes = values[variable], slopes[variable]
        for s in range(len(points)):
            share = (points[s] - low) * inverse
            tail = min(share, 1 - share)
            score = score_with_tail(tail if tail > _ROUNDING else 0.5)
            own_values[s] = score if share > 0.5 else -score
            own_slopes[s] = fast_exp(0.5 * score * score) * (ROOT_TWO_PI * inverse) if tail > _ROUNDING else 0.0


@jit_in_place
def _log_distance(y: np.ndarray, bounds: np.ndarray, signs: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    for variable in range(len(y)):
        points, bound, sign = y[variable], bounds[variable], signs[variable]
        own_values, own_slopes = values[variable], slopes[variable]
        for s in range(len(points)):
            distance = max(sign * (points[s] - bound), _TINY)
            own_values[s], own_slopes[s] = sign * double_log(distance), 1 / distance if distance > _TINY else 0.0


@jit_in_place
def _normal_fits(problem: Problem, out: np.ndarray, offset: int, sds: np.ndarray) -> None:
    """As `local_fits`, for a normal law that is widened as befits a prediction. It also writes the `sds`."""
    points, rows, left_out, factors = problem
    for variable in range(len(points)):
        x, n, result = points[variable], rows[variable], out[variable, offset]
        mean = squares = 0.0
        for s in range(n):
            mean += x[s] / n
        for s in range(n):
            squares += (x[s] - mean) * (x[s] - mean)
        sds[variable] = math.sqrt(squares / (n - 1))
        for s in range(len(x)):
            distance, variance = x[s] - mean, squares / (n - 1)
            if s < left_out:  # the mean and variance of the other rows
                variance = (squares - distance * distance * n / (n - 1)) / (n - 2)
                variance = variance if variance > 1e-12 * squares / n else 1e-12 * squares / n
                distance *= n / (n - 1)
            precision = 1 / (variance * (1 + 2 / n))
            height = math.sqrt(precision) / ROOT_TWO_PI * factors[variable, s]
            result[s] = height * fast_exp(-0.5 * distance * distance * precision)


def _student(smooth: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Student's t, fitted by reweighting: a row counts for less the farther out it lies."""
    present, y = ~np.isnan(smooth), np.nan_to_num(smooth)
    centre, variance = np.zeros((len(y), 1)), np.ones((len(y), 1))
    for _ in range(STUDENT_ROUNDS):
        square = (y - centre) ** 2
        weights = present / (STUDENT_DEGREES * variance + square)
        total = weights.sum(axis=1)
        centre, variance = (np.vecdot(weights, y) / total)[:, None], (np.vecdot(weights, square) / total)[:, None]
    with np.errstate(over="ignore"):
        base = 1 + (points - centre) ** 2 / (STUDENT_DEGREES * variance)
    return STUDENT_PEAK / np.sqrt(variance) * (1 / base) ** (STUDENT_DEGREES // 2) / np.sqrt(base)
