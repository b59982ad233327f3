"""The Rosenblatt residual of a pair's mixture, e = Phi^-1(Q(b | a)), and its inverse. `mixture.py` has q(b | a)."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from forest_density.densities.pairs.mixture import conditional_sd, joined
from forest_density.densities.pairs.rectangles import NARROW
from forest_density.margins.scores.intervals import FARTHEST_SCORE, Intervals
from forest_density.support.compiled import fast_exp, jit_in_place, normal_tail_factor
from forest_density.support.normal import log_standard_normal

MOST_STEPS = 80  # enough for bisection alone
STEP, REACH = 1 / 16, 4.5
GRID = np.arange(-REACH, REACH + STEP / 2, STEP)
LEAST_COMPONENTS = 8  # a smaller mixture is as quick without a table
MOST_SHARP_WEIGHT = 0.02  # of the components that are narrower than a step


def _tails(mixtures: list[np.ndarray], a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Shape (3, mixtures, rows): given a, the mass below b, that above it, and the density at it."""
    sums, a, b = np.zeros((len(a), 4, a.shape[1])), np.ascontiguousarray(a, float), np.ascontiguousarray(b, float)
    _add_tails(*joined(mixtures), a, b, np.empty(a.shape[1]), sums)
    return (sums[:, 1:] / sums[:, :1]).transpose(1, 0, 2)


def residuals(mixtures: list[np.ndarray], a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """e and q(b | a) for `a` and `b` (mixtures, rows). The residual is NaN where either is."""
    below, above, density = _tails(mixtures, a, b)
    return np.where(np.isnan(a + b), np.nan, np.copysign(ndtri(np.minimum(below, above)), below - above)), density


def log_intervals_given_points(mixture: np.ndarray, a: np.ndarray, b: Intervals) -> np.ndarray:
    """Shape (b's intervals, a's points): the log probability of each interval. Equal ends share their work."""
    ends, which = np.unique(np.clip([b.low, b.high], -FARTHEST_SCORE, FARTHEST_SCORE), return_inverse=True)
    below, above, density = _tails([mixture] * len(ends), *np.meshgrid(a, ends))
    low, high = which.reshape(2, -1)
    masses = np.where(below[low] < 0.5, below[high] - below[low], above[low] - above[high])
    widths = ends[high] - ends[low]
    by_density = widths[:, None] * (density[low] + density[high]) / 2
    return np.log(np.maximum(np.where(widths[:, None] < NARROW, by_density, masses), 1e-300))


def invert(mixture: np.ndarray, a: np.ndarray, wanted: np.ndarray, tolerance: float) -> np.ndarray:
    """The b (rows,) whose residual given `a` is `wanted`, by Newton's method within a shrinking bracket."""
    mean_product = mixture["weight"] @ (mixture["covariance"] + mixture["mean_a"] * mixture["mean_b"])
    rho = float(np.clip(mean_product, -0.99, 0.99))
    b, rows = rho * a + math.sqrt(1 - rho * rho) * wanted, np.arange(len(a))
    low, high, last_move = np.repeat([[-FARTHEST_SCORE], [FARTHEST_SCORE], [np.inf]], len(a), axis=1)
    for _ in range(MOST_STEPS):
        now = b[rows]
        (found,), (density,) = residuals([mixture], a[None, rows], now[None])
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
    components: np.ndarray, starts: np.ndarray, all_a: np.ndarray, all_b: np.ndarray, top: np.ndarray, sums: np.ndarray
) -> None:
    """Over each mixture's components, weighted by their shares given a: 1, the mass below b, above b, and the density.
    Both tails are summed, so that whichever is small is accurate."""
    for edge in range(len(starts) - 1):
        a, b = all_a[edge], all_b[edge]
        total, below, above, density = sums[edge, 0], sums[edge, 1], sums[edge, 2], sums[edge, 3]
        for s in range(len(a)):
            top[s] = -np.inf
        for second_pass in range(2):  # the first finds each row's largest share
            for k in range(starts[edge], starts[edge + 1]):
                component = components[k]
                mean_a, mean_b, slope = component.mean_a, component.mean_b, component.covariance / component.variance_a
                level, along = math.log(component.weight / math.sqrt(component.variance_a)), 0.5 / component.variance_a
                inverse = 1 / math.sqrt(component.variance_b - slope * component.covariance)
                for s in range(0 if second_pass else len(a)):
                    term = level - along * (a[s] - mean_a) * (a[s] - mean_a)
                    top[s] = term if term > top[s] else top[s]
                for s in range(len(a) if second_pass else 0):
                    distance = a[s] - mean_a
                    share = fast_exp(level - along * distance * distance - top[s])
                    t = (b[s] - mean_b - slope * distance) * inverse
                    bell = share * fast_exp(-0.5 * t * t)
                    tail = bell * normal_tail_factor(abs(t))
                    total[s] += share
                    below[s] += tail if t < 0 else share - tail
                    above[s] += share - tail if t < 0 else tail
                    density[s] += bell * (inverse / math.sqrt(2 * math.pi))


class ResidualTable:
    """Both, interpolated from a grid where that suits the mixture. Gaps need them at a million points a batch."""

    def __init__(self, mixture: np.ndarray, wanted: bool) -> None:
        sharp = mixture["weight"] @ (conditional_sd(mixture) < STEP)
        self._mixture, self._suits = mixture, wanted and len(mixture) >= LEAST_COMPONENTS and sharp <= MOST_SHARP_WEIGHT

    @cached_property
    def _forward(self) -> np.ndarray:
        a, b = np.meshgrid(GRID, GRID, indexing="ij")
        return residuals([self._mixture] * len(GRID), a, b)[0]

    @cached_property
    def _back(self) -> np.ndarray:
        return np.array([np.interp(GRID, line, GRID, np.nan, np.nan) for line in self._forward])

    def residuals(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of flat arrays, as is `scores`."""
        found = _interpolated(self._forward, a, b) if self._suits else np.full(len(a), np.nan)
        rest = np.isnan(found)
        found[rest] = residuals([self._mixture], a[None, rest], b[None, rest])[0][0]
        return found

    def scores(self, a: np.ndarray, wanted: np.ndarray, tolerance: float) -> np.ndarray:
        found = _interpolated(self._back, a, wanted) if self._suits else np.full(len(a), np.nan)
        if (rest := np.isnan(found)).any():
            found[rest] = invert(self._mixture, a[rest], wanted[rest], tolerance)
        return found


def _interpolated(table: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    found = np.empty(len(first))
    _interpolate(table, np.ascontiguousarray(first, float), np.ascontiguousarray(second, float), found)
    return found


@jit_in_place
def _interpolate(table: np.ndarray, first: np.ndarray, second: np.ndarray, found: np.ndarray) -> None:
    for at in range(len(found)):
        found[at] = np.nan
        if abs(first[at]) < REACH - 1e-9 and abs(second[at]) < REACH - 1e-9:
            x, y = (first[at] + REACH) / STEP, (second[at] + REACH) / STEP
            i, j = int(x), int(y)
            low = table[i, j] + (y - j) * (table[i, j + 1] - table[i, j])
            high = table[i + 1, j] + (y - j) * (table[i + 1, j + 1] - table[i + 1, j])
            found[at] = low + (x - i) * (high - low)
