"""The model file: a zip of plain arrays with a JSON header. Opening one runs no code."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from forest_density import __version__
from forest_density.densities.copula import CopulaDensity
from forest_density.densities.kernel import KernelDensity
from forest_density.densities.margins.margin import Margins
from forest_density.densities.pairs.mixture import COMPONENT
from forest_density.graphs.edges import components
from forest_density.model.forest import Density, Forest
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, atomic
from forest_density.support.limits import require_memory
from forest_density.tables.transforms import Preparation

FORMAT = "forest-density"
FORMAT_VERSION = 1
_COMPONENT_FIELDS = len(COMPONENT.descr)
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
        "parameters": model.parameters,
        "preparation": model.preparation and asdict(model.preparation),
        "max_tree_edges": forest.max_tree_edges,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header, default=lambda number: number.item()).encode(), np.uint8),
        "order": forest.order,
        "pairs": density.pairs,
        "weights": forest.weights,
        "curve": forest.curve,
    }
    if model.confidence is not None:
        arrays["confidence"] = model.confidence
    if isinstance(density, KernelDensity):
        arrays |= {"train": density.train, "h1": density.h1, "h2": density.h2}
    else:
        arrays |= _copula_arrays(density)
    with atomic(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **arrays)


def read_model(path: PathLike) -> Stored:
    if not Path(path).is_file():
        raise InputError(f"There is no model file at {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(2 * sum(item.file_size for item in archive.infolist()), f"Opening {path}", "")
            _require(archive.testzip() is None, "checksum")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            _require(header["format"] == FORMAT, "header")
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


def _require(condition: Any, part: str) -> None:
    if not condition:
        raise ValueError(f"bad {part}")


def _decode(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Stored:
    """Check every shape and index, because compiled code checks none."""
    names, order, pairs = [str(name) for name in header["names"]], arrays["order"], arrays["pairs"]
    d, k = len(names), len(pairs)
    _require(all(np.isfinite(array).all() for array in arrays.values()), "numbers")
    _require(order.dtype.kind == "i" and np.array_equal(np.sort(order), np.arange(d)), "column order")
    _require(pairs.dtype.kind == "i" and pairs.shape == (k, 2), "edges")
    _require(components(pairs, d).max() + 1 == d - k, "forest")
    _require(all(arrays[key].shape == (k,) for key in ("weights", "confidence") if key in arrays), "weights")
    density = _kernel(arrays, d) if "train" in arrays else _copula(arrays, d)
    forest = Forest(names, order, density, arrays["weights"], arrays["curve"], header["max_tree_edges"])
    preparation = header["preparation"] and Preparation(**header["preparation"])
    _require(preparation is None or preparation.columns == names, "preparation")
    return Stored(forest, bool(header["named"]), dict(header["parameters"]), arrays.get("confidence"), preparation)


def _kernel(arrays: dict[str, np.ndarray], d: int) -> Density:
    train, h1, h2 = (arrays[key].astype(float) for key in ("train", "h1", "h2"))
    _require(len(train) and train.shape[1:] == h1.shape == h2.shape == (d,), "training rows")
    _require((h1 > 0).all() and (h2 > 0).all(), "bandwidths")
    return KernelDensity(train, h1, h2, arrays["pairs"])


def _copula_arrays(density: CopulaDensity) -> dict[str, np.ndarray]:
    margins, components = density.margins, np.concatenate([np.empty(0, COMPONENT), *density.mixtures])
    return {
        "locations": np.column_stack([margins.centres, margins.scales]),
        "margins": np.column_stack([margins.knots, margins.heights]),
        "margin_sizes": margins.sizes,
        "mixtures": components.view(np.float64).reshape(-1, _COMPONENT_FIELDS),
        "mixture_sizes": np.array([len(mixture) for mixture in density.mixtures], dtype=np.int64),
    }


def _joined(arrays: dict[str, np.ndarray], name: str, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """`count` tables of `width` columns that are stored end to end, and the length of each."""
    table, sizes = np.ascontiguousarray(arrays[f"{name}s"], float), arrays[f"{name}_sizes"]
    _require(sizes.dtype.kind == "i" and sizes.shape == (count,), f"{name}s")
    _require(((sizes > 0) & (sizes <= len(table))).all() and table.shape == (sizes.sum(), width), f"{name}s")
    return table, sizes.astype(np.int64)


def _copula(arrays: dict[str, np.ndarray], d: int) -> Density:
    table, sizes = _joined(arrays, "margin", d, 2)
    (centres, scales), (knots, heights) = arrays["locations"].astype(float).T, table.T.copy()
    _require(scales.shape == (d,) and (scales > 0).all(), "scales")
    margins = Margins(centres, scales, sizes, knots, heights)
    first, last = margins.starts[:-1], margins.starts[1:] - 1
    _require((knots[first] < 0).all() and (knots[last] > 0).all(), "knots")
    _require((np.delete(np.diff(knots), last[:-1]) > 0).all(), "knots")

    table, sizes = _joined(arrays, "mixture", len(arrays["pairs"]), _COMPONENT_FIELDS)
    components = table.ravel().view(COMPONENT)
    _require((components["weight"] > 0).all() and (components["variance_a"] > 0).all(), "mixtures")
    _require((components["variance_a"] * components["variance_b"] > components["covariance"] ** 2).all(), "covariances")
    return CopulaDensity(margins, arrays["pairs"], np.split(components, np.cumsum(sizes))[:-1])
