"""A hash of the package code that a rule runs."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from forest_density.research.catalog import Study
from forest_density.research.methods.method import Method
from forest_density.research.methods.registry import METHODS, method_of
from forest_density.support.sources import PACKAGE, hash_of, module_file, with_imports
from forest_density.support.template import template_root

_FITS_BY_NAME = PACKAGE / "research/methods/running.py"
_REGISTRY = PACKAGE / "research/methods/registry.py"


def files_used(script: str, *modules: str) -> set[Path]:
    """`modules` are those that the script loads by name. Only a figure or the summary counts the registry."""
    path = template_root() / "workflow/scripts" / f"{script}.py"
    if script.startswith("plot_") or script == "write_summary":
        return with_imports([path, *map(module_file, modules)])
    found = with_imports([path, *map(module_file, modules)], not_beyond={_REGISTRY})
    return found - {_REGISTRY} | with_imports([module_file(Method.__module__)] * (_REGISTRY in found))


@cache
def code_hash(script: str, *modules: str) -> str:
    return hash_of(files_used(script, *modules))


def method_hash(script: str, variant: str) -> str:
    """With the method's own entry and module, so that a change to another one does not rerun it."""
    method = method_of(variant)
    return f"{code_hash(script, method.module)} {method.recipe}"


def study_hash(script: str, study: Study, part: str, options: Any = None) -> str:
    """The hash for one part of a study, and for the methods that its code or its `options` name."""
    module = study.module_name(part)
    files = files_used(script, module)
    if _FITS_BY_NAME not in files:
        return code_hash(script, module)
    own_code = (path.read_text(encoding="utf-8") for path in files if path.is_relative_to(PACKAGE / "research/studies"))
    words = set(re.findall(r"\w+", " ".join([*own_code, str(study.options if options is None else options)])))
    named = [method for name, method in METHODS.items() if name in words]
    return " ".join([code_hash(script, module, *(method.module for method in named)), *(each.recipe for each in named)])
