"""The one reader of tables, for the API, the command line and the workflow."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing
from forest_density.support.files import PathLike
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import LARGEST_VALUE, default_names, describe_repeats, refuse_cells
from forest_density.tables.formats.binary import READERS
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.formats.text import read_text
from forest_density.tables.options import ReadOptions
from forest_density.tables.transforms import prepare

_SUMMARY_LABELS = {"total", "totals", "sum", "grand total", "mean", "average"}


def read_table(
    path: PathLike,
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
    transform: str | None = None,
    top_variable: int | None = None,
    standardize: bool = False,
) -> pd.DataFrame:
    """Read a table of numbers. What the file shows is detected; what it leaves in doubt is refused.

    Parameters
    ----------
    path : path
        Delimited text (also compressed), GEO series matrix, GCT, xlsx, Parquet, npy, npz, rda, rds or h5ad.
    orientation : {"samples_in_rows", "variables_in_rows"} or None
        None means variables in rows for GEO and GCT, and samples in rows otherwise.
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
        The sheet, R object, array or AnnData layer.
    transform : {"log", "log1p", "log_returns"} or None
    top_variable : int or None
        Keep this many variables, those of largest variance after the transform.
    standardize : bool
        Last, give each variable mean 0 and standard deviation 1.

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
    )
    raw = _read_raw(path, options)
    try:
        return prepare(_arrange(raw, options), transform, top_variable, standardize)[0]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_raw(path: PathLike, options: ReadOptions) -> RawTable:
    if not Path(path).is_file():
        raise InputError(f"There is no file at {path}. Check the path, and the folder that you run from.")
    try:
        return READERS.get(Path(path).suffix.lower(), read_text)(Path(path), options)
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


def describe(table: pd.DataFrame) -> str:
    """What was read, in a form that shows a wrong orientation at a glance."""
    gaps = int(table.isna().to_numpy().sum())
    labelled = not isinstance(table.index, pd.RangeIndex)
    return (
        f"{len(table):,} samples{f' ({listing(table.index, 3)})' if labelled else ''} of "
        f"{table.shape[1]:,} variables ({listing(table.columns, 3)}); {gaps:,} missing values"
    )


def _arrange(raw: RawTable, options: ReadOptions) -> pd.DataFrame:
    """A row a sample, and a column a variable with a name of its own."""
    columns = [raw.header[at - 1] for at in raw.positions]
    if raw.labels and (last := raw.labels[-1]).lower() in _SUMMARY_LABELS and last not in options.drop:
        above = pd.DataFrame(raw.values[:-1])
        if any(np.isclose(raw.values[-1], summary, rtol=0.01).mean() > 0.5 for summary in (above.sum(), above.mean())):
            raise InputError(f"its last row, {last!r}, sums up the others. Name it in drop.")
    if unknown := set(options.drop) - {*raw.header, *(raw.labels or ())}:
        raise InputError(f"drop names {listing(map(repr, sorted(unknown)))}, which the table does not have.")
    table = pd.DataFrame(
        raw.values, None if raw.labels is None else pd.Index(raw.labels, name=raw.label_name or None), columns
    )
    if raw.labels is not None:
        table = table[~table.index.isin(options.drop)]
    positions: Sequence[int] = raw.positions
    if raw.orientation == "variables_in_rows":
        table = (table.set_axis(default_names(len(table))) if raw.labels is None else table).T.rename_axis(columns=None)
        positions = range(1, table.shape[1] + 1)
    if table.empty:
        raise InputError("no numbers are left. Check drop and annotation_columns.")
    check_shape(len(table), table.shape[1], "it")
    names = list(table.columns)
    if unnamed := list(itertools.compress(positions, (not name for name in names))):
        raise InputError(f"the variable at position {listing(unnamed)} has no name. Name it, or put '' in drop.")
    way_out = "Mend it, list it under missing, or name the column in drop."
    refuse_cells(np.abs(table.to_numpy()) > LARGEST_VALUE, names, "is infinite or too large", way_out)
    if repeats := describe_repeats(names, positions):
        if options.duplicates == "error":
            raise InputError(f"variable names repeat: {repeats}. Rename them, or set duplicates to 'mean' or 'first'.")
        if options.duplicates == "first":
            return table.loc[:, ~table.columns.duplicated()]
        return table.T.groupby(level=0, sort=False).mean().T
    return table
