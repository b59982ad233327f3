"""The formula of `rectangles.py` for many wide rectangles at once.

Neighbouring rectangles share their sides and their corners, so each component of a mixture is evaluated once at each
of those, in loops that vectorise. Probabilities are not held as logs here, so a very small one is not accurate.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.densities.pairs.distinct_pairs import DistinctPairs
from forest_density.densities.pairs.plackett import fill_terms, room_for_terms
from forest_density.support.compiled import fast_exp, jit_in_place, normal_tail_factor

FARTHEST = 1e3  # stands for infinity
LEAST_RATIO = 1e-30  # to independence, where the sum cancels
LEAST_CHANCE = 1e-100  # that can be trusted, since `fast_exp` stops at 1e-130
_NO_CHANCE = 1e-120  # is added to each side's, so that no product is subnormal


class Chances(NamedTuple):
    """Of each distinct rectangle, and of each distinct interval on its two sides."""

    joint: np.ndarray
    a: np.ndarray
    b: np.ndarray


class Corners(NamedTuple):
    """For each edge: its distinct intervals `a` and `b`; its distinct `rectangles`, as positions among those; and the
    `corners` of these, four to a rectangle."""

    a: DistinctPairs
    b: DistinctPairs
    rectangles: DistinctPairs
    corners: DistinctPairs

    @classmethod
    def of(cls, a: DistinctPairs, b: DistinctPairs, rectangles: DistinctPairs) -> "Corners":
        x, y = np.empty((2, 4 * len(rectangles.first)))
        _list_corners(a, b, rectangles, x, y)
        return cls(a, b, rectangles, DistinctPairs.of(x, y, 4 * rectangles.starts))

    def chances(self, components: np.ndarray, starts: np.ndarray) -> Chances:
        """Each edge's mixture has the `components` between two of the `starts`."""
        found = Chances(*(np.zeros(len(each.first)) for each in (self.rectangles, self.a, self.b)))
        scratch = _Scratch(np.empty(len(found.a)), np.empty(len(found.b)), *np.empty((3, len(self.corners.first))))
        _add_components(self, components, starts, room_for_terms(), scratch, found)
        return found


class _Scratch(NamedTuple):
    """Under one component: the chance of each side; and at each corner (x + y)^2, (x - y)^2 and Plackett's integral."""

    a: np.ndarray
    b: np.ndarray
    plus: np.ndarray
    minus: np.ndarray
    integrals: np.ndarray


@jit_in_place
def _list_corners(
    a: DistinctPairs, b: DistinctPairs, rectangles: DistinctPairs, xs: np.ndarray, ys: np.ndarray
) -> None:
    """The integral is zero at every corner that is infinitely far, so those are all the same one."""
    for at in range(len(rectangles.first)):
        side_a, side_b = rectangles.first[at], rectangles.second[at]
        for corner in range(4):
            x = a.second[side_a] if corner & 1 else a.first[side_a]
            y = b.second[side_b] if corner & 2 else b.first[side_b]
            finite = max(abs(x), abs(y)) < FARTHEST
            xs[4 * at + corner], ys[4 * at + corner] = (x, y) if finite else (FARTHEST, FARTHEST)


@jit_in_place
def _fill_side(sides: DistinctPairs, edge: int, mean: float, inverse: float, all_chances: np.ndarray) -> None:
    """Each end gives its smaller tail, so that a far interval keeps its digits."""
    own = slice(sides.starts[edge], sides.starts[edge + 1])
    lows, highs, chances = sides.first[own], sides.second[own], all_chances[own]
    for at in range(len(chances)):
        low, high = (lows[at] - mean) * inverse, (highs[at] - mean) * inverse
        at_low = fast_exp(-0.5 * low * low) * normal_tail_factor(abs(low))
        at_high = fast_exp(-0.5 * high * high) * normal_tail_factor(abs(high))
        chance = abs(at_low - at_high) if low > 0 or high < 0 else 1 - at_low - at_high
        chances[at] = max(chance, _NO_CHANCE)


@jit_in_place
def _add_components(
    shapes: Corners, components: np.ndarray, starts: np.ndarray, terms: np.ndarray, scratch: _Scratch, found: Chances
) -> None:
    a, b, rectangles, corners = shapes
    index = np.uint64  # which needs no check for a negative one
    for edge in range(len(starts) - 1):
        own = slice(corners.starts[edge], corners.starts[edge + 1])
        xs, ys = corners.first[own], corners.second[own]
        plus, minus, integrals = scratch.plus[own], scratch.minus[own], scratch.integrals[own]
        for k in range(starts[edge], starts[edge + 1]):
            weight, mean_a, mean_b = components[k].weight, components[k].mean_a, components[k].mean_b
            inverse_a, inverse_b = 1 / math.sqrt(components[k].variance_a), 1 / math.sqrt(components[k].variance_b)
            _fill_side(a, edge, mean_a, inverse_a, scratch.a)
            _fill_side(b, edge, mean_b, inverse_b, scratch.b)
            for at in range(index(a.starts[edge]), index(a.starts[edge + 1])):
                found.a[at] += weight * scratch.a[at]
            for at in range(index(b.starts[edge]), index(b.starts[edge + 1])):
                found.b[at] += weight * scratch.b[at]

            for at in range(len(xs)):
                x, y = (xs[at] - mean_a) * inverse_a, (ys[at] - mean_b) * inverse_b
                plus[at], minus[at], integrals[at] = (x + y) * (x + y), (x - y) * (x - y), 0.0
            for node in range(fill_terms(components[k].covariance * inverse_a * inverse_b, terms)):
                of_plus, of_minus, height = terms[0, node], terms[1, node], terms[2, node]
                for at in range(len(xs)):
                    integrals[at] += height * fast_exp(-plus[at] * of_plus - minus[at] * of_minus)

            for at in range(index(rectangles.starts[edge]), index(rectangles.starts[edge + 1])):
                chance_a, chance_b = scratch.a[index(rectangles.first[at])], scratch.b[index(rectangles.second[at])]
                four, every = corners.where[index(4) * at :], scratch.integrals
                added = every[index(four[0])] - every[index(four[1])] - every[index(four[2])] + every[index(four[3])]
                independent = chance_a * chance_b
                found.joint[at] += weight * min(max(independent + added, LEAST_RATIO * independent), chance_a, chance_b)
