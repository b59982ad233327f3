"""The law of an edge: that of two normal scores, a and b. It gives b given a's interval."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri_exp

from forest_density.densities.pairs import mixture
from forest_density.densities.pairs.rectangles import log_laws
from forest_density.densities.pairs.residuals import invert, log_intervals_given_points, residuals_of_points
from forest_density.densities.runs import runs_of
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.normal import log_standard_normal
from forest_density.support.records import Record, require

CHECKERBOARD_STEP = 0.04  # of a grid that sums over its windows; the error is in proportion to it
LEAST_TAIL = 1e-12  # that a residual leaves beyond it, where it is found from the other tail
_STORED_FIELDS = ("weight", "mean_a", "mean_b", "variance_a", "variance_b", "covariance")


class PairLaw(ABC):
    kind: ClassVar[str]  # its name in a model file

    @abstractmethod
    def swapped(self) -> "PairLaw":
        """The same law, with a and b exchanged."""

    @abstractmethod
    def log_given(self, a: Intervals, b: Intervals) -> np.ndarray:
        """The log probability, or density, of b's intervals given a's, which have the same shape."""

    @abstractmethod
    def log_given_grid(self, grid: np.ndarray, b: Intervals) -> np.ndarray:
        """`log_given` (b's intervals, points of a)."""

    @abstractmethod
    def log_margin(self, a: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def grid_chances(self, a: Intervals, grid: np.ndarray) -> np.ndarray:
        """The density of each b of an even `grid`, times its step, for each of a's intervals."""

    @abstractmethod
    def draw(self, a: Intervals, rng: np.random.Generator) -> np.ndarray: ...

    def residuals(self, a: Intervals, b: np.ndarray) -> np.ndarray:
        """Phi^-1(Q(b | a)) for scores `b` (rows,). Neither side has gaps."""
        found, finite = b.astype(float), np.isfinite(b)
        upper = b[finite] > 0  # the tail that is likely to be the smaller, and so the more accurate
        tails = Intervals(np.where(upper, b[finite], -np.inf), np.where(upper, np.inf, b[finite]))
        logs = np.minimum(self.log_given(a[finite], tails), -LEAST_TAIL)
        found[finite] = np.where(upper, -1, 1) * ndtri_exp(logs)
        return found

    def scores_with(self, a: Intervals, residuals: np.ndarray, tolerance: float) -> np.ndarray:
        """The b (rows,) that have these `residuals`, to within the `tolerance`."""

        def residuals_at(rows: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.residuals(a[rows], b), np.exp(self.log_given(a[rows], Intervals.points(b)))

        return invert(residuals_at, residuals, guesses=residuals, tolerance=tolerance)

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The step of a grid that resolves b given a."""

    @classmethod
    @abstractmethod
    def to_record(cls, laws: list[Any]) -> dict[str, Any]:
        """Of all a forest's laws of this kind."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record) -> list[Self]: ...


@dataclass(frozen=True)
class NormalMixture(PairLaw):
    """`components` are as in `mixture.py`."""

    kind = "normal mixture"
    components: np.ndarray

    @classmethod
    def to_record(cls, laws: list[Any]) -> dict[str, Any]:
        components, starts = mixture.joined([law.components for law in laws])
        return {"sizes": np.diff(starts)} | {key: components[key] for key in _STORED_FIELDS}

    @classmethod
    def from_record(cls, record: Record) -> list[Self]:
        sizes = record.integers("sizes", None, least=1)
        columns = [record.array(key, sizes.sum()) for key in _STORED_FIELDS]
        weights, _, _, variances_a, variances_b, covariances = columns
        require(((weights > 0) & (variances_a > 0) & (variances_a * variances_b > covariances**2)).all(), "mixtures")
        components = np.column_stack(columns).ravel().view(mixture.COMPONENT)
        return [cls(part) for part in np.split(components, sizes.cumsum())[:-1]]

    def swapped(self) -> "NormalMixture":
        return NormalMixture(mixture.swap(self.components))

    def log_given(self, a: Intervals, b: Intervals) -> np.ndarray:
        if not (a.wide.any() or b.wide.any()):
            return mixture.log_conditional(self.components, a.low, b.low)
        laws = log_laws([self.components], *(intervals.map(lambda ends: ends.reshape(1, -1)) for intervals in (a, b)))
        return (laws.joint - laws.a).reshape(a.shape)

    def log_given_grid(self, grid: np.ndarray, b: Intervals) -> np.ndarray:
        logs, wide = np.empty((len(b), len(grid))), b.wide
        logs[~wide] = mixture.log_conditional(self.components, grid, b.low[~wide, None])
        if wide.any():
            logs[wide] = log_intervals_given_points([self.components], grid, b[wide], np.array([0, wide.sum()]))
        return logs

    def log_margin(self, a: np.ndarray) -> np.ndarray:
        return mixture.log_margin(self.components, a)

    def grid_chances(self, a: Intervals, grid: np.ndarray) -> np.ndarray:
        chances, wide = np.empty((len(a), len(grid))), a.wide
        chances[~wide] = mixture.grid_chances(self.components, a.low[~wide], grid)
        if wide.any():  # by Bayes's rule
            back = mixture.swap(self.components)
            joint = log_intervals_given_points([back], grid, a[wide], np.array([0, wide.sum()]))
            joint += mixture.log_margin(back, grid)
            of_a = log_laws([self.components], a[None, wide], Intervals.points(np.zeros(1))).a
            chances[wide] = np.exp(joint - of_a.T) * (grid[1] - grid[0])
        return chances

    def draw(self, a: Intervals, rng: np.random.Generator) -> np.ndarray:
        points = mixture.point_within(self.components, a, rng.random(len(a))) if a.wide.any() else a.low
        return mixture.sample_conditional(self.components, points, rng)

    def residuals(self, a: Intervals, b: np.ndarray) -> np.ndarray:
        found, points = b.astype(float), ~a.wide & np.isfinite(b)
        found[points] = residuals_of_points(self.components, a.low[points], b[points])[0]
        if (wide := a.wide).any():
            found[wide] = super().residuals(a[wide], b[wide])
        return found

    def scores_with(self, a: Intervals, residuals: np.ndarray, tolerance: float) -> np.ndarray:
        if a.wide.any():
            return super().scores_with(a, residuals, tolerance)
        parts = self.components
        rho = float(np.clip(parts["weight"] @ (parts["covariance"] + parts["mean_a"] * parts["mean_b"]), -0.99, 0.99))
        guesses = rho * a.low + np.sqrt(1 - rho * rho) * residuals
        return invert(lambda rows, b: residuals_of_points(parts, a.low[rows], b), residuals, guesses, tolerance)

    @property
    def resolution(self) -> float:
        return float(mixture.conditional_sd(self.components).min())


@dataclass(frozen=True)
class Checkerboard(PairLaw):
    """For a category, whose levels have no order. Each score's line is cut into windows at its `bounds`, and the
    density is that of independence times `ratios` (a's windows, b's windows)."""

    kind = "checkerboard"
    bounds_a: np.ndarray
    bounds_b: np.ndarray
    ratios: np.ndarray

    @classmethod
    def to_record(cls, laws: list[Any]) -> dict[str, Any]:
        return {"boards": [{"a": law.bounds_a[1:-1], "b": law.bounds_b[1:-1], "ratios": law.ratios} for law in laws]}

    @classmethod
    def from_record(cls, record: Record) -> list[Self]:
        laws = []
        for board in record.parts("boards"):
            a, b = (np.array([-np.inf, *board.array(side, None), np.inf]) for side in "ab")
            require((np.diff(a) > 0).all() and (np.diff(b) > 0).all(), "checkerboards")
            laws.append(cls(a, b, ratios=board.positive("ratios", len(a) - 1, len(b) - 1)))
        return laws

    def swapped(self) -> "Checkerboard":
        return Checkerboard(self.bounds_b, self.bounds_a, np.ascontiguousarray(self.ratios.T))

    @cached_property
    def _masses(self) -> np.ndarray:
        return np.exp(Intervals.between(self.bounds_b).log_mass())

    def _ratios_given(self, a: Intervals) -> np.ndarray:
        """Shape (a's intervals, b's windows), with mass one. A gap gives independence."""
        ratios = a.shares_among(self.bounds_a) @ self.ratios + a.gaps.reshape(-1, 1)
        return ratios / (ratios @ self._masses)[:, None]

    def log_given(self, a: Intervals, b: Intervals) -> np.ndarray:
        ratios = (b.shares_among(self.bounds_b) * self._ratios_given(a)).sum(axis=1).reshape(a.shape)
        return np.log(ratios + b.gaps) + b.log_mass()

    def log_given_grid(self, grid: np.ndarray, b: Intervals) -> np.ndarray:
        ratios = b.shares_among(self.bounds_b) @ self._ratios_given(Intervals.points(grid)).T
        return np.log(ratios) + b.log_mass()[:, None]

    def log_margin(self, a: np.ndarray) -> np.ndarray:
        return log_standard_normal(a) + np.log(self.ratios @ self._masses)[np.searchsorted(self.bounds_a[1:-1], a)]

    def grid_chances(self, a: Intervals, grid: np.ndarray) -> np.ndarray:
        densities = self._ratios_given(a)[:, np.searchsorted(self.bounds_b[1:-1], grid)]
        return densities * (np.exp(log_standard_normal(grid)) * (grid[1] - grid[0]))

    def draw(self, a: Intervals, rng: np.random.Generator) -> np.ndarray:
        return self.scores_with(a, rng.standard_normal(len(a)), tolerance=0.0)

    def scores_with(self, a: Intervals, residuals: np.ndarray, tolerance: float) -> np.ndarray:
        chances = self._ratios_given(a) * self._masses
        excess = chances.cumsum(axis=1) - ndtr(residuals)[:, None]
        chosen = np.arange(len(a)), np.minimum((excess < 0).sum(axis=1), len(self._masses) - 1)
        return Intervals.between(self.bounds_b)[chosen[1]].at(1 - excess[chosen] / chances[chosen])

    @property
    def resolution(self) -> float:
        return float(np.diff(self.bounds_b[1:-1]).min(initial=2 * CHECKERBOARD_STEP) / 2)


def logs_given_grid(laws: list[PairLaw], grid: np.ndarray, b: Intervals, which: np.ndarray) -> np.ndarray:
    """`log_given_grid` for many laws, with zero at a gap. `which` is the law of each interval, and ascends."""
    logs = np.zeros((len(b), len(grid)))
    mixtures = {at: law.components for at, law in enumerate(laws) if isinstance(law, NormalMixture)}
    # A large table of counts has thousands of laws with a few intervals each, so those are taken in one call.
    if (together := b.wide & np.isin(which, list(mixtures))).any():
        used, starts = np.unique(which[together], return_index=True)
        starts = np.append(starts, together.sum())
        logs[together] = log_intervals_given_points([mixtures[at] for at in used], grid, b[together], starts)
    rest = np.flatnonzero(~together & ~b.gaps)
    for law, some in runs_of(which[rest]):
        logs[rest[some]] = laws[law].log_given_grid(grid, b[rest[some]])
    return logs


PAIR_LAWS: list[type[PairLaw]] = [NormalMixture, Checkerboard]
INDEPENDENCE = NormalMixture(mixture.gaussian_copulas(np.zeros(1)))
