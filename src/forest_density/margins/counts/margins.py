"""The margins of counts: a negative binomial law whose mean follows the depth and the covariates, then an adjustment.

    log mean = log depth + terms . coefficients,        variance = mean + dispersion * mean^2

The terms include a curve in the log depth, since real genes are not in exact proportion to it. `adjustment.py` then
takes up what that law misses, such as a gene that only one kind of cell expresses.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, nbdtrik, ndtr

from forest_density.margins.adjustment import Adjustment, fit_adjustment
from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells
from forest_density.margins.counts.negative_binomial import count_cells
from forest_density.margins.covariates import Conditions
from forest_density.margins.domains import Domains
from forest_density.margins.limits import detect_limits
from forest_density.margins.regression import Ridge
from forest_density.margins.sparse_cells import count_batches, tally_counts
from forest_density.margins.tally import Tally
from forest_density.support.parallel import thread_map

MEAN_EFFECT = 0.2  # the size that an effect on the log mean is expected to have before the data are seen
ROUNDS = 3  # of means and dispersions in turn
NEWTON_STEPS = 3  # for the means, in each round
ADJUSTING_ROUNDS = 7  # these laws leave the adjustment little to find
DISPERSION_RANGE = (1e-4, 100.0)
DISPERSION_STEPS = 8  # of bisection, which leave an error of 3%
LISTED_COUNTS = 48  # a quantile below this is found by adding up probabilities, which is much faster than a search


@dataclass(frozen=True)
class CountMargins(Margins):
    """`coefficients` is (genes, terms), and `dispersions` (genes,)."""

    coefficients: np.ndarray
    dispersions: np.ndarray
    adjustment: Adjustment
    domains: Domains

    @property
    def discrete(self) -> np.ndarray:
        return np.ones(len(self), dtype=bool)

    @property
    def conditional(self) -> bool:
        return True

    def _laws(self, genes: slice, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """Means and dispersions (genes, strata). An unseen level's effect is taken as normal, like those seen."""
        coefficients = self.coefficients[genes]
        unseen = np.minimum(coefficients**2 @ conditions.unseen.T, 10)
        means = _means(coefficients @ conditions.matrix.T + unseen / 2, conditions)
        return means, self.dispersions[genes, None] * np.exp(unseen) + np.expm1(unseen)

    def of_entries(self, variables: slice, tally: Tally, conditions: Conditions) -> Cells:
        means, dispersions = (part.ravel()[tally.slots] for part in self._laws(variables, conditions))
        plain = count_cells(tally.values, means, dispersions)
        return self.adjustment.apply(variables, plain, tally.slots, conditions)[0]

    def block(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Cells, np.ndarray]:
        tally = Tally.of(np.rint(values), conditions)
        return self.of_entries(variables, tally, conditions).map(tally.spread), np.zeros(values.shape)

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        chances = np.minimum(ndtr(self.adjustment.undo(variable, scores, conditions)), 1 - 1e-12)
        means, dispersions = (part[0] for part in self._laws(slice(variable, variable + 1), conditions))
        sizes, odds, listed = 1 / dispersions, means / (1 / dispersions + means), np.arange(LISTED_COUNTS - 1)
        growth = np.log((listed + sizes[:, None]) * odds[:, None] / (listed + 1))
        totals = np.exp(np.column_stack([sizes * np.log1p(-odds), growth]).cumsum(axis=1)).cumsum(axis=1)
        # One search serves all strata, once the totals of stratum s are lifted by 2 s.
        strata = np.broadcast_to(conditions.strata[:, None], scores.shape)
        lifted = (totals + 2 * np.arange(len(totals))[:, None]).ravel()
        counts = np.maximum(np.searchsorted(lifted, chances + 2 * strata) - LISTED_COUNTS * strata, 0).astype(float)
        if (large := counts == LISTED_COUNTS).any():
            found = nbdtrik(chances[large], sizes[strata[large]], 1 - odds[strata[large]])  # between whole counts
            counts[large] = np.maximum(np.ceil(found), LISTED_COUNTS)
        return counts

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        return self.domains.snap(variable, super().draw(variable, scores, conditions), drawn=True)


def _means(log_rates: np.ndarray, conditions: Conditions) -> np.ndarray:
    return np.exp(np.clip(log_rates + conditions.log_depths, -30, 30))


class CountFit(NamedTuple):
    """As `MarginFit`, without the cells."""

    margins: CountMargins
    left_out: np.ndarray
    degrees_used: float


def fit_counts(
    counts: Any, stated: np.ndarray, conditions: Conditions, effects: np.ndarray, n_jobs: int | None
) -> CountFit:
    """`counts` is CSR (genes, rows), and `stated` (genes, 2) has the user's limits."""
    (d, n), seen = counts.shape, np.empty((2, counts.shape[0]))
    unbounded = Domains.within(detect_limits(np.zeros((1, d)), stated))
    margins = CountMargins(np.empty((d, len(effects))), np.empty(d), Adjustment.none(d, len(effects)), unbounded)
    degrees_used = np.empty(d)

    def fit(genes: slice) -> np.ndarray:
        tally = tally_counts(counts, genes, conditions)
        values, firsts = np.where(tally.counts > 0, tally.values, np.nan), tally.places.starts[:-1]
        seen[:, genes] = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
        margins.coefficients[genes], margins.dispersions[genes], for_means = _fit_laws(tally, conditions, effects)
        plain = count_cells(tally.values, *(part.ravel()[tally.slots] for part in margins._laws(genes, conditions)))
        adjustment, for_scores = fit_adjustment(plain, tally, conditions, effects, ADJUSTING_ROUNDS)
        for whole, part in zip(margins.adjustment, adjustment, strict=True):
            whole[genes] = part
        degrees_used[genes] = np.maximum(for_means, for_scores)
        log_masses = margins.adjustment.apply(genes, plain, tally.slots, conditions)[0].log_mass()
        return tally.places.row_sums(np.where(tally.counts > 0, log_masses, 0), len(conditions.matrix))

    log_masses = sum(thread_map(fit, count_batches(counts, conditions), n_jobs, "Margins"), np.zeros(n))
    margins = replace(margins, domains=Domains.within(detect_limits(seen, stated)))
    # A row flatters its own fit by about the number of parameters over the number of rows.
    return CountFit(margins, log_masses - (degrees_used + 2).sum() / n, degrees_used.mean())


def _fit_laws(tally: Tally, conditions: Conditions, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, the dispersions, and the degrees of freedom that each gene's mean uses."""
    shape = tally.variables, len(conditions.matrix)
    rows, totals = (
        np.bincount(tally.slots, weights, shape[0] * shape[1]).reshape(shape)
        for weights in (tally.counts, tally.counts * tally.values)
    )
    ridge, dispersions = Ridge(conditions, effects, shape[0], MEAN_EFFECT), np.zeros(shape[0])
    start = np.log(np.maximum(totals.sum(axis=1), 0.1) / np.maximum(rows @ np.exp(conditions.log_depths), 1e-300))
    means = _means(start[:, None], conditions)
    for _ in range(ROUNDS):
        dispersions = _fit_dispersions(tally, rows, totals, means)
        for _ in range(NEWTON_STEPS):
            damping = 1 / (1 + dispersions[:, None] * means)
            # The observed information, since a count far above its mean would make Fisher's overshoot.
            information = means * damping**2 * (rows + dispersions[:, None] * totals)
            ridge.step((totals - rows * means) * damping, information)
            means = _means(start[:, None] + ridge.fitted, conditions)
    ridge.coefficients[:, 0] += start
    return ridge.coefficients, _fit_dispersions(tally, rows, totals, means), ridge.degrees_used


def _fit_dispersions(tally: Tally, rows: np.ndarray, totals: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Maximum likelihood, by bisection on its slope. The other arguments are (genes, strata)."""
    d, some = len(means), tally.values > 0
    distinct, codes = np.unique(tally.values[some], return_inverse=True)
    keys, where = np.unique(tally.slots[some] // means.shape[1] * max(len(distinct), 1) + codes, return_inverse=True)
    genes, codes = np.divmod(keys, max(len(distinct), 1))
    cells = np.bincount(where, tally.counts[some], len(keys))
    low, high = (np.full(d, np.log(end)) for end in DISPERSION_RANGE)
    for _ in range(DISPERSION_STEPS):
        middle = (low + high) / 2
        sizes = np.exp(-middle)
        by_count = np.bincount(genes, cells * (digamma(distinct[codes] + sizes[genes]) - digamma(sizes)[genes]), d)
        by_stratum = (rows * means - totals) / (sizes[:, None] + means) - rows * np.log1p(means / sizes[:, None])
        too_small = by_count + by_stratum.sum(axis=1) < 0  # the slope in the size, which is 1 / dispersion
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.exp((low + high) / 2)
