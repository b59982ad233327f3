"""Where every format ends: from a frame of cells, an array or a sparse matrix to a `RawTable`."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import default_names
from forest_density.tables.cells import ERROR_CELLS, clean_name, is_below_detection, parse
from forest_density.tables.columns import choose_columns, without_text
from forest_density.tables.layouts import SUMMARY_ROW, with_layout, without_flagged_rows
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import dense_input
from forest_density.tables.words import refuse_words, what_column_holds

SURVEYED_ROWS = 1000  # from which the column of labels is told


class RawTable(NamedTuple):
    """A file's numbers as they lie in it: `values` is an array or a SciPy sparse matrix, and `data` are the positions
    of its columns in the `header`. `beside` has columns that are kept as they are, such as covariates."""

    values: Any
    header: list[str]
    data: list[int]
    labels: pd.Index | None
    orientation: str | None
    beside: pd.DataFrame | None = None
    layer: str | None = None  # that of an AnnData object which was read
    count_layer: str | None = None  # another, if it has raw counts
    encoding: str = "utf-8"
    decimal: str | None = None


def library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"this format needs the extra forest-density[{extra}]. Install that.") from None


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
        raise InputError(f"item is {options.item!r}, but it holds one table. Leave item out.")


def from_frame(frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    if frame.empty:
        raise InputError("its table is empty.")
    check_shape(frame.shape, "it")
    index_name = ", ".join(str(name) for name in frame.index.names if name is not None)
    if indexed := bool(index_name) or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_axis(frame.index.to_flat_index()).reset_index(names=[index_name], allow_duplicates=True)
    header = [*map(clean_name, frame.columns)]
    options = with_layout(header, options)
    if options.orientation is None and any(SUMMARY_ROW.match(str(label)) for label in frame.iloc[[0, -1], 0]):
        options = options.but(orientation="variables_in_rows")
    if indexed and options.label_column is None:
        options = options.but(label_column=True)
    label, data = choose_columns(header, lambda at: [*map(str, frame.iloc[:SURVEYED_ROWS, at])], options)
    data = [at for at in data if at >= indexed]
    return from_cells(frame.set_axis(range(len(frame))), header, label, data, options)


def from_cells(
    cells: pd.DataFrame, header: list[str], label: int | None, data: list[int], options: ReadOptions
) -> RawTable:
    """Those of a file have an index named "line". `label` and `data` are positions of columns."""
    in_file = cells.index.name == "line"
    cells = without_flagged_rows(cells.set_axis(header, axis=1), label, options.layout)
    labels = None if label is None else pd.Index([*map(clean_name, cells.iloc[:, label])], name=header[label] or None)
    numbers, text, errors = cells.copy(deep=False), [], []
    for at in np.intersect1d(data, np.flatnonzero([dtype.kind not in "biuf" for dtype in cells.dtypes])).tolist():
        parsed = _parsed(column := cells.iloc[:, at], options)
        if options.below_detection and any(map(is_below_detection, column.unique())):
            names, rows = [header[at]] * len(column), range(len(column)) if labels is None else labels
            variables, samples = (rows, names) if options.is_transposed else (names, rows)
            parsed = parsed.mask([*map(options.takes_as_undetected, map(str, variables), samples, column)])
        elif what_column_holds(parsed).is_text(options.keeps_text):
            text.append(at)
            continue
        numbers.isetitem(at, parsed)
        errors += [repr(header[at])] * column.isin(ERROR_CELLS).sum()
    if errors:
        warn(
            f"{len(errors)} cells with errors such as #DIV/0! are missing values, in {listing(dict.fromkeys(errors))}."
        )
    data = without_text(header, data, text, options)
    numbers = numbers.iloc[:, data]
    refuse_words(
        numbers,
        "Mend the cell, list it under missing, or name the column in categorical, drop, annotation_columns or "
        "label_column.",
        in_file,
    )
    values = numbers.to_numpy(float, na_value=np.nan)
    if options.layout and options.layout.zero_is_missing:
        values = np.where(values == 0, np.nan, values)
    beside = cells.iloc[:, [] if options.is_transposed else sorted({*options.kept_beside(header), *text})]
    beside = beside.map(clean_name) if in_file else beside
    return RawTable(values, header, data, labels, options.orientation, beside, decimal=options.decimal)


def _parsed(column: pd.Series, options: ReadOptions) -> pd.Series:
    """With a float for each cell that is a number or marks a missing value. Words and categoricals are kept."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return column
    texts = [cell for cell in column.unique() if isinstance(cell, str)]
    found = {text: parse(text, options.decimal or ".", options.missing) for text in texts}
    return column.astype(object).map(lambda cell: cell if (value := found.get(cell)) is None else value)


def from_sparse(
    matrix: Any, rows: Sequence[Any] | None, columns: Sequence[Any] | None, options: ReadOptions
) -> RawTable:
    """A sparse matrix as it lies in its file, with the names of its rows and columns if it has any."""
    check_shape(matrix.shape, "it", value_bytes=0)
    header = default_names(matrix.shape[1]) if columns is None else [*map(clean_name, columns)]
    _, data = choose_columns(header, lambda at: [], options.but(label_column=False))
    labels = None if rows is None else pd.Index([*map(clean_name, rows)])
    return RawTable(
        matrix if len(data) == len(header) else matrix.tocsr()[:, data], header, data, labels, options.orientation
    )


def from_array(array: np.ndarray, options: ReadOptions) -> RawTable:
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), options)
    if array.ndim != 2:
        raise InputError(f"its array has shape {array.shape}; a table has two dimensions.")
    check_shape(array.shape, "it")
    return from_frame(pd.DataFrame(dense_input(array), columns=default_names(array.shape[1]), copy=False), options)
