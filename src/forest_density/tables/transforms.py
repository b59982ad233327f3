"""Logarithms, the choice of the most variable columns, and standardising."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, check_choice, check_count, listing
from forest_density.tables.arrays import refuse_cells, varies

TRANSFORMS = ("log", "log1p", "log_returns")


@dataclass(frozen=True)
class Preparation:
    """What was done to a table, kept so that new rows can be treated alike. It holds only JSON types."""

    transform: str | None
    columns: list[str]
    centres: list[float]
    scales: list[float]

    @classmethod
    def nothing(cls, columns: list[str]) -> "Preparation":
        return cls(None, columns, [0.0] * len(columns), [1.0] * len(columns))

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        if absent := [name for name in self.columns if name not in table]:
            raise InputError(f"The table lacks the model's variables {listing(absent)}. Check its orientation.")
        return (_transformed(table[self.columns], self.transform) - np.array(self.centres)) / np.array(self.scales)

    def undo(self, table: pd.DataFrame) -> pd.DataFrame:
        """Back to the file's units. Log returns stay returns, since the prices are gone."""
        table = table * np.array(self.scales) + np.array(self.centres)
        inverse = {"log": np.exp, "log1p": np.expm1}.get(self.transform or "")
        return table if inverse is None else inverse(table)

    def in_model_units(self, row: pd.DataFrame) -> pd.DataFrame:
        """The inverse of `undo`."""
        return replace(self, transform=None if self.transform == "log_returns" else self.transform).apply(row)


def _transformed(table: pd.DataFrame, transform: str | None) -> pd.DataFrame:
    if transform is None:
        return table
    bound, way_out = (-1, "no transform") if transform == "log1p" else (0, "transform 'log1p' for counts, or none")
    problem = f"is {bound} or less, so transform {transform!r} cannot take it"
    refuse_cells(table.to_numpy() <= bound, list(table.columns), problem, f"Use {way_out}, or drop the column.")
    logged = np.log1p(table) if transform == "log1p" else np.log(table)
    return logged.diff().iloc[1:] if transform == "log_returns" else logged


def prepare(
    table: pd.DataFrame, transform: str | None = None, top_variable: int | None = None, standardize: bool = False
) -> tuple[pd.DataFrame, Preparation]:
    """Transform, then keep the `top_variable` columns of largest variance, then standardise."""
    if transform is not None:
        check_choice("transform", transform, TRANSFORMS)
    result = _transformed(table, transform)
    if top_variable is not None:
        check_count("top_variable", top_variable, 1)
        variances = result.var().fillna(0).sort_index(kind="stable").sort_values(ascending=False, kind="stable")
        result = result.loc[:, result.columns.isin(variances.index[:top_variable])]
    centres, scales = np.zeros(result.shape[1]), np.ones(result.shape[1])
    if standardize and len(result):
        centres, scales = (result.mean().fillna(0).to_numpy(), np.where(varies(result.to_numpy()), result.std(), 1))
        result = (result - centres) / scales
    return result, Preparation(transform, list(result.columns), centres.tolist(), scales.tolist())
