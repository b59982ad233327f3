"""The interval of normal scores that a count has under a negative binomial law."""

import math

import numpy as np
from scipy.special import betainc, ndtri

from forest_density.margins.cells import Cells
from forest_density.support.compiled import jit_in_place

SMALLEST_TAIL = 1e-300
MOST_SUMMED = 64  # for a count up to this, adding up probabilities is much faster than the incomplete beta function
LEAST_SUMMED_TAIL = 1e-7  # a sum gives the upper tail by subtraction, which leaves too few digits of a smaller one


def count_cells(counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray) -> Cells:
    """All three are (entries,)."""
    chances, some = np.empty((2, len(counts))), counts > 0
    _add_up(counts, means, dispersions, chances)
    low, high = np.full(len(counts), -np.inf), ndtri(chances[1])
    low[some] = ndtri(chances[0, some])
    far = np.flatnonzero(
        ~((chances[1] > SMALLEST_TAIL) & (chances[1] < 1 - LEAST_SUMMED_TAIL)) | (some & np.isinf(low))
    )
    high[far] = score_up_to(counts[far], means[far], dispersions[far])
    far = far[some[far]]
    low[far] = score_up_to(counts[far] - 1, means[far], dispersions[far])
    return Cells(np.minimum(low, high), high)


def score_up_to(counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
    """Each tail is computed from its own end, so that a count far above its mean keeps a cell of its own."""
    sizes = 1 / dispersions
    odds = means / (sizes + means)
    high = (counts >= means) | ((counts == 0) & (sizes * np.log1p(-odds) > -1))
    first, second = np.where(high, counts + 1, sizes), np.where(high, sizes, counts + 1)
    tail = ndtri(np.clip(betainc(first, second, np.where(high, odds, 1 - odds)), SMALLEST_TAIL, 1 - 1e-16))
    return np.where(high, -tail, tail)


@jit_in_place
def _add_up(counts: np.ndarray, means: np.ndarray, dispersions: np.ndarray, chances: np.ndarray) -> None:
    """The chances of less than each count, and of no more than it. They are zero if the count is too large."""
    for at in range(len(counts)):
        size, below, term = 1 / dispersions[at], 0.0, 0.0
        if 0 <= counts[at] <= MOST_SUMMED:
            odds = means[at] / (size + means[at])
            term = math.exp(size * math.log1p(-odds))
            for k in range(int(counts[at])):
                below += term
                term *= (k + size) * odds / (k + 1)
        chances[0, at], chances[1, at] = below, below + term
