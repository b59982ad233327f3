"""Short Gauss rules that stand in for the paper's sum over an even grid."""

from dataclasses import dataclass
from functools import cache

import numpy as np


@dataclass(frozen=True)
class Resolution:
    """How many nodes a variable gets: `slope` for each bandwidth of its range, plus `extra`."""

    slope: float
    extra: int
    error: float  # a measured bound on the distance from the grid sum, in nats
    least: int = 2

    def node_counts(self, bandwidths: np.ndarray, grid_size: int) -> np.ndarray:
        wanted = np.maximum(np.ceil(self.slope / bandwidths) + self.extra, self.least)
        return np.minimum(wanted, grid_size).astype(np.int64)


FINE = Resolution(1.5, 2, error=1e-4, least=14)
COARSE = Resolution(1.0, 2, error=2e-3)
CROSS = Resolution(3.0, 8, error=2e-3)  # the log of the training estimate has creases where held-out rows lie


@cache
def gauss_rule(count: int, grid_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that give the grid's sum exactly for polynomials of degree below 2 * count. The grid has
    `grid_size` points on [0, 1], each of weight 1 / (grid_size - 1). Its orthogonal polynomials are the discrete
    Chebyshev ones, whose recurrence gives the rule (Golub and Welsch)."""
    m = grid_size
    if count >= m:
        return np.linspace(0, 1, m), np.full(m, 1 / (m - 1))
    k = np.arange(1.0, count)
    coupling = np.sqrt(k**2 * (m**2 - k**2) / (16 * k**2 - 4))
    nodes, vectors = np.linalg.eigh(np.diag(coupling, -1))
    return 0.5 + nodes / (m - 1), vectors[0] ** 2 * m / (m - 1)
