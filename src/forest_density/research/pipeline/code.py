"""A hash of the package code that a rule runs, found by following imports."""

import hashlib
import re
from functools import cache
from pathlib import Path

import forest_density
from forest_density.research.catalog import Study
from forest_density.research.methods.registry import METHODS
from forest_density.support.template import template_root

PACKAGE = Path(forest_density.__file__).parent
# Parsing every module would add a second to each start of Snakemake. The package has only this kind of import.
_IMPORT = re.compile(r"^ *from (forest_density[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_FITS_BY_NAME = PACKAGE / "research/methods/running.py"


def _file(module: str) -> Path | None:
    path = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    return path if path.is_file() else None


@cache
def _needs(path: Path) -> set[Path]:
    """The modules that `path` imports, and the files beside it that it names, such as CUDA source."""
    text = path.read_text(encoding="utf-8")
    modules: set[str] = set()
    for module, names in _IMPORT.findall(text):
        modules |= {module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))}
    named = {path.parent / name for name in re.findall(r'"(\w+\.(?:cu|html))"', text)}
    return set(filter(None, map(_file, modules))) | set(filter(Path.is_file, named))


def files_used(script: str, *modules: str) -> set[Path]:
    """`modules` are those that the script loads by name."""
    waiting = [template_root() / "workflow/scripts" / f"{script}.py", *map(_file, modules)]
    found: set[Path] = set()
    while waiting:
        if (path := waiting.pop()) and path not in found:
            found.add(path)
            waiting += _needs(path) if path.suffix == ".py" else []
    return found


@cache
def code_hash(script: str, *modules: str) -> str:
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files_used(script, *modules))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def study_hash(script: str, study: Study, part: str) -> str:
    """The hash for one part of a study, and for every method if it fits methods by name."""
    modules = [study.module_name(part)]
    if _FITS_BY_NAME in files_used(script, *modules):
        modules += [method.module for method in METHODS.values()]
    return code_hash(script, *modules)
