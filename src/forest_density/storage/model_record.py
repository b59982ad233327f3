"""A `Model` as a record, and back. A key that is read here is part of the file format, and a test lists them.

The density, its margins and its laws each spell out their own.
"""

from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.schema import Schema
from forest_density.density.copula import CopulaDensity
from forest_density.fitting.fitted_rows import ExplainedRows
from forest_density.fitting.links import Links, Modules, Tested
from forest_density.fitting.model import Forest, Model
from forest_density.graphs.edges import components, positions_in
from forest_density.graphs.modules import NO_MODULE
from forest_density.paper.density import KernelDensity
from forest_density.storage.released.density.reading import old_density
from forest_density.storage.schema_record import schema_from_record, schema_to_record
from forest_density.support.records import Record, require
from forest_density.unusual.surprise import Baseline, Explanation

READERS = {kind.kind: kind.from_record for kind in (CopulaDensity, KernelDensity)} | {"copula": old_density}


def model_to_record(model: Model) -> dict[str, Any]:
    """All but its `parameters`, and what it knows of single rows."""
    forest, links, fitted = model.forest, model.found_links, model.fitted_rows
    record: dict[str, Any] = {
        "plan": model.plan,
        "warnings": model.warnings,
        "schema": schema_to_record(model.schema),
        "density": {"kind": model.density.kind, **model.density.to_record()},
        "forest": {"pairs": model.density.pairs, **forest._asdict()},
        "covariate_law": model.covariate_law and {"parameters": {}, **model_to_record(model.covariate_law)},
        "heldout_jacobian": model.heldout_jacobian,
        "residual_gain": model.residual_gain,
        "shortcuts": model.shortcuts,
    }
    if links is not None:
        record["links"] = links._asdict() | {
            "tested": links.tested and links.tested._asdict(),
            "modules": links.modules and links.modules._replace(activities=None)._asdict(),  # which are of single rows
        }
    if fitted is not None:
        record["baseline"] = fitted.baseline._asdict()
    return record


def model_from_record(record: Record) -> Model:
    """Up to format 4, a record also has `rows`, their labels and explanation, and some of their covariates."""
    schema, forest, rows = (
        schema_from_record(record.part("schema")),
        record.part("forest"),
        Record(record.get("rows", {})),
    )
    law = model_from_record(record.part("covariate_law")) if record.has("covariate_law") else None
    require(law is None or law.schema.names[: len(schema.covariates)] == schema.covariates, "covariates")
    d = len(schema.variables)
    pairs = forest.integers("pairs", None, 2, below=d)
    require(components(pairs, d).max() + 1 == d - len(pairs), "forest")
    density = READERS[record["density"]["kind"]](record.part("density"), pairs, d)
    require([each.name for each in density.design.covariates] == schema.covariates, "covariates")
    require(density.level_counts == {at: count for at, count in enumerate(schema.level_counts) if count}, "levels")
    row_scores = rows.optional("scores", None)
    n = None if row_scores is None else len(row_scores)
    parameters = dict(record["parameters"])
    if parameters.get("bounds"):
        parameters["bounds"] = {key: (low, high) for key, low, high in parameters["bounds"]}
    return Model(
        schema=schema,
        density=density,
        forest=Forest(
            weights=forest.array("weights", len(pairs)),
            gains=forest.optional("gains", len(pairs), infinite=True),
            confidence=forest.optional("confidence", len(pairs)),
            curve=forest.array("curve", None),
            max_tree_edges=forest["max_tree_edges"],
        ),
        links=_links(record.part("links"), pairs, d) if record.has("links") else None,
        fitted_rows=_fitted_rows(record, n, d) if record.has("baseline") else None,
        row_scores=row_scores,
        row_jacobians=rows.optional("jacobians", n),
        row_depths=rows.optional("depths", n, *schema.numbers.depth_shape),
        row_labels=_labels_from_record(record.parts("row_labels"), n) if record.has("row_labels") else None,
        heldout_jacobian=float(record["heldout_jacobian"]),
        residual_gain=float(record["residual_gain"]),
        shortcuts=list(map(str, record["shortcuts"])),
        parameters=parameters,
        plan=dict(record["plan"]),
        warnings=list(map(str, record["warnings"])),
        covariate_law=law,
        profiles=({}, None) if law else _profiles(record.part("schema"), schema),
    )


def _profiles(record: Record, schema: Schema) -> tuple[dict[str, list[Any]], np.ndarray | None]:
    profiles, numbers = {each["name"]: list(each["profiles"]) for each in record.parts("covariates")}, schema.numbers
    depths = record.array("profile_depths", None, *numbers.depth_shape) if numbers.depth_models else None
    require(len({len(values) for values in (*profiles.values(), depths) if values is not None}) <= 1, "covariates")
    return profiles, depths


def _labels_from_record(records: list[Record], rows: int | None) -> pd.Index:
    levels = [pd.Index(list(each["labels"]), dtype=each["dtype"], name=each["name"]) for each in records]
    require(rows is None or all(len(level) == rows for level in levels), "row labels")
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _links(record: Record, edges: np.ndarray, variables: int) -> Links:
    pairs = record.integers("pairs", None, 2, below=variables)
    require((positions_in(edges, pairs) >= 0).all(), "links")
    return Links(
        pairs=pairs,
        weights=record.array("weights", len(pairs)),
        signs=record.integers("signs", len(pairs), least=-1, below=2),
        clear=record.flags("clear", len(pairs)),
        scores=record.array("scores", len(pairs)),
        tested=_tested(record.part("tested"), len(pairs)) if record.has("tested") else None,
        modules=_modules(record.part("modules"), variables) if record.has("modules") else None,
    )


def _modules(record: Record, variables: int) -> Modules:
    centres = record.array("centres", None)
    labels = record.integers("labels", variables, least=NO_MODULE, below=len(centres))
    require(np.isin(np.arange(len(centres)), labels).all(), "modules")
    memberships = record.array("memberships", variables, gaps=True)
    return Modules(labels, memberships, centres, record.positive("spreads", len(centres)))


def _tested(record: Record, pairs: int) -> Tested:
    """Format 4 has neither arrows nor their confidence."""
    if not record.has("arrows"):
        unknown = {
            "arrows": np.zeros(pairs, np.int8),
            "required": np.zeros(pairs, bool),
            "confidence": np.full(pairs, np.nan),
        }
        record = Record(dict(record) | unknown)
    return Tested(
        q_values=record.array("q_values", pairs),
        q_direct=record.array("q_direct", pairs),
        strengths=record.array("strengths", pairs),
        signs=record.integers("signs", pairs, least=-1, below=2),
        arrows=record.integers("arrows", pairs, least=-1, below=2),
        required=record.flags("required", pairs),
        confidence=record.array("confidence", pairs, gaps=True),
    )


def _fitted_rows(record: Record, rows: int | None, variables: int) -> ExplainedRows:
    part = record.part("baseline")
    centres, spreads, usual = (part.array(key, variables) for key in ("centres", "spreads", "usual"))
    typical, suspects = part.array("typical", 2), int(part.integers("suspects"))
    alone = bool(part["by_forest_alone"])
    baseline = Baseline(centres, spreads, usual, typical=typical, suspects=suspects, by_forest_alone=alone)
    if not record.has("explanation"):
        return ExplainedRows(baseline, None)
    part = record.part("explanation")
    explanation = Explanation(
        surprise=part.array("surprise", rows),
        variables=part.integers("variables", rows, least=-1, below=variables),
        values=part.array("values", rows, infinite=True, gaps=True),
        expected=part.array("expected", rows, gaps=True),
    )
    return ExplainedRows(baseline, explanation)
