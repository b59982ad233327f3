"""The appendix's two estimates of MI that average the log density ratio over points, with no grid."""

import math

import numpy as np

from forest_density.paper.bandwidths import plug_in
from forest_density.paper.kernel_sums import log_kdes
from forest_density.support.parallel import batches, thread_map

AVERAGE_ESTIMATORS = ("training", "sampling")


def kernel_draws(values: np.ndarray, count: int, seed: int | None) -> np.ndarray:
    """Every pair of coordinates of one draw follows that pair's own bivariate estimate."""
    rng = np.random.default_rng(seed)
    rows = values[rng.integers(len(values), size=count)]
    return rows + plug_in(values).h2 * rng.standard_normal(rows.shape)


def average_log_ratio(values: np.ndarray, points: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """For each pair, the mean over `points` of log p(x, y) / (p(x) p(y)), all estimated from `values`."""
    n, d = values.shape
    h1, h2 = plug_in(values)

    def joint_sum(batch: slice) -> np.ndarray:
        kernels = np.exp(-0.5 * np.minimum(((points[batch, None] - values) / h2) ** 2, 600))
        return np.log(kernels.transpose(0, 2, 1) @ kernels).sum(axis=0)

    total = sum(thread_map(joint_sum, batches(len(points), 2**20 // (d * max(n, d))), n_jobs, "Mutual information"))
    margins = np.array([log_kdes(values, h1, points, np.array([[v]]), binned=False).mean() for v in range(d)])
    offsets = margins + np.log(h2 * math.sqrt(2 * math.pi * n))
    upper = np.triu(total / len(points) - offsets[:, None] - offsets, 1)
    return upper + upper.T
