"""The model file: a zip of plain arrays with a JSON header. Opening one runs no code."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from forest_density import __version__
from forest_density.densities.kernel import KernelDensity
from forest_density.graphs.edges import components, positions_in
from forest_density.model.copula_storage import copula_arrays, read_copula, require
from forest_density.model.forest import Density, Forest
from forest_density.model.links import Links
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, atomic
from forest_density.support.limits import require_memory
from forest_density.tables.transforms import Preparation

FORMAT = "forest-density"
FORMAT_VERSION = 2  # 2 added the residual law, domains, candidate pairs, row scores and the transform of counts
MODEL_FILE = "model.npz"  # its name in a folder of results


class Stored(NamedTuple):
    """`named` says whether the names came with the data, and `parameters` are the estimator's arguments.

    `preparation` is what the command line or the workflow did to the file's values before fitting.
    """

    forest: Forest
    named: bool
    parameters: dict[str, Any]
    confidence: np.ndarray | None
    preparation: Preparation | None = None


def write_model(model: Stored, path: PathLike) -> None:
    forest, density = model.forest, model.forest.density
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "names": forest.names,
        "named": model.named,
        "parameters": model.parameters | {"bounds": _bounds_as_list(model.parameters["bounds"])},
        "preparation": model.preparation and asdict(model.preparation),
        "max_tree_edges": forest.max_tree_edges,
        "regulators": forest.regulators,
        "residual_gain": forest.residual_gain,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header, default=lambda number: number.item()).encode(), np.uint8),
        "order": forest.order,
        "pairs": density.pairs,
        "weights": forest.weights,
        "curve": forest.curve,
        "empty": forest.empty,
    }
    optional = {"confidence": model.confidence, "gains": forest.gains, "row_scores": forest.row_scores}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    if forest.links is not None:
        arrays |= {f"link_{name}": array for name, array in forest.links._asdict().items()}
        arrays["link_scores"] = forest.scores
    if isinstance(density, KernelDensity):
        arrays |= {"train": density.train, "h1": density.h1, "h2": density.h2}
    else:
        arrays |= copula_arrays(density)
    with atomic(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **arrays)


def _bounds_as_list(bounds: Any) -> list[Any] | None:
    """JSON would turn an index among the keys into text."""
    return bounds and [[key, *ends] for key, ends in bounds.items()]


def read_model(path: PathLike) -> Stored:
    if not Path(path).is_file():
        raise InputError(f"There is no model file at {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(2 * sum(item.file_size for item in archive.infolist()), f"Opening {path}", "")
            require(archive.testzip() is None, "checksum")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            require(header["format"] == FORMAT, "header")
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {header['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade forest-density to a newer version."
                )
            return _decode(header, dict(arrays))
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have several ways to say "damaged"
        raise InputError(
            f"{path} is damaged, or is not a forest-density model ({error}). Copy it again, or fit a new one."
        ) from error


def _decode(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Stored:
    """Check every shape and index, because compiled code checks none."""
    names, order, pairs = [str(name) for name in header["names"]], arrays["order"], arrays["pairs"]
    d, k = len(names), len(pairs)
    unbounded = ("domain_low", "domain_high", "gains")
    require(all(np.isfinite(array).all() for key, array in arrays.items() if key not in unbounded), "numbers")
    require(order.dtype.kind == "i" and np.array_equal(np.sort(order), np.arange(d)), "column order")
    require(pairs.dtype.kind == "i" and pairs.shape == (k, 2), "edges")
    require(components(pairs, d).max() + 1 == d - k, "forest")
    require(all(arrays[key].shape == (k,) for key in ("weights", "confidence", "gains") if key in arrays), "weights")
    density = _kernel(arrays, d) if "train" in arrays else read_copula(arrays, d)
    empty, regulators = arrays.get("empty", np.empty(0, dtype=int)), int(header.get("regulators", 0))
    require(empty.dtype.kind == "i" and np.isin(empty, order).all() and 0 <= regulators < d, "columns")
    forest = Forest(
        names,
        order,
        density,
        arrays["weights"],
        arrays["curve"],
        header["max_tree_edges"],
        links=_links(arrays, d),
        gains=arrays.get("gains"),
        row_scores=arrays.get("row_scores"),
        residual_gain=float(header.get("residual_gain", 0)),
        regulators=regulators,
        empty=empty,
        stored_scores=arrays.get("link_scores"),
    )
    parameters = dict(header["parameters"])
    if header["format_version"] == 1 and parameters.get("density") == "copula":
        parameters["residual"] = False
    if parameters.get("bounds"):
        parameters["bounds"] = {key: (low, high) for key, low, high in parameters["bounds"]}
    preparation = header["preparation"] and Preparation.from_json(header["preparation"])
    require(preparation is None or preparation.columns == names, "preparation")
    return Stored(forest, bool(header["named"]), parameters, arrays.get("confidence"), preparation)


def _links(arrays: dict[str, np.ndarray], d: int) -> Links | None:
    if "link_pairs" not in arrays:
        return None
    pairs, weights, signs, backgrounds, unlisted, rows = (arrays[f"link_{name}"] for name in Links._fields)
    require(
        pairs.dtype.kind == "i" and pairs.shape == (len(weights), 2) and ((pairs >= 0) & (pairs < d)).all(), "links"
    )
    require(
        weights.shape == signs.shape == arrays["link_scores"].shape and backgrounds.shape == unlisted.shape == (d,),
        "links",
    )
    require((positions_in(arrays["pairs"], pairs) >= 0).all(), "links")
    return Links(pairs, weights, signs, backgrounds, unlisted, int(rows))


def _kernel(arrays: dict[str, np.ndarray], d: int) -> Density:
    train, h1, h2 = (arrays[key].astype(float) for key in ("train", "h1", "h2"))
    require(len(train) and train.shape[1:] == h1.shape == h2.shape == (d,), "training rows")
    require((h1 > 0).all() and (h2 > 0).all(), "bandwidths")
    return KernelDensity(train, h1, h2, arrays["pairs"])
