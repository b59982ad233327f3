"""The probability of a pair of intervals under a mixture of bivariate normal laws. A point has its density instead.

    P(rectangle) = P(a) P(b) + the signed sum of Plackett's integral at its four corners.

The error of that integral is small beside P(a) P(b), though not beside a probability far below that; every fitted
mixture has a share of independence, which covers those.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forest_density.densities.pairs.mixture import joined
from forest_density.information.plackett import corner_integral, fill_terms, room_for_terms
from forest_density.margins.scores.intervals import Intervals, Moments
from forest_density.support.compiled import fast_exp, inlined, jit_in_place, truncated_normal

NARROW = 2e-3  # standard deviations; the corners of a narrower interval would cancel, and it is taken as a point
FARTHEST = 1e3  # stands for infinity
LEAST_RATIO = 1e-30  # to independence, where the sum cancels
_KEY_WEIGHTS = np.sqrt([2.0, 3.0, 5.0])  # no two pairs of intervals have the same sum of their ends under these
Two = tuple[np.ndarray, np.ndarray]


class LogLaws(NamedTuple):
    """The log probability of both intervals, and that of each under the mixture's own margin."""

    joint: np.ndarray
    a: np.ndarray
    b: np.ndarray


@dataclass(frozen=True)
class Rectangles:
    """The distinct pairs of intervals of some edges, end to end. Discrete variables have few, however many rows."""

    ends: np.ndarray  # (4, distinct): the low and high end of a, then of b. A gap is the whole line.
    starts: np.ndarray  # (edges + 1,)
    where: np.ndarray  # (edges, rows): each row's position among the distinct pairs

    @classmethod
    def of(cls, a: Intervals, b: Intervals) -> "Rectangles":
        """`a` and `b` broadcast to (edges, rows)."""
        ends = np.array(np.broadcast_arrays(a.low, a.high, b.low, b.high), dtype=float)
        ends[::2], ends[1::2] = np.fmax(ends[::2], -FARTHEST), np.fmin(ends[1::2], FARTHEST)
        keys = ends[0] + _KEY_WEIGHTS[0] * ends[1] + _KEY_WEIGHTS[1] * ends[2] + _KEY_WEIGHTS[2] * ends[3]
        order = np.argsort(keys, axis=1) + keys.shape[1] * np.arange(len(keys))[:, None]
        first = np.diff(keys.take(order), axis=1, prepend=-np.inf) > 0
        where = np.empty(keys.size, dtype=np.intp)
        where[order.ravel()] = first.cumsum() - 1
        starts = np.append(0, first.sum(axis=1).cumsum())
        return cls(ends.reshape(4, -1).take(order[first], axis=1), starts, where.reshape(keys.shape))

    @cached_property
    def moments(self) -> tuple[Moments, Moments]:
        return Intervals(*self.ends[:2]).moments(), Intervals(*self.ends[2:]).moments()

    def gaussian_logs(self, correlations: np.ndarray) -> np.ndarray:
        """For each distinct pair, its log ratio to independence under its edge's Gaussian copula."""
        logs, (a, b), terms = np.empty(self.ends.shape[1]), self.moments, room_for_terms()
        _gaussian_logs(correlations, (self.ends, self.starts), (a.log_mass, b.log_mass), terms, logs)
        return logs

    @property
    def edges(self) -> np.ndarray:
        """The edge that each distinct pair belongs to."""
        return np.repeat(np.arange(len(self.where)), np.diff(self.starts))


def log_laws(mixtures: list[np.ndarray] | np.ndarray, a: Intervals, b: Intervals) -> LogLaws:
    """For intervals (mixtures, rows)."""
    pairs = Rectangles.of(a, b)
    largest, totals = np.full((3, pairs.ends.shape[1]), -np.inf), np.zeros((3, pairs.ends.shape[1]))
    _add_components(joined(mixtures), (pairs.ends, pairs.starts), room_for_terms(), largest, totals)
    return LogLaws(*(largest + np.log(totals))[:, pairs.where])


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
