"""The config's schema: workflow/schemas/config.schema.yaml, completed from what the package declares."""

from typing import Any

from forest_density.research.catalog import STUDIES, read_yaml
from forest_density.research.methods.method import Method
from forest_density.research.methods.registry import METHODS
from forest_density.support.settings import DECLARATIONS, KNOWLEDGE
from forest_density.support.template import template_root

Schema = dict[str, Any]
# The estimator's settings stand in a data set's entry, at the top of the config, or else under `model`.
TABLE_KEYS: tuple[str, ...] = ("transform", "variables", "libraries", "top_variable", "standardize")
TABLE_KEYS += ("covariates", "groups", "categorical", "below_detection")
MODEL_KEYS = [name for name in DECLARATIONS if name not in (*TABLE_KEYS, "n_resamples", "backend", "n_jobs")]
_INTERVAL = {"type": "array", "items": {"type": ["number", "null"]}, "minItems": 2, "maxItems": 2}
_NAMES = {"type": ["array", "string"], "items": {"type": "string"}}
_COLLECTIONS: dict[str, Schema] = {
    "regulators": {"type": ["array", "string", "null"], "items": {"type": "string"}},
    **{name: {"type": ["array", "string", "null"], "items": _NAMES} for name in KNOWLEDGE},
    "bounds": {"type": ["object", "null"], "additionalProperties": _INTERVAL},
}


def config_schema() -> Schema:
    schema = read_yaml(template_root() / "workflow/schemas/config.schema.yaml")
    keys, dataset = schema["properties"], schema["$defs"]["data"]
    keys["studies"]["items"] = {"enum": list(STUDIES)}
    keys["model"] |= _mapping({name: _setting(name) for name in MODEL_KEYS})
    keys["method_options"]["properties"] = {
        name: _mapping({"parameters": _mapping(_sweeps(keys["model"]["properties"], method))})
        for name, method in METHODS.items()
    }
    studies = {name: _mapping(_with_datasets(study.options, dataset)) for name, study in STUDIES.items()}
    keys["study_options"] |= _mapping(studies)
    return schema


def declared_defaults() -> dict[str, Any]:
    """The defaults that stand beside the code that they are for."""
    return {
        "model": {name: DECLARATIONS[name]["default"] for name in MODEL_KEYS},
        "study_options": {
            name: {key: option["default"] for key, option in study.options.items()} for name, study in STUDIES.items()
        },
    }


def _mapping(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "additionalProperties": False, "properties": properties}


def _sweeps(of_the_model: dict[str, Schema], method: Method) -> dict[str, Schema]:
    """Each of its parameters is a value, or a list of them. A forest has those of the model that it does not fix."""
    parameters = method.parameters
    if method.settings is not None:
        parameters = {key: each for key, each in of_the_model.items() if key not in {*_COLLECTIONS, *method.settings}}
    return {
        key: {"if": {"type": "array"}, "then": {"items": each, "minItems": 1}, "else": each}
        for key, each in parameters.items()
    }


def _setting(name: str) -> Schema:
    declared = DECLARATIONS[name]
    if name in _COLLECTIONS:
        return _COLLECTIONS[name]
    return declared | {"type": [declared["type"], "null"]} if declared["default"] is None else declared


def _with_datasets(schema: Any, dataset: Schema) -> Any:
    """In a study's options, `type: dataset` stands for an entry like those under `datasets`."""
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "dataset":
        return schema | dataset
    return {key: _with_datasets(part, dataset) for key, part in schema.items()}
