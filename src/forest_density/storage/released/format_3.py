"""Format 3 as the record of today's. Its keys were the names of private fields, and are spelled out here for good."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.libraries import NO_LIBRARY
from forest_density.columns.schema import Rows, Schema
from forest_density.density.copula import CopulaDensity
from forest_density.fitting.fitted_rows import ExplainedRows
from forest_density.fitting.model import Model
from forest_density.storage.archive import Arrays
from forest_density.storage.model_record import model_from_record
from forest_density.storage.released.formats_1_and_2 import LIMITS, as_format_3, tables_record
from forest_density.storage.released.ranking import RankingOfRows
from forest_density.storage.released.tails import WithStretchedTails
from forest_density.support.records import Record, require
from forest_density.tables.sparse import Table


@dataclass(frozen=True, kw_only=True)
class _SchemaWithEmptyVariables(Schema):
    """In format 2, an empty column is a variable of the density, which is given the value `unseen` for it."""

    empty: np.ndarray
    unseen: float

    def arrange(self, coded: Table, beside: pd.DataFrame, depths: np.ndarray | None, order: np.ndarray) -> Rows:
        rows = super().arrange(coded, beside, depths, order)
        return rows._replace(values=np.where(self.empty, self.unseen, rows.values))

    def with_constants(self, values: np.ndarray) -> pd.DataFrame:
        return super().with_constants(np.where(self.empty, np.nan, values))


def read_released(header: dict[str, Any], arrays: Arrays) -> Model:
    if header["format_version"] < 3:
        header, arrays = as_format_3(header, arrays)
    model = model_from_record(Record(_record(header, arrays)))
    require(model.schema.names == header["names"], "names")
    schema, density = model.schema, model.density
    if (empty := _empty(arrays)).any():
        schema = _SchemaWithEmptyVariables(
            **{name: getattr(schema, name) for name in Schema.__dataclass_fields__},
            empty=empty,
            unseen=np.nan if density.takes_intervals else 0.0,
        )
    if isinstance(density, CopulaDensity):
        density = WithStretchedTails(density.margins, density.pairs, density.networks, density.mixture)
    if density.training_rows is not None:
        model = replace(model, links=RankingOfRows(model, density.training_rows))
    model = replace(model, fitted_rows=_in_the_files_units(model))
    return replace(model, schema=schema, density=density, contents=(header, arrays))


def _empty(arrays: Arrays) -> np.ndarray:
    return np.isin(arrays["order"], arrays["idle_columns"])


def _in_the_files_units(model: Model) -> ExplainedRows | None:
    """It kept the value that explains each fitted row in the model's units."""
    if model.fitted_rows is None:
        return None
    if (found := model.fitted_rows.explanation) is not None:
        found = found._replace(values=model.schema.in_file_units(found.variables, found.values, model.row_depths))
    return ExplainedRows(model.fitted_rows.baseline, found)


def _named(arrays: Arrays, prefix: str, *keys: str) -> dict[str, Any]:
    """Empty, if the file has no such arrays."""
    return {key: arrays[f"{prefix}_{key}"] for key in keys} if f"{prefix}_{keys[0]}" in arrays else {}


def _of_one_library(depths: Any) -> np.ndarray | None:
    return None if depths is None else np.asarray(depths, float)[:, None]


def _record(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    schema, pairs, is_kernel = _schema(header, arrays), arrays["pairs"], "train" in arrays
    d, gains = len(schema["variables"]), np.diff(arrays["curve"])[: len(pairs)] if is_kernel else arrays.get("gains")
    record: dict[str, Any] = {key: header[key] for key in ("parameters", "heldout_jacobian", "residual_gain")} | {
        "plan": {},
        "shortcuts": [],
        "warnings": header.get("warnings", []),
        "schema": schema,
        "forest": {key: arrays.get(key) for key in ("pairs", "weights", "confidence", "curve")}
        | {"gains": gains, "max_tree_edges": header["max_tree_edges"]},
        "rows": {
            "scores": arrays.get("row_scores"),
            "jacobians": arrays.get("row_jacobians"),
            "depths": _of_one_library(arrays.get("row_sizes")),
        },
        "links": _named(arrays, "link", "pairs", "weights", "signs", "clear", "scores") or None,
        "explanation": _named(arrays, "explained", "surprise", "variables", "values", "expected") or None,
    }
    if is_kernel:
        kernel = {key: arrays[key] for key in ("train", "h1", "h2")}
        return record | {"density": {"kind": "kernel", "binned": len(arrays["train"]) > 2048, **kernel}}
    # Formats 1 and 2 kept no rows, so theirs are judged by their normal scores alone.
    typical = np.sum(arrays["weights"] if gains is None else gains) + header["residual_gain"]
    by_scores = {"centres": np.zeros(d), "spreads": np.zeros(d), "usual": np.full(d, 0.48), "typical": [typical] * 2}
    baseline = _named(arrays, "yardstick", "centres", "spreads", "usual", "typical") or by_scores
    density = {
        "kind": "copula",
        "margins": {"design": _design(header["design"]), "blocks": _blocks(schema, arrays)},
        "pair_laws": _pair_laws(arrays),
        "residual": [term for term in _residual(arrays) if not term["on_residuals"]],
        "on_residuals": [term for term in _residual(arrays) if term["on_residuals"]],
        "empty": _empty(arrays),
    }
    return record | {
        "density": density,
        "baseline": baseline | {"suspects": 3 if d <= 50 else 0, "by_forest_alone": False},
    }


def _schema(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    names, preparation, stored = np.array(header["names"], dtype=object), header["preparation"], Record(arrays)
    order, idle = (stored.integers(key, None, below=len(names)) for key in ("order", "idle_columns"))
    outside, numbers = ~np.isin(idle, order), preparation["columns"]
    randomised, depth = preparation.get("randomised") or {}, preparation.get("depth")

    def by_name(key: str, default: Any) -> list[Any]:
        return [(preparation.get(key) or {}).get(name, default) for name in numbers]

    libraries, depths = [], depth["depth_quantiles"] if depth and randomised else header["profile_depths"]
    if preparation["transform"] == "counts":
        genes = zip(("rates", "dispersions", "weights"), depth["reference_genes"], strict=True)
        libraries = [dict(genes, genes=depth["reference"])]
    elif preparation["transform"] == "log_ratio":
        libraries = [preparation["ratio"] | {"gaps_can_be_least": False}]
    unbounded = np.array([[-np.inf], [np.inf], [-np.inf], [np.inf], [0]]).repeat(len(numbers), axis=1)
    limits = unbounded if preparation.get("limits") is None else preparation["limits"]
    return {
        "columns": header["columns"],
        "named": header["named"],
        "variables": names[order].tolist(),
        "constants": {
            "names": names[idle[outside]].tolist(),
            "values": arrays["idle_values"][outside],
            "rows": arrays["idle_rows"][outside],
        },
        "regulators": header["regulators"],
        "numbers": dict(zip(LIMITS, limits, strict=True))
        | {
            "names": numbers,
            "dtypes": [header["number_types"].get(name, "float64") for name in numbers],
            "transform": preparation["transform"],
            "centre": preparation["centres"],
            "scale": preparation["scales"],
            "decimals": by_name("decimals", 0),
            "floor": by_name("floors", -np.inf),
            "censored": pd.Index(numbers).isin(preparation.get("low_gaps", [])),
            "zero_is_undetected": np.zeros(len(numbers)),
            "seed": randomised.get("seed"),
            "rate": randomised.get("rates", np.zeros(len(numbers))),
            "dispersion": randomised.get("dispersions", np.ones(len(numbers))),
            "library": np.full(len(numbers), 0 if libraries else NO_LIBRARY),
            "libraries": libraries,
        },
        "categories": header["categories"],
        "covariates": [{"name": name, "profiles": values} for name, values in header["profiles"].items()],
        "profile_depths": _of_one_library(depths),
        "rounding": {"variables": [], "origins": [], "steps": [], "shares": []},  # a tie scored its bare probability
        "rules": [],  # it named the columns of its sums, and kept no weights
    }


def _design(design: dict[str, Any]) -> dict[str, Any]:
    covariates = [{"rounded_to": []} | covariate for covariate in design["covariates"]]
    depths = [{"rounded_to": []} | design["depth"]] if design["depth"] else []
    return design | {"covariates": covariates, "crossings": [], "depths": depths}


def _blocks(schema: dict[str, Any], arrays: Arrays) -> list[dict[str, Any]]:
    is_category = pd.Index(schema["variables"]).isin([category["name"] for category in schema["categories"]])
    categories, numbers = np.flatnonzero(is_category), np.flatnonzero(~is_category)
    laws = [{key: arrays[f"level_{key}_{variable}"] for key in ("coefficients", "shares")} for variable in categories]
    blocks = [{"kind": "categories", "variables": categories, "laws": {"categories": laws}}] if laws else []
    if not len(numbers):
        return blocks
    domains = _named(arrays, "domain", *LIMITS, "steps", "closed", "cuts")
    require(all(len(each) == len(numbers) for each in domains.values()), "domains")
    adjustment = _named(arrays, "adjustment", "locations", "log_scales", "heights") or None
    if counts := _named(arrays, "count", "coefficients", "dispersions"):
        counts |= {"libraries": np.zeros(len(numbers)), "adjustment": adjustment}
        return [*blocks, {"kind": "counts", "variables": numbers, "laws": counts}]
    ties = {f"tie_{key}": arrays[f"tie_{key}"] for key in ("variables", "values", "lowers", "uppers")}
    measured = {
        "tables": tables_record(arrays),
        "atoms": domains | ties | {"detection_limits": domains["cuts"], "tie_is_heavy": arrays["tie_heavy"]},
        "log_units": arrays["softness"],
        "decays": arrays["decays"],
        "shift": _named(arrays, "shift", "locations", "log_scales") or None,
        "adjustment": adjustment,
    }
    return [*blocks, {"kind": "measured", "variables": numbers, "laws": measured}]


def _pair_laws(arrays: Arrays) -> list[dict[str, Any]]:
    is_board, boards = np.array([f"board_{edge}" in arrays for edge in range(len(arrays["pairs"]))], bool), []
    for edge in np.flatnonzero(is_board):
        ratios, bounds = arrays[f"board_{edge}"], arrays[f"board_bounds_{edge}"]
        boards.append({"a": bounds[: len(ratios) - 1], "b": bounds[len(ratios) - 1 :], "ratios": ratios})
    keys = "weight", "mean_a", "mean_b", "variance_a", "variance_b", "covariance"
    mixtures = dict(zip(keys, arrays["mixtures"].T, strict=True), sizes=arrays["mixture_sizes"])
    return [
        {"kind": "normal mixture", "edges": np.flatnonzero(~is_board), "laws": mixtures},
        {"kind": "checkerboard", "edges": np.flatnonzero(is_board), "laws": {"boards": boards}},
    ]


def _residual(arrays: Arrays) -> list[dict[str, Any]]:
    terms: list[dict[str, Any]] = []
    while f"term_{len(terms)}" in arrays:
        (weight, on_residuals, degrees), table = arrays[f"term_{len(terms)}"], arrays[f"law_{len(terms)}"]
        scatter = {"degrees": degrees, "mean": table[:, 0], "variances": table[:, 1], "loadings": table[:, 2:]}
        terms.append({"weight": weight, "on_residuals": on_residuals, **scatter})
    return terms
