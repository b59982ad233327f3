"""The mixture's fast paths, each against a literal version."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from forest_density import ForestDensity
from forest_density.density.mixture.components import Component, log_components, log_copula
from forest_density.density.mixture.em import DEGREES, Clusters
from forest_density.density.mixture.student import Conditional, Student
from forest_density.margins.scores.intervals import Intervals


def random_law(rng, d, spread=1.0):
    root = spread * rng.standard_normal((d, 2 * d)) / np.sqrt(2 * d)
    return Student.from_matrix(DEGREES, rng.standard_normal(d), root @ root.T)


def test_a_round_of_em_matches_the_formulas(rng):
    fit = Clusters(Intervals.points(rng.standard_normal((50, 3))), random_law(rng, 3), rng)
    fit.split()
    values, laws = (
        fit._values,
        [stats.multivariate_t(*each, df=DEGREES) for each in zip(fit._means, fit._scatters, strict=True)],
    )
    fit._improve(fit._products())
    claims = softmax([law.logpdf(values) for law in laws], axis=0)
    np.testing.assert_allclose(fit._counts, claims.sum(axis=1))
    for law, own, mean in zip(laws, claims, fit._means, strict=True):
        distances = np.vecdot(values - law.loc, np.linalg.solve(law.shape, (values - law.loc).T).T)
        np.testing.assert_allclose(mean, np.average(values, axis=0, weights=own / (DEGREES + distances)))


def test_em_sees_through_intervals_and_missing_values(rng):
    scores = rng.multivariate_normal([0, 0, 0], 0.7 + 0.3 * np.eye(3), 4000)
    low, high = scores.copy(), scores.copy()
    low[:, 0], high[:, 0] = np.where(scores[:, 0] > 0, 0, -np.inf), np.where(scores[:, 0] > 0, np.inf, 0)
    low[scores[:, 2] > 0.5, 1] = high[scores[:, 2] > 0.5, 1] = np.nan
    fit = Clusters(Intervals(low, high), Student(DEGREES, np.zeros(3), np.ones(3), np.zeros((3, 1))), rng)
    fit.fit()
    scatter = fit.fit()[0].law.matrix()
    np.testing.assert_allclose(scatter / np.sqrt(np.outer(*[scatter.diagonal()] * 2)), 0.7 + 0.3 * np.eye(3), atol=0.04)


def test_leaving_one_value_out_matches_conditioning_without_it(rng):
    law, values = random_law(rng, 6), np.where(rng.random((8, 6)) < 0.25, np.nan, rng.standard_normal((8, 6)))
    means, variances = Conditional(law, values).each_given_the_rest(values)
    for variable in range(6):
        without, known = Conditional(law, np.where(np.eye(6)[variable], np.nan, values)), ~np.isnan(values[:, variable])
        np.testing.assert_allclose(means[known, variable], without.means[known, variable], atol=1e-8)
        np.testing.assert_allclose(variances[known, variable], without.variances()[known, variable], rtol=1e-7)


@pytest.mark.parametrize("intervals", [0, 2])
def test_skipping_terms_changes_no_mixture(intervals, rng):
    terms, discrete = [Component(1 / 20, random_law(rng, 5, 0.3)) for _ in range(20)], np.arange(5) < intervals
    low = np.where(rng.random((200, 5)) < 0.1, np.nan, rng.standard_normal((200, 5)))
    cells = Intervals(low, low + discrete)
    fast, literal = (
        log_components(terms, cells, discrete),
        [np.log(term.weight) + log_copula(term.law, cells, discrete) for term in terms],
    )
    np.testing.assert_allclose(logsumexp(fast, axis=0), logsumexp(literal, axis=0), atol=1e-3)
    assert np.isinf(fast).any() == bool(intervals)


def test_a_cell_is_shared_among_windows_by_its_probability():
    bounds, cells = (
        np.array([-np.inf, -1, 0, 2, np.inf]),
        Intervals(*np.array([[-1, 0], [-2, 0.5], [0.3, 0.3], [np.nan] * 2]).T),
    )
    masses = np.diff(stats.norm.cdf([-2, -1, 0, 0.5]))
    expected = [[0, 1, 0, 0], [*masses / masses.sum(), 0], [0, 0, 1, 0], [0, 0, 0, 0]]
    np.testing.assert_allclose(cells.shares_among(bounds).toarray(), expected, atol=1e-6)


def test_the_mixture_grows_with_the_rows(rng):
    centres = 3 * rng.standard_normal((40, 3))
    rows = centres[rng.integers(40, size=3000)] + 0.15 * rng.standard_normal((3000, 3))
    model = ForestDensity().fit(rows[:2000])
    truth = logsumexp([stats.multivariate_normal(centre, 0.15**2).logpdf(rows[2000:]) for centre in centres], axis=0)
    assert model.score(rows[2000:]) > truth.mean() - np.log(40) - 0.5


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_cluster_needs_fewer_rows_than_there_are_columns(rng):
    centres = rng.standard_normal((30, 20))
    rows = centres[rng.integers(30, size=1000)] + 0.2 * rng.standard_normal((1000, 20))
    model = ForestDensity().fit(rows[:500])
    truth = logsumexp([stats.multivariate_normal(centre, 0.2**2).logpdf(rows[500:]) for centre in centres], axis=0)
    assert model.score(rows[500:]) > truth.mean() - np.log(30) - 5  # with 16 clusters it loses 8
