"""A hash of the package code that a rule runs."""

from functools import cache
from pathlib import Path

from forest_density.research.catalog import Study
from forest_density.research.methods.registry import METHODS
from forest_density.support.sources import PACKAGE, hash_of, module_file, with_imports
from forest_density.support.template import template_root

_FITS_BY_NAME = PACKAGE / "research/methods/running.py"
_RENAMED_SCRIPTS = {"estimate_mi": "fit_step", "merge_mi": "fit_step"}  # the rules of commit 0a12e24 ask for these


def files_used(script: str, *modules: str) -> set[Path]:
    """`modules` are those that the script loads by name."""
    script = _RENAMED_SCRIPTS.get(script, script)
    return with_imports([template_root() / "workflow/scripts" / f"{script}.py", *map(module_file, modules)])


@cache
def code_hash(script: str, *modules: str) -> str:
    return hash_of(files_used(script, *modules))


def study_hash(script: str, study: Study, part: str) -> str:
    """The hash for one part of a study, and for every method if it fits methods by name."""
    modules = [study.module_name(part)]
    if _FITS_BY_NAME in files_used(script, *modules):
        modules += [method.module for method in METHODS.values()]
    return code_hash(script, *modules)
