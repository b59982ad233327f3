"""The one reader of tables, for the API, the command line and the workflow."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing
from forest_density.support.files import PathLike
from forest_density.tables.arrange import arrange
from forest_density.tables.beside import columns_beside, complete_beside, with_columns
from forest_density.tables.formats import binary, r_objects, single_cell, workbook
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.formats.text import read_text
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table, is_anndata

# By the ending of the file's name. Any other file is read as text.
READERS: dict[tuple[str, ...], Callable[[Path, ReadOptions], RawTable]] = {
    (".xlsx", ".xlsm"): workbook.read_workbook,
    (".parquet", ".pq"): binary.read_parquet,
    (".npy",): binary.read_npy,
    (".npz",): binary.read_npz,
    (".rda", ".rdata", ".rds"): r_objects.read_r,
    (".h5ad",): single_cell.read_h5ad,
    (".h5", ".hdf5"): single_cell.read_hdf5,
    (".mtx", ".mtx.gz", ".mtx.bz2", ".mtx.xz"): single_cell.read_matrix_market,
}


def load_table(source: Any, options: ReadOptions) -> Table:
    """A row a sample, before any transform. What was sparse stays so. The covariates follow the numbers."""
    raw, sheet = _read_raw(source, options), None
    if options.sample_sheet is not None:
        sheet = _read_raw(
            options.sample_sheet, ReadOptions(label_column=False, header=True, keeps_all_beside=True)
        ).beside
    try:
        table, beside = arrange(raw, options)
        beside = complete_beside(table, beside, sheet, options)
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None
    table = replace(table, beside=beside) if isinstance(table, SparseTable) else with_columns(table, beside)
    if options.categorical and isinstance(table, pd.DataFrame):  # variables keep the file's order
        places = {name: at for at, name in enumerate(raw.header)} if raw.orientation != "variables_in_rows" else {}
        table = table[sorted(table.columns, key=lambda name: places.get(name, len(places)))]
    if raw.count_layer not in (None, options.item):
        table.attrs["count_layer"] = raw.count_layer
    return table


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "The table"


def input_files(path: PathLike) -> list[Path]:
    """The files that reading `path` opens: a Matrix Market file has its names beside it."""
    file = single_cell.matrix_in(Path(path)) if Path(path).is_dir() else Path(path)
    return [file, *(single_cell.side_files(file).values() if ".mtx" in file.name.lower() else ())]


def _read_raw(path: Any, options: ReadOptions) -> RawTable:
    if is_anndata(path):
        return single_cell.from_anndata(path, options)
    if sparse.issparse(path):
        return binary.from_sparse(path, None, None, options)
    if isinstance(path, pd.DataFrame | np.ndarray):
        return (binary.from_array if isinstance(path, np.ndarray) else binary.from_frame)(path, options)
    if not Path(path).exists():
        raise InputError(f"There is no file at {path}. Check the path, and the folder that you run from.")
    try:
        file = input_files(path)[0]
        reader = next((read for endings, read in READERS.items() if file.name.lower().endswith(endings)), read_text)
        return reader(file, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Use a subset.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{path} cannot be read ({reason}). Check that it is whole, or save it as CSV.") from error


def read_annotation(path: PathLike, column: str, options: ReadOptions) -> dict[str, str]:
    """Each variable's entry in a text column of a file that has its variables in rows."""
    raw = _read_raw(path, options)
    if raw.orientation != "variables_in_rows" or raw.labels is None or column not in raw.header:
        raise InputError(
            f"{path}: group_column {column!r} must be a column of a table with labelled variables in rows."
        )
    others = [name for at, name in enumerate(raw.header, 1) if at not in raw.positions]
    notes = _read_raw(path, replace(options, label_column=column, drop=others)).labels
    return dict(zip(raw.labels, notes or (), strict=True))


def describe(table: Table, options: ReadOptions) -> str:
    """What was read, in a form that shows a wrong orientation at a glance."""
    beside = columns_beside(table, options)
    if isinstance(table, pd.DataFrame):
        table = table.drop(columns=beside, errors="ignore")
    gaps = int(np.isnan(table.matrix.data if isinstance(table, SparseTable) else table.to_numpy(float)).sum())
    labelled = not isinstance(table.index, pd.RangeIndex)
    return (
        f"{len(table):,} samples{f' ({listing(table.index, 3)})' if labelled else ''} of "
        f"{table.shape[1]:,} variables ({listing(table.columns, 3)}); {gaps:,} missing values"
        + (f"; and beside those, {listing(beside)}" if beside else "")
    )
