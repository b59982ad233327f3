"""The random numbers of the sampler."""

from functools import lru_cache
from itertools import count as counter
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from forest_density.density.conditionals import Uniforms

SOBOL_DIMENSIONS = 16


class Noise(NamedTuple):
    """With an `rng`, all numbers are independent. Without, all rows share one Latin hypercube, which makes a mean more
    accurate, and a row's answer the same whatever the other rows are."""

    rng: np.random.Generator | None

    def uniforms(self, purpose: int, dimensions: np.ndarray, draws: int) -> np.ndarray:
        """Shape (*dimensions.shape, draws). Equal `dimensions` of one `purpose` may get the same numbers. Those of
        purpose 0 and dimension 0 ascend, so that resampling one missing value is a quadrature."""
        if self.rng is not None:
            return self.rng.uniform(1e-12, 1, (*dimensions.shape, draws))
        return _hypercube(purpose, 2 ** int(dimensions.max(initial=0)).bit_length(), draws)[dimensions]

    def normals(self, purpose: int, rows: int, dimensions: int, draws: int) -> np.ndarray:
        """They broadcast to (rows, dimensions, draws)."""
        if self.rng is not None:
            return self.rng.standard_normal((rows, dimensions, draws))
        return ndtri(_hypercube(purpose, dimensions, draws))

    def stream(self, dimensions: np.ndarray, draws: int) -> Uniforms:
        """Each call gives those of a new purpose, as one flat array."""
        purposes = counter(FIRST_OF_STREAM)
        return lambda: self.uniforms(next(purposes), dimensions, draws).ravel()


PROPOSAL, RESAMPLING, PART, FACTORS, RESIDUALS, TAILS, WITHIN, FIRST_OF_STREAM = range(8)


@lru_cache(maxsize=64)
def _hypercube(purpose: int, dimensions: int, draws: int) -> np.ndarray:
    """A larger one starts with the same lines."""
    ranks = np.random.default_rng(purpose).random((dimensions, draws)).argsort(axis=1)
    if purpose == PROPOSAL:  # whose draws are a power of two. Sobol's points are even in several dimensions at once.
        points = qmc.Sobol(SOBOL_DIMENSIONS, rng=0).random(draws)
        ranks[:SOBOL_DIMENSIONS] = draws * points[points[:, 0].argsort()].T[:dimensions]
    return (ranks + 0.5) / draws


def resample(weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """For each line of `weights` (lines, options), the options that its `uniforms` (lines, draws) pick."""
    lines, options = np.arange(len(weights))[:, None], weights.shape[1]
    cumulative = weights.cumsum(axis=1)
    picked = np.searchsorted((cumulative / cumulative[:, -1:] + lines).ravel(), uniforms + lines) - lines * options
    return np.clip(picked, 0, options - 1)
