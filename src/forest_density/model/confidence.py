"""How often an edge is chosen again when the rows change."""

from collections.abc import Callable

import numpy as np

from forest_density.graphs.edges import positions_in
from forest_density.model.settings import Settings
from forest_density.support.progress import progress


def default_resamples(n: int, d: int) -> int:
    """Large tables get fewer, and tables with few rows none."""
    return 0 if n < 20 else 20 if d <= 500 and n * d <= 500_000 else 5


def share_of_votes(
    edges: np.ndarray, edges_of_resample: Callable[[np.random.Generator], np.ndarray], settings: Settings
) -> np.ndarray:
    """For each edge, the share of the resamples that choose it too."""
    rng, votes = np.random.default_rng(settings.random_state), np.zeros(len(edges))
    with progress(settings.n_resamples, "Edge confidence") as advance:
        for _ in range(settings.n_resamples if len(edges) else 0):
            votes += positions_in(edges, edges_of_resample(rng)) >= 0
            advance()
    return votes / settings.n_resamples
