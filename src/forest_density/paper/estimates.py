"""The paper's grid estimates of mutual information (its appendix), assembled around a back end's joint term.

With p(x, y) the bivariate kernel estimate, p(x) the univariate one, and sums over the grid:

    fast    sum p(x, y) log p(x, y)  -  sum p(x) log p(x)     -  sum p(y) log p(y)
    medium  sum p(x, y) log p(x, y)  -  sum p(x, y) log p(x)  -  sum p(x, y) log p(y)
    slow    as fast, but with p(x) and p(y) summed out of p(x, y)
    cross   as medium, but the p(x, y) outside each logarithm is estimated from held-out rows

Only the first sum needs a two-dimensional grid. Since p(x, y) is a mean over rows s of K(x - x_s) K(y - y_s),

    sum p(x, y) log p(x) = mean over s of [sum_x K(x - x_s) log p(x)] * [sum_y K(y - y_s)],

and both brackets, `_log_mass` and `_mass`, are computed once for each value of the table.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from forest_density.paper.bandwidths import Bandwidths, plug_in
from forest_density.paper.cpu import joint_of_pairs
from forest_density.paper.panels import DENSITY_FLOOR, Backend, Panel, Sample
from forest_density.paper.quadrature import CROSS, FINE, Resolution
from forest_density.support.compiled import fast_exp, jit
from forest_density.support.parallel import batches, batches_within, thread_map
from forest_density.support.settings import Settings

GRID_ESTIMATORS = ("fast", "medium", "slow")
# A bandwidth far below the grid step can give a pair a grid mass well above one. The sums are then
# too large for float32 to hold to 1e-4, so such pairs are computed in float64 on the whole grid.
FLOAT32_MASS = 4.0

LEAST_BANDWIDTH = 1e-14  # on the unit scale; it keeps a product of two kernels within float32

# Given two arrays (variables, rows), the sum over rows of first[i] * second[j], for each pair (i, j) at hand.
RowSum = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Estimate:
    """MI between the columns of `train` (n, d), all of which vary; cross MI if `heldout` is given. Each column is first
    mapped to [0, 1]. `samples[0]` goes inside the logarithms and `samples[-1]` outside; they are the same sample unless
    this is cross MI."""

    def __init__(
        self,
        train: np.ndarray,
        heldout: np.ndarray | None = None,
        *,
        estimator: str = "medium",
        grid_size: int = 128,
        bandwidth_scale: float = 1.0,
        n_jobs: int | None = None,
        sources: int | None = None,
    ) -> None:
        self.sources = sources  # if set, the only pairs wanted are those with one of this many first columns
        low = np.nanmin(train, axis=0)
        span = np.nanmax(train, axis=0) - low
        parts = [(part - low) / span for part in (train, heldout) if part is not None]
        bandwidths = [Bandwidths(*np.maximum(plug_in(part, bandwidth_scale), LEAST_BANDWIDTH)) for part in parts]
        self.samples = tuple(Sample(part.T.copy(), h.h2) for part, h in zip(parts, bandwidths, strict=True))
        self.size, self.n_jobs = train.shape[1], n_jobs
        self.cross = heldout is not None
        self._estimator = "medium" if self.cross else estimator
        self._grid = np.linspace(0, 1, grid_size)
        self._present = [~np.isnan(points) for points, _ in self.samples]
        self._complete = all(present.all() for present in self._present)
        self._univariate_terms(bandwidths[0].h1)
        self.fine = self.panel(CROSS if self.cross else FINE)

    @classmethod
    def under(cls, settings: Settings, *samples: Any, sources: int | None = None) -> "Estimate":
        grid: Any = {"grid_size": settings.grid_size, "bandwidth_scale": settings.bandwidth_scale}
        return cls(*samples, estimator=settings.mi_estimator, n_jobs=settings.n_jobs, sources=sources, **grid)

    def panel(self, resolution: Resolution) -> Panel:
        narrowest = np.min([bandwidths for _, bandwidths in self.samples], axis=0)
        return Panel.build(self.samples, resolution.node_counts(narrowest, len(self._grid)), len(self._grid))

    def tile(self, backend: Backend, whole: Panel, rows: slice, columns: slice) -> np.ndarray:
        """Values for rows x columns. On a diagonal tile only those above the diagonal count."""
        left = whole.part(rows)
        joint = backend.joint(left, left if rows == columns else whole.part(columns))
        i, j = np.arange(rows.start, rows.stop)[:, None], np.arange(columns.start, columns.stop)
        values = self._assemble(joint, i, j, lambda a, b: a[rows].astype(float, copy=False) @ b[columns].T)
        if self._estimator == "slow":
            values -= np.array([self._marginal_term(v, columns) for v in i.ravel()])
            values -= np.array([self._marginal_term(v, rows) for v in j.ravel()]).T
        return values

    def pairs(self, pairs: np.ndarray) -> np.ndarray:
        """Values for listed pairs (k, 2), at the fine resolution, on the CPU."""
        size = min(2048, 2**19 // self._mass.shape[1])
        parts = [pairs[batch] for batch in batches(len(pairs), size)]
        return np.concatenate([np.empty(0), *thread_map(self._listed, parts, self.n_jobs, "Contenders")])

    def _listed(self, pairs: np.ndarray) -> np.ndarray:
        i, j = pairs.T
        values = self._assemble(joint_of_pairs(self.fine, pairs), i, j, lambda a, b: (a[i] * b[j]).sum(axis=1))
        if self._estimator == "slow":
            values -= [self._marginal_term(a, [b])[0] + self._marginal_term(b, [a])[0] for a, b in pairs]
        return values

    def _univariate_terms(self, h1: np.ndarray) -> None:
        points, h2 = self.samples[-1]
        self._mass: np.ndarray = np.zeros(points.shape)
        self._log_mass = np.zeros(points.shape)
        self._entropy = np.empty(self.size)

        def fill(run: slice) -> None:
            density = _grid_density(self.samples[0].points[run], h1[run], self._grid)
            logs = np.log(np.maximum(density, DENSITY_FLOOR))
            self._entropy[run] = -(density * logs).sum(axis=1) * self._grid[1]
            _kernel_sums(Sample(points[run], h2[run]), self._grid, logs, self._mass[run], self._log_mass[run])

        runs = batches_within(self.size, numbers_each=8 * points.shape[1])
        list(thread_map(fill, runs, self.n_jobs, "Margins on the grid"))
        self.grid_mass = self._mass.sum(axis=1) / np.maximum(self._present[-1].sum(axis=1), 1)

    def _assemble(self, joint: np.ndarray, i: np.ndarray, j: np.ndarray, row_sum: RowSum) -> np.ndarray:
        """From the joint terms of the pairs (i, j), which broadcast to the shape of `joint`, to their MI. The slow
        estimate still lacks its marginal terms."""
        self._redo_in_float64(joint, i, j)
        rows: float | np.ndarray = self._mass.shape[1]
        if not self._complete:
            joint, rows = self._on_shared_rows(joint, row_sum)
        if self._estimator == "medium":
            return joint - (row_sum(self._log_mass, self._mass) + row_sum(self._mass, self._log_mass)) / rows
        if self._estimator == "fast":
            share_a_row = self._complete or row_sum(self._present[0], self._present[0]) > 0
            return joint + share_a_row * (self._entropy[i] + self._entropy[j])
        return joint

    def _redo_in_float64(self, joint: np.ndarray, i: np.ndarray, j: np.ndarray) -> None:
        too_heavy = (self.grid_mass[i] * self.grid_mass[j] > FLOAT32_MASS) & (i < j)
        first, second = np.broadcast_to(i, joint.shape), np.broadcast_to(j, joint.shape)
        for at in zip(*np.nonzero(too_heavy), strict=True):
            joint[at] = self._joint_in_float64(first[at], second[at])

    def _on_shared_rows(self, joint: np.ndarray, row_sum: RowSum) -> tuple[np.ndarray, np.ndarray]:
        """The joint term as if each estimate divided by the rows with both values, not by all; and those rows. That
        multiplies the estimate outside the logarithm, and adds a constant inside it."""
        shared = [np.maximum(row_sum(present, present), 1) for present in self._present]
        added_to_log = np.log(self._present[0].shape[1] / shared[0])
        total = joint * self._mass.shape[1] + added_to_log * row_sum(self._mass, self._mass)
        return total / shared[-1], shared[-1]

    def _grid_kernels(self, sample: Sample, variable: int) -> np.ndarray:
        h = sample.bandwidths[variable]
        square = np.nan_to_num(((self._grid[:, None] - sample.points[variable]) / h) ** 2, nan=np.inf)
        return np.exp(-0.5 * np.minimum(square, 600)) / (h * math.sqrt(2 * math.pi))

    def _joint_in_float64(self, i: int, j: int) -> float:
        estimates = [self._grid_kernels(s, i) @ self._grid_kernels(s, j).T / s.points.shape[1] for s in self.samples]
        return float((estimates[-1] * np.log(np.maximum(estimates[0], DENSITY_FLOOR))).sum() * self._grid[1] ** 2)

    def _marginal_term(self, variable: int, partners: slice | list[int]) -> np.ndarray:
        """sum(m log m), where m is each pair's estimate with the partner summed out."""
        shared = np.maximum((self._present[0][partners] & self._present[0][variable]).sum(axis=1), 1)
        margins = self._grid_kernels(self.samples[0], variable) @ self._mass[partners].T / shared
        return (margins * np.log(np.maximum(margins, DENSITY_FLOOR))).sum(axis=0) * self._grid[1]


@jit
def _grid_density(points: np.ndarray, bandwidths: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The univariate estimates (variables, grid points) of `points` (variables, rows)."""
    density = np.zeros((len(points), len(grid)))
    for variable in range(len(points)):
        inverse, row, count = 1 / bandwidths[variable], density[variable], 0
        for value in points[variable]:
            if not math.isnan(value):
                count += 1
                for k in range(len(grid)):
                    row[k] += fast_exp(-0.5 * ((grid[k] - value) * inverse) ** 2)
        for k in range(len(grid)):
            row[k] *= inverse / (count * math.sqrt(2 * math.pi))
    return density


@jit
def _kernel_sums(sample: Sample, grid: np.ndarray, logs: np.ndarray, mass: np.ndarray, log_mass: np.ndarray) -> None:
    """For each value: its kernel's `mass` on the grid, and that mass weighted by the `logs`."""
    points, bandwidths = sample
    for variable in range(len(points)):
        inverse, row = 1 / bandwidths[variable], logs[variable]
        height = grid[1] * inverse / math.sqrt(2 * math.pi)
        for s in range(points.shape[1]):
            value, plain, weighted = points[variable, s], 0.0, 0.0
            if not math.isnan(value):
                for k in range(len(grid)):
                    kernel = fast_exp(-0.5 * ((grid[k] - value) * inverse) ** 2)
                    plain += kernel
                    weighted += kernel * row[k]
                mass[variable, s], log_mass[variable, s] = plain * height, weighted * height
