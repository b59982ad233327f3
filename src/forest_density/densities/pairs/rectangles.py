"""The probability of a pair of cells under a mixture of bivariate normal laws. A point has its density instead.

By Plackett's identity, the slope of a rectangle's probability in the correlation r is the signed sum of the density at
its four corners. With r = tanh(t), for standard normal margins,

    P(rectangle) = P(a) P(b) + integral from 0 to atanh(r) of  sum over corners (x, y) of  +-g(x, y, t) dt,
    g(x, y, t)   = exp(-[(x + y)^2 (1 + e^-2t) + (x - y)^2 (1 + e^2t)] / 8) / (2 pi cosh t).

That is smooth in t up to r = 1, so a short Gauss rule does. Its error is small beside P(a) P(b), though not beside a
probability far below that; every fitted mixture has a share of independence, which covers those.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forest_density.densities.pairs.mixture import joined
from forest_density.margins.cells import Cells, Moments
from forest_density.support.compiled import fast_exp, inlined, jit_in_place, truncated_normal

# A rule has 8 nodes, and 4 more for each step of atanh(r). The error is then below 1e-5 P(a) P(b) within 3 deviations.
NODES_A_STEP, LEAST_STEPS, MOST_STEPS = 4, 2, 12
STEP = 0.6
NARROW = 2e-3  # standard deviations; the corners of a narrower cell would cancel, and it is taken as a point
FARTHEST = 1e3  # stands for infinity
LEAST_RATIO = 1e-30
_KEY_WEIGHTS = np.sqrt([2.0, 3.0, 5.0])  # no two pairs of cells have the same sum of their ends under these


def _rules() -> np.ndarray:
    """Shape (steps, 2, nodes): the nodes and weights of the Gauss-Legendre rules on [0, 1], padded with zeros."""
    rules = np.zeros((MOST_STEPS + 1, 2, NODES_A_STEP * MOST_STEPS))
    for steps in range(LEAST_STEPS, MOST_STEPS + 1):
        nodes, weights = np.polynomial.legendre.leggauss(NODES_A_STEP * steps)
        rules[steps, :, : len(nodes)] = (nodes + 1) / 2, weights / 2
    return rules


_RULES = _rules()


class LogLaws(NamedTuple):
    """The log probability of both cells, and that of each under the mixture's own margin."""

    joint: np.ndarray
    a: np.ndarray
    b: np.ndarray


@dataclass(frozen=True)
class CellPairs:
    """The distinct pairs of cells of some edges, end to end. Discrete variables have few, however many rows there are.

    Attributes
    ----------
    ends : (4, distinct)
        The low and high end of a, then of b. A gap is the whole line.
    starts : (edges + 1,)
    where : (edges, rows)
        Each row's position among the distinct pairs.
    """

    ends: np.ndarray
    starts: np.ndarray
    where: np.ndarray

    @classmethod
    def of(cls, a: Cells, b: Cells) -> "CellPairs":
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
        return Cells(*self.ends[:2]).moments(), Cells(*self.ends[2:]).moments()

    def gaussian_logs(self, correlations: np.ndarray) -> np.ndarray:
        """For each distinct pair, its log ratio to independence under its edge's Gaussian copula."""
        logs, (a, b), terms = np.empty(self.ends.shape[1]), self.moments, np.empty((3, _RULES.shape[2]))
        _gaussian_logs(correlations, self.ends, self.starts, a.log_mass, b.log_mass, _RULES, terms, logs)
        return logs

    @property
    def edges(self) -> np.ndarray:
        """The edge that each distinct pair belongs to."""
        return np.repeat(np.arange(len(self.where)), np.diff(self.starts))

    def log_laws(self, mixtures: list[np.ndarray] | np.ndarray) -> LogLaws:
        """For each distinct pair, under its edge's mixture."""
        largest, totals = np.full((3, self.ends.shape[1]), -np.inf), np.zeros((3, self.ends.shape[1]))
        _add_components(
            *joined(mixtures), self.ends, self.starts, _RULES, np.empty((3, _RULES.shape[2])), largest, totals
        )
        return LogLaws(*largest + np.log(totals))


def log_laws(mixtures: list[np.ndarray] | np.ndarray, a: Cells, b: Cells) -> LogLaws:
    """For cells (mixtures, rows)."""
    pairs = CellPairs.of(a, b)
    return LogLaws(*(logs[pairs.where] for logs in pairs.log_laws(mixtures)))


@inlined
def _log_mass(low: float, high: float) -> float:
    return truncated_normal(low, high)[0] if low < high else -0.5 * (low * low + math.log(2 * math.pi))


@inlined
def _log_ratio_given_point(point: float, low: float, high: float, log_mass: float, r: float) -> float:
    inverse = 1 / math.sqrt(1 - r * r)
    given = _log_mass((low - r * point) * inverse, (high - r * point) * inverse)
    return given - log_mass + (0.0 if low < high else math.log(inverse))


@inlined
def _corner(x: float, y: float, log_scale: float, terms: np.ndarray, nodes: int) -> float:
    """The integral of g, over exp(log_scale)."""
    plus, minus, total = (x + y) * (x + y), (x - y) * (x - y), 0.0
    if plus + minus < 8 * (40 - log_scale):  # or else it is below exp(-40)
        for k in range(nodes):
            exponent = -plus * terms[0, k] - minus * terms[1, k] - log_scale
            total += terms[2, k] * fast_exp(exponent if exponent < 600 else 600.0)
    return total


@inlined
def _fill_terms(r: float, rules: np.ndarray, terms: np.ndarray) -> int:
    """What `_corner` needs of each node of the rule for this correlation. Returns their number."""
    reach = math.atanh(r)
    steps = min(LEAST_STEPS + int(abs(reach) / STEP), MOST_STEPS)
    nodes = NODES_A_STEP * steps if r != 0 else 0
    for k in range(nodes):
        growth = math.exp(reach * rules[steps, 0, k])
        terms[0, k], terms[1, k] = (1 + 1 / (growth * growth)) / 8, (1 + growth * growth) / 8
        terms[2, k] = reach * rules[steps, 1, k] / (math.pi * (growth + 1 / growth))
    return nodes


@inlined
def _log_ratio(
    a0: float, a1: float, b0: float, b1: float, log_a: float, log_b: float, r: float, terms: np.ndarray, nodes: int
) -> float:
    """Of the probability of two cells, over that under independence."""
    if a1 - a0 < NARROW:
        return _log_ratio_given_point(0.5 * (a0 + a1), b0, b1, log_b, r)
    if b1 - b0 < NARROW:
        return _log_ratio_given_point(0.5 * (b0 + b1), a0, a1, log_a, r)
    both, ratio = log_a + log_b, 1.0
    for corner in range(4):
        x, y = a1 if corner & 1 else a0, b1 if corner & 2 else b0
        ratio += (1 if corner % 3 == 0 else -1) * _corner(x, y, both, terms, nodes)
    return min(math.log(ratio if ratio > LEAST_RATIO else LEAST_RATIO), -max(log_a, log_b))  # no likelier than either


@jit_in_place
def _gaussian_logs(
    correlations: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    log_a: np.ndarray,
    log_b: np.ndarray,
    rules: np.ndarray,
    terms: np.ndarray,
    logs: np.ndarray,
) -> None:
    for edge in range(len(correlations)):
        r = correlations[edge]
        nodes = _fill_terms(r, rules, terms)
        for s in range(starts[edge], starts[edge + 1]):
            logs[s] = _log_ratio(ends[0, s], ends[1, s], ends[2, s], ends[3, s], log_a[s], log_b[s], r, terms, nodes)


@inlined
def _add_term(largest: np.ndarray, totals: np.ndarray, law: int, s: int, term: float) -> None:
    """The sum is exp(largest) * totals."""
    lesser = fast_exp(-abs(term - largest[law, s]))
    totals[law, s] = totals[law, s] * lesser + 1 if term > largest[law, s] else totals[law, s] + lesser
    largest[law, s] = term if term > largest[law, s] else largest[law, s]


@jit_in_place
def _add_components(
    components: np.ndarray,
    component_starts: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    rules: np.ndarray,
    terms: np.ndarray,
    largest: np.ndarray,
    totals: np.ndarray,
) -> None:
    for edge in range(len(starts) - 1):
        for at in range(component_starts[edge], component_starts[edge + 1]):
            component = components[at]
            inverse_a, inverse_b = 1 / math.sqrt(component.variance_a), 1 / math.sqrt(component.variance_b)
            r, log_weight = component.covariance * inverse_a * inverse_b, math.log(component.weight)
            nodes = _fill_terms(r, rules, terms)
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
