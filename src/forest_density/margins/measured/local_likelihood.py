"""A univariate kernel estimate that fits a normal curve locally, with its leave-one-out values.

At a point x, let c, m and v be the sum, mean and variance of the distances (x - x_s) / h under a
Gaussian kernel. The local likelihood fit of a quadratic log density is then proportional to

    c * exp(-m^2 / 2v) / sqrt(v).

That removes most of the flattening that the plain sum c gives to peaks and valleys, so wide
bandwidths can be used. The values are binned first, which makes the cost linear in the rows.
"""

from typing import NamedTuple

import numpy as np

from forest_density.support.compiled import inlined, jit_in_place, single_exp

NODES_A_BANDWIDTH = 4
REACH = 5 * NODES_A_BANDWIDTH  # nodes on each side of a kernel; beyond them it is below 4e-6
MOST_NODES = 4096  # across the data; a bandwidth that would need more is widened
MEAN_LIMIT = 8.0  # bandwidths. With the next two, it bounds the moments where the kernel sum is rounding error.
LEAST_VARIANCE, MOST_VARIANCE = 1e-3, 64.0
_DISTANCES = np.arange(REACH + 1) / NODES_A_BANDWIDTH
_MOMENT_KERNELS = np.array([np.exp(-0.5 * _DISTANCES**2) * _DISTANCES**power for power in range(3)], dtype=np.float32)
_LEAST_COUNT = 1e-17
_ONE = np.uint32(1)  # an unsigned index needs no check for a negative one


class Problem(NamedTuple):
    """The density is wanted at the `points` (variables, points), times the `factors`."""

    points: np.ndarray
    rows: np.ndarray  # (variables,): this many first points are the sorted values
    left_out: int  # and this many are left out of their own fit
    factors: np.ndarray


def local_fits(problem: Problem, bandwidths: np.ndarray, out: np.ndarray, offset: int = 0) -> None:
    """For `bandwidths` (variables, bandwidths), write the density into `out[variable, offset + bandwidth, point]`."""
    scratch = np.empty((8, max(MOST_NODES + 5 * REACH, problem.left_out)), dtype=np.float32)
    _local_fits(problem, np.ascontiguousarray(bandwidths), _MOMENT_KERNELS, scratch, out, offset)


@inlined
def _local_normal(count: np.float32, first: np.float32, second: np.float32) -> np.float32:
    """The formula above, from the kernel's sums of 1, u and u^2. With few neighbours it is the plain sum."""
    single = np.float32  # throughout, so that twice as many numbers fit in a vector
    count = count if count > single(_LEAST_COUNT) else single(_LEAST_COUNT)
    trust, mean = count / (count + single(1)), first / count
    mean = single(MEAN_LIMIT) if abs(mean) > single(MEAN_LIMIT) else mean
    variance = second / count - mean * mean
    variance = variance if variance > single(LEAST_VARIANCE) else single(LEAST_VARIANCE)
    variance = variance if variance < single(MOST_VARIANCE) else single(MOST_VARIANCE)
    precision = single(1) / (trust * variance + single(1) - trust)
    return count * single_exp(single(-0.5) * trust * mean * trust * mean * precision) * np.sqrt(precision)


@jit_in_place
def _local_fits(
    problem: Problem, bandwidths: np.ndarray, kernels: np.ndarray, scratch: np.ndarray, out: np.ndarray, offset: int
) -> None:
    (points, rows, left_out, factors), others = problem, scratch[5:]
    bins, counts, firsts, seconds, curve = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for variable in range(len(points)):
        x, n = points[variable], rows[variable]
        for which in range(bandwidths.shape[1]):
            step, span = bandwidths[variable, which] / NODES_A_BANDWIDTH, x[n - 1] - x[0]
            step = step if step > span / MOST_NODES else span / MOST_NODES
            low, nodes, inverse = x[0] - (REACH + 1) * step, int(span / step) + 2 * REACH + 5, 1 / step
            result, factor = out[variable, offset + which], factors[variable]

            # Share each value between two nodes. `bins` starts REACH nodes before the grid.
            for node in range(nodes + 2 * REACH):
                bins[node] = 0
            for s in range(n):
                position = (x[s] - low) * inverse + REACH
                lower = np.uint32(position)
                bins[lower] += np.float32(lower + 1.0 - position)
                bins[lower + _ONE] += np.float32(position - lower)

            # The three kernel sums at each node, and the curve that they give.
            middle = bins[REACH:]
            for node in range(nodes):
                counts[node], firsts[node], seconds[node] = middle[node], 0, 0
            for tap in range(1, REACH + 1):
                before, after = bins[REACH - tap :], bins[REACH + tap :]
                plain, odd, square = kernels[0, tap], kernels[1, tap], kernels[2, tap]
                for node in range(nodes):
                    both, difference = before[node] + after[node], before[node] - after[node]
                    counts[node] += plain * both
                    firsts[node] += odd * difference
                    seconds[node] += square * both
            total = np.float32(0)
            for node in range(nodes):
                curve[node] = _local_normal(counts[node], firsts[node], seconds[node])
                total += curve[node]
            height = inverse / total

            # Interpolate the curve; or, for a value that is left out, the sums less its own part in them.
            for s in range(len(x)):
                position = (x[s] - low) * inverse
                position = nodes - 2.0 if position > nodes - 2.0 else position if position > 0 else 0.0
                lower = np.uint32(position)
                upper, t = lower + _ONE, np.float32(position - lower)
                if s >= left_out:
                    result[s] = (curve[lower] + t * (curve[upper] - curve[lower])) * height * factor[s]
                else:
                    apart = (t + t) * (np.float32(1) - t)  # how much of its weight comes back from the next node
                    own_count = np.float32(1) - apart + apart * kernels[0, 1]
                    others[0, s] = counts[lower] + t * (counts[upper] - counts[lower]) - own_count
                    others[1, s] = firsts[lower] + t * (firsts[upper] - firsts[lower])
                    others[2, s] = seconds[lower] + t * (seconds[upper] - seconds[lower]) - apart * kernels[2, 1]
            for s in range(left_out):
                bins[s] = _local_normal(others[0, s], others[1, s], others[2, s])
            for s in range(left_out):
                result[s] = bins[s] * (height * n / (n - 1)) * factor[s]
