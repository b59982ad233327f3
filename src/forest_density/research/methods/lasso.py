"""Coordinate descent for the lasso and the graphical lasso.

scikit-learn's solver is some forty times slower than R's, and raises on part of a path when n < d.
The sweeps work on `w`, the estimate of the covariance, and `betas`, whose row j regresses j on the rest.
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
def replace_column(w: np.ndarray, j: int, column: np.ndarray) -> float:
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
            largest = max(largest, replace_column(w, j, lasso(w, s[j], j, penalties[j], tolerance, betas[j])))
        if not largest >= tolerance:
            return largest < tolerance
    return False
