"""The inverses of many small positive definite matrices. NumPy takes them one at a time, and several times as long."""

import numpy as np

from forest_density.support.compiled import jit_in_place


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Of `matrices` (any number, size, size)."""
    side_by_side = matrices.transpose(1, 2, 0).copy()
    _sweep(side_by_side, np.empty((matrices.shape[1] + 1, len(matrices))))
    lower = side_by_side.transpose(2, 0, 1)
    return -np.where(np.tri(matrices.shape[1], dtype=bool), lower, lower.swapaxes(1, 2))


def inverse_roots(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of each matrix's lower Cholesky factor, and the log of the matrix's determinant."""
    lowers, roots = np.linalg.cholesky(matrices), np.zeros(matrices.shape)
    _invert_lower_triangles(lowers, roots)
    return roots, 2 * np.log(lowers.diagonal(0, 1, 2)).sum(axis=1)


@jit_in_place
def _invert_lower_triangles(lowers: np.ndarray, found: np.ndarray) -> None:
    """`found` starts as zeros."""
    for at in range(len(lowers)):
        lower, inverse = lowers[at], found[at]
        for i in range(len(lower)):
            line = inverse[i]
            line[i] = 1 / lower[i, i]
            for k in range(i):
                factor, earlier = lower[i, k] * line[i], inverse[k]
                for j in range(k + 1):
                    line[j] -= factor * earlier[j]


@jit_in_place
def _sweep(matrices: np.ndarray, scratch: np.ndarray) -> None:
    """Beaton's sweep of each pivot in turn, which leaves minus the inverse. Only the lower triangle is kept."""
    size, count = matrices.shape[1:]
    inverse = scratch[size]
    for pivot in range(size):
        for i in range(size):
            entry, kept = matrices[max(i, pivot), min(i, pivot)], scratch[i]
            for m in range(count):
                kept[m] = entry[m]
        for m in range(count):
            inverse[m] = 1 / scratch[pivot, m]
        for i in range(size):
            for j in range(i + 1):
                entry, first, second = matrices[i, j], scratch[i], scratch[j]
                for m in range(count):
                    entry[m] -= first[m] * second[m] * inverse[m]
        for i in range(size):
            entry, kept = matrices[max(i, pivot), min(i, pivot)], scratch[i]
            for m in range(count):
                entry[m] = -inverse[m] if i == pivot else kept[m] * inverse[m]
