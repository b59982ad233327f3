"""Making the `Schema` of a table. Here, once, its columns are put in order and its rows are shuffled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.by_column import Extent
from forest_density.columns.categories import Category, as_json, text_columns
from forest_density.columns.groups import group_numbers, shuffled_rows
from forest_density.columns.inputs import Input
from forest_density.columns.name_lists import chosen_variables, listed_names, regulator_mask
from forest_density.columns.numbers import Numbers
from forest_density.columns.numbers_fit import fit_numbers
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
from forest_density.tables.other_tables import warn_about_other_tables
from forest_density.tables.sparse import Table, dense_columns, numbers_of

MOST_PROFILES = 1000  # rows whose covariates a model keeps; a level that 1% of the rows have is then among them


class Described(NamedTuple):
    """`row_order` is the caller's row that each of the `rows` is. The default model has them in random order, so that
    any run of them is a fold; the rows of one of the `groups` stay side by side. `given` has the numbers as the
    caller gave them."""

    schema: Schema
    rows: Rows
    given: Table
    row_order: np.ndarray
    groups: np.ndarray | None


class _Roles(NamedTuple):
    """The names of the columns that are no plain numbers."""

    covariates: list[str]
    groups: list[str]
    categories: list[str]
    left_out: list[str]


def describe(given: Input, settings: Settings) -> Described:
    roles, wanted = _roles(given, settings), None
    if settings.variables is not None:  # a category that is named as one stays, and any other must be listed
        listed = given.names_of(listed_names("variables", settings.variables, given.columns))
        wanted = chosen_variables(listed, list(dict.fromkeys([*given.columns, *roles.categories])))
        unwanted = [
            name for name in roles.categories if name not in {*wanted, *given.names_of(settings.category_names)}
        ]
        categories_kept = [name for name in roles.categories if name not in unwanted]
        roles = roles._replace(categories=categories_kept, left_out=roles.left_out + unwanted)
    named_in = {"covariates": roles.covariates, "groups": roles.groups, "categorical": roles.categories}
    set_aside = list(dict.fromkeys(name for names in roles for name in names))
    rest, beside = given.split(set_aside, " or ".join(setting for setting, names in named_in.items() if names))
    _require_rows(len(rest.table), len(rest.columns) + len(roles.categories))

    in_file_units = rest.numbers()
    warn_about_other_tables(in_file_units, beside, have_a_role=[*roles.covariates, *roles.groups])
    as_levels = [name for name in given.names_of(settings.category_names) if name in roles.covariates]
    beside = beside.astype(dict.fromkeys(as_levels, "category"))
    regulators = None
    if settings.regulators is not None:
        regulators = given.names_of(listed_names("regulators", settings.regulators, given.columns))
    numbers, table, depths = fit_numbers(
        in_file_units,
        transform=settings.transform,
        variables=wanted,
        libraries=settings.libraries,
        top_variable=settings.top_variable,
        regulators=regulators or (),
        standardize=settings.standardize,
        bounds=dict(zip(given.names_of(list(settings.bounds or {})), (settings.bounds or {}).values(), strict=True)),
        below_detection=_censored(given, rest.columns, settings.below_detection),
        randomise_with=None if settings.takes_intervals else settings.random_state,
        count_layer=given.count_layer,
    )
    categories = {name: Category.fit(name, beside[name].iloc[len(beside) - len(table) :]) for name in roles.categories}
    coded, beside = with_codes(table, beside, categories)
    _require_rows(*coded.shape)

    names = in_order_of(given.columns, coded.columns.tolist())
    regulates = pd.Series(regulator_mask(regulators, names, dropped=set(in_file_units.columns) - set(names)), names)
    if censored := numbers.columns.index[numbers["censored"]].tolist():
        warn_about_whole_levels(dense_columns(in_file_units, censored).isna(), beside.drop(columns=roles.left_out))
    constants = _constants(coded, names, keep_out=settings.takes_intervals)
    ordered = regulates.iloc[name_order(names)] if given.named else regulates
    ordered = ordered.drop(constants.names).sort_values(ascending=False, kind="stable")

    some = np.random.default_rng(settings.random_state).permutation(len(coded))[:MOST_PROFILES]
    rounding = Rounding.none()
    if settings.takes_intervals and (rounded := numbers.only(numbers.keeps_rounding)).names:
        in_own_units = rounded.without_zeros(dense_columns(in_file_units, rounded.names))
        rounding = Rounding.fit(in_own_units, rounded, ordered.index.tolist())
    schema = Schema(
        columns=given.columns,
        named=given.named,
        variables=ordered.index.tolist(),
        constants=constants,
        regulators=None if ordered.all() else int(ordered.sum()),
        numbers=numbers.with_types_of(rest.table),
        categories=categories,
        profiles={name: list(map(as_json, beside[name].iloc[some].tolist())) for name in roles.covariates},
        profile_depths=None if depths is None else depths[some],
        rounding=rounding,
        rules=_rules(in_file_units, coded, numbers, categories, settings.random_state),
    )

    groups, order = group_numbers(beside[roles.groups[0]]) if roles.groups else None, np.arange(len(coded))
    if settings.takes_intervals:
        order = shuffled_rows(len(coded), groups, np.random.default_rng([settings.random_state, len(ordered)]))
    rows = schema.arrange(coded, beside, depths, order)
    return Described(schema, rows, in_file_units, row_order=order, groups=None if groups is None else groups[order])


def _roles(given: Input, settings: Settings) -> _Roles:
    def named(keys: list[Any]) -> list[str]:
        return list(dict.fromkeys(given.names_of(keys)))

    covariates, groups = named(settings.covariates), named(settings.groups)
    categories, left_out = [name for name in named(settings.category_names) if name not in covariates], []
    has_a_role = [*categories, *covariates, *groups]
    for table in (given.table, given.beside) if settings.keeps_text else (given.table,):
        if settings.takes_intervals and isinstance(table, pd.DataFrame):  # other densities refuse text
            found, unfit = text_columns(table, has_a_role, levels_wanted=settings.keeps_text)
            categories += found
            left_out += unfit
    return _Roles(covariates=covariates, groups=groups, categories=categories, left_out=left_out)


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
