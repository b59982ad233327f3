"""Workbooks, Parquet, NumPy, R and AnnData files, each through its own library."""

import warnings
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape
from forest_density.tables.arrays import check_numeric_columns, default_names
from forest_density.tables.formats.grid import RawTable, Row, clean_name, read_grid
from forest_density.tables.formats.unpack import check_archive, read_bytes
from forest_density.tables.options import ReadOptions, choose_columns


def _library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"this format needs the extra forest-density[{extra}]. `pip install {package}` adds it."
        ) from None


def _pick(items: Mapping[str, Any], wanted: str | None, kind: str) -> Any:
    if wanted is None and len(items) == 1:
        return next(iter(items.values()))
    if not items:
        raise InputError(f"it holds no {kind}.")
    if wanted not in items:
        raise InputError(f"set item to the {kind} that you want: {listing(map(repr, items), 20)}.")
    return items[str(wanted)]


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    if frame.empty:
        raise InputError("its table is empty.")
    check_shape(len(frame), frame.shape[1], "it")
    indexed = not isinstance(frame.index, pd.RangeIndex)
    if indexed:
        frame = frame.set_axis(frame.index.to_flat_index()).reset_index(names="", allow_duplicates=True)
    header = [clean_name(name) for name in frame.columns]
    label, data = choose_columns(header, lambda at: [str(cell) for cell in frame.iloc[:1000, at]], options)
    data = [at for at in data if at or not indexed]
    numbers = frame.iloc[:, data]
    if options.missing:
        numbers = numbers.mask(numbers.isin([*options.missing, *pd.to_numeric(list(options.missing), "coerce")]))
    check_numeric_columns(numbers, "Name the column in drop, annotation_columns or label_column.")
    labels, label_name = (
        (None, None) if label is None else ([clean_name(cell) for cell in frame.iloc[:, label]], header[label])
    )
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    return RawTable(values, header, [at + 1 for at in data], labels, label_name, options.orientation)


def _from_array(array: np.ndarray, options: ReadOptions) -> RawTable:
    if array.dtype.names:
        return _from_frame(pd.DataFrame(array), options)
    if array.ndim != 2:
        raise InputError(f"its array has shape {array.shape}; a table has two dimensions.")
    check_shape(array.shape[0], array.shape[1], "it")
    return _from_frame(pd.DataFrame(array, columns=default_names(array.shape[1])), options)


def read_workbook(path: Path, options: ReadOptions) -> RawTable:
    openpyxl = _library("openpyxl", "excel")
    check_archive(path)
    with path.open("rb") as one, path.open("rb") as other, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book = openpyxl.load_workbook(one, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table short
        sheets = {sheet.title: sheet for sheet in book.worksheets if any(map(any, sheet.values))}
        first = next(iter(sheets), None)
        if options.item is None and len(sheets) > 1:
            warn(f"Reading sheet {first!r} of {listing(map(repr, sheets))}. Set item to read another.")
        sheet = _pick(sheets, options.item or first, "sheet")
        formulas = openpyxl.load_workbook(other, read_only=True)[sheet.title]
        return read_grid(_sheet_rows(sheet, formulas), options)


def _sheet_rows(sheet: Any, formulas: Any) -> Iterator[Row]:
    rows = list(sheet.values)
    width = max(map(len, rows))
    if any(None in row for row in rows):  # a formula that was never calculated looks like a blank
        formulas.reset_dimensions()
        for number, (row, written) in enumerate(zip(rows, formulas.values, strict=False), 1):
            if any(value is None and formula for value, formula in zip(row, written, strict=False)):
                raise InputError(f"row {number} has a formula with no value. Save it from Excel, or as CSV.")
    margin = min((next(at for at, cell in enumerate(row) if cell is not None) for row in rows if any(row)), default=0)
    for number, row in enumerate(rows, 1):
        cells = ["" if cell is None else str(cell) for cell in row]
        yield number, (cells + [""] * (width - len(row)))[margin:]


def read_parquet(path: Path, options: ReadOptions) -> RawTable:
    metadata = _library("pyarrow.parquet", "parquet").read_metadata(path)
    check_shape(metadata.num_rows, metadata.num_columns, "it")
    return _from_frame(pd.read_parquet(path), options)


def read_npy(path: Path, options: ReadOptions) -> RawTable:
    return _from_array(np.load(path, mmap_mode="r", allow_pickle=False), options)


def read_npz(path: Path, options: ReadOptions) -> RawTable:
    check_archive(path)
    with np.load(path, allow_pickle=False) as arrays:
        return _from_array(_pick(arrays, options.item, "array"), options)


def read_r(path: Path, options: ReadOptions) -> RawTable:
    rdata = _library("rdata", "r")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about R classes, such as tibbles, read as their base
        content = rdata.conversion.convert(rdata.parser.parse_data(read_bytes(path), extension=path.suffix.lower()))
    table = _pick(dict(_r_tables(content, "")), options.item, "data frame or matrix")
    if isinstance(table, np.ndarray):
        return _from_array(np.ma.filled(table.astype(float), np.nan), options)
    return _from_frame(table if isinstance(table, pd.DataFrame) else table.to_pandas(), options)


def _r_tables(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(content, Mapping):
        for key, part in content.items():
            yield from _r_tables(part, f"{name}${key}" if name else str(key))
    elif isinstance(content, pd.DataFrame) or (getattr(content, "ndim", 0) == 2 and content.dtype.kind in "iuf"):
        yield name, content


def read_h5ad(path: Path, options: ReadOptions) -> RawTable:
    anndata = _library("anndata", "h5ad")
    with _library("h5py", "h5ad").File(path, "r") as file:
        layers = {"X": file["X"]} if "X" in file else {}
        matrix = _pick(layers | dict(file.get("layers", {})), options.item or "X", "layer")
        rows, columns = matrix.attrs.get("shape", getattr(matrix, "shape", None))
        check_shape(int(rows), int(columns), "it")
        values, cells, genes = (anndata.io.read_elem(part) for part in (matrix, file["obs"], file["var"]))
    dense = values.toarray() if hasattr(values, "toarray") else values
    return _from_frame(pd.DataFrame(dense, cells.index, genes.index), options)


READERS = {
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
    ".parquet": read_parquet,
    ".pq": read_parquet,
    ".npy": read_npy,
    ".npz": read_npz,
    ".rda": read_r,
    ".rdata": read_r,
    ".rds": read_r,
    ".h5ad": read_h5ad,
}
