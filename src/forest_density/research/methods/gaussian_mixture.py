"""scikit-learn's Gaussian mixture, a peer without a graph."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from forest_density.columns.splits import Split
from forest_density.research.methods.fitted import Fitted, single_model
from forest_density.research.methods.nonparanormal import on_either_scale
from forest_density.research.methods.tuning import tuned
from forest_density.support.errors import InputError

SIZES = (1, 2, 4, 8, 16, 32, 64, 128)
RIDGES = (1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6)  # `reg_covar`, on variables of variance one
ROWS_A_COMPONENT = 10


def _fit(rows: Split, n_jobs: int, our_margins: bool, **settings: Any) -> Fitted:
    def fit_scaled(scaled: Split, n_jobs: int) -> Fitted:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = GaussianMixture(random_state=0, **settings).fit(scaled.train)
        return single_model(np.empty((0, 2), dtype=int), np.empty(0), model.score_samples, scaled.heldout)

    return on_either_scale(fit_scaled, rows, n_jobs, our_margins)


def fit(rows: Split, n_jobs: int, **fixed: Any) -> Fitted:
    if fixed.get("n_components", 0) > len(rows.train) // 2:
        raise InputError(
            f"n_components is {fixed['n_components']}, but there are only {len(rows.train)} training rows."
        )
    sizes = [{"n_components": size} for size in SIZES if size == 1 or size * ROWS_A_COMPONENT <= len(rows.train)]
    ridges = [{"reg_covar": ridge} for ridge in RIDGES]
    shapes = [{"covariance_type": shape} for shape in ("full", "tied", "diag")]
    scales = [{"our_margins": ours} for ours in (True, False)]
    start = [scale | size | {"reg_covar": 0.01, "covariance_type": "full"} for scale in scales for size in sizes[:3]]
    return tuned(_fit, [start, ridges, shapes, sizes, ridges, scales], rows, n_jobs, **fixed)
