"""Finding the outliers among the fitted rows, and naming a wrong cell."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

from forest_density.model.estimator import ForestDensity
from forest_density.research import datasets
from forest_density.research.scores import Tables
from forest_density.support.errors import DataWarning, InputError
from forest_density.support.logs import user_messages

NEIGHBOURS = 5  # the distance to the last is the score, as by default in PyOD
PLANTED_ROWS = 100
WRONG_BY = 4.0  # standard deviations, towards the far side of the column
GENERATED_OUTLIER_SHARE = 0.05


def _labelled(entry: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The values, and marks for the outliers. Those of generated data are rows whose columns were shuffled."""
    values = datasets.load(entry).values.copy()
    if "generate" in entry:
        outliers = np.arange(len(values)) < GENERATED_OUTLIER_SHARE * len(values)
        values[outliers] = np.random.default_rng(0).permuted(values, axis=0)[outliers]
        return values, outliers
    if entry.get("path", "").endswith(".npz"):
        with np.load(entry["path"]) as arrays:
            if "y" in arrays and arrays["y"].shape == (len(values),):
                return values, arrays["y"] > 0
    raise InputError(f"{entry['name']} must be an .npz file with the table as X, and y = 1 for each outlier.")


def _wrong_cells_named(model: ForestDensity, values: np.ndarray, ordinary: np.ndarray) -> float:
    rng = np.random.default_rng(0)
    rows = values[rng.permutation(np.flatnonzero(ordinary))[:PLANTED_ROWS]]
    columns, at = rng.integers(values.shape[1], size=len(rows)), np.arange(len(rows))
    sides = np.where(rows[at, columns] > np.median(values, axis=0)[columns], -1, 1)
    rows[at, columns] += WRONG_BY * sides * values.std(axis=0)[columns]
    return float(np.mean(model.explain(rows)["variable"] == columns))


def _trial(entry: dict[str, Any]) -> list[dict[str, Any]]:
    with user_messages([], logging.ERROR), warnings.catch_warnings(action="ignore", category=DataWarning):
        values, outliers = _labelled(entry)
        model = ForestDensity(n_jobs=1).fit(values)
        assert model.row_scores_ is not None
        scores = {
            "surprise": model.explain()["surprise"],
            "log_density": -model.row_scores_,
            "neighbours": NearestNeighbors(n_neighbors=NEIGHBOURS).fit(scale(values)).kneighbors()[0][:, -1],
            "isolation_forest": -IsolationForest(random_state=0).fit(values).score_samples(values),
        }
        named = _wrong_cells_named(model, values, ~outliers)
    keys = {"data": entry["name"], "rows": len(values), "variables": values.shape[1]}
    return [
        keys | {"method": name, "auc": roc_auc_score(outliers, own), "named": named if name == "surprise" else np.nan}
        for name, own in scores.items()
    ]


def run(*, tables: list[dict[str, Any]], n_jobs: int) -> Tables:
    """No method sees the labels."""
    trials = Parallel(n_jobs)(map(delayed(_trial), tables))
    return {"scores": pd.DataFrame([record for trial in trials for record in trial])}
