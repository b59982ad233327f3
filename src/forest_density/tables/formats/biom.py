"""BIOM, the microbiome's table of taxa by samples: version 1 is JSON, and version 2 is HDF5."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from forest_density.support.limits import check_shape
from forest_density.tables.formats.annotated import oriented, text_or_numbers
from forest_density.tables.formats.binary import from_sparse, library
from forest_density.tables.formats.grid import RawTable
from forest_density.tables.formats.text import read_text
from forest_density.tables.formats.unpack import read_bytes, starts_as_text
from forest_density.tables.options import ReadOptions


def read_biom(path: Path, options: ReadOptions) -> RawTable:
    if not starts_as_text(path):
        matrix, samples, taxa = _from_hdf5(path)
    elif (content := read_bytes(path)).lstrip().startswith(b"{"):
        matrix, samples, taxa = _from_json(json.loads(content))
    else:  # as `biom convert --to-tsv` writes it
        return read_text(path, options)
    return from_sparse(matrix, samples, taxa, oriented(options, genes_in_rows=True))


def _from_json(table: dict[str, Any]) -> tuple[Any, list[str], list[str]]:
    taxa, samples = ([item["id"] for item in table[side]] for side in ("rows", "columns"))
    check_shape(len(samples), len(taxa), "it", dense=False)
    if table["matrix_type"] == "dense":
        return sparse.csr_array(np.array(table["data"], float).reshape(len(taxa), len(samples)).T), samples, taxa
    of_taxa, of_samples, counts = np.array(table["data"], float).reshape(-1, 3).T
    positions = of_samples.astype(int), of_taxa.astype(int)
    return sparse.csr_array((counts, positions), shape=(len(samples), len(taxa))), samples, taxa


def _from_hdf5(path: Path) -> tuple[Any, list[str], list[str]]:
    with library("h5py", "h5ad").File(path, "r") as file:
        check_shape(len(file["sample/ids"]), len(file["observation/ids"]), "it", dense=False)
        samples, taxa = (text_or_numbers(file[f"{side}/ids"]).tolist() for side in ("sample", "observation"))
        parts = tuple(file[f"sample/matrix/{name}"][:] for name in ("data", "indices", "indptr"))
    matrix = sparse.csr_array(parts, shape=(len(samples), len(taxa)))
    matrix.check_format()
    return matrix, samples, taxa
