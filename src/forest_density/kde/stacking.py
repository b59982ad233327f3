"""Mixing candidate densities by how well each predicts rows that it has not seen."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.special import expit, logit

from forest_density.support.compiled import jit

OPTIMISM = 0.5  # nats
_PILOT_ITEMS = 64
_PILOT_ROWS = 2000  # with more rows than this, a prior has no say


class Stacked(Protocol):
    @property
    def weights(self) -> np.ndarray: ...


Fit = TypeVar("Fit", bound=Stacked)


def pooled_prior(
    fit: Callable[[Any, np.ndarray], Fit], items: Sequence[Any], base: np.ndarray, rows: int
) -> np.ndarray:
    """A prior over candidates, learnt from a spread of the items: columns of one table tend to be alike."""
    if rows > _PILOT_ROWS or not len(items):
        return base
    pilot = items[:: -(-len(items) // _PILOT_ITEMS)]
    # A faint prior in the pilot, so that its weights reflect the data.
    learnt = sum(fit(item, 0.1 * base).weights for item in pilot) / len(pilot)
    trust = 0.85 * len(pilot) / (len(pilot) + 4)
    return trust * learnt + (1 - trust) * base


def stack(densities: np.ndarray, background: np.ndarray, prior: np.ndarray, rounds: int) -> np.ndarray:
    """Weights for `densities` (candidates, rows), beside a fixed `background`.

    The first candidate is the simple, Gaussian one. The mixture is fitted to these very rows, so it
    must beat that candidate by more than its optimism before it takes the weight from it.
    """
    weights = _mix(densities, background, prior, rounds)
    lead = np.log((weights @ densities + background + 1e-200) / (densities[0] + background + 1e-200)).sum()
    simple = expit(OPTIMISM + logit(prior[0] / prior.sum()) - lead)
    weights *= 1 - simple
    weights[0] += simple
    return weights


@jit
def _mix(densities: np.ndarray, background: np.ndarray, prior: np.ndarray, rounds: int) -> np.ndarray:
    """Mixture weights by EM from `prior`.

    The prior counts as rows of its own, and the rounds are few. So candidates that the data cannot
    tell apart are averaged, which predicts better than the one that happened to come first.
    """
    count, n = densities.shape
    weights, inverse = prior.copy(), np.empty(n)
    for _ in range(rounds + 1):
        total = weights.sum()
        for m in range(count):
            weights[m] /= total
        for s in range(n):
            inverse[s] = background[s] + 1e-200
        for m in range(count):
            for s in range(n):
                inverse[s] += weights[m] * densities[m, s]
        for s in range(n):
            inverse[s] = 1 / inverse[s]
        for m in range(count):
            share = 0.0
            for s in range(n):
                share += densities[m, s] * inverse[s]
            weights[m] = weights[m] * share + prior[m]
    total = weights.sum()
    for m in range(count):
        weights[m] /= total
    return weights
