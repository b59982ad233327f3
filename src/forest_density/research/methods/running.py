"""Fitting a method by its name."""

import time
from importlib import import_module
from typing import Any

from forest_density.columns.splits import Split
from forest_density.research.methods.fitted import Fitted
from forest_density.research.methods.registry import METHODS


def fit_method(name: str, rows: Split, n_jobs: int, **parameters: Any) -> Fitted:
    """Fit on `rows.train`, and select on `rows.heldout`. If that is empty, the method divides the rows as it likes."""
    method = METHODS[name]
    fit = getattr(import_module(method.module), method.function.partition(":")[2])
    start = time.perf_counter()
    return fit(rows, n_jobs, **method.settings or {}, **parameters)._replace(seconds=time.perf_counter() - start)
