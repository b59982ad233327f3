"""Counts as randomised quantile residuals (Dunn and Smyth, 1996) of a negative binomial law, with depth as an offset.

    z = Phi^-1( F(count - 1) + U * P(count) ),    U uniform,

is standard normal at every depth. Logarithms and Pearson residuals leave bands among small counts, which move with
the depth, and which kernel MI takes for dependence.
"""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc, gammaln, ndtr, ndtri

from forest_density.support.errors import InputError, warn
from forest_density.support.parallel import batches
from forest_density.tables.counts.depth import Counts, Genes, depths_of, fit_genes, overdispersion
from forest_density.tables.sparse import SparseTable, Table, dense_columns

REFERENCE_GENES = 5000  # those with the most say in the depth are kept for new files
KEPT_DEPTHS = 101  # quantiles of the depths, from which those of drawn samples come
DISPERSION_RANGE, DISPERSION_STEPS, DISPERSION_ROWS = (1e-4, 100.0), 12, 2000
LEAST_LARGEST_ESTIMATE = 50  # estimated counts, as from Salmon or RSEM, go higher than this; logarithms do not
SMALLEST_TAIL = 1e-300


def as_counts(table: Table) -> Counts:
    counts = Counts.of(table.matrix if isinstance(table, SparseTable) else table.to_numpy(float))
    fraction = None
    for samples, columns, values in counts.entries():
        if (negative := values < 0).any():
            cell = f"Row {samples[negative][0] + 1}, column {table.columns[columns[negative][0]]!r}"
            raise InputError(f"{cell} is negative, so transform 'counts' cannot take it. Use the raw counts.")
        if fraction is None and (broken := values != np.rint(values)).any():
            fraction = f"row {samples[broken][0] + 1}, column {table.columns[columns[broken][0]]!r}"
    if fraction and counts.matrix.max() < LEAST_LARGEST_ESTIMATE:
        raise InputError(
            f"transform 'counts' needs raw counts, but {fraction} is not whole, and the values look logged or scaled. "
            "Use no transform; in an AnnData file, item can name a layer with the counts, or 'raw'."
        )
    if fraction:
        warn(f"Some counts are not whole (first {fraction}), and are rounded. Do not give normalised values as counts.")
    return counts


@dataclass(frozen=True)
class CountModel:
    """The law of the kept genes, and the `reference` genes that give a sample's depth. It holds only JSON types."""

    seed: int
    rates: list[float]
    dispersions: list[float]
    reference: list[str]
    reference_genes: list[list[float]]  # the fields of `Genes`
    depth_quantiles: list[float]

    @classmethod
    def fit(cls, table: Table, top: int | None, seed: int) -> tuple["CountModel", pd.DataFrame]:
        """The model of the `top` most overdispersed genes, and their residuals."""
        counts, by_name = as_counts(table), np.argsort(table.columns.to_numpy(str), kind="stable")
        genes = fit_genes(counts)

        def best(values: np.ndarray, count: int | None) -> np.ndarray:
            """Ties, to within rounding, go by name."""
            return by_name[np.argsort(-values[by_name].astype(np.float32), kind="stable")[:count]]

        reference = best(genes.votes, REFERENCE_GENES)
        genes = genes._replace(votes=genes.votes * np.isin(np.arange(len(by_name)), reference))
        depths = depths_of(counts, genes)
        kept = np.arange(len(by_name)) if top is None else np.sort(best(overdispersion(counts, genes, depths), top))
        dense = dense_columns(table, table.columns[kept])
        parts = [_fit_laws(dense.iloc[:, part].to_numpy(float), depths) for part in batches(len(kept), 256)]
        rates, dispersions = (np.concatenate(field).tolist() for field in zip(*parts, strict=True))
        quantiles = np.quantile(depths, np.linspace(0, 1, KEPT_DEPTHS)).tolist()
        model = cls(
            seed,
            rates,
            dispersions,
            table.columns[reference].tolist(),
            [field[reference].tolist() for field in genes],
            quantiles,
        )
        return model, model.residuals(dense, depths)

    def depths(self, table: Table) -> np.ndarray:
        """From those of the reference genes that the table has."""
        at, fields = table.columns.get_indexer(self.reference), np.zeros((3, table.shape[1]))
        fields[:, at[at >= 0]] = np.array(self.reference_genes)[:, at >= 0]
        return depths_of(as_counts(table), Genes(*fields))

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
