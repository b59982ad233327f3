"""A pair's residuals and their inverse, interpolated from a grid."""

from functools import cached_property

import numpy as np

from forest_density.densities.pairs.laws import NormalMixture
from forest_density.densities.pairs.mixture import conditional_sd
from forest_density.densities.pairs.residuals import residuals_of_points
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import jit_in_place

STEP, REACH = 1 / 16, 4.5
GRID = np.arange(-REACH, REACH + STEP / 2, STEP)
LEAST_COMPONENTS = 8  # a smaller mixture is as quick without a table
MOST_SHARP_WEIGHT = 0.02  # of the components that are narrower than a step


class ResidualTable:
    """The grid is used where it suits the mixture. Gaps need them at a million points a batch."""

    def __init__(self, mixture: np.ndarray, wanted: bool) -> None:
        sharp = mixture["weight"] @ (conditional_sd(mixture) < STEP)
        self._mixture, self._suits = mixture, wanted and len(mixture) >= LEAST_COMPONENTS and sharp <= MOST_SHARP_WEIGHT

    @cached_property
    def _forward(self) -> np.ndarray:
        a, b = np.meshgrid(GRID, GRID, indexing="ij")
        return residuals_of_points(self._mixture, a.ravel(), b.ravel())[0].reshape(a.shape)

    @cached_property
    def _back(self) -> np.ndarray:
        return np.array([np.interp(GRID, line, GRID, np.nan, np.nan) for line in self._forward])

    def residuals(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of flat arrays, as is `scores`."""
        found = _interpolated(self._forward, a, b) if self._suits else np.full(len(a), np.nan)
        rest = np.isnan(found)
        found[rest] = residuals_of_points(self._mixture, a[rest], b[rest])[0]
        return found

    def scores(self, a: np.ndarray, wanted: np.ndarray, tolerance: float) -> np.ndarray:
        found = _interpolated(self._back, a, wanted) if self._suits else np.full(len(a), np.nan)
        if (rest := np.isnan(found)).any():
            found[rest] = NormalMixture(self._mixture).scores_with(Intervals.points(a[rest]), wanted[rest], tolerance)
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
