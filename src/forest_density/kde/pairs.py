"""The density of two normal scores: Gaussian copulas and flexible mixtures, stacked by held-out fit."""

import math
from typing import NamedTuple

import numpy as np

from forest_density.kde.margins import log_standard_normal
from forest_density.kde.mixtures import JOINT, LEAST_VARIANCE, ONLY_A, ONLY_B, WEIGHT, held_out_fit
from forest_density.kde.stacking import stack

LEAST_ROWS = 6
FOLDS = 5
ROUNDS = 40
EM_ROUNDS = 20
ROWS_A_COMPONENT = 16
# Gaussian copulas at these offsets of Fisher's z; their mixtures have tail dependence, like a t copula.
_OFFSETS = np.array([0.0, -0.5, 0.5, -1.2, 1.2])
_SIZES = (2, 4, 8, 16, 32)
_START_ROWS = 3000  # EM runs on this many rows, and takes its last steps on all
_MAX_Z = math.atanh(math.sqrt(1 - LEAST_VARIANCE))
INDEPENDENT = np.array([[1.0, 0.0, 0.0, 1.0, 1.0, 0.0]])
PRIOR_ROWS = 8.0
_OTHERS = len(_OFFSETS) + len(_SIZES) - 1
BASE_PRIOR = np.array([0.5, *[0.5 / _OTHERS] * _OTHERS])


class PairFit(NamedTuple):
    """`evidence` is the held-out log-likelihood gained over independence, summed over the rows."""

    mixture: np.ndarray
    evidence: float
    weights: np.ndarray


def fit_pair(a: np.ndarray, b: np.ndarray, prior: np.ndarray = BASE_PRIOR) -> PairFit:
    """Fit to the complete rows of two columns of normal scores, which must be in random order."""
    complete = ~np.isnan(a + b)
    a, b = a[complete], b[complete]
    n = len(a)
    if n < LEAST_ROWS:
        return PairFit(INDEPENDENT, -np.inf, BASE_PRIOR)
    rho, copulas, ratios = _gaussian_copulas(a, b)
    mixtures = list(copulas[:, None])
    predictive, dependence = list(ratios), list(ratios)
    normal = 0.5 * (log_standard_normal(a) + log_standard_normal(b))
    best = float(np.log(ratios[0]).sum())
    for size in _SIZES:
        if size * ROWS_A_COMPONENT > n:
            break
        component = np.array([1, 0, 0, 1, 1, rho]) / size
        fits, logs = held_out_fit(a, b, size, FOLDS, component, EM_ROUNDS, _START_ROWS)
        mixtures.append(fits.reshape(-1, 6) / [FOLDS, 1, 1, 1, 1, 1])
        # The mixture will be conditioned one way or the other, so judge it on the mean of the two.
        margins = logs[ONLY_A] + logs[ONLY_B]
        gains = logs[JOINT] - 0.5 * margins - normal
        predictive.append(np.exp(np.clip(gains, -300, 50)))
        dependence.append(np.exp(np.clip(logs[JOINT] - margins, -300, 50)))
        if size >= 8 and gains.sum() < best - 10:  # past the peak: larger ones would only get less weight
            break
        best = max(best, float(gains.sum()))

    safety = 0.3 / n  # of independence, which bounds what one odd row can cost
    weights = stack(np.array(predictive), np.full(n, safety), PRIOR_ROWS * prior[: len(mixtures)], ROUNDS)
    weights[weights < 0.5 / n] = 0
    weights *= (1 - safety) / weights.sum()
    evidence = float(np.log(weights @ np.array(dependence) + safety).sum())
    parts = zip([*mixtures, INDEPENDENT], [*weights, safety], strict=True)
    mixture = np.concatenate([part * [weight, 1, 1, 1, 1, 1] for part, weight in parts])
    return PairFit(mixture[mixture[:, WEIGHT] > 0], evidence, np.append(weights, np.zeros(len(prior) - len(weights))))


def _gaussian_copulas(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The correlation, a component for each offset, and their leave-one-out copula densities."""
    plus, minus = (a + b) ** 2, (a - b) ** 2
    everything = 0.5 * math.log((plus.sum() + 1e-9) / (minus.sum() + 1e-9))
    others = 0.5 * np.log((plus.sum() - plus + 1e-9) / (minus.sum() - minus + 1e-9))
    fitted, rho = (np.tanh(np.clip(z + _OFFSETS[:, None], -_MAX_Z, _MAX_Z)) for z in (everything, others))
    logs = 0.25 * rho * (plus / (1 + rho) - minus / (1 - rho)) - 0.5 * np.log1p(-rho * rho)
    components = np.repeat(INDEPENDENT, len(_OFFSETS), axis=0)
    components[:, -1:] = fitted
    return float(fitted[0, 0]), components, np.exp(np.clip(logs, -300, 300))
