"""Preparing a table: a transform, the choice of the most variable columns, and standardising. And the way back."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.margins.counts.depth import Counts, DepthModel
from forest_density.margins.counts.randomised import RandomisedCounts
from forest_density.margins.domains import KEPT_DIGITS
from forest_density.margins.limits import Bounds, Limits, decimals_of, detect_limits, round_within, stated_limits
from forest_density.margins.log_ratio import REACH, SIZE, RatioModel, logs_of
from forest_density.margins.traps import warn_about_sizes
from forest_density.support.errors import InputError, check_choice, check_count, listing, warn
from forest_density.support.names import TRANSFORMS
from forest_density.support.parallel import batches
from forest_density.tables.arrays import deviation, refuse_cells, varies
from forest_density.tables.sparse import Extent, SparseTable, Table, dense_columns, numbers_of, sparse_columns

FLOOR_DEVIATIONS = 0.4  # below the least value seen; about how far the next one of a normal law would lie
_FORWARD: dict[str | None, Any] = {"log": np.log, "log1p": np.log1p, "log_ratio": np.log}
_BACK: dict[str | None, Any] = {"log": np.exp, "log1p": np.expm1, "log_ratio": np.exp}


@dataclass(frozen=True)
class Preparation:
    """What was done to a table, kept so that new rows can be treated alike. It holds only JSON types.

    Attributes
    ----------
    limits
        The fields of `Limits`, in the file's units. Format 1 lacks them.
    depth, randomised
        Counts have a depth model, and stay counts unless they were randomised for a method that cannot take them.
    ratio
        That of log ratios.
    low_gaps
        The columns in which a gap is below detection. That is minus infinity in the model's units, as a log of zero is.
    floors
        For a column that could have had such a value but had none: the number that stands for one in a new table.
    decimals
        Of the columns whose values were all rounded.
    """

    transform: str | None
    columns: list[str]
    centres: list[float]
    scales: list[float]
    limits: list[list[float]] | None = None
    depth: DepthModel | None = None
    randomised: RandomisedCounts | None = None
    ratio: RatioModel | None = None
    low_gaps: list[str] = field(default_factory=list)
    floors: dict[str, float] = field(default_factory=dict)
    decimals: dict[str, int] = field(default_factory=dict)

    @classmethod
    def nothing(cls, columns: list[str]) -> "Preparation":
        return cls(None, columns, [0.0] * len(columns), [1.0] * len(columns))

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Preparation":
        kinds = {"depth": DepthModel, "randomised": RandomisedCounts, "ratio": RatioModel}
        return cls(**fields | {name: kind(**fields[name]) for name, kind in kinds.items() if fields.get(name)})

    @property
    def standardised(self) -> bool:
        return any(self.centres) or any(scale != 1 for scale in self.scales)

    @property
    def keeps_counts(self) -> bool:
        return self.depth is not None and self.randomised is None

    @property
    def file_limits(self) -> Limits | None:
        return None if self.limits is None else Limits(*np.array(self.limits))

    def steps(self) -> str:
        """What was done, in words; empty if the values are the file's."""
        done = []
        if self.transform is not None and not self.keeps_counts:
            done.append(f"under transform {self.transform!r}")
        if self.standardised:
            done.append("standardised")
        return ", ".join(done)

    def require_columns(self, table: Table) -> None:
        if absent := pd.Index(self.columns).difference(table.columns, sort=False).tolist():
            raise InputError(f"The table lacks the model's variables {listing(absent)}. Check its orientation.")

    def kept_part(self, table: Table) -> pd.DataFrame:
        self.require_columns(table)
        return dense_columns(table, self.columns)

    @property
    def reference(self) -> list[str]:
        """The columns that give a row's depth or size."""
        if self.ratio is not None:
            return self.ratio.reference + self.ratio.others
        return [] if self.depth is None else self.depth.reference

    def depths(self, table: Table) -> np.ndarray | None:
        model = self.depth or self.ratio
        return None if model is None else model.depths(table)

    def margin_depths(self, depths: np.ndarray | None) -> np.ndarray | None:
        """What the margins take of the `depths` as a covariate."""
        if self.ratio is not None and depths is not None and len(self.floors) < len(self.columns):
            return depths[:, REACH]
        return depths if self.keeps_counts else None

    def apply(self, kept: pd.DataFrame, depths: np.ndarray | None) -> pd.DataFrame:
        """From the `kept_part` of a table to the model's units. Counts that are kept need no such step."""
        if self.randomised is not None and depths is not None:
            return self._scaled(self.randomised.residuals(kept, depths))
        table = self._scaled(_transformed(kept, self.transform, depths))
        if self.low_gaps:
            table = table.mask(table.isna() & table.columns.isin(self.low_gaps), -np.inf)
        return self._floored(table)

    def _floored(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.floors:
            return table
        floors, values = np.array([self.floors.get(name, -np.inf) for name in self.columns]), table.to_numpy()
        return pd.DataFrame(np.where(np.isneginf(values), floors, values), table.index, table.columns)

    def _scaled(self, table: pd.DataFrame) -> pd.DataFrame:
        return (table - np.array(self.centres)) / np.array(self.scales) if self.standardised else table

    def log_slopes(self, values: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        """The log slope of `apply` where it gave these `values`.

        Returns and randomised counts are scored as such, and a row's size is taken as given.
        """
        logs = self._unscaled(values, depths) if self.transform in _FORWARD else np.zeros(values.shape)
        return -logs - np.log(self.scales)

    def _unscaled(self, values: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        values = values * np.array(self.scales) + np.array(self.centres)
        return values if self.ratio is None or depths is None else values + np.log(depths[:, SIZE, None])

    def undo(self, values: np.ndarray, depths: np.ndarray | None, wanted: np.ndarray, drawn: bool) -> np.ndarray:
        """The `wanted` cells in the file's units; whole numbers are rounded if they were `drawn`.

        Log returns stay returns, since the prices are gone.
        """
        if not self.steps():
            return values
        values, limits = self._unscaled(values, depths), self.file_limits
        if limits is not None:
            values[np.abs(values) < 10.0**-KEPT_DIGITS * np.abs(self.centres)] = 0
        if self.randomised is not None and depths is not None:
            values = self.randomised.counts(values, depths, wanted)
        elif self.transform in _BACK:
            values = _BACK[self.transform](np.minimum(values, 700))
        if limits is not None:
            values[wanted] = [float(f"{value:.{KEPT_DIGITS}g}") for value in values[wanted].tolist()]
            values = np.clip(np.where((limits.whole > 0) & drawn, np.rint(values), values), limits.low, limits.high)
        return values

    def undo_each(self, values: np.ndarray, columns: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        """As `undo`, for one value of each row, in the column of that number. -1, and below detection, give NaN."""
        result, wanted = np.full(len(values), np.nan), np.flatnonzero((columns >= 0) & np.isfinite(values))
        if not self.steps():
            result[wanted] = values[wanted]
            return result
        for part in batches(len(wanted), 2**20 // max(len(self.columns), 1)):
            rows = wanted[part]
            block, own = np.full((len(rows), len(self.columns)), np.nan), (np.arange(len(rows)), columns[rows])
            block[own] = values[rows]
            result[rows] = self.undo(block, None if depths is None else depths[rows], ~np.isnan(block), False)[own]
        return result

    def rounded(self, draws: np.ndarray) -> np.ndarray:
        """`draws` in the file's units, with the decimals of their columns."""
        if (limits := self.file_limits) is None:
            return draws
        for at in (at for at, name in enumerate(self.columns) if name in self.decimals):
            decimals, column = self.decimals[self.columns[at]], draws[:, at]
            low, high = limits.low[at], limits.high[at]
            if self.transform in ("log", "log_ratio"):  # a draw that was above zero must stay so
                low = np.where(column > 0, max(low, 10.0**-decimals / 2), low)
            if self.columns[at] in self.low_gaps:  # and one below detection, too
                high = np.where(column < limits.least_seen[at], limits.least_seen[at] - 10.0**-decimals / 2, high)
            draws[:, at] = round_within(column, decimals, low, high)
        return draws

    def in_model_units(self, rows: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        """The inverse of `undo`."""
        table = pd.DataFrame(rows, columns=self.columns)
        if self.randomised is not None and depths is not None:
            return self._scaled(self.randomised.residuals(table, depths, randomised=False)).to_numpy()
        transform = self.transform if self.transform in _FORWARD else None
        return self._floored(self._scaled(_transformed(table, transform, depths))).to_numpy()

    def model_limits(self) -> np.ndarray:
        """Shape (d, 2): the lower and upper limits in the model's units. Not every transform has any."""
        limits = self.file_limits
        if limits is None or self.randomised is not None or self.ratio is not None:
            return np.tile([-np.inf, np.inf], (len(self.columns), 1))
        ends = np.array([limits.low - limits.whole / 2, limits.high + limits.whole / 2])
        if self.transform in _FORWARD:
            with np.errstate(divide="ignore"):
                ends = _FORWARD[self.transform](np.maximum(ends, _BACK[self.transform](-np.inf)))
        return ((ends - self.centres) / self.scales).T


def _transformed(table: pd.DataFrame, transform: str | None, depths: np.ndarray | None) -> pd.DataFrame:
    if transform is None:
        return table
    if transform == "log_ratio" and depths is not None:
        return pd.DataFrame(logs_of(table) - np.log(depths[:, SIZE, None]), table.index, table.columns)
    bound = -1 if transform == "log1p" else 0
    problem = f"is {bound} or less, so transform {transform!r} cannot take it"
    way_out = (
        "Use no transform" if bound else "Use transform 'counts' for counts, 'log_ratio' for shares, 'log1p' or none"
    )
    refuse_cells(table.to_numpy() <= bound, list(table.columns), problem, f"{way_out}, or drop the column.")
    logged = np.log1p(table) if transform == "log1p" else np.log(table)
    return logged.diff().iloc[1:] if transform == "log_returns" else logged


def _variances(table: Table, transform: str | None, depths: np.ndarray | None) -> pd.Series:
    """After the transform. Only one that keeps zero at zero can leave a sparse table sparse."""
    if (
        not isinstance(table, SparseTable)
        or transform not in (None, "log1p")
        or (transform and table.matrix.min() <= -1)
    ):
        return _transformed(dense_columns(table), transform, depths).replace(-np.inf, np.nan).var().fillna(0)
    counts, (n, d) = Counts.of(table.matrix), table.shape
    sums, squares, present = np.zeros(d), np.zeros(d), counts.over_samples(np.ones(n))
    for _, columns, values in counts.entries():
        values = np.log1p(values) if transform else values
        sums += np.bincount(columns, values, d)
        squares += np.bincount(columns, values * values, d)
    return pd.Series((squares - sums**2 / present) / np.maximum(present - 1, 1), table.columns)


class Prepared(NamedTuple):
    """A `table` in the model's units, sparse if it holds counts; how it came from the file; and the rows' `depths`.

    `limits` (variables, 2) are in the model's units too, with NaN where a margin may find its own.
    """

    table: Table
    preparation: Preparation
    depths: np.ndarray | None
    limits: np.ndarray


def prepare(
    table: Table,
    transform: str | None = None,
    top_variable: int | None = None,
    standardize: bool = False,
    *,
    bounds: Bounds | None = None,
    below_detection: Collection[str] = (),
    randomise_with: int | None = None,
    count_layer: str | None = None,
) -> Prepared:
    """Transform, keep the `top_variable` most variable columns, and standardise. `bounds` are in the file's units.

    Counts stay as they are, unless there is a seed to `randomise_with`. A `count_layer` is named in messages.
    """
    if transform is not None:
        check_choice("transform", transform, TRANSFORMS)
    if top_variable is not None:
        check_count("top_variable", top_variable, 1)
    if not table.shape[1]:  # all its variables are categories
        stated_limits(bounds, [], np.empty((0, 0)))
        return Prepared(dense_columns(table), Preparation.nothing([]), None, np.empty((0, 2)))
    warn_about_sizes(numbers_of(table), transform, count_layer)
    preparation, depths = _choose_columns(table, transform, top_variable, count_layer)
    names = preparation.columns
    dropped = set(table.columns) - set(names)
    bounds = {key: ends for key, ends in (bounds or {}).items() if key not in dropped}
    if preparation.depth is not None and randomise_with is None:
        return _prepared_counts(sparse_columns(table, names), preparation, depths, bounds)
    raw = dense_columns(table, names)
    if depths is not None and preparation.depth is not None and randomise_with is not None:
        preparation = replace(preparation, randomised=RandomisedCounts.fit(raw, depths, randomise_with))
    result = preparation.apply(raw, depths)

    seen = (result if transform == "log_returns" else raw).to_numpy()
    stated = stated_limits(bounds, names, seen)
    limits = detect_limits(seen, stated)
    decimals = {name: count for name, count in zip(names, decimals_of(seen).tolist(), strict=True) if count > 0}
    preparation = replace(preparation, limits=np.array(limits, dtype=float).tolist(), decimals=decimals)
    if standardize and len(result):
        finite = result.replace(-np.inf, np.nan)
        scales = np.where(varies(finite.to_numpy()), deviation(finite.to_numpy(), ddof=1), 1)
        preparation = replace(preparation, centres=finite.mean().fillna(0).tolist(), scales=scales.tolist())
    result = preparation._scaled(result)
    if below_detection or preparation.ratio is not None:
        preparation = _with_undetected(preparation, result, below_detection)
        result = preparation.apply(raw, depths)
    return Prepared(result, preparation, depths, preparation.model_limits() if preparation.steps() else stated)


def _prepared_counts(
    counts: SparseTable, preparation: Preparation, depths: np.ndarray | None, bounds: Bounds
) -> Prepared:
    stated = stated_limits(bounds, preparation.columns, counts.matrix)
    stated = np.where(np.isnan(stated), [0, np.inf], stated)
    limits = detect_limits(np.array(Extent.of(counts.matrix)[:2]), stated)
    return Prepared(counts, replace(preparation, limits=np.array(limits, dtype=float).tolist()), depths, stated)


def _choose_columns(
    table: Table, transform: str | None, top_variable: int | None, count_layer: str | None
) -> tuple[Preparation, np.ndarray | None]:
    names, depth, ratio, depths = list(table.columns), None, None, None
    if transform == "counts":
        depth, depths, names = DepthModel.fit(table, top_variable, count_layer)
    else:
        if transform == "log_ratio":
            ratio = RatioModel.fit(table)
            depths = ratio.depths(table)
        if top_variable is not None:
            variances = _variances(table, transform, depths).sort_index(kind="stable")
            kept = set(variances.sort_values(ascending=False, kind="stable").index[:top_variable])
            names = [name for name in names if name in kept]
    return replace(Preparation.nothing(names), transform=transform, depth=depth, ratio=ratio), depths


def _with_undetected(preparation: Preparation, table: pd.DataFrame, below_detection: Collection[str]) -> Preparation:
    """`table` is in the model's units, but its gaps are still gaps. A column with no value at all stays empty."""
    values, wanted = table.to_numpy(), set(below_detection)
    low_gaps = np.array([name in wanted for name in table.columns]) & np.isfinite(values).any(axis=0)
    if wanted and not np.isnan(values[:, low_gaps]).any():
        warn("below_detection is set, but those columns have no gap. List the mark of such values under missing.")
    had_none = ~(np.isneginf(values) | (np.isnan(values) & low_gaps)).any(axis=0) & np.isfinite(values).any(axis=0)
    floored = had_none if preparation.ratio is not None else had_none & low_gaps
    least = np.fmin.reduce(values[:, floored], axis=0) - FLOOR_DEVIATIONS * deviation(values[:, floored])
    floors = dict(zip(table.columns[floored], least.tolist(), strict=True))
    return replace(preparation, low_gaps=table.columns[low_gaps].tolist(), floors=floors)
