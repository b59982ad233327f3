"""The user's config over the defaults, checked against the schema, with messages for people."""

import difflib
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator, ValidationError

from forest_density.research.catalog import read_yaml
from forest_density.research.pipeline.job import refuse
from forest_density.research.pipeline.schema import config_schema, declared_defaults
from forest_density.support.template import template_root

_ORIGINS = ("path", "source", "file", "generate", "builtin")


def resolve_config(config: dict[str, Any], workflow_folder: str, project: object = None) -> dict[str, Any]:
    """The settings of the run: the package's defaults, then the project's config/config.yaml, then `config`."""
    settings, schema = declared_defaults(), config_schema()
    for root in dict.fromkeys([template_root(), Path(str(project)) if project else Path(workflow_folder).parent]):
        if (root / "config/config.yaml").is_file():
            settings = _merge(settings, read_yaml(root / "config/config.yaml"))
    settings = _coerce(_merge(settings, config), schema)
    if problems := sorted({_explain(error) for error in Draft202012Validator(schema).iter_errors(settings)}):
        refuse("\n".join(["The config is not valid (see config/README.md):", *problems]))
    for entries in (settings["datasets"], *(study.get("tables", []) for study in settings["study_options"].values())):
        names = [entry["name"].lower() for entry in entries]
        for entry in entries:
            if names.count(entry["name"].lower()) > 1:
                refuse(f"Two data sets in the config are named {entry['name']!r}. Rename one.")
            if sum(key in entry for key in _ORIGINS) != 1:
                refuse(f"Data set {entry['name']!r} needs exactly one of {', '.join(_ORIGINS)}.")
    return settings


def _merge(defaults: Any, given: Any) -> Any:
    """Mappings merge and anything else replaces, as with Snakemake's own config files."""
    if not isinstance(defaults, dict) or not isinstance(given, dict):
        return given
    if any(key in given for key in _ORIGINS) and not any(key in given and key in defaults for key in _ORIGINS):
        defaults = {key: value for key, value in defaults.items() if key not in _ORIGINS or "url" in defaults}
    return defaults | {key: _merge(defaults.get(key), value) for key, value in given.items()}


def _coerce(value: Any, schema: Any) -> Any:
    """`--config` gives nested values as text, and YAML reads the name 2024 as a number."""
    if not isinstance(schema, dict):
        return value
    if "if" in schema:  # a sweep, or one value
        return _coerce(value, schema["then" if isinstance(value, list) else "else"])
    if isinstance(value, dict):
        known, other = schema.get("properties", {}), schema.get("additionalProperties")
        return {str(key): _coerce(item, known.get(key, other)) for key, item in value.items()}
    if isinstance(value, list):
        return [_coerce(item, schema.get("items")) for item in value]
    wanted = schema.get("type", "string")
    if value is None and "array" in wanted and "null" not in wanted:
        return []
    if isinstance(value, str) and "string" not in wanted:
        words = {"true": True, "false": False, "null": None}
        try:
            value = words[value.lower()] if value.lower() in words else float(value)
        except ValueError:
            return value
    if isinstance(value, float) and value.is_integer() and "integer" in wanted:
        return int(value)
    return str(value) if type(value) is int and wanted == "string" else value


def _explain(error: ValidationError) -> str:
    place = error.json_path.removeprefix("$").removeprefix(".") or "the top level"
    if error.validator == "pattern":
        return f"{place}: {error.instance!r} is not allowed. {error.schema['description']}"
    if error.validator == "contains":
        return f"{place}: the list must include {error.validator_value['const']!r}."
    if error.validator != "additionalProperties":
        return f"{place}: {error.message}."
    known = error.schema["properties"]
    lines = []
    for key in (key for key in error.instance if key not in known):
        close = difflib.get_close_matches(key, known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known) or 'none'}."
        lines.append(f"{place}: unknown key {key!r}. {hint}")
    return "\n".join(lines)
