"""What every speed is measured against, and how it is timed."""

import itertools
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

from forest_density.paper.bandwidths import plug_in
from forest_density.support.parallel import one_blas_thread


def baseline_matrix(values: np.ndarray) -> np.ndarray:
    """The "medium" MI by one float64 product and one logarithm a pair, on the 128-point grid, on one thread."""
    unit = (values - values.min(axis=0)) / np.ptp(values, axis=0)
    (n, d), distances = unit.shape, np.linspace(0, 1, 128)[:, None] - unit.T[:, None]
    narrow, wide = (
        np.exp(-0.5 * np.minimum((distances / h[:, None, None]) ** 2, 600)) / (h[:, None, None] * np.sqrt(2 * np.pi))
        for h in plug_in(unit)
    )
    logs = np.einsum("vk,vks->vs", np.log(np.maximum(narrow.mean(axis=2), 1e-12)), wide)
    matrix, wide = np.triu(-(logs @ wide.sum(axis=1).T + wide.sum(axis=1) @ logs.T) / n, 1), wide / np.sqrt(n)
    joint, log = np.empty((2, 128, 128))  # reused, or allocation would slow the baseline and flatter us
    with one_blas_thread():
        for i, j in itertools.combinations(range(d), 2):
            np.matmul(wide[i], wide[j].T, out=joint)
            matrix[i, j] += np.vdot(joint, np.log(joint, out=log))
    return (matrix + matrix.T) / 127**2


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(works: dict[str, Callable[[], object]], repeats: int) -> pd.Series:
    """Interleaved, so that a noisy spell falls on all alike."""
    return pd.DataFrame([{name: seconds_of(work) for name, work in works.items()} for _ in range(repeats)]).median()
