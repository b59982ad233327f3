"""Columns that are kept beside a table's numbers, such as covariates: from the file itself, or from a sample sheet."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn, withheld_warnings
from forest_density.tables.cells import detect_decimal, parse
from forest_density.tables.missing import KEEPING_A_LEVEL, USUAL_MARKS
from forest_density.tables.options import ReadOptions
from forest_density.tables.sheet import rows_of_sheet
from forest_density.tables.sparse import SparseTable, Table
from forest_density.tables.words import Holds, refuse_stray_words, warn_about_codes_as_levels, what_column_holds

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.0)?")
_CODE = re.compile(r"0\d+|\d{16,}")
_ABBREVIATION = re.compile(r"(?!(YES|NO|POS|NEG|TRUE|FALSE|MALE|LOW|HIGH|WT|MUT|[IV]+[ABC]?)$)[A-Z]{2,5}")  # as EU is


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
    others = table.beside if isinstance(table, SparseTable) else table.select_dtypes(exclude=np.float64)
    return list(dict.fromkeys([*options.names_beside, *getattr(others, "columns", ())]))


class Sheet(NamedTuple):
    """A sample sheet's `cells` as they lie, and the `options` to parse them by."""

    cells: pd.DataFrame
    options: ReadOptions


def complete_beside(table: Table, beside: pd.DataFrame, options: ReadOptions, sheet: Sheet | None) -> pd.DataFrame:
    """The file's text, and the wanted columns that are not among its numbers. Text that is all numbers becomes such."""
    there, columns = {*beside.columns, *table.columns}, [typed(column, options) for _, column in beside.items()]
    needed = options.names_beside
    offered = [] if sheet is None else sheet.cells.columns.tolist()
    if offered and not options.names_beside and not options.keeps_text:
        warn(f"The sample sheet is not used. Name some of its columns in covariates: {listing(map(repr, offered))}.")
    if absent := [name for name in needed if name not in there and name not in offered]:
        where = f"The sheet has {listing(map(repr, offered), 20)}." if offered else "A sample_sheet can add it."
        settings = {"categorical": options.categorical, "traits or compare": options.aside}
        setting = next((setting for setting, names in settings.items() if absent[0] in names), "covariates or groups")
        raise InputError(f"{setting} names {listing(map(repr, absent))}, which is not a column. {where}")
    if sheet is not None:
        with withheld_warnings():  # they are given below, of the rows that are joined
            text = [n for n in offered if options.keeps_text and typed(sheet.cells[n], sheet.options).dtype.kind == "O"]
        if wanted := [name for name in dict.fromkeys([*needed, *text]) if name not in there]:
            joined = sheet.cells[wanted].iloc[rows_of_sheet(sheet.cells, table.index)]
            columns += [typed(column, sheet.options) for _, column in joined.items()]
    names = pd.Index([column.name for column in columns])
    if repeated := [*names[names.duplicated()], *names.intersection(table.columns)]:
        raise InputError(f"two columns have the name {repeated[0]!r}. Rename one of them.")
    return pd.DataFrame({column.name: column.array for column in columns}, table.index)


def typed(column: pd.Series, options: ReadOptions) -> pd.Series:
    """A column that is named in `categorical` becomes a pandas categorical, which the estimator takes as levels."""
    is_category = column.name in options.category_names
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        column = _parsed(column, options)
    elif options.missing:
        marked = [cell for cell in column.dropna().unique() if cell in options.missing or str(cell) in options.missing]
        column = column.mask(column.isin(marked))
    if is_category and column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    if column.name in options.covariates and not is_category and column.name not in options.known_levels:
        refuse_stray_words(column)
    elif column.name not in options.names_beside and what_column_holds(column) is Holds.CODES:
        warn_about_codes_as_levels(column.name)
        is_category = True
    return column.astype("category") if is_category else column


def _parsed(column: pd.Series, options: ReadOptions) -> pd.Series:
    """As numbers, if every cell is one and no level is lost by that. Otherwise as text, with its gaps."""
    texts, name = [cell for cell in column.dropna().unique() if isinstance(cell, str)], str(column.name)
    gaps = [text for text in texts if _is_gap_among_levels(text, name, options)]
    if name in options.category_names:
        numbers = {text: parse(text, ".", options.missing) for text in texts}
        are_numbers = all(_PLAIN_NUMBER.fullmatch(text) for text in set(texts) - set(gaps))
    else:
        decimal = options.decimal or detect_decimal(texts, options.sep)
        numbers = {text: parse(text, decimal, options.missing) for text in texts}
        repeats = len(texts) <= max(len(column) / 2, 2) or name == options.groups
        are_numbers = None not in numbers.values() and not (repeats and _are_codes(numbers))
    if are_numbers and name not in options.known_levels:
        return pd.to_numeric(column.map(lambda cell: numbers.get(cell, cell)), errors="coerce")
    levels = set(texts) - set(gaps)
    in_doubt = "NA" in gaps and "NA" not in options.missing and name not in options.known_levels
    if in_doubt and levels and all(map(_ABBREVIATION.fullmatch, levels)):
        raise InputError(
            f"in {name!r}, NA could be a gap, or a level like {listing(sorted(levels), 3)}. If it is a gap, list NA "
            f"under missing. {KEEPING_A_LEVEL}"
        )
    return column.mask(column.isin(gaps))


def _are_codes(numbers: dict[str, float | None]) -> bool:
    """Whether the spelling matters: as numbers, 007 would be 7, 1.10 would be 1.1, and a long code would be rounded."""
    spelled = {re.sub(r"[.,]0*$", "", text): number for text, number in numbers.items() if number == number}
    return any(map(_CODE.fullmatch, spelled)) or len(set(spelled.values())) < len(spelled)


def _is_gap_among_levels(text: str, name: str, options: ReadOptions) -> bool:
    if (value := parse(text, ".", options.missing)) == value:
        return False
    if not text.strip() or text.lower() not in USUAL_MARKS or text in options.missing:
        return True
    # "None" is a level of many a treatment.
    return not (text.lower() == "none" or text in options.known_levels.get(name, ()) or options.missing.are_all)
