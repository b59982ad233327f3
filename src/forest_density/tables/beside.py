"""Columns that are kept beside a table's numbers, such as covariates: from the file itself, or from a sample sheet."""

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import detect_decimal, parse
from forest_density.tables.formats.grid import clean_name
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import Table


def with_columns(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """By position, since row labels may repeat."""
    if more.columns.empty:
        return table
    return pd.concat([table.reset_index(drop=True), more.reset_index(drop=True)], axis=1).set_axis(table.index)


def complete_beside(
    table: Table, beside: pd.DataFrame, sheet: pd.DataFrame | None, options: ReadOptions
) -> pd.DataFrame:
    """The wanted columns that are not among the table's numbers. Text that is all numbers becomes numbers."""
    wanted = [name for name in options.names_beside if name not in beside.columns and name not in table.columns]
    wanted = [name for name in wanted if options.needs_groups or name in options.covariates]
    if sheet is not None and not options.names_beside:
        warn(f"The sample sheet is not used. Name some of its columns in covariates: {listing(map(repr, sheet))}.")
    if absent := [name for name in wanted if sheet is None or name not in sheet.columns]:
        where = "A sample_sheet can add it." if sheet is None else f"The sheet has {listing(map(repr, sheet), 20)}."
        raise InputError(f"covariates or groups names {listing(map(repr, absent))}, which is not a column. {where}")
    if sheet is not None and wanted:
        beside = with_columns(beside, sheet[wanted].iloc[_rows_of_sheet(sheet, table.index)])
    if repeated := [*beside.columns[beside.columns.duplicated()], *beside.columns.intersection(table.columns)]:
        raise InputError(f"two columns have the name {repeated[0]!r}. Rename one of them.")
    return pd.DataFrame({name: _typed(column, options).array for name, column in beside.items()}, beside.index)


def _rows_of_sheet(sheet: pd.DataFrame, labels: pd.Index) -> np.ndarray:
    """The sheet's row for each sample. Its labels are in whichever column has the most of them."""
    if isinstance(labels, pd.RangeIndex):
        raise InputError("its samples have no labels to join the sample_sheet by. Set label_column.")
    columns = [pd.Index(map(clean_name, sheet.iloc[:, at])) for at in range(sheet.shape[1])]
    own = max(columns, key=lambda column: labels.isin(column).sum())
    if len(absent := labels[~labels.isin(own)].unique()):
        raise InputError(
            f"{len(absent):,} of its samples are not in sample_sheet: {listing(map(repr, absent), 4)}. The sheet has "
            f"{listing(map(repr, own), 4)}. Add them to it, or name them in drop."
        )
    used = np.flatnonzero(own.isin(labels))
    if len(repeated := own[used][own[used].duplicated()].unique()):
        raise InputError(f"the sample_sheet has several rows for {listing(map(repr, repeated))}. Keep one of each.")
    return used[own[used].get_indexer(labels)]


def _typed(column: pd.Series, options: ReadOptions) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
        return column
    texts = [cell for cell in column.dropna().unique() if isinstance(cell, str)]
    decimal = options.decimal or detect_decimal(texts, options.sep)
    numbers = {text: parse(text, decimal, options.missing) for text in texts}
    if None not in numbers.values():
        return pd.to_numeric(column.map(lambda cell: numbers.get(cell, cell)), errors="coerce")
    # "None" is a level of many a treatment, and no gap.
    return column.mask(
        column.isin([text for text in texts if numbers[text] != numbers[text] and text.lower() != "none"])
    )
