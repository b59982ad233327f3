"""Counts as one number each, for `read_table`, the paper's densities and the peers, which cannot take intervals.

That number is the randomised quantile residual (Dunn and Smyth, 1996) of a negative binomial law, with depth as offset:

    z = Phi^-1( F(count - 1) + U * P(count) ),    U uniform.

It is standard normal at every depth. Logarithms and Pearson residuals leave bands among small counts, which move with
the depth, and which kernel MI takes for dependence.
"""

import zlib

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import nbinom

from forest_density.columns.negative_binomial import Histogram, count_scores, fit_dispersions
from forest_density.support.normal import score_within
from forest_density.support.parallel import batches_within


def fit_laws(counts: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's rate and dispersion, from `counts` (rows, genes). A misfit would leave a trace of the depth."""
    rates, dispersions = np.empty((2, counts.shape[1]))
    for part in batches_within(counts.shape[1], numbers_each=len(counts)):
        present, values = ~np.isnan(counts[:, part].T), np.rint(np.nan_to_num(counts[:, part].T))
        exposures, (genes, rows) = present * depths, np.nonzero(values)
        means = depths * (values.sum(axis=1) / np.maximum(exposures.sum(axis=1), 1e-300))[:, None]
        histogram = Histogram.of(genes, values[genes, rows], np.ones(len(genes)))
        dispersions[part] = fit_dispersions(histogram, rows=present, totals=values, means=means)
        weights = 1 / (1 + dispersions[part, None] * means)
        rates[part] = np.vecdot(weights, values) / np.maximum(np.vecdot(weights, exposures), 1e-300)
    return rates, dispersions


def normal_scores(counts: pd.DataFrame, means: np.ndarray, dispersions: np.ndarray, seed: int | None) -> pd.DataFrame:
    """`means` is (rows, genes). Without a `seed`, U is one half. A gene that was never seen stays a constant."""
    result = np.empty(counts.shape, order="F")
    for gene, (name, column) in enumerate(counts.items()):
        values, shares = np.rint(column.to_numpy(float)), np.full(len(column), 0.5)
        if seed is not None:  # each gene has its own random numbers, so the order and the choice of genes do not matter
            shares = np.random.default_rng([seed, zlib.crc32(str(name).encode())]).random(len(values))
        result[:, gene], scored = np.where(np.isnan(values), np.nan, 0), ~np.isnan(values) & (means[:, gene] > 0)
        low, high = count_scores(values[scored], means[scored, gene], np.full(scored.sum(), dispersions[gene]))
        result[scored, gene] = score_within(low, high, shares[scored])
    return pd.DataFrame(result, counts.index, counts.columns, copy=False)


def counts_at(scores: np.ndarray, means: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
    """The inverse of `normal_scores`."""
    sizes = 1 / dispersions
    return nbinom.ppf(np.clip(ndtr(scores), 1e-12, 1 - 1e-12), sizes, sizes / (sizes + means))
