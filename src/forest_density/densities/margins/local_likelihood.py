"""A univariate kernel estimate that fits a normal curve locally, with its leave-one-out values.

At a point x, let c, m and v be the sum, mean and variance of the distances (x - x_s) / h under a
Gaussian kernel. The local likelihood fit of a quadratic log density is then proportional to

    c * exp(-m^2 / 2v) / sqrt(v).

That removes most of the flattening that the plain sum c gives to peaks and valleys, so wide
bandwidths can be used. The values are binned first, which makes the cost linear in the rows.
"""

import math

import numpy as np

from forest_density.support.compiled import fast_exp, inlined, jit_in_place

CELLS_A_BANDWIDTH = 5
REACH = 6 * CELLS_A_BANDWIDTH  # cells on each side of a kernel; beyond them it is below 2e-8
MOST_CELLS = 4096  # across the data; a bandwidth that would need more is widened
MEAN_LIMIT = 8.0  # bandwidths. With the next two, it bounds the moments where the kernel sum is rounding error.
LEAST_VARIANCE, MOST_VARIANCE = 1e-3, 64.0
_TAPS = 64  # 2 * REACH + 1, rounded up to whole vectors
_DISTANCES = (REACH - np.arange(_TAPS)) / CELLS_A_BANDWIDTH
_KERNEL = np.exp(-0.5 * _DISTANCES**2) * (np.arange(_TAPS) <= 2 * REACH)
_MOMENT_KERNELS = np.array([_KERNEL, _KERNEL * _DISTANCES, _KERNEL * _DISTANCES**2])


def local_fits(
    values: np.ndarray,
    bandwidths: np.ndarray,
    points: np.ndarray,
    left_out: int,
    factors: np.ndarray,
    out: np.ndarray,
    offset: int = 0,
) -> None:
    """Write the density at each point, times its factor, into `out[variable, offset + bandwidth, point]`.

    `values` (variables, rows) are sorted and padded with NaN, and `bandwidths` is (variables, bandwidths).
    The first `left_out` of the `points` (variables, points) are among the values, and are each left
    out of their own estimate.
    """
    rows = (~np.isnan(values)).sum(axis=1)
    scratch = np.empty((5, max(MOST_CELLS + 4 * _TAPS, left_out)))
    values, bandwidths, points, factors = map(np.ascontiguousarray, (values, bandwidths, points, factors))
    others = np.empty((3, left_out))
    _local_fits(values, rows, bandwidths, points, factors, left_out, _MOMENT_KERNELS, scratch, others, out, offset)


@inlined
def _local_normal(count: float, first: float, second: float) -> float:
    """The formula above, from the kernel's sums of 1, u and u^2. With few neighbours it is the plain sum."""
    count = count if count > 1e-200 else 1e-200
    trust, mean = count / (count + 1.0), first / count
    mean = MEAN_LIMIT if abs(mean) > MEAN_LIMIT else mean
    variance = second / count - mean * mean
    variance = LEAST_VARIANCE if variance < LEAST_VARIANCE else MOST_VARIANCE if variance > MOST_VARIANCE else variance
    precision = 1 / (trust * variance + 1 - trust)
    return count * fast_exp(-0.5 * trust * mean * trust * mean * precision) * math.sqrt(precision)


@jit_in_place
def _local_fits(
    values: np.ndarray,
    rows: np.ndarray,
    bandwidths: np.ndarray,
    points: np.ndarray,
    factors: np.ndarray,
    left_out: int,
    kernels: np.ndarray,
    scratch: np.ndarray,
    others: np.ndarray,
    out: np.ndarray,
    offset: int,
) -> None:
    bins, counts, firsts, seconds, curve = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for variable in range(len(values)):
        x, n = values[variable], rows[variable]
        for which in range(bandwidths.shape[1]):
            step, span = bandwidths[variable, which] / CELLS_A_BANDWIDTH, x[n - 1] - x[0]
            step = step if step > span / MOST_CELLS else span / MOST_CELLS
            low, cells = x[0] - (REACH + 1) * step, int(span / step) + 2 * REACH + 5
            result = out[variable, offset + which]

            # Share each value between two cells. `bins` starts REACH cells before the grid.
            for cell in range(cells + _TAPS):
                bins[cell] = 0.0
            for s in range(n):
                position = (x[s] - low) / step + REACH
                cell = int(position)
                bins[cell] += cell + 1 - position
                bins[cell + 1] += position - cell

            # The three kernel sums at each cell, and the curve that they give.
            for cell in range(cells):
                count, first, second, window = 0.0, 0.0, 0.0, bins[cell:]
                for tap in range(_TAPS):
                    count += window[tap] * kernels[0, tap]
                    first += window[tap] * kernels[1, tap]
                    second += window[tap] * kernels[2, tap]
                counts[cell], firsts[cell], seconds[cell] = count, first, second
            mass = 0.0
            for cell in range(cells):
                curve[cell] = _local_normal(counts[cell], firsts[cell], seconds[cell])
                mass += curve[cell] * step

            # Interpolate the curve; or, for a value that is left out, the sums less its own part in them.
            for s in range(points.shape[1]):
                position = (points[variable, s] - low) / step
                position = cells - 2.0 if position > cells - 2.0 else position if position > 0 else 0.0
                cell = int(position)
                t = position - cell
                if s >= left_out:
                    result[s] = ((1 - t) * curve[cell] + t * curve[cell + 1]) / mass * factors[variable, s]
                else:
                    apart = 2 * t * (1 - t)  # how much of the value's own weight comes back from the next cell
                    own_count, own_second = 1 - apart + apart * kernels[0, REACH + 1], apart * kernels[2, REACH + 1]
                    others[0, s] = (1 - t) * counts[cell] + t * counts[cell + 1] - own_count
                    others[1, s] = (1 - t) * firsts[cell] + t * firsts[cell + 1]
                    others[2, s] = (1 - t) * seconds[cell] + t * seconds[cell + 1] - own_second
            for s in range(left_out):
                bins[s] = _local_normal(others[0, s], others[1, s], others[2, s])
            for s in range(left_out):
                result[s] = bins[s] / (mass * (1 - 1 / n)) * factors[variable, s]
