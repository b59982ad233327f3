"""Forests as methods."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split
from forest_density.model.estimator import ForestDensity, fit_in_steps
from forest_density.research.methods.fitted import Fitted
from forest_density.support.errors import DataWarning
from forest_density.support.steps import ALL_AT_ONCE, Steps


def fit_trial(model: ForestDensity, train: Any, heldout: Any, steps: Steps = ALL_AT_ONCE) -> ForestDensity:
    """Fit to one split. Warnings about columns are left to the final fit, which has all the rows."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return fit_in_steps(model, train, heldout if heldout is not None and len(heldout) else None, steps)


def as_fitted(model: ForestDensity) -> Fitted:
    def log_density(rows: Any) -> np.ndarray:
        names = getattr(model, "feature_names_in_", None)
        by_name = names is not None and isinstance(rows, np.ndarray)
        return model.score_samples(pd.DataFrame(rows, columns=names) if by_name else rows)

    curve = pd.DataFrame({"edges": np.arange(len(model.heldout_curve_)), "heldout_loglik": model.heldout_curve_})
    return Fitted(model.edges_, model.edge_weights_, log_density, curve, model._fitted.density.takes_intervals)


def fit(rows: Split, n_jobs: int, **settings: Any) -> Fitted:
    return as_fitted(fit_trial(ForestDensity(backend="cpu", n_jobs=n_jobs, **settings), rows.train, rows.heldout))
