"""Plackett's integral: how much a correlation adds to the chance that two normal scores lie below a corner (x, y).

The slope of that chance in the correlation r is the density at the corner. With r = tanh(t),

    P(a < x, b < y) - Phi(x) Phi(y) = integral from 0 to atanh(r) of g(x, y, t) dt,
    g(x, y, t) = exp(-[(x + y)^2 (1 + e^-2t) + (x - y)^2 (1 + e^2t)] / 8) / (2 pi cosh t).

That is smooth in t up to r = 1, so a short Gauss rule does.
"""

import math

import numpy as np

from forest_density.support.compiled import fast_exp, inlined

# A rule has 8 nodes, and 4 more for each step of atanh(r). The error is then below 1e-5 P(a) P(b) within 3 deviations.
NODES_A_STEP, LEAST_STEPS, MOST_STEPS = 4, 2, 12
STEP = 0.6


def _rules() -> np.ndarray:
    """Shape (steps, 2, nodes): the nodes and weights of the Gauss-Legendre rules on [0, 1], padded with zeros."""
    rules = np.zeros((MOST_STEPS + 1, 2, NODES_A_STEP * MOST_STEPS))
    for steps in range(LEAST_STEPS, MOST_STEPS + 1):
        nodes, weights = np.polynomial.legendre.leggauss(NODES_A_STEP * steps)
        rules[steps, :, : len(nodes)] = (nodes + 1) / 2, weights / 2
    return rules


_RULES = _rules()


def room_for_terms() -> np.ndarray:
    return np.empty((3, _RULES.shape[2]))


@inlined
def fill_terms(r: float, terms: np.ndarray) -> int:
    """What `corner_integral` needs of each node of the rule for this correlation. Returns their number."""
    reach = math.atanh(r)
    steps = min(LEAST_STEPS + int(abs(reach) / STEP), MOST_STEPS)
    nodes = NODES_A_STEP * steps if r != 0 else 0
    for k in range(nodes):
        growth = math.exp(reach * _RULES[steps, 0, k])
        terms[0, k], terms[1, k] = (1 + 1 / (growth * growth)) / 8, (1 + growth * growth) / 8
        terms[2, k] = reach * _RULES[steps, 1, k] / (math.pi * (growth + 1 / growth))
    return nodes


@inlined
def corner_integral(x: float, y: float, log_scale: float, terms: np.ndarray, nodes: int) -> float:
    """The integral of g, over exp(log_scale)."""
    plus, minus, total = (x + y) * (x + y), (x - y) * (x - y), 0.0
    if plus + minus < 8 * (40 - log_scale):  # or else it is below exp(-40)
        for k in range(nodes):
            exponent = -plus * terms[0, k] - minus * terms[1, k] - log_scale
            total += terms[2, k] * fast_exp(exponent if exponent < 600 else 600.0)
    return total
