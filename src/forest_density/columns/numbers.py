"""The columns of numbers: the values that each can take, and its way to the model's units and back.

    value in the model's units = (transform(value / the row's size) - centre) / scale

Only `log_ratio` divides by a size, which is that of the column's library. Counts stay as they are, unless they are
randomised for a method that needs one number for each. Beside libraries, a plain measurement is not transformed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns import randomised
from forest_density.columns.by_column import only_columns, sparse_columns
from forest_density.columns.depth import DepthModel
from forest_density.columns.libraries import NO_LIBRARY
from forest_density.columns.limits import KEPT_DIGITS, round_within
from forest_density.columns.log_ratio import REACH, SIZE, RatioModel, logs_of
from forest_density.support.errors import InputError, listing
from forest_density.tables.arrays import refuse_values
from forest_density.tables.sparse import Table, dense_columns

_FORWARD: dict[str | None, Any] = {"log": np.log, "log1p": np.log1p, "log_ratio": np.log}
_BACK: dict[str | None, Any] = {"log": np.exp, "log1p": np.expm1, "log_ratio": np.exp}
# What is known of each column, and what holds of one of which nothing is.
PLAIN_COLUMN: dict[str, Any] = {
    "low": -np.inf,  # the limits of its values, in the file's units
    "high": np.inf,
    "least_seen": -np.inf,
    "most_seen": np.inf,
    "whole": False,
    "binary": False,  # whether those two are its only values, and whole
    "decimals": 0,  # if all its values were rounded to some
    "dtype": "float64",
    "library": NO_LIBRARY,  # its position among the `depth_models`
    "centre": 0.0,
    "scale": 1.0,
    "censored": False,  # whether a gap is a value below detection
    "zero_is_undetected": False,  # and whether a zero is one too, which nothing could be below
    "floor": -np.inf,  # stands for such a value in a new table, if the fitted one had none
    "rate": 0.0,  # of randomised counts: the negative binomial law
    "dispersion": 1.0,
}


@dataclass(frozen=True)
class Numbers:
    """`columns` has a row for each number, by name, and the columns of `PLAIN_COLUMN`. Counts and log ratios have one
    of the `depth_models` for each library. Counts that are randomised have a `seed`. Methods take `values` (rows,
    numbers), and `sizes` that broadcast to them."""

    columns: pd.DataFrame
    transform: Any = None  # one of TRANSFORMS
    depth_models: Sequence[DepthModel | RatioModel] = ()
    seed: int | None = None

    @classmethod
    def plain(cls, names: Sequence[str]) -> "Numbers":
        return cls(pd.DataFrame(PLAIN_COLUMN, pd.Index(names, dtype=object)))

    def knowing(self, **facts: Any) -> "Numbers":
        return replace(self, columns=self.columns.assign(**facts))

    def only(self, names: Any) -> "Numbers":
        """A name may come several times."""
        return replace(self, columns=self.columns.loc[names])

    def with_types_of(self, table: Table) -> "Numbers":
        if not isinstance(table, pd.DataFrame) or self.transform == "log_returns":
            return self
        types = table.dtypes[self.names]
        spelled = {dtype: str(dtype) if dtype.kind in "biuf" else "float64" for dtype in set(types)}
        return self.knowing(dtype=[spelled[dtype] for dtype in types])

    def __getitem__(self, fact: str) -> np.ndarray:
        return self.columns[fact].to_numpy()

    @cached_property
    def names(self) -> list[str]:
        return self.columns.index.tolist()

    @property
    def standardised(self) -> bool:
        return bool(self["centre"].any() or (self["scale"] != 1).any())

    @property
    def keeps_counts(self) -> bool:
        return self.transform == "counts" and self.seed is None

    @property
    def is_sparse(self) -> bool:
        """Whether all are counts that are kept, which are never made dense."""
        return self.keeps_counts and bool(self.in_library.all())

    @property
    def in_library(self) -> np.ndarray:
        return self["library"] != NO_LIBRARY

    @property
    def is_transformed(self) -> np.ndarray:
        """Marks the columns that the transform is for."""
        return self.in_library if self.depth_models else np.full(len(self.names), self.transform is not None)

    @property
    def are_ratios(self) -> np.ndarray:
        return self.in_library & (self.transform == "log_ratio")

    @property
    def steps(self) -> str:
        """What is done to the values, in words; empty if the model's units are the file's."""
        transformed = self.transform is not None and not self.keeps_counts
        done = {f"under transform {self.transform!r}": transformed, "standardised": self.standardised}
        return ", ".join(step for step, is_done in done.items() if is_done)

    @property
    def keeps_rounding(self) -> np.ndarray:
        """Marks the columns whose equal values have equal scores."""
        return ~self.in_library & (self.transform != "log_returns")

    @property
    def as_given(self) -> bool:
        """Whether every value reaches the model untouched."""
        return self.transform is None and not self.standardised and not self["censored"].any()

    @property
    def reference(self) -> list[str]:
        """The columns that give a row's depth. They need not be among these."""
        return [name for model in self.depth_models for name in model.columns]

    def require_columns(self, table: Table) -> None:
        if absent := self.columns.index.difference(table.columns, sort=False).tolist():
            raise InputError(f"The table lacks the model's variables {listing(absent)}. Check its orientation.")

    def depths(self, table: Table) -> np.ndarray | None:
        """Of counts, (rows, libraries). Of log ratios, (rows, libraries, 2): the size and the reach."""
        found = []
        for library, model in enumerate(self.depth_models):
            members = [*model.columns, *self.columns.index[self["library"] == library]]
            found.append(model.depths(only_columns(table, table.columns.isin(members))))
        return np.stack(found, axis=1) if found else None

    @property
    def depth_shape(self) -> tuple[int, ...]:
        """Of one row's."""
        return (len(self.depth_models), 2) if self.transform == "log_ratio" else (len(self.depth_models),)

    def _by_library(self, depths: np.ndarray) -> np.ndarray:
        """The size (rows, libraries + 1) of each library, and last that of a plain measurement."""
        return np.column_stack([depths[..., SIZE] if self.transform == "log_ratio" else depths, np.ones(len(depths))])

    def sizes(self, depths: np.ndarray | None) -> np.ndarray:
        """From the `depths` to what the rows' values are in proportion to. One column serves one library."""
        if depths is None:
            return np.ones((1, 1))
        libraries = self["library"]
        return self._by_library(depths)[:, libraries[:1] if (libraries == libraries[:1]).all() else libraries]

    def sizes_of_each(self, depths: np.ndarray | None) -> np.ndarray:
        """Shape (1, numbers), where each column has one value, which is from its own row of the `depths`."""
        if depths is None:
            return np.ones((1, 1))
        return self._by_library(depths)[None, np.arange(len(depths)), self["library"]]

    def depth_covariates(self, depths: np.ndarray | None) -> np.ndarray | None:
        """What the margins take of the `depths`: those of counts, or the reaches of log ratios that had zeros."""
        if depths is not None and np.isinf(self["floor"][self.are_ratios]).any():
            return depths[..., REACH]
        return depths if self.keeps_counts else None

    @property
    def depth_error(self) -> float:
        """Of counts: the relative error of a typical row's depth, in the library that tells it best."""
        information = [model.genes.weights.sum() for model in self.depth_models if isinstance(model, DepthModel)]
        return float(max(information) ** -0.5) if any(information) else 0.0

    def depth_shares(self, names: list[str]) -> np.ndarray:
        """Of counts: the share of the weight in its library's depth that each of these columns has."""
        shares = (model.shares(names) for model in self.depth_models if isinstance(model, DepthModel))
        return sum(shares, np.zeros(len(names)))

    def to_model_units(self, table: Table, depths: np.ndarray | None) -> Table:
        """Of these columns of the `table`."""
        if self.is_sparse:
            return sparse_columns(table, self.names)
        result = self._scaled(
            self.transformed(self.without_zeros(dense_columns(table, self.names)), self.sizes(depths))
        )
        if self["censored"].any():
            result = result.mask(result.isna() & self["censored"], -np.inf)
        return self._floored(result)

    def without_zeros(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a gap for each zero that is below detection."""
        return table.mask((table == 0) & self["zero_is_undetected"]) if self["zero_is_undetected"].any() else table

    def given_in_model_units(self, row: pd.DataFrame, depths: np.ndarray | None) -> pd.DataFrame:
        """For values to draw at. A gap stays one, returns are given as such, and a count is the middle of its step."""
        if self.seed is not None:
            row = self._randomised(row, self.sizes(depths), seed=None)
        elif self.transform in _FORWARD:
            row = self.transformed(row, self.sizes(depths))
        return self._floored(self._scaled(row))

    def transformed(self, table: pd.DataFrame, sizes: np.ndarray) -> pd.DataFrame:
        if self.seed is not None:
            return self._randomised(table, sizes, self.seed)
        if self.transform in (None, "counts"):
            return table
        if self.transform == "log_ratio":
            logs = logs_of(self._or_plain(table, 1.0)) - np.log(sizes)
            return self._or_plain(pd.DataFrame(logs, table.index, table.columns), table)
        if self.transform == "log1p":
            bound, way_out = -1, "Use no transform"
        else:
            bound, way_out = 0, "Use transform 'counts' for counts, 'log_ratio' for shares, 'log1p' or none"
        problem = f"is {bound} or less, so transform {self.transform!r} cannot take it"
        refuse_values(table.to_numpy() <= bound, list(table.columns), problem, f"{way_out}, or drop the column.")
        logged = np.log1p(table) if self.transform == "log1p" else np.log(table)
        return logged.diff().iloc[1:] if self.transform == "log_returns" else logged

    def _or_plain(self, transformed: Any, plain: Any) -> Any:
        """The `transformed` table or array, but with the `plain` values in the columns that take no transform."""
        if self.is_transformed.all():
            return transformed
        values = np.where(self.is_transformed, transformed, plain)
        return pd.DataFrame(values, transformed.index, transformed.columns) if hasattr(transformed, "index") else values

    def _randomised(self, table: pd.DataFrame, sizes: np.ndarray, seed: int | None) -> pd.DataFrame:
        return self._or_plain(randomised.normal_scores(table, sizes * self["rate"], self["dispersion"], seed), table)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        if self.transform not in _FORWARD:
            return values
        return self._or_plain(_FORWARD[self.transform](self._or_plain(values, 1.0)), values)

    def _back(self, values: np.ndarray) -> np.ndarray:
        if self.transform not in _BACK:
            return values
        return self._or_plain(_BACK[self.transform](np.minimum(values, np.log(1e300))), values)

    def _scaled(self, table: pd.DataFrame) -> pd.DataFrame:
        return (table - self["centre"]) / self["scale"] if self.standardised else table

    def _floored(self, table: pd.DataFrame) -> pd.DataFrame:
        if np.isinf(self["floor"]).all():
            return table
        return pd.DataFrame(np.where(np.isneginf(table), self["floor"], table), table.index, table.columns)

    def _unscaled(self, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        values = values * self["scale"] + self["centre"]
        return values + np.log(sizes) if self.transform == "log_ratio" else values

    def in_file_units_roughly(self, values: np.ndarray) -> np.ndarray:
        """As `to_file_units`, for a transform that takes each value alone, and without mending the last digits."""
        return self._back(values * self["scale"] + self["centre"])

    def in_model_units_roughly(self, values: np.ndarray) -> np.ndarray:
        """Its inverse, which checks nothing."""
        return (self._forward(values) - self["centre"]) / self["scale"]

    def log_slopes(self, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Of `to_model_units`, where it gave these `values`. Returns and randomised counts are scored as such."""
        logs = self._unscaled(values, sizes) if self.transform in _FORWARD else np.zeros(values.shape)
        return -self._or_plain(logs, 0.0) - np.log(self["scale"])

    def to_file_units(self, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Returns stay returns, since the prices are gone."""
        if not self.steps:
            return values
        values = self._unscaled(values, sizes)
        values[np.abs(values) < 10.0**-KEPT_DIGITS * np.abs(self["centre"])] = 0
        if self.seed is not None:
            values = self._or_plain(randomised.counts_at(values, sizes * self["rate"], self["dispersion"]), values)
        values = self._back(values)
        present = ~np.isnan(values)
        values[present] = [float(f"{value:.{KEPT_DIGITS}g}") for value in values[present].tolist()]
        return values

    def possible_means(self, means: np.ndarray) -> np.ndarray:
        """In the file's units. A mean lies within its column's limits, but need not be whole. Of two codes, such as
        0 and 1, the likelier is given."""
        with np.errstate(invalid="ignore"):  # a column with no value has no middle
            likelier = np.where(
                2 * means > self["least_seen"] + self["most_seen"], self["most_seen"], self["least_seen"]
            )
        means = np.where(self["binary"] & ~np.isnan(means), likelier, means)
        constant = (self["least_seen"] == self["most_seen"]) & ~self["censored"] & ~np.isnan(means)
        return np.where(constant, self["least_seen"], np.clip(means, self["low"], self["high"]))

    def possible_draws(self, draws: np.ndarray, limited: bool) -> np.ndarray:
        """In the file's units. A draw has its column's decimals. If `limited`, it is also a possible value."""
        draws, whole = np.clip(draws, self["low"], self["high"]) if limited else draws, self["whole"] & limited
        for decimals in np.unique(self["decimals"][whole | (self["decimals"] > 0)]).tolist():
            rounded = (self["decimals"] == decimals) & (whole | (decimals > 0))
            values, least_seen, half_step = draws[:, rounded], self["least_seen"][rounded], 10.0**-decimals / 2
            low, high = self["low"][rounded], self["high"][rounded]
            if self.transform in ("log", "log_ratio"):  # a draw that was above zero must stay so
                low = np.where((values > 0) & self.is_transformed[rounded], np.maximum(low, half_step), low)
            undetected = self["censored"][rounded] & (values < least_seen)  # and one below detection, too
            undetected &= ~self.are_ratios[rounded]  # of which those are zeros already
            draws[:, rounded] = round_within(values, decimals, low, np.where(undetected, least_seen - half_step, high))
        return draws

    def model_limits(self) -> pd.DataFrame:
        """`low`, `high` and `whole` in the model's units. Where those depend on the row's size, there are no limits."""
        if not self.steps:
            return self.columns[["low", "high", "whole"]]
        low, high = self.edges_in_model_units(self["low"] - self["whole"] / 2, self["high"] + self["whole"] / 2)
        return pd.DataFrame({"low": low, "high": high, "whole": False}, self.columns.index)

    def edges_in_model_units(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Shape (2, numbers), for a range of each column in the file's units."""
        ends = np.array([low, high])
        if self.transform in _FORWARD:
            with np.errstate(divide="ignore"):
                ends = self._forward(self._or_plain(np.maximum(ends, _BACK[self.transform](-np.inf)), ends))
        ends = (ends - self["centre"]) / self["scale"]
        return np.where(self.in_library & (not self.keeps_counts), [[-np.inf], [np.inf]], ends)
