"""Covariates as the columns of a regression: an indicator for each level of a category, and a spline for a number."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn

MOST_LEVELS = 500  # each variable's regression inverts a matrix of this side
# A number with few values, each repeated, may be a code such as a batch's. It gets levels as well as a curve.
MOST_CODES = 30
LEAST_ROWS_A_CODE = 3
SPLINE_DEGREE = 3
MOST_SPLINE_PIECES = 10  # enough for two or three waves; the penalty decides how much of that is used
EXTRAPOLATION = 1.0  # a number's straight effect goes on for this many of its ranges beyond those seen
# In a tall table, log depths are rounded so that rows share their margins. The error, 1%, is below that of a depth.
DEPTH_STEP = 1 / 32
ROUNDED_DEPTHS_FROM = 500  # rows
# So is a number among the covariates of a very tall table of counts, to this many values.
ROUNDED_VALUES = 40
ROUNDED_NUMBERS_FROM = 10_000  # rows


@dataclass(frozen=True)
class Conditions:
    """What the margins know of some rows. Rows with the same covariates are a stratum, and share one row here.

    Attributes
    ----------
    strata : (rows,)
    matrix : (strata, terms)
        The regression's columns, the first of them all ones.
    unseen : (strata, terms)
        Where a stratum has a level that was not fitted: the share of the fitted rows that each other level had.
    log_depths : (strata,)
        Zero unless the table holds counts.
    """

    strata: np.ndarray
    matrix: np.ndarray
    unseen: np.ndarray
    log_depths: np.ndarray

    @classmethod
    def none(cls, rows: int) -> "Conditions":
        return cls(np.zeros(rows, dtype=np.intp), np.ones((1, 1)), np.zeros((1, 1)), np.zeros(1))

    def __len__(self) -> int:
        return len(self.strata)

    def __getitem__(self, rows: Any) -> "Conditions":
        return replace(self, strata=self.strata[rows])

    def compact(self) -> "Conditions":
        """Without the strata that have no row."""
        used, strata = np.unique(self.strata, return_inverse=True)
        return Conditions(strata, self.matrix[used], self.unseen[used], self.log_depths[used])

    def distinct(self) -> tuple["Conditions", np.ndarray]:
        """One row for each stratum that is in use, and each row's position among those."""
        compact = self.compact()
        return replace(compact, strata=np.arange(len(compact.matrix))), compact.strata

    @cached_property
    def products(self) -> Any:
        """Shape (strata, terms * terms): each stratum's row of the matrix, times itself. Many levels make it sparse."""
        rows, terms = sparse.csr_array(self.matrix), self.matrix.shape[1]
        lengths = np.diff(rows.indptr)
        first = np.repeat(np.arange(rows.nnz), np.repeat(lengths, lengths))
        owners = np.repeat(np.arange(len(lengths)), lengths**2)
        second = rows.indptr[owners] + (np.arange(len(first)) - np.searchsorted(owners, owners)) % lengths[owners]
        places = owners, rows.indices[first].astype(np.int64) * terms + rows.indices[second]
        return sparse.csr_array((rows.data[first] * rows.data[second], places), shape=(len(lengths), terms * terms))


def level_of(value: Any) -> str:
    """So that 2, 2.0 and "2" are one level, however a file was read."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    return f"{float(value) + 0.0:.15g}" if isinstance(value, Real) else str(value)


def as_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else level_of(value)


@dataclass(frozen=True)
class Covariate:
    """A category has `levels`, and the `shares` of the rows that had each. A number has the `knots` of its spline,
    from its least value to its largest, and may be `rounded_to` some values in that range. It holds only JSON types."""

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
                return cls(name, [], [], knots)
        shares = counts.groupby(counts.index.map(level_of)).sum() / len(column)
        if len(shares) > MOST_LEVELS or len(shares) == len(column) > 2:
            raise InputError(
                f"The covariate {name!r} has {len(shares):,} levels in {len(column):,} rows, so it looks like an "
                f"identifier. A covariate needs levels that repeat, and at most {MOST_LEVELS} of them."
            )
        return cls(name, shares.index.tolist(), shares.tolist(), knots)

    def with_rounding(self, column: pd.Series) -> "Covariate":
        """To the means of equal shares of the rows."""
        if self.levels or column.nunique() <= ROUNDED_VALUES:
            return self
        parts = np.array_split(np.sort(column.to_numpy(float)), ROUNDED_VALUES)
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
        from scipy.interpolate import BSpline

        knots = np.array(self.knots)
        places, inner = ((part - knots[0]) / (knots[-1] - knots[0]) for part in (numbers, knots))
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
        inside = np.clip(places, 0, 1)
        curve = (splines(inside) @ basis - line[0] - np.outer(inside, line[1])) / size
        return np.column_stack([(np.clip(places, -EXTRAPOLATION, 1 + EXTRAPOLATION) - grid.mean()) / grid.std(), curve])


@dataclass(frozen=True)
class Design:
    """The covariates of a model. With counts, `depth` is one more: the log depth, rounded to `depth_step`."""

    covariates: list[Covariate]
    depth: Covariate | None = None
    depth_step: float = 0.0

    @classmethod
    def fit(cls, table: pd.DataFrame, depths: np.ndarray | None) -> "Design":
        _refuse_gaps(table)
        design = cls([Covariate.fit(str(name), column) for name, column in table.infer_objects().items()])
        if depths is None:
            return design
        if len(depths) >= ROUNDED_NUMBERS_FROM:
            design = cls([each.with_rounding(table[each.name]) for each in design.covariates])
        design = replace(design, depth_step=DEPTH_STEP if len(depths) >= ROUNDED_DEPTHS_FROM else 0.0)
        depth = Covariate.fit("depth", pd.Series(design._log_depths(depths)), may_be_code=False)
        return replace(design, depth=replace(depth, levels=[], shares=[]))

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Design":
        depth = fields["depth"] and Covariate(**fields["depth"])
        return cls([Covariate(**each) for each in fields["covariates"]], depth, float(fields["depth_step"]))

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    @property
    def _all(self) -> Sequence[Covariate]:
        return self.covariates if self.depth is None else [*self.covariates, self.depth]

    @property
    def effects(self) -> np.ndarray:
        """For each term, the effect that it belongs to. The constant is effect 0."""
        sizes = [1, *(size for covariate in self._all for size in covariate.term_sizes if size)]
        return np.repeat(np.arange(len(sizes)), sizes)

    def _log_depths(self, depths: np.ndarray) -> np.ndarray:
        logs = np.log(depths)
        return np.rint(logs / self.depth_step) * self.depth_step if self.depth_step else logs

    def conditions(self, table: pd.DataFrame, depths: np.ndarray | None) -> Conditions:
        """`table` has a column for each covariate."""
        _refuse_gaps(table[self.names])
        columns = [each.rounded(table[each.name].to_numpy(object)) for each in self.covariates]
        log_depths = np.zeros(len(table)) if depths is None else self._log_depths(depths)
        codes = np.column_stack([pd.factorize(column)[0] for column in (*columns, log_depths)])
        _, firsts, strata = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        parts = [(np.ones((len(firsts), 1)), np.zeros((len(firsts), 1)))]
        parts += [each.encode(column[firsts]) for each, column in zip(self._all, (*columns, log_depths), strict=False)]
        matrix, unseen = map(np.hstack, zip(*parts, strict=True))
        return Conditions(strata.ravel(), matrix, unseen, log_depths[firsts])


def _refuse_gaps(table: pd.DataFrame) -> None:
    for name, column in table.items():
        if column.dtype.kind in "mM":
            raise InputError(f"The covariate {name!r} holds dates or times. Give it as a number, such as of days.")
        if (gaps := column.isna().to_numpy()).any():
            row = int(gaps.argmax())
            label = "" if isinstance(table.index, pd.RangeIndex) else f" ({table.index[row]!r})"
            raise InputError(
                f"The covariate {name!r} has no value in {gaps.sum():,} row(s), first in row {row + 1}{label}. "
                "Fill them in, give them a level such as 'unknown', or drop those rows."
            )
