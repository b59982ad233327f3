"""Parquet, Stata, NumPy and BIOM files."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.limits import check_shape
from forest_density.tables.formats.annotated import oriented
from forest_density.tables.formats.frames import (
    RawTable,
    from_array,
    from_frame,
    from_sparse,
    library,
    pick,
    refuse_item,
)
from forest_density.tables.formats.text import read_text
from forest_density.tables.formats.unpack import check_zip, decode, start_of_text
from forest_density.tables.options import ReadOptions


def read_parquet(path: Path, options: ReadOptions) -> RawTable:
    metadata = library("pyarrow.parquet", "parquet").read_metadata(path)
    check_shape((metadata.num_rows, metadata.num_columns), "it")
    return from_frame(pd.read_parquet(path), options)


def read_stata(path: Path, options: ReadOptions) -> RawTable:
    return from_frame(pd.read_stata(path, order_categoricals=False), options)  # its labels promise no order


def read_npy(path: Path, options: ReadOptions) -> RawTable:
    return from_array(np.load(path, mmap_mode="r", allow_pickle=False), options)


def read_npz(path: Path, options: ReadOptions) -> RawTable:
    check_zip(path)
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):  # as scipy.sparse.save_npz writes it
            refuse_item(options)
            return from_sparse(sparse.load_npz(path), None, None, options)
        return from_array(pick(arrays, options.item, "array"), options)


def read_biom(path: Path, options: ReadOptions) -> RawTable:
    """The microbiome's table of taxa by samples: JSON, HDF5, or the text that `biom convert --to-tsv` writes."""
    if (start := start_of_text(path)) and not start.lstrip().startswith("{"):
        return read_text(path, options)
    biom = library("biom", "biom")
    table = biom.parse_table(decode(path)[0]) if start else biom.load_table(path)
    return from_sparse(
        table.matrix_data.T, table.ids(), table.ids("observation"), oriented(options, genes_in_rows=True)
    )
