"""`read_table`: a file as a DataFrame, transformed if that is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.inputs import as_input
from forest_density.columns.libraries import warn_about_panel
from forest_density.columns.numbers_fit import fit_numbers
from forest_density.support.errors import InputError
from forest_density.tables.beside import columns_beside, with_columns
from forest_density.tables.notes import Reading
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import load_table, name_of
from forest_density.tables.sparse import dense_columns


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
    covariates: str | Sequence[str] | None = None,
    groups: str | None = None,
    categorical: str | Sequence[str] | None = None,
    sample_sheet: Any = None,
    below_detection: bool | Sequence[str] = False,
    transform: str | None = None,
    top_variable: int | None = None,
    standardize: bool = False,
    random_state: int = 0,
) -> pd.DataFrame:
    """Read a table of numbers. What the file shows is detected; what it leaves in doubt is refused.

    Parameters
    ----------
    path : path, AnnData, SciPy sparse matrix, DataFrame or array
        Delimited text, xlsx, Parquet, Stata, npy, npz, rda, rds, h5ad, loom, Matrix Market or 10x data; a folder with
        a file for each sample; or an archive of any of those.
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
        Marks of a missing value, beside a blank, NA, N/A, NaN, null, None and #N/A. A number matches by value.
    item : str or None
        The sheet, R object, array, layer ("raw" is AnnData's `.raw`) or kind of feature; or a pattern for the files of
        a folder or an archive.
    columns : str or list of str
        The columns of the file that hold data: names, or patterns such as "LFQ intensity *".
    variable_names : str or None
        The column of AnnData's `var`, or "id" for 10x data, that names the genes.
    covariates : list of str or None
        Columns to keep as they are, text included: of the file, of AnnData's `obs`, or of the `sample_sheet`.
    groups : str or None
        One more such column, for the estimator's setting of that name.
    categorical : list of str, "auto" or None
        More such columns, which come back as pandas categoricals and so are nodes. A file's own text is kept unasked;
        "auto" adds that of `obs` or the sheet.
    sample_sheet : path, DataFrame or None
        A table with a row a sample, which is joined by the samples' labels.
    below_detection : bool or list of str
        In all columns, or in these, marks such as <LOD, <0.01 and BDL are gaps. Give the estimator the same setting.
    transform : {"counts", "log", "log1p", "log_ratio", "log_returns"} or None
        "counts" gives a random normal score within each count's quantiles. The estimator's own `transform` needs no
        such noise, and finds more links. "log_ratio" gives a gap for a zero.
    top_variable : int or None
        Keep this many variables, those of largest variance after the transform; of counts, the most overdispersed.
    standardize : bool
        Last, give each variable mean 0 and standard deviation 1.
    random_state : int
        Seeds the transform "counts".

    Returns
    -------
    DataFrame of shape (samples, variables)
        Numbers are float64, with NaN for missing values and text for names. The `covariates` and `groups` come last,
        unless there is text or a category: then all keep the file's order.
    """
    given = locals()
    options = ReadOptions(**{key: given[key] for key in READ_KEYS})
    whole = load_table(path, options)
    warn_about_panel(whole, options, transform)
    numbers, kept = as_input(whole).split(columns_beside(whole, options), "covariates, groups or categorical")
    try:
        table, reading = numbers.table, numbers.reading
        if transform is None and top_variable is None and not standardize:  # the estimator judges such a table
            table = dense_columns(table)
        else:
            table = fit_numbers(
                table,
                transform=transform,
                top_variable=top_variable,
                standardize=standardize,
                randomise_with=random_state,
                count_layer=numbers.reading.count_layer,
            ).table
            table, reading = dense_columns(table).replace(-np.inf, np.nan), Reading(has_codes=True)  # in other units
    except InputError as error:
        raise InputError(f"{name_of(path)}: {error}") from None
    table = with_columns(table, kept.iloc[len(kept) - len(table) :])
    if isinstance(whole, pd.DataFrame):
        table = table[whole.columns.intersection(table.columns, sort=False)]
    return reading.noted_in(table)
