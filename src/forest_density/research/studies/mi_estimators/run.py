"""The estimates of MI against its exact value, on three pairs of the Gaussian model."""

import numpy as np
import pandas as pd

from forest_density.paper.matrix import mutual_information
from forest_density.research.scores import Tables
from forest_density.research.synthetic import draw_gaussian, gaussian

# "sampling" draws the square of its grid size: about 2000 points.
ESTIMATORS = {"fast": 128, "medium": 128, "slow": 128, "training": 128, "sampling": 45}


def run(*, trials: int, rows: int, variables: int, n_jobs: int) -> Tables:
    model = gaussian(1, variables, seed=0)
    assert model.precision is not None
    covariance = np.linalg.inv(model.precision)
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    by_strength = model.edges[np.argsort(correlation[tuple(model.edges.T)])]
    pairs = {
        "strongest edge": by_strength[-1],
        "median edge": by_strength[len(by_strength) // 2],
        "independent pair": np.argwhere(np.abs(correlation) < 1e-12)[0],
    }
    rng, records = np.random.default_rng(0), []
    for trial in range(trials):
        values = draw_gaussian(model.precision, rows, rng)
        for label, pair in pairs.items():
            exact = -0.5 * np.log1p(-(correlation[tuple(pair)] ** 2))
            for name, size in ESTIMATORS.items():
                matrix = mutual_information(
                    values[:, pair], estimator=name, grid_size=size, backend="cpu", n_jobs=n_jobs, random_state=trial
                )
                records.append((trial, label, name, matrix[0, 1], exact))
    return {"estimates": pd.DataFrame(records, columns=["seed", "pair", "estimator", "estimate", "exact"])}
