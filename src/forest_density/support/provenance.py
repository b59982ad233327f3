"""The record of a run: enough to repeat it, or to see why a repeat differs."""

import platform
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from typing import Any

from forest_density import __version__
from forest_density.support.files import PathLike, sha256

_PACKAGES = (
    "cupy cupy-cuda12x cupy-cuda13x matplotlib networkx numba numpy pandas pyvinecopulib rustworkx scikit-learn "
    "scikit-network scipy snakemake"
)


def run_record(config: Any, inputs: Iterable[PathLike], backend: Any) -> dict[str, Any]:
    versions = {"forest-density": __version__, "python": platform.python_version()}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {
        "config": config,
        "versions": versions,
        "inputs": {str(path): {"sha256": sha256(path)} for path in inputs},
        "backend": backend,
    }
