"""The negative binomial law and its fit, judged by SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from forest_density.columns.negative_binomial import count_quantiles, count_scores
from forest_density.margins.counts import fit_negative_binomials
from forest_density.margins.covariates.design import Design
from forest_density.margins.scores.tally import Tally


def law_of(means, dispersions):
    return stats.nbinom(1 / dispersions, 1 / (1 + dispersions * means))


def test_a_counts_interval_is_its_step_of_the_distribution_function(rng):
    """On both sides of the count up to which probabilities are added up, and far into both tails."""
    counts, (means, dispersions) = rng.integers(0, 130, 2000).astype(float), np.exp(rng.normal(0.5, 1.5, (2, 2000)))
    law = law_of(means, dispersions)
    for found, ends in zip(count_scores(counts, means, dispersions), (counts - 1, counts), strict=True):
        below, above = law.cdf(ends), law.sf(ends)
        expected = np.where(below < above, stats.norm.ppf(below), stats.norm.isf(np.maximum(above, 1e-300)))
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_quantiles_are_scipys(rng):
    means, dispersions, strata = np.array([0.1, 5, 60, 900]), np.array([2, 0.5, 0.1, 0.3]), rng.integers(4, size=300)
    chances = rng.random((300, 5))
    expected = law_of(means[strata, None], dispersions[strata, None]).ppf(chances)
    np.testing.assert_array_equal(count_quantiles(chances, strata, means, dispersions), expected)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.3, 2.0), (4.0, 0.5), (300.0, 0.05)])
def test_the_fit_is_the_maximum_likelihood_one(mean, dispersion, rng):
    """With so many rows, the penalty on the donors' effects has next to no say."""
    donors, depths = rng.integers(3, size=20_000), np.exp(rng.normal(0, 0.4, 20_000))
    counts = law_of(mean * depths * np.array([0.6, 1, 1.5])[donors], dispersion).rvs(random_state=rng).astype(float)
    table = pd.DataFrame({"donor": donors.astype(str)})
    conditions = Design.fit(table, depths, depth_step=1 / 32).conditions(table, depths)

    def loss(logs):
        return -law_of(depths * np.exp(logs[donors]), np.exp(logs[3])).logpmf(counts).mean()

    best = optimize.minimize(loss, np.log([mean, mean, mean, 1])).x
    fit = fit_negative_binomials(Tally.of(counts[None], conditions), conditions, conditions.log_depths.T)
    log_means = (conditions.predict(fit.coefficients)[0] + conditions.log_depths[:, 0])[conditions.strata]
    assert np.abs(log_means - np.log(depths) - best[donors]).mean() < 0.02
    assert fit.dispersions[0] == pytest.approx(np.exp(best[3]), rel=0.04)
