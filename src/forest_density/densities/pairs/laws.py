"""The two kinds of law that an edge can have. Each is that of two scores, a and b, and gives b given a's cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from forest_density.densities.pairs import mixture
from forest_density.densities.pairs.rectangles import log_laws
from forest_density.densities.pairs.residuals import invert, log_cells_given_points
from forest_density.margins.cells import Cells, log_standard_normal

CHECKERBOARD_STEP = 0.04  # of a grid that sums over its windows; the error is in proportion to it


@dataclass(frozen=True)
class NormalMixture:
    """`components` are as in `mixture.py`."""

    components: np.ndarray

    def swapped(self) -> "NormalMixture":
        return NormalMixture(mixture.swap(self.components))

    def log_given(self, a: Cells, b: Cells) -> np.ndarray:
        """The log probability, or density, of b's cells given a's, which have the same shape."""
        if not (a.intervals.any() or b.intervals.any()):
            return mixture.log_conditional(self.components, a.low, b.low)
        laws = log_laws([self.components], *(cells.map(lambda ends: ends.reshape(1, -1)) for cells in (a, b)))
        return (laws.joint - laws.a).reshape(a.shape)

    def log_given_grid(self, grid: np.ndarray, b: Cells) -> np.ndarray:
        """`log_given` (b's cells, points of a)."""
        logs, wide = np.empty((len(b), len(grid))), b.intervals
        logs[~wide] = mixture.log_conditional(self.components, grid, b.low[~wide, None])
        if wide.any():
            logs[wide] = log_cells_given_points(self.components, grid, b[wide])
        return logs

    def log_margin(self, a: np.ndarray) -> np.ndarray:
        return mixture.log_margin(self.components, a)

    def grid_chances(self, a: Cells, grid: np.ndarray) -> np.ndarray:
        """The density of each b of an even `grid`, times its step, for each of a's cells."""
        chances, wide = np.empty((len(a), len(grid))), a.intervals
        chances[~wide] = mixture.cell_chances(self.components, a.low[~wide], grid)
        if wide.any():  # by Bayes's rule
            back = mixture.swap(self.components)
            joint = log_cells_given_points(back, grid, a[wide]) + mixture.log_margin(back, grid)
            own = log_laws([self.components], a[None, wide], Cells.points(np.zeros(1))).a
            chances[wide] = np.exp(joint - own.T) * (grid[1] - grid[0])
        return chances

    def draw(self, a: Cells, rng: np.random.Generator) -> np.ndarray:
        points = mixture.point_within(self.components, a, rng.random(len(a))) if a.intervals.any() else a.low
        return mixture.sample_conditional(self.components, points, rng)

    def draw_from(self, a: Cells, uniforms: np.ndarray, normals: np.ndarray, tolerance: float) -> np.ndarray:
        """As `draw`, from the caller's random numbers. Where a is a point, b has the residual `normals`."""
        return invert(self.components, mixture.point_within(self.components, a, uniforms), normals, tolerance)

    @property
    def resolution(self) -> float:
        """The step of a grid that resolves b given a."""
        return float(mixture.conditional_sd(self.components).min())


@dataclass(frozen=True)
class Checkerboard:
    """For a category, whose levels have no order. Each score's line is cut into windows at its `bounds`, and the
    density is that of independence times `ratios` (a's windows, b's windows). Its methods are as above."""

    bounds_a: np.ndarray
    bounds_b: np.ndarray
    ratios: np.ndarray

    def swapped(self) -> "Checkerboard":
        return Checkerboard(self.bounds_b, self.bounds_a, np.ascontiguousarray(self.ratios.T))

    @cached_property
    def _masses(self) -> np.ndarray:
        return np.exp(Cells.between(self.bounds_b).log_mass())

    def _ratios_given(self, a: Cells) -> np.ndarray:
        """Shape (a's cells, b's windows), with mass one. A gap gives independence."""
        ratios = a.among(self.bounds_a) @ self.ratios + a.gaps.reshape(-1, 1)
        return ratios / (ratios @ self._masses)[:, None]

    def log_given(self, a: Cells, b: Cells) -> np.ndarray:
        ratios = (b.among(self.bounds_b) * self._ratios_given(a)).sum(axis=1).reshape(a.shape)
        return np.log(ratios + b.gaps) + b.log_mass()

    def log_given_grid(self, grid: np.ndarray, b: Cells) -> np.ndarray:
        return np.log(b.among(self.bounds_b) @ self._ratios_given(Cells.points(grid)).T) + b.log_mass()[:, None]

    def log_margin(self, a: np.ndarray) -> np.ndarray:
        return log_standard_normal(a) + np.log(self.ratios @ self._masses)[np.searchsorted(self.bounds_a[1:-1], a)]

    def grid_chances(self, a: Cells, grid: np.ndarray) -> np.ndarray:
        densities = self._ratios_given(a)[:, np.searchsorted(self.bounds_b[1:-1], grid)]
        return densities * (np.exp(log_standard_normal(grid)) * (grid[1] - grid[0]))

    def draw(self, a: Cells, rng: np.random.Generator) -> np.ndarray:
        return self.draw_from(a, np.empty(0), rng.standard_normal(len(a)), 0.0)

    def draw_from(self, a: Cells, uniforms: np.ndarray, normals: np.ndarray, tolerance: float) -> np.ndarray:
        chances = self._ratios_given(a) * self._masses
        excess = chances.cumsum(axis=1) - ndtr(normals)[:, None]
        chosen = np.arange(len(a)), np.minimum((excess < 0).sum(axis=1), len(self._masses) - 1)
        return Cells.between(self.bounds_b)[chosen[1]].at(1 - excess[chosen] / chances[chosen])

    @property
    def resolution(self) -> float:
        return float(np.diff(self.bounds_b[1:-1]).min(initial=2 * CHECKERBOARD_STEP) / 2)


# As it is kept for each edge. A mixture is its bare components, which compiled code takes.
PairLaw = np.ndarray | Checkerboard


def with_methods(law: PairLaw) -> NormalMixture | Checkerboard:
    return law if isinstance(law, Checkerboard) else NormalMixture(law)
