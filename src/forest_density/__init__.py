"""Nonparametric densities and their dependency graphs, from tables of measurements."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forest_density.graphs.restricted import restricted_forest
    from forest_density.graphs.spanning import chow_liu
    from forest_density.model.estimator import ForestDensity, load
    from forest_density.model.imputer import ForestImputer
    from forest_density.model.reading import read_table
    from forest_density.paper.matrix import mutual_information

__version__ = "0.2.0"

__all__ = [
    "ForestDensity",
    "ForestImputer",
    "chow_liu",
    "load",
    "mutual_information",
    "read_table",
    "restricted_forest",
]

# Imported on first use: every workflow job starts Python, and most need a fraction of the stack.
_HOMES = {
    "ForestDensity": "model.estimator",
    "ForestImputer": "model.imputer",
    "chow_liu": "graphs.spanning",
    "load": "model.estimator",
    "mutual_information": "paper.matrix",
    "read_table": "model.reading",
    "restricted_forest": "graphs.restricted",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
