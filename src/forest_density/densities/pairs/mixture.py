"""Mixtures of bivariate normal laws: evaluating, conditioning and sampling them.

A mixture is an array of COMPONENT records. Its two variables are called a and b, and a conditional law is
that of b given a:

    q(b | a) = sum_k share_k(a) N(b; mean_b + slope_k (a - mean_a), variance_b - slope_k covariance),

where slope_k = covariance / variance_a, and share_k(a) is in proportion to weight_k N(a; mean_a, variance_a).
"""

import math

import numpy as np

from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import fast_exp, jit_in_place

FIELDS = ("weight", "mean_a", "mean_b", "variance_a", "variance_b", "covariance")
COMPONENT = np.dtype([(name, np.float64) for name in FIELDS])
_SWAPPED = np.array([0, 2, 1, 4, 3, 5])  # the fields of COMPONENT, with a and b exchanged
LEAST_VARIANCE = 1e-4  # of b given a; it keeps the density of duplicated columns finite
# Every mixture has a broad component, independence, that outweighs whatever these cuts leave out of the narrow ones.
_BROAD_SD, _BAND_SDS, _LEAST_SHARE = 0.99, 6.5, 1e-11


def gaussian_copulas(correlations: np.ndarray) -> np.ndarray:
    """A component of weight one, with standard normal margins, for each correlation."""
    components = np.zeros(np.shape(correlations), COMPONENT)
    components["weight"] = components["variance_a"] = components["variance_b"] = 1
    components["covariance"] = correlations
    return components


def swap(mixture: np.ndarray) -> np.ndarray:
    """The same law with a and b exchanged."""
    return mixture.view(np.float64).reshape(len(mixture), -1).take(_SWAPPED, axis=1).ravel().view(COMPONENT)


def joined(mixtures: list[np.ndarray] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The components of all the `mixtures` end to end, and where each starts."""
    # Joining records is slow in NumPy, and joining their numbers is not.
    components = np.concatenate([mixture.view(np.float64) for mixture in mixtures]).view(COMPONENT)
    return components, np.cumsum([0, *map(len, mixtures)])


def conditional_sd(mixture: np.ndarray) -> np.ndarray:
    return np.sqrt(mixture["variance_b"] - mixture["covariance"] ** 2 / mixture["variance_a"])


def conditional_components(mixture: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share and the mean of b of each component, given each a. Both are (len(a), components)."""
    distance = a[:, None] - mixture["mean_a"]
    logs = np.log(mixture["weight"] / np.sqrt(mixture["variance_a"])) - 0.5 * distance**2 / mixture["variance_a"]
    shares = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))
    means = mixture["mean_b"] + mixture["covariance"] / mixture["variance_a"] * distance
    return shares / shares.sum(axis=1, keepdims=True), means


def sample_conditional(mixture: np.ndarray, a: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shares, means = conditional_components(mixture, a)
    cumulative = shares.cumsum(axis=1)
    chosen = (cumulative < rng.random((len(a), 1)) * cumulative[:, -1:]).sum(axis=1)
    return means[np.arange(len(a)), chosen] + conditional_sd(mixture)[chosen] * rng.standard_normal(len(a))


def point_within(mixture: np.ndarray, a: Intervals, uniforms: np.ndarray) -> np.ndarray:
    """A draw of a from the mixture's margin within each interval, for a uniform number each."""
    points, wide = np.array(a.low, dtype=float), a.wide
    means, sds, uniforms = mixture["mean_a"], np.sqrt(mixture["variance_a"]), uniforms[wide][:, None]
    standard = a[wide][:, None].standardised(means, sds)
    logs = np.log(mixture["weight"]) + standard.log_mass()
    shares = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))
    # What is left of the uniform number, once it has chosen a component, is uniform again.
    excess = shares.cumsum(axis=1) - uniforms * shares.sum(axis=1, keepdims=True)
    chosen = np.arange(len(shares)), np.minimum((excess < 0).sum(axis=1), len(mixture) - 1)
    points[wide] = means[chosen[1]] + sds[chosen[1]] * standard[chosen].at(excess[chosen] / shares[chosen])
    return points


def log_margin(mixture: np.ndarray, a: np.ndarray) -> np.ndarray:
    return _log_sum(mixture, a.flatten(), a.flatten(), joint=False).reshape(a.shape)


def log_conditional(mixture: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """log q(b | a), with a and b broadcast against each other."""
    every_a, every_b = np.broadcast_arrays(a, b)
    joint = _log_sum(mixture, every_a.flatten(), every_b.flatten(), joint=True).reshape(every_a.shape)
    return joint - log_margin(mixture, a)


def _log_sum(mixture: np.ndarray, a: np.ndarray, b: np.ndarray, joint: bool) -> np.ndarray:
    """The log of the joint density at each (a, b), or of the margin of a."""
    largest, total = np.full(len(a), -np.inf), np.zeros(len(a))
    _add_components(mixture, a, b, joint, largest, total)
    return largest + np.log(total)


@jit_in_place
def _add_components(
    mixture: np.ndarray, a: np.ndarray, b: np.ndarray, joint: bool, largest: np.ndarray, total: np.ndarray
) -> None:
    """The density is exp(largest) * total, where `largest` is the log of the largest term so far."""
    for k in range(len(mixture)):
        component = mixture[k]
        mean_a, mean_b, slope = component.mean_a, component.mean_b, component.covariance / component.variance_a
        variance_given_a = component.variance_b - slope * component.covariance
        volume = 2 * math.pi * component.variance_a * (2 * math.pi * variance_given_a if joint else 1.0)
        level = math.log(component.weight / math.sqrt(volume))
        along, across = 0.5 / component.variance_a, 0.5 / variance_given_a if joint else 0.0
        for s in range(len(a)):
            distance = a[s] - mean_a
            residual = b[s] - mean_b - slope * distance
            term = level - along * distance * distance - across * residual * residual
            lesser = fast_exp(-abs(term - largest[s]))
            total[s] = total[s] * lesser + 1 if term > largest[s] else total[s] + lesser
            largest[s] = term if term > largest[s] else largest[s]


def grid_chances(mixture: np.ndarray, a: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """q(b | a) times the step, for each a and each b of an even grid: shape (len(a), len(grid))."""
    shares, means = conditional_components(mixture, a)
    chances = np.zeros((len(a), len(grid)))
    _add_bands(shares, means, conditional_sd(mixture), grid, chances)
    return chances


@jit_in_place
def _add_bands(shares: np.ndarray, means: np.ndarray, sds: np.ndarray, grid: np.ndarray, chances: np.ndarray) -> None:
    """A narrow component is added only near its mean, and only where it has a share worth counting."""
    step = grid[1] - grid[0]
    for row in range(len(shares)):
        for k in range(len(sds)):
            mean, inverse, first, last = means[row, k], 1 / sds[k], 0, len(grid)
            if sds[k] < _BROAD_SD:
                if shares[row, k] < _LEAST_SHARE:
                    continue
                first = int((mean - _BAND_SDS * sds[k] - grid[0]) / step)
                last = int((mean + _BAND_SDS * sds[k] - grid[0]) / step) + 2
                first, last = first if first > 0 else 0, last if last > 0 else 0
            points, band = grid[first:last], chances[row, first:last]
            height = shares[row, k] * inverse * step / math.sqrt(2 * math.pi)
            for at in range(len(band)):
                distance = (points[at] - mean) * inverse
                band[at] += height * fast_exp(-0.5 * distance * distance)
