"""The standard normal law, accurate in both tails."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp


def log_standard_normal(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z * z + math.log(2 * math.pi))


def bounds_of(chances: np.ndarray) -> np.ndarray:
    """From the `chances` (..., k) of adjoining intervals to their k + 1 ends, each found from its own tail."""
    below = chances.cumsum(axis=-1)[..., :-1]
    above = chances[..., ::-1].cumsum(axis=-1)[..., -2::-1]
    inner = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))
    end = np.full((*chances.shape[:-1], 1), np.inf)
    return np.concatenate([-end, inner, end], axis=-1)


def score_within(low: np.ndarray, high: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """The z with Phi(z) = Phi(low) + share * (Phi(high) - Phi(low)). The arguments broadcast."""
    low, high, shares = np.broadcast_arrays(low, high, shares)
    scores, wide = low.astype(float), low < high
    low, high, shares = low[wide], high[wide], np.clip(shares[wide], 1e-12, 1 - 1e-12)
    mirrored = -low < high  # the lower tail is the accurate one
    start, stop = log_ndtr(np.where(mirrored, -high, low)), log_ndtr(np.where(mirrored, -low, high))
    shares = np.where(mirrored, 1 - shares, shares)
    found = ndtri_exp(stop + np.log(shares + (1 - shares) * np.exp(start - stop)))
    scores[wide] = np.clip(np.where(mirrored, -found, found), low, high)
    return scores
