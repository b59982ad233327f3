import itertools

import numpy as np
import pytest
from scipy import stats

from forest_density.density.mixture.components import log_copula
from forest_density.density.mixture.factors import fit_factors
from forest_density.density.mixture.stretch import stretch, unstretch
from forest_density.density.mixture.student import Conditional, Student
from forest_density.density.noise import Noise
from forest_density.margins.scores.intervals import Intervals


def fitted_copula(intervals, discrete):
    return fit_factors(intervals, discrete, None, 1).law


@pytest.fixture
def student(rng):
    return Student(7.0, rng.standard_normal(6), rng.uniform(0.1, 1, 6), rng.standard_normal((6, 2)))


def test_students_law_and_its_conditionals_match_dense_algebra(student, rng):
    row, scatter, seen = rng.standard_normal(6), student.matrix(), np.array([1, 0, 1, 1, 0, 0], dtype=bool)
    whole = stats.multivariate_t(student.mean, scatter, df=7).logpdf(row)
    part = stats.multivariate_t(student.mean[seen], scatter[np.ix_(seen, seen)], df=7).logpdf(row[seen])
    holed = np.where(seen, row, np.nan)
    np.testing.assert_allclose(student.log_density(np.array([row, holed])), [whole, part])
    conditional = Conditional(student, holed[None])
    slopes, centred = scatter[np.ix_(~seen, seen)] @ np.linalg.inv(scatter[np.ix_(seen, seen)]), row - student.mean
    distance = centred[seen] @ np.linalg.solve(scatter[np.ix_(seen, seen)], centred[seen])
    rest = (scatter[np.ix_(~seen, ~seen)] - slopes @ scatter[np.ix_(seen, ~seen)]) * (7 + distance) / 10
    np.testing.assert_allclose(conditional.means[0, ~seen], student.mean[~seen] + slopes @ centred[seen])
    np.testing.assert_allclose(conditional.variances()[0, ~seen], rest.diagonal())
    by_noise = [conditional.draw_at(np.flatnonzero(~seen)[None], 100_000, Noise(each))[0] for each in (rng, None)]
    for draws in (conditional.draw(rng, 100_000)[:, ~seen].T, *by_noise):
        np.testing.assert_allclose(np.cov(draws), rest * 10 / 8, rtol=0.05, atol=0.02)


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
    assert 6 <= fitted.degrees <= 14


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
