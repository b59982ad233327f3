"""Forests as methods: the same two steps as the estimator, with the MI step separable."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forest_density.data.datasets import Dataset
from forest_density.data.splits import Split
from forest_density.experiments.fitted import Fitted
from forest_density.experiments.stages import write_method, write_skipped
from forest_density.experiments.weighing import cannot_take, problem_for
from forest_density.graphs.edges import Edges
from forest_density.graphs.export import edge_table
from forest_density.model.confidence import default_resamples, edge_confidence
from forest_density.model.forest import Forest, fit_forest
from forest_density.model.problem import Problem
from forest_density.model.settings import Settings
from forest_density.model.storage import Stored, write_model
from forest_density.support.errors import InputError
from forest_density.support.tables import require_complete


def as_fitted(forest: Forest, n_jobs: int | None) -> Fitted:
    curve = pd.DataFrame({"edges": np.arange(len(forest.curve)), "heldout_loglik": forest.curve})
    return Fitted(forest.edges, forest.weights, lambda values: forest.log_density(values, n_jobs), curve)


def fit_split(rows: Split, n_jobs: int | None, **settings: Any) -> Fitted:
    problem = Problem(rows.train, None, Settings(backend="cpu", n_jobs=n_jobs, **settings), rows.heldout)
    return as_fitted(fit_forest(problem), n_jobs)


def final_model(
    values: np.ndarray, names: Sequence[str], settings: Settings, resamples: int | None, weighed: Edges | None = None
) -> Stored:
    """The model that a user keeps, with the confidence of its edges. None picks the number of resamples."""
    problem = Problem(values, names, settings)
    problem.warn()
    forest = fit_forest(problem, weighed)
    count = default_resamples(*values.shape) if resamples is None else resamples
    confidence = edge_confidence(forest.edges, values, names, settings, count) if count else None
    return Stored(forest, True, vars(settings) | {"n_jobs": None, "n_resamples": count}, confidence)


def write_forest(
    folder: Path, data: Dataset, splits: list[Split], weighed: list[Edges], settings: Settings, resamples: int | None
) -> None:
    """The method's files. The last split is the final fit's, and the method `forest` also keeps its model."""
    main = folder.name == "forest"
    try:
        if cannot_take(data, settings):
            require_complete(data.values, data.names, f"density={settings.density!r}")
    except InputError as error:
        if main:
            raise
        return write_skipped(folder, data, str(error))
    model = final_model(data.values[splits[-1].train], data.names, settings, resamples, weighed[-1])
    trials = (
        (as_fitted(fit_forest(problem_for(data, split, settings), edges), settings.n_jobs), data.take(split))
        for split, edges in zip(splits[:-1], weighed, strict=False)
    )
    forest = model.forest
    write_method(folder, data, trials, edge_table(forest.edges, data.names, forest.weights, model.confidence))
    if main:
        write_model(model._replace(preparation=data.preparation), folder / "model.npz")
