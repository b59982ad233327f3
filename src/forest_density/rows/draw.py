"""Drawing rows in the caller's units. Covariates that are not given are drawn first."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from forest_density.columns.categories import Category, level_of
from forest_density.columns.row_rules import Skipped, breaks_a_rule, mended, with_sums
from forest_density.columns.schema import Schema
from forest_density.density.base import Density
from forest_density.fitting.model import Model
from forest_density.margins.covariates.conditions import Conditions
from forest_density.rows.impute import within_rules
from forest_density.support.errors import InputError, check_count, listing, warn, withheld_warnings
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import LARGEST_VALUE

COPIES_A_ROW = 8  # floats held for each value that is drawn...
WORKSPACE_A_ROW = 1200  # ...and for each row, for the components of the largest mixture
MAX_REDRAWS, MIN_REDRAWN = 20, 100
MIN_PROFILES = 1000  # so that a level which is given is among them
MOST_STRATA = 32  # of the covariates, that draws given some variables are spread over; each costs a pass of inference


def draw_rows(model: Model, count: int, given: Mapping[Any, Any], rng: np.random.Generator) -> pd.DataFrame:
    """The columns are those of `Schema.layout`."""
    schema = model.schema
    check_count("The number of rows to draw", count, 0)
    needed = 8 * count * (COPIES_A_ROW * len(schema.names) + WORKSPACE_A_ROW)
    require_memory(needed, f"Drawing {count:,} rows", "Draw fewer at a time.")
    fixed_nodes, fixed_covariates = _checked(schema, given)

    table, profiles = _draw_within_rules(model, count, fixed_nodes, fixed_covariates, rng)
    table = with_types(table, schema.numbers.columns["dtype"])
    table = table.assign(**{name: each.values(table[name].to_numpy()) for name, each in schema.categories.items()})
    return table.join(profiles)[schema.layout] if schema.covariates else table


def _draw_within_rules(
    model: Model, count: int, nodes: dict[str, float], covariates: dict[str, Any], rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sums are computed and skipped questions blanked. A row that still breaks a rule is drawn again, so the draws
    follow the density given the rules. If the density leaves such rows next to no chance, the last are mended. If
    none can be, the given values are refused."""
    numbers, rules = model.schema.numbers, model.schema.rules
    if not (rules and model.density.takes_intervals):
        return _draw(model, count, nodes, covariates, rng)
    skips = [rule for rule in rules if isinstance(rule, Skipped)]
    nodes = {
        rule.names[0]: rule.others[0] for rule in skips if rule.names[1] in nodes and len(rule.others) == 1
    } | nodes
    free = ~pd.Index(model.schema.names).isin(list(nodes))
    # A total is wider than its parts, and a rounded column cannot take up any excess.
    fineness = np.where(numbers["whole"], 1, 10.0 ** np.where(numbers["decimals"] > 0, numbers["decimals"], 9))
    preferences = pd.Series((numbers["most_seen"] - numbers["least_seen"]) * fineness, numbers.names).drop(
        list(nodes), errors="ignore"
    )

    def draw(count: int) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
        table, profiles = _draw(model, count, nodes, covariates, rng)
        if (summed := with_sums(rules, table, preferences)) is not table:
            table[numbers.names] = numbers.possible_draws(summed[numbers.names].to_numpy(copy=True), True)
            table = table.assign(**nodes)
        table = mended(
            [rule for rule in skips if rule.names[1] not in nodes], table, np.broadcast_to(free, table.shape)
        )
        return table, profiles, ~breaks_a_rule(rules, table)

    table, profiles, kept = draw(count)
    for _ in range(MAX_REDRAWS):
        if not len(broken := np.flatnonzero(~kept)):
            return table, profiles
        more, more_profiles, usable = draw(max(min(count, 4 * len(broken)), MIN_REDRAWN))
        new = np.flatnonzero(usable)[: len(broken)]
        places = np.arange(count)
        places[broken[: len(new)]], kept[broken[: len(new)]] = count + new, True
        table, profiles = (
            pd.concat(both).iloc[places].reset_index(drop=True) for both in ((table, more), (profiles, more_profiles))
        )
    known = pd.DataFrame([nodes], columns=[*numbers.names, *model.schema.categories], dtype=float)
    table.loc[~kept, known.columns] = within_rules(
        model.schema, known, table.loc[~kept, known.columns], True
    ).to_numpy()
    if nodes and breaks_a_rule(rules, table).all():
        names = dict.fromkeys(name for rule in rules if breaks_a_rule([rule], table).any() for name in rule.names)
        raise InputError(
            f"No possible row has the given values: they break a rule that the fitted rows keep among "
            f"{listing(map(repr, names))}. Change them, or give fewer."
        )
    return table, profiles


def _draw(
    model: Model, count: int, fixed_nodes: dict[str, float], fixed_covariates: dict[str, Any], rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes in the file's units, with a code for each level; and the covariates."""
    schema, numbers = model.schema, model.schema.numbers
    profiles, depths = draw_profiles(model, MIN_PROFILES if fixed_nodes else max(count, MIN_PROFILES), rng)
    depths_matter = depths is not None and numbers.seed is None  # randomised counts have the same law at every depth
    if depths is not None and depths_matter:
        profiles = profiles.reindex(range(len(depths)))
    if fixed_nodes and depths is not None:  # a count means most at one depth
        depths = np.repeat(np.median(depths, axis=0, keepdims=True), len(profiles), axis=0)
    alike = _alike(profiles, fixed_covariates)
    profiles = profiles.assign(**{name: [value] * len(profiles) for name, value in fixed_covariates.items()})
    conditions = model.density.design.conditions(profiles, numbers.depth_covariates(depths))
    if fixed_nodes:
        row = _given_row(schema, fixed_nodes, None if depths is None else depths[:1])
        chosen, draws = _draw_given(model.density, count, row, conditions, alike, rng)
    else:
        chosen = rng.choice(alike, count) if len(profiles) > 1 else np.zeros(count, dtype=int)
        draws = model.density.sample(rng, conditions[chosen])
    if depths is not None:
        depths = depths[chosen] if depths_matter else rng.choice(depths, count)

    draws = np.where(np.isneginf(model.density.as_observed(draws)), draws, schema.rounding.on_grid(draws))

    # Under log ratios, what is below detection was a zero.
    are_ratios = np.isin(schema.variables, numbers.columns.index[numbers.are_ratios])
    table = schema.with_constants(np.where(are_ratios, model.density.as_observed(draws), draws))
    values = table[schema.names].to_numpy(copy=True)
    is_number = pd.Index(schema.names).isin(numbers.names)
    # A plain kernel's draws may pass the limits that were only guessed.
    limited = model.density.takes_intervals or bool(numbers.steps or model.parameters.get("bounds"))
    drawn = numbers.to_file_units(values[:, is_number], numbers.sizes(depths))
    values[:, is_number] = numbers.possible_draws(drawn, limited)
    values[:, pd.Index(schema.names).get_indexer(list(fixed_nodes))] = list(fixed_nodes.values())
    return pd.DataFrame(values, columns=schema.names), profiles.iloc[chosen].reset_index(drop=True)


def draw_profiles(model: Model, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray | None]:
    """A profile is a row's covariates and its depths. A model that has neither has one, and a released file its own."""
    (covariates, depths), schema = model.profiles, model.schema
    if model.covariate_law is None:
        return pd.DataFrame(covariates or None, None if covariates else [0]), depths
    with withheld_warnings():
        drawn = draw_rows(model.covariate_law, count, {}, rng).infer_objects()
    logs = drawn.drop(columns=schema.covariates).to_numpy()
    return drawn[schema.covariates], np.exp(logs).reshape(count, *schema.numbers.depth_shape) if logs.size else None


def with_types(table: pd.DataFrame, types: pd.Series) -> pd.DataFrame:
    """The table with those of these `types`, by name, that hold its values."""

    def holds(dtype: Any, values: np.ndarray) -> bool:
        if dtype.kind == "f":
            return not (np.abs(values) > np.finfo(getattr(dtype, "numpy_dtype", dtype)).max).any()
        ends = (0, 1) if dtype.kind == "b" else np.iinfo(getattr(dtype, "numpy_dtype", dtype))
        low, high = ends if isinstance(ends, tuple) else (ends.min, ends.max)
        return bool(((values == np.rint(values)) & (values >= low) & (values <= high)).all())

    wanted = {name: pd.api.types.pandas_dtype(dtype) for name, dtype in types[types != "float64"].items()}
    kept = {name: dtype for name, dtype in wanted.items() if holds(dtype, table[name].to_numpy(float))}
    return table.astype(kept) if kept else table


def _alike(profiles: pd.DataFrame, fixed: dict[str, Any]) -> np.ndarray:
    """The profiles that have the given covariates, as far as any does."""
    kept = np.ones(len(profiles), dtype=bool)
    for name, value in fixed.items():
        same = kept & (profiles[name].map(level_of) == level_of(value)).to_numpy()
        kept = same if same.any() and profiles[name].dtype.kind != "f" else kept
    return np.flatnonzero(kept)


def _draw_given(
    density: Density, count: int, row: np.ndarray, conditions: Conditions, alike: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The profile of each draw, and the draws. A profile counts by how likely it makes the given values."""
    chosen, (strata, which) = np.full(count, alike[0]), conditions[alike].distinct()
    if len(strata) > 1:
        logs = density.log_density(np.tile(row, (len(strata), 1)), strata, n_jobs=1)
        pool, chances = alike, softmax(logs[which])
        if len(strata) > MOST_STRATA:
            pool = alike[np.searchsorted(chances.cumsum(), (np.arange(MOST_STRATA) + rng.random()) / MOST_STRATA)]
            chances = np.full(MOST_STRATA, 1 / MOST_STRATA)
        chosen = rng.choice(pool, count, p=chances)
    draws = np.empty((count, len(row)))
    for stratum in np.unique(conditions.strata[chosen]):
        inside = conditions.strata[chosen] == stratum
        draws[inside] = density.sample(rng, conditions[chosen[inside]].compact(), row)
    return chosen, draws


def _checked(schema: Schema, given: Mapping[Any, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """By name: the given nodes, with a code for each level; and the given covariates."""
    nodes, covariates = {}, {}
    for key, value in given.items():
        name = schema.columns[int(key)] if isinstance(key, Integral) and 0 <= int(key) < len(schema.columns) else key
        if name in schema.covariates:
            covariates[name] = value
        elif name in schema.categories:
            nodes[name] = float(_code_of(schema.categories[name], value))
        elif name not in schema.numbers.columns.index:
            raise InputError(f"given names {key!r}, which is not a variable. The model has {listing(schema.layout)}.")
        elif not isinstance(value, Real | np.bool_) or abs(float(value)) > LARGEST_VALUE:
            raise InputError(f"given[{key!r}] must be a finite number; got {value!r}.")
        elif not np.isnan(float(value)):
            nodes[name], seen = float(value), schema.numbers.columns.loc[name]
            if seen["binary"] and value not in (codes := (seen["least_seen"], seen["most_seen"])):
                raise InputError(f"given[{key!r}] is {value!r}, but it takes only {listing(map(int, codes))}.")
            if not seen["least_seen"] <= nodes[name] <= seen["most_seen"]:
                warn(
                    f"The given {name!r}, {nodes[name]:g}, is outside the range seen, {seen['least_seen']:g} to "
                    f"{seen['most_seen']:g}. The model knows little there."
                )
    return nodes, covariates


def _given_row(schema: Schema, nodes: dict[str, float], depths: np.ndarray | None) -> np.ndarray:
    """Shape (variables,), in the model's units, with NaN where a value is to be drawn."""
    row = pd.DataFrame([nodes]).reindex(columns=schema.names)
    coded = schema.numbers.given_in_model_units(row[schema.numbers.names], depths).join(row[list(schema.categories)])
    return schema.arrange(coded, row[[]], depths, order=np.arange(1)).values[0]


def _code_of(category: Category, value: Any) -> int:
    if (code := int(category.positions([value])[0])) < 0:
        levels = listing(repr(level_of(level)) for level in category.levels)
        raise InputError(f"given[{category.name!r}] is {value!r}, which is no level. It has {levels}.")
    return code
