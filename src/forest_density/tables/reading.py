"""The one reader of tables, for the API, the command line and the workflow."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, withheld_warnings
from forest_density.support.files import PathLike
from forest_density.tables.arrange import arrange
from forest_density.tables.beside import Sheet, complete_beside, with_columns
from forest_density.tables.folders import join_samples, tables_in
from forest_density.tables.formats import binary, frames, loom, r_objects, single_cell, workbook
from forest_density.tables.formats.annotated import from_anndata
from forest_density.tables.formats.frames import RawTable
from forest_density.tables.formats.text import read_text
from forest_density.tables.formats.unpack import ARCHIVES, PACKINGS, start_of_text, unpacked
from forest_density.tables.missing import LOW_CODES, stray_codes, without_codes
from forest_density.tables.notes import Reading
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table, dense_columns, dense_input, is_anndata

# By the ending of the file's name. Any other file is read as text.
READERS: dict[tuple[str, ...], Callable[[Path, ReadOptions], RawTable]] = {
    (".xlsx", ".xlsm"): workbook.read_workbook,
    (".parquet", ".pq"): binary.read_parquet,
    (".dta",): binary.read_stata,
    (".npy",): binary.read_npy,
    (".npz",): binary.read_npz,
    (".rda", ".rdata", ".rds"): r_objects.read_r,
    (".h5ad",): single_cell.read_h5ad,
    (".h5", ".hdf5"): single_cell.read_hdf5,
    (".loom",): loom.read_loom,
    (".biom",): binary.read_biom,
    (".mtx", ".mtx.gz", ".mtx.bz2", ".mtx.xz", ".mtx.zst"): single_cell.read_matrix_market,
}
_WITHOUT_ITEMS = binary.read_parquet, binary.read_stata, binary.read_npy, binary.read_biom
# Formats that are not read: what each is, and the way to one that is.
CONVERSIONS = {
    (".zarr", ".zarr.zip"): ("a zarr store", 'In Python, run anndata.read_zarr(path).write_h5ad("data.h5ad")'),
    (".h5mu",): ("a MuData (h5mu) file", 'In Python, run mudata.read(path)["rna"].write_h5ad("rna.h5ad")'),
    (".h5seurat",): ("an h5Seurat file", 'In R, run SeuratDisk::Convert(path, dest = "h5ad")'),
    (".xls", ".xlsb", ".ods", ".numbers"): ("a spreadsheet of another format", "Save it as xlsx or CSV"),
    (".sav", ".zsav"): ("an SPSS file", 'In Python, run pandas.read_spss(path).to_parquet("data.parquet")'),
    (".sas7bdat", ".xpt"): ("a SAS file", 'In Python, run pandas.read_sas(path).to_parquet("data.parquet")'),
    (".feather", ".arrow"): ("a Feather file", 'In Python, run pandas.read_feather(path).to_parquet("data.parquet")'),
    (".mat",): ("a MATLAB file", 'In MATLAB, run writetable(table, "data.csv")'),
    (".pkl", ".pickle"): ("a pickle, which could run code", "Save its table as Parquet or CSV"),
    (".qza",): ("a QIIME 2 artifact", "Run qiime tools export on it"),
    (".7z", ".rar"): ("an archive of another format", "Unpack it"),
}
_BINARY_ENDINGS = tuple(ending for endings in (*READERS, *CONVERSIONS) for ending in endings)


def load_table(source: Any, options: ReadOptions) -> Table:
    """A row a sample, before any transform. What was sparse stays so. Its `attrs` have the `Reading`."""
    sheet = None if options.sample_sheet is None else read_sheet(options.sample_sheet, options)
    raw, codes = read_raw(source, options), {}
    try:
        table, beside = arrange(raw, options)
        if options.below_detection and isinstance(table, pd.DataFrame):
            options.detection_marks.warn_about_other_gaps(table)
        beside = complete_beside(table, beside, options.but(decimal=raw.decimal), sheet)
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None
    if not options.has_traits and not options.known_names:  # or else a mark may be for another file
        options.missing.warn_about_unmatched()
    if isinstance(table, SparseTable) and np.fmin.reduce(table.matrix.data, initial=0) > max(LOW_CODES):
        table = replace(table, beside=beside)
    else:
        table = with_columns(dense_columns(table), beside)
        if not options.known_names and not options.missing.are_all:  # a model has its own codes
            table = without_codes(
                table, codes := stray_codes(table.drop(columns=options.groups or [], errors="ignore"))
            )
        if raw.orientation != "variables_in_rows" and beside.columns.difference(options.in_roles).size:
            places = {name: at for at, name in enumerate(raw.header)}  # categories keep their places in the file
            table = table[sorted(table.columns, key=lambda name: places.get(name, len(places)))]
    marks, limits = list(options.missing), options.detection_marks.limits
    return Reading(raw.layer, marks, codes, raw.count_layer, raw.encoding, limits, has_codes=True).noted_in(table)


def read_sheet(source: Any, options: ReadOptions) -> Sheet:
    """`options` are those of its table."""
    own = ReadOptions(label_column=False, header=True, encoding=options.encoding, keeps_all_beside=True)
    try:
        raw = read_raw(source, own)
    except InputError:  # its own numbers may not show the decimal mark
        raw = read_raw(source, own.but(decimal=options.decimal))
    assert raw.beside is not None
    return Sheet(raw.beside, options.but(decimal=raw.decimal))


def anndata_table(data: Any, options: ReadOptions) -> Table:
    """Its genes, as from a file."""
    table = load_table(data, options)
    return replace(table, index=data.obs_names) if isinstance(table, SparseTable) else table.set_axis(data.obs_names)


def dense_table(X: Any) -> Any:
    """AnnData as a DataFrame; a sparse matrix or a masked array as a plain array; anything else as it is."""
    return dense_columns(anndata_table(X, ReadOptions())) if is_anndata(X) else dense_input(X)


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "The table"


def input_files(path: PathLike, item: str | None = None) -> list[Path]:
    """The files that reading `path` opens: a folder stands for some of its own; a matrix has its names beside it."""
    _refuse_other_formats(Path(path))
    with withheld_warnings():
        files = tables_in(Path(path), item, _BINARY_ENDINGS)[0] if Path(path).is_dir() else [Path(path)]
    is_matrix = _reader(files[0]) is single_cell.read_matrix_market
    return [*files, *(single_cell.side_files(files[0]).values() if is_matrix else ())]


def _reader(file: Path) -> Callable[[Path, ReadOptions], RawTable]:
    return next((read for endings, read in READERS.items() if file.name.lower().endswith(endings)), read_text)


def _refuse_other_formats(path: Path) -> None:
    """Many programs write plain text under such an ending as .xls, and that is read."""
    name = ".zarr" if any((path / mark).exists() for mark in ("zarr.json", ".zgroup")) else path.name.lower()
    for endings, (kind, way_out) in CONVERSIONS.items():
        if name.endswith(endings) and (path.is_dir() or not start_of_text(path)):
            raise InputError(f"it is {kind}, which is not read. {way_out}, and read that.")


def _read_path(path: Path, options: ReadOptions) -> RawTable:
    _refuse_other_formats(path)
    if path.is_dir():
        sheet = Path(options.sample_sheet) if isinstance(options.sample_sheet, str | os.PathLike) else None
        files, chosen = tables_in(path, options.item, _BINARY_ENDINGS, sheet)
        options = options.but(item=None) if chosen else options
        return join_samples(files, path, _read_path, options) if len(files) > 1 else _read_path(files[0], options)
    name, reader = path.name.lower(), _reader(path)
    packed_binary = (
        reader is read_text and name.endswith(PACKINGS) and path.stem.lower().endswith((*_BINARY_ENDINGS, ".tar"))
    )
    if name.endswith(ARCHIVES) or packed_binary:
        with unpacked(path) as folder:
            return _read_path(folder, options)
    if reader in _WITHOUT_ITEMS:
        frames.refuse_item(options)
    return reader(path, options)


def read_raw(path: Any, options: ReadOptions) -> RawTable:
    if is_anndata(path):
        return from_anndata(path, options)
    if sparse.issparse(path):
        return frames.from_sparse(path, None, None, options)
    if isinstance(path, pd.DataFrame | np.ndarray):
        return (frames.from_array if isinstance(path, np.ndarray) else frames.from_frame)(path, options)
    if not Path(path).exists():
        raise InputError(f"There is no file at {path}. Check the path, and the folder that you run from.")
    try:
        return _read_path(Path(path), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Use a subset.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{path} cannot be read ({reason}). Check that it is whole, or save it as CSV.") from error
