import itertools

import numpy as np
import pytest
from forest_density.densities.pairs import mixture
from forest_density.densities.pairs.departure import _mean_legendre, points_depart
from forest_density.densities.pairs.laws import Checkerboard, NormalMixture
from forest_density.densities.pairs.residuals import residuals_of_points
from forest_density.densities.pairs.samples import sample_of_rows
from forest_density.densities.residual.copula_fit import fit_copula
from scipy import stats

from forest_density.density.mixture.components import log_copula
from forest_density.density.mixture.student import Conditional, Student, stretch, unstretch
from forest_density.fitting.plan import Plan, Size
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.settings import Settings

LAW = np.array([0.3, -1, 1.5, 0.6, 0.1, 0.2, 0.7, 0.8, -0.6, 1.2, 0.3, -0.5]).view(mixture.COMPONENT)


def fitted_copula(intervals, discrete, edges=()):
    n, d = intervals.shape
    plan = Plan.of(Size(rows=n, train_rows=n, variables=d, sources=d, gaps=intervals.gaps.any()), Settings())
    return fit_copula(
        intervals, discrete, plan.residual.copula, edges=np.reshape(edges, (-1, 2)).astype(int), seed=0
    ).law


@pytest.fixture
def student(rng):
    return Student(7.0, rng.standard_normal(6), rng.uniform(0.1, 1, 6), rng.standard_normal((6, 2)))


def test_residuals_match_scipy_and_invert(rng):
    a, b = 1.5 * rng.standard_normal((2, 300))
    shares, means = mixture.conditional_components(LAW, a)
    laws = stats.norm(means, mixture.conditional_sd(LAW))
    below, above = ((shares * tail(b[:, None])).sum(axis=1) for tail in (laws.cdf, laws.sf))
    found, density = residuals_of_points(LAW, a, b)
    np.testing.assert_allclose(found, np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(above)), atol=1e-5)
    np.testing.assert_allclose(density, (shares * laws.pdf(b[:, None])).sum(axis=1), rtol=1e-8)
    scores = NormalMixture(LAW).scores_with(Intervals.points(a), b, 1e-7)
    np.testing.assert_allclose(residuals_of_points(LAW, a, scores)[0], b, atol=1e-6)


@pytest.mark.parametrize("kind", ["mixture", "checkerboard"])
def test_residuals_given_an_interval_are_the_quantiles_of_draws_and_invert(kind, rng):
    bounds = np.array([-np.inf, -0.5, 0.8, np.inf])
    law = NormalMixture(LAW) if kind == "mixture" else Checkerboard(bounds, bounds, rng.uniform(0.1, 2, (3, 3)))
    a, levels = Intervals(np.full(200_000, -0.9), np.full(200_000, 0.4)), np.array([0.01, 0.2, 0.5, 0.9, 0.99])
    quantiles = np.quantile(law.draw(a, rng), levels)
    found = law.residuals(a[:5], quantiles)
    np.testing.assert_allclose(found, stats.norm.ppf(levels), atol=0.03)
    np.testing.assert_allclose(law.scores_with(a[:5], found, 1e-5), quantiles, atol=1e-3)


def test_students_law_and_its_conditionals_match_dense_algebra(student, rng):
    row, scatter, seen = rng.standard_normal(6), student.matrix(), np.array([1, 0, 1, 1, 0, 0], dtype=bool)
    whole = stats.multivariate_t(student.mean, scatter, df=7).logpdf(row)
    part = stats.multivariate_t(student.mean[seen], scatter[np.ix_(seen, seen)], df=7).logpdf(row[seen])
    holed = np.where(seen, row, np.nan)
    np.testing.assert_allclose(student.log_density(np.array([row, holed])), [whole, part])
    conditional = Conditional(student, holed[None])
    law, (means,), (scale,) = conditional.of_rows(np.array([0]))
    rest = Student(law.degrees, means, scale**2 * law.variances, scale * law.loadings).part(~seen)
    assert rest.log_density(row[None, ~seen]) == pytest.approx(whole - part)
    np.testing.assert_allclose(conditional.variances()[0, ~seen], rest.matrix().diagonal())
    np.testing.assert_allclose(
        np.cov(conditional.draw(rng, 100_000)[:, ~seen].T), rest.matrix() * 10 / 8, rtol=0.05, atol=0.02
    )


@pytest.mark.parametrize("degrees", [4.0, 22.0, 1000.0])
def test_the_stretch_has_its_stated_slope_inverse_and_margin(degrees):
    z = np.linspace(-4, 4, 801)
    values, logs = stretch(z, degrees)
    slopes = (stretch(z + 1e-5, degrees)[0] - stretch(z - 1e-5, degrees)[0]) / 2e-5
    np.testing.assert_allclose(np.exp(logs) * stats.norm.pdf(z), slopes, rtol=1e-4)
    np.testing.assert_allclose(unstretch(values, degrees), z, atol=1e-8)
    np.testing.assert_allclose(stats.t(degrees).cdf(values), stats.norm.cdf(z), atol=0.002)


@pytest.mark.parametrize(("variables", "missing"), [(12, 0), (12, 0.2), (260, 0), (260, 0.1)])
def test_a_fitted_copula_comes_close_to_the_truth(rng, variables, missing):
    loadings = np.sqrt(0.2) * rng.choice([-1, 1], (variables, 3))
    truth = Student(9.0, np.zeros(variables), np.full(variables, 0.4), loadings)
    train, test = np.split(unstretch(Conditional(truth, np.full((1, variables), np.nan)).draw(rng, 2400), 9.0), [400])
    none, test = np.zeros(variables, dtype=bool), Intervals.points(test)
    fitted = fitted_copula(Intervals.points(np.where(rng.random(train.shape) < missing, np.nan, train)), none)
    assert log_copula(fitted, test, none).mean() > 0.95 * log_copula(truth, test, none).mean()
    assert 6 <= fitted.degrees <= 14 and (variables < 200 or fitted.loadings.shape[1] < 20)


def test_near_copies_among_factors_are_fitted_as_such(rng):
    scores = rng.standard_normal((1200, 3)) @ rng.standard_normal((3, 400)) + 2 * rng.standard_normal((1200, 400))
    edges = np.array([[0, 1], [0, 2], [2, 3], [10, 11]])
    for parent, child in edges:
        scores[:, child] = scores[:, parent] + 0.1 * rng.standard_normal(1200)
    (train, test), none = np.split(scores / scores.std(axis=0), [200]), np.zeros(400, dtype=bool)
    plain, law = (fitted_copula(Intervals.points(train), none, some) for some in ((), edges))
    np.testing.assert_allclose(law.matrix().diagonal(), 1, atol=1e-3)
    gain = log_copula(law, Intervals.points(test), none) - log_copula(plain, Intervals.points(test), none)
    assert gain.mean() > 0.5 * len(edges) * np.log(2 / 0.1)


def test_only_edges_beyond_a_gaussian_copula_go_on_to_em(rng):
    a, noise = rng.standard_normal((2, 400, 300))

    def departs(b, rho):
        sample, _ = sample_of_rows(Intervals.points(a), Intervals.points(b), None)
        return points_depart(sample, np.full((400, 1), rho), level=0.01)

    assert departs(0.6 * a + 0.8 * noise, 0.6).mean() < 0.05
    assert departs(np.sqrt(2) * np.cos(2 * a) * 0.6 + 0.8 * noise, 0.0).all()


def test_the_mean_of_each_polynomial_over_an_interval_is_its_integral(rng):
    ends = np.sort(2 * rng.standard_normal((2, 1, 30)), axis=0)
    low, high = 2 * stats.norm.cdf(ends[:, 0]) - 1
    for degree, found in enumerate(_mean_legendre(Intervals(*ends))[0], 1):
        integral = np.polynomial.Legendre.basis(degree).integ()
        expected = np.sqrt(2 * degree + 1) * (integral(high) - integral(low)) / (high - low)
        np.testing.assert_allclose(found, expected, atol=30 * 4e-4)  # the steepest slope, times the error of Phi


def cut(scores, bounds):
    bounds = np.array([-np.inf, *bounds, np.inf])
    at = np.searchsorted(bounds, scores)
    return Intervals(bounds[at - 1], bounds[at])


def test_filtering_sums_to_one_and_is_near_the_rectangles_probability(rng):
    loadings = np.array([[0.7, 0.2], [0.6, -0.4], [0.1, 0.7], [-0.5, 0.3]])
    law = Student(9.0, np.zeros(4), 1 - (loadings**2).sum(axis=1), loadings)
    cells = cut(np.array(list(itertools.product([-1, 0, 2], repeat=4))), [-0.5, 1])
    chances = np.exp(log_copula(law, cells, np.ones(4, dtype=bool)) + cells.log_mass().sum(axis=1))
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    draws = unstretch(Conditional(law, np.full((1, 4), np.nan)).draw(rng, 400_000), 9.0)
    literal = np.bincount(np.searchsorted([-0.5, 1], draws) @ [27, 9, 3, 1]) / len(draws)
    assert np.abs(chances - literal).sum() / 2 < 0.02


def test_filtering_points_is_conditioning_on_them(student, rng):
    cells = Intervals.points(np.where(rng.random((30, 6)) < 0.2, np.nan, rng.standard_normal((30, 6))))
    filtered, exact = (log_copula(student, cells, marks) for marks in (np.arange(6) % 2 == 0, np.zeros(6, dtype=bool)))
    np.testing.assert_allclose(filtered, exact, rtol=0.03, atol=0.02)


def test_the_correlation_of_coarse_columns_is_not_attenuated(rng):
    scores = 0.7 * rng.standard_normal((1500, 1)) + np.sqrt(0.51) * rng.standard_normal((1500, 12))
    law = fitted_copula(cut(scores, [0.5]), np.ones(12, dtype=bool))
    assert law.matrix()[np.triu_indices(12, 1)].mean() == pytest.approx(0.49, abs=0.05)
