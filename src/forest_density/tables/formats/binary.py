"""Parquet and NumPy files, and what the readers of all binary formats share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import check_numeric_columns, default_names
from forest_density.tables.cells import is_below_detection
from forest_density.tables.columns import kept_columns, without_annotations, without_text
from forest_density.tables.formats.grid import RawTable, clean_name
from forest_density.tables.formats.unpack import check_archive
from forest_density.tables.options import ReadOptions, choose_columns
from forest_density.tables.sparse import dense_input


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


def from_frame(frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    if frame.empty:
        raise InputError("its table is empty.")
    check_shape(len(frame), frame.shape[1], "it")
    index_name = ", ".join(str(name) for name in frame.index.names if name is not None)
    indexed = bool(index_name) or not isinstance(frame.index, pd.RangeIndex)
    if indexed:
        frame = frame.set_axis(frame.index.to_flat_index()).reset_index(names=[index_name], allow_duplicates=True)
        options = replace(options, label_column=True) if options.label_column is None else options
    header = [clean_name(name) for name in frame.columns]
    label, data = choose_columns(header, lambda at: [str(cell) for cell in frame.iloc[:1000, at]], options)
    data, dtypes = without_annotations(header, [at for at in data if at or not indexed], options), frame.dtypes.tolist()
    text = [at for at in data if dtypes[at].kind not in "biuf" and _is_all_text(frame.iloc[:, at])]
    data = without_text(header, data, text, options)
    numbers = frame.iloc[:, data]
    if options.missing:
        numbers = numbers.mask(numbers.isin([*options.missing, *pd.to_numeric(list(options.missing), "coerce")]))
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


def _without_marks(numbers: pd.DataFrame, options: ReadOptions, labels: pd.Series | None) -> pd.DataFrame:
    """Marks such as <LOD become gaps, in the variables that `below_detection` names."""
    marked = numbers.map(lambda cell: isinstance(cell, str) and is_below_detection(cell)).to_numpy(bool)
    if options.orientation == "variables_in_rows" and labels is not None:
        return numbers.mask(marked & np.array([[options.censors(clean_name(name))] for name in labels]))
    return numbers.mask(marked & np.array([options.censors(clean_name(name)) for name in numbers]))


def _is_all_text(column: pd.Series) -> bool:
    present = column.dropna()
    return bool(len(present)) and (
        column.dtype.kind in "mM" or pd.to_numeric(present.astype(object), errors="coerce").isna().all()
    )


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


def read_npy(path: Path, options: ReadOptions) -> RawTable:
    return from_array(np.load(path, mmap_mode="r", allow_pickle=False), options)


def read_npz(path: Path, options: ReadOptions) -> RawTable:
    check_archive(path)
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):  # as scipy.sparse.save_npz writes it
            return from_sparse(sparse.load_npz(path), None, None, options)
        return from_array(pick(arrays, options.item, "array"), options)
