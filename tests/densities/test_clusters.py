"""The mixture's fast paths, each against a literal version."""

import numpy as np
import pytest
from forest_density.densities.pairs.laws import NormalMixture
from forest_density.densities.pairs.mixture import COMPONENT
from forest_density.densities.residual import cluster_em, cluster_fit, fit
from scipy import stats
from scipy.special import logsumexp, softmax

from forest_density import ForestDensity
from forest_density.density.mixture.components import Term, log_copula, log_terms
from forest_density.density.mixture.student import Conditional, Student
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals


def random_law(rng, d, spread=1.0):
    root = spread * rng.standard_normal((d, 2 * d)) / np.sqrt(2 * d)
    return Student.from_matrix(cluster_em.DEGREES, rng.standard_normal(d), root @ root.T)


def test_the_expectation_step_matches_conditioning_by_hand(rng):
    """One interval in a row is taken exactly."""
    (n, d), degrees, laws = (30, 4), cluster_em.DEGREES, [random_law(rng, 4) for _ in range(3)]
    means, scatters = np.array([law.mean for law in laws]), np.array([law.matrix() for law in laws])
    low = np.where(rng.random((n, d)) < [0, 0, 0.4, 0.4], np.nan, rng.standard_normal((n, d)))
    high = low + np.eye(d)[1] * rng.integers(2, size=(n, 1))
    near, claims = np.tile(np.arange(3, dtype=np.int32), (n, 1)), np.empty((n, 3))
    levels = -0.5 * np.linalg.slogdet(scatters)[1]
    counts = rng.integers(1, 3, n).astype(float)
    rows = cluster_em._Rows(low, high, counts, near, claims)
    found = cluster_em.expectation(rows, cluster_em._Laws(levels, means, np.linalg.inv(scatters)))

    logs, sums, products = np.empty((n, 3)), np.empty((n, 3, d)), np.empty((n, 3, d, d))
    for row, k in np.ndindex(n, 3):
        known, scatter = low[row] == high[row], scatters[k]
        inner, given = scatter[np.ix_(known, known)], (low[row] - means[k])[known]
        slopes = scatter[:, known] @ np.linalg.inv(inner)
        centred, covariance = slopes @ given, scatter - slopes @ scatter[known]
        weight = (degrees + known.sum()) / (degrees + given @ np.linalg.solve(inner, given))
        logs[row, k] = stats.multivariate_t(shape=inner, df=degrees).logpdf(given)
        if low[row, 1] < high[row, 1]:
            spread = np.sqrt(covariance[1, 1] / weight)
            ends = (np.array([low[row, 1], high[row, 1]]) - means[k, 1] - centred[1]) / spread
            move, left = stats.truncnorm.stats(*ends)
            logs[row, k] += np.log(np.diff(stats.norm.cdf(ends)).item() + 1e-300)
            centred = centred + covariance[1] / covariance[1, 1] * move * spread
            covariance = covariance - np.outer(covariance[1], covariance[1]) * (1 - left) / covariance[1, 1]
        sums[row, k], products[row, k] = weight * centred, weight * np.outer(centred, centred) + covariance
    expected = softmax(logs, axis=1)
    np.testing.assert_allclose(claims, expected, atol=1e-5)
    np.testing.assert_allclose(found[1], np.einsum("s,sk,skv->kv", counts, expected, sums), atol=5e-3)
    np.testing.assert_allclose(found[2], np.einsum("s,sk,skvu->kvu", counts, expected, products), atol=1e-2)


def test_leaving_one_value_out_matches_conditioning_without_it(rng):
    law, values = random_law(rng, 6), np.where(rng.random((8, 6)) < 0.25, np.nan, rng.standard_normal((8, 6)))
    means, variances = Conditional(law, values).each_given_the_rest(values)
    for variable in range(6):
        without, known = Conditional(law, np.where(np.eye(6)[variable], np.nan, values)), ~np.isnan(values[:, variable])
        np.testing.assert_allclose(means[known, variable], without.means[known, variable], atol=1e-8)
        np.testing.assert_allclose(variances[known, variable], without.variances()[known, variable], rtol=1e-7)


@pytest.mark.parametrize("intervals", [0, 2])
def test_skipping_terms_changes_no_mixture(intervals, rng):
    terms, discrete = [Term(1 / 20, random_law(rng, 5, 0.3)) for _ in range(20)], np.arange(5) < intervals
    low = np.where(rng.random((200, 5)) < 0.1, np.nan, rng.standard_normal((200, 5)))
    cells = Intervals(low, low + discrete)
    fast, literal = log_terms(terms, cells, discrete), [log_copula(term.law, cells, discrete) for term in terms]
    np.testing.assert_allclose(logsumexp(fast, axis=0), logsumexp(literal, axis=0), atol=1e-3)
    assert np.isinf(fast).any() == bool(intervals)


def test_a_mixtures_grids_match_its_rectangles(rng):
    components = np.array(
        [(0.6, 0.3, -0.2, 0.5, 0.7, 0.55), (0.3, -1, 1, 0.3, 0.2, -0.1), (0.1, 0, 0, 1, 1, 0)], COMPONENT
    )
    law, grid = NormalMixture(components), np.linspace(-3, 3, 13)
    cells = Intervals(np.array([-np.inf, -1, 0.2, 0.5, 2.5]), np.array([-1, 0.2, 0.2, 0.50001, np.inf]))
    points, each = Intervals.points(np.tile(grid, (5, 1))), cells[np.indices((5, 13))[0]]
    np.testing.assert_allclose(law.log_given_grid(grid, cells), law.log_given(points, each), atol=1e-4)
    np.testing.assert_allclose(
        law.grid_chances(cells, grid), np.exp(law.log_given(each, points)) / 2, rtol=1e-3, atol=1e-9
    )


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


def curved_sheet(rng, n):
    """Eight variables that follow three hidden ones."""
    hidden = np.tanh(rng.standard_normal((n, 3)) @ rng.standard_normal((3, 20)) + rng.standard_normal(20))
    return hidden @ rng.standard_normal((20, 8)) / 3 + 0.1 * rng.standard_normal((n, 8))


def fit_and_watch(rows, monkeypatch):
    """The model, its clusters, and the intervals that they were fitted to."""
    seen = []

    def watched(intervals, *others, **options):
        seen.extend([cluster_fit.fit_clusters(intervals, *others, **options), intervals])
        return seen[0]

    monkeypatch.setattr(fit, "fit_clusters", watched)
    return ForestDensity().fit(rows), *seen


def log_mixture(terms, intervals):
    continuous = np.zeros(intervals.shape[1], dtype=bool)
    return logsumexp([np.log(weight) + log_copula(law, intervals, continuous) for weight, law in terms], axis=0)


def test_the_mixtures_that_are_kept_are_those_that_were_judged(rng, monkeypatch):
    """Larger ones are tried after them, and must leave them as they were."""
    rows = 4 * rng.standard_normal((3, 4))[rng.integers(3, size=600)] + rng.standard_normal((600, 4))
    _, clusters, intervals = fit_and_watch(rows, monkeypatch)
    assert len(clusters.mixtures[0]) <= 16
    for fold, terms in zip(clusters.folds, clusters.mixtures, strict=True):
        np.testing.assert_allclose(log_mixture(terms, intervals[fold]), clusters.held_out[fold], atol=1e-3)


@pytest.mark.parametrize("averaged_rows", [cluster_fit.AVERAGED_ROWS, 150])
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_stacking_credits_the_clusters_with_what_averaging_gains_on_new_rows(averaged_rows, rng, monkeypatch):
    monkeypatch.setattr(cluster_fit, "AVERAGED_ROWS", averaged_rows)
    train, test = np.split(curved_sheet(rng, 2250), [250])
    model, clusters, _ = fit_and_watch(train, monkeypatch)
    new = model._fitted.density.margins.intervals(test, Conditions.none(len(test)))[0].T
    under_each = np.array([log_mixture(terms, new) for terms in clusters.mixtures])
    gain = logsumexp(under_each, axis=0, b=1 / len(under_each)).mean() - under_each.mean()
    assert 0.5 * gain < (clusters.of_average - clusters.held_out).mean() < 1.2 * gain
    assert sum(term.weight for term in model._fitted.density.residual[1:]) > 0.9  # each alone would get 0.8


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_cluster_needs_fewer_rows_than_there_are_columns(rng):
    centres = rng.standard_normal((30, 20))
    rows = centres[rng.integers(30, size=1000)] + 0.2 * rng.standard_normal((1000, 20))
    model = ForestDensity().fit(rows[:500])
    truth = logsumexp([stats.multivariate_normal(centre, 0.2**2).logpdf(rows[500:]) for centre in centres], axis=0)
    assert model.score(rows[500:]) > truth.mean() - np.log(30) - 5  # with 16 clusters it loses 8
