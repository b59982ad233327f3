"""The one reader of tables, for the API, the command line and the workflow."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing
from forest_density.support.files import PathLike
from forest_density.tables.arrange import arrange
from forest_density.tables.formats import binary, r_objects, single_cell, workbook
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.formats.text import read_text
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table, is_anndata
from forest_density.tables.transforms import prepare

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


def read_table(
    path: Any,
    *,
    orientation: str | None = None,
    label_column: str | bool | None = None,
    annotation_columns: int | Sequence[str] = 0,
    drop: Sequence[str] = (),
    duplicates: str = "error",
    header: bool | None = None,
    skip_rows: int = 0,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    item: str | None = None,
    columns: str | Sequence[str] = (),
    variable_names: str | None = None,
    transform: str | None = None,
    top_variable: int | None = None,
    standardize: bool = False,
    random_state: int = 0,
) -> pd.DataFrame:
    """Read a table of numbers. What the file shows is detected; what it leaves in doubt is refused.

    Parameters
    ----------
    path : path, AnnData, SciPy sparse matrix, DataFrame or array
        Delimited text (also compressed), xlsx, Parquet, npy, npz, rda, rds, h5ad, Matrix Market, or 10x data.
    orientation : {"samples_in_rows", "variables_in_rows"} or None
        None means variables in rows for a known layout, such as GEO's, and samples in rows otherwise.
    label_column : str, bool or None
        The column that labels the file's rows: a name, True for the first, False for none.
    annotation_columns : int or list of str
        How many leading columns, or which, hold no data. The label column may be among them.
    drop : list of str
        Columns of the file, or variables, to leave out.
    duplicates : {"error", "mean", "first"}
        What to do with variables of the same name.
    header : bool or None
        Whether the first line holds names.
    skip_rows : int
        Lines to pass over at the top.
    sep, decimal, encoding : str or None
        The separator (" " is any run of spaces), the decimal mark, and the text encoding.
    missing : list of str
        Marks of a missing value, beside a blank, NA, N/A, NaN, null, None and #N/A.
    item : str or None
        The sheet, R object, array, kind of 10x feature, or AnnData layer ("raw" is its `.raw`).
    columns : str or list of str
        The columns of the file that hold data: names, or patterns such as "LFQ intensity *".
    variable_names : str or None
        The column of AnnData's `var`, or "id" for 10x data, that names the genes.
    transform : {"counts", "log", "log1p", "log_returns"} or None
        "counts" is for reads or molecules counted at unequal depth.
    top_variable : int or None
        Keep this many variables, those of largest variance after the transform; of counts, the most overdispersed.
    standardize : bool
        Last, give each variable mean 0 and standard deviation 1.
    random_state : int
        Seeds the transform "counts".

    Returns
    -------
    DataFrame of shape (samples, variables)
        float64, with NaN for missing values and text for names.
    """
    options = ReadOptions(
        orientation,
        label_column,
        annotation_columns,
        drop,
        duplicates,
        header,
        skip_rows,
        sep,
        decimal,
        encoding,
        missing,
        item,
        columns,
        variable_names,
    )
    table = load_table(path, options)
    try:
        return prepare(table, transform, top_variable, standardize, random_state)[0]
    except InputError as error:
        raise InputError(f"{_name_of(path)}: {error}") from None


def load_table(source: Any, options: ReadOptions) -> Table:
    """A row a sample, before any transform. What was sparse stays so."""
    raw = _read_raw(source, options)
    try:
        return arrange(raw, options)
    except InputError as error:
        raise InputError(f"{_name_of(source)}: {error}") from None


def _name_of(source: Any) -> str:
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


def describe(table: Table) -> str:
    """What was read, in a form that shows a wrong orientation at a glance."""
    gaps = int(np.isnan(table.matrix.data if isinstance(table, SparseTable) else table.to_numpy()).sum())
    labelled = not isinstance(table.index, pd.RangeIndex)
    return (
        f"{len(table):,} samples{f' ({listing(table.index, 3)})' if labelled else ''} of "
        f"{table.shape[1]:,} variables ({listing(table.columns, 3)}); {gaps:,} missing values"
    )
