"""Inverse Cholesky factors of many small matrices. NumPy inverts no triangle as such, and takes three times as long."""

import numpy as np

from forest_density.support.compiled import jit_in_place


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
