"""One kernel density estimate, for the studies that draw or judge one."""

import numpy as np

from forest_density.paper.kernel_sums import log_kdes


def log_kde(train: np.ndarray, bandwidths: np.ndarray, points: np.ndarray, binned: bool = False) -> np.ndarray:
    """The log density at `points` (p, k) of the product-kernel estimate on `train` (n, k), for k = 1 or 2."""
    return log_kdes(train, bandwidths, points, np.arange(train.shape[1])[None], binned)[0]
