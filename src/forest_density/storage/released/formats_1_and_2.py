"""Formats 1 and 2 as format 3.

Format 1 has no residual law, limits or candidate pairs. Neither has intervals or covariates, and their transform stood
outside the estimator.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from forest_density.margins.measured.atoms import Tie, Ties
from forest_density.margins.measured.tables import DensityTables
from forest_density.storage.archive import Arrays
from forest_density.support.records import Record, require

LIMITS = ("low", "high", "least_seen", "most_seen", "whole")


def tables_record(arrays: Arrays) -> dict[str, Any]:
    (centres, scales), (knots, heights) = arrays["locations"].T, arrays["margins"].T
    return {"centres": centres, "scales": scales, "sizes": arrays["margin_sizes"], "knots": knots, "heights": heights}


def as_format_3(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    names, parameters = header["names"], dict(header["parameters"])
    d, empty = len(names), arrays.pop("empty", np.empty(0, dtype=int))
    if header["format_version"] == 1 and parameters.get("density") == "copula":
        parameters["residual"] = False
    untouched = {"transform": None, "columns": names, "centres": [0.0] * d, "scales": [1.0] * d}
    preparation = dict(header["preparation"] or untouched)
    if counts := preparation.pop("counts", None):
        preparation["randomised"] = {key: counts[key] for key in ("seed", "rates", "dispersions")}
        preparation["depth"] = {key: counts[key] for key in ("reference", "reference_genes", "depth_quantiles")}
    standardised = any(preparation["centres"]) or any(scale != 1 for scale in preparation["scales"])
    arrays |= {
        "idle_columns": empty,
        "idle_values": np.full(len(empty), np.nan),
        "idle_rows": np.zeros(len(empty), int),
    }
    if "link_pairs" in arrays:
        require(arrays["link_backgrounds"].shape[:1] == arrays["link_unlisted"].shape == (d,), "links")
        arrays["link_clear"] = np.zeros(len(arrays["link_pairs"]), dtype=bool)
    if "train" not in arrays:
        if "domain_low" in arrays and header["preparation"] is None:
            preparation["limits"] = [arrays[f"domain_{key}"][np.argsort(arrays["order"])].tolist() for key in LIMITS]
        arrays |= _domains(arrays, d) | {"softness": np.full(d, np.nan), "decays": np.zeros(d)}
    return header | {
        "format_version": 3,
        "columns": names,
        "parameters": parameters | {"transform": preparation["transform"], "standardize": standardised},
        "preparation": preparation,
        "design": {"covariates": [], "depth": None, "depth_step": 0.0},
        "profiles": {},
        "profile_depths": [],
        "categories": [],
        "number_types": {},
        "regulators": header.get("regulators") or None,
        "residual_gain": header.get("residual_gain", 0.0),
        "heldout_jacobian": 0.0,
    }, arrays


def _domains(arrays: Arrays, d: int) -> Arrays:
    low = np.full(d, -np.inf)
    high = np.full(d, np.inf)
    ties = Ties.of(_ties(arrays, d) if "domain_low" in arrays else [])
    limits = zip(LIMITS, (low, high, low, high, np.zeros(d, dtype=bool)), strict=True)
    return {f"domain_{key}": arrays.get(f"domain_{key}", unknown) for key, unknown in limits} | {
        "domain_steps": np.zeros(d),
        "domain_closed": np.zeros(d, dtype=bool),
        "domain_cuts": low,
        "tie_variables": ties.variables,
        "tie_values": ties.values,
        "tie_lowers": ties.lowers,
        "tie_uppers": ties.uppers,
        "tie_heavy": ties.heavy,
    }


def _ties(arrays: Arrays, d: int) -> list[Tie]:
    """Format 2 drew a tied value for a share of the quantiles around it. That is a tie that is not heavy."""
    tables, ties = DensityTables.from_record(Record(tables_record(arrays)), d), list[Tie]()
    owners, values, all_shares = (arrays.pop(f"domain_mass_{key}") for key in ("columns", "values", "shares"))
    require(np.isin(owners, np.arange(d)).all(), "domains")
    for variable in np.unique(owners).tolist():
        low, high, whole = (arrays[f"domain_{key}"][variable] for key in ("low", "high", "whole"))
        tied = (owners == variable) & (low <= values) & (values <= high)
        points, shares = np.array([[low - whole / 2, high + whole / 2, *values[tied]]]), all_shares[tied]
        first, last, *middles = ndtr(tables.to_normal(points, variable)[0][0])
        starts, stops = middles - shares / 2, middles + shares / 2
        if shares.sum() > 1 - 1e-9:  # the column has no other values
            starts[1:] = stops[:-1] = (stops[:-1] + starts[1:]) / 2
            starts[0], stops[-1] = min(first, starts[0]), max(last, stops[-1])
        lowers = np.where(starts > 0, tables.from_normal(variable, ndtri(np.clip(starts, 1e-300, 1 - 1e-16))), -np.inf)
        uppers = np.where(stops < 1, tables.from_normal(variable, ndtri(np.clip(stops, 1e-300, 1 - 1e-16))), np.inf)
        ties += [(variable, *tie, False) for tie in zip(values[tied], lowers, uppers, strict=True)]
    return ties
