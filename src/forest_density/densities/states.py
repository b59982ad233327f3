"""The grid on which an unknown score is summed out, where its variable has ties or counts.

Each grid point stands for a stretch of the line, and the stretches are moved so that none crosses the end of an
interval. A child depends on its parent's interval alone, so what it says of the parent is averaged over the points of
each interval.
"""

from typing import NamedTuple

import numpy as np

from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals


class States(NamedTuple):
    """For each row: the `intervals` (rows, points) that the grid points fall in, and the `bounds` (rows, points + 1) of
    their stretches."""

    intervals: Intervals
    bounds: np.ndarray

    @classmethod
    def of(cls, margins: Margins, node: int, grid: np.ndarray, conditions: Conditions) -> "States":
        strata, which = conditions.distinct()
        intervals = margins.intervals_around(node, np.tile(grid, (len(strata), 1)), strata)
        before, after, middles = intervals[:, :-1], intervals[:, 1:], (grid[:-1] + grid[1:]) / 2
        # Between two wide intervals there may be narrow ones that hold no point. Those go to the nearer one.
        inner = np.where(before.wide, before.high, np.where(after.wide, after.low, middles))
        inner = np.where(before.wide & after.wide, np.clip(middles, before.high, after.low), inner)
        inner = np.where(before.low == after.low, middles, np.clip(inner, grid[:-1] + 1e-9, grid[1:] - 1e-9))
        ends = np.full((len(strata), 1), middles[0] - grid[0])
        return cls(intervals[which], np.hstack([grid[0] - ends, inner, grid[-1] + ends])[which])

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.bounds, axis=1)

    def scores(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """A position is the number of a grid point, plus a share of its stretch."""
        points = positions.astype(int)
        start, stop = self.bounds[rows, points], self.bounds[rows, points + 1]
        return start + (positions - points) * (stop - start)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """At each point, the sum of `values` (rows, points) over the points of its interval."""
        starts = np.ones(values.shape, dtype=bool)
        starts[:, 1:] = self.intervals.low[:, 1:] != self.intervals.low[:, :-1]
        numbers = starts.cumsum() - 1
        return np.bincount(numbers, values.ravel())[numbers].reshape(values.shape)

    def shares(self, densities: np.ndarray) -> np.ndarray:
        """Each point's share of its interval, under a law with these `densities` (points,)."""
        masses = densities * self.widths
        return masses / self.totals(masses)
