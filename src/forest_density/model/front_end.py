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
from forest_density.support.errors import InputError, listing, warn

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
    """What the settings say of each variable: its `limits` (variables, 2) in the model's units, with NaN for none;
    whether its gaps are below detection; and whether it is a regulator."""

    limits: np.ndarray
    censored: np.ndarray
    regulates: np.ndarray


@dataclass(frozen=True)
class FrontEnd:
    """`columns` are those of the table that was fitted, and it is `named` if those names came with it.

    `profiles` are the covariates of some of its rows, and `profile_depths` their depths if the margins are of counts.
    """

    columns: list[str]
    named: bool
    preparation: Preparation
    design: Design
    profiles: dict[str, list[Any]]
    profile_depths: list[float]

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
        return self.columns != self.names or bool(self.design.names) or self.preparation.depth is not None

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
        table = given.numbers([*self.names, *(preparation.depth.reference if preparation.depth else ())])
        kept, depths = preparation.kept_part(table), preparation.depths(table)
        return self._rows(preparation.apply(kept, depths), covariates, depths)

    def _rows(self, table: pd.DataFrame, covariates: pd.DataFrame, depths: np.ndarray | None) -> Rows:
        covariates = covariates.iloc[len(covariates) - len(table) :]  # returns start at the second row
        return Rows(table, covariates, depths, self.conditions(covariates, depths))

    def conditions(self, covariates: pd.DataFrame, depths: np.ndarray | None) -> Conditions:
        if not self.design.names and not self.preparation.keeps_counts:
            return Conditions.none(len(covariates))
        return self.design.conditions(covariates, depths if self.preparation.keeps_counts else None)


def fit_front_end(given: Input, settings: Settings) -> tuple[FrontEnd, Rows, Roles]:
    variables, covariates = given.split(list(dict.fromkeys(given.names_of(settings.covariate_keys))), "covariates")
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
        randomise_with=None if settings.density == "copula" else settings.random_state,
    )
    covariates, margin_depths = covariates.iloc[n - len(table) :], depths if preparation.keeps_counts else None
    design = Design.fit(covariates, margin_depths)
    some = np.random.default_rng(settings.random_state).permutation(len(table))[:MOST_PROFILES]
    profiles = {name: list(map(as_json, covariates[name].iloc[some].tolist())) for name in design.names}
    profile_depths = [] if margin_depths is None else margin_depths[some].tolist()
    front = FrontEnd(given.columns, given.named, preparation, design, profiles, profile_depths)

    regulators = None if settings.regulators is None else given.names_of(listed_regulators(settings.regulators))
    censored = _censored(given, variables.columns, front.names, settings.censored_keys)
    if censored.any() and not table.loc[:, censored].isna().any(axis=None):
        warn(
            "below_detection is set, but those columns have no gap. "
            "List the mark of such values, such as 0, under missing."
        )
    return (
        front,
        front._rows(table, covariates, depths),
        Roles(limits, censored, regulator_mask(regulators, front.names)),
    )


def _censored(given: Input, variables: list[str], kept: list[str], keys: list[Any] | bool) -> np.ndarray:
    if isinstance(keys, bool):
        return np.full(len(kept), keys)
    names = given.names_of(keys)
    if unknown := [name for name in names if name not in variables]:
        raise InputError(
            f"below_detection names {listing(map(repr, unknown))}, which is not a variable. "
            f"The table has {listing(variables)}."
        )
    return pd.Index(kept).isin(names)


def as_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else level_of(value)
