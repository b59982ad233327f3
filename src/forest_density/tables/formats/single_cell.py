"""Matrix Market files with their lists of names, Cell Ranger's HDF5 files, and AnnData."""

import re
import warnings
from io import BytesIO
from os.path import commonprefix
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import io, sparse

from forest_density.support.checking import as_list
from forest_density.support.errors import InputError, warn
from forest_density.support.limits import check_shape, require_memory
from forest_density.support.parallel import batches
from forest_density.tables.formats.annotated import from_anndata, from_layers, named_layers, oriented, text_or_numbers
from forest_density.tables.formats.frames import RawTable, from_sparse, library, pick, refuse_item
from forest_density.tables.formats.loom import read_loom
from forest_density.tables.formats.text import counts_up, read_list
from forest_density.tables.formats.unpack import open_unpacked
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import BLOCK_ENTRIES, SMALL_COUNT, are_small_counts

FEATURE_COLUMNS = ("id", "name", "feature_types")
_FEATURE_PLACES = {"features/id": "id", "features/name": "name", "features/feature_type": "feature_types"}
_FEATURE_PLACES |= {"genes": "id", "gene_names": "name"}  # in version 2
BYTES_A_COMPACT_VALUE = 8  # with its index, if it is no small count
BYTES_A_STORED_VALUE = 32  # its value and indices, as read and again by rows
_LIST_FILE = re.compile(r"(.*)\.(tsv|txt|csv)(\.(gz|bz2|xz|zst))?")
_LIST_WORDS = {
    kind: re.compile(rf"(.*)(?:{words})(?:[ ._-]?(?:names?|ids?|symbols?|list))?(?![a-z])(.*)")
    for kind, words in (("genes", "features?|genes?"), ("cells", "barcodes?|cells?"))
}


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.replace("matrix", " ")))


def side_files(matrix: Path) -> dict[str, Path]:
    """The `genes` and `cells` files beside a matrix: those whose names have, but for that word, the most of its own."""
    stem, found = matrix.name.lower().rpartition(".mtx")[0], {}
    lists = {path: match[1] for path in matrix.parent.iterdir() if (match := _LIST_FILE.fullmatch(path.name.lower()))}
    for kind, pattern in _LIST_WORDS.items():
        rests = {path: " ".join(match.groups()) for path, name in lists.items() if (match := pattern.fullmatch(name))}
        fits = {
            path: (len(_words(rest)), len(commonprefix([rest, stem])))  # noqa: RUF071
            for path, rest in sorted(rests.items())
            if _words(rest) <= _words(stem)
        }
        if fits:
            found[kind] = max(fits, key=fits.__getitem__)
    return found


def read_matrix_market(path: Path, options: ReadOptions) -> RawTable:
    with open_unpacked(path) as stream:
        rows, columns, stored, *_ = io.mminfo(SimpleNamespace(read=stream.read))  # a seek in there can crash Python
    check_shape((rows, columns), "it", value_bytes=0)
    require_memory(BYTES_A_STORED_VALUE * stored, "reading it", "Use fewer cells, or a machine with more memory.")
    matrix = _numbers_of_matrix_market(path)
    sides = {kind: _names_in(file, (rows, columns), options) for kind, file in side_files(path).items()}
    if "genes" not in sides:
        warn("No features.tsv or genes.tsv is beside the matrix, so it has no names. Check its orientation.")
        refuse_item(options)
        return from_sparse(matrix, None, None, options)
    features = sides["genes"].iloc[:, :3].rename(columns=dict(enumerate(FEATURE_COLUMNS)))
    if "feature_types" in features and not features["feature_types"].str.contains(" |^Peaks$|^Custom$").any():
        features = features.drop(columns="feature_types")  # no kind that Cell Ranger writes, but a genome or a biotype
    genes_in_rows = rows == len(features) and (rows != columns or options.orientation != "samples_in_rows")
    matrix = matrix.T if genes_in_rows else matrix
    cells = pd.Index(sides["cells"][0]) if "cells" in sides else pd.RangeIndex(matrix.shape[0])
    if matrix.shape != (len(cells), len(features)):
        listed = " and ".join(f"{len(side):,} {kind}" for kind, side in sides.items())
        raise InputError(f"it is {rows:,} x {columns:,}, but the files beside it list {listed}. Download them again.")
    return _from_cell_ranger(matrix.tocsr(), cells, features, oriented(options, genes_in_rows))


def _numbers_of_matrix_market(path: Path) -> Any:
    """As integers, SciPy reads 1e+05 as 1. So it gets a first line that calls them real."""
    with open_unpacked(path) as stream:
        banner, were_integers = re.subn(rb"(?i)\b(unsigned-)?integer\b", b"real", stream.readline())
        first = BytesIO(banner)
        source = SimpleNamespace(read=lambda size: first.read(size) or stream.read(size))
        matrix = sparse.coo_array(io.mmread(source, spmatrix=False))
    if were_integers and len(broken := matrix.data[matrix.data % 1 > 0]):
        raise InputError(
            f"its first line says that it holds integers, but it has {broken[0]:g}. If such values are right, change "
            "'integer' to 'real' there."
        )
    return matrix


def _names_in(file: Path, sizes: tuple[int, int], options: ReadOptions) -> pd.DataFrame:
    """Without a header, and without the row numbers that R and pandas add."""
    rows = read_list(file, "," if ".csv" in file.name.lower() else "\t", *as_list(options.encoding))
    rows = rows[1:] if len(rows) not in sizes and len(rows) - 1 in sizes else rows
    return pd.DataFrame([row[1:] for row in rows] if rows[0][1:] and counts_up([row[0] for row in rows]) else rows)


def _from_cell_ranger(matrix: Any, cells: pd.Index, features: pd.DataFrame, options: ReadOptions) -> RawTable:
    """`features` has some of FEATURE_COLUMNS. Genes are named by their symbols."""
    options = options.but(variable_names=options.variable_names or ("name" if "name" in features else "id"))
    features = features.set_index("id", drop=False)
    return from_layers({"X": matrix}, lambda _: (matrix, features), pd.DataFrame(index=cells), options)


def read_hdf5(path: Path, options: ReadOptions) -> RawTable:
    """Cell Ranger's: version 3 has one group, `matrix`, and version 2 a group for each genome."""
    with library("h5py", "h5ad").File(path, "r") as file:
        if "var" in file or "row_attrs" in file:
            return (read_h5ad if "var" in file else read_loom)(path, options)
        groups = {name: group for name, group in file.items() if hasattr(group, "keys") and "indptr" in group}
        genome = options.item if options.item in groups or len(groups) > 1 else None
        group = pick(groups, genome, "Cell Ranger matrix")
        options = options.but(item=None if genome else options.item)
        matrix = _read_in_pieces(group, tuple(group["shape"][:][::-1]), by_rows=True)
        features = pd.DataFrame(
            {name: text_or_numbers(group[at]) for at, name in _FEATURE_PLACES.items() if at in group}
        )
        cells = text_or_numbers(group["barcodes"])
    return _from_cell_ranger(matrix, pd.Index(cells), features, oriented(options, genes_in_rows=True))


def _read_in_pieces(group: Any, shape: tuple[int, ...], by_rows: bool) -> Any:
    """A sparse matrix of an HDF5 file. Counts take two bytes and their indices four, whatever the file has. anndata
    keeps the file's types, which take up to 16 GB in place of 6 for a million cells."""
    check_shape(shape, "it", value_bytes=0)
    size, copies = group["data"].size, 1 if by_rows else 2  # one by columns is copied by rows
    require_memory(copies * BYTES_A_COMPACT_VALUE * size, "reading it", "Use fewer cells.")
    index, pieces = np.int32 if size < 2**31 else np.int64, batches(size, BLOCK_ENTRIES)
    values = np.empty(size, SMALL_COUNT)
    for piece in pieces:
        if not are_small_counts(stored := group["data"][piece]):
            del values
            values = group["data"][:]
            break
        values[piece] = stored
    parts = values, group["indices"].astype(index)[:], group["indptr"].astype(index)[:]
    return (sparse.csr_matrix if by_rows else sparse.csc_matrix)(parts, shape=shape)


def read_h5ad(path: Path, options: ReadOptions) -> RawTable:
    anndata = library("anndata", "h5ad")
    with library("h5py", "h5ad").File(path, "r") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="anndata")  # about old layouts, and names that repeat
        if "encoding-type" not in file.attrs:  # then no layer can be read without the others
            with warnings.catch_warnings(action="ignore"):
                data = anndata.read_h5ad(path)
            return from_anndata(data, options)
        layers = named_layers(file.get("X"), file.get("raw/X"), file.get("layers", {}))
        layers = {name: matrix for name, matrix in layers.items() if matrix.attrs.get("encoding-type") != "null"}

        def load(name: str) -> tuple[Any, pd.DataFrame]:
            matrix, form = layers[name], layers[name].attrs.get("encoding-type")
            features = anndata.io.read_elem(file["raw/var" if matrix.name == "/raw/X" else "var"])
            if form in ("csr_matrix", "csc_matrix"):
                return _read_in_pieces(matrix, tuple(matrix.attrs["shape"]), by_rows=form == "csr_matrix"), features
            check_shape(matrix.shape, "it")
            return anndata.io.read_elem(matrix), features

        return from_layers(layers, load, anndata.io.read_elem(file["obs"]), options)
