"""Fitted densities of single variables, stored as tables so that their distribution functions are exact.

With y = (x - centre) / scale, the log density of y is linear between knots. Beyond the first knot,
which is negative, and the last, which is positive, it has Pareto tails.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from forest_density.support.compiled import inlined, jit_in_place
from forest_density.support.records import Record, require

TAIL_POWER = 3.0  # beyond the table, the chance of exceeding a distance falls with this power of it


class _Normalised(NamedTuple):
    """At each knot: the density and its log, and the mass below and above. Each mass is counted from its own end, which
    keeps far tails accurate on both sides."""

    heights: np.ndarray
    densities: np.ndarray
    below: np.ndarray
    above: np.ndarray


@dataclass(frozen=True)
class DensityTables:
    """The densities of d variables. `knots` and `heights` (log densities, up to a constant) hold their
    tables end to end, and `sizes` (d,) the length of each."""

    centres: np.ndarray
    scales: np.ndarray
    sizes: np.ndarray
    knots: np.ndarray
    heights: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["DensityTables"]) -> "DensityTables":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def to_record(self) -> dict[str, Any]:
        tables = {"sizes": self.sizes, "knots": self.knots, "heights": self.heights}
        return {"centres": self.centres, "scales": self.scales, **tables}

    @classmethod
    def from_record(cls, record: Record, variables: int) -> "DensityTables":
        sizes = record.integers("sizes", variables, least=2)
        knots, heights = (np.ascontiguousarray(record.array(key, sizes.sum())) for key in ("knots", "heights"))
        last = sizes.cumsum() - 1
        require((knots[last - sizes + 1] < 0).all() and (knots[last] > 0).all(), "knots")
        require((np.delete(np.diff(knots), last[:-1]) > 0).all(), "knots")
        return cls(record.array("centres", variables), record.positive("scales", variables), sizes, knots, heights)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def _table(self) -> _Normalised:
        table = _Normalised(self.heights.copy(), np.exp(self.heights), *np.empty((2, len(self.knots))))
        _normalise(self.starts, self.knots, table)
        return table

    def to_normal(self, values: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The normal score and the log density of each value; NaN for a missing one. `values` (variables, rows) belong
        to the variables from `first` on."""
        span = slice(first, first + len(values))
        scales = self.scales[span, None]
        with np.errstate(over="ignore"):
            y = np.ascontiguousarray(np.clip((values - self.centres[span, None]) / scales, -1e300, 1e300))
        tail_masses, logs, beyond = found = np.empty((3, *y.shape))
        _look_up(self.starts[first:], self.knots, self._table, y, found)
        scores = ndtri(np.minimum(tail_masses, 1 - 1e-16))
        if (outside := beyond > 0).any():
            scores[outside] = ndtri_exp(np.log(tail_masses[outside]) - TAIL_POWER * beyond[outside])
        scores[np.isinf(values)] = -np.inf
        return np.where(y > 0, -scores, scores), logs - np.log(scales)

    def from_normal(self, variable: int, scores: np.ndarray) -> np.ndarray:
        """The values of one variable that have these normal scores."""
        span, table = slice(*self.starts[variable : variable + 2]), self._table
        knots, heights, lower = self.knots[span], table.heights[span], scores <= 0
        y = np.empty(scores.shape)
        y[lower] = _quantile(knots, heights, table.below[span], log_ndtr(scores[lower]))
        y[~lower] = -_quantile(-knots[::-1], heights[::-1], table.above[span][::-1], log_ndtr(-scores[~lower]))
        return self.centres[variable] + self.scales[variable] * y


@inlined
def _mean_growth(rise: float) -> float:
    """The mean of exp(t) for t from 0 to `rise`: a segment's mass over what it would be if it were flat."""
    return math.expm1(rise) / rise if rise != 0 else 1.0


@jit_in_place
def _normalise(starts: np.ndarray, knots: np.ndarray, table: _Normalised) -> None:
    heights, densities, below, above = table
    for variable in range(len(starts) - 1):
        first, last = starts[variable], starts[variable + 1] - 1
        below[first] = densities[first] * -knots[first] / TAIL_POWER
        above[last] = densities[last] * knots[last] / TAIL_POWER
        for k in range(first, last):
            above[k] = densities[k] * (knots[k + 1] - knots[k]) * _mean_growth(heights[k + 1] - heights[k])
            below[k + 1] = below[k] + above[k]
        for k in range(last - first):
            above[last - k - 1] += above[last - k]
        total = below[last] + above[last]
        log_total = math.log(total)
        for k in range(first, last + 1):
            heights[k] -= log_total
            densities[k] /= total
            below[k] /= total
            above[k] /= total


@jit_in_place
def _look_up(starts: np.ndarray, knots: np.ndarray, table: _Normalised, y: np.ndarray, found: np.ndarray) -> None:
    """For each y: the mass between it and the end on its own side, and its log density. Outside the table the mass is
    that of the last knot, and `beyond` is log(y / that knot)."""
    (heights, densities, below, above), tail_masses, logs, beyond = table, found[0], found[1], found[2]
    for variable in range(len(y)):
        first, last = starts[variable], starts[variable + 1] - 1
        for s in range(y.shape[1]):
            value = inside = y[variable, s]
            beyond[variable, s] = 0.0
            if value < knots[first] or value > knots[last]:
                inside = knots[first] if value < 0 else knots[last]
                beyond[variable, s] = math.log(value / inside)
            segment, width = first, last - first
            while width > 1:
                segment += width // 2 if knots[segment + width // 2] <= inside else 0
                width -= width // 2
            outer = segment + 1 if value > 0 else segment
            slope = (heights[segment + 1] - heights[segment]) / (knots[segment + 1] - knots[segment])
            rise = slope * (inside - knots[outer])
            in_segment = densities[outer] * abs(inside - knots[outer]) * _mean_growth(rise)
            tail_masses[variable, s] = (above[outer] if value > 0 else below[outer]) + in_segment
            logs[variable, s] = heights[outer] + rise - (TAIL_POWER + 1) * beyond[variable, s]


def _quantile(knots: np.ndarray, heights: np.ndarray, below: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """The y with this much mass below it, for masses up to one half."""
    mass = np.maximum(np.exp(log_mass), below[0])
    segment = np.searchsorted(below, mass, side="right") - 1
    offset_if_flat = (mass - below[segment]) / np.exp(heights[segment])
    growth = np.maximum((np.diff(heights) / np.diff(knots))[segment] * offset_if_flat, 1e-16 - 1)
    stretch = np.divide(np.log1p(growth), growth, out=np.ones(len(mass)), where=growth != 0)
    beyond = np.maximum(math.log(below[0]) - log_mass, 0) / TAIL_POWER
    return (knots[segment] + offset_if_flat * stretch) * np.exp(beyond)
