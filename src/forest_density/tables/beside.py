"""Columns that are kept beside a table's numbers, such as covariates: from the file itself, or from a sample sheet."""

import re

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import detect_decimal, parse
from forest_density.tables.formats.grid import clean_name
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.0)?")


def with_columns(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """By position, since row labels may repeat."""
    if more.columns.empty:
        return table
    return pd.concat([table.reset_index(drop=True), more.reset_index(drop=True)], axis=1).set_axis(table.index)


def wanted_of(samples: pd.DataFrame, options: ReadOptions) -> list[str]:
    """The columns of a table about the samples, such as AnnData's `obs`, that the options ask for."""
    text = samples.columns[[options.keeps_text and dtype.kind == "O" for dtype in samples.dtypes]]
    return [name for name in dict.fromkeys([*options.names_beside, *text]) if name in samples]


def columns_beside(table: Table, options: ReadOptions) -> list[str]:
    """Those of a table that was read with these `options`."""
    if isinstance(table, SparseTable):
        return list(dict.fromkeys([*options.names_beside, *([] if table.beside is None else table.beside)]))
    return list(dict.fromkeys([*options.names_beside, *table.columns[table.dtypes != np.float64]]))


def complete_beside(
    table: Table, beside: pd.DataFrame, sheet: pd.DataFrame | None, options: ReadOptions
) -> pd.DataFrame:
    """The wanted columns that are not among the table's numbers. Text that is all numbers becomes numbers."""
    there = {*beside.columns, *table.columns}
    needed = [name for name in options.names_beside if options.needs_groups or name != options.groups]
    if sheet is not None and not options.names_beside and not options.keeps_text:
        warn(f"The sample sheet is not used. Name some of its columns in covariates: {listing(map(repr, sheet))}.")
    if absent := [name for name in needed if name not in there and (sheet is None or name not in sheet.columns)]:
        where = "A sample_sheet can add it." if sheet is None else f"The sheet has {listing(map(repr, sheet), 20)}."
        setting = "categorical" if absent[0] in options.categorical else "covariates or groups"
        raise InputError(f"{setting} names {listing(map(repr, absent))}, which is not a column. {where}")
    if sheet is not None:
        text = [
            name for name, column in sheet.items() if options.keeps_text and _typed(column, options).dtype.kind == "O"
        ]
        if wanted := [name for name in dict.fromkeys([*needed, *text]) if name not in there]:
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
    """A column that is named in `categorical` becomes a pandas categorical, which the estimator takes as a node."""
    is_category = column.name in options.category_names
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        column = _parsed(column, options, is_category)
    elif options.missing:
        marked = [cell for cell in column.dropna().unique() if cell in options.missing or str(cell) in options.missing]
        column = column.mask(column.isin(marked))
    if is_category and column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return column.astype("category") if is_category else column


def _parsed(column: pd.Series, options: ReadOptions, is_category: bool) -> pd.Series:
    texts = [cell for cell in column.dropna().unique() if isinstance(cell, str)]
    decimal = options.decimal or ("." if is_category else detect_decimal(texts, options.sep))
    numbers = {text: parse(text, decimal, options.missing) for text in texts}
    gaps = [text for text in texts if numbers[text] != numbers[text]]
    # As a level, 007 is not 7.
    spelled = is_category and not all(_PLAIN_NUMBER.fullmatch(text) for text in set(texts) - set(gaps))
    if None not in numbers.values() and not spelled:
        return pd.to_numeric(column.map(lambda cell: numbers.get(cell, cell)), errors="coerce")
    # "None" is a level of many a treatment, and no gap.
    return column.mask(column.isin([text for text in gaps if text.lower() != "none" or text in options.missing]))
