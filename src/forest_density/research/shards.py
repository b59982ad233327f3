"""The step of a fit that looks at all pairs, on its own. Several fits to the same rows can share it."""

from typing import Any

from forest_density.graphs.edges import Edges
from forest_density.model.estimator import ForestDensity, fit_in_steps
from forest_density.support.steps import ALL_AT_ONCE, TILES, Done, Shard, Steps


def estimate_shard(estimator: ForestDensity, X: Any, X_heldout: Any, shard: Shard) -> Edges:
    """The estimator is not changed."""
    return Steps(last=TILES, shard=shard).run(lambda steps: fit_in_steps(estimator, X, X_heldout, steps)).result


def after(shards: Edges | None) -> Steps:
    """For a fit that is given the joined results of `estimate_shard`, for the same rows and settings."""
    return ALL_AT_ONCE if shards is None else Steps({TILES: [Done(shards)]})
