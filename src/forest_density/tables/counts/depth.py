"""Each sample's depth, estimated so that a few dominant genes cannot move it; and how variable each gene is beyond it.

The count of gene g in sample s has mean m = depth_s * rate_g, and variance m + dispersion_g * m^2. Everything here
works on the stored values of a sparse matrix, a block of rows at a time.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.support.errors import warn
from forest_density.tables.sparse import row_blocks

ROUNDS = 2
LEAST_DISPERSION = 0.01  # technical noise alone gives about this much
VOTE_QUANTILE = 0.9  # no gene has more say in the depth than the gene at this quantile
OUTLIER_SDS, OUTLIER_COUNTS = 4.0, 3.0  # a count has a say only up to this far above its mean
WELL_MEASURED_RATE = 1.0
DEPTH_GROUPS = 64
# Signs of unequal depth, for the warning.
LEAST_GENES, LEAST_SAMPLES, SURVEYED_SAMPLES = 10, 5, 500
LEAST_SPREAD, LEAST_AGREEMENT = 0.15, 0.8  # the sd of log depth, and the correlation of its estimates from two halves
SHARED_CEILING = 0.1  # ratings and pixels have a top of the scale, which at least this share of the columns comes near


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
    """Each field is (genes,). `votes` is the say that a gene has in the depth."""

    rates: np.ndarray
    dispersions: np.ndarray
    votes: np.ndarray


def depths_of(counts: Counts, genes: Genes) -> np.ndarray:
    """A weighted mean of count / rate over the genes that a sample has; then again, with outlying counts cut."""
    n, weights = counts.matrix.shape[0], genes.votes / np.maximum(genes.rates, 1e-300)
    votes, depths = genes.votes.sum() - counts.gaps @ genes.votes, None
    imagined = 0.5 * np.median(weights[weights > 0]) if weights.any() else 1.0  # half a count, so that none is zero
    for _ in range(2):
        totals = np.full(n, imagined)
        for samples, columns, values in counts.entries():
            if depths is not None:
                means = depths[samples] * genes.rates[columns]
                sds = np.sqrt(means * (1 + genes.dispersions[columns] * means))
                values = np.minimum(values, means + OUTLIER_SDS * sds + OUTLIER_COUNTS)
            totals += np.bincount(samples, values * weights[columns], n)
        depths = np.where(votes > 1e-9, totals / np.maximum(votes, 1e-9), 1.0)
    assert depths is not None
    return depths


def _genes_given(counts: Counts, depths: np.ndarray) -> Genes:
    """By moments. A gene's vote is the inverse variance of count / rate, which its dispersion bounds however many reads
    it has."""
    (n, d), exposure = counts.matrix.shape, counts.over_samples(depths)
    totals, squares = np.zeros((2, d))
    for samples, columns, values in counts.entries():
        totals += np.bincount(columns, values, d)
        squares += np.bincount(columns, values * values / depths[samples], d)
    rates = totals / exposure
    excess = squares - rates * totals - counts.over_samples(np.ones(n)) * rates
    dispersions = np.maximum(excess / np.maximum(rates * totals, 1e-300), LEAST_DISPERSION)
    votes = rates / (1 + dispersions * rates)
    return Genes(
        rates, dispersions, np.minimum(votes, np.quantile(votes[rates > 0], VOTE_QUANTILE) if rates.any() else 0)
    )


def fit_genes(counts: Counts) -> Genes:
    """Genes and depths in turn, from a start at which every gene that is well measured has the same say."""
    rates = _genes_given(counts, np.ones(counts.matrix.shape[0])).rates
    genes = Genes(rates, np.ones(len(rates)), np.minimum(rates, WELL_MEASURED_RATE))
    for _ in range(ROUNDS):
        genes = _genes_given(counts, depths_of(counts, genes))
    return genes


def overdispersion(counts: Counts, genes: Genes, depths: np.ndarray) -> np.ndarray:
    """Each gene's mean squared Pearson residual, under the dispersion of the table's quiet genes.

    It is near one for a quiet gene, whatever its mean. Residuals are cut at sqrt(samples), as in Lause et al. (2021),
    so that one cell cannot make a gene variable.
    """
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


def has_unequal_depth(values: Any) -> bool:
    """Whether a table (samples, variables) has whole numbers without a ceiling, which rise and fall together by row."""
    values = values[:: 1 + values.shape[0] // SURVEYED_SAMPLES]
    stored = values.data if sparse.issparse(values) else values
    if values.shape[0] < LEAST_SAMPLES or (stored < 0).any() or (np.abs(stored - np.rint(stored)) > 0).any():
        return False
    matrix = Counts.of(values).matrix
    means, largest = np.asarray(matrix.mean(axis=0)).ravel(), matrix.max(axis=0).toarray().ravel()
    used = np.flatnonzero(means > 0)
    if len(used) < LEAST_GENES or (largest[used] >= 0.95 * largest.max()).sum() > max(SHARED_CEILING * len(used), 2):
        return False
    halves = [np.log(matrix[:, half] @ (1 / (1 + means[half])) + 0.5) for half in (used[::2], used[1::2])]
    covariance = np.cov(halves)
    return bool(covariance[0, 1] > max(LEAST_SPREAD**2, LEAST_AGREEMENT * np.sqrt(covariance[0, 0] * covariance[1, 1])))


def warn_about_depth(values: Any) -> None:
    if has_unequal_depth(values):
        warn(
            "The table looks like counts of unequal depth, which makes every gene depend on every other and gives "
            "false edges. Use transform 'counts': --transform counts, or read_table(..., transform='counts')."
        )
