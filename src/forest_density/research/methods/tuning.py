"""Choosing a peer's settings on its training rows."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from forest_density.columns.splits import Split
from forest_density.research.methods.fitted import Fitted, single_model

VALIDATION_SHARE = 0.25  # the last rows; where rows are grouped by person, that keeps people apart

Settings = dict[str, Any]


def validation_split(train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cut = len(train) - max(1, int(VALIDATION_SHARE * len(train)))
    return train[:cut], train[cut:]


def search(score: Callable[[Settings], float], stages: Iterable[list[Settings]]) -> Settings:
    """Coordinate search: each stage tries its changes to the best settings so far, and keeps the best."""
    best: Settings = {}
    scores: dict[str, float] = {}

    def remembered(settings: Settings) -> float:
        if (key := repr(sorted(settings.items()))) not in scores:
            scores[key] = float(np.nan_to_num(score(settings), nan=-np.inf))
        return scores[key]

    for changes in stages:
        best = max((best | change for change in changes), key=remembered)
    return best


def tuned(
    fit: Callable[..., Fitted], stages: Iterable[list[Settings]], rows: Split, n_jobs: int, **fixed: Any
) -> Fitted:
    """`fit(rows, n_jobs, **settings)` with the settings that best predict the held-out rows, if there are any. Those
    that are `fixed` are not searched."""
    stages = [[change | fixed for change in changes] for changes in stages]
    train, heldout = (rows.train, rows.heldout) if len(rows.heldout) else validation_split(rows.train)

    def fit_to(values: np.ndarray, settings: Settings) -> Fitted:
        return fit(Split(values, values[:0], values[:0]), n_jobs, **settings)

    best = fit_to(rows.train, search(lambda settings: fit_to(train, settings).log_density(heldout).mean(), stages))
    return single_model(best.edges, best.weights, best.log_density, rows.heldout, best.on_our_scale)
