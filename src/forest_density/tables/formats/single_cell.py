"""Cell Ranger's folders and HDF5 files, Matrix Market, and AnnData."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io, sparse

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import check_shape, require_memory
from forest_density.tables.beside import wanted_of
from forest_density.tables.formats.binary import from_array, from_frame, from_sparse, library, pick
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.formats.unpack import lines_of, open_unpacked, read_text_of
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import count_layer, layers_of

GENE_EXPRESSION = "Gene Expression"
FEATURE_COLUMNS = ("id", "name", "feature_type")
BYTES_A_STORED_VALUE = 32  # its value and indices, as read and again by rows


def matrix_in(folder: Path) -> Path:
    """The one Matrix Market file of a folder, or of the folders in it."""
    found = sorted(folder.glob("*.mtx*")) or sorted(folder.glob("*/*.mtx*")) or sorted(folder.glob("*/*/*.mtx*"))
    if len(found) != 1:
        held = f"holds {listing(path.relative_to(folder) for path in found)}" if found else "has no matrix.mtx"
        raise InputError(f"it is a folder that {held}. Name the file that you want.")
    return found[0]


def side_files(matrix: Path) -> dict[str, Path]:
    """The `genes` and `cells` files beside a matrix. GEO puts the same prefix before all three names."""
    stem, found = matrix.name[: matrix.name.lower().index(".mtx")], {}
    prefixes = stem.removesuffix("matrix"), f"{stem}.", f"{stem}_", ""
    for kind, words in (("genes", ("features", "genes")), ("cells", ("barcodes", "cells"))):
        names = (
            f"{prefix}{word}.{end}{packed}"
            for prefix in prefixes
            for word in words
            for end in ("tsv", "txt")
            for packed in ("", ".gz")
        )
        if path := next((matrix.with_name(name) for name in names if matrix.with_name(name).is_file()), None):
            found[kind] = path
    return found


def read_matrix_market(path: Path, options: ReadOptions) -> RawTable:
    with open_unpacked(path) as stream:
        rows, columns, stored = (
            int(size) for size in [*next(line for line in stream if line.strip() and line[:1] != b"%").split(), 0][:3]
        )
    check_shape(rows, columns, "it", dense=not stored)
    require_memory(BYTES_A_STORED_VALUE * stored, "reading it", "Use fewer cells, or a machine with more memory.")
    with open_unpacked(path) as stream:
        matrix = io.mmread(stream)
    sides = {
        kind: pd.DataFrame(
            line.rstrip("\n").split("\t") for line in lines_of(read_text_of(file, options.encoding)) if line.strip()
        )
        for kind, file in side_files(path).items()
    }
    if "genes" not in sides:
        warn("No features.tsv or genes.tsv is beside the matrix, so it has no names. Check its orientation.")
        return from_sparse(matrix, None, None, options) if sparse.issparse(matrix) else from_array(matrix, options)
    features = sides["genes"].iloc[:, :3].rename(columns=dict(enumerate(FEATURE_COLUMNS)))
    matrix = sparse.coo_array(matrix).T if rows == len(features) else sparse.coo_array(matrix)
    cells = sides["cells"][0] if "cells" in sides else None
    if matrix.shape != (matrix.shape[0] if cells is None else len(cells), len(features)):
        listed = " and ".join(f"{len(side):,} {kind}" for kind, side in sides.items())
        raise InputError(f"it is {rows:,} x {columns:,}, but the files beside it list {listed}. Download them again.")
    return _cells_by_genes(matrix.tocsr(), cells, features, options)


def _cells_by_genes(matrix: Any, cells: Any, features: pd.DataFrame, options: ReadOptions) -> RawTable:
    """`features` has some of FEATURE_COLUMNS. Genes are named by symbol, and antibodies and the like are left out."""
    if "feature_type" in features and features["feature_type"].nunique() > 1:
        kinds = features.groupby("feature_type").indices
        wanted = options.item or (GENE_EXPRESSION if GENE_EXPRESSION in kinds else None)
        kept = pick(kinds, wanted, "kind of feature")
        warn(f"Reading the features of kind {wanted!r}, of {listing(map(repr, kinds))}. Set item to read another.")
        matrix, features = matrix[:, kept], features.iloc[kept]
    names = _names(
        features.set_index("id", drop=False),
        options.variable_names or ("name" if "name" in features else "id"),
        options,
    )
    return from_sparse(matrix, cells, names, replace(options, orientation="samples_in_rows"))


def _names(features: pd.DataFrame, column: str | None, options: ReadOptions) -> list[str]:
    """A column of the table of features, or its index. A symbol that two genes share gets each one's identifier."""
    identifiers = features.index.astype(str)
    if column is None:
        return identifiers.tolist()
    if column not in features:
        raise InputError(f"variable_names is {column!r}, but the genes have only {listing(map(repr, features), 20)}.")
    names = pd.Index(features[column].astype(object).where(features[column].notna(), identifiers).astype(str))
    if (shared := names.duplicated(keep=False)).any() and options.duplicates == "error":
        warn(f"Symbols that genes share were given their IDs too: {listing(map(repr, names[shared].unique()))}.")
        names = names.where(~shared, names + "_" + identifiers)
    return names.tolist()


def read_hdf5(path: Path, options: ReadOptions) -> RawTable:
    """Cell Ranger's: version 3 has one group, `matrix`, and version 2 a group for each genome."""
    with library("h5py", "h5ad").File(path, "r") as file:
        if "var" in file:
            return read_h5ad(path, options)
        groups = {name: group for name, group in file.items() if hasattr(group, "keys") and "indptr" in group}
        group = pick(groups, None if len(groups) == 1 else options.item, "Cell Ranger matrix")
        require_memory(BYTES_A_STORED_VALUE * group["data"].size / 2, "reading it", "Use fewer cells.")
        places = [f"features/{name}" for name in FEATURE_COLUMNS] if "features" in group else ["genes", "gene_names"]
        features = pd.DataFrame(
            {
                name: group[place].asstr("utf-8")[:]
                for name, place in zip(FEATURE_COLUMNS, places, strict=False)
                if place in group
            }
        )
        parts = group["data"][:], group["indices"].astype(np.int32)[:], group["indptr"][:]
        matrix, cells = sparse.csr_matrix(parts, shape=tuple(group["shape"][:][::-1])), group["barcodes"].asstr()[:]
    matrix.check_format()
    return _cells_by_genes(matrix, cells, features, options)


def read_h5ad(path: Path, options: ReadOptions) -> RawTable:
    anndata = library("anndata", "h5ad")
    with library("h5py", "h5ad").File(path, "r") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="anndata")  # about old layouts, and names that repeat
        warnings.filterwarnings("ignore", category=anndata.OldFormatWarning)
        if "encoding-type" in file.attrs:  # then one layer can be read without the others
            layers = {name: file[place] for name, place in (("X", "X"), ("raw", "raw/X")) if place in file}
            layers |= dict(file.get("layers", {}))
            matrix, counts_in = pick(layers, options.item or "X", "layer"), count_layer(layers)
            if hasattr(matrix, "shape"):
                check_shape(matrix.shape[0], matrix.shape[1], "it")
            else:
                require_memory(BYTES_A_STORED_VALUE * matrix["data"].size / 2, "reading it", "Use fewer cells.")
            parts = matrix, file["obs"], file["raw/var" if matrix.name == "/raw/X" else "var"]
            values, cells, genes = map(anndata.io.read_elem, parts)
        else:
            with warnings.catch_warnings(action="ignore"):
                return from_anndata(anndata.read_h5ad(path), options)
    return _from_layer(values, cells, genes, options)._replace(count_layer=counts_in)


def from_anndata(data: Any, options: ReadOptions) -> RawTable:
    return _from_layer(*_layer(data, options), options)._replace(count_layer=count_layer(layers_of(data)))


def _layer(data: Any, options: ReadOptions) -> tuple[Any, pd.DataFrame, pd.DataFrame]:
    matrix = pick(layers_of(data), options.item or "X", "layer")
    genes = data.raw.var if options.item == "raw" and "raw" not in data.layers else data.var
    return matrix.to_memory() if hasattr(matrix, "to_memory") else matrix, data.obs, genes


def _from_layer(values: Any, cells: pd.DataFrame, genes: pd.DataFrame, options: ReadOptions) -> RawTable:
    names = _names(genes, options.variable_names, options)
    beside = cells[wanted_of(cells, options)]
    options = replace(options, covariates=(), groups=None, categorical=())
    if not sparse.issparse(values):
        raw = from_frame(pd.DataFrame(np.asarray(values), cells.index.rename(None), names), options)
    else:
        values.check_format()
        raw = from_sparse(values, cells.index, names, options)
    return raw._replace(beside=beside)
