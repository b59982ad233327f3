"""A `Schema` as a record, and back. A key that is read here is part of the file format, and a test lists them."""

from typing import Any

import pandas as pd
from pandas.api.types import pandas_dtype

from forest_density.columns.categories import Category
from forest_density.columns.depth import DepthModel, Genes
from forest_density.columns.libraries import NO_LIBRARY
from forest_density.columns.log_ratio import RatioModel
from forest_density.columns.numbers import Numbers
from forest_density.columns.rounding import Rounding
from forest_density.columns.row_rules import rule_from_record
from forest_density.columns.schema import Constants, Schema
from forest_density.support.names import SIZED_TRANSFORMS, TRANSFORMS
from forest_density.support.records import Record, require
from forest_density.tables.notes import Reading

# The keys of the arrays that have an entry for each number. They are the headings of `Numbers.columns` too.
_FINITE = ("centre", "scale", "rate", "dispersion")
_UNBOUNDED = ("low", "high", "least_seen", "most_seen", "floor")
_FLAGS = ("whole", "censored", "zero_is_undetected", "binary")


def schema_to_record(schema: Schema) -> dict[str, Any]:
    return {
        "columns": schema.columns,
        "named": schema.named,
        "variables": schema.variables,
        "constants": schema.constants._asdict(),
        "regulators": schema.regulators,
        "numbers": _numbers_to_record(schema.numbers),
        "categories": [*map(vars, schema.categories.values())],
        "covariates": [{"name": name} for name in schema.covariates],
        "reading": {
            "layer": schema.reading.layer,
            "marks": schema.reading.marks,
            "codes": [*schema.reading.codes.items()],
        },
        "findings": schema.findings,
        "found": schema.found,
        "rounding": schema.rounding.to_record(),
        "rules": [{"kind": rule.kind, **vars(rule)} for rule in schema.rules],
    }


def schema_from_record(record: Record) -> Schema:
    constants, numbers = record.part("constants"), _numbers_from_record(record.part("numbers"))
    idle, reading = constants.names("names"), record.get("reading", {})  # format 5 added what may be absent
    schema = Schema(
        columns=record.names("columns"),
        named=bool(record["named"]),
        variables=record.names("variables"),
        constants=Constants(
            idle,
            values=constants.array("values", len(idle), infinite=True, gaps=True),
            rows=constants.integers("rows", len(idle)),
        ),
        regulators=record["regulators"],
        numbers=numbers,
        categories={
            each["name"]: Category(each["name"], each["levels"], each["dtype"], each["listed"], each["ordered"])
            for each in record.parts("categories")
        },
        covariates=[each["name"] for each in record.parts("covariates")],
        reading=Reading(reading.get("layer"), reading.get("marks", []), dict(reading.get("codes", []))),
        findings=record.get("findings", []),
        found=record.get("found", {}),
        rounding=Rounding.from_record(record.part("rounding"), numbers, record.names("variables")),
        rules=[rule_from_record(rule) for rule in record.parts("rules")],
    )
    require(sorted([*schema.variables, *idle]) == sorted([*numbers.names, *schema.categories]), "names")
    require(set(numbers.names) <= set(schema.columns), "names")
    require({name for rule in schema.rules for name in rule.names} <= set(schema.names), "rules")
    require(set(schema.found.get("fixed", ())) <= set(schema.names), "names")
    require(schema.regulators is None or 0 <= schema.regulators < len(schema.variables), "regulators")
    for dtype in {*numbers["dtype"], *(category.dtype for category in schema.categories.values())}:
        pandas_dtype(dtype)
    return schema


def _numbers_to_record(numbers: Numbers) -> dict[str, Any]:
    record = {
        "names": numbers.names,
        "dtypes": numbers["dtype"].tolist(),
        "transform": numbers.transform,
        "seed": numbers.seed,
    }
    record |= {key: numbers[key] for key in (*_FINITE, *_UNBOUNDED, *_FLAGS, "decimals", "library")}
    return record | {"libraries": [*map(_library_to_record, numbers.depth_models)]}


def _library_to_record(model: DepthModel | RatioModel) -> dict[str, Any]:
    return {"genes": model.columns, **model.genes._asdict()} if isinstance(model, DepthModel) else vars(model)


def _library_from_record(record: Record, transform: str) -> DepthModel | RatioModel:
    if transform == "counts":
        genes = record.names("genes")
        return DepthModel(genes, Genes(*(record.array(key, len(genes)) for key in ("rates", "dispersions", "weights"))))
    reference = record.names("reference")
    centres, spreads = record.array("centres", len(reference)), record.positive("spreads", len(reference))
    return RatioModel(reference, centres, spreads, record.names("others"), bool(record["gaps_can_be_least"]))


def _numbers_from_record(record: Record) -> Numbers:
    names, transform = record.names("names"), record["transform"]
    record.setdefault("binary", [False] * len(names))
    columns = {key: record.array(key, len(names), infinite=key in _UNBOUNDED) for key in (*_FINITE, *_UNBOUNDED)}
    columns |= {key: record.flags(key, len(names)) for key in _FLAGS}
    columns |= {"decimals": record.integers("decimals", len(names)), "dtype": record["dtypes"]}
    require(transform in (None, *TRANSFORMS) and (columns["scale"] > 0).all(), "transform")
    require(record["seed"] is None or transform == "counts", "transform")
    models = [_library_from_record(library, transform) for library in record.parts("libraries")]
    require(bool(models) == (transform in SIZED_TRANSFORMS), "transform")
    columns["library"] = record.integers("library", len(names), least=NO_LIBRARY, below=len(models))
    return Numbers(pd.DataFrame(columns, pd.Index(names, dtype=object)), transform, models, seed=record["seed"])
