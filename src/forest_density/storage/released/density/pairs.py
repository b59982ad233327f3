"""The distribution on an edge of the forest: that of a child's normal score b, given its parent's interval a."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtri, ndtri_exp

from forest_density.density.conditionals import Uniforms
from forest_density.margins.scores.intervals import FARTHEST_SCORE, Intervals
from forest_density.support.parallel import batches

BATCH_ROWS = 1024  # a mixture may have 156 components, and a checkerboard as many windows as there are levels
MIN_TAIL = 1e-12  # that a residual leaves beyond it, where it is found from the other tail
MAX_RESIDUAL = 7.0  # of a draw; the probability beyond it is about `MIN_TAIL`
TOLERANCE = 1e-4  # of a residual, when a score is found from it


class Pair(ABC):
    """All intervals and scores are (rows,)."""

    @abstractmethod
    def swapped(self) -> "Pair":
        """The same joint distribution, with a and b exchanged."""

    @abstractmethod
    def _log_conditional(self, a: Intervals, b: Intervals) -> np.ndarray:
        """log q(b | a), for one batch of rows."""

    def log_conditional(self, a: Intervals, b: Intervals) -> np.ndarray:
        """log q(b | a). Equal rows share their work, as those of discrete variables and of known values often are."""
        ends = np.column_stack([a.low, a.high, b.low, b.high]).astype(float)
        _, firsts, copies = np.unique(ends.view("V32")[:, 0], return_index=True, return_inverse=True)
        logs = np.empty(len(firsts))
        for rows in batches(len(firsts), BATCH_ROWS):
            logs[rows] = self._log_conditional(a[firsts[rows]], b[firsts[rows]])
        return logs[copies]

    def residuals(self, a: Intervals, b: np.ndarray) -> np.ndarray:
        """Rosenblatt's residual Phi^-1(Q(b | a)) of the scores `b`, which may be infinite."""
        residuals = b.astype(float)
        finite = np.isfinite(b)
        upper = b[finite] > 0  # the tail that is likely to be the smaller, and so the more accurate
        tails = Intervals(np.where(upper, b[finite], -np.inf), np.where(upper, np.inf, b[finite]))
        logs = np.minimum(self.log_conditional(a[finite], tails), -MIN_TAIL)
        residuals[finite] = np.where(upper, -1, 1) * ndtri_exp(logs)
        return residuals

    def scores_with(self, a: Intervals, residuals: np.ndarray) -> np.ndarray:
        """The scores b that have these `residuals`."""
        return find_root(
            lambda b, low, high, wanted: self.residuals(Intervals(low, high), b) - wanted,
            (-FARTHEST_SCORE, FARTHEST_SCORE),
            args=(a.low, a.high, residuals.clip(-MAX_RESIDUAL, MAX_RESIDUAL)),
            tolerances={"fatol": TOLERANCE},
        ).x

    def draw(self, a: Intervals, uniforms: Uniforms) -> np.ndarray:
        return self.scores_with(a, ndtri(uniforms()))


@dataclass(frozen=True)
class Checkerboard(Pair):
    """For a category, whose levels have no order. Each score's line is cut into windows at its `bounds`, and the
    density is that of independence times `ratios` (a's windows, b's windows)."""

    bounds_a: np.ndarray
    bounds_b: np.ndarray
    ratios: np.ndarray

    def swapped(self) -> "Checkerboard":
        return Checkerboard(self.bounds_b, self.bounds_a, self.ratios.T)

    def _log_conditional(self, a: Intervals, b: Intervals) -> np.ndarray:
        ratios = a.shares_among(self.bounds_a) @ self.ratios
        totals = ratios @ np.exp(Intervals.between(self.bounds_b).log_mass())
        return np.log((b.shares_among(self.bounds_b) * ratios).sum(axis=1) / totals) + b.log_mass()
