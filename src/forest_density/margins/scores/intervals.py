"""The one form that a value has after its margin: an interval of normal scores.

A value x with distribution function F has the scores from Phi^-1(F(x-)) to Phi^-1(F(x)). That is a point for a
continuous value, a wide interval for a tie, a level or a count, and one from minus infinity for a value below
detection. A gap could have any score, and is marked by NaN.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.support.compiled import jit_in_place, truncated_normal
from forest_density.support.normal import log_standard_normal, score_within

FARTHEST_SCORE = 40.0  # the normal law's tail beyond it is below the least float
ROUNDING = 1e-6  # of a score in single precision


class Moments(NamedTuple):
    """For each interval: its log probability under the standard normal law, or log density for a point; and the mean
    and the variance of the score within it. All are NaN at a gap."""

    log_mass: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Intervals:
    """Two arrays of one shape, indexed together. Where all the intervals are points, they are the same array."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def points(cls, scores: np.ndarray) -> "Intervals":
        return cls(scores, scores)

    @classmethod
    def between(cls, bounds: np.ndarray) -> "Intervals":
        return cls(bounds[:-1], bounds[1:])

    @classmethod
    def stack(cls, parts: "list[Intervals]") -> "Intervals":
        low = np.array([part.low for part in parts])
        return cls(low, low if all(part.are_points for part in parts) else np.array([part.high for part in parts]))

    def map(self, change: Any) -> "Intervals":
        """The intervals with `change` made to both ends."""
        return Intervals.points(change(self.low)) if self.are_points else Intervals(change(self.low), change(self.high))

    def __getitem__(self, index: Any) -> "Intervals":
        return self.map(lambda ends: ends[index])

    def __setitem__(self, index: Any, other: "Intervals") -> None:
        self.low[index] = other.low
        if not self.are_points:
            self.high[index] = other.high

    def __len__(self) -> int:
        return len(self.low)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.low.shape

    @property
    def T(self) -> "Intervals":
        return self.map(np.transpose)

    @property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.low)

    @property
    def wide(self) -> np.ndarray:
        """Marks the intervals that are neither points nor gaps."""
        return self.low < self.high

    @property
    def are_points(self) -> bool:
        """Whether the intervals are held as points. Others may happen to be points too."""
        return self.low is self.high

    def standardised(self, locations: np.ndarray, scales: np.ndarray) -> "Intervals":
        return self.map(lambda ends: (ends - locations) / scales)

    def moments(self) -> Moments:
        result = np.empty((3, self.low.size))
        low, high = (np.ascontiguousarray(ends, float).ravel() for ends in (self.low, self.high))
        _moments(low, high, result)
        return Moments(*result.reshape(3, *self.shape))

    def log_mass(self) -> np.ndarray:
        """As in `Moments`, but zero at a gap."""
        logs = log_standard_normal(self.low) if self.are_points else self.moments().log_mass
        return np.where(self.gaps, 0, logs)

    def means(self) -> np.ndarray:
        return self.low if self.are_points else self.moments().mean

    def shares_among(self, bounds: np.ndarray) -> Any:
        """Sparse (intervals, windows): each one's share of its probability between two `bounds`; 0 for a gap."""
        low, high = (np.where(self.gaps, 0, ends).astype(float).ravel() for ends in (self.low, self.high))
        slack = np.minimum((high - low) / 4, ROUNDING)  # so that an interval which ends on a bound does not pass it
        first, last = np.searchsorted(bounds[1:-1], low + slack), np.searchsorted(bounds[1:-1], high - slack)
        counts = np.where(self.gaps.ravel(), 0, 1 + last - first)
        starts, owners = np.append(0, counts.cumsum()), np.repeat(np.arange(len(counts)), counts)
        windows, masses = first[owners] + np.arange(len(owners)) - starts[owners], np.ones(len(owners))
        split = counts[owners] > 1
        parts = np.maximum(low[owners], bounds[windows])[split], np.minimum(high[owners], bounds[windows + 1])[split]
        masses[split] = np.exp(Intervals(*parts).log_mass()) + 1e-300
        shares = masses / np.bincount(owners, masses)[owners]
        return sparse.csr_array((shares, windows, starts), shape=(len(counts), len(bounds) - 1))

    def at(self, shares: np.ndarray | float) -> np.ndarray:
        """The score that has these `shares` of its interval's probability below it."""
        return score_within(self.low, self.high, shares)


@jit_in_place
def _moments(low: np.ndarray, high: np.ndarray, result: np.ndarray) -> None:
    log_masses, means, variances = result[0], result[1], result[2]
    for at in range(len(low)):
        score, wide = low[at], low[at] < high[at]
        log_mass, mean, variance = truncated_normal(score, high[at])
        log_masses[at] = log_mass if wide else -0.5 * (score * score + math.log(2 * math.pi))
        means[at] = mean if wide else score
        variances[at] = variance if wide else 0.0 if score == score else score
