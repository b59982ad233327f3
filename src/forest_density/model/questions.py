"""What the command and the workflow are asked about the modules, and the tables that answer it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input, as_input
from forest_density.fitting.model import Model
from forest_density.network.activity import activity
from forest_density.network.comparison.changes import compare, two_levels
from forest_density.network.enrichment import GeneSets, best_terms, enrich_modules
from forest_density.network.modules import member_table
from forest_density.network.row_columns import unit_numbers
from forest_density.network.traits import by_trait, contrast_tests, usable_traits
from forest_density.support.errors import InputError
from forest_density.support.files import write_csv
from forest_density.support.settings import Settings
from forest_density.tables.aside import traits_of_sheet
from forest_density.tables.groups import group_numbers
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table

NAMED_HUBS = 5
# The files that each question adds to modules.csv.
TABLES = {"traits": ["module_traits"], "by": ["changed_links", "preservation"], "gene_sets": ["enrichment"]}


class Questions(NamedTuple):
    """The `traits` and the conditions to compare `by` have the table's rows. Each is None if it was not asked."""

    traits: pd.DataFrame | None = None
    by: pd.Series | None = None
    gene_sets: GeneSets | None = None

    @property
    def table_names(self) -> list[str]:
        return [
            "modules",
            *(name for asked, names in TABLES.items() if getattr(self, asked) is not None for name in names),
        ]


class Asked(NamedTuple):
    """As a user gives them. `traits` are names of columns, or the path of a sheet of them."""

    traits: Sequence[str] | Path | None = None
    compare: str | None = None
    gene_sets: GeneSets | None = None

    @property
    def columns(self) -> list[str]:
        """Those that must be read beside the numbers."""
        traits = [] if isinstance(self.traits, Path | None) else self.traits
        return list(dict.fromkeys([*traits, *([] if self.compare is None else [self.compare])]))

    def questions(self, table: Table, settings: Settings, options: ReadOptions) -> tuple[Table, Questions]:
        """Also returns the table without those columns, unless one has a role in the model. Whatever can be refused
        before the fit is."""
        if not self.traits and self.compare is None:
            return table, Questions(gene_sets=self.gene_sets)
        if not settings.takes_intervals:
            raise InputError(f"traits and compare cannot go with density={settings.density!r}. Use the default.")
        given, traits, by = as_input(table), None, None
        columns, covariates = (
            given.split(self.columns, "traits or compare")[1],
            given.split(settings.covariate_keys, "covariates")[1],
        )
        covariates = covariates.astype({name: "category" for name in settings.category_keys if name in covariates})
        if isinstance(self.traits, Path):
            traits = usable_traits(traits_of_sheet(self.traits, table.index, options), covariates, strict=False)
        elif self.traits:
            traits = usable_traits(columns[list(dict.fromkeys(self.traits))], covariates)
        if self.compare is not None:
            by, groups = columns[self.compare], given.split(settings.group_keys, "groups")[1]
            two_levels(by, group_numbers(groups.iloc[:, 0]) if settings.group_keys else None)
        in_model = {*settings.covariate_keys, *settings.group_keys, *settings.category_keys}
        aside = [name for name in self.columns if name not in in_model]
        if isinstance(table, SparseTable):
            table = replace(table, beside=given.beside.drop(columns=aside, errors="ignore"))
        else:
            table = table.drop(columns=aside)
        return table, Questions(traits, by, self.gene_sets)


class Answers(NamedTuple):
    """The `tables`, by the names of their files. If there were traits: the `contrasts` of `contrast_tests`, and the
    `activity` of all the modules. `groups` are those of the rows."""

    tables: dict[str, pd.DataFrame]
    contrasts: pd.DataFrame | None
    activity: pd.DataFrame | None
    groups: np.ndarray | None

    def write(self, folder: Path) -> None:
        for name, table in self.tables.items():
            write_csv(table, folder / f"{name}.csv", digits=6)


def trait_contrasts(model: Model, given: Input, traits: pd.DataFrame, groups: Any, of_rows: pd.DataFrame) -> Any:
    """`of_rows` is the activity, which under "log_returns" lacks the first row."""
    first, units = len(traits) - len(of_rows), unit_numbers(model, given, groups)
    covariates = model.schema.named_like_ours(given).split(model.schema.covariates, "covariates")[1]
    as_levels = [each.name for each in model.density.design.covariates if not each.knots]
    covariates = covariates.astype(dict.fromkeys(as_levels, "category"))
    return contrast_tests(of_rows, traits[first:], covariates[first:], None if units is None else units[first:])


def answer(model: Model, given: Input, questions: Questions, n_jobs: int | None) -> Answers:
    tables, contrasts, of_rows, names = {}, None, None, pd.Series(dtype=object)
    groups = unit_numbers(model, given, None) if questions.traits is not None or questions.by is not None else None
    if questions.traits is not None:
        of_rows = activity(model, given, n_jobs)
        contrasts = trait_contrasts(model, given, questions.traits, None, of_rows)
        tables["module_traits"] = by_trait(contrasts)
    if questions.by is not None:
        tables["changed_links"] = compare(model, given, questions.by, groups, n_jobs)
        tables["preservation"] = pd.DataFrame(tables["changed_links"].attrs.pop("preservation"))
    if questions.gene_sets is not None:
        tables["enrichment"] = enrich_modules(model, questions.gene_sets)
        names = best_terms(tables["enrichment"])
    return Answers({"modules": _module_table(model, names)} | tables, contrasts, of_rows, groups)


def _module_table(model: Model, names: pd.Series) -> pd.DataFrame:
    members = member_table(model).query("module >= 0").sort_values("membership", ascending=False, kind="stable")
    by_module = members.index.to_series().groupby(members["module"])
    hubs = by_module.agg(lambda variables: ", ".join(variables.iloc[:NAMED_HUBS]))
    return pd.DataFrame({"size": by_module.size(), "name": names, "hubs": hubs}).rename_axis("module").reset_index()
