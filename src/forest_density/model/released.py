"""What programs and files of earlier releases need. The main path knows nothing of it.

Format 1 has no residual law, domains or candidate pairs. Formats 1 and 2 have no intervals and no covariates, and their
transform stood outside the estimator; so a model from the command still opens on the transformed scale.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from forest_density.margins.covariates import Design
from forest_density.margins.domains import Domains, Ties
from forest_density.margins.limits import Limits
from forest_density.margins.transforms import Preparation
from forest_density.margins.univariate.tables import DensityTables
from forest_density.model.copula_storage import domain_arrays, read_tables, require
from forest_density.model.fitted import Model
from forest_density.model.front_end import FrontEnd
from forest_density.model.inputs import as_input
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import dense_columns

Arrays = dict[str, np.ndarray]
# The estimator's arguments in a view on the transformed scale.
UNTRANSFORMED = {"transform": None, "top_variable": None, "standardize": False, "bounds": None}


def on_transformed_scale(model: Model) -> Model:
    """The same model, for rows that have been through its transform."""
    front, limits = model.front, model.front.preparation.model_limits()
    preparation = replace(
        Preparation.nothing(front.preparation.columns),
        low_gaps=front.preparation.low_gaps,
        floors=front.preparation.floors,
    )
    density = model.forest.density
    if hasattr(density, "margins"):
        seen = np.tile([-np.inf, np.inf], (len(front.names), 1))
        seen[model.forest.order] = np.column_stack(
            [density.margins.domains.least_seen, density.margins.domains.most_seen]
        )
        preparation = replace(
            preparation, limits=[*limits.T.tolist(), *seen[front.numbers].T.tolist(), [0.0] * len(limits)]
        )
    return Model(replace(front, columns=front.layout, preparation=preparation, number_types={}, rules=[]), model.forest)


def prepared_table(front: FrontEnd, table: Any, transformed: bool) -> Any:
    """For `ForestDensity.prepare`. Counts and log ratios need all their columns, which give a row's size."""
    if front.preparation.reference and not transformed:
        return table
    given = as_input(table, may_hold_text=front.picks_columns)
    if not given.named or not set(front.preparation.columns) <= set(given.columns):
        given = front.named_like_ours(given)
    given = given._replace(named=front.named)
    if transformed:
        values, beside = front.rows(given)[:2]
        values = dense_columns(values, front.preparation.columns).replace(-np.inf, np.nan)
    else:
        numbers, beside = (front if front.named else replace(front, named=True)).parts(given._replace(named=True))
        values = front.preparation.kept_part(numbers)
    return with_columns(values, beside)[front.layout]


def upgraded(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """The contents of a model file, as format 3 has them."""
    if header["format_version"] >= 3:
        return header, arrays
    names, parameters = header["names"], dict(header["parameters"])
    if header["format_version"] == 1 and parameters.get("density") == "copula":
        parameters["residual"] = False
    preparation = dict(header["preparation"] or asdict(Preparation.nothing(names)))
    if counts := preparation.pop("counts", None):
        preparation["randomised"] = {key: counts[key] for key in ("seed", "rates", "dispersions")}
        preparation["depth"] = {key: counts[key] for key in ("reference", "reference_genes", "depth_quantiles")}
    done = Preparation.from_json(preparation)
    parameters |= {"transform": done.transform, "standardize": done.standardised}

    empty = arrays.pop("empty", np.empty(0, dtype=int))
    arrays |= {
        "idle_columns": empty,
        "idle_values": np.full(len(empty), np.nan),
        "idle_rows": np.zeros(len(empty), int),
    }
    if "link_pairs" in arrays:
        require(arrays["link_backgrounds"].shape[:1] == arrays["link_unlisted"].shape == (len(names),), "links")
        arrays["link_clear"] = np.zeros(len(arrays["link_pairs"]), dtype=bool)
    if "train" not in arrays:
        d, had_domains = len(names), "domain_low" in arrays
        domains = _domains(arrays, read_tables(arrays, d))
        arrays |= domain_arrays(domains) | {"softness": np.full(d, np.nan), "decays": np.zeros(d)}
        if had_domains and header["preparation"] is None:
            limits = [getattr(domains, name)[np.argsort(arrays["order"])] for name in Limits._fields]
            preparation["limits"] = np.array(limits, dtype=float).tolist()
    return header | {
        "columns": names,
        "parameters": parameters,
        "preparation": preparation,
        "design": asdict(Design([])),
        "profiles": {},
        "profile_depths": [],
        "categories": [],
        "number_types": {},
        "rules": [],
        "opens_transformed": bool(done.steps()),
        "regulators": header.get("regulators") or None,
        "residual_gain": header.get("residual_gain", 0.0),
        "heldout_jacobian": 0.0,
    }, arrays


def _domains(arrays: Arrays, tables: DensityTables) -> Domains:
    """Format 2 drew a tied value for a share of the quantiles around it. That is a tie that is not heavy."""
    d = len(tables)
    if "domain_low" not in arrays:
        low, high = np.full(d, -np.inf), np.full(d, np.inf)
        return Domains.within(Limits(low, high, low, high, np.zeros(d, dtype=bool)))
    limits, records = Limits(*(arrays[f"domain_{name}"] for name in Limits._fields)), []
    owners, values, all_shares = (arrays.pop(f"domain_mass_{name}") for name in ("columns", "values", "shares"))
    require(all(part.shape == (d,) for part in limits) and np.isin(owners, np.arange(d)).all(), "domains")
    for variable in np.unique(owners).tolist():
        low, high, rounding = limits.low[variable], limits.high[variable], 0.5 * limits.whole[variable]
        own = (owners == variable) & (low <= values) & (values <= high)
        points, shares = np.array([[low - rounding, high + rounding, *values[own]]]), all_shares[own]
        first, last, *middles = ndtr(tables.to_normal(points, variable)[0][0])
        starts, stops = middles - shares / 2, middles + shares / 2
        if shares.sum() > 1 - 1e-9:  # the column has no other values
            starts[1:] = stops[:-1] = (stops[:-1] + starts[1:]) / 2
            starts[0], stops[-1] = min(first, starts[0]), max(last, stops[-1])
        lowers = np.where(starts > 0, tables.from_normal(variable, ndtri(np.clip(starts, 1e-300, 1 - 1e-16))), -np.inf)
        uppers = np.where(stops < 1, tables.from_normal(variable, ndtri(np.clip(stops, 1e-300, 1 - 1e-16))), np.inf)
        records += [(variable, *tie, False) for tie in zip(values[own], lowers, uppers, strict=True)]
    return replace(Domains.within(limits), ties=Ties.of(records))
