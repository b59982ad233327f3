"""R's data frames, matrices and sparse matrices.

rdata parses the file. Its own conversion goes through dictionaries, which lose repeated and blank names, and it fails
on a file that holds a function beside the table. So the parsed tree is walked here.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn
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
    b"phyloseq": '(if (phyloseq::taxa_are_rows(x)) identity else t)(as(phyloseq::otu_table(x), "matrix"))',
}
_LATIN_1 = 4  # among the flags of a string
_SECONDS_A_UNIT = {"Date": 86_400, "POSIXct": 1}


class _Object:
    """One node of the parsed file. Its `kind` is R's own name for its type, such as REAL, STR or VEC (a list)."""

    def __init__(self, node: Any) -> None:
        self.node = node.referenced_object or node
        self.kind: str = self.node.info.type.name
        self.attributes = dict(_tagged(self.node.attributes))

    def words(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return [] if found is None or found.kind not in ("STR", "INT") else list(found.vector())

    def parts(self) -> list[tuple[str, "_Object"]]:
        """Of a list, or of the workspace in an .RData file. A part's name may be empty."""
        if self.kind != "VEC":
            return list(_tagged(self.node))
        names = self.words("names") or [""] * len(self.node.value)
        return [(name or "", _Object(part)) for name, part in zip(names, self.node.value, strict=True)]

    def vector(self) -> Any:
        """With R's NA as a gap."""
        values, classes = self.node.value, self.words("class") if "class" in self.attributes else []
        if self.kind == "STR":
            return np.array([_text(string) for string in values], dtype=object)
        if "integer64" in classes:  # whole numbers, in the bits of doubles
            values = np.ma.masked_equal(np.asarray(values, "=f8").view(np.int64), np.iinfo(np.int64).min)
        if "factor" in classes:
            levels = np.array([None, *self.words("levels")], dtype=object)
            return pd.Categorical(
                levels[np.ma.filled(values, 0)], pd.Index(levels).dropna().unique(), "ordered" in classes
            )
        if unit := next((_SECONDS_A_UNIT[name] for name in classes if name in _SECONDS_A_UNIT), None):
            return pd.to_datetime(np.ma.filled(values.astype(float), np.nan) * unit, unit="s", errors="coerce").array
        if values.dtype.kind in "ib":
            nullable = pd.arrays.IntegerArray if values.dtype.kind == "i" else pd.arrays.BooleanArray
            return nullable(np.ma.getdata(values).astype(values.dtype.newbyteorder("=")), np.ma.getmaskarray(values))
        return values

    def numbers(self) -> np.ndarray:
        values = self.vector()
        return values if isinstance(values, np.ndarray) else values.to_numpy(float, na_value=np.nan)


def _text(string: Any) -> str | None:
    if string.value is None:
        return None
    try:
        return string.value.decode("latin-1" if string.info.gp & _LATIN_1 else "utf-8")
    except UnicodeDecodeError:  # from a Windows that marked no encoding
        return string.value.decode("cp1252", "replace")


def _tagged(pairs: Any) -> Iterator[tuple[str, _Object]]:
    while pairs is not None and pairs.info.type.name == "LIST":
        name = "" if pairs.tag is None else _text((pairs.tag.referenced_object or pairs.tag).value) or ""
        yield name, _Object(pairs.value[0])
        pairs = pairs.value[1]


def read_r(path: Path, options: ReadOptions) -> RawTable:
    rdata, raw = library("rdata", "r"), read_bytes(path)
    container = next((name for name in _EXPORTS if name in raw), None)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # about a file's ending that does not fit its content
            tables = dict(_tables(_Object(rdata.parser.parse_data(raw, extension=path.suffix.lower()).object), ""))
    except Exception:  # these containers hold objects that rdata cannot always parse
        if container is None:
            raise
        tables = {}
    if container and not tables:
        raise InputError(
            f'it holds a {container.decode()} object. In R, run saveRDS({_EXPORTS[container]}, "counts.rds"), and read '
            "that file with orientation 'variables_in_rows'."
        )
    table = pick(tables, options.item, "data frame or matrix")
    if table.kind == "VEC":
        return from_frame(_frame(table), options)
    if table.kind == "S4":
        return _from_matrix_package(table.attributes, options)
    return _from_matrix(
        table.numbers().reshape(table.words("dim"), order="F"), table.attributes.get("dimnames"), options
    )


def _tables(item: _Object, name: str) -> Iterator[tuple[str, _Object]]:
    is_matrix = item.kind in ("INT", "REAL") and len(item.words("dim")) == 2
    is_of_matrix_package = item.kind == "S4" and {"Dim", "x"} <= set(item.attributes) and "diag" not in item.attributes
    if is_matrix or is_of_matrix_package or "data.frame" in item.words("class"):
        yield name, item
    elif item.kind in ("LIST", "VEC"):
        keys = [key for key, _ in item.parts()]
        for at, (key, part) in enumerate(item.parts()):
            if key or not name:  # an unnamed list deep in an object is no table that a user saved
                key = key if key and key not in keys[:at] else f"{key}[[{at + 1}]]"
                yield from _tables(part, f"{name}${key}" if name else key)


def _frame(frame: _Object) -> pd.DataFrame:
    names, columns, nested = [], [], []
    for name, column in frame.parts():
        if column.kind not in ("LGL", "INT", "REAL", "STR"):
            nested.append(name)
            continue
        count = column.words("dim")[1] if len(column.words("dim")) == 2 else 1  # a matrix, as `scale` leaves one
        inner = _dimension_names(column.attributes.get("dimnames"))[1] or range(1, count + 1)
        values = column.vector()
        for at, ending in enumerate(inner):
            names.append(f"{name}.{ending}" if count > 1 else name)
            columns.append(values[at * len(values) // count : (at + 1) * len(values) // count])
    if nested:
        warn(f"Left out columns that hold lists or complex numbers: {listing(map(repr, nested))}.")
    table, labels = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1), frame.words("row.names")
    numbered = not labels or labels[0] is pd.NA  # R stores 1, 2, ..., n as (NA, -n)
    return table if numbered else table.set_axis(labels)


def _dimension_names(names: _Object | None) -> list[list[Any] | None]:
    parts = names.parts() if names is not None and names.kind == "VEC" else []
    return [list(part.vector()) if part.kind == "STR" else None for _, part in parts] or [None, None]


def _from_matrix(values: np.ndarray, names: _Object | None, options: ReadOptions) -> RawTable:
    rows, columns = _dimension_names(names)
    if names is None or not names.parts():
        return from_array(values, options)
    index = pd.Index(rows or range(len(values)), name=names.parts()[0][0] or "dim_0")
    return from_frame(pd.DataFrame(values, index, columns), options)


def _from_matrix_package(slots: dict[str, _Object], options: ReadOptions) -> RawTable:
    """A dgeMatrix, dgCMatrix, dgRMatrix or dgTMatrix."""
    if "uplo" in slots:
        raise InputError('its matrix is stored as a triangle. In R, save as(x, "generalMatrix") instead.')
    shape, values = tuple(map(int, slots["Dim"].node.value)), slots["x"].numbers()
    i, j, p = (slots[name].node.value if name in slots else None for name in "ijp")
    if i is None and j is None:
        return _from_matrix(values.reshape(shape, order="F"), slots.get("Dimnames"), options)
    if p is None:
        matrix = sparse.coo_array((values, (i, j)), shape=shape).tocsr()
    else:
        matrix = sparse.csc_array((values, i, p), shape) if j is None else sparse.csr_array((values, j, p), shape)
    matrix.check_format()
    rows, columns = _dimension_names(slots.get("Dimnames"))
    if options.orientation is None and columns and all(BARCODE.fullmatch(str(name)) for name in columns[:20]):
        warn("The matrix's columns are cell barcodes, so its rows were read as the variables.")
        options = replace(options, orientation="variables_in_rows")
    return from_sparse(matrix, rows, columns, options)
