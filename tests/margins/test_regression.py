"""The regressions on covariates, judged by SciPy's optimiser on likelihoods that are written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from forest_density.margins.covariates import adjustment
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.covariates.regression import Observations, Ridge, fit_shift
from forest_density.margins.scores.intervals import Intervals


def conditions_of(**covariates):
    table = pd.DataFrame(covariates)
    return Design.fit(table, None, depth_step=0, covariate_values=None).conditions(table, None)


def test_the_ridge_maximises_the_marginal_likelihood(rng):
    """MacKay's update stops where the evidence, times a gamma prior on each effect's precision, is largest."""
    sites, days = rng.integers(6, size=90), rng.integers(4, size=90)
    conditions, size = conditions_of(site=sites.astype(str), day=days.astype(str)), 0.3
    X, y = conditions.matrix[conditions.strata], 0.5 + rng.normal(0, 0.8, 6)[sites] + rng.standard_normal(90)

    def precisions(logs):
        return np.append(0.01, np.exp(logs))[conditions.effects]

    def loss(logs):
        evidence = stats.multivariate_normal(cov=np.eye(90) + X / precisions(logs) @ X.T).logpdf(y)
        return -evidence - (logs - np.exp(logs) * size**2).sum() / 2

    best = precisions(optimize.minimize(loss, np.zeros(2), method="Nelder-Mead", tol=1e-8).x)
    covariance = np.linalg.inv(X.T @ X + np.diag(best))
    ridge = Ridge(conditions, variables=1, expected_size=size)
    rows, totals = np.bincount(conditions.strata)[None], np.bincount(conditions.strata, y)[None]
    for _ in range(60):
        ridge.step(gradient=totals - rows * ridge.fitted, information=rows.astype(float))
    np.testing.assert_allclose(ridge.coefficients[0], covariance @ X.T @ y, atol=1e-4)
    np.testing.assert_allclose(ridge.uncertainties[0, conditions.strata], np.diag(X @ covariance @ X.T), rtol=1e-3)
    assert ridge.degrees_used[0] == pytest.approx(np.diag(covariance @ X.T @ X)[1:].sum(), abs=1e-3)


def test_the_shift_of_intervals_is_the_censored_normal_fit_of_each_level(rng):
    levels = rng.integers(3, size=6000)
    scores = np.array([-0.5, 0.1, 0.7])[levels] + np.array([0.7, 1, 1.3])[levels] * rng.standard_normal(6000)
    low, high = np.where(scores < 0, -np.inf, np.floor(2 * scores) / 2), np.maximum(np.floor(2 * scores) / 2 + 0.5, 0)
    conditions = conditions_of(level=levels.astype(str))
    observed = Observations(low, high, conditions.strata, np.ones(6000, int), variables=1)
    locations, scales = fit_shift(observed, conditions, robust=False).shift.at(slice(None), conditions)
    for stratum in range(3):
        rows = conditions.strata == stratum
        expected = stats.norm.fit(stats.CensoredData.interval_censored(low[rows], high[rows]))
        np.testing.assert_allclose([locations[0, stratum], scales[0, stratum]], expected, atol=0.02)


def test_the_robust_shift_is_students_fit(rng):
    values, conditions = np.append(0.4 + 1.5 * rng.standard_t(5, 2000), 1e6), Conditions.none(2001)
    shift = fit_shift(Observations.of_points(values[None], conditions), conditions, robust=True).shift
    expected = stats.t.fit(values, fdf=5, loc=0, scale=1)[1:]
    np.testing.assert_allclose(np.ravel(shift.at(slice(None), conditions)), expected, atol=0.01)


def test_the_calibration_is_the_penalised_maximum_likelihood_of_the_bins(rng):
    """Each interval's probability is a weighted sum of the bins' shares. The optimiser knows nothing of EM."""
    law, offsets = stats.skewnorm(4, -1, 1.5), rng.random(3000)
    low = np.floor((law.rvs(3000, random_state=rng) - offsets) / 0.5) * 0.5 + offsets
    edges = np.array([-np.inf, *adjustment.KNOTS[1:-1], np.inf])
    normal = np.diff(stats.norm.cdf(edges))
    overlaps = np.diff(stats.norm.cdf(np.clip(edges, low[:, None], low[:, None] + 0.5)), axis=1) / normal
    imagined = adjustment.PRIOR_ROWS * normal + adjustment.LEAST_ROWS_A_BIN

    def loss(logs):
        shares = np.exp(logs) / np.exp(logs).sum()
        return -np.log(overlaps @ shares).sum() - imagined @ np.log(shares)

    best = np.exp(optimize.minimize(loss, np.log(normal)).x)
    (heights,) = adjustment.calibrate(Intervals(low, low + 0.5), np.zeros(3000, int), np.ones(3000, int), variables=1)
    np.testing.assert_allclose(stats.norm.cdf(heights[1:-1]), (best / best.sum()).cumsum()[:-1], atol=2e-3)
    np.testing.assert_allclose(stats.norm.cdf(heights[1:-1]), law.cdf(edges[1:-1]), atol=0.025)
