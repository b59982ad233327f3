"""Parquet, Stata and NumPy files, and what the readers of all binary formats share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import check_numeric_columns, default_names
from forest_density.tables.cells import parse
from forest_density.tables.columns import kept_columns, without_annotations, without_text
from forest_density.tables.formats.grid import RawTable, clean_name, read_body
from forest_density.tables.formats.unpack import check_archive
from forest_density.tables.layouts import SUMMARY_ROW, find_layout
from forest_density.tables.options import ReadOptions, choose_columns
from forest_density.tables.sparse import dense_input
from forest_density.tables.words import has_undetected, what_column_holds

SURVEYED_ROWS = 1000  # from which the columns are judged


def library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"this format needs the extra forest-density[{extra}]. `pip install {package}` adds it."
        ) from None


def pick(items: Mapping[str, Any], wanted: str | None, kind: str) -> Any:
    if wanted is None and len(items) == 1:
        return next(iter(items.values()))
    if not items:
        raise InputError(f"it holds no {kind}.")
    if wanted not in items:
        raise InputError(f"set item to the {kind} that you want: {listing(map(repr, items), 20)}.")
    return items[str(wanted)]


def refuse_item(options: ReadOptions) -> None:
    if options.item is not None:
        raise InputError(
            f"item is {options.item!r}, but it holds one table, and nothing to choose from. Leave item out."
        )


def from_frame(frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    if frame.empty:
        raise InputError("its table is empty.")
    check_shape(len(frame), frame.shape[1], "it")
    index_name = ", ".join(str(name) for name in frame.index.names if name is not None)
    indexed = bool(index_name) or not isinstance(frame.index, pd.RangeIndex)
    if indexed:
        frame = frame.set_axis(frame.index.to_flat_index()).reset_index(names=[index_name], allow_duplicates=True)
    header = [clean_name(name) for name in frame.columns]
    if find_layout(header, options):
        first = int(indexed and not index_name)  # an index without a name is no part of any layout
        return _as_text(frame.iloc[:, first:], header[first:], options)
    ends = [*frame.iloc[:5, 0], *frame.iloc[-5:, 0]]
    if options.orientation is None and any(SUMMARY_ROW.fullmatch(str(label)) for label in ends):
        options = replace(options, orientation="variables_in_rows")
    if indexed and options.label_column is None:
        options = replace(options, label_column=True)
    label, data = choose_columns(header, lambda at: [str(cell) for cell in frame.iloc[:SURVEYED_ROWS, at]], options)
    data, dtypes = without_annotations(header, [at for at in data if at or not indexed], options), frame.dtypes.tolist()
    if dates := [at for at in data if dtypes[at].kind in "mM"]:
        warn(f"Left out columns of dates or times: {listing(repr(header[at]) for at in dates)}.")
        data = [at for at in data if at not in dates]
    if words := {at: _with_gaps(frame.iloc[:, at], options) for at in data if dtypes[at].kind not in "biuf"}:
        frame = frame.copy(deep=False)
    text = [at for at, column in words.items() if _holds_text(column, options)]
    for at in words.keys() - text:
        frame.isetitem(at, words[at])
    data = without_text(header, data, text, options)
    numbers = frame.iloc[:, data]
    if options.below_detection:
        numbers = _without_marks(numbers, options, None if label is None else frame.iloc[:, label])
    check_numeric_columns(numbers, "Name the column in categorical, drop, annotation_columns or label_column.")
    labels, label_name = (
        (None, None) if label is None else ([clean_name(cell) for cell in frame.iloc[:, label]], header[label])
    )
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    kept = kept_columns(header, text, options)
    beside = frame.iloc[:, kept].set_axis([header[at] for at in kept], axis=1)
    return RawTable(values, header, [at + 1 for at in data], labels, label_name, options.orientation, beside)


def _as_text(frame: pd.DataFrame, header: list[str], options: ReadOptions) -> RawTable:
    """A known layout is read by the code that reads it in a text file. A float's text loses no digit."""
    cells = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    rows = ((number, list(map(str, row))) for number, row in enumerate(cells, 2))
    return read_body(header, list(islice(rows, SURVEYED_ROWS)), rows, replace(options, decimal=options.decimal or "."))


def _with_gaps(column: pd.Series, options: ReadOptions) -> pd.Series:
    """Text that marks a missing value in a text file does so here too."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    texts = [cell for cell in column.dropna().astype(object) if isinstance(cell, str)]
    gaps = [text for text in set(texts) if (value := parse(text, ".", options.missing)) != value]
    return column.astype(object).mask(column.isin(gaps)) if gaps else column


def _without_marks(numbers: pd.DataFrame, options: ReadOptions, labels: pd.Series | None) -> pd.DataFrame:
    """Marks such as <LOD become gaps, in the variables that `below_detection` names."""
    by_row, marked = options.orientation == "variables_in_rows" and labels is not None, np.zeros(numbers.shape, bool)
    variables = [*map(clean_name, numbers.columns if labels is None or not by_row else labels)]
    for at in np.flatnonzero([dtype.kind == "O" for dtype in numbers.dtypes]):
        for row, cell in enumerate(numbers.iloc[:, at]):
            marked[row, at] = options.takes_as_undetected(variables[row if by_row else at], cell)
    return numbers.mask(marked)


def _holds_text(column: pd.Series, options: ReadOptions) -> bool:
    if options.below_detection and has_undetected(column.unique()):
        return False
    return what_column_holds(column).is_text(levels_wanted=options.keeps_text)


def from_sparse(
    matrix: Any, rows: Sequence[Any] | None, columns: Sequence[Any] | None, options: ReadOptions
) -> RawTable:
    """A sparse matrix as it lies in its file, with the names of its rows and columns if it has any."""
    check_shape(matrix.shape[0], matrix.shape[1], "it", dense=False)
    header = default_names(matrix.shape[1]) if columns is None else [clean_name(name) for name in columns]
    _, data = choose_columns(header, lambda at: [], replace(options, label_column=False))
    labels = None if rows is None else [clean_name(name) for name in rows]
    matrix = matrix if len(data) == len(header) else matrix.tocsr()[:, data]
    return RawTable(matrix, header, [at + 1 for at in data], labels, None, options.orientation)


def from_array(array: np.ndarray, options: ReadOptions) -> RawTable:
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), options)
    if array.ndim != 2:
        raise InputError(f"its array has shape {array.shape}; a table has two dimensions.")
    check_shape(array.shape[0], array.shape[1], "it")
    array = dense_input(array)
    return from_frame(pd.DataFrame(array, columns=default_names(array.shape[1])), options)


def read_parquet(path: Path, options: ReadOptions) -> RawTable:
    metadata = library("pyarrow.parquet", "parquet").read_metadata(path)
    check_shape(metadata.num_rows, metadata.num_columns, "it")
    return from_frame(pd.read_parquet(path), options)


def read_stata(path: Path, options: ReadOptions) -> RawTable:
    return from_frame(pd.read_stata(path, order_categoricals=False), options)  # its labels promise no order


def read_npy(path: Path, options: ReadOptions) -> RawTable:
    return from_array(np.load(path, mmap_mode="r", allow_pickle=False), options)


def read_npz(path: Path, options: ReadOptions) -> RawTable:
    check_archive(path)
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):  # as scipy.sparse.save_npz writes it
            refuse_item(options)
            return from_sparse(sparse.load_npz(path), None, None, options)
        return from_array(pick(arrays, options.item, "array"), options)
