"""From matrices of cells by features, with tables about both, to one table.

AnnData as a file or an object, loom and Cell Ranger's files all end here, so they agree on what `item` means, on which
features are genes, and on their names.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import InputError, listing, warn, withheld_warnings
from forest_density.tables.beside import wanted_of
from forest_density.tables.formats.frames import RawTable, from_frame, from_sparse
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import dense, dense_input

GENE_KINDS = ("Gene Expression", "GEX")
ALL_KINDS = "all"
IDENTIFIER_COLUMNS = ("id", "gene_ids", "gene_id", "Accession")
MADE_UNIQUE = r"-\d+$"  # what scanpy adds to a symbol that repeats
SURVEYED_VALUES = 10_000

Loader = Callable[[str], tuple[Any, pd.DataFrame]]  # from the name of a layer to its matrix and its features


def named_layers(main: Any, raw: Any, others: Mapping[str, Any]) -> dict[str, Any]:
    """A layer that is itself called X or raw gives way, and is layers/X or layers/raw."""
    own = {name: matrix for name, matrix in (("X", main), ("raw", raw)) if matrix is not None}
    present = [name for name in others if name is not None and others[name] is not None]
    return own | {f"layers/{name}" if name in own else name: others[name] for name in present}


def oriented(options: ReadOptions, genes_in_rows: bool) -> ReadOptions:
    """For a matrix that has been turned by its names, so that the cells are its rows."""
    if options.orientation not in (None, "variables_in_rows" if genes_in_rows else "samples_in_rows"):
        raise InputError(
            f"orientation is {options.orientation!r}, but its names show that the genes are its "
            f"{'rows' if genes_in_rows else 'columns'}. Leave orientation out."
        )
    return options.but(orientation="samples_in_rows")


def text_or_numbers(stored: Any) -> np.ndarray:
    """Of an array in an HDF5 file."""
    return stored.asstr("utf-8")[:] if stored.dtype.kind in "SO" else stored[:]


def _in_memory(matrix: Any) -> Any:
    """One that is backed by a file, or that Dask holds."""
    return next((getattr(matrix, way)() for way in ("to_memory", "compute") if hasattr(matrix, way)), matrix)


def count_layer(layers: Mapping[str, Any]) -> str | None:
    """The first of the matrices, in memory or in an HDF5 file, that starts with counts. One of that name goes first."""
    for name in sorted(
        layers.keys() - {"X"},
        key=lambda name: ("count" not in name.lower(), name != "raw", name),
    ):
        matrix = getattr(layers[name], "group", layers[name])  # a backed sparse matrix's
        stored = matrix.data if sparse.issparse(matrix) else matrix if hasattr(matrix, "shape") else matrix["data"]
        first = dense(_in_memory(stored[: SURVEYED_VALUES // max(stored.shape[1:], default=1) + 1]))
        if first.any() and (first >= 0).all() and (first == np.rint(first)).all():
            return name
    return None


def from_layers(layers: Mapping[str, Any], load: Loader, cells: pd.DataFrame, options: ReadOptions) -> RawTable:
    """`item` is a layer, a kind of feature, or both, as in counts/Antibody Capture."""
    item = options.item or (str(options.known_layer) if options.known_layer in layers else "X")
    layer = max((name for name in layers if f"{item}/".startswith(f"{name}/")), key=len, default=None)
    kind = options.item if layer is None else item[len(layer) + 1 :] or None
    if layer is None and "X" not in layers:
        others = listing(map(repr, layers), 20) or "it has none"
        raise InputError(f"its X is empty. Set item to the layer that you want: {others}.")
    matrix, features = load(layer or "X")
    if sparse.issparse(matrix):
        matrix.check_format()
    names = feature_names(features, options, kind, list(layers))
    matrix = matrix if len(names) == len(features) else matrix[:, names.index]
    options.about_samples.append(cells)
    beside, as_it_lies = cells[wanted_of(cells, options)], options.orientation or "samples_in_rows"
    options = options.but(covariates=(), groups=None, categorical=(), orientation=as_it_lies)
    labels = None if isinstance(cells.index, pd.RangeIndex) else cells.index.rename(None)
    if sparse.issparse(matrix):
        raw = from_sparse(matrix, labels, names, options)
    else:
        raw = from_frame(pd.DataFrame(np.asarray(dense_input(matrix)), labels, names.tolist()), options)
    counts_in = count_layer(layers)
    return raw._replace(beside=beside, layer=layer, count_layer=None if counts_in == layer else counts_in)


def feature_names(features: pd.DataFrame, options: ReadOptions, kind: str | None, layers: list[str]) -> pd.Series:
    """Of those that are read, by their positions. For a fitted model, they are of the kind and in the spelling that it
    knows best."""

    def named(kind: str | None, column: str | None, suffix: str = "") -> pd.Series:
        kept = _features_of_kind(features, kind, layers)
        return pd.Series(_names(features.iloc[kept], column, suffix, options), kept)

    if not options.known_names:
        return named(kind, options.variable_names)
    columns = [options.variable_names, None, *(name for name, dtype in features.dtypes.items() if dtype.kind in "OU")]
    with withheld_warnings():  # the fit gave them
        found = [named(kind, options.variable_names)] if kind or options.variable_names else []  # or it is refused
    for way in product([kind, *([] if kind else [ALL_KINDS])], columns, ["", MADE_UNIQUE]):
        with withheld_warnings(), suppress(InputError):
            found.append(named(*way))
            if options.known_names <= set(found[-1]):
                break
    return max(found, key=lambda names: names.isin(options.known_names).sum())


def _features_of_kind(features: pd.DataFrame, wanted: str | None, layers: list[str]) -> np.ndarray:
    """Their positions. Unless `item` says otherwise, antibodies, guides and peaks are left out."""
    kinds: dict[Any, np.ndarray] = {}
    if "feature_types" in features:
        kinds = features.groupby("feature_types", observed=True).indices
    elif "feature_type" in features and features["feature_type"].isin(GENE_KINDS).any():  # or else it holds biotypes
        kinds = features.groupby("feature_type", observed=True).indices
    kind = wanted or next((name for name in GENE_KINDS if name in kinds), None)
    if wanted == ALL_KINDS or (len(kinds) < 2 and wanted in (None, *kinds)):
        return np.arange(len(features))
    if kind not in kinds:
        asked = "" if wanted is None else f"it has no {wanted!r}; "
        raise InputError(
            f"{asked}set item to the layer or the kind of feature that you want: "
            f"{listing(map(repr, [*layers, *kinds, ALL_KINDS]), 20)}."
        )
    warn(
        f"Reading the features of kind {kind!r}, of {listing(map(repr, kinds))}. To read another, or {ALL_KINDS!r}, "
        "set item (in Python, that of read_table)."
    )
    return kinds[kind]


def _names(features: pd.DataFrame, column: str | None, suffix: str, options: ReadOptions) -> list[str]:
    """A `column` of the table of features, or its index, without the pattern `suffix` where the rest is a name too. A
    symbol that two genes share gets each one's identifier."""
    names = index = features.index.astype(str)
    if column is not None:
        if column not in features:
            raise InputError(
                f"variable_names is {column!r}, but the genes have only {listing(map(repr, features), 20)}."
            )
        names = pd.Index(features[column].astype(object).where(features[column].notna(), index).astype(str))
    names = names.where(~(stems := names.str.replace(suffix, "", regex=True)).isin(names), stems)
    if (shared := names.duplicated(keep=False)).any() and options.duplicates == "error":
        known = [pd.Index(features[name].astype(str)) for name in IDENTIFIER_COLUMNS if name in features]
        identifiers, added = (
            next((ids for ids in ([index] if column else []) + known if ids[shared].is_unique), None),
            "their IDs",
        )
        if identifiers is None:
            places = names.to_series().groupby(level=0).cumcount() + 1
            identifiers, added = pd.Index(places.astype(str)), "numbers"
        warn(f"Symbols that genes share were given {added} too: {listing(map(repr, names[shared].unique()))}.")
        names = names.where(~shared, names + "_" + identifiers)
    return names.tolist()


def from_anndata(data: Any, options: ReadOptions) -> RawTable:
    """`data` can also be the `.raw` of an AnnData object, which has no cells of its own."""
    raw = getattr(data, "raw", None)
    layers = named_layers(data.X, None if raw is None else raw.X, getattr(data, "layers", {}))

    def load(name: str) -> tuple[Any, pd.DataFrame]:
        return _in_memory(layers[name]), (data if raw is None or name != "raw" else raw).var

    return from_layers(layers, load, cells_of(data), options)


def cells_of(data: Any) -> pd.DataFrame:
    return getattr(getattr(data, "_adata", data), "obs", pd.DataFrame(index=data.obs_names))
