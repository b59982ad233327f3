"""R's data frames, matrices and sparse matrices, through rdata."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, warn
from forest_density.tables.columns import BARCODE
from forest_density.tables.formats.binary import from_array, from_frame, from_sparse, library, pick
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.formats.unpack import read_bytes
from forest_density.tables.options import ReadOptions

# Containers that are not read: their class as it stands in the file, and the R that takes out their counts.
_EXPORTS = {
    b"Seurat": 'SeuratObject::GetAssayData(x, layer = "counts")',
    b"SingleCellExperiment": "SummarizedExperiment::assay(x)",
    b"SummarizedExperiment": "SummarizedExperiment::assay(x)",
    b"DESeqDataSet": "SummarizedExperiment::assay(x)",
    b"ExpressionSet": "Biobase::exprs(x)",
}


def read_r(path: Path, options: ReadOptions) -> RawTable:
    rdata, raw = library("rdata", "r"), read_bytes(path)
    container = next((name for name in _EXPORTS if name in raw), None)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # about R classes, such as tibbles, read as their base
            content = rdata.conversion.convert(rdata.parser.parse_data(raw, extension=path.suffix.lower()))
        tables = dict(_tables(content, ""))
    except Exception:  # these containers hold environments and functions, which rdata cannot always convert
        if container is None:
            raise
        tables = {}
    if container and not tables:
        raise InputError(
            f'it holds a {container.decode()} object. In R, run saveRDS({_EXPORTS[container]}, "counts.rds"), and read '
            "that file with orientation 'variables_in_rows'."
        )
    table = pick(tables, options.item, "data frame or matrix")
    if isinstance(table, SimpleNamespace):
        return _from_matrix_package(table, options)
    if isinstance(table, np.ndarray):
        return from_array(table, options)
    return from_frame(table if isinstance(table, pd.DataFrame) else table.to_pandas(), options)


def _tables(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(content, Mapping):
        for key, part in content.items():
            yield from _tables(part, f"{name}${key}" if name else str(key))
    elif isinstance(content, SimpleNamespace):
        if {"Dim", "x"} <= set(vars(content)) and {"i", "j"} & set(vars(content)) and "diag" not in vars(content):
            yield name, content
    elif isinstance(content, pd.DataFrame) or (getattr(content, "ndim", 0) == 2 and content.dtype.kind in "iuf"):
        yield name, content


def _from_matrix_package(slots: SimpleNamespace, options: ReadOptions) -> RawTable:
    """A dgCMatrix, dgRMatrix or dgTMatrix."""
    if hasattr(slots, "uplo"):
        raise InputError('its sparse matrix is stored as a triangle. In R, save as(x, "generalMatrix") instead.')
    shape, values = tuple(map(int, slots.Dim)), np.ma.filled(slots.x, np.nan)
    if not hasattr(slots, "p"):
        matrix = sparse.coo_array((values, (slots.i, slots.j)), shape=shape).tocsr()
    elif hasattr(slots, "i"):
        matrix = sparse.csc_array((values, slots.i, slots.p), shape=shape)
    else:
        matrix = sparse.csr_array((values, slots.j, slots.p), shape=shape)
    matrix.check_format()
    names = getattr(slots, "Dimnames", [None, None])
    rows, columns = names.values() if isinstance(names, Mapping) else names
    if (
        options.orientation is None
        and columns is not None
        and all(BARCODE.fullmatch(str(name)) for name in columns[:20])
    ):
        warn("The matrix's columns are cell barcodes, so its rows were read as the variables.")
        options = replace(options, orientation="variables_in_rows")
    return from_sparse(matrix, rows, columns, options)
