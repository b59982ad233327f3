"""The model file: a zip of plain arrays with a JSON header. Opening one runs no code."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pandas.api.types import pandas_dtype

from forest_density import __version__
from forest_density.densities.kernel import KernelDensity
from forest_density.densities.surprise import Explanation, Yardstick
from forest_density.graphs.edges import components, positions_in
from forest_density.margins.categories import Category
from forest_density.margins.covariates import Design
from forest_density.margins.transforms import Preparation
from forest_density.model import released
from forest_density.model.copula_storage import copula_arrays, read_copula, require
from forest_density.model.explaining import StoredRows
from forest_density.model.fitted import Model
from forest_density.model.forest import Density, Forest
from forest_density.model.front_end import FrontEnd
from forest_density.model.links import Links
from forest_density.model.training import Idle
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, atomic
from forest_density.support.limits import require_memory
from forest_density.support.names import TRANSFORMS

FORMAT = "forest-density"
FORMAT_VERSION = 3  # `released.py` brings the earlier ones up to this
MODEL_FILE = "model.npz"  # its name in a folder of results
# Every other array holds finite numbers alone.
_MAY_BE_INFINITE = (
    "gains",
    "explained_values",
    "idle_values",
    "tie_lowers",
    "tie_uppers",
    *(f"domain_{name}" for name in ("low", "high", "least_seen", "most_seen", "cuts")),
)
_MAY_BE_NAN = ("softness", "idle_values", "explained_values", "explained_expected")


class Stored(NamedTuple):
    """`parameters` are the estimator's arguments. A model that `opens_transformed` does so unless loaded `raw`.

    `warnings` are those that the command or the workflow gave in fitting it.
    """

    model: Model
    parameters: dict[str, Any]
    opens_transformed: bool = False
    warnings: Sequence[str] = ()

    @property
    def forest(self) -> Forest:
        return self.model.forest

    @property
    def confidence(self) -> np.ndarray | None:
        return self.model.forest.confidence


def write_model(stored: Stored, path: PathLike) -> None:
    model, forest, density = stored.model, stored.forest, stored.forest.density
    header = asdict(model.front) | {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "names": forest.names,
        "parameters": stored.parameters | {"bounds": _bounds_as_list(stored.parameters["bounds"])},
        "opens_transformed": stored.opens_transformed,
        "warnings": list(stored.warnings),
        "max_tree_edges": forest.max_tree_edges,
        "regulators": forest.regulators,
        "residual_gain": forest.residual_gain,
        "heldout_jacobian": model.heldout_jacobian,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header, default=_as_json).encode(), np.uint8),
        "order": forest.order,
        "pairs": density.pairs,
        "weights": forest.weights,
        "curve": forest.curve,
    }
    arrays |= {f"idle_{name}": array for name, array in forest.idle._asdict().items()}
    optional = {name: getattr(forest, name) for name in ("confidence", "gains", "row_scores")}
    optional |= {"row_jacobians": model.row_jacobians, "row_sizes": model.row_sizes}
    if forest.fitted_rows is not None:
        optional |= {f"yardstick_{name}": array for name, array in forest.fitted_rows.yardstick._asdict().items()}
        optional |= {f"explained_{name}": array for name, array in forest.fitted_rows.explanation._asdict().items()}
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


def _as_json(value: Any) -> Any:
    """For NumPy's numbers, and for settings given as arrays or sets."""
    return value.tolist() if hasattr(value, "tolist") else list(value)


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
            return _decode(*released.upgraded(header, dict(arrays)))
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have several ways to say "damaged"
        raise InputError(
            f"{path} is damaged, or is not a forest-density model ({error}). Copy it again, or fit a new one."
        ) from error


def _decode(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Stored:
    """Check every shape and index, because compiled code checks none."""
    for key, array in arrays.items():
        require(key in _MAY_BE_INFINITE or not np.isinf(array).any(), "numbers")
        require(key in _MAY_BE_NAN or not np.isnan(array).any(), "numbers")
    front, order, pairs = _front_end(header), arrays["order"], arrays["pairs"]
    idle, d, k = Idle(*(arrays[f"idle_{name}"] for name in Idle._fields)), len(order), len(pairs)
    require(order.dtype.kind == idle.columns.dtype.kind == "i" and len(np.unique(order)) == d, "column order")
    require(np.array_equal(np.union1d(order, idle.columns), np.arange(len(front.names))), "column order")
    require(
        order.ndim == idle.columns.ndim == 1 and idle.columns.shape == idle.values.shape == idle.rows.shape, "columns"
    )
    require(pairs.dtype.kind == "i" and pairs.shape == (k, 2), "edges")
    require(components(pairs, d).max() + 1 == d - k, "forest")
    require(all(arrays[key].shape == (k,) for key in ("weights", "confidence", "gains") if key in arrays), "weights")
    require(header["regulators"] is None or 0 <= header["regulators"] < d, "regulators")
    by_row = {arrays[key].shape for key in ("row_scores", "row_jacobians", "explained_surprise") if key in arrays}
    require(len(by_row) <= 1 and all(len(shape) == 1 for shape in (*by_row, arrays["curve"].shape)), "scores")
    sizes = {category.name: len(category.levels) for category in front.categories}
    levels = {
        at: sizes[front.names[column]] for at, column in enumerate(order.tolist()) if front.names[column] in sizes
    }
    forest = Forest(
        front.names,
        order,
        idle,
        _kernel(arrays, d) if "train" in arrays else read_copula(arrays, d, len(front.design.effects), levels),
        arrays["weights"],
        arrays["curve"],
        max_tree_edges=header["max_tree_edges"],
        regulators=header["regulators"],
        confidence=arrays.get("confidence"),
        links=_links(arrays, d),
        gains=arrays.get("gains"),
        row_scores=arrays.get("row_scores"),
        residual_gain=float(header["residual_gain"]),
        stored_scores=arrays.get("link_scores"),
        fitted_rows=_fitted_rows(arrays, d),
    )
    parameters = dict(header["parameters"])
    if parameters.get("bounds"):
        parameters["bounds"] = {key: (low, high) for key, low, high in parameters["bounds"]}
    model = Model(
        front, forest, arrays.get("row_jacobians"), float(header["heldout_jacobian"]), arrays.get("row_sizes")
    )
    require(
        model.row_sizes is None or model.row_sizes.shape == (len(arrays.get("row_scores", model.row_sizes)), 2), "sizes"
    )
    return Stored(model, parameters, bool(header["opens_transformed"]), list(map(str, header.get("warnings", ()))))


def _front_end(header: dict[str, Any]) -> FrontEnd:
    preparation, design = Preparation.from_json(header["preparation"]), Design.from_json(header["design"])
    names, columns, profiles = header["names"], header["columns"], header["profiles"]
    categories, numbers = [Category(**fields) for fields in header["categories"]], preparation.columns
    require(all(isinstance(name, str) for name in (*columns, *names)) and set(numbers) <= set(columns), "names")
    require(len(set(names)) == len(names) == len(numbers) + len(categories), "names")
    require(preparation.transform in (None, *TRANSFORMS), "transform")
    require((preparation.transform == "counts") == (preparation.depth is not None), "transform")
    require((preparation.transform == "log_ratio") == (preparation.ratio is not None), "transform")
    if (ratio := preparation.ratio) is not None:
        require(np.array([ratio.centres, ratio.spreads], float).shape == (2, len(ratio.reference)), "sizes")
    each = [preparation.centres, preparation.scales, *(preparation.limits or ())]
    if preparation.randomised is not None:
        each += [preparation.randomised.rates, preparation.randomised.dispersions]
    require(
        np.array(each, dtype=float).shape == (len(each), len(numbers)) and min([1, *preparation.scales]) > 0,
        "preparation",
    )
    require(preparation.limits is None or preparation.file_limits, "limits")
    if (depth := preparation.depth) is not None:
        require(
            np.array(depth.reference_genes, float).shape == (3, len(depth.reference)) and depth.depth_quantiles,
            "depths",
        )
    counts = {*map(len, profiles.values()), *filter(None, [len(header["profile_depths"])])}
    require(list(profiles) == design.names and len(counts) <= 1, "covariates")
    require(all(len(each.levels) == len(each.shares) for each in design.covariates), "covariates")
    rest = header["profile_depths"], categories, header["number_types"], header["rules"]
    front = FrontEnd(columns, bool(header["named"]), preparation, design, profiles, *rest)
    require(front.names == names and set(front.number_types) <= set(numbers), "names")
    for dtype in (*front.number_types.values(), *(category.dtype for category in categories)):
        pandas_dtype(dtype)
    return front


def _links(arrays: dict[str, np.ndarray], d: int) -> Links | None:
    if "link_pairs" not in arrays:
        return None
    links = Links(*(arrays[f"link_{name}"] for name in Links._fields))
    pairs, count = links.pairs, len(links.weights)
    require(pairs.dtype.kind == "i" and pairs.shape == (count, 2) and ((pairs >= 0) & (pairs < d)).all(), "links")
    require(all(each.shape == (count,) for each in (*links[1:], arrays["link_scores"])), "links")
    require(np.isin(links.signs, (-1, 0, 1)).all() and (positions_in(arrays["pairs"], pairs) >= 0).all(), "links")
    return links


def _fitted_rows(arrays: dict[str, np.ndarray], d: int) -> StoredRows | None:
    if "yardstick_centres" not in arrays:
        return None
    yardstick = Yardstick(*(arrays[f"yardstick_{name}"] for name in Yardstick._fields))
    found = Explanation(*(arrays[f"explained_{name}"] for name in Explanation._fields))
    require(
        [part.shape for part in yardstick] == [(d,), (d,), (d,), (2,)] and len({part.shape for part in found}) == 1,
        "rows",
    )
    require(found.variables.dtype.kind == "i" and ((found.variables >= -1) & (found.variables < d)).all(), "rows")
    return StoredRows(yardstick, found)


def _kernel(arrays: dict[str, np.ndarray], d: int) -> Density:
    train, h1, h2 = (arrays[key].astype(float) for key in ("train", "h1", "h2"))
    require(len(train) and train.shape[1:] == h1.shape == h2.shape == (d,), "training rows")
    require((h1 > 0).all() and (h2 > 0).all(), "bandwidths")
    return KernelDensity(train, h1, h2, arrays["pairs"])
