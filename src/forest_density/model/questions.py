"""What the command and the workflow are asked about the modules. It is checked before the fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from forest_density.columns.correlated_rows import SUBJECT_NAME
from forest_density.columns.inputs import as_input
from forest_density.network.row_columns import row_columns, two_levels
from forest_density.network.traits import usable_traits
from forest_density.network.units import Units, named_units, unit_candidates
from forest_density.support.errors import InputError, withheld_warnings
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
    about: pd.DataFrame | None = None  # with either of the first two: more columns that may hold their units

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
    def read_with(self) -> dict[str, Any]:
        """Options for reading the table."""
        return {"aside": self.columns, "has_traits": bool(self.traits or self.compare)}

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
        given, by = as_input(table), None
        columns = given.split(self.columns, "traits or compare")[1]
        covariates = given.split(settings.covariates, "covariates")[1]
        covariates = covariates.astype({name: "category" for name in settings.category_names if name in covariates})
        if isinstance(self.traits, Path):
            traits = traits_of_sheet(self.traits, table.index, options)
        else:
            traits = columns[[*dict.fromkeys(self.traits or ())]]
        others = [row_columns(given, cells, "obs") for cells in options.about_samples]
        if options.sample_sheet is not None:
            with withheld_warnings(), suppress(InputError):  # of columns that were not asked for
                others.append(
                    traits_of_sheet(options.sample_sheet, table.index, options).select_dtypes(exclude="number")
                )
        about = unit_candidates([traits.filter(regex=SUBJECT_NAME), *others])
        units = named_units(given, settings.groups) if settings.groups else Units(about)
        traits = usable_traits(traits, covariates, units, not isinstance(self.traits, Path)) if self.traits else None
        if self.compare is not None:
            two_levels(by := columns[self.compare], units.of(by))
        options.missing.warn_about_unmatched()
        in_model = {*settings.covariates, *settings.groups, *settings.category_names}
        aside = [name for name in self.columns if name not in in_model]
        if isinstance(table, SparseTable):
            table = replace(table, beside=given.beside.drop(columns=aside, errors="ignore"))
        else:
            table = table.drop(columns=aside)
        return table, Questions(traits, by, self.gene_sets, about)
