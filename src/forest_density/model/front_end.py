"""From a caller's table to the rows that a density takes: covariates aside, columns chosen, values transformed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.margins.categories import Category, text_columns
from forest_density.margins.covariates import Conditions, Design, as_json
from forest_density.margins.sums import exact_sums
from forest_density.margins.transforms import Preparation, prepare
from forest_density.model.inputs import Input
from forest_density.model.regulators import listed_regulators, regulator_mask
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, listing
from forest_density.support.parallel import batches
from forest_density.tables.beside import with_columns
from forest_density.tables.groups import group_numbers
from forest_density.tables.sparse import SparseTable, Table, dense_columns, numbers_of, sparse_columns, take_rows
from forest_density.tables.splits import ONE_SAMPLE_ADVICE

MOST_PROFILES = 1000  # rows whose covariates are kept, to draw new rows at
DENSE_CELLS = 2**23  # of sparse counts that are scored at a time


class Rows(NamedTuple):
    """A `table` of the variables in the model's units, with a code for each level. `beside` has the covariates and
    the categories as they were given. Counts and log ratios have `depths`, and counts are sparse."""

    table: Table
    beside: pd.DataFrame
    depths: np.ndarray | None
    conditions: Conditions

    @property
    def values(self) -> Any:
        return numbers_of(self.table)

    def dense(self) -> "Rows":
        return self._replace(table=dense_columns(self.table))

    def dense_parts(self) -> Iterator["Rows"]:
        """Runs of the rows, each small enough to be made dense."""
        if isinstance(self.table, pd.DataFrame) or not len(self.table):
            yield self.dense()
            return
        for rows in batches(len(self.table), DENSE_CELLS // self.table.shape[1]):
            table = SparseTable(self.table.matrix[rows], self.table.index[rows], self.table.columns)
            depths = None if self.depths is None else self.depths[rows]
            yield Rows(table, self.beside.iloc[rows], depths, self.conditions[rows].compact()).dense()


class Roles(NamedTuple):
    """What the settings say of each variable: its `limits` (variables, 2) in the model's units, with NaN for none, and
    whether it is a regulator. And of each row: its number among the `groups`, if there are any."""

    limits: np.ndarray
    regulates: np.ndarray
    groups: np.ndarray | None = None


@dataclass(frozen=True)
class FrontEnd:
    """What the model makes of a table. It holds only JSON types.

    Attributes
    ----------
    columns, named
        Those of the table that was fitted, and whether they came with it.
    preparation, categories
        For the variables that are numbers, and for the others.
    profiles, profile_depths
        The covariates of some of its rows, and their depths, of counts or log ratios.
    number_types
        The types of the numbers that were not float64, by name.
    rules
        Sets of numbers that were tied by an exact sum.
    """

    columns: list[str]
    named: bool
    preparation: Preparation
    design: Design
    profiles: dict[str, list[Any]]
    profile_depths: list[Any]
    categories: list[Category] = field(default_factory=list)
    number_types: dict[str, str] = field(default_factory=dict)
    rules: list[list[str]] = field(default_factory=list)

    @cached_property
    def names(self) -> list[str]:
        """Those of the variables, in the table's order. Any from beside the table come last."""
        used = dict.fromkeys([*self.preparation.columns, *self.category_names])
        return list(dict.fromkeys([*(name for name in self.columns if name in used), *used]))

    @property
    def category_names(self) -> list[str]:
        return [category.name for category in self.categories]

    @cached_property
    def numbers(self) -> slice | np.ndarray:
        """Picks the variables that are numbers."""
        return np.flatnonzero(~pd.Index(self.names).isin(self.category_names)) if self.categories else slice(None)

    @property
    def nodes(self) -> list[Any]:
        """The variables as the caller knows them: by name, or else by position."""
        return self.names if self.named else pd.Index(self.columns).get_indexer(self.names).tolist()

    @property
    def layout(self) -> list[str]:
        """The variables and the covariates, in the table's order."""
        used = dict.fromkeys([*self.names, *self.design.names])
        return list(dict.fromkeys([*(name for name in self.columns if name in used), *used]))

    @property
    def picks_columns(self) -> bool:
        """Whether a table may have text, and more columns than the model has variables."""
        return self.columns != self.preparation.columns or bool(self.names_beside or self.preparation.reference)

    @property
    def names_beside(self) -> list[str]:
        """The columns that are taken as they are."""
        return [*self.design.names, *self.category_names]

    def named_like_ours(self, given: Input) -> Input:
        """Without names on both sides, columns go by position."""
        if given.named and self.named:
            return given
        for names in (self.columns, self.layout):
            if len(names) == given.table.shape[1]:
                return given.renamed(names)
        raise InputError(
            f"The table has {given.table.shape[1]} columns, but the model was fitted to {len(self.columns)}."
        )

    def parts(self, given: Input) -> tuple[Table, pd.DataFrame]:
        """The numbers that the model needs, and the columns of `names_beside`."""
        setting = "covariates or categorical" if self.categories else "covariates"
        given, beside = self.named_like_ours(given).split(self.names_beside, setting)
        return given.numbers([*self.preparation.columns, *self.preparation.reference]), beside

    def rows(self, given: Input) -> Rows:
        (table, beside), preparation = self.parts(given), self.preparation
        preparation.require_columns(table)
        depths = preparation.depths(table)
        if preparation.keeps_counts:
            return self._rows(sparse_columns(table, preparation.columns), beside, depths)
        return self._rows(preparation.apply(preparation.kept_part(table), depths), beside, depths)

    def _rows(self, table: Table, beside: pd.DataFrame, depths: np.ndarray | None) -> Rows:
        beside = beside.iloc[len(beside) - len(table) :]  # returns start at the second row
        if self.categories:
            codes = pd.DataFrame({each.name: each.codes(beside[each.name]) for each in self.categories})
            if isinstance(table, SparseTable):
                matrix = sparse.hstack([table.matrix, sparse.csr_array(codes.to_numpy(np.float32))], "csr")
                table = sparse_columns(
                    SparseTable(matrix, table.index, table.columns.append(codes.columns)), self.names
                )
            else:
                table = with_columns(table, codes)[self.names]
        return Rows(table, beside, depths, self.conditions(beside, depths))

    def conditions(self, covariates: pd.DataFrame, depths: np.ndarray | None) -> Conditions:
        if not self.design.names and self.design.depth is None:
            return Conditions.none(len(covariates))
        return self.design.conditions(covariates, self.preparation.margin_depths(depths))


def fit_front_end(given: Input, settings: Settings) -> tuple[FrontEnd, Rows, Roles]:
    adjusted, grouping, coded = (
        list(dict.fromkeys(given.names_of(keys)))
        for keys in (settings.covariate_keys, settings.group_keys, settings.category_keys)
    )
    coded, left_out = _categories(
        given, [name for name in coded if name not in adjusted], adjusted + grouping, settings
    )
    named = {"covariates": adjusted, "groups": grouping, "categorical": coded}
    setting = " or ".join(name for name, names in named.items() if names)
    variables, beside = given.split(list(dict.fromkeys(adjusted + grouping + coded + left_out)), setting)
    n, d = variables.table.shape
    if n < 2 or d + len(coded) < 1:
        advice = f" {ONE_SAMPLE_ADVICE}" if n == 1 else ""
        raise InputError(f"A fit needs 2 rows and 1 column; got {n} sample(s) of {d + len(coded)} variable(s).{advice}")
    bounds = settings.bounds and dict(zip(given.names_of(list(settings.bounds)), settings.bounds.values(), strict=True))
    numbers = variables.numbers()
    table, preparation, depths, limits = prepare(
        numbers,
        settings.transform,
        settings.top_variable,
        settings.standardize,
        bounds=bounds,
        below_detection=_censored(given, variables.columns, settings.censored_keys),
        randomise_with=None if settings.density == "copula" else settings.random_state,
        count_layer=given.count_layer,
    )
    beside = beside.iloc[n - len(table) :]
    design = Design.fit(beside[adjusted], preparation.margin_depths(depths))
    some = np.random.default_rng(settings.random_state).permutation(len(table))[:MOST_PROFILES]
    front = FrontEnd(
        given.columns,
        given.named,
        preparation,
        design,
        profiles={name: list(map(as_json, beside[name].iloc[some].tolist())) for name in design.names},
        profile_depths=[] if depths is None or preparation.randomised else depths[some].tolist(),
        categories=[Category.fit(name, beside[name]) for name in coded],
        number_types=number_types(variables.table, preparation),
        rules=[]
        if preparation.depth is not None
        else exact_sums(dense_columns(take_rows(numbers, some), preparation.columns)),
    )
    regulators = (
        None if settings.regulators is None else given.names_of(listed_regulators(settings.regulators, given.columns))
    )
    all_limits = np.full((len(front.names), 2), np.nan)
    all_limits[front.numbers] = limits
    groups = group_numbers(beside[grouping[0]]) if grouping else None
    return front, front._rows(table, beside, depths), Roles(all_limits, regulator_mask(regulators, front.names), groups)


def _categories(
    given: Input, named: list[str], set_aside: list[str], settings: Settings
) -> tuple[list[str], list[str]]:
    """The variables that are categories, and the columns that are left out. Other densities refuse text."""
    tables = [given.table, given.beside if settings.keeps_text else None] if settings.density == "copula" else []
    categories, left_out = list(named), list[str]()
    for table in (table for table in tables if isinstance(table, pd.DataFrame)):
        found, unfit = text_columns(table, [*named, *set_aside])
        categories, left_out = categories + found, left_out + unfit
    return categories, left_out


def number_types(table: Table, preparation: Preparation) -> dict[str, str]:
    if not isinstance(table, pd.DataFrame) or preparation.transform == "log_returns":
        return {}
    types = table.dtypes[preparation.columns]
    return {name: str(dtype) for name, dtype in types[types != np.float64].items() if dtype.kind in "biuf"}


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
