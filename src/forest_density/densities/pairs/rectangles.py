"""The probability of a pair of intervals under a mixture of bivariate normal laws. A point has its density instead.

    P(rectangle) = P(a) P(b) + the signed sum of Plackett's integral at its four corners.

The error of that integral is small beside P(a) P(b), though not beside a probability far below that; every fitted
mixture has a share of independence, which covers those.

`corners.py` does most rectangles. Those that are narrow or very unlikely are done here, one at a time and in logs.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forest_density.densities.pairs.corners import FARTHEST, LEAST_CHANCE, LEAST_RATIO, Chances, Corners
from forest_density.densities.pairs.distinct_pairs import DistinctPairs
from forest_density.densities.pairs.mixture import gaussian_copulas, joined
from forest_density.densities.pairs.plackett import corner_integral, fill_terms, room_for_terms
from forest_density.margins.scores.intervals import Intervals, Moments
from forest_density.support.compiled import NARROW_INTERVAL, fast_exp, inlined, jit_in_place, truncated_normal

NARROW = 2e-3  # standard deviations; the corners of a narrower interval would cancel, and it is taken as a point
Two = tuple[np.ndarray, np.ndarray]


class LogLaws(NamedTuple):
    """The log probability of both intervals, and that of each under the mixture's own margin."""

    joint: np.ndarray
    a: np.ndarray
    b: np.ndarray


class Rectangles:
    """The distinct pairs of intervals of some edges, end to end. Discrete variables have few, however many rows.

    `a` and `b` broadcast to (edges, rows), and `where` has each row's position among the distinct pairs.
    """

    def __init__(self, a: Intervals, b: Intervals) -> None:
        shape = np.broadcast_shapes(a.shape, b.shape)
        starts, sides = shape[1] * np.arange(shape[0] + 1), []
        for side in (a, b):  # a gap is the whole line
            low, high = np.fmax(side.low, -FARTHEST, np.empty(shape)), np.fmin(side.high, FARTHEST, np.empty(shape))
            sides.append(DistinctPairs.of(low.ravel(), high.ravel(), starts))
        self._a, self._b = sides
        self._pairs = DistinctPairs.of(self._a.where, self._b.where, starts)
        self.where = self._pairs.where.reshape(shape)
        narrow_a, narrow_b = (side.second - side.first < NARROW_INTERVAL for side in sides)
        self._narrow = narrow_a[self._pairs.first] | narrow_b[self._pairs.second]
        self._corners = None if self._narrow.all() else Corners.of(self._a, self._b, self._pairs)

    @cached_property
    def moments(self) -> tuple[Moments, Moments]:
        a, b = (np.array(Intervals(side.first, side.second).moments()) for side in (self._a, self._b))
        return Moments(*a[:, self._pairs.first]), Moments(*b[:, self._pairs.second])

    @property
    def edges(self) -> np.ndarray:
        """The edge that each distinct pair belongs to."""
        return np.repeat(np.arange(len(self.where)), np.diff(self._pairs.starts))

    def _by_corners(self, mixtures: Two) -> tuple[Chances, np.ndarray]:
        """The chances of the distinct pairs, and the positions of those for which they do not hold."""
        if self._corners is None:
            return Chances(*np.ones((3, len(self._narrow)))), np.arange(len(self._narrow))
        joint, a, b = self._corners.chances(*mixtures)
        found = Chances(joint, a[self._pairs.first], b[self._pairs.second])
        return found, np.flatnonzero(self._narrow | (joint < LEAST_CHANCE))

    def _ends_of(self, some: np.ndarray) -> Two:
        """Shape (4, some): the low and the high end of a, then of b. And where each edge's start."""
        a, b = self._pairs.first[some], self._pairs.second[some]
        ends = np.array([self._a.first[a], self._a.second[a], self._b.first[b], self._b.second[b]])
        return ends, np.searchsorted(some, self._pairs.starts)

    def gaussian_ratios(self, correlations: np.ndarray) -> np.ndarray:
        """For each distinct pair, its ratio to independence under its edge's Gaussian copula."""
        chances, rest = self._by_corners((gaussian_copulas(correlations), np.arange(len(correlations) + 1)))
        ratios = chances.joint / (chances.a * chances.b)
        if len(rest):
            logs, (a, b) = np.empty(len(rest)), self.moments
            margins = a.log_mass[rest], b.log_mass[rest]
            _gaussian_logs(correlations, self._ends_of(rest), margins, room_for_terms(), logs)
            ratios[rest] = np.exp(np.clip(logs, -300, 300))
        return ratios

    def log_laws(self, mixtures: Two) -> LogLaws:
        """Of the distinct pairs, under the `joined` mixtures."""
        chances, rest = self._by_corners(mixtures)
        logs = np.log(chances)
        if len(rest):
            largest, totals = np.full((3, len(rest)), -np.inf), np.zeros((3, len(rest)))
            _add_components(mixtures, self._ends_of(rest), room_for_terms(), largest, totals)
            logs[:, rest] = largest + np.log(totals)
        return LogLaws(*logs)


def log_laws(mixtures: list[np.ndarray] | np.ndarray, a: Intervals, b: Intervals) -> LogLaws:
    """For intervals (mixtures, rows)."""
    pairs = Rectangles(a, b)
    return LogLaws(*(logs[pairs.where] for logs in pairs.log_laws(joined(mixtures))))


@inlined
def _log_mass(low: float, high: float) -> float:
    return truncated_normal(low, high)[0] if low < high else -0.5 * (low * low + math.log(2 * math.pi))


@inlined
def _log_ratio_given_point(point: float, low: float, high: float, log_mass: float, r: float) -> float:
    inverse = 1 / math.sqrt(1 - r * r)
    given = _log_mass((low - r * point) * inverse, (high - r * point) * inverse)
    return given - log_mass + (0.0 if low < high else math.log(inverse))


@inlined
def _log_ratio(
    a0: float, a1: float, b0: float, b1: float, log_a: float, log_b: float, r: float, terms: np.ndarray, nodes: int
) -> float:
    """Of the probability of two intervals, over that under independence."""
    if a1 - a0 < NARROW:
        return _log_ratio_given_point(0.5 * (a0 + a1), b0, b1, log_b, r)
    if b1 - b0 < NARROW:
        return _log_ratio_given_point(0.5 * (b0 + b1), a0, a1, log_a, r)
    both, ratio = log_a + log_b, 1.0
    for corner in range(4):
        x, y = a1 if corner & 1 else a0, b1 if corner & 2 else b0
        ratio += (1 if corner % 3 == 0 else -1) * corner_integral(x, y, both, terms, nodes)
    return min(math.log(ratio if ratio > LEAST_RATIO else LEAST_RATIO), -max(log_a, log_b))  # no likelier than either


@jit_in_place
def _gaussian_logs(correlations: np.ndarray, pairs: Two, margins: Two, terms: np.ndarray, logs: np.ndarray) -> None:
    (ends, starts), (log_a, log_b) = pairs, margins
    for edge in range(len(correlations)):
        r = correlations[edge]
        nodes = fill_terms(r, terms)
        for s in range(starts[edge], starts[edge + 1]):
            logs[s] = _log_ratio(ends[0, s], ends[1, s], ends[2, s], ends[3, s], log_a[s], log_b[s], r, terms, nodes)


@inlined
def _add_term(largest: np.ndarray, totals: np.ndarray, law: int, s: int, term: float) -> None:
    """The sum is exp(largest) * totals."""
    lesser = fast_exp(-abs(term - largest[law, s]))
    totals[law, s] = totals[law, s] * lesser + 1 if term > largest[law, s] else totals[law, s] + lesser
    largest[law, s] = term if term > largest[law, s] else largest[law, s]


@jit_in_place
def _add_components(mixtures: Two, pairs: Two, terms: np.ndarray, largest: np.ndarray, totals: np.ndarray) -> None:
    (components, component_starts), (ends, starts) = mixtures, pairs
    for edge in range(len(starts) - 1):
        for at in range(component_starts[edge], component_starts[edge + 1]):
            component = components[at]
            inverse_a, inverse_b = 1 / math.sqrt(component.variance_a), 1 / math.sqrt(component.variance_b)
            r, log_weight = component.covariance * inverse_a * inverse_b, math.log(component.weight)
            nodes = fill_terms(r, terms)
            slope_a, slope_b = math.log(inverse_a), math.log(inverse_b)
            for s in range(starts[edge], starts[edge + 1]):
                a0, a1 = (ends[0, s] - component.mean_a) * inverse_a, (ends[1, s] - component.mean_a) * inverse_a
                b0, b1 = (ends[2, s] - component.mean_b) * inverse_b, (ends[3, s] - component.mean_b) * inverse_b
                log_a, log_b = _log_mass(a0, a1), _log_mass(b0, b1)
                log_ratio = _log_ratio(a0, a1, b0, b1, log_a, log_b, r, terms, nodes)
                log_a += 0.0 if a0 < a1 else slope_a
                log_b += 0.0 if b0 < b1 else slope_b
                _add_term(largest, totals, 0, s, log_weight + log_a + log_b + log_ratio)
                _add_term(largest, totals, 1, s, log_weight + log_a)
                _add_term(largest, totals, 2, s, log_weight + log_b)
