"""The MI step for the splits of a data set, apart from the rest of the fit so that it can be sharded."""

import numpy as np

from forest_density.data.datasets import Dataset
from forest_density.data.splits import Split
from forest_density.graphs.edges import Edges
from forest_density.information.driver import Shard
from forest_density.model.problem import Problem
from forest_density.model.settings import Settings


def problem_for(data: Dataset, split: Split, settings: Settings) -> Problem:
    """A split with no held-out rows is left to the method to divide, as in `fit(X)`."""
    rows = data.take(split)
    return Problem(rows.train, data.names, settings, rows.heldout if len(rows.heldout) else None)


def cannot_take(data: Dataset, settings: Settings) -> bool:
    return settings.density != "copula" and bool(np.isnan(data.values).any())


def weigh_splits(data: Dataset, splits: list[Split], settings: Settings, shard: Shard) -> list[Edges]:
    return [] if cannot_take(data, settings) else [problem_for(data, split, settings).weigh(shard) for split in splits]
