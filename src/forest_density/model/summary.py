"""What was read, in a form that shows a wrong orientation or a misread covariate at a glance."""

from contextlib import suppress

import numpy as np
import pandas as pd

from forest_density.columns.inputs import as_input
from forest_density.columns.roles import find_design
from forest_density.columns.schema import in_order_of
from forest_density.fitting.model import Model
from forest_density.margins.covariates.design import Design
from forest_density.support.errors import InputError, listing, withheld_warnings
from forest_density.support.settings import Settings
from forest_density.tables.sparse import Table, numbers_of


def summary_of(table: Table, taken_by: Settings | Model) -> str:
    """Of a table as a fit with those settings will take it, or as that model does."""
    given, design, notes = as_input(table), None, []
    with withheld_warnings():  # the fit gives them
        if isinstance(taken_by, Model):
            (numbers, beside), design = taken_by.schema.split(given), taken_by.density.design
            categories = list(taken_by.schema.categories)
        else:
            found = find_design(given, taken_by)
            numbers, beside, categories = found.numbers, found.beside, found.categories
            notes = [
                f"{beside[name].nunique():,} groups in {name!r}" for name in found.settings.groups if name in beside
            ]
            notes += [f"found {finding}" for finding in found.findings]
            with suppress(InputError):  # the fit refuses it
                design = Design.fit(beside[found.covariates])

    values, in_levels = numbers_of(numbers), int(beside[categories].isna().to_numpy().sum())
    gaps = np.isnan(values if isinstance(values, np.ndarray) else values.data).sum()
    names = in_order_of(given.columns, [*numbers.columns, *categories])
    labels = "" if isinstance(table.index, pd.RangeIndex) else f" ({listing(table.index, 3)})"
    parts = [
        f"{len(table):,} samples{labels} of {len(names):,} variables ({listing(names, 3)})"
        + (f", {len(categories):,} of them categories" if categories else ""),
        f"{gaps + in_levels:,} missing values" + (f", {in_levels:,} of them in categories" if in_levels else ""),
    ]
    if design is not None and design.covariates:
        parts.append(f"covariates {design}")
    if not given.reading.encoding.startswith("utf"):
        notes.append(f"encoding {given.reading.encoding}")
    return "; ".join(parts + notes)
