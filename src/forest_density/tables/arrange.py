"""From a file's numbers as they lie in it to a table with a row a sample, and a column a variable of its own name."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import default_names, refuse_infinite, refuse_repeats
from forest_density.tables.columns import BARCODE
from forest_density.tables.formats.frames import RawTable
from forest_density.tables.layouts import SUMMARY_ROW
from forest_density.tables.odd_names import warn_about_dates, warn_about_odd_samples
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table

_SUMMARY_LABELS = {"total", "totals", "sum", "grand total", "mean", "average"}
STRANDED_SHARE = 0.8  # of the reads on one strand, from which a library is taken as stranded


def arrange(raw: RawTable, options: ReadOptions) -> tuple[Table, pd.DataFrame]:
    """The table of numbers, and the columns that were kept beside it."""
    index = pd.RangeIndex(raw.values.shape[0]) if raw.labels is None else raw.labels
    if options.drop and (unknown := set(options.drop) - {*raw.header, *index}):
        raise InputError(f"drop names {listing(map(repr, sorted(unknown)))}, which the table does not have.")
    if raw.labels is not None and not sparse.issparse(raw.values):
        _refuse_a_total(raw.values, index[-1], options)
        raw = one_strand(raw, options)
    values, positions = raw.values, np.array(raw.data, int)
    columns = pd.Index(raw.header)[positions]
    beside = pd.DataFrame(index=index) if raw.beside is None else raw.beside.set_axis(index)
    values = sparse.csr_array(values) if sparse.issparse(values) and options.drop else values
    if not (kept := ~index.isin(options.drop)).all():
        values, index, beside = values[kept], index[kept], beside[kept]
    if transposed := raw.orientation == "variables_in_rows":
        names = pd.Index(default_names(len(index)) if raw.labels is None else index.rename(None))
        values, index, columns, positions = values.T, columns, names, np.arange(len(names))
        beside = pd.DataFrame(index=index)
    values = options.missing.as_gaps(sparse.csr_array(values) if sparse.issparse(values) else values)
    if (summary := np.array([bool(SUMMARY_ROW.fullmatch(name)) for name in columns], bool)).sum() > 1:
        warn(f"Left out the counts of reads that went to no gene: {listing(columns[summary])}.")
        values, columns, positions = values[:, ~summary], columns[~summary], positions[~summary]
    if columns.empty and not beside.empty:
        return pd.DataFrame(index=index, columns=columns), beside

    _check(values, columns.tolist(), positions)
    if raw.orientation is None and all(map(BARCODE.fullmatch, columns[:20])):
        raise InputError(
            "its columns are named like cell barcodes. Set orientation to 'variables_in_rows' if they are cells, and "
            "to 'samples_in_rows' if they are the variables."
        )
    if options.duplicates == "error":
        refuse_repeats(columns, "Rename them, or set duplicates to 'mean' or 'first'.", positions)
    elif not columns.is_unique:
        values, columns = _merged(values, columns, options.duplicates), columns.unique()
    if sparse.issparse(values):
        if not values.has_canonical_format:  # on a copy, since the matrix may be the caller's
            values = values.astype(np.result_type(values.dtype, np.int32))  # small counts could overflow
            values.sum_duplicates()
        return SparseTable(values, index, columns), beside
    table = pd.DataFrame(values, index, columns)
    if transposed:
        warn_about_odd_samples(table)
    return table, beside


def _refuse_a_total(values: np.ndarray, last: str, options: ReadOptions) -> None:
    if last.lower() in _SUMMARY_LABELS and last not in options.drop:
        above = pd.DataFrame(values[:-1])
        if any(np.isclose(values[-1], summary, rtol=0.01).mean() > 0.5 for summary in (above.sum(), above.mean())):
            raise InputError(f"its last row, {last!r}, sums up the others. Name it in drop.")


def one_strand(raw: RawTable, options: ReadOptions) -> RawTable:
    """STAR's own file counts one sample three times: on both strands, and on each."""
    if (
        raw.labels is None
        or raw.labels[0] != "N_unmapped"
        or len(raw.data) != 3
        or np.ptp(raw.values[0])
        or options.columns
    ):
        return raw
    _, first, second = raw.values[4:].sum(axis=0)
    at = 1 + int(second > first) if max(first, second) > STRANDED_SHARE * (first + second) else 0
    warn(f"Read as STAR's counts of one sample, {('unstranded', 'on the first strand', 'on the second strand')[at]}.")
    return raw._replace(values=raw.values[:, [at]], data=[raw.data[at]])


def _check(values: Any, names: list[str], positions: np.ndarray) -> None:
    if 0 in values.shape:
        raise InputError("no column of numbers was found. Check sep, label_column, annotation_columns and drop.")
    check_shape(values.shape, "it", value_bytes=0 if sparse.issparse(values) else 8)
    if "" in names:
        position = 1 + positions[names.index("")]
        raise InputError(f"the variable at position {position} has no name. Name it, or put '' in drop.")
    refuse_infinite(values, names, "Mend it, list it under missing, or name the column in drop.")
    warn_about_dates(names)


def _merged(values: Any, columns: pd.Index, rule: str) -> Any:
    if rule == "first":
        return values[:, ~columns.duplicated()]
    if not sparse.issparse(values):
        return pd.DataFrame(values.T, columns).groupby(level=0, sort=False).mean().to_numpy().T
    groups = columns.factorize()[0]
    return values @ sparse.csr_array((1 / np.bincount(groups)[groups], (np.arange(len(groups)), groups)))
