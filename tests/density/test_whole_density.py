"""The whole model with all its parts, against brute-force integration of its own density."""

import numpy as np
import pandas as pd
import pytest
from helpers import integrate, named_edges, with_every_part, with_one_part

from forest_density import ForestDensity
from forest_density.research import synthetic


def cycles(d):
    """Curved links, which only the forest fits; and a common cause of their noise, which it cannot."""
    rng = np.random.default_rng(3)
    X = 0.8 * rng.standard_normal((600, 1)) + 0.6 * rng.standard_normal((600, d))
    X[:, 0] = rng.standard_normal(600)
    for node in range(1, d):
        X[:, node] = 1.5 * np.abs(X[:, (node - 1) // 2]) + 0.5 * X[:, node]
        X[:, node] = (X[:, node] - X[:, node].mean()) / X[:, node].std()
    return X


@pytest.fixture(scope="module")
def fits():
    with with_every_part():
        return {d: (cycles(d), ForestDensity().fit(cycles(d))) for d in (3, 5)}


def test_mass_is_one_in_two_dimensions(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 300) / np.sqrt(rng.chisquare(6, (300, 1)) / 6)
    model = ForestDensity(max_tree_edges=0).fit(X)
    assert model.residual_gain_ > 0.1
    assert integrate(model, X, [np.nan] * 2, 400)[1].sum() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("part", ["mixture", "regressions"])
def test_mass_is_one_in_three_dimensions_and_samples_match(fits, part):
    X, model = fits[3][0], with_one_part(fits[3][1], part)
    points, mass = integrate(model, X, [np.nan] * 3, 48)
    assert mass.sum() == pytest.approx(1, abs=0.01)
    bounds = [np.concatenate([[-np.inf], np.linspace(c.min(), c.max(), 48)[[10, 20, 33]], [np.inf]]) for c in X.T]
    expected = np.histogramdd(points, bounds, weights=mass)[0]
    np.testing.assert_allclose(np.histogramdd(model.sample(60_000), bounds)[0] / 60_000, expected, atol=0.005)


@pytest.mark.parametrize("part", ["mixture", "regressions"])
@pytest.mark.parametrize("gaps", [[0], [1], [4], [0, 1], [1, 3], [2, 3], [0, 4], [1, 2], [0, 1, 3]], ids=str)
def test_gaps_are_within_a_twentieth_of_integration(fits, gaps, part):
    X, model = fits[5][0], with_one_part(fits[5][1], part)
    rows = X[: 4 - len(gaps)].copy()
    rows[:, gaps] = np.nan
    for row, score, filled in zip(rows, model.score_samples(rows), model.impute(rows), strict=True):
        points, mass = integrate(model, X, row, {1: 2000, 2: 150, 3: 40}[len(gaps)])
        assert score == pytest.approx(np.log(mass.sum()), abs=0.05)
        np.testing.assert_allclose(filled, mass @ points / mass.sum(), atol=0.05)
    draws = model.sample(4000, given={v: row[v] for v in range(5) if v not in gaps})
    np.testing.assert_allclose(draws.mean(axis=0), filled, atol=0.05)
    np.testing.assert_allclose(draws.std(axis=0), np.sqrt(mass @ (points - filled) ** 2 / mass.sum()), atol=0.05)


def test_rows_do_not_affect_each_other(fits, rng):
    X, model = fits[5]
    rows = np.where(rng.random((20, 5)) < 0.4, np.nan, X[:20])
    np.testing.assert_allclose(model.score_samples(rows)[::-3], model.score_samples(rows[::-3]), atol=1e-9)
    np.testing.assert_allclose(model.impute(rows)[::-3], model.impute(rows[::-3]), atol=1e-9)


def test_the_gain_is_real_and_the_graph_is_the_forests(rng):
    train, test = np.split(synthetic.gaussian(4500, 25, 1).values, [500])
    model, alone = ForestDensity().fit(train), ForestDensity(residual=False).fit(train)
    assert named_edges(model) == named_edges(alone) and alone.residual_gain_ == 0
    assert model.score(test) - alone.score(test) == pytest.approx(model.residual_gain_, abs=0.1)
    assert model.residual_gain_ > 0.15


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_wide_table_takes_gaps_and_holds_no_square_matrix(rng):
    X = rng.standard_normal((130, 6)) @ rng.standard_normal((6, 300)) + 1.5 * rng.standard_normal((130, 300))
    holed = np.where(rng.random((10, 300)) < 0.1, np.nan, X[120:])
    model, alone = (ForestDensity(residual=on).fit(X[:120]) for on in (True, False))
    assert max(term.law.loadings.shape[1] for term in model._fitted.density.mixture.components) < 200
    assert model.score(holed) > alone.score(holed) + 10
    assert np.abs(model.impute(holed) - X[120:]).sum() < 0.95 * np.abs(alone.impute(holed) - X[120:]).sum()
    assert np.isfinite(model.sample(3, given={0: 1.0})).all()


def test_groups_of_rows_get_a_mixture(rng):
    X = np.vstack([rng.standard_normal((700, 2)) @ rng.standard_normal((2, 5)) for _ in range(3)])
    train, test = np.split(rng.permutation(X + 0.3 * rng.standard_normal(X.shape)), [900])
    model = ForestDensity().fit(train)
    assert len(model._fitted.density.mixture.components) > 10
    assert model.score(test) > ForestDensity(residual=False).fit(train).score(test) + 1


def test_a_panel_of_counts_does_not_learn_its_own_sum(rng):
    means = rng.lognormal(0, 0.6, (400, 1)) * np.geomspace(1, 100, 12) * rng.gamma(10, 0.1, (400, 12))
    counts = pd.DataFrame(rng.poisson(means)).add_prefix("g")
    model = ForestDensity().fit(counts[:300])
    found = model.conditional(counts[300:], "g9")
    assert "counts" in model.findings_[0] and model.residual_gain_ < 0.4
    assert counts["g9"][300:].between(found[0.05], found[0.95]).mean() > 0.75
