"""Each sample's depth, estimated so that a few dominant genes cannot move it; and how variable each gene is beyond it.

The count of gene g in sample s has mean m = depth_s * rate_g, and variance m + dispersion_g * m^2. Everything here
works on the stored values of a sparse matrix, a block of rows at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.compiled import jit_in_place
from forest_density.support.errors import InputError, warn
from forest_density.support.parallel import batches_within
from forest_density.tables.sparse import SparseTable, Table, row_blocks

ROUNDS = 2  # of genes and depths in turn
LEAST_DISPERSION = 0.01  # technical noise alone gives about this much
WEIGHT_QUANTILE = 0.9  # no gene has more say in the depth than the gene at this quantile
OUTLIER_SDS, OUTLIER_COUNTS = 4.0, 3.0  # a count has a say only up to this far above its mean
WELL_MEASURED_RATE = 1.0  # counts a sample
DEPTH_GROUPS = 64  # of samples with like depths, whose zeros share one residual
REFERENCE_GENES = 5000  # those with the most say in the depth are kept for new files
LEAST_LARGEST_ESTIMATE = 50  # estimated counts, as from Salmon or RSEM, go higher than this; logarithms do not
LEAST_SHARE_PRESENT = 0.5  # of those genes, or of their say; with less, a new file's depths are another measure


class _Stored(NamedTuple):
    """A CSR matrix, as compiled code takes it."""

    starts: np.ndarray
    genes: np.ndarray
    counts: np.ndarray


class Counts(NamedTuple):
    """CSR matrices (samples, genes): the counts, with zero where missing, and ones that mark the `gaps`."""

    matrix: Any
    gaps: Any

    @classmethod
    def of(cls, values: Any) -> "Counts":
        if sparse.issparse(values) and not np.isnan(values.data).any():
            return cls(values, sparse.csr_array(values.shape))
        matrix = sparse.csr_array(values, dtype=np.float64, copy=True)
        gaps = matrix.copy()
        matrix.data, gaps.data = np.nan_to_num(matrix.data), np.isnan(gaps.data).astype(float)
        gaps.eliminate_zeros()
        return cls(matrix, gaps)

    @property
    def stored(self) -> "_Stored":
        return _Stored(starts=self.matrix.indptr, genes=self.matrix.indices, counts=self.matrix.data)

    def entries(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Blocks of the stored counts: their samples, their genes and their values."""
        starts = self.matrix.indptr
        for rows in row_blocks(self.matrix):
            stored = slice(starts[rows.start], starts[rows.stop])
            samples = np.repeat(np.arange(rows.start, rows.stop), np.diff(starts[rows.start : rows.stop + 1]))
            yield samples, self.matrix.indices[stored].astype(np.intp), self.matrix.data[stored].astype(float)

    def over_samples(self, values: np.ndarray) -> np.ndarray:
        """For each gene, the sum of `values` (samples,) over the samples in which it is not missing."""
        return np.maximum(values.sum() - self.gaps.T @ values, 1e-300)


class Genes(NamedTuple):
    """Each field is (genes,). `weights` are those of the mean that gives the depth."""

    rates: np.ndarray
    dispersions: np.ndarray
    weights: np.ndarray


def depths_of(counts: Counts, genes: Genes) -> np.ndarray:
    """A weighted mean of count / rate over the genes that a sample has; then again, with outlying counts cut."""
    n, per_count = counts.matrix.shape[0], genes.weights / np.maximum(genes.rates, 1e-300)
    weights, depths = genes.weights.sum() - counts.gaps @ genes.weights, np.full(n, np.inf)
    imagined = 0.5 * np.median(per_count[per_count > 0]) if per_count.any() else 1.0  # half a count: no depth is zero
    for _ in range(2):
        totals = np.empty(n)
        _weigh_samples(counts.stored, depths, genes, per_count, totals)
        depths = np.where(weights > 1e-9, (imagined + totals) / np.maximum(weights, 1e-9), 1.0)
    return depths


@jit_in_place
def _weigh_samples(stored: _Stored, depths: np.ndarray, genes: Genes, per_count: np.ndarray, sums: np.ndarray) -> None:
    """An infinite depth cuts no count."""
    for sample in range(len(sums)):
        total = 0.0
        for k in range(np.uint64(stored.starts[sample]), np.uint64(stored.starts[sample + 1])):
            gene, count = np.uint32(stored.genes[k]), np.float64(stored.counts[k])
            if count > OUTLIER_COUNTS:
                mean = depths[sample] * genes.rates[gene]
                cut = mean + OUTLIER_SDS * np.sqrt(mean * (1 + genes.dispersions[gene] * mean)) + OUTLIER_COUNTS
                count = cut if cut < count else count
            total += count * per_count[gene]
        sums[sample] = total


@jit_in_place
def _add_moments(stored: _Stored, depths: np.ndarray, totals: np.ndarray, squares: np.ndarray) -> None:
    for sample in range(len(depths)):
        inverse = 1 / depths[sample]
        for k in range(np.uint64(stored.starts[sample]), np.uint64(stored.starts[sample + 1])):
            gene, count = np.uint32(stored.genes[k]), np.float64(stored.counts[k])
            totals[gene] += count
            squares[gene] += count * count * inverse


def _genes_given(counts: Counts, depths: np.ndarray) -> Genes:
    """By moments. A gene's weight is the inverse variance of count / rate, which its dispersion bounds however many
    reads it has."""
    (n, d), exposure = counts.matrix.shape, counts.over_samples(depths)
    totals, squares = np.zeros((2, d))
    _add_moments(counts.stored, depths, totals, squares)
    rates = totals / exposure
    excess = squares - rates * totals - counts.over_samples(np.ones(n)) * rates
    dispersions = np.maximum(excess / np.maximum(rates * totals, 1e-300), LEAST_DISPERSION)
    weights = rates / (1 + dispersions * rates)
    most = np.quantile(weights[rates > 0], WEIGHT_QUANTILE) if rates.any() else 0
    return Genes(rates, dispersions, np.minimum(weights, most))


def fit_genes(counts: Counts) -> Genes:
    """Genes and depths in turn, from a start at which every gene that is well measured has the same say."""
    rates = _genes_given(counts, np.ones(counts.matrix.shape[0])).rates
    genes = Genes(rates, np.ones(len(rates)), np.minimum(rates, WELL_MEASURED_RATE))
    for _ in range(ROUNDS):
        genes = _genes_given(counts, depths_of(counts, genes))
    return genes


def overdispersion(counts: Counts, genes: Genes, depths: np.ndarray) -> np.ndarray:
    """Each gene's mean squared Pearson residual, under the dispersion of the table's quiet genes. It is near one for a
    quiet gene, whatever its mean. Residuals are cut at sqrt(samples), as in Lause et al. (2021), so that one cell
    cannot make a gene variable."""
    (n, d), measured = counts.matrix.shape, genes.dispersions[genes.rates >= WELL_MEASURED_RATE]
    quiet = np.quantile(measured, 0.1) if len(measured) else LEAST_DISPERSION

    def at_zero(means: np.ndarray) -> np.ndarray:
        return np.minimum(means / (1 + quiet * means), n)

    # First as if every count were zero, which depends on a sample's depth alone; then the stored ones are put right.
    groups = np.array_split(np.sort(depths), min(DEPTH_GROUPS, n))
    total = sum((len(group) * at_zero(group.mean() * genes.rates) for group in groups), np.zeros(d))
    present = counts.over_samples(np.ones(n))
    total *= present / n
    for samples, columns, values in counts.entries():
        means = np.maximum(depths[samples] * genes.rates[columns], 1e-12)
        squares = np.minimum((values - means) ** 2 / (means * (1 + quiet * means)), n)
        total += np.bincount(columns, squares - at_zero(means), d)
    return total / present


def where_counts_are(layer: str | None) -> str:
    if layer is None:
        return "In an AnnData file, item can name a layer with the counts, or 'raw'."
    in_python = "adata.raw" if layer == "raw" else f"read_table(adata, item={layer!r})"
    return f"The layer {layer!r} has them: set item to that, or in Python use {in_python}."


def as_counts(table: Table, layer: str | None = None) -> Counts:
    """A `layer` that has the counts is named in messages."""
    counts = Counts.of(table.matrix if isinstance(table, SparseTable) else table.to_numpy(float))
    fraction, stored = None, counts.matrix.data
    parts = (stored[part] for part in batches_within(len(stored), numbers_each=4))
    if all((part == np.abs(np.rint(part))).all() for part in parts):
        return counts
    for samples, columns, values in counts.entries():
        if (negative := values < 0).any():
            where = f"Row {samples[negative][0] + 1}, column {table.columns[columns[negative][0]]!r}"
            raise InputError(f"{where} is negative, but transform 'counts' needs raw counts. {where_counts_are(layer)}")
        if fraction is None and (broken := values != np.rint(values)).any():
            fraction = f"row {samples[broken][0] + 1}, column {table.columns[columns[broken][0]]!r}"
    if fraction and counts.matrix.max() < LEAST_LARGEST_ESTIMATE:
        raise InputError(
            f"transform 'counts' needs raw counts, but {fraction} is not whole, and the values look logged or scaled. "
            + where_counts_are(layer)
        )
    if fraction:
        warn(f"Some counts are not whole (first {fraction}), as estimated ones are not. They are rounded.")
    return counts


@dataclass(frozen=True)
class DepthModel:
    """The reference `genes` that give a sample's depth, and the `columns` that they are."""

    columns: list[str]
    genes: Genes

    @classmethod
    def fit(cls, counts: Counts, names: pd.Index) -> tuple["DepthModel", Genes]:
        """Also returns all the genes, with no weight on those that are not its reference."""
        genes, by_name = fit_genes(counts), np.argsort(names.to_numpy(str), kind="stable")
        # Ties, to within rounding, go by name.
        reference = by_name[np.argsort(-genes.weights[by_name].astype(np.float32), kind="stable")[:REFERENCE_GENES]]
        genes = genes._replace(weights=genes.weights * np.isin(np.arange(len(names)), reference))
        return cls(names[reference].tolist(), Genes(*np.array(genes)[:, reference])), genes

    def shares(self, names: list[str]) -> np.ndarray:
        """Each gene's share of the weight in a depth."""
        weights = pd.Series(self.genes.weights, self.columns)
        return weights.reindex(names, fill_value=0).to_numpy() / max(weights.sum(), 1e-300)

    def depths(self, table: Table) -> np.ndarray:
        """From those of the reference genes that the table has."""
        at, fields = table.columns.get_indexer(self.columns), np.zeros((3, table.shape[1]))
        fields[:, at[at >= 0]] = np.array(self.genes)[:, at >= 0]
        genes, weights = Genes(*fields), self.genes.weights
        share_of_genes = (at >= 0)[weights > 0].sum() / max((weights > 0).sum(), 1)
        if weights.any() and min(genes.weights.sum() / weights.sum(), share_of_genes) < LEAST_SHARE_PRESENT:
            warn(
                f"Most of the genes that give the depth are absent: the table has {(at >= 0).sum():,} of the "
                f"{len(at):,}. Its depths come from those alone, so compare its scores only with each other."
            )
        return depths_of(as_counts(table), genes)
