"""Describing the columns of numbers: their libraries, limits, centres and floors."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forest_density.columns import randomised
from forest_density.columns.by_column import Extent, only_columns, sparse_columns
from forest_density.columns.depth import DepthModel, as_counts, depths_of, overdispersion
from forest_density.columns.libraries import library_numbers
from forest_density.columns.limits import decimals_of, detect_limits, rounded_outward, stated_limits
from forest_density.columns.log_ratio import RatioModel
from forest_density.columns.numbers import Numbers
from forest_density.columns.summaries import deviation, varies
from forest_density.columns.variability import most_variable, variances_of
from forest_density.support.errors import check_choice, check_count, warn
from forest_density.support.names import TRANSFORMS
from forest_density.support.settings import Bounds
from forest_density.tables.sparse import Table, dense_columns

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
    libraries: Sequence[str] = (),
    top_variable: int | None = None,
    regulators: Collection[str] = (),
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
    numbers, depths, variability = _with_libraries(table, transform, libraries, top_variable is not None, count_layer)
    numbers = numbers.only(allowed)
    if top_variable is not None:
        candidates = only_columns(table, allowed)
        variability = variances_of(candidates, numbers, depths) if variability is None else variability[allowed]
        competes = numbers.in_library | (not numbers.depth_models)  # a plain measurement has another unit
        best = most_variable(candidates, variability, competes, top_variable)
        numbers = numbers.only(best | ~competes | numbers.columns.index.isin(list(regulators)))
    dropped = set(table.columns) - set(numbers.names)
    bounds = {name: ends for name, ends in (bounds or {}).items() if name not in dropped}

    if numbers.is_sparse and randomise_with is None:
        counts = sparse_columns(table, numbers.names)
        stated, extent = stated_limits(bounds, numbers.names, counts.matrix), Extent.of(counts.matrix)
        limits = detect_limits(np.rint([extent.least, extent.most]), _with_limits_of_counts(stated, numbers))
        return NumbersFit(numbers.knowing(**limits), counts, depths)

    raw = dense_columns(table, numbers.names)
    if below_detection:  # among log ratios, every zero is below detection already
        stops_at_zero = (raw.min() >= 0) & (raw.max() > 0) & raw.isna().any() & ~numbers.are_ratios
        numbers = numbers.knowing(zero_is_undetected=stops_at_zero & raw.columns.isin(list(below_detection)))
        raw = numbers.without_zeros(raw)
    if transform == "counts" and randomise_with is not None and depths is not None:
        rates, dispersions = np.zeros(len(numbers.names)), np.ones(len(numbers.names))
        for library, of_library in enumerate(depths.T):
            members = numbers["library"] == library
            rates[members], dispersions[members] = randomised.fit_laws(raw.to_numpy(float)[:, members], of_library)
        numbers = replace(numbers, seed=randomise_with).knowing(rate=rates, dispersion=dispersions)
    result = numbers.transformed(raw, numbers.sizes(depths))
    seen = (result if transform == "log_returns" else raw).to_numpy()
    stated = stated_limits(bounds, numbers.names, seen)
    if numbers.keeps_counts:
        seen, stated = np.where(numbers.in_library, np.rint(seen), seen), _with_limits_of_counts(stated, numbers)
    limits = detect_limits(seen, stated)
    least, most = limits["least_seen"], limits["most_seen"]
    binary = limits["whole"] & (least < most) & ~((least < seen) & (seen < most)).any(axis=0) & ~numbers.in_library
    is_censored = raw.columns.isin(list(below_detection))
    numbers = numbers.knowing(**limits, decimals=decimals_of(seen), binary=binary & ~is_censored)
    extremes = np.where(limits["whole"] | is_censored, [least, most], rounded_outward(least, most))
    numbers = numbers.knowing(least_seen=extremes[0], most_seen=extremes[1])
    if standardize and len(result):
        finite = result.replace(-np.inf, np.nan)
        scales = np.where(varies(finite.to_numpy()), deviation(finite.to_numpy(), ddof=1), 1)
        numbers = numbers.knowing(centre=finite.mean().fillna(0).to_numpy(), scale=scales)
        result = (result - numbers["centre"]) / scales
    if below_detection or transform == "log_ratio":
        numbers = _with_undetected(numbers, result.to_numpy(), below_detection)
        return NumbersFit(numbers, numbers.to_model_units(raw, depths), depths)
    return NumbersFit(numbers, result, depths)


def _with_libraries(
    table: Table, transform: str | None, patterns: Sequence[str], ranked: bool, count_layer: str | None
) -> tuple[Numbers, np.ndarray | None, np.ndarray | None]:
    """All the columns, with their transform; the rows' depths; and of counts that are `ranked`, the overdispersion."""
    libraries = library_numbers(table.columns, patterns, transform)
    numbers = replace(Numbers.plain(table.columns.tolist()), transform=transform).knowing(library=libraries)
    parts = (only_columns(table, libraries == library) for library in range(libraries.max() + 1))
    if transform != "counts":
        numbers = replace(numbers, depth_models=[*map(RatioModel.fit, parts)])
        return numbers, numbers.depths(table), None
    models, depths, variability = [], [], np.zeros(len(libraries))
    for library, part in enumerate(parts):
        counts = as_counts(part, count_layer)
        model, genes = DepthModel.fit(counts, part.columns)
        models.append(model)
        depths.append(depths_of(counts, genes))
        if ranked:
            variability[libraries == library] = overdispersion(counts, genes, depths[-1])
    return replace(numbers, depth_models=models), np.column_stack(depths), variability


def _with_limits_of_counts(stated: np.ndarray, numbers: Numbers) -> np.ndarray:
    """A gene that was never seen above one is no share."""
    return np.where(np.isnan(stated) & numbers.in_library[:, None], [0, np.inf], stated)


def _with_undetected(numbers: Numbers, values: np.ndarray, below_detection: Collection[str]) -> Numbers:
    """`values` are in the model's units, but their gaps are still gaps. A column with no value at all stays empty."""
    has_values = np.isfinite(values).any(axis=0)
    censored = numbers.columns.index.isin(list(below_detection)) & has_values
    if below_detection and not np.isnan(values[:, censored]).any():
        warn("below_detection is set, but those columns have no gap. List the mark of such values under missing.")
    had_none = has_values & ~(np.isneginf(values) | (np.isnan(values) & censored)).any(axis=0)
    floored = had_none & (censored | numbers.are_ratios)
    floors = np.full(len(censored), -np.inf)
    floors[floored] = np.fmin.reduce(values[:, floored], axis=0) - FLOOR_DEVIATIONS * deviation(values[:, floored])
    return numbers.knowing(censored=censored, floor=floors)
