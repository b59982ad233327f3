"""Meinshausen and Buhlmann's neighbourhood selection: one lasso a variable, joined by the OR rule."""

import numpy as np

from forest_density.research.methods.glasso import moments
from forest_density.research.methods.lasso import lasso
from forest_density.support.limits import require_memory
from forest_density.support.parallel import batches, thread_map


def neighbourhood_edges(correlation: np.ndarray, penalty: float, n_jobs: int | None = None) -> np.ndarray:
    def regress(run: slice) -> np.ndarray:
        betas = np.zeros((run.stop - run.start, len(correlation)))
        for node, beta in enumerate(betas, run.start):
            lasso(correlation, correlation[node], node, np.full(len(beta), penalty), 1e-6, beta)
        return np.argwhere(betas) + np.array([run.start, 0])

    found = np.concatenate(list(thread_map(regress, batches(len(correlation), 128), n_jobs, "Neighbourhoods")))
    return np.unique(np.sort(found, axis=1), axis=0)


def match_edge_count(values: np.ndarray, wanted: int, n_jobs: int | None = None) -> tuple[np.ndarray, float]:
    """The edges and the penalty whose graph is nearest to `wanted` edges, to within 0.1%."""
    require_memory(10 * values.shape[1] ** 2, "Neighbourhood selection", "Keep fewer variables.")
    correlation = moments(values)[2]
    low, high = 0.0, 1.0
    best = np.empty((0, 2), dtype=int), high
    for _ in range(30):
        if abs(len(best[0]) - wanted) <= wanted // 1000:
            break
        penalty = max((low + high) / 2, 0.75 * high)  # come down gently: small penalties are slow
        edges = neighbourhood_edges(correlation, penalty, n_jobs)
        low, high = (penalty, high) if len(edges) > wanted else (low, penalty)
        if abs(len(edges) - wanted) < abs(len(best[0]) - wanted):
            best = edges, penalty
    return best
