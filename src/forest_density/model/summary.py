"""What was read, in a form that shows a wrong orientation or a misread covariate at a glance."""

from contextlib import suppress

import numpy as np
import pandas as pd

from forest_density.columns.categories import text_columns
from forest_density.columns.inputs import as_input
from forest_density.margins.covariates.design import Design
from forest_density.support.errors import InputError, listing, withheld_warnings
from forest_density.tables.beside import columns_beside
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table


def summary_of(table: Table, options: ReadOptions, design: Design | None = None) -> str:
    """Of a table that was read with these `options`. `design` is that of a fitted model."""
    kept = [name for name in columns_beside(table, options) if name != options.groups or options.needs_groups]
    given, beside = as_input(table).split(kept, "covariates, groups or categorical")
    with withheld_warnings():  # the fit gives them
        named = [name for name in options.category_names if name not in options.covariates]
        categories = named + text_columns(beside, options.names_beside)[0]
        if design is None:
            with suppress(InputError):  # and this, too
                design = Design.fit(beside[list(options.covariates)])

    numbers = given.table
    if isinstance(numbers, SparseTable):
        names, gaps = [*numbers.columns, *categories], np.isnan(numbers.matrix.data).sum()
    else:
        numbers = numbers.drop(columns=options.groups, errors="ignore") if options.groups else numbers
        variables = {*numbers.columns, *categories}
        names, gaps = [name for name in table.columns if name in variables], np.isnan(numbers.to_numpy(float)).sum()
    gaps_in_levels = int(beside[categories].isna().to_numpy().sum())
    labels = "" if isinstance(table.index, pd.RangeIndex) else f" ({listing(table.index, 3)})"
    parts = [
        f"{len(table):,} samples{labels} of {len(names):,} variables ({listing(names, 3)})"
        + (f", {len(categories):,} of them categories" if categories else ""),
        f"{gaps + gaps_in_levels:,} missing values"
        + (f", {gaps_in_levels:,} of them in categories" if gaps_in_levels else ""),
    ]
    if options.covariates:
        parts.append(f"covariates {listing(map(repr, options.covariates)) if design is None else design}")
    if options.groups in beside:
        parts.append(f"{beside[options.groups].nunique():,} groups in {options.groups!r}")
    if "encoding" in table.attrs:
        parts.append(f"encoding {table.attrs['encoding']}")
    return "; ".join(parts)
