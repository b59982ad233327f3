"""Counts as one number each, for `read_table`, the paper's densities and the peers, which cannot take intervals.

That number is the randomised quantile residual (Dunn and Smyth, 1996) of a negative binomial law, with depth as offset:

    z = Phi^-1( F(count - 1) + U * P(count) ),    U uniform.

It is standard normal at every depth. Logarithms and Pearson residuals leave bands among small counts, which move with
the depth, and which kernel MI takes for dependence.
"""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc, gammaln, ndtr, ndtri

from forest_density.support.parallel import batches

DISPERSION_RANGE = (1e-4, 100.0)
DISPERSION_STEPS = 12  # of bisection, which leave an error of 0.2%
DISPERSION_ROWS = 2000
SMALLEST_TAIL = 1e-300


@dataclass(frozen=True)
class RandomisedCounts:
    """The law of each kept gene. It holds only JSON types."""

    seed: int
    rates: list[float]
    dispersions: list[float]

    @classmethod
    def fit(cls, counts: pd.DataFrame, depths: np.ndarray, seed: int) -> "RandomisedCounts":
        parts = [_fit_laws(counts.iloc[:, part].to_numpy(float), depths) for part in batches(counts.shape[1], 256)]
        rates, dispersions = (np.concatenate(field).tolist() for field in zip(*parts, strict=True))
        return cls(seed, rates, dispersions)

    def residuals(self, counts: pd.DataFrame, depths: np.ndarray, randomised: bool = True) -> pd.DataFrame:
        """`counts` has the kept genes, in order. A gene that was never seen stays a constant."""
        result = np.empty(counts.shape, order="F")
        for at, (name, column) in enumerate(counts.items()):
            values, rate = np.rint(column.to_numpy(float)), self.rates[at]
            # Each gene has random numbers of its own, so the order and the choice of the others do not matter.
            uniforms = np.random.default_rng([self.seed, zlib.crc32(str(name).encode())]).random(len(values))
            shares = uniforms if randomised else np.full(len(values), 0.5)
            result[:, at] = _residuals(values, depths * rate, 1 / self.dispersions[at], shares) if rate else 0 * values
        return pd.DataFrame(result, counts.index, counts.columns, copy=False)

    def counts(self, residuals: np.ndarray, depths: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The inverse of `residuals`, at the `wanted` cells."""
        from scipy.stats import nbinom

        rows, genes = np.nonzero(wanted)
        means, sizes = depths[rows] * np.take(self.rates, genes), 1 / np.take(self.dispersions, genes)
        result = np.full(residuals.shape, np.nan)
        result[wanted] = nbinom.ppf(np.clip(ndtr(residuals[wanted]), 1e-12, 1 - 1e-12), sizes, sizes / (sizes + means))
        return result


def _residuals(values: np.ndarray, means: np.ndarray, size: float, shares: np.ndarray) -> np.ndarray:
    """Each tail is computed from its own end, so that a count far above its mean keeps a score of its own."""
    odds = means / (size + means)
    chances = np.exp(size * np.log1p(-odds))  # of a zero
    below, above, some = np.zeros(len(values)), 1 - chances, np.flatnonzero(values > 0)
    k, q = values[some], odds[some]
    chances[some] = np.exp(gammaln(k + size) - gammaln(size) - gammaln(k + 1) + k * np.log(q) + size * np.log1p(-q))
    high = k >= means[some]
    tail = betainc(np.where(high, k + 1, size), np.where(high, size, k), np.where(high, q, 1 - q))
    rest = 1 - tail - chances[some]
    below[some], above[some] = np.where(high, rest, tail), np.where(high, tail, rest)
    lower, upper = below + shares * chances, above + (1 - shares) * chances
    return np.copysign(ndtri(np.maximum(np.minimum(lower, upper), SMALLEST_TAIL)), lower - upper) + 0 * values


def _fit_laws(values: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rates and dispersions by maximum likelihood. A misfit here would leave a trace of the depth in every gene."""
    present, d = ~np.isnan(values), values.shape[1]
    exposures, values = present * depths[:, None], np.rint(np.nan_to_num(values))
    rates = values.sum(axis=0) / np.maximum(exposures.sum(axis=0), 1e-300)
    some = slice(None, None, 1 + len(values) // DISPERSION_ROWS)
    surveyed, means = values[some], exposures[some] * rates
    stored = np.nonzero(surveyed)

    def log_likelihood(log_dispersions: np.ndarray) -> np.ndarray:
        sizes = np.exp(-log_dispersions)
        own = sizes[stored[1]]
        terms = gammaln(surveyed[stored] + own) - gammaln(own) - surveyed[stored] * np.log(own + means[stored])
        return np.bincount(stored[1], terms, d) - sizes * np.log1p(means / sizes).sum(axis=0)

    low, high = (np.full(d, np.log(end)) for end in DISPERSION_RANGE)
    for _ in range(DISPERSION_STEPS):  # bisection on the slope
        middle = (low + high) / 2
        rising = log_likelihood(middle + 0.01) > log_likelihood(middle - 0.01)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    dispersions = np.exp((low + high) / 2)
    weights = 1 / (1 + dispersions * exposures * rates)
    return (weights * values).sum(axis=0) / np.maximum((weights * exposures).sum(axis=0), 1e-300), dispersions
