"""From a caller's table to the rows that a density takes: covariates aside, columns chosen, values transformed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.margins.covariates import Conditions, Design, level_of
from forest_density.margins.transforms import Preparation, prepare
from forest_density.model.inputs import Input
from forest_density.model.regulators import listed_regulators, regulator_mask
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, listing
from forest_density.tables.groups import group_numbers

MOST_PROFILES = 1000  # rows whose covariates are kept, to draw new rows at


class Rows(NamedTuple):
    """A `table` of the variables in the model's units, with its rows' `covariates`, and for counts their `depths`."""

    table: pd.DataFrame
    covariates: pd.DataFrame
    depths: np.ndarray | None
    conditions: Conditions

    @property
    def values(self) -> np.ndarray:
        return self.table.to_numpy()


class Roles(NamedTuple):
    """What the settings say of each variable: its `limits` (variables, 2) in the model's units, with NaN for none, and
    whether it is a regulator. And of each row: its number among the `groups`, if there are any."""

    limits: np.ndarray
    regulates: np.ndarray
    groups: np.ndarray | None = None


@dataclass(frozen=True)
class FrontEnd:
    """`columns` are those of the table that was fitted, and it is `named` if those names came with it.

    `profiles` are the covariates of some of its rows, and `profile_depths` their depths, of counts or log ratios.
    """

    columns: list[str]
    named: bool
    preparation: Preparation
    design: Design
    profiles: dict[str, list[Any]]
    profile_depths: list[Any]

    @classmethod
    def plain(cls, preparation: Preparation, named: bool) -> "FrontEnd":
        return cls(preparation.columns, named, preparation, Design([]), {}, [])

    @property
    def names(self) -> list[str]:
        """Those of the variables."""
        return self.preparation.columns

    @property
    def nodes(self) -> list[Any]:
        """The variables as the caller knows them: by name, or else by position."""
        return self.names if self.named else pd.Index(self.columns).get_indexer(self.names).tolist()

    @property
    def layout(self) -> list[str]:
        """The variables and the covariates, in the table's order."""
        used = {*self.names, *self.design.names}
        return list(dict.fromkeys([*(name for name in self.columns if name in used), *self.design.names]))

    @property
    def picks_columns(self) -> bool:
        """Whether a table may have more columns than the model has variables."""
        return self.columns != self.names or bool(self.design.names) or bool(self.preparation.reference)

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

    def rows(self, given: Input) -> Rows:
        given, covariates = self.named_like_ours(given).split(self.design.names, "covariates")
        preparation = self.preparation
        table = given.numbers([*self.names, *preparation.reference])
        kept, depths = preparation.kept_part(table), preparation.depths(table)
        return self._rows(preparation.apply(kept, depths), covariates, depths)

    def _rows(self, table: pd.DataFrame, covariates: pd.DataFrame, depths: np.ndarray | None) -> Rows:
        covariates = covariates.iloc[len(covariates) - len(table) :]  # returns start at the second row
        return Rows(table, covariates, depths, self.conditions(covariates, depths))

    def conditions(self, covariates: pd.DataFrame, depths: np.ndarray | None) -> Conditions:
        if not self.design.names and self.design.depth is None:
            return Conditions.none(len(covariates))
        return self.design.conditions(covariates, self.preparation.margin_depths(depths))


def fit_front_end(given: Input, settings: Settings) -> tuple[FrontEnd, Rows, Roles]:
    adjusted, grouping = (
        list(dict.fromkeys(given.names_of(keys))) for keys in (settings.covariate_keys, settings.group_keys)
    )
    variables, beside = given.split(
        list(dict.fromkeys(adjusted + grouping)), "covariates or groups" if grouping else "covariates"
    )
    n, d = variables.table.shape
    if n < 2 or d < 1:
        raise InputError(f"A fit needs 2 rows and 1 column; got {n} sample(s) of {d} variable(s).")
    bounds = settings.bounds and dict(zip(given.names_of(list(settings.bounds)), settings.bounds.values(), strict=True))
    table, preparation, depths, limits = prepare(
        variables.numbers(),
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
    profiles = {name: list(map(as_json, beside[name].iloc[some].tolist())) for name in design.names}
    profile_depths = [] if depths is None or preparation.randomised else depths[some].tolist()
    front = FrontEnd(given.columns, given.named, preparation, design, profiles, profile_depths)

    regulators = None if settings.regulators is None else given.names_of(listed_regulators(settings.regulators))
    groups = group_numbers(beside[grouping[0]]) if grouping else None
    return (
        front,
        front._rows(table, beside[adjusted], depths),
        Roles(limits, regulator_mask(regulators, front.names), groups),
    )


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


def as_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else level_of(value)
