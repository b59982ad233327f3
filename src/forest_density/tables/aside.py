"""What a file holds about its rows and no model takes: a sheet of traits, and an embedding to draw them on."""

from pathlib import Path

import pandas as pd

from forest_density.support.errors import InputError
from forest_density.support.files import PathLike
from forest_density.tables.beside import typed
from forest_density.tables.formats.frames import library
from forest_density.tables.options import ReadOptions
from forest_density.tables.reading import read_sheet
from forest_density.tables.sheet import ROW_NUMBERS, rows_of_sheet

EMBEDDINGS = ("umap", "tsne", "spatial", "draw_graph", "diffmap", "pca")  # in the names of `obsm`, the best first


def traits_of_sheet(path: PathLike, labels: pd.Index, options: ReadOptions) -> pd.DataFrame:
    """All the columns of a sample sheet, for the samples with these `labels`. Row numbers are none."""
    sheet, options = read_sheet(path, options)
    options = options.but(covariates=(), aside=list(sheet.columns))
    try:
        rows = rows_of_sheet(sheet, labels, least_share=0.5)  # with fewer, it is likelier the wrong sheet
        traits = [typed(column, options) for name, column in sheet.items() if not ROW_NUMBERS.fullmatch(name)]
    except InputError as error:
        raise InputError(f"The traits in {path} cannot be joined to the table: {error}") from None
    return pd.concat(traits, axis=1).reset_index(drop=True).reindex(rows).set_axis(labels)


def read_embedding(path: PathLike, labels: pd.Index) -> pd.DataFrame | None:
    """Two columns for the rows with these `labels`, if the file is AnnData and has any. They are named after it."""
    if not (Path(path).is_file() and Path(path).suffix.lower() == ".h5ad"):
        return None
    with library("h5py", "h5ad").File(path, "r") as file:
        arrays = dict(file["obsm"]) if hasattr(file.get("obsm"), "keys") else {}  # the oldest layout has no group
        names = (name for word in EMBEDDINGS for name in sorted(arrays) if word in name.lower())
        name = next((name for name in names if getattr(arrays[name], "ndim", 0) == 2), None)
        if name is None or min(arrays[name].shape) < 2 or arrays[name].dtype.kind not in "fiu":
            return None
        places = pd.DataFrame(arrays[name][:, :2], columns=[1, 2], dtype=float)
        if len(places) != len(labels):  # some were dropped
            cells = library("anndata", "h5ad").io.read_elem(file["obs"]).index
            places = places.set_axis(cells)[~cells.duplicated()].reindex(labels)
    return places.add_prefix(f"{name.removeprefix('X_')} ").set_axis(labels)
