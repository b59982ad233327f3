"""Describing the columns of numbers: choosing the most variable, and finding their limits, centres and floors."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns import randomised
from forest_density.columns.depth import Counts, DepthModel
from forest_density.columns.limits import decimals_of, detect_limits, stated_limits
from forest_density.columns.log_ratio import RatioModel
from forest_density.columns.numbers import Numbers
from forest_density.support.errors import check_choice, check_count, warn
from forest_density.support.names import TRANSFORMS
from forest_density.support.settings import Bounds
from forest_density.tables.arrays import deviation, varies
from forest_density.tables.sparse import Extent, SparseTable, Table, dense_columns, sparse_columns

FLOOR_DEVIATIONS = 0.4  # below the least value seen; about how far the next one of a normal law would lie


class NumbersFit(NamedTuple):
    """`table` is in the model's units, and `depths` are those of its rows."""

    numbers: Numbers
    table: Table
    depths: np.ndarray | None


def fit_numbers(
    table: Table,
    *,
    transform: str | None = None,
    variables: Collection[str] | None = None,
    top_variable: int | None = None,
    standardize: bool = False,
    bounds: Bounds | None = None,
    below_detection: Collection[str] = (),
    randomise_with: int | None = None,
    count_layer: str | None = None,
) -> NumbersFit:
    """The settings are the estimator's, by name. Counts stay as they are, unless there is a seed to `randomise_with`. A
    `count_layer` is named in messages."""
    if transform is not None:
        check_choice("transform", transform, TRANSFORMS)
    if top_variable is not None:
        check_count("top_variable", top_variable, 1)
    allowed = np.ones(table.shape[1], dtype=bool) if variables is None else table.columns.isin(list(variables))
    if not allowed.any():  # all its variables are categories
        stated_limits(bounds, [], np.empty((0, 0)))
        return NumbersFit(Numbers.plain([]), dense_columns(table, []), depths=None)
    numbers, depths = _choose_columns(table, allowed, transform, top_variable, count_layer)
    dropped = set(table.columns) - set(numbers.names)
    bounds = {name: ends for name, ends in (bounds or {}).items() if name not in dropped}

    if transform == "counts" and randomise_with is None:
        counts = sparse_columns(table, numbers.names)
        stated, extent = stated_limits(bounds, numbers.names, counts.matrix), Extent.of(counts.matrix)
        stated = np.where(np.isnan(stated), [0, np.inf], stated)
        limits = detect_limits(np.rint([extent.least, extent.most]), stated)
        return NumbersFit(numbers.knowing(**limits), counts, depths)

    raw = dense_columns(table, numbers.names)
    if below_detection and transform != "log_ratio":  # under which every zero is below detection
        stops_at_zero = (raw.min() >= 0) & (raw.max() > 0) & raw.isna().any()
        numbers = numbers.knowing(zero_is_undetected=stops_at_zero & raw.columns.isin(list(below_detection)))
        raw = numbers.without_zeros(raw)
    if transform == "counts" and depths is not None:
        rates, dispersions = randomised.fit_laws(raw.to_numpy(float), depths)
        numbers = replace(numbers, seed=randomise_with).knowing(rate=rates, dispersion=dispersions)
    result = numbers.transformed(raw, numbers.sizes(depths))
    seen = (result if transform == "log_returns" else raw).to_numpy()
    limits = detect_limits(seen, stated_limits(bounds, numbers.names, seen))
    numbers = numbers.knowing(**limits, decimals=decimals_of(seen))
    if standardize and len(result):
        finite = result.replace(-np.inf, np.nan)
        scales = np.where(varies(finite.to_numpy()), deviation(finite.to_numpy(), ddof=1), 1)
        numbers = numbers.knowing(centre=finite.mean().fillna(0).to_numpy(), scale=scales)
        result = (result - numbers["centre"]) / scales
    if below_detection or transform == "log_ratio":
        numbers = _with_undetected(numbers, result.to_numpy(), below_detection)
        return NumbersFit(numbers, numbers.to_model_units(raw, depths), depths)
    return NumbersFit(numbers, result, depths)


def _choose_columns(
    table: Table, allowed: np.ndarray, transform: str | None, top_variable: int | None, count_layer: str | None
) -> tuple[Numbers, np.ndarray | None]:
    """Those of the `allowed` columns that are kept, with their transform; and the rows' depths."""
    if transform == "counts":
        depth_model, depths, names = DepthModel.fit(table, allowed, top_variable, count_layer)
        return replace(Numbers.plain(names), transform=transform, depth_model=depth_model), depths
    ratio_model = RatioModel.fit(table) if transform == "log_ratio" else None
    numbers = replace(Numbers.plain(list(table.columns[allowed])), transform=transform, depth_model=ratio_model)
    sizes = numbers.depths(table)
    if top_variable is not None:
        table = table if allowed.all() else _only_columns(table, numbers.names)
        variances = _variances(table, numbers, sizes).sort_index(kind="stable")  # ties go by name
        best = variances.sort_values(ascending=False, kind="stable").index[:top_variable]
        numbers = numbers.only(table.columns.isin(best))
    return numbers, sizes


def _only_columns(table: Table, names: list[str]) -> Table:
    return sparse_columns(table, names) if isinstance(table, SparseTable) else table[names]


def _variances(table: Table, numbers: Numbers, depths: np.ndarray | None) -> pd.Series:
    """After the transform. Only one that keeps zero at zero can leave a sparse table sparse."""
    transform = numbers.transform
    if not (
        isinstance(table, SparseTable) and (transform is None or (transform == "log1p" and table.matrix.min() > -1))
    ):
        transformed = numbers.transformed(dense_columns(table), numbers.sizes(depths))
        return transformed.replace(-np.inf, np.nan).var().fillna(0)
    counts, (n, d) = Counts.of(table.matrix), table.shape
    sums, squares, present = np.zeros(d), np.zeros(d), counts.over_samples(np.ones(n))
    for _, columns, values in counts.entries():
        values = np.log1p(values) if transform else values
        sums += np.bincount(columns, values, d)
        squares += np.bincount(columns, values * values, d)
    return pd.Series((squares - sums**2 / present) / np.maximum(present - 1, 1), table.columns)


def _with_undetected(numbers: Numbers, values: np.ndarray, below_detection: Collection[str]) -> Numbers:
    """`values` are in the model's units, but their gaps are still gaps. A column with no value at all stays empty."""
    has_values = np.isfinite(values).any(axis=0)
    censored = numbers.columns.index.isin(list(below_detection)) & has_values
    if below_detection and not np.isnan(values[:, censored]).any():
        warn("below_detection is set, but those columns have no gap. List the mark of such values under missing.")
    had_none = has_values & ~(np.isneginf(values) | (np.isnan(values) & censored)).any(axis=0)
    floored = had_none if numbers.transform == "log_ratio" else had_none & censored
    floors = np.full(len(censored), -np.inf)
    floors[floored] = np.fmin.reduce(values[:, floored], axis=0) - FLOOR_DEVIATIONS * deviation(values[:, floored])
    return numbers.knowing(censored=censored, floor=floors)
