"""Filling hidden cells of the test rows. Every imputer is fitted to those and the training rows together."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from forest_density.model.estimator import ForestDensity
from forest_density.research.methods.imputers import IMPUTERS, hide, imputation_errors
from forest_density.research.methods.miss_forest import miss_forest
from forest_density.support.errors import InputError

MOST_TRAINING_ROWS = 2000
MOST_TEST_CELLS = 8000  # before some are hidden; a table gives at least...
LEAST_TEST_ROWS = 200  # ...these rows, if it has them
MISS_FOREST_UP_TO = 20  # variables; it fits a forest for each
INTERVAL = 0.05, 0.95
INTERVAL_ROWS = 60  # whose gaps get an interval, from...
DRAWS = 500  # ...this many drawn rows each


def imputation_scores(
    train: pd.DataFrame, test: pd.DataFrame, categories: list[str], hidden_share: float, seed: int
) -> Iterator[dict[str, Any]]:
    """scikit-learn's two imputers get the numbers alone. The peers' seconds include their fit, and ours do not."""
    train, truth = train[:MOST_TRAINING_ROWS], test[: max(MOST_TEST_CELLS // test.shape[1], LEAST_TEST_ROWS)]
    holed = truth.mask(np.isnan(hide(np.zeros(truth.shape), hidden_share, seed)))
    both, numbers = pd.concat([train, holed], ignore_index=True), train.columns.drop(categories)
    model = ForestDensity(categorical=categories, n_jobs=1).fit(both)
    alone = ForestDensity(categorical=categories, residual=False, n_jobs=1).fit(both)
    fillers: dict[str, Callable[[], Any]] = {"forest": partial(model.impute, holed)}
    fillers["forest_alone"] = partial(alone.impute, holed)
    for name, impute in IMPUTERS.items():
        fillers[name] = partial(impute, train[numbers].to_numpy(), holed[numbers].to_numpy())
    if narrow := train.shape[1] <= MISS_FOREST_UP_TO:
        fillers["miss_forest"] = lambda: miss_forest(both, categories)[len(train) :].set_axis(holed.index)
    for name, fill in fillers.items():
        start, filled, end = time.process_time(), fill(), time.process_time()
        if isinstance(filled, np.ndarray):
            filled = pd.DataFrame(filled, holed.index, numbers)
        errors = imputation_errors(*(table[numbers].to_numpy() for table in (filled, holed, truth, train)))
        wrong, hidden = filled.reindex(columns=categories) != truth[categories], holed[categories].isna()
        yield (
            {"method": name}
            | errors
            | {
                "wrong_levels": wrong.to_numpy()[hidden.to_numpy()].mean() if set(filled) & set(categories) else np.nan,
                "coverage": _coverage(model, holed, truth[numbers]) if name == "forest" and narrow else np.nan,
                "seconds": end - start,
            }
        )


def _coverage(model: ForestDensity, holed: pd.DataFrame, truth: pd.DataFrame) -> float:
    """The share of the hidden numbers that lie in their intervals. A tied one counts by its share of the tie."""
    shares: list[float] = []
    for at in np.flatnonzero(holed[truth.columns].isna().any(axis=1))[:INTERVAL_ROWS].tolist():
        row = holed.iloc[at]
        names = truth.columns[row[truth.columns].isna()]
        try:
            draws = model.sample(DRAWS, given=row.dropna().to_dict())[names].to_numpy()
        except InputError:  # the row is one of the few that break a rule of the table
            continue
        true = truth.iloc[at][names].to_numpy()
        below, up_to = (draws < true).mean(axis=0) - 1e-9, (draws <= true).mean(axis=0)
        shares += ((np.clip(up_to, *INTERVAL) - np.clip(below, *INTERVAL)) / (up_to - below)).tolist()
    return float(np.mean(shares))
