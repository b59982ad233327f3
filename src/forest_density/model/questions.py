"""What the command and the workflow are asked about the modules. It is checked before the fit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from forest_density.columns.groups import group_numbers
from forest_density.columns.inputs import as_input
from forest_density.network.row_columns import two_levels
from forest_density.network.traits import usable_traits
from forest_density.support.errors import InputError
from forest_density.support.settings import Settings
from forest_density.tables.aside import traits_of_sheet
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table

# The files that each question adds to modules.csv.
TABLES = {"traits": ["module_traits"], "by": ["changed_links", "preservation"], "gene_sets": ["enrichment"]}


class Questions(NamedTuple):
    """The `traits` and the conditions to compare `by` have the table's rows. Each is None if it was not asked."""

    traits: pd.DataFrame | None = None
    by: pd.Series | None = None
    gene_sets: dict[str, list[str]] | None = None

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
    gene_sets: dict[str, list[str]] | None = None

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
        columns = given.split(self.columns, "traits or compare")[1]
        covariates = given.split(settings.covariates, "covariates")[1]
        covariates = covariates.astype({name: "category" for name in settings.category_names if name in covariates})
        if isinstance(self.traits, Path):
            traits = usable_traits(traits_of_sheet(self.traits, table.index, options), covariates, strict=False)
        elif self.traits:
            traits = usable_traits(columns[list(dict.fromkeys(self.traits))], covariates)
        if self.compare is not None:
            by, groups = columns[self.compare], given.split(settings.groups, "groups")[1]
            two_levels(by, group_numbers(groups.iloc[:, 0]) if settings.groups else None)
        in_model = {*settings.covariates, *settings.groups, *settings.category_names}
        aside = [name for name in self.columns if name not in in_model]
        if isinstance(table, SparseTable):
            table = replace(table, beside=given.beside.drop(columns=aside, errors="ignore"))
        else:
            table = table.drop(columns=aside)
        return table, Questions(traits, by, self.gene_sets)
