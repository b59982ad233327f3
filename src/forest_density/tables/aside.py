"""What a file holds about its rows and no model takes: a sheet of traits, and an embedding to draw them on."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError
from forest_density.support.files import PathLike
from forest_density.tables.beside import typed
from forest_density.tables.formats.binary import library
from forest_density.tables.options import ReadOptions
from forest_density.tables.reading import read_sheet
from forest_density.tables.sheet import ROW_NUMBERS, rows_of_sheet

EMBEDDINGS = ("umap", "tsne", "spatial", "draw_graph", "diffmap", "pca")  # in the names of `obsm`, the best first


def traits_of_sheet(path: PathLike, labels: pd.Index, options: ReadOptions) -> pd.DataFrame:
    """All the columns of a sample sheet, for the samples with these `labels`. Row numbers are none."""
    sheet = read_sheet(path, options.encoding)
    try:
        sheet = sheet.iloc[rows_of_sheet(sheet, labels)].set_axis(labels)
    except InputError as error:
        raise InputError(f"The traits in {path} cannot be joined to the table: {error}") from None
    sheet = sheet.loc[:, [not ROW_NUMBERS.fullmatch(name) for name in sheet.columns]]
    options = replace(options, covariates=(), aside=list(sheet.columns))
    return pd.concat([typed(column, options) for _, column in sheet.items()], axis=1)


def read_embedding(path: PathLike, labels: pd.Index) -> pd.DataFrame | None:
    """Two columns for the rows with these `labels`, if the file is AnnData and has any. They are named after it."""
    if not (Path(path).is_file() and Path(path).suffix.lower() == ".h5ad"):
        return None
    with library("h5py", "h5ad").File(path, "r") as file:
        if not hasattr(arrays := file.get("obsm", {}), "keys"):  # the oldest layout
            return None
        shapes = {name: getattr(arrays[name], "shape", ()) for name in arrays}
        found = [
            name for word in EMBEDDINGS for name in sorted(shapes) if word in name.lower() and len(shapes[name]) == 2
        ]
        if not found or min(shapes[found[0]]) < 2 or arrays[found[0]].dtype.kind not in "fiu":
            return None
        places = pd.DataFrame(np.asarray(arrays[found[0]][:, :2], float))
        if len(places) != len(labels):  # some were dropped
            cells = pd.Index(file["obs"][file["obs"].attrs["_index"]].asstr()[:])
            places = places.set_axis(cells)[~cells.duplicated()].reindex(labels)
    return places.set_axis([f"{found[0].removeprefix('X_')} {axis}" for axis in (1, 2)], axis=1).set_axis(labels)
