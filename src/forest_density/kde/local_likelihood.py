"""A univariate kernel estimate that fits a normal curve locally, with its leave-one-out values.

Fitting the log density by a local quadratic removes most of the flattening that a plain KDE gives
to peaks and valleys, so wide bandwidths can be used. Binning makes the cost linear in the rows.
"""

import math

import numpy as np

from forest_density.support.compiled import fast_exp, jit

_STEPS = 5  # grid points a bandwidth
_TAPS = 30  # grid points on each side of a kernel
_MAX_CELLS = 4096


@jit
def normal_and_local_fits(points: np.ndarray, n: int, bandwidths: np.ndarray) -> np.ndarray:
    """Densities at `points`, whose first n are the sorted data and are each left out of their own.

    The first row is the normal law, the limit of a wide bandwidth. Then a row for each of the
    `bandwidths`, which are in standard deviations.
    """
    mean = points[:n].sum() / n
    t, rows, square = np.empty(len(points)), np.empty((1 + len(bandwidths), len(points))), 0.0
    for s in range(n):
        square += (points[s] - mean) ** 2
    sd = math.sqrt(square / (n - 1))
    for s in range(len(t)):
        t[s] = (points[s] - mean) / sd
        # The mean and variance of the other rows, in closed form; then widened, as befits a prediction.
        distance = t[s] * n / (n - 1) if s < n else t[s]
        variance = (max((n - 1 - t[s] * distance) / (n - 2), 1e-12) if s < n else 1.0) * (1 + 2 / n)
        rows[0, s] = fast_exp(-0.5 * distance**2 / variance) / math.sqrt(2 * math.pi * variance)
    for index in range(len(bandwidths)):
        local_fit(t[:n], bandwidths[index], t[n:], rows[index + 1, :n], rows[index + 1, n:])
    for row in rows:
        for s in range(len(t)):
            row[s] /= sd
    return rows


@jit
def _corrected(count: float, first: float, second: float) -> float:
    """The local fit from kernel-weighted moments; with few neighbours it is the plain kernel sum."""
    count = max(count, 1e-200)
    trust = count / (count + 1.0)
    mean = min(max(first / count, -8.0), 8.0)
    variance = trust * min(max(second / count - mean * mean, 1e-3), 64.0) + 1 - trust
    return count * fast_exp(-0.5 * (trust * mean) ** 2 / variance) / math.sqrt(variance)


@jit
def local_fit(values: np.ndarray, bandwidth: float, points: np.ndarray, left_out: np.ndarray, out: np.ndarray) -> None:
    """For sorted `values`, write each one's leave-one-out density, and the density at `points`."""
    step = max(bandwidth / _STEPS, (values[-1] - values[0]) / _MAX_CELLS)
    low = values[0] - (_TAPS + 1) * step
    size = int((values[-1] - values[0]) / step) + 2 * _TAPS + 5
    bins, sums, kernel = np.zeros(size), np.zeros((3, size)), np.empty((3, 2 * _TAPS + 1))
    for value in values:
        position = (value - low) / step
        bins[int(position)] += 1 - (position - int(position))
        bins[int(position) + 1] += position - int(position)
    for tap in range(2 * _TAPS + 1):
        u = (tap - _TAPS) / _STEPS
        kernel[0, tap] = fast_exp(-0.5 * u * u)
        kernel[1, tap], kernel[2, tap] = u * kernel[0, tap], u * u * kernel[0, tap]
    for cell in range(size):
        if bins[cell] > 0:
            for power in range(3):
                window, weight = sums[power, cell - _TAPS :], bins[cell]
                for tap in range(2 * _TAPS + 1):
                    window[tap] += weight * kernel[power, tap]

    mass = 0.0
    for cell in range(size):
        bins[cell] = _corrected(sums[0, cell], sums[1, cell], sums[2, cell])
        mass += bins[cell] * step
    for index in range(len(points)):
        position = min(max((points[index] - low) / step, 0.0), size - 2.0)
        cell, t = int(position), position - int(position)
        out[index] = ((1 - t) * bins[cell] + t * bins[cell + 1]) / mass
    mass *= 1 - 1 / len(values)
    for index in range(len(values)):
        position = (values[index] - low) / step
        cell, t = int(position), position - int(position)
        apart = 2 * t * (1 - t)  # how much of the value's own weight comes back from the next cell
        count = (1 - t) * sums[0, cell] + t * sums[0, cell + 1] - (1 - apart) - apart * kernel[0, _TAPS + 1]
        first = (1 - t) * sums[1, cell] + t * sums[1, cell + 1]
        second = (1 - t) * sums[2, cell] + t * sums[2, cell + 1] - apart * kernel[2, _TAPS + 1]
        left_out[index] = _corrected(count, first, second) / mass
