"""The leading principal components of a table's scores, which stand in for causes that the table does not hold."""

from typing import NamedTuple

import numpy as np

from forest_density.information.conditional.gram import Gram
from forest_density.information.conditional.products import Products

MOST_FACTORS = 32
POWER_ROUNDS = 3  # of subspace iteration; a component that they do not find is too near the noise to matter


class Factors(NamedTuple):
    """Each of k factors is a sum of the variables' first features, times its `loadings` (variables, k).

    `with_features` (all features, k) and `covariances` (k, k) are as if there were no gaps, and `noises` (k, k) is what
    those add.
    """

    loadings: np.ndarray
    with_features: np.ndarray
    covariances: np.ndarray
    noises: np.ndarray

    @classmethod
    def none(cls, gram: Gram) -> "Factors":
        starts = gram.features.starts
        return cls(np.empty((len(starts) - 1, 0)), np.empty((starts[-1], 0)), np.empty((0, 0)), np.empty((0, 0)))

    @property
    def size(self) -> int:
        return len(self.covariances)

    def take(self, kept: np.ndarray) -> "Factors":
        square = np.ix_(kept, kept)
        loadings, with_features = (each.take(kept, axis=1) for each in (self.loadings, self.with_features))
        return Factors(loadings, with_features, covariances=self.covariances[square], noises=self.noises[square])


def noise_edge(rows: float, variables: int) -> float:
    """The largest eigenvalue of the correlations of independent variables (Marchenko and Pastur, 1967)."""
    return float((1 + np.sqrt(variables / max(rows, 1))) ** 2)


def principal_factors(gram: Gram, first_rows: int, seed: int) -> Factors:
    """Those beyond the `noise_edge`. They take at most a third of the variables' or the rows' degrees of freedom.
    All but the last round look at only the `first_rows`."""
    features, counts = gram.features, gram.blocks.counts
    varying = np.flatnonzero(features.widths)
    firsts, most = features.starts[varying], min(len(varying), gram.rows) // 3
    if not most:
        return Factors.none(gram)
    weights = np.zeros((len(counts), min(MOST_FACTORS, len(varying))))
    pulled = np.random.default_rng(seed).standard_normal(weights[varying].shape)
    of_first = Products(gram.codes.of_first(first_rows), features, gram.n_jobs)
    for products in [*[of_first] * (POWER_ROUNDS - 1), gram.products]:
        weights[varying] = np.linalg.qr(pulled)[0]
        scores = products.combine(weights)
        sums = products.with_columns(scores)
        pulled = sums[firsts]
    variances, turns = (each[..., ::-1] for each in np.linalg.eigh(scores.T @ scores / gram.rows))
    count = min(int((variances > noise_edge(gram.rows, len(varying))).sum()), most)

    loadings = weights @ turns[:, :count] * (counts / gram.rows)[:, None]
    own_noise = loadings * gram.blocks.noises[:, None]
    with_features = sums @ turns[:, :count] / np.repeat(counts, features.widths)[:, None]
    with_features[firsts] -= own_noise[varying]
    noises = loadings.T @ own_noise
    return Factors(loadings, with_features, covariances=np.diag(variances[:count]) - noises, noises=noises)
