"""The log density of rows."""

import numpy as np

from forest_density.columns.inputs import Input
from forest_density.columns.summaries import require_complete
from forest_density.fitting.model import Model


def log_density(model: Model, given: Input, n_jobs: int | None) -> np.ndarray:
    parts = []
    for rows in model.schema.encode_dense(given):
        if not model.density.takes_intervals:
            require_complete(rows.values, model.schema.variables, "a kernel density ('paper' or 'kde')")
        logs = model.density.log_density(rows.values, model.conditions(rows), n_jobs)
        parts.append(logs + model.log_offsets(rows) + model.log_jacobians(rows))
    return np.concatenate(parts)
