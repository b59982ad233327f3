"""Loom: an HDF5 file with a dense matrix of genes by cells, and arrays about each side."""

import html
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, warn
from forest_density.support.limits import check_shape, require_memory
from forest_density.support.parallel import batches
from forest_density.tables.formats.annotated import from_layers, named_layers, oriented, text_or_numbers
from forest_density.tables.formats.frames import RawTable, library
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import BLOCK_ENTRIES

# The format fixes no array of names. These are what loompy, anndata, Bioconductor and others call it, the best first.
GENE_NAMES = ("gene", "var_names", "gene_?(names?|symbols?)", "row_?names", "symbol", "accession|gene_?ids?")
CELL_NAMES = ("cell_?ids?", "obs_names", "cell_?names?", "col_?names", "barcodes?")
MOST_VALUES = 10**11  # zeros included, which are all read: ten minutes' worth
BYTES_A_STORED_VALUE = 24  # in its block and again in the whole matrix
SURVEYED_BLOCKS, SURVEYED_CELLS = 8, 16


def read_loom(path: Path, options: ReadOptions) -> RawTable:
    with library("h5py", "h5ad").File(path, "r") as file:
        layers, (genes, cells) = named_layers(file["matrix"], None, file.get("layers", {})), file["matrix"].shape
        check_shape((cells, genes), "it", value_bytes=0)

        def load(name: str) -> tuple[Any, pd.DataFrame]:
            about_genes = _attributes(file["row_attrs"], GENE_NAMES, genes)
            matrix = _as_sparse(layers[name])
            if isinstance(about_genes.index, pd.RangeIndex) and options.variable_names is None:
                warn(f"No array names the genes, so they are numbered. Set variable_names to one of {[*about_genes]}.")
            return matrix, about_genes

        about_cells = _attributes(file["col_attrs"], CELL_NAMES, cells)
        return from_layers(layers, load, about_cells, oriented(options, genes_in_rows=True))


def _as_sparse(stored: Any) -> Any:
    """A block of cells at a time. A few cells first show how much memory all of them will need."""
    genes, cells = stored.shape
    starts = np.linspace(0, max(cells - SURVEYED_CELLS, 0), SURVEYED_BLOCKS).astype(int)
    filled = np.mean([np.mean(stored[:, start : start + SURVEYED_CELLS] != 0) for start in starts])
    what = f"it, at {cells:,} cells x {genes:,} genes,"
    require_memory(BYTES_A_STORED_VALUE * filled * genes * cells, f"reading {what}", "Use fewer cells.")
    if genes * cells > MOST_VALUES:
        raise InputError(f"{what} has more than the {MOST_VALUES:,} values that a loom may have. Use fewer cells.")
    dtype = np.promote_types(stored.dtype, np.float32)  # SciPy has no half precision
    parts = batches(cells, 4 * BLOCK_ENTRIES // genes)
    return sparse.vstack([sparse.csr_array(stored[:, part].T.astype(dtype, copy=False)) for part in parts], "csr")


def _attributes(group: Any, names: tuple[str, ...], count: int) -> pd.DataFrame:
    """With the array of names as its index. Loom spells a letter outside ASCII as an XML character reference."""
    table = pd.DataFrame(index=pd.RangeIndex(count))
    for name, stored in group.items():
        if getattr(stored, "ndim", None) == 1:
            values = text_or_numbers(stored)
            table[name] = [*map(_unescaped, values)] if values.dtype.kind == "O" else values
    found = (name for pattern in names for name in table if re.fullmatch(pattern, str(name), re.IGNORECASE))
    return next((table.set_index(name, drop=False) for name in found), table)


def _unescaped(text: str) -> str:
    return re.sub(r"&#?\w+;", lambda found: html.unescape(found[0]), text)
