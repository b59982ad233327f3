"""From a file's numbers as they lie in it to a table with a row a sample, and a column a variable of its own name."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import LARGEST_VALUE, default_names, describe_repeats, refuse_values
from forest_density.tables.columns import BARCODE, warn_about_dates, warn_about_odd_samples
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.layouts import SUMMARY_ROW
from forest_density.tables.missing import warn_about_codes
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table

_SUMMARY_LABELS = {"total", "totals", "sum", "grand total", "mean", "average"}
STRANDED_SHARE = 0.8  # of the reads on one strand, from which a library is taken as stranded


def arrange(raw: RawTable, options: ReadOptions) -> tuple[Table, pd.DataFrame]:
    """The table of numbers, and the columns that were kept beside it."""
    is_sparse, transposed = sparse.issparse(raw.values), raw.orientation == "variables_in_rows"
    if unknown := set(options.drop) - {*raw.header, *(raw.labels or ())}:
        raise InputError(f"drop names {listing(map(repr, sorted(unknown)))}, which the table does not have.")
    if not is_sparse:
        _refuse_a_total(raw, options)
        raw = one_strand(raw, options)
    values, columns = raw.values, pd.Index([raw.header[at - 1] for at in raw.positions])
    index = pd.RangeIndex(values.shape[0]) if raw.labels is None else pd.Index(raw.labels, name=raw.label_name or None)
    positions, beside = np.array(raw.positions), None if transposed else raw.beside
    if raw.labels is not None and (dropped := index.isin(options.drop)).any():
        values, index = (sparse.csr_array(values) if is_sparse else values)[np.flatnonzero(~dropped)], index[~dropped]
        beside = None if beside is None else beside[~dropped]
    if transposed:
        names = pd.Index(default_names(len(index))) if raw.labels is None else index.rename(None)
        values, index, columns, positions = values.T, columns, names, np.arange(1, len(names) + 1)
    values = options.missing.as_gaps(sparse.csr_array(values) if is_sparse else values)
    if (summary := np.array([bool(SUMMARY_ROW.fullmatch(name)) for name in columns], dtype=bool)).sum() > 1:
        warn(f"Left out the counts of reads that went to no gene: {listing(columns[summary])}.")
        values, columns, positions = values[:, np.flatnonzero(~summary)], columns[~summary], positions[~summary]
    if columns.empty and len(index) and beside is not None and options.categorical and not beside.columns.empty:
        return pd.DataFrame(index=index, columns=columns), beside.set_axis(index)
    _check(values, list(columns), positions)
    warn_about_codes(values, list(columns))
    warn_about_dates(list(columns))
    if all(BARCODE.fullmatch(name) for name in columns[:20]):
        warn("The variables' names look like cell barcodes. If the genes are the variables, change orientation.")
    if repeats := describe_repeats(columns, positions.tolist()):
        if options.duplicates == "error":
            raise InputError(f"variable names repeat: {repeats}. Rename them, or set duplicates to 'mean' or 'first'.")
        values, columns = _merged(values, columns, options.duplicates), columns.unique()
    beside = pd.DataFrame(index=index) if beside is None else beside.set_axis(index)
    if sparse.issparse(values):
        if not values.has_canonical_format:  # on a copy, since the matrix may be the caller's
            values = values.astype(np.result_type(values.dtype, np.int32))  # small counts could overflow
            values.sum_duplicates()
        return SparseTable(values, index, columns), beside
    table = pd.DataFrame(values, index, columns)
    if transposed:
        warn_about_odd_samples(table)
    return table, beside


def _refuse_a_total(raw: RawTable, options: ReadOptions) -> None:
    if raw.labels and (last := raw.labels[-1]).lower() in _SUMMARY_LABELS and last not in options.drop:
        above = pd.DataFrame(raw.values[:-1])
        if any(np.isclose(raw.values[-1], summary, rtol=0.01).mean() > 0.5 for summary in (above.sum(), above.mean())):
            raise InputError(f"its last row, {last!r}, sums up the others. Name it in drop.")


def one_strand(raw: RawTable, options: ReadOptions) -> RawTable:
    """STAR's own file counts one sample three times: on both strands, and on each."""
    if (raw.labels or [""])[0] != "N_unmapped" or raw.values.shape[1] != 3 or np.ptp(raw.values[0]) or options.columns:
        return raw
    _, first, second = totals = raw.values[4:].sum(axis=0)
    at = 1 + int(second > first) if max(first, second) > STRANDED_SHARE * totals[1:].sum() else 0
    warn(f"Read as STAR's counts of one sample, {('unstranded', 'on the first strand', 'on the second strand')[at]}.")
    return raw._replace(values=raw.values[:, [at]], positions=[raw.positions[at]])


def _check(values: Any, names: list[str], positions: np.ndarray) -> None:
    if not min(values.shape):
        raise InputError("no numbers are left. Check drop and annotation_columns.")
    check_shape(values.shape[0], values.shape[1], "it", dense=not sparse.issparse(values))
    if unnamed := [position for position, name in zip(positions, names, strict=True) if not name]:
        raise InputError(f"the variable at position {listing(unnamed)} has no name. Name it, or put '' in drop.")
    way_out = "Mend it, list it under missing, or name the column in drop."
    if not sparse.issparse(values):
        refuse_values(np.abs(values) > LARGEST_VALUE, names, "is infinite or too large", way_out)
    elif (infinite := np.isinf(values.data)).any():
        raise InputError(f"column {names[values.indices[infinite.argmax()]]!r} has an infinite value. {way_out}")


def _merged(values: Any, columns: pd.Index, rule: str) -> Any:
    if rule == "first":
        return values[:, np.flatnonzero(~columns.duplicated())]
    if not sparse.issparse(values):
        return pd.DataFrame(values.T, columns).groupby(level=0, sort=False).mean().to_numpy().T
    groups = columns.factorize()[0]
    return values @ sparse.csr_array((1 / np.bincount(groups)[groups], (np.arange(len(groups)), groups)))
