"""The methods that a config asks for. A list of values for a parameter is a sweep, and each setting is a *variant*."""

import hashlib
import itertools
import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from forest_density.research.methods.method import VARIANT_MARK
from forest_density.research.methods.registry import METHODS
from forest_density.research.pipeline.job import refuse

SCRIPT_SUFFIXES = (".py", ".R")
TAKEN_NAMES = ("work", "figures", "truth", "direct")  # of a data set's other folders, and of lines in its figures
TAKEN_PARAMETERS = {*dir(list), "get", "items", "keys", "size", "size_mb"}  # by Snakemake's own list of them
LONGEST_VALUE = 24  # characters, in the name of a folder


class Variant(NamedTuple):
    """`method` is the name under `methods`. A user's own has a `script`, and perhaps a `conda` environment."""

    method: str
    parameters: dict[str, Any]
    script: str | None = None
    conda: str | None = None


def variants_of(settings: dict[str, Any]) -> dict[str, Variant]:
    """By their names, such as `glasso~penalty=0.1`. `forest` itself is always one, since it is the user's model."""
    variants: dict[str, Variant] = {}
    for method in settings["methods"]:
        options = settings["method_options"].get(method, {})
        parameters, files = options.get("parameters", {}), _files_of(method, options)
        swept = {key: values for key, values in parameters.items() if isinstance(values, list)}
        if method == "forest" and swept:
            variants[method] = Variant(method, {key: parameters[key] for key in parameters if key not in swept})
        for values in itertools.product(*swept.values()):
            setting = dict(zip(swept, values, strict=True))
            name = VARIANT_MARK.join([method, *(f"{key}={_in_a_name(value)}" for key, value in setting.items())])
            if name.lower() in map(str.lower, variants):
                refuse(f"Two settings under methods would both be named {name!r}. Remove one.")
            variants[name] = Variant(method, parameters | setting, **files)
    return variants


def _in_a_name(value: Any) -> str:
    """A value that would not do in a folder's name is cut down, and marked so that it stays unique."""
    text = str(value)
    safe = re.sub(r"[^A-Za-z0-9_.+-]+", "_", text)[:LONGEST_VALUE].rstrip(".")
    return text if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def _files_of(method: str, options: dict[str, Any]) -> dict[str, str]:
    """The script and the environment of a user's method, by absolute paths."""
    if method in METHODS:
        return {}
    if "script" not in options:
        refuse(
            f"methods lists {method!r}, which is none of ours: {', '.join(METHODS)}. "
            f"For a method of your own, set method_options: {{{method}: {{script: FILE}}}}."
        )
    if method in TAKEN_NAMES:
        refuse(f"A method cannot be named {method!r}, since the results use that name. Rename it.")
    if taken := sorted(TAKEN_PARAMETERS.intersection(options.get("parameters", ()))):
        refuse(f"Snakemake keeps the name {taken[0]!r} for itself. Rename that parameter of {method!r}.")
    files = {key: Path(options[key]).expanduser() for key in ("script", "conda") if key in options}
    for key, path in files.items():
        if not path.is_file():
            refuse(f"The {key} of {method!r}, {path}, does not exist. Paths start from the working folder.")
    if files["script"].suffix not in SCRIPT_SUFFIXES:
        refuse(f"The script of {method!r}, {files['script']}, must end in {' or '.join(SCRIPT_SUFFIXES)}.")
    return {key: path.absolute().as_posix() for key, path in files.items()}


def require_interpreters(variants: dict[str, Variant], uses_conda: bool) -> None:
    for method, _, script, conda in variants.values():
        if script and script.endswith(".R") and not (conda and uses_conda) and not shutil.which("Rscript"):
            refuse(
                f"The method {method!r} is the R script {script}, but Rscript was not found. Install R, or give the "
                "method a conda environment that has it and run with `--sdm conda`."
            )
