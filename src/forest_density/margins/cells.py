"""Cells on the scale of normal scores, which is all that the steps after the margins see of a table.

A value x with distribution function F has the scores from Phi^-1(F(x-)) to Phi^-1(F(x)). That is one point for a
continuous value, an interval for a tie or a count, and an interval from minus infinity for a value below detection.
A gap could have any score, and is marked by NaN.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri, ndtri_exp

from forest_density.support.compiled import jit_in_place, truncated_normal

DOUBLE_PRECISION_CELLS = 2**24  # the scores of a larger table are fitted in single precision, to spare memory
ROUNDING = 1e-6  # of a score in single precision


def score_type(cells: int) -> type:
    return np.float32 if cells > DOUBLE_PRECISION_CELLS else np.float64


def log_standard_normal(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z * z + math.log(2 * math.pi))


def bounds_of(chances: np.ndarray) -> np.ndarray:
    """From the `chances` (..., cells) to the scores (..., cells + 1) between them, each from its own tail."""
    below, above = chances.cumsum(axis=-1)[..., :-1], chances[..., ::-1].cumsum(axis=-1)[..., -2::-1]
    inner, end = (
        np.where(below < above, 1, -1) * ndtri(np.minimum(below, above)),
        np.full((*chances.shape[:-1], 1), np.inf),
    )
    return np.concatenate([-end, inner, end], axis=-1)


class Moments(NamedTuple):
    """For each cell: its log probability under the standard normal law, or log density for a point; and the mean and
    the variance of the score within it. All are NaN at a gap."""

    log_mass: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Cells:
    """Two arrays of one shape, which is indexed as they are. Where all cells are points, they are the same array."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def points(cls, scores: np.ndarray) -> "Cells":
        return cls(scores, scores)

    @classmethod
    def between(cls, bounds: np.ndarray) -> "Cells":
        return cls(bounds[:-1], bounds[1:])

    def map(self, change: Any) -> "Cells":
        """The cells with `change` made to both ends."""
        return Cells.points(change(self.low)) if self.are_points else Cells(change(self.low), change(self.high))

    def __getitem__(self, index: Any) -> "Cells":
        return self.map(lambda ends: ends[index])

    def take_rows(self, rows: np.ndarray) -> "Cells":
        """Of cells (variables, rows)."""
        return self[:, rows]

    def __len__(self) -> int:
        return len(self.low)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.low.shape

    @property
    def T(self) -> "Cells":
        return self.map(np.transpose)

    @property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.low)

    @property
    def intervals(self) -> np.ndarray:
        """Marks the cells that are neither points nor gaps."""
        return self.low < self.high

    @property
    def are_points(self) -> bool:
        """Whether the cells are held as points. Others may happen to be points too."""
        return self.low is self.high

    @cached_property
    def discrete(self) -> np.ndarray:
        """For cells (variables, rows): marks the variables that have an interval."""
        return np.zeros(len(self), dtype=bool) if self.are_points else np.asarray(self.intervals.any(axis=1))

    def standardised(self, locations: np.ndarray, scales: np.ndarray) -> "Cells":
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

    def among(self, bounds: np.ndarray) -> Any:
        """Sparse (cells, windows): the share of each cell's probability between each two `bounds`. A gap has none."""
        low, high = (np.where(self.gaps, 0, ends).astype(float).ravel() for ends in (self.low, self.high))
        slack = np.minimum((high - low) / 4, ROUNDING)  # so that a cell which ends on a bound does not pass it
        first, last = np.searchsorted(bounds[1:-1], low + slack), np.searchsorted(bounds[1:-1], high - slack)
        counts = np.where(self.gaps.ravel(), 0, 1 + last - first)
        starts, owners = np.append(0, counts.cumsum()), np.repeat(np.arange(len(counts)), counts)
        windows, masses = first[owners] + np.arange(len(owners)) - starts[owners], np.ones(len(owners))
        split = counts[owners] > 1
        parts = np.maximum(low[owners], bounds[windows])[split], np.minimum(high[owners], bounds[windows + 1])[split]
        masses[split] = np.exp(Cells(*parts).log_mass()) + 1e-300
        shares = masses / np.bincount(owners, masses)[owners]
        return sparse.csr_array((shares, windows, starts), shape=(len(counts), len(bounds) - 1))

    def at(self, shares: np.ndarray | float) -> np.ndarray:
        """The score that has these `shares` of its cell's probability below it."""
        low, high, shares = np.broadcast_arrays(self.low, self.high, shares)
        scores, wide = low.astype(float), low < high
        low, high, shares = low[wide], high[wide], np.clip(shares[wide], 1e-12, 1 - 1e-12)
        mirrored = -low < high  # the lower tail is the accurate one
        start, stop = log_ndtr(np.where(mirrored, -high, low)), log_ndtr(np.where(mirrored, -low, high))
        shares = np.where(mirrored, 1 - shares, shares)
        found = ndtri_exp(stop + np.log(shares + (1 - shares) * np.exp(start - stop)))
        scores[wide] = np.clip(np.where(mirrored, -found, found), low, high)
        return scores


@jit_in_place
def _moments(low: np.ndarray, high: np.ndarray, result: np.ndarray) -> None:
    for at in range(len(low)):
        if low[at] < high[at]:
            result[0, at], result[1, at], result[2, at] = truncated_normal(low[at], high[at])
        else:
            score = low[at]
            result[0, at] = -0.5 * (score * score + math.log(2 * math.pi))
            result[1, at], result[2, at] = score, 0.0 if score == score else score
