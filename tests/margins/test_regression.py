"""The regressions on covariates, judged by SciPy's optimiser on likelihoods that are written out here."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from forest_density.margins.covariates import adjustment
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.covariates.ridge import Ridge
from forest_density.margins.covariates.shift import Observations, Shift, fit_shift
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record


def conditions_of(**covariates):
    table = pd.DataFrame(covariates)
    return Design.fit(table).conditions(table, None)


def fit_ridge(conditions, y, size=0.3):
    ridge = Ridge(conditions, variables=1, expected_size=size)
    rows, totals = np.bincount(conditions.strata)[None], np.bincount(conditions.strata, y)[None]
    for _ in range(60):
        ridge.step(gradient=totals - rows * ridge.fitted, information=rows.astype(float))
    return ridge


def test_the_ridge_maximises_the_marginal_likelihood(rng, monkeypatch):
    """It stops where the evidence, times a gamma prior on the precision of each effect but the crossing, is largest."""
    monkeypatch.setattr("forest_density.margins.covariates.ridge.MINOR_HURDLE", 0)
    # Each day comes at each site, but unequally often.
    sites, days = rng.permutation(np.arange(90) % 6), np.zeros(90, int)
    days[np.argsort(sites, kind="stable")] = np.minimum(np.arange(90) % 15 // 3, 3)
    conditions = conditions_of(site=sites.astype(str), day=days.astype(str))
    X = conditions.predict(np.eye(len(conditions.terms))).T[conditions.strata]
    y = 0.5 + rng.normal(0, 0.8, 6)[sites] + rng.normal(0, 0.8, (6, 4))[sites, days] + rng.standard_normal(90)

    def precisions(logs):
        return np.append(0.01, np.exp(logs))[conditions.terms.effects]

    def loss(logs):
        evidence = stats.multivariate_normal(cov=np.eye(90) + X / precisions(logs) @ X.T).logpdf(y)
        return -evidence - (logs - np.exp(logs) * 0.3**2)[:2].sum() / 2

    best = precisions(optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", tol=1e-8).x)
    covariance = np.linalg.inv(X.T @ X + np.diag(best))
    ridge = fit_ridge(conditions, y)
    np.testing.assert_allclose(ridge.coefficients[0], covariance @ X.T @ y, atol=1e-4)
    np.testing.assert_allclose(ridge.uncertainties[0, conditions.strata], np.diag(X @ covariance @ X.T), rtol=1e-3)
    assert ridge.degrees_used[0] == pytest.approx(np.diag(covariance @ X.T @ X)[1:].sum(), abs=1e-3)


@pytest.mark.parametrize("design", ["nested", "nested in dense", "crossed", "with a curve"])
def test_large_sets_of_levels_give_what_dense_columns_give(rng, monkeypatch, design):
    donors, others = rng.integers(120, size=900), rng.integers(60 if design == "crossed" else 3, size=900)
    y = rng.normal(0, 0.8, 120)[donors] + rng.normal(0, 0.5, 60)[others] + rng.standard_normal(900)
    covariates = {"donor": donors.astype(str), "other": others.astype(str)}
    if design.startswith("nested"):
        sites = donors if design == "nested" else donors // 4
        y = rng.normal(0, 0.8, 120)[sites] + rng.normal(0, 0.6, (120, 3))[sites, others] + rng.standard_normal(900)
        covariates["donor"] = sites.astype(str)
    elif design == "with a curve":
        covariates = {"donor": donors, "age": rng.uniform(20, 80, 120)[donors] + rng.random(900)}
    conditions = conditions_of(**covariates)
    fast = fit_ridge(conditions, y)
    monkeypatch.setattr("forest_density.margins.covariates.conditions.MOST_DENSE_TERMS", 10**6)
    all_dense = conditions_of(**covariates)
    assert len(conditions.terms.dense) <= 48 < len(all_dense.terms.dense) == len(conditions.terms)
    dense = fit_ridge(all_dense, y)
    assert (np.abs(fast.fitted - dense.fitted) < 0.3 * np.sqrt(dense.uncertainties)).all()
    assert np.abs(fast.uncertainties / dense.uncertainties - 1).mean() < 0.15
    assert fast.degrees_used == pytest.approx(dense.degrees_used, rel=0.1)


def test_the_work_on_levels_grows_in_proportion_to_them():
    """No array has a side for the levels and another for the levels or the strata."""

    def peak(donors):
        conditions = conditions_of(donor=(np.arange(4 * donors) // 4).astype(str), arm=["a", "b"] * 2 * donors)
        values = np.random.default_rng(0).standard_normal((2, 4 * donors))
        tracemalloc.start()
        fit_shift(Observations.of_points(values, conditions), conditions, robust=True, rounds=2)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(100)  # compiles
    assert peak(4000) < 9 * peak(500)


def test_an_adjusted_law_has_mass_one_and_the_tail_of_its_table(rng):
    conditions = conditions_of(level=["a", "b"] * 3)[:2]
    shift = Shift(np.array([[0.2, -0.5, 0.5]]), np.array([[0.1, -0.3, 0.6]]))
    adjusted = adjustment.Adjustment(shift, 0.8 * adjustment.KNOTS[None], seen=np.array([[-2.5, 2.8]]))
    scores = np.linspace(-12, 12, 24_001)
    for stratum in range(2):
        found, log_slopes = adjusted.apply(
            slice(0, 1), Intervals.points(scores), np.full(len(scores), stratum), conditions
        )
        assert np.trapezoid(stats.norm.pdf(found.low) * np.exp(log_slopes), scores) == pytest.approx(1, abs=1e-3)
        undone = adjusted.undo(slice(0, 1), found.low[None], np.array([stratum]), conditions)
        np.testing.assert_allclose(undone[0], scores, atol=1e-8)
        tails = (stats.norm.logsf(found.low) - stats.norm.logsf(scores))[scores > 2.8]
        np.testing.assert_allclose(tails, tails[0])


def test_a_stored_calibration_beyond_the_farthest_score_is_refused():
    record = adjustment.Adjustment.none(variables=2, terms=3).to_record()
    np.testing.assert_array_equal(adjustment.Adjustment.from_record(Record(record), 2, 3).heights, record["heights"])
    with pytest.raises(ValueError, match="bad calibration"):
        adjustment.Adjustment.from_record(Record(record | {"heights": 10 * record["heights"]}), 2, 3)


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
