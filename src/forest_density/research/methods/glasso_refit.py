"""The maximum likelihood Gaussian on a given graph, by the descent of `lasso.py` with no penalty."""

import math

import numpy as np

from forest_density.research.methods.lasso import replace_column
from forest_density.support.compiled import jit


@jit
def _solve(w: np.ndarray, active: np.ndarray, target: np.ndarray, beta: np.ndarray) -> bool:
    """beta[active] = w[active, active]^-1 target[active], by Cholesky. False if that is singular."""
    size = len(active)
    factor, x = np.empty((size, size)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            rest = w[active[a], active[b]]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            if a == b and not rest > 1e-10:
                return False
            factor[a, b] = math.sqrt(rest) if a == b else rest / factor[b, b]
        rest = target[active[a]]
        for k in range(a):
            rest -= factor[a, k] * x[k]
        x[a] = rest / factor[a, a]
    for a in range(size - 1, -1, -1):
        value = beta[active[a]] = x[a] / factor[a, a]
        for k in range(a):
            x[k] -= factor[a, k] * value
    return True


@jit
def refit_sweeps(
    s: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, tolerance: float, w: np.ndarray, betas: np.ndarray
) -> bool:
    """Each variable is regressed on its neighbours alone. True if it converged."""
    for _ in range(500):
        largest = 0.0
        for j in range(len(s)):
            active, column = neighbours[starts[j] : starts[j + 1]], np.zeros(len(s))
            if not _solve(w, active, s[j], betas[j]):
                return False
            for k in active:
                for m in range(len(s)):
                    column[m] += betas[j, k] * w[k, m]
            largest = max(largest, replace_column(w, j, column))
        if largest < tolerance:
            return True
    return False
