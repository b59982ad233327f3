"""The margins of counts: a negative binomial law whose mean follows the depth and the covariates, then an adjustment.

    log mean = log depth + terms . coefficients,        variance = mean + dispersion * mean^2

The terms include a curve in the log depth, since real genes are not in exact proportion to it. The `Adjustment` then
takes up what that law misses, such as a gene that only one kind of cell expresses.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from forest_density.columns.libraries import NO_LIBRARY
from forest_density.columns.negative_binomial import Histogram, count_quantiles, count_scores, fit_dispersions
from forest_density.columns.schema import Schema
from forest_density.margins.covariates.adjustment import Adjustment, fit_adjustment
from forest_density.margins.covariates.conditions import Conditions, Variables
from forest_density.margins.covariates.ridge import Ridge, regression_batches
from forest_density.margins.covariates.shift import Observations
from forest_density.margins.margin import Margin, MarginData, MarginFit
from forest_density.margins.scores.collect import EntryCollector, ScoredEntries
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import Tally
from forest_density.support.memory import ENTRIES_A_STRATUM
from forest_density.support.parallel import batches_within
from forest_density.support.parking import release_parked
from forest_density.support.records import Record
from forest_density.support.steps import MARGINS

MEAN_EFFECT = 0.2  # the size that an effect on the log mean is expected to have before the data are seen
ROUNDS = 3  # of dispersions and means in turn, with as many steps of Newton's method for the means in each
ADJUSTING_ROUNDS = 7  # these laws leave the adjustment little to find; twelve predict no better
STORED_AN_ENTRY = 4  # stored counts that take as much room in a batch as an entry does


@dataclass(frozen=True)
class CountMargin(Margin):
    """`coefficients` is (genes, terms), and `dispersions` and `libraries` are (genes,)."""

    kind = "counts"
    coefficients: np.ndarray
    dispersions: np.ndarray
    libraries: np.ndarray
    adjustment: Adjustment

    @classmethod
    def takes(cls, schema: Schema) -> np.ndarray:
        return (schema.libraries != NO_LIBRARY) & schema.numbers.keeps_counts

    @classmethod
    def fit(cls, data: MarginData) -> MarginFit:
        (d, n), conditions, terms = data.values.shape, data.conditions, len(data.conditions.terms)
        counts, degrees_used = sparse.csr_array(data.values), np.empty(d)
        libraries = np.zeros(d, dtype=int) if data.libraries is None else data.libraries

        def fit_genes(genes: slice) -> _Genes:
            tally = tally_counts(counts, genes, conditions)
            laws = fit_negative_binomials(tally, conditions, conditions.log_depths.T[libraries[genes]])
            part = cls(laws.coefficients, laws.dispersions, libraries[genes], Adjustment.none(tally.variables, terms))
            plain = part._unadjusted(slice(None), tally, conditions)
            adjustment, for_scores = fit_adjustment(Observations.of(plain, tally), conditions, ADJUSTING_ROUNDS)
            adjusted, _ = adjustment.apply(slice(None), plain, tally.laws, conditions)
            return _Genes(
                margin=replace(part, adjustment=adjustment),
                degrees_used=np.maximum(laws.degrees_used, for_scores),
                entries=ScoredEntries.of(tally, adjusted, data.score_type),
                log_masses=np.where(tally.counts > 0, adjusted.log_mass(), 0).astype(data.score_type),
            )

        margin, log_masses = cls(np.empty((d, terms)), np.empty(d), libraries, Adjustment.none(d, terms)), np.zeros(n)
        batches, scores = count_batches(counts, conditions), EntryCollector(counts, conditions, data.score_type)
        for genes, found in zip(batches, data.steps.map(MARGINS, fit_genes, batches, data.n_jobs), strict=True):
            margin.coefficients[genes], margin.dispersions[genes] = found.margin.coefficients, found.margin.dispersions
            margin.adjustment.set(genes, found.margin.adjustment)
            degrees_used[genes] = found.degrees_used
            scores.add(genes, found.entries)
            release_parked()
            log_masses += scores.entry_map.part(genes).row_sums(found.log_masses.astype(float))
        # A row flatters its own fit by about the number of parameters over the number of rows.
        left_out = log_masses - (degrees_used + 2).sum() / n
        return MarginFit(margin, left_out, degrees_used, intervals=scores.intervals, entry_map=scores.entry_map)

    def to_record(self) -> dict[str, Any]:
        laws = {"coefficients": self.coefficients, "dispersions": self.dispersions, "libraries": self.libraries}
        return laws | {"adjustment": self.adjustment.to_record()}

    @classmethod
    def from_record(cls, record: Record, variables: int, terms: int) -> Self:
        adjustment = Adjustment.from_record(record.part("adjustment"), variables, terms)
        dispersions, libraries = record.positive("dispersions", variables), record.integers("libraries", variables)
        return cls(record.array("coefficients", variables, terms), dispersions, libraries, adjustment)

    @property
    def discrete(self) -> np.ndarray:
        return np.ones(len(self.dispersions), dtype=bool)

    def _laws(self, genes: Variables, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """Means and dispersions (genes, strata). An unseen level's effect is taken as normal, like those seen."""
        coefficients = self.coefficients[genes]
        variances = np.minimum(conditions.among_fitted_levels(coefficients**2), 10)
        log_depths = conditions.log_depths.T[self.libraries[genes]]
        means = _means(conditions.predict(coefficients) + variances / 2, log_depths)
        return means, self.dispersions[genes, None] * np.exp(variances) + np.expm1(variances)

    def reliabilities(self, conditions: Conditions) -> np.ndarray:
        """Of the variance mean + dispersion * mean^2, the first term is such noise."""
        shares, found = np.bincount(conditions.strata, minlength=conditions.size) / len(conditions), []
        for genes in batches_within(len(self.dispersions), numbers_each=conditions.size):
            means, dispersions = self._laws(genes, conditions)
            found.append((1 - 1 / (1 + dispersions * means)) @ shares)
        return np.concatenate(found)

    def _unadjusted(self, genes: Variables, tally: Tally, conditions: Conditions) -> Intervals:
        means, dispersions = self._laws(genes, conditions)
        return Intervals(*count_scores(tally.values, means.take(tally.laws), dispersions.take(tally.laws)))

    def of_entries(self, variables: Variables, tally: Tally, conditions: Conditions) -> Intervals:
        plain = self._unadjusted(variables, tally, conditions)
        return self.adjustment.apply(variables, plain, tally.laws, conditions)[0]

    def intervals(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Intervals, np.ndarray]:
        tally = Tally.of(np.rint(values), conditions)
        return self.of_entries(variables, tally, conditions).map(tally.spread), np.zeros(values.shape)

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        return self.quantiles_by_row(np.full(len(scores), variable), scores, conditions)

    def quantiles_by_row(self, variables: np.ndarray, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        genes, owners = np.unique(variables, return_inverse=True)
        laws = owners * conditions.size + conditions.strata
        chances = np.minimum(ndtr(self.adjustment.undo(genes, scores, laws, conditions)), 1 - 1e-12)
        (used, which), (means, dispersions) = np.unique(laws, return_inverse=True), self._laws(genes, conditions)
        return count_quantiles(chances, which, means.take(used), dispersions.take(used))


class _Genes(NamedTuple):
    """The fit of a batch of genes. `log_masses` has the log probability of each of their `entries`."""

    margin: CountMargin
    degrees_used: np.ndarray
    entries: ScoredEntries
    log_masses: np.ndarray


def count_batches(counts: Any, conditions: Conditions) -> list[slice]:
    """For `counts` (variables, rows), a CSR matrix."""
    entries = ENTRIES_A_STRATUM * conditions.size + counts.nnz / counts.shape[0] / STORED_AN_ENTRY
    return regression_batches(counts.shape[0], conditions, entries)


def tally_counts(counts: Any, variables: slice, conditions: Conditions) -> Tally:
    whole = counts[variables].astype(float)
    np.rint(whole.data, out=whole.data)
    return Tally.of(whole, conditions)


def _means(log_rates: np.ndarray, log_depths: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_rates + log_depths, -30, 30))


class NegativeBinomials(NamedTuple):
    coefficients: np.ndarray
    dispersions: np.ndarray
    degrees_used: np.ndarray


def fit_negative_binomials(tally: Tally, conditions: Conditions, log_depths: np.ndarray) -> NegativeBinomials:
    """With a the dispersion, a count y adds (y - mean) / (1 + a mean) to the slope of the log-likelihood in the log
    mean, and mean (1 + a y) / (1 + a mean)^2 to the information. So each stratum needs only its rows and its total.
    `log_depths` is (genes, strata)."""
    genes, positive = tally.variables, tally.values > 0
    rows = np.bincount(tally.laws, tally.counts, genes * conditions.size).reshape(genes, -1)
    totals = np.bincount(tally.laws, tally.counts * tally.values, genes * conditions.size).reshape(genes, -1)
    histogram = Histogram.of(tally.laws[positive] // conditions.size, tally.values[positive], tally.counts[positive])
    start = np.log(np.maximum(totals.sum(axis=1), 0.1) / np.maximum(np.vecdot(rows, np.exp(log_depths)), 1e-300))
    ridge, means = Ridge(conditions, variables=genes, expected_size=MEAN_EFFECT), _means(start[:, None], log_depths)
    for _ in range(ROUNDS):
        dispersions = fit_dispersions(histogram, rows=rows, totals=totals, means=means)[:, None]
        for _ in range(ROUNDS):
            damping = 1 / (1 + dispersions * means)
            # The observed information, since a count far above its mean would make Fisher's overshoot.
            information = means * damping**2 * (rows + dispersions * totals)
            ridge.step(gradient=(totals - rows * means) * damping, information=information)
            means = _means(start[:, None] + ridge.fitted, log_depths)
    ridge.coefficients[:, 0] += start
    dispersions = fit_dispersions(histogram, rows=rows, totals=totals, means=means)
    return NegativeBinomials(ridge.coefficients, dispersions, ridge.degrees_used)
