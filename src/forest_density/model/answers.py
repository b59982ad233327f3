"""The tables that answer what the command and the workflow are asked about the modules."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.inputs import Input
from forest_density.fitting.model import Model
from forest_density.model.questions import Questions
from forest_density.network.activity import activity
from forest_density.network.comparison.changes import compare
from forest_density.network.enrichment import best_terms, enrich_modules
from forest_density.network.modules import member_table
from forest_density.network.traits import by_trait, contrast_tests
from forest_density.network.units import Units, units_of
from forest_density.support.files import write_csv

NAMED_HUBS = 5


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


def trait_contrasts(model: Model, given: Input, traits: pd.DataFrame, units: Units, of_rows: pd.DataFrame) -> Any:
    """`of_rows` is the activity, which under "log_returns" lacks the first row."""
    first, covariates = len(traits) - len(of_rows), model.schema.split(given)[1][model.schema.covariates]
    as_levels = [each.name for each in model.density.design.covariates if not each.knots]
    covariates = covariates.astype(dict.fromkeys(as_levels, "category"))
    return contrast_tests(of_rows, traits[first:], covariates[first:], units)


def answer(model: Model, given: Input, questions: Questions, n_jobs: int | None) -> Answers:
    tables, contrasts, of_rows, names, groups = {}, None, None, pd.Series(dtype=object), None
    if questions.about is not None:
        groups = (units := units_of(model, given, None, questions.about)).groups
    if questions.traits is not None:
        of_rows = activity(model, given, n_jobs)
        contrasts = trait_contrasts(model, given, questions.traits, units, of_rows)
        tables["module_traits"] = by_trait(contrasts)
    if questions.by is not None:
        tables["changed_links"] = compare(model, given, questions.by, units, n_jobs)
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
