"""Making the `Schema` of a table. Here, once, its columns are put in order and its rows are shuffled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.by_column import Extent
from forest_density.columns.categories import Category
from forest_density.columns.groups import fixed_in_groups, shuffled_rows
from forest_density.columns.inputs import Input
from forest_density.columns.name_lists import listed_names, regulator_mask
from forest_density.columns.numbers import Numbers
from forest_density.columns.numbers_fit import fit_numbers
from forest_density.columns.own_limits import drawn_below_limits, lowest_limits
from forest_density.columns.roles import find_design
from forest_density.columns.rounding import Rounding
from forest_density.columns.row_rules import Rule
from forest_density.columns.rule_search import MOST_COLUMNS, find_rules
from forest_density.columns.schema import Constants, Rows, Schema, in_order_of, with_codes
from forest_density.columns.splits import ONE_SAMPLE_ADVICE
from forest_density.columns.summaries import name_order
from forest_density.support.errors import InputError, listing
from forest_density.support.settings import Settings
from forest_density.tables.beside import with_columns
from forest_density.tables.detection import warn_about_whole_levels
from forest_density.tables.notes import Reading
from forest_density.tables.sparse import Table, dense_columns, numbers_of


class Described(NamedTuple):
    """`row_order` is the caller's row that each of the `rows` is. The default model has them in random order, so that
    any run of them is a fold; the rows of one of the `groups` stay side by side. `given` has the numbers as the
    caller gave them."""

    schema: Schema
    rows: Rows
    given: Table
    row_order: np.ndarray
    groups: np.ndarray | None
    serial: bool  # whether the caller's rows are a series


def describe(given: Input, settings: Settings) -> Described:
    design = find_design(given, settings)
    settings, in_file_units, beside = design.settings, design.numbers, design.beside
    _require_rows(len(in_file_units), in_file_units.shape[1] + len(design.categories))
    as_levels = [name for name in given.names_of(settings.category_names) if name in design.covariates]
    beside = beside.astype(dict.fromkeys(as_levels, "category"))
    regulators = None
    if settings.regulators is not None:
        regulators = given.names_of(listed_names("regulators", settings.regulators, given.columns))
    censored = _censored(given, in_file_units.columns.tolist(), settings.below_detection)
    numbers, table, depths = fit_numbers(
        drawn_below_limits(in_file_units, given.reading, settings.random_state) if censored else in_file_units,
        transform=settings.transform,
        variables=design.variables,
        libraries=settings.libraries,
        top_variable=settings.top_variable,
        regulators=regulators or (),
        standardize=settings.standardize,
        bounds=dict(zip(given.names_of(list(settings.bounds or {})), (settings.bounds or {}).values(), strict=True)),
        below_detection=censored,
        randomise_with=None if settings.takes_intervals else settings.random_state,
        count_layer=given.reading.count_layer,
    )
    categories = {name: Category.fit(name, beside[name].iloc[len(beside) - len(table) :]) for name in design.categories}
    coded, beside = with_codes(table, beside, categories)
    _require_rows(*coded.shape)

    names = in_order_of(given.columns, coded.columns.tolist())
    regulates = pd.Series(regulator_mask(regulators, names, dropped=set(in_file_units.columns) - set(names)), names)
    if censored := numbers.columns.index[numbers["censored"]].tolist():
        undetected = dense_columns(table, censored) == -np.inf
        warn_about_whole_levels(undetected, beside.drop(columns=design.left_out))
    constants = _constants(coded, names, keep_out=settings.takes_intervals)
    ordered = regulates.iloc[name_order(names)] if given.named else regulates
    ordered = ordered.drop(constants.names).sort_values(ascending=False, kind="stable")

    rounding = Rounding.none()
    if settings.takes_intervals and (rounded := numbers.only(numbers.keeps_rounding)).names:
        in_own_units = rounded.without_zeros(dense_columns(in_file_units, rounded.names))
        rounding = Rounding.fit(in_own_units, rounded, ordered.index.tolist())
    limits = lowest_limits(given.reading) if censored else {}
    groups, fixed = None if design.groups is None else design.groups[len(design.groups) - len(coded) :], []
    if groups is not None and settings.groups:  # counts and shares depend on each row's depth
        plain = numbers.columns.index[~numbers.in_library]
        fixed = fixed_in_groups(dense_columns(coded, [*plain, *categories]), groups)
    schema = Schema(
        columns=given.columns,
        named=given.named,
        variables=ordered.index.tolist(),
        constants=constants,
        regulators=None if ordered.all() else int(ordered.sum()),
        numbers=numbers.with_types_of(given.table),
        categories=categories,
        covariates=design.covariates,
        rounding=rounding,
        rules=_rules(in_file_units, coded, numbers, categories, settings.random_state),
        reading=Reading(given.reading.layer, given.reading.marks, design.codes),
        findings=design.findings,
        found={"libraries": settings.libraries, "groups": settings.groups, "limits": [*limits.items()], "fixed": fixed},
    )

    order = np.arange(len(coded))
    if settings.takes_intervals:
        order = shuffled_rows(len(coded), groups, np.random.default_rng([settings.random_state, len(ordered)]))
    rows = schema.arrange(coded, beside, depths, order)
    return Described(schema, rows, in_file_units, order, None if groups is None else groups[order], design.serial)


def _rules(given: Table, coded: Table, numbers: Numbers, categories: dict[str, Category], seed: int) -> list[Rule]:
    """Counts are drawn at another depth, and returns are not the prices that were given."""
    if numbers.transform in ("counts", "log_returns") or coded.shape[1] > MOST_COLUMNS:
        return []
    table = with_columns(dense_columns(given, numbers.names), dense_columns(coded, list(categories))).astype(float)
    return find_rules(table, categories, censored=numbers.columns.index[numbers["censored"]].tolist(), seed=seed)


def _require_rows(rows: int, variables: int) -> None:
    if rows < 2 or variables < 1:
        advice = f" {ONE_SAMPLE_ADVICE}" if rows == 1 else ""
        raise InputError(f"A fit needs 2 rows and 1 column; got {rows} sample(s) of {variables} variable(s).{advice}")


def _censored(given: Input, variables: list[str], keys: list[Any] | bool) -> list[str]:
    if isinstance(keys, bool):
        return variables if keys else []
    names = given.names_of(keys)
    if unknown := [name for name in names if name not in variables]:
        raise InputError(
            f"below_detection names {listing(map(repr, unknown))}, which is not a variable. "
            f"The table has {listing(variables)}."
        )
    return names


def _constants(coded: Table, names: list[str], keep_out: bool) -> Constants:
    """The empty columns; and the constant ones, if they are to be kept out. A kernel gives them a density."""
    extent = pd.DataFrame(Extent.of(numbers_of(coded))._asdict(), coded.columns).loc[names]
    if not np.isfinite(extent["most"]).any():
        raise InputError("The table has no value at all. Check how it was read.")
    varies = extent["most"] > extent["least"]
    idle = extent[~varies if keep_out and varies.any() else ~np.isfinite(extent["most"])]
    return Constants(idle.index.tolist(), values=idle["most"].to_numpy(), rows=idle["rows"].to_numpy())
