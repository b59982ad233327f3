"""A forest on each split of a data set: the MI step, which can be cut into shards, and the fits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sklearn.base import clone

from forest_density.graphs.edges import Edges
from forest_density.graphs.export import write_graph
from forest_density.information.driver import Shard
from forest_density.model.confidence import default_resamples
from forest_density.model.estimator import ForestDensity, estimate_shard, fit_from_shards
from forest_density.model.results import edges_of, write_results
from forest_density.research.datasets import Dataset
from forest_density.research.methods.forests import as_fitted, fit_trial
from forest_density.research.methods.registry import METHODS
from forest_density.research.pipeline.stages import gap_in, write_skipped, write_trials
from forest_density.support.errors import InputError
from forest_density.tables.splits import Split


def _obstacle(data: Dataset, model: ForestDensity) -> str | None:
    return None if model.density == "copula" else gap_in(data, f"density={model.density!r}")


def estimate_shards(data: Dataset, splits: list[Split], settings: dict[str, Any], shard: Shard) -> list[Edges]:
    """One shard for each split. A split with no held-out rows is left to the estimator to divide."""
    model = ForestDensity(**settings)
    if _obstacle(data, model):
        return []
    heldouts = (data.table(split.heldout) if len(split.heldout) else None for split in splits)
    return [
        estimate_shard(model, data.table(split.train), rows, shard)
        for split, rows in zip(splits, heldouts, strict=True)
    ]


def write_forest(
    folder: Path,
    name: str,
    data: Dataset,
    splits: list[Split],
    shards: Sequence[Edges | None] | None,
    settings: dict[str, Any],
    resamples: int | None,
) -> None:
    """The method's files. The last split is the final fit's. `resamples` None picks a number by size.

    Without `shards`, each fit compares the pairs itself.
    """
    method, model = METHODS[name], ForestDensity(**settings)
    if reason := _obstacle(data, model):
        if method.is_the_model:
            raise InputError(reason)
        return write_skipped(folder, data, reason)

    table, shards = data.table(splits[-1].train), shards or [None] * len(splits)
    final = clone(model).set_params(n_resamples=default_resamples(*table.shape) if resamples is None else resamples)
    fit_from_shards(final, table, None, shards[-1])
    if method.is_the_model:
        write_results(final, table, data.preparation, folder)
    else:
        write_graph(edges_of(final), data.names, folder)
    trials = (
        (
            as_fitted(fit_trial(clone(model), data.table(split.train), data.table(split.heldout), edges)),
            data.take(split),
        )
        for split, edges in zip(splits[:-1], shards, strict=False)
    )
    write_trials(folder, data, trials)
