"""The two kinds of law that an edge can have. Each is that of two scores, a and b, and gives b given a's cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from forest_density.densities.pairs import mixture
from forest_density.densities.pairs.rectangles import log_laws
from forest_density.densities.pairs.residuals import invert
from forest_density.margins.cells import Cells, log_standard_normal

CHECKERBOARD_STEP = 0.04  # of a grid that sums over its windows; the error is in proportion to it


@dataclass(frozen=True)
class NormalMixture:
    """`components` are as in `mixture.py`."""

    components: np.ndarray

    def swapped(self) -> "NormalMixture":
        return NormalMixture(mixture.swap(self.components))

    def log_given(self, a: Cells, b: Cells) -> np.ndarray:
        """The log probability, or density, of b's cells given a's. The two broadcast."""
        if not (a.intervals.any() or b.intervals.any()):
            return mixture.log_conditional(self.components, a.low, b.low)
        shape = np.broadcast_shapes(a.shape, b.shape)
        in_a_row = (cells.map(lambda ends: np.broadcast_to(ends, shape).reshape(1, -1)) for cells in (a, b))
        laws = log_laws([self.components], *in_a_row)
        return (laws.joint - laws.a).reshape(shape)

    def log_margin(self, a: np.ndarray) -> np.ndarray:
        return mixture.log_margin(self.components, a)

    def grid_chances(self, a: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """The density of each b of an even `grid`, times its step, for each point `a`."""
        return mixture.cell_chances(self.components, a, grid)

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
        given, shares = self._ratios_given(a), b.among(self.bounds_b)
        if a.shape == b.shape:
            ratios = (shares * given).sum(axis=1).reshape(a.shape)
        else:
            ratios = (shares @ given.T)[tuple(np.arange(each.low.size).reshape(each.shape) for each in (b, a))]
        return np.log(ratios + b.gaps) + b.log_mass()

    def log_margin(self, a: np.ndarray) -> np.ndarray:
        return log_standard_normal(a) + np.log(self.ratios @ self._masses)[np.searchsorted(self.bounds_a[1:-1], a)]

    def grid_chances(self, a: np.ndarray, grid: np.ndarray) -> np.ndarray:
        densities = self._ratios_given(Cells.points(a))[:, np.searchsorted(self.bounds_b[1:-1], grid)]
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
