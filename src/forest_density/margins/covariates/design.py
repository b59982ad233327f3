"""Covariates as the columns of a regression: an indicator for each level of a category, and a spline for a number."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from forest_density.columns.categories import MOST_LEVELS, level_of
from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.errors import InputError, listing, warn
from forest_density.support.records import Record

# A number with few values, each repeated, may be a code such as a batch's. It gets levels as well as a curve.
MOST_CODES = 30
LEAST_ROWS_A_CODE = 3
SPLINE_DEGREE = 3
MOST_SPLINE_PIECES = 10  # enough for two or three waves; the penalty decides how much of that is used
EXTRAPOLATION = 1.0  # a number's straight effect goes on for this many of its ranges beyond those seen


@dataclass(frozen=True)
class Covariate:
    """A category has `levels`, and the `shares` of the rows that had each. A number has the `knots` of its spline,
    from its least value to its largest, and may be `rounded_to` some values in that range."""

    name: str
    levels: list[str]
    shares: list[float]
    knots: list[float]
    rounded_to: list[float] = field(default_factory=list)

    @classmethod
    def fit(cls, name: str, column: pd.Series, may_be_code: bool = True) -> "Covariate":
        is_number, counts = column.dtype.kind in "iuf", column.astype(object).value_counts(sort=False)
        knots: list[float] = []
        if is_number and len(counts) > 1:
            pieces = int(np.clip(min(len(column) ** (1 / 3), len(counts) - SPLINE_DEGREE), 1, MOST_SPLINE_PIECES))
            knots = np.unique(np.quantile(counts.index.to_numpy(float), np.linspace(0, 1, pieces + 1))).tolist()
            if not (may_be_code and 2 < len(counts) <= min(MOST_CODES, len(column) / LEAST_ROWS_A_CODE)):
                return cls(name, levels=[], shares=[], knots=knots)
        shares = counts.groupby(counts.index.map(level_of)).sum() / len(column)
        if len(shares) > MOST_LEVELS or len(shares) == len(column) > 2:
            raise InputError(
                f"The covariate {name!r} has {len(shares):,} levels in {len(column):,} rows, so it looks like an "
                f"identifier. A covariate needs levels that repeat, and at most {MOST_LEVELS} of them."
            )
        return cls(name, shares.index.tolist(), shares.tolist(), knots)

    def to_record(self) -> dict[str, Any]:
        numbers = {"shares": self.shares, "knots": self.knots, "rounded_to": self.rounded_to}
        return {"name": self.name, "levels": self.levels, **numbers}

    @classmethod
    def from_record(cls, record: Record) -> "Covariate":
        levels = record.names("levels")
        knots = record.array("knots", None)
        rounded_to = record.array("rounded_to", None)
        shares = record.array("shares", len(levels))
        return cls(record["name"], levels, shares.tolist(), knots=knots.tolist(), rounded_to=rounded_to.tolist())

    def with_rounding(self, column: pd.Series, values: int) -> "Covariate":
        """To the means of this many equal shares of the rows."""
        if self.levels or column.nunique() <= values:
            return self
        parts = np.array_split(np.sort(column.to_numpy(float)), values)
        return replace(self, rounded_to=np.unique([part.mean() for part in parts]).tolist())

    def rounded(self, values: np.ndarray) -> np.ndarray:
        if not self.rounded_to:
            return values
        numbers, steps = self._numbers(values), np.array(self.rounded_to)
        nearest = steps[np.searchsorted((steps[:-1] + steps[1:]) / 2, numbers)]
        return np.where((self.knots[0] <= numbers) & (numbers <= self.knots[-1]), nearest, numbers)

    @property
    def term_sizes(self) -> list[int]:
        """The number of columns of each effect: of the levels, the straight line, and the curve about it."""
        return [len(self.levels), 1, len(self.knots)] if self.knots else [len(self.levels)]

    def encode(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This covariate's columns of `Conditions.matrix` and of `Conditions.unseen`."""
        matrix, unseen = np.zeros((2, len(values), sum(self.term_sizes)))
        if self.levels:
            at = pd.Index(self.levels).get_indexer([level_of(value) for value in values])
            matrix[np.flatnonzero(at >= 0), at[at >= 0]] = 1
            matrix[at < 0, : len(self.levels)] = unseen[at < 0, : len(self.levels)] = self.shares
            if (at < 0).any() and not self.knots:
                new = listing(map(repr, dict.fromkeys(level_of(value) for value in values[at < 0])))
                warn(f"The model has not seen {new} in the covariate {self.name!r}. Those rows get the pooled margins.")
        if self.knots:
            matrix[:, len(self.levels) :] = self._line_and_curve(self._numbers(values))
        return matrix, unseen

    def _numbers(self, values: np.ndarray) -> np.ndarray:
        numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            bad = values[np.argmin(np.isfinite(numbers))]
            raise InputError(f"The covariate {self.name!r} is a number, but holds {bad!r}. Mend that cell.")
        return numbers

    def _line_and_curve(self, numbers: np.ndarray) -> np.ndarray:
        """The curve is a cubic spline in the basis in which a ridge penalises its second derivative."""
        knots = np.array(self.knots)
        positions, inner = ((part - knots[0]) / (knots[-1] - knots[0]) for part in (numbers, knots))
        padded = np.pad(inner, SPLINE_DEGREE, mode="edge")
        splines = BSpline(padded, np.eye(len(inner) + SPLINE_DEGREE - 1), SPLINE_DEGREE)
        grid = np.interp(np.linspace(0, len(inner) - 1, 8 * len(inner)), np.arange(len(inner)), inner)
        bends = splines(grid, 2) * np.sqrt(np.gradient(grid))[:, None]
        _, roughness, directions = np.linalg.svd(bends, full_matrices=False)
        basis = directions[:-2].T / roughness[:-2]  # the last two are straight lines
        basis *= np.sign(basis[0])  # the same in every library
        # Without their straight parts, and together of size one, as the line is.
        line = np.polynomial.polynomial.polyfit(grid, splines(grid) @ basis, 1)
        size = np.sqrt(((splines(grid) @ basis - line[0] - np.outer(grid, line[1])) ** 2).sum(axis=1).mean())
        inside = np.clip(positions, 0, 1)
        curve = (splines(inside) @ basis - line[0] - np.outer(inside, line[1])) / size
        reached = np.clip(positions, -EXTRAPOLATION, 1 + EXTRAPOLATION)
        return np.column_stack([(reached - grid.mean()) / grid.std(), curve])


@dataclass(frozen=True)
class Design:
    """The covariates of a model. With counts, `depth` is one more: the log depth, rounded to `depth_step`."""

    covariates: list[Covariate]
    depth: Covariate | None = None
    depth_step: float = 0.0

    @classmethod
    def fit(
        cls, table: pd.DataFrame, depths: np.ndarray | None, *, depth_step: float, covariate_values: int | None
    ) -> "Design":
        """`table` has a column for each covariate. The keywords are as in the `Plan`."""
        _refuse_gaps(table)
        covariates = [Covariate.fit(str(name), column) for name, column in table.infer_objects().items()]
        if depths is None:
            return cls(covariates)
        if covariate_values is not None:
            covariates = [each.with_rounding(table[each.name], covariate_values) for each in covariates]
        depth = Covariate.fit("depth", pd.Series(_log_depths(depths, depth_step)), may_be_code=False)
        return cls(covariates, depth=replace(depth, levels=[], shares=[]), depth_step=depth_step)

    def to_record(self) -> dict[str, Any]:
        covariates = [covariate.to_record() for covariate in self.covariates]
        return {"covariates": covariates, "depth": self.depth and self.depth.to_record(), "depth_step": self.depth_step}

    @classmethod
    def from_record(cls, record: Record) -> "Design":
        covariates = [Covariate.from_record(covariate) for covariate in record.parts("covariates")]
        depth = Covariate.from_record(record.part("depth")) if record.has("depth") else None
        return cls(covariates, depth, depth_step=float(record["depth_step"]))

    @property
    def all(self) -> list[Covariate]:
        return self.covariates if self.depth is None else [*self.covariates, self.depth]

    @property
    def effects(self) -> np.ndarray:
        """For each term, the effect that it belongs to. The constant is effect 0."""
        sizes = [1, *(size for covariate in self.all for size in covariate.term_sizes if size)]
        return np.repeat(np.arange(len(sizes)), sizes)

    def conditions(self, table: pd.DataFrame, depths: np.ndarray | None) -> Conditions:
        """`table` has a column for each covariate."""
        if not self.all:
            return Conditions.none(len(table))
        _refuse_gaps(table[[each.name for each in self.covariates]])
        log_depths = np.zeros(len(table)) if depths is None else _log_depths(depths, self.depth_step)
        columns = [*(each.rounded(table[each.name].to_numpy(object)) for each in self.covariates), log_depths]
        codes = np.column_stack([pd.factorize(column)[0] for column in columns])
        _, firsts, strata = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        parts = [(np.ones((len(firsts), 1)), np.zeros((len(firsts), 1)))]
        parts += [each.encode(column[firsts]) for each, column in zip(self.all, columns, strict=False)]
        matrix, unseen = map(np.hstack, zip(*parts, strict=True))
        return Conditions(strata.ravel(), matrix, unseen, log_depths=log_depths[firsts], effects=self.effects)


def _log_depths(depths: np.ndarray, step: float) -> np.ndarray:
    return np.rint(np.log(depths) / step) * step if step else np.log(depths)


def _refuse_gaps(table: pd.DataFrame) -> None:
    for name, column in table.items():
        if column.dtype.kind in "mM":
            raise InputError(f"The covariate {name!r} holds dates or times. Give it as a number, such as of days.")
        if (gaps := column.isna().to_numpy()).any():
            row = int(gaps.argmax())
            label = "" if isinstance(table.index, pd.RangeIndex) else f" ({table.index.tolist()[row]!r})"
            raise InputError(
                f"The covariate {name!r} has no value in {gaps.sum():,} row(s), first in row {row + 1}{label}. "
                "Fill them in, give them a level such as 'unknown', or drop those rows."
            )
