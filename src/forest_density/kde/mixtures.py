"""Mixtures of bivariate normal laws: evaluating, conditioning, sampling and fitting them.

A mixture is an array with a row a component: weight, two means, two variances and the covariance.
Compiled code calls the two variables a and b; a conditional is of b given a.
"""

import math

import numpy as np

from forest_density.support.compiled import fast_exp, jit, long

WEIGHT, MEAN_A, MEAN_B, VARIANCE_A, VARIANCE_B, COVARIANCE = range(6)
JOINT, ONLY_A, ONLY_B = range(3)
LEAST_VARIANCE = 1e-4  # of b given a; it keeps the density of duplicated columns finite
_PRIOR_ROWS = 3.0  # imagined rows that keep a component from collapsing


def swap(mixture: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(mixture[:, [WEIGHT, MEAN_B, MEAN_A, VARIANCE_B, VARIANCE_A, COVARIANCE]])


def log_conditional(mixture: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """log q(b | a), with a and b broadcast against each other."""
    shape = np.broadcast_shapes(a.shape, b.shape)
    flat = [np.array(np.broadcast_to(values, shape)).ravel() for values in (a, b)]
    own = np.array(a).ravel()
    joint = log_density(mixture, flat[0], flat[1], JOINT).reshape(shape)
    return joint - log_density(mixture, own, own, ONLY_A).reshape(a.shape)


def conditional_sd(mixture: np.ndarray) -> np.ndarray:
    return np.sqrt(mixture[:, VARIANCE_B] - mixture[:, COVARIANCE] ** 2 / mixture[:, VARIANCE_A])


def sample_conditional(mixture: np.ndarray, a: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    weight, mean_a, mean_b, variance_a, _, covariance = mixture.T
    logs = np.log(weight / np.sqrt(variance_a)) - 0.5 * (a[:, None] - mean_a) ** 2 / variance_a
    cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
    k = (cumulative < rng.random((len(a), 1)) * cumulative[:, -1:]).sum(axis=1)
    mean = mean_b[k] + covariance[k] / variance_a[k] * (a - mean_a[k])
    return mean + conditional_sd(mixture)[k] * rng.standard_normal(len(a))


@jit
def _quadratic(component: np.ndarray, part: int) -> tuple[float, float, float, float]:
    """The log of a component is level + aa * da**2 + bb * db**2 + ab * da * db."""
    weight, va, vb, c = component[WEIGHT], component[VARIANCE_A], component[VARIANCE_B], component[COVARIANCE]
    if part == ONLY_A:
        return math.log(weight / math.sqrt(2 * math.pi * va)), -0.5 / va, 0.0, 0.0
    if part == ONLY_B:
        return math.log(weight / math.sqrt(2 * math.pi * vb)), 0.0, -0.5 / vb, 0.0
    det = va * vb - c * c
    return math.log(weight / (2 * math.pi * math.sqrt(det))), -0.5 * vb / det, -0.5 * va / det, c / det


@jit
def log_density(mixture: np.ndarray, a: np.ndarray, b: np.ndarray, part: int) -> np.ndarray:
    """The log of the joint density, or of one of its margins, at each (a, b)."""
    top, total = np.full(len(a), -np.inf), np.zeros(len(a))
    for component in mixture:
        level, aa, bb, ab = _quadratic(component, part)
        mean_a, mean_b = component[MEAN_A], component[MEAN_B]
        for s in range(len(a)):
            da, db = a[s] - mean_a, b[s] - mean_b
            term = level + da * (aa * da + ab * db) + bb * db * db
            lesser = fast_exp(-abs(term - top[s]))
            total[s] = total[s] * lesser + 1 if term > top[s] else total[s] + lesser
            top[s] = term if term > top[s] else top[s]
    for s in range(len(a)):
        top[s] += math.log(total[s])
    return top


@jit
def improve(mixture: np.ndarray, a: np.ndarray, b: np.ndarray, prior: np.ndarray, rounds: int) -> None:
    """EM, in place. Each component is drawn towards the second moments of the component `prior`."""
    n, shares, inverse = len(a), np.empty((len(mixture), len(a))), np.empty(len(a))
    for _ in range(rounds):
        for s in range(n):
            inverse[s] = 0.0
        for k in range(len(mixture)):
            level, aa, bb, ab = _quadratic(mixture[k], long(JOINT))
            mean_a, mean_b, share = mixture[k, MEAN_A], mixture[k, MEAN_B], shares[k]
            for s in range(n):
                da, db = a[s] - mean_a, b[s] - mean_b
                share[s] = fast_exp(level + da * (aa * da + ab * db) + bb * db * db)
                inverse[s] += share[s]
        for s in range(n):
            inverse[s] = 1 / inverse[s]
        for k in range(len(mixture)):
            rows, sa, sb, saa, sbb, sab, share = 1e-9, 0.0, 0.0, 0.0, 0.0, 0.0, shares[k]
            for s in range(n):
                r = share[s] * inverse[s]
                rows, sa, sb = rows + r, sa + r * a[s], sb + r * b[s]
                saa, sbb, sab = saa + r * a[s] * a[s], sbb + r * b[s] * b[s], sab + r * a[s] * b[s]
            out, pooled = mixture[k], rows + _PRIOR_ROWS
            out[WEIGHT], out[MEAN_A], out[MEAN_B] = ((rows + 0.1) / (n + 0.1 * len(mixture)), sa / rows, sb / rows)
            out[VARIANCE_A] = (saa - sa * sa / rows + _PRIOR_ROWS * prior[VARIANCE_A]) / pooled + LEAST_VARIANCE / 2
            out[VARIANCE_B] = (sbb - sb * sb / rows + _PRIOR_ROWS * prior[VARIANCE_B]) / pooled + LEAST_VARIANCE / 2
            out[COVARIANCE] = (sab - sa * sb / rows + _PRIOR_ROWS * prior[COVARIANCE]) / pooled


@jit
def held_out_fit(
    a: np.ndarray, b: np.ndarray, size: int, folds: int, prior: np.ndarray, rounds: int, start_rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a mixture without each fold of the shuffled rows, and score the fold with it.

    Returns the mixtures (folds, size, 6), and each row's held-out log joint and margins (3, n).
    """
    n = len(a)
    mixtures, logs = np.empty((folds, size, 6)), np.empty((3, n))
    for fold in range(folds):
        first, last, mixture = fold * n // folds, (fold + 1) * n // folds, mixtures[fold]
        rest_a, rest_b = np.empty(n - last + first), np.empty(n - last + first)
        for s in range(len(rest_a)):
            rest_a[s], rest_b[s] = a[(last + s) % n], b[(last + s) % n]
        _spread_starts(mixture, rest_a[: 4 * size], rest_b[: 4 * size], prior)
        improve(mixture, rest_a[:start_rows], rest_b[:start_rows], prior, rounds)
        if len(rest_a) > start_rows:
            improve(mixture, rest_a, rest_b, prior, long(2))
        for part in range(3):
            values = log_density(mixture, a[first:last], b[first:last], part)
            for s in range(last - first):
                logs[part, first + s] = values[s]
    return mixtures, logs


@jit
def _spread_starts(mixture: np.ndarray, a: np.ndarray, b: np.ndarray, prior: np.ndarray) -> None:
    """Start each component at the one of these rows that is farthest from the starts so far."""
    distances, chosen = np.full(len(a), np.inf), 0
    for component in mixture:
        for column in range(6):
            component[column] = prior[column]
        component[MEAN_A], component[MEAN_B] = a[chosen], b[chosen]
        for s in range(len(a)):
            distances[s] = min(distances[s], (a[s] - component[MEAN_A]) ** 2 + (b[s] - component[MEAN_B]) ** 2)
        for s in range(len(a)):
            chosen = s if distances[s] > distances[chosen] else chosen
