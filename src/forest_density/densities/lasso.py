"""Coordinate descent for the graphical lasso, its refit and neighbourhood selection.

scikit-learn's solver is some forty times slower than R's, and raises on part of a path when n < d.
Both sweeps work on `w`, the estimate of the covariance, and `betas`, whose row j regresses j on the rest.
"""

import math

import numpy as np

from forest_density.support.compiled import jit

MAX_PASSES = 2000


@jit
def lasso(
    gram: np.ndarray, target: np.ndarray, skip: int, penalties: np.ndarray, tolerance: float, beta: np.ndarray
) -> np.ndarray:
    """Minimise b'Gb/2 - target'b + sum(penalties |b|) in place, for G with a unit diagonal. Returns Gb."""
    d = len(target)
    fitted = np.zeros(d)
    for k in range(d):
        if beta[k] != 0:
            for m in range(d):
                fitted[m] += beta[k] * gram[k, m]
    for _ in range(MAX_PASSES):
        largest = 0.0
        for k in range(d):
            free, penalty = target[k] - fitted[k] + beta[k], penalties[k]
            new = math.copysign(abs(free) - penalty, free) if abs(free) > penalty and k != skip else 0.0
            if new != beta[k]:
                change, beta[k] = new - beta[k], new
                largest = max(largest, abs(change))
                for m in range(d):
                    fitted[m] += change * gram[k, m]
        if largest < tolerance:
            break
    return fitted


@jit
def _replace_column(w: np.ndarray, j: int, column: np.ndarray) -> float:
    largest = 0.0
    for k in range(len(w)):
        if k != j:
            largest = max(largest, abs(column[k] - w[j, k]))
            w[j, k] = w[k, j] = column[k]
    return largest


@jit
def glasso_sweeps(
    s: np.ndarray, penalties: np.ndarray, tolerance: float, w: np.ndarray, betas: np.ndarray, sweeps: int
) -> bool:
    """Friedman, Hastie and Tibshirani's block descent, with the diagonal unpenalised. True if it converged."""
    for _ in range(sweeps):
        largest = 0.0
        for j in range(len(s)):
            largest = max(largest, _replace_column(w, j, lasso(w, s[j], j, penalties[j], tolerance, betas[j])))
        if not largest >= tolerance:
            return largest < tolerance
    return False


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
    """The same descent with no penalty, each variable regressed on its neighbours alone."""
    for _ in range(500):
        largest = 0.0
        for j in range(len(s)):
            active, column = neighbours[starts[j] : starts[j + 1]], np.zeros(len(s))
            if not _solve(w, active, s[j], betas[j]):
                return False
            for k in active:
                for m in range(len(s)):
                    column[m] += betas[j, k] * w[k, m]
            largest = max(largest, _replace_column(w, j, column))
        if largest < tolerance:
            return True
    return False
