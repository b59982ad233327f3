"""The model file: a zip of plain arrays with a JSON header. Opening one runs no code."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from forest_density import __version__
from forest_density.data.transforms import Preparation
from forest_density.graphs.edges import components
from forest_density.kde.margins import Margin
from forest_density.kde.mixtures import COVARIANCE, VARIANCE_A, VARIANCE_B, WEIGHT
from forest_density.model.copula_density import CopulaDensity
from forest_density.model.forest import Density, Forest
from forest_density.model.kernel_density import KernelDensity
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, atomic
from forest_density.support.limits import require_memory

FORMAT = "forest-density"
FORMAT_VERSION = 1


class Stored(NamedTuple):
    """`named` says whether the names came with the data, and `parameters` are the estimator's arguments.

    `preparation` is what the command line or the workflow did to the file's values before fitting.
    """

    forest: Forest
    named: bool
    parameters: dict[str, Any]
    confidence: np.ndarray | None
    preparation: dict[str, Any] | None = None


def write_model(model: Stored, path: PathLike) -> None:
    forest, density = model.forest, model.forest.density
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "names": forest.names,
        "named": model.named,
        "parameters": model.parameters,
        "preparation": model.preparation,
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
        arrays |= {
            "locations": np.array([(margin.centre, margin.scale) for margin in density.margins]),
            "margins": np.concatenate([np.column_stack([m.knots, m.heights]) for m in density.margins]),
            "margin_sizes": np.array([len(margin.knots) for margin in density.margins]),
            "mixtures": np.concatenate([np.empty((0, 6)), *density.mixtures]),
            "mixture_sizes": np.array([len(mixture) for mixture in density.mixtures], dtype=np.int64),
        }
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
    if (preparation := header["preparation"]) is not None:
        _require(Preparation(**preparation).columns == names, "preparation")
    return Stored(forest, bool(header["named"]), dict(header["parameters"]), arrays.get("confidence"), preparation)


def _kernel(arrays: dict[str, np.ndarray], d: int) -> Density:
    train, h1, h2 = (arrays[key].astype(float) for key in ("train", "h1", "h2"))
    _require(len(train) and train.shape[1:] == h1.shape == h2.shape == (d,), "training rows")
    _require((h1 > 0).all() and (h2 > 0).all(), "bandwidths")
    return KernelDensity(train, h1, h2, arrays["pairs"])


def _pieces(arrays: dict[str, np.ndarray], name: str, count: int, width: int) -> list[np.ndarray]:
    table, sizes = np.ascontiguousarray(arrays[f"{name}s"], float), arrays[f"{name}_sizes"]
    _require(sizes.shape == (count,) and (sizes > 0).all() and table.shape == (sizes.sum(), width), f"{name}s")
    return np.split(table, np.cumsum(sizes))[:-1]


def _copula(arrays: dict[str, np.ndarray], d: int) -> Density:
    tables = _pieces(arrays, "margin", d, 2)
    margins = [Margin(c, s, t[:, 0], t[:, 1]) for (c, s), t in zip(arrays["locations"], tables, strict=True)]
    _require(
        all(m.scale > 0 and m.knots[0] < 0 < m.knots[-1] and (np.diff(m.knots) > 0).all() for m in margins), "knots"
    )
    mixtures, table = _pieces(arrays, "mixture", len(arrays["pairs"]), 6), arrays["mixtures"].T
    _require((table[[WEIGHT, VARIANCE_A]] > 0).all(), "mixtures")
    _require((table[VARIANCE_A] * table[VARIANCE_B] > table[COVARIANCE] ** 2).all(), "covariances")
    return CopulaDensity(margins, arrays["pairs"], mixtures)
