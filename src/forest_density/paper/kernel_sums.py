"""The log of a Gaussian kernel density estimate at given points, in one or two dimensions."""

import math

import numpy as np
from scipy.ndimage import convolve1d

from forest_density.support.compiled import fast_exp, jit

_STEPS = 6  # grid points a bandwidth
_REACH = 8  # bandwidths at which the kernel is taken as zero
_HALF_WIDTH = 96  # bandwidths around the median that the grid may cover


def log_kdes(train: np.ndarray, h: np.ndarray, points: np.ndarray, subsets: np.ndarray, binned: bool) -> np.ndarray:
    """Shape (m, p): for each of the `subsets` (m, 1 or 2) of the columns of `train`, with the bandwidths `h`, the log
    density at `points` (p, columns). If the rows are `binned`, a grid answers wherever they are dense."""
    n, widths, columns = len(train), h[subsets][..., None], train.T[subsets]
    centre = np.partition(columns, n // 2)[..., n // 2, None]
    centres, queries = (columns - centre) / widths, (points.T[subsets] - centre) / widths
    if not binned:
        sums = _exact(_two_rows(centres), _two_rows(queries))
    else:
        sums = np.array([_binned(c.T, q.T) for c, q in zip(centres, queries, strict=True)])
    return sums - math.log(n) - np.log(widths * math.sqrt(2 * math.pi)).sum(axis=1)


def _two_rows(coordinates: np.ndarray) -> np.ndarray:
    """From (..., k, p) to (..., 2, p), so that one compiled sum serves both dimensions."""
    *leading, k, count = coordinates.shape
    rows = np.zeros((*leading, 2, count))
    rows[..., :k, :] = np.clip(coordinates, -1e150, 1e150)
    return rows


def _binned(centres: np.ndarray, queries: np.ndarray) -> np.ndarray:
    dense = _from_grid(centres, queries)
    sparse = dense < 0.05  # interpolation has a small absolute error, which matters only here
    sums = np.log(np.where(sparse, 1.0, dense))
    sums[sparse] = _exact(_two_rows(centres.T[None]), _two_rows(queries[sparse].T[None]))[0]
    return sums


@jit
def _exact(centres: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """The log sums (estimates, queries), from arrays (estimates, 2, any number)."""
    sums = np.empty((len(queries), queries.shape[2]))
    for at, q in np.ndindex(*sums.shape):
        xs, ys, x, y = centres[at, 0], centres[at, 1], queries[at, 0, q], queries[at, 1, q]
        total = nearest = 0.0
        for s in range(len(xs)):
            total += fast_exp(-0.5 * ((xs[s] - x) ** 2 + (ys[s] - y) ** 2))
        if total < 1e-100:  # far from the data: sum again, relative to the nearest centre
            nearest, total = np.inf, 0.0
            for s in range(len(xs)):
                nearest = min(nearest, (xs[s] - x) ** 2 + (ys[s] - y) ** 2)
            for s in range(len(xs)):
                total += math.exp(min(0.0, 0.5 * (nearest - (xs[s] - x) ** 2 - (ys[s] - y) ** 2)))
        sums[at, q] = math.log(max(total, 1.0 if nearest else 0.0)) - 0.5 * nearest
    return sums


def _cubic_stencil(points: np.ndarray, low: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flat grid indices and Lagrange weights, both (p, 4**k); points off the grid get no weight."""
    index, weight = np.zeros((len(points), 1), dtype=int), np.ones((len(points), 1))
    for axis, size in enumerate(shape):
        position = (points[:, axis] - low[axis]) * _STEPS
        inside = (position >= 1) & (position < size - 2)
        node, t = np.divmod(np.where(inside, position, 1.0)[:, None], 1)
        cubic = [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
        nodes = node.astype(int) + np.arange(-1, 3)
        index = (index[:, :, None] * size + nodes[:, None]).reshape(len(points), 4 ** (axis + 1))
        weight = (weight[:, :, None] * (np.hstack(cubic) * inside[:, None] / 6)[:, None]).reshape(index.shape)
    return index, weight


def _from_grid(centres: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Kernel sums by cubic binning, one convolution and cubic interpolation; zero off the grid."""
    low = np.maximum(centres.min(axis=0), -_HALF_WIDTH) - _REACH - 1
    high = np.minimum(centres.max(axis=0), _HALF_WIDTH) + _REACH + 1
    shape = np.ceil((high - low) * _STEPS).astype(int)
    index, weight = _cubic_stencil(centres, low, shape)
    grid = np.bincount(index.ravel(), weight.ravel(), int(shape.prod())).reshape(shape)
    kernel = np.exp(-0.5 * np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1) ** 2)
    for axis in range(len(shape)):
        grid = convolve1d(grid, kernel, axis=axis, mode="constant")
    index, weight = _cubic_stencil(queries, low, shape)
    return (grid.ravel()[index] * weight).sum(axis=1) * (np.abs(queries) <= _HALF_WIDTH).all(axis=1)
