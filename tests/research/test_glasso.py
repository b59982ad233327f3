import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import Lasso

from forest_density.graphs.edges import as_set
from forest_density.research.methods import glasso
from forest_density.research.methods.neighbourhood import match_edge_count, neighbourhood_edges
from forest_density.research.synthetic import gaussian
from forest_density.support.errors import DataWarning


@pytest.fixture
def values():
    return gaussian(300, 18, seed=0).values


@pytest.mark.parametrize("rows", [12, 300])
def test_the_path_meets_the_optimality_conditions(values, rows):
    correlation = glasso.moments(values[:rows])[2]
    penalties = glasso.penalty_grid(correlation)[:25]
    for penalty, precision in zip(penalties, glasso.glasso_path(correlation, penalties, 1e-9), strict=True):
        gradient, signs = np.linalg.inv(precision) - correlation, np.sign(precision) - np.eye(18)
        np.testing.assert_allclose(gradient[precision != 0], penalty * signs[precision != 0], atol=1e-5)
        assert np.abs(gradient).max() <= penalty + 1e-5


def test_matches_scikit_learn(values):
    correlation, penalties = glasso.moments(values)[2], np.array([0.3, 0.1, 0.03])
    for penalty, precision in zip(penalties, glasso.glasso_path(correlation, penalties), strict=True):
        np.testing.assert_allclose(
            precision, graphical_lasso(correlation, penalty, tol=1e-7, enet_tol=1e-10)[1], atol=2e-3
        )


def test_the_refit_is_the_maximum_likelihood_fit(values, rng):
    correlation, pattern = glasso.moments(values)[2], np.triu(rng.random((18, 18)) < 0.25, 1)
    pattern |= pattern.T | np.eye(18, dtype=bool)
    precision = glasso.refit(correlation, pattern)
    assert not precision[~pattern].any()
    np.testing.assert_allclose(np.linalg.inv(precision)[pattern], correlation[pattern], atol=1e-5)


def test_scores_are_true_gaussian_densities(values):
    model, path = glasso.select(values[:150], values[150:], refitted=False)
    law = multivariate_normal(model.mean, np.linalg.inv(model.precision) * np.outer(model.sd, model.sd))
    np.testing.assert_allclose(model.log_density(values), law.logpdf(values))
    assert path["edges"].iloc[0] == 0 and model.log_density(values[150:]).mean() == path["heldout_loglik"].max()


@pytest.mark.parametrize("refitted", [False, True])
def test_few_rows_on_wild_scales(refitted):
    plain, scales = gaussian(40, 60, seed=0).values, np.geomspace(1e-6, 1e3, 60)
    base, _ = glasso.select(plain[:20], plain[20:], refitted)
    model, path = glasso.select(plain[:20] * scales, plain[20:] * scales, refitted)
    np.testing.assert_array_equal(model.edges, base.edges)
    assert len(path) == 30 and path["heldout_loglik"].isna().any() == refitted
    assert np.isfinite(model.log_density(plain * scales)).all()


def test_the_path_goes_on_after_a_failure(values, monkeypatch):
    penalties, original = glasso.penalty_grid(glasso.moments(values[:150])[2]), glasso.glasso_sweeps
    monkeypatch.setattr(
        glasso, "glasso_sweeps", lambda s, penalty, *rest: penalty[0, 0] != penalties[5] and original(s, penalty, *rest)
    )
    _, path = glasso.select(values[:150], values[150:], refitted=False)
    assert path["heldout_loglik"].isna().tolist() == [at == 5 for at in range(30)]


def test_the_grid_grows_and_says_if_its_end_is_still_best(values):
    with pytest.warns(DataWarning, match="smallest on its grid"):
        _, path = glasso.select(values, values, refitted=False)
    assert len(path) == glasso.MOST_PENALTIES


def test_neighbourhoods_match_scikit_learn(values):
    standard, expected = (values - values.mean(axis=0)) / values.std(axis=0), set()
    for node in range(18):
        others = np.delete(np.arange(18), node)
        chosen = others[Lasso(0.15, tol=1e-10).fit(standard[:, others], standard[:, node]).coef_ != 0]
        expected |= {(min(node, other), max(node, other)) for other in chosen}
    assert as_set(neighbourhood_edges(glasso.moments(values)[2], 0.15)) == expected
    assert [len(match_edge_count(values, wanted)[0]) for wanted in (0, 7, 25)] == [0, 7, 25]
