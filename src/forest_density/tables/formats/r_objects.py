"""R's data frames, matrices and sparse matrices.

rdata parses the file. Its converter silently loses a column whose name repeats, reads an integer64 of 5 as 2.5e-323,
and fails on a workspace that holds a function beside the table. So the parsed tree is walked here.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.columns import BARCODE
from forest_density.tables.formats.frames import RawTable, from_array, from_frame, from_sparse, library, pick
from forest_density.tables.formats.unpack import as_unicode, read_bytes
from forest_density.tables.options import ReadOptions

# Containers that are not read: their class as it stands in the file, and the R that takes out their counts.
_EXPORTS = {
    b"Seurat": 'SeuratObject::GetAssayData(x, layer = "counts")',
    b"SingleCellExperiment": "SummarizedExperiment::assay(x)",
    b"SummarizedExperiment": "SummarizedExperiment::assay(x)",
    b"DESeqDataSet": "SummarizedExperiment::assay(x)",
    b"ExpressionSet": "Biobase::exprs(x)",
    b"phyloseq": '(if (phyloseq::taxa_are_rows(x)) identity else t)(as(phyloseq::otu_table(x), "matrix"))',
}


class _Object:
    """One node of the parsed file. Its `kind` is R's own name for its type, such as REAL, STR or VEC (a list)."""

    def __init__(self, node: Any) -> None:
        self.node = node.referenced_object or node
        self.kind: str = self.node.info.type.name
        self.attributes = dict(_tagged(self.node.attributes))

    def __getitem__(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return [] if found is None else found.words()

    def words(self) -> list[Any]:
        return list(self.vector()) if self.kind in ("STR", "INT") else []

    def parts(self) -> list[tuple[str, "_Object"]]:
        """Of a list, or of the workspace in an .RData file. A part's name may be empty."""
        if self.kind != "VEC":
            return list(_tagged(self.node))
        return list(zip(self["names"] or [""] * len(self.node.value), map(_Object, self.node.value), strict=True))

    def vector(self) -> Any:
        """With R's NA as a missing value."""
        values, classes = self.node.value, self["class"]
        if self.kind == "STR":
            return np.array([*map(_text, values)], object)
        if "integer64" in classes:  # whole numbers, in the bits of doubles
            values = np.ma.masked_equal(np.asarray(values, "=f8").view(np.int64), np.iinfo(np.int64).min)
        if "factor" in classes:
            levels = np.array([None, *self["levels"]], object)
            return pd.Categorical(levels[np.ma.filled(values, 0)], pd.Index(levels).dropna(), "ordered" in classes)
        if {"Date", "POSIXct"} & {*classes}:
            return pd.to_datetime(np.ma.filled(values, 0), unit="D" if "Date" in classes else "s", errors="coerce")
        return (
            pd.array(values.tolist()) if values.dtype.kind in "ib" and np.ma.is_masked(values) else np.asarray(values)
        )

    def numbers(self) -> np.ndarray:
        return pd.Series(self.vector()).to_numpy(float, na_value=np.nan)

    def sides(self) -> list[tuple[str, list[Any]]]:
        """Of a matrix with `dimnames`: the title and the names of its rows, and of its columns. Each may be empty."""
        names = self.attributes.get("dimnames", self.attributes.get("Dimnames"))
        return [(title, part.words()) for title, part in names.parts()] if names else []


def _text(string: Any) -> str | None:
    """Windows marks no encoding."""
    if string.value is None:
        return None
    return string.value.decode() if string.value.isascii() else as_unicode(string.value).unicode_markup


def _tagged(pairs: Any) -> Iterator[tuple[Any, _Object]]:
    while pairs is not None and pairs.info.type.name == "LIST":
        yield pairs.tag and _text((pairs.tag.referenced_object or pairs.tag).value), _Object(pairs.value[0])
        pairs = pairs.value[1]


def read_r(path: Path, options: ReadOptions) -> RawTable:
    parser, content = library("rdata", "r").parser, read_bytes(path)
    container = next((name for name in _EXPORTS if name in content), None)
    tables = {}
    # rdata cannot always parse those containers, and warns of an ending that does not fit the content.
    with suppress(*[Exception] if container else []), warnings.catch_warnings(action="ignore"):
        tables = dict(_tables(_Object(parser.parse_data(content, extension=path.suffix.lower()).object), ""))
    if container and not tables:
        raise InputError(
            f'it holds a {container.decode()} object. In R, run saveRDS({_EXPORTS[container]}, "counts.rds"), and read '
            "that file with orientation 'variables_in_rows'."
        )
    table = pick(tables, options.item, "data frame or matrix")
    if table.kind == "VEC":
        return from_frame(_frame(table), options)
    if table.kind == "S4":
        return _from_matrix_package(table, options)
    return _from_matrix(table.numbers().reshape(table["dim"], order="F"), table, options)


def _tables(item: _Object, name: str) -> Iterator[tuple[str, _Object]]:
    is_matrix = item.kind in ("INT", "REAL") and len(item["dim"]) == 2
    is_of_matrix_package = item.kind == "S4" and {"Dim", "x"} <= set(item.attributes) and "diag" not in item.attributes
    if is_matrix or is_of_matrix_package or "data.frame" in item["class"]:
        yield name, item
    else:
        keys = [key for key, _ in item.parts()]
        for at, (key, part) in enumerate(item.parts()):
            if key or not name:  # an unnamed list deep in an object is no table that a user saved
                key = key if key and key not in keys[:at] else f"{key or ''}[[{at + 1}]]"
                yield from _tables(part, f"{name}${key}" if name else key)


def _frame(frame: _Object) -> pd.DataFrame:
    columns, nested = [], []
    for name, column in frame.parts():
        if column.kind not in ("LGL", "INT", "REAL", "STR"):
            nested.append(name)
        elif len(column["dim"]) < 2 or column["dim"][1] == 1:
            columns.append(pd.Series(column.vector(), name=name))
        else:  # a matrix, as `prcomp` or `poly` leaves one
            inner = (column.sides() and column.sides()[1][1]) or range(1, column["dim"][1] + 1)
            values = np.reshape(column.vector(), column["dim"], order="F")
            columns.append(pd.DataFrame(values, columns=inner).infer_objects().add_prefix(f"{name}."))
    if nested:
        warn(f"Left out columns that hold lists or complex numbers: {listing(map(repr, nested))}.")
    table, labels = pd.concat(columns, axis=1), frame["row.names"]
    return table if not labels or labels[0] is pd.NA else table.set_axis(labels)  # R stores 1, 2, ..., n as (NA, -n)


def _from_matrix(values: np.ndarray, matrix: _Object, options: ReadOptions) -> RawTable:
    if not matrix.sides():
        return from_array(values, options)
    (title, rows), (_, columns) = matrix.sides()
    index = pd.Index(rows or range(len(values)), name=title or "dim_0")
    return from_frame(pd.DataFrame(values, index, columns or None), options)


def _from_matrix_package(matrix: _Object, options: ReadOptions) -> RawTable:
    """A dgeMatrix, dgCMatrix, dgRMatrix or dgTMatrix."""
    slots, shape = matrix.attributes, tuple(matrix["Dim"])
    if "uplo" in slots:
        raise InputError('its matrix is stored as a triangle. In R, save as(x, "generalMatrix") instead.')
    values = slots["x"].numbers()
    i, j, p = (slots[name].node.value if name in slots else None for name in "ijp")
    if i is None and j is None:
        return _from_matrix(values.reshape(shape, order="F"), matrix, options)
    if p is None:
        stored = sparse.csr_array((values, (i, j)), shape)
    else:
        stored = sparse.csc_array((values, i, p), shape) if j is None else sparse.csr_array((values, j, p), shape)
    stored.check_format()
    (_, rows), (_, columns) = matrix.sides() or [("", [])] * 2
    if options.orientation is None and columns and all(map(BARCODE.fullmatch, columns[:20])):
        warn("The matrix's columns are cell barcodes, so its rows were read as the variables.")
        options = options.but(orientation="variables_in_rows")
    return from_sparse(stored, rows or None, columns or None, options)
