"""Drawing rows in the caller's units. Covariates that are not given are those of rows that were fitted."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from forest_density.margins.categories import Category
from forest_density.margins.covariates import Conditions, level_of
from forest_density.model.fitted import Model
from forest_density.model.front_end import FrontEnd
from forest_density.support.errors import InputError, check_count, listing, warn
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import LARGEST_VALUE

COPIES_A_ROW = 8  # floats held for each value that is drawn...
WORKSPACE_A_ROW = 1200  # ...and for each row, for the components of the largest mixture
MOST_STRATA = 32  # of the covariates, that draws given some variables are spread over; each costs a pass of inference


def draw_rows(model: Model, count: int, given: Mapping[Any, Any], rng: np.random.Generator) -> pd.DataFrame:
    """The columns are those of `FrontEnd.layout`."""
    front, preparation = model.front, model.front.preparation
    check_count("The number of rows to draw", count, 0)
    needed = 8 * count * (COPIES_A_ROW * len(front.names) + WORKSPACE_A_ROW)
    require_memory(needed, f"Drawing {count:,} rows", "Draw fewer at a time.")
    row, fixed = _given_row(front, given)
    profiles = pd.DataFrame(front.profiles or None, None if front.profiles else range(len(front.profile_depths) or 1))
    depths = np.array(front.profile_depths or (preparation.depth.depth_quantiles if preparation.depth else [1.0]))
    if row is not None:  # a count means most at one depth
        depths = np.repeat(np.median(depths, axis=0, keepdims=True), len(profiles), axis=0)
    alike = _alike(profiles, fixed)
    profiles = profiles.assign(**{name: [value] * len(profiles) for name, value in fixed.items()})
    conditions = front.conditions(profiles, depths)

    if row is None:
        chosen = rng.choice(alike, count) if len(profiles) > 1 else np.zeros(count, dtype=int)
        draws = model.forest.sample(rng, conditions[chosen])
    else:
        inner = row.copy()
        inner[front.numbers] = preparation.in_model_units(row[None, front.numbers], depths[:1])[0]
        chosen, draws = _draw_given(model, count, inner, conditions, alike, rng)
    own_depths = (
        rng.choice(depths, count) if preparation.randomised else depths[chosen] if front.profile_depths else None
    )
    if preparation.ratio is not None:  # what is below detection was a zero
        draws[:, model.forest.order] = model.forest.density.as_observed(draws[:, model.forest.order])
    numbers = draws[:, front.numbers]
    draws[:, front.numbers] = preparation.rounded(preparation.undo(numbers, own_depths, ~np.isnan(numbers), drawn=True))
    table = pd.DataFrame(draws if row is None else np.where(np.isnan(row), draws, row), columns=front.names)
    table = with_types(table, front.number_types).assign(
        **{each.name: each.values(table[each.name].to_numpy()) for each in front.categories}
    )
    if front.rules and count:
        sets = listing(f"({listing(map(repr, names))})" for names in front.rules)
        warn(
            f"In the data an exact sum ties these columns, and drawn rows do not keep it: {sets}. Fit without one "
            "column of each set, and compute it from the draws. For a one-hot group, fit one column of levels instead."
        )
    return table.join(profiles.iloc[chosen].reset_index(drop=True))[front.layout] if front.profiles else table


def with_types(table: pd.DataFrame, types: Mapping[str, Any]) -> pd.DataFrame:
    """The table with those of these `types` that hold its values."""

    def holds(dtype: Any, values: np.ndarray) -> bool:
        if dtype.kind == "f":
            return True
        ends = (0, 1) if dtype.kind == "b" else np.iinfo(getattr(dtype, "numpy_dtype", dtype))
        low, high = ends if isinstance(ends, tuple) else (ends.min, ends.max)
        return bool(((values == np.rint(values)) & (values >= low) & (values <= high)).all())

    wanted = {name: pd.api.types.pandas_dtype(dtype) for name, dtype in types.items()}
    kept = {name: dtype for name, dtype in wanted.items() if holds(dtype, table[name].to_numpy(float))}
    return table.astype(kept) if kept else table


def _alike(profiles: pd.DataFrame, fixed: dict[str, Any]) -> np.ndarray:
    """The profiles that have the given covariates, as far as any does."""
    kept = np.ones(len(profiles), dtype=bool)
    for name, value in fixed.items():
        same = kept & (profiles[name] == value).to_numpy()
        kept = same if same.any() and profiles[name].dtype.kind != "f" else kept
    return np.flatnonzero(kept)


def _draw_given(
    model: Model, count: int, row: np.ndarray, conditions: Conditions, alike: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The profile of each draw, and the draws. A profile counts by how likely it makes the given values."""
    forest, chosen = model.forest, np.full(count, alike[0])
    strata, which = conditions[alike].distinct()
    if len(strata) > 1:
        logs = forest.log_density(np.tile(row, (len(strata), 1)), strata, 1)
        pool, chances = alike, softmax(logs[which])
        if len(strata) > MOST_STRATA:
            pool = alike[np.searchsorted(chances.cumsum(), (np.arange(MOST_STRATA) + rng.random()) / MOST_STRATA)]
            chances = np.full(MOST_STRATA, 1 / MOST_STRATA)
        chosen = rng.choice(pool, count, p=chances)
    draws = np.empty((count, len(row)))
    for stratum in np.unique(conditions.strata[chosen]):
        own = conditions.strata[chosen] == stratum
        draws[own] = forest.sample(rng, conditions[chosen[own]].compact(), row)
    return chosen, draws


def _given_row(front: FrontEnd, given: Mapping[Any, Any]) -> tuple[np.ndarray | None, dict[str, Any]]:
    """A row with the given variables and NaN elsewhere, if there are any; and the given covariates."""
    places, row, fixed = {name: at for at, name in enumerate(front.names)}, np.full(len(front.names), np.nan), {}
    for key, value in given.items():
        name = front.columns[int(key)] if isinstance(key, Integral) and 0 <= int(key) < len(front.columns) else key
        if name in front.design.names:
            fixed[name] = value
        elif name not in places:
            raise InputError(f"given names {key!r}, which is not a variable. The model has {listing(front.layout)}.")
        elif name in front.category_names:
            row[places[name]] = _code_of(front.categories[front.category_names.index(name)], value)
        elif not isinstance(value, Real | np.bool_) or abs(float(value)) > LARGEST_VALUE:
            raise InputError(f"given[{key!r}] must be a finite number; got {value!r}.")
        else:
            row[places[name]] = value
    if (limits := front.preparation.file_limits) is not None:
        names, numbers = front.preparation.columns, row[front.numbers]
        for at in np.flatnonzero((numbers < limits.least_seen) | (numbers > limits.most_seen)):
            warn(
                f"The given {names[at]!r}, {numbers[at]:g}, is outside the range seen, {limits.least_seen[at]:g} to "
                f"{limits.most_seen[at]:g}. The model knows little there."
            )
    return row if len(given) > len(fixed) else None, fixed


def _code_of(category: Category, value: Any) -> int:
    levels = [level_of(level) for level in category.levels]
    if level_of(value) not in levels:
        raise InputError(
            f"given[{category.name!r}] is {value!r}, which is no level. It has {listing(map(repr, levels))}."
        )
    return levels.index(level_of(value))
