"""Stacking: mixing candidate densities by how well each predicts rows that it has not seen.

The weights w maximise  sum_s log(sum_c w_c p_c(x_s) + background_s) + sum_c prior_c log w_c,
where p_c(x_s) is candidate c fitted without row s. Margins and the copula's weights are chosen so.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from forest_density.support.compiled import jit_in_place

OPTIMISM = 0.5  # nats that fitted weights gain by chance on the rows that they were fitted to
PILOT_ITEMS = 64  # enough to show which candidates a table favours
PILOT_FAINTNESS = 0.1  # the pilot's own prior is scaled by this, so that its weights reflect the data
MOST_TRUST = 0.85  # in the pilot; the rest stays with the base prior, for the odd column out
HALF_TRUST_ITEMS = 4  # a pilot of this many items gets half of that trust
_NEGLIGIBLE = 1e-20  # of a row's best density; smaller ratios would make float32 products subnormal
_VECTOR_ROWS = 32  # compiled loops run fastest over a multiple of this many rows


def whole_vectors(rows: int) -> int:
    return -(-rows // _VECTOR_ROWS) * _VECTOR_ROWS


def pooled_prior(fit: Callable[[np.ndarray, np.ndarray], np.ndarray], items: int, base: np.ndarray) -> np.ndarray:
    """A prior over candidates, learnt from a spread of the columns or edges: those of one table tend to be alike.
    `fit(positions, prior)` fits those items, and gives their weights (len(positions), candidates)."""
    if not items:
        return base
    pilot = np.arange(0, items, math.ceil(items / PILOT_ITEMS))
    learnt = fit(pilot, PILOT_FAINTNESS * base).mean(axis=0)
    trust = MOST_TRUST * len(pilot) / (len(pilot) + HALF_TRUST_ITEMS)
    return trust * learnt + (1 - trust) * base


class HeldOutDensities(NamedTuple):
    """A batch of separate problems."""

    densities: np.ndarray  # (items, candidates, rows or more)
    background: np.ndarray  # (items, rows): a fixed density that is added to the mixture
    row_weights: np.ndarray  # (items, rows): how many rows of the data each stands for; 0 for padding
    prior: np.ndarray  # (items, candidates), in imagined rows. A candidate with 0 takes no part.


def mixture_weights(problem: HeldOutDensities, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights (items, candidates), and each mixture's lead in log-likelihood over its first candidate. Every other
    one of the `rounds` of EM takes three steps' stride. They are few, so candidates that the data cannot tell apart are
    averaged, which predicts better than the one that happened to come first."""
    items, candidates = problem.prior.shape
    weights, leads = np.empty((items, candidates)), np.empty(items)
    scratch = np.zeros((candidates + 3, whole_vectors(problem.background.shape[1])), dtype=np.float32)
    _mix(HeldOutDensities(*(np.require(part, float, ["C", "W"]) for part in problem)), rounds, scratch, weights, leads)
    return weights, leads


def stack(problem: HeldOutDensities, rounds: int) -> np.ndarray:
    """As `mixture_weights`, where the first candidate is the simplest. The mixture was fitted to these very rows, so
    it must lead that one by more than chance to take its weight."""
    weights, leads = mixture_weights(problem, rounds)
    simplest = expit(OPTIMISM + logit(problem.prior[:, 0] / problem.prior.sum(axis=1)) - leads)
    weights *= 1 - simplest[:, None]
    weights[:, 0] += simplest
    return weights


@jit_in_place
def _mix(problem: HeldOutDensities, rounds: int, scratch: np.ndarray, weights: np.ndarray, leads: np.ndarray) -> None:
    densities, background, row_weights, prior = problem
    candidates, rows, padded_rows = prior.shape[1], background.shape[1], scratch.shape[1]
    floor, counts, inverse = scratch[candidates], scratch[candidates + 1], scratch[candidates + 2]
    for item in range(len(prior)):
        table, weight = densities[item], weights[item]
        for s in range(padded_rows):  # each row relative to its best density, which suits float32
            counts[s], floor[s] = 0, 1
            if s < rows and row_weights[item, s] > 0:
                best = background[item, s] + 1e-200
                for c in range(candidates):
                    best = table[c, s] if table[c, s] > best else best
                for c in range(candidates):
                    scratch[c, s] = table[c, s] / best + _NEGLIGIBLE
                counts[s], floor[s] = row_weights[item, s], (background[item, s] + 1e-200) / best + _NEGLIGIBLE
        total = 0.0
        for c in range(candidates):
            weight[c] = prior[item, c]
            total += weight[c]
        counted = total
        for s in range(rows):
            counted += counts[s]
        for step in range(rounds + 2):
            for s in range(padded_rows):
                inverse[s] = floor[s]
            for c in range(candidates):
                weight[c] /= total
                share, row = np.float32(weight[c]), scratch[c]
                for s in range(padded_rows if share > 0 else 0):
                    inverse[s] += share * row[s]
            if step > rounds:
                break
            for s in range(padded_rows):
                inverse[s] = counts[s] / inverse[s]
            total = 0.0
            for c in range(candidates):
                claimed, row = np.float32(0), scratch[c]
                for s in range(padded_rows if weight[c] > 0 else 0):
                    claimed += row[s] * inverse[s]
                growth = (claimed + prior[item, c] / weight[c]) / counted if weight[c] > 0 else 0.0
                weight[c] *= growth * growth * growth if step % 2 and step < rounds - 1 else growth
                total += weight[c]
        leads[item] = 0.0
        for s in range(rows):  # `inverse` was left holding the mixture's density
            leads[item] += counts[s] * math.log(inverse[s] / (scratch[0, s] + floor[s]))
