"""Preparing a table: a transform, the choice of the most variable columns, and standardising. And the way back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, check_choice, check_count, listing
from forest_density.tables.arrays import refuse_cells, varies
from forest_density.tables.counts.depth import Counts, warn_about_depth
from forest_density.tables.counts.residuals import CountModel
from forest_density.tables.domains import Bounds, detect_limits, stated_limits
from forest_density.tables.sparse import SparseTable, Table, dense_columns

TRANSFORMS = ("log", "log1p", "log_returns", "counts")
_FORWARD: dict[str | None, Any] = {"log": np.log, "log1p": np.log1p}
_BACK: dict[str | None, Any] = {"log": np.exp, "log1p": np.expm1}
KEPT_DIGITS = 13  # of a value that went there and back, so that a point mass at 0.3 is not drawn as 0.30000000000000004


@dataclass(frozen=True)
class Preparation:
    """What was done to a table, kept so that new rows can be treated alike. It holds only JSON types.

    `limits` has the rows of `detect_limits`, in the file's units. Format 1 lacks it and `counts`.
    """

    transform: str | None
    columns: list[str]
    centres: list[float]
    scales: list[float]
    limits: list[list[float]] | None = None
    counts: CountModel | None = None

    @classmethod
    def nothing(cls, columns: list[str]) -> "Preparation":
        return cls(None, columns, [0.0] * len(columns), [1.0] * len(columns))

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Preparation":
        counts = fields.get("counts")
        return replace(cls(**fields), counts=counts and CountModel(**counts))

    @property
    def standardised(self) -> bool:
        return any(self.centres) or any(scale != 1 for scale in self.scales)

    def steps(self) -> str:
        """What was done, in words; empty if the values are the file's."""
        done = [f"under transform {self.transform!r}"] * bool(self.transform) + ["standardised"] * self.standardised
        return ", ".join(done)

    def apply(self, table: Table) -> pd.DataFrame:
        if absent := [name for name in self.columns if name not in table.columns]:
            raise InputError(f"The table lacks the model's variables {listing(absent)}. Check its orientation.")
        kept = dense_columns(table, self.columns)
        if self.counts is not None:
            return self._scaled(self.counts.residuals(kept, self.counts.depths(table)))
        return self._scaled(_transformed(kept, self.transform))

    def _scaled(self, table: pd.DataFrame) -> pd.DataFrame:
        return (table - np.array(self.centres)) / np.array(self.scales) if self.standardised else table

    def undo(self, table: pd.DataFrame, depths: np.ndarray, wanted: np.ndarray, drawn: bool) -> pd.DataFrame:
        """The `wanted` cells in the file's units; whole numbers are rounded if they were `drawn`.

        Counts need each row's depth. Log returns stay returns, since the prices are gone.
        """
        values = table.to_numpy() * np.array(self.scales) + np.array(self.centres)
        if self.limits is not None:
            values[np.abs(values) < 10.0**-KEPT_DIGITS * np.abs(self.centres)] = 0
        if self.counts is not None:
            values = self.counts.counts(values, depths, wanted)
        elif self.transform in _BACK:
            values = _BACK[self.transform](values)
        if self.limits is not None and self.steps():
            low, high, _, _, whole = np.array(self.limits)
            values[wanted] = [float(f"{value:.{KEPT_DIGITS}g}") for value in values[wanted].tolist()]
            values = np.clip(np.where((whole > 0) & drawn, np.rint(values), values), low, high)
        return pd.DataFrame(values, table.index, table.columns)

    def in_model_units(self, rows: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """The inverse of `undo`."""
        table = pd.DataFrame(rows, columns=self.columns)
        if self.counts is not None:
            return self._scaled(self.counts.residuals(table, depths, randomised=False)).to_numpy()
        return self._scaled(_transformed(table, self.transform if self.transform in _FORWARD else None)).to_numpy()

    def model_limits(self) -> np.ndarray:
        """Shape (2, d): the lower and upper limits in the model's units. Counts and returns have none there."""
        if self.limits is None or self.transform in ("counts", "log_returns"):
            return np.outer([-np.inf, np.inf], np.ones(len(self.columns)))
        low, high, _, _, whole = np.array(self.limits)
        ends = np.array([low - whole / 2, high + whole / 2])
        if self.transform in _FORWARD:
            with np.errstate(divide="ignore"):
                ends = _FORWARD[self.transform](np.maximum(ends, _BACK[self.transform](-np.inf)))
        return (ends - self.centres) / self.scales


def _transformed(table: pd.DataFrame, transform: str | None) -> pd.DataFrame:
    if transform is None:
        return table
    bound = -1 if transform == "log1p" else 0
    problem = f"is {bound} or less, so transform {transform!r} cannot take it"
    way_out = "Use no transform" if bound else "Use transform 'counts' for counts, 'log1p' or none"
    refuse_cells(table.to_numpy() <= bound, list(table.columns), problem, f"{way_out}, or drop the column.")
    logged = np.log1p(table) if transform == "log1p" else np.log(table)
    return logged.diff().iloc[1:] if transform == "log_returns" else logged


def _variances(table: Table, transform: str | None) -> pd.Series:
    """After the transform. Only one that keeps zero at zero can leave a sparse table sparse."""
    if (
        not isinstance(table, SparseTable)
        or transform not in (None, "log1p")
        or (transform and table.matrix.min() <= -1)
    ):
        return _transformed(dense_columns(table), transform).var().fillna(0)
    counts, (n, d) = Counts.of(table.matrix), table.shape
    sums, squares, present = np.zeros(d), np.zeros(d), counts.over_samples(np.ones(n))
    for _, columns, values in counts.entries():
        values = np.log1p(values) if transform else values
        sums += np.bincount(columns, values, d)
        squares += np.bincount(columns, values * values, d)
    return pd.Series((squares - sums**2 / present) / np.maximum(present - 1, 1), table.columns)


def prepare(
    table: Table,
    transform: str | None = None,
    top_variable: int | None = None,
    standardize: bool = False,
    seed: int = 0,
    bounds: Bounds | None = None,
) -> tuple[pd.DataFrame, Preparation]:
    """Transform, keep the `top_variable` most variable columns, and standardise. `bounds` are in the file's units."""
    if transform is not None:
        check_choice("transform", transform, TRANSFORMS)
    if top_variable is not None:
        check_count("top_variable", top_variable, 1)
    counts, names = None, None
    if transform == "counts":
        counts, result = CountModel.fit(table, top_variable, seed)
        raw = dense_columns(table, result.columns)
    else:
        warn_about_depth(table.matrix if isinstance(table, SparseTable) else table.to_numpy())
        if top_variable is not None:
            variances = (
                _variances(table, transform).sort_index(kind="stable").sort_values(ascending=False, kind="stable")
            )
            names = table.columns[table.columns.isin(variances.index[:top_variable])]
        raw = dense_columns(table, names)
        result = _transformed(raw, transform)
    columns, seen = list(result.columns), (result if transform == "log_returns" else raw).to_numpy()
    dropped = set(table.columns) - set(columns)
    stated = stated_limits({key: ends for key, ends in (bounds or {}).items() if key not in dropped}, columns, seen)
    limits = np.array(detect_limits(seen, stated), dtype=float).tolist()
    preparation = replace(Preparation.nothing(columns), transform=transform, limits=limits, counts=counts)
    if standardize and len(result):
        centres, scales = result.mean().fillna(0).to_numpy(), np.where(varies(result.to_numpy()), result.std(), 1)
        preparation = replace(preparation, centres=centres.tolist(), scales=scales.tolist())
    return preparation._scaled(result), preparation
