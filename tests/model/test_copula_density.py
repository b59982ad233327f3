import numpy as np
import pytest
from helpers import PATH_EDGES, awkward, integrate, named_edges
from scipy import stats

from forest_density import ForestDensity
from forest_density.density import copula
from forest_density.research import synthetic
from forest_density.research.recovery import recovery


@pytest.fixture(scope="module")
def curved():
    """A chain with a U-shaped link, a skewed end and a two-lump end; the model; and a grid with its weights."""
    rng = np.random.default_rng(1)
    middle, first, last = rng.standard_normal((3, 400))
    X = np.column_stack(
        [
            np.exp(0.4 * middle**2 / (1 + 0.2 * middle**2) + 0.2 * first),
            middle,
            2 * np.sign(middle + 0.7 * last) + 0.5 * rng.standard_normal(400),
        ]
    )
    model = ForestDensity(residual=False).fit(X)
    assert len(model.edges_) == 2
    return X, model


@pytest.mark.parametrize("kind", ["normal", "lumps", "bounded", "tails"])
def test_mass_is_one_in_two_dimensions(kind):
    X = awkward(kind, 300, 2)
    X = {"bounded": stats.norm.cdf(X), "tails": stats.t(4).ppf(stats.norm.cdf(X))}.get(kind, X)
    model = ForestDensity().fit(X)
    assert len(model.edges_) == 1
    assert integrate(model, X, [np.nan] * 2, 400)[1].sum() == pytest.approx(1, abs=0.005)


def test_mass_is_one_in_three_dimensions_and_samples_match(curved):
    X, model = curved
    points, mass = integrate(model, X, [np.nan] * 3, 72)
    assert mass.sum() == pytest.approx(1, abs=0.005)
    bounds = [np.concatenate([[-np.inf], np.linspace(c.min(), c.max(), 72)[[15, 30, 50]], [np.inf]]) for c in X.T]
    expected = np.histogramdd(points, bounds, weights=mass)[0]
    np.testing.assert_allclose(np.histogramdd(model.sample(100_000), bounds)[0] / 100_000, expected, atol=0.004)


@pytest.mark.parametrize("gaps", [[0], [1], [2], [0, 1], [0, 2], [1, 2]], ids=str)
def test_marginals_imputations_and_conditional_samples_match_integration(curved, gaps):
    X, model = curved
    rows = X[:2].copy()
    rows[:, gaps] = np.nan
    for row, score, filled in zip(rows, model.score_samples(rows), model.impute(rows), strict=True):
        points, mass = integrate(model, X, row, 300 if len(gaps) > 1 else 3000)
        assert score == pytest.approx(np.log(mass.sum()), abs=0.005)
        np.testing.assert_allclose(filled / X.std(axis=0), mass @ points / mass.sum() / X.std(axis=0), atol=0.05)
        draws = model.sample(20_000, given={v: row[v] for v in range(3) if v not in gaps})
        np.testing.assert_array_equal(np.delete(draws, gaps, axis=1)[0], np.delete(row, gaps))
        corner = np.quantile(draws, 0.6, axis=0)
        assert (draws <= corner).all(axis=1).mean() == pytest.approx(
            mass[(points <= corner).all(axis=1)].sum() / mass.sum(), abs=0.02
        )


def test_a_deep_run_of_gaps_matches_integration(chain):
    X = chain.to_numpy()[:, :4]
    model, row = ForestDensity(residual=False).fit(X), np.array([np.nan, np.nan, np.nan, 1.5])
    points, mass = integrate(model, X, row, 48)
    assert model.score_samples([row])[0] == pytest.approx(np.log(mass.sum()), abs=0.01)
    np.testing.assert_allclose(model.impute([row])[0], mass @ points / mass.sum(), atol=0.02)
    assert model.score_samples(np.full((1, 4), np.nan)) == 0


def test_rows_do_not_affect_each_other(curved, rng, monkeypatch):
    X, model = curved
    rows = np.where(rng.random((30, 3)) < 0.5, np.nan, X[:30])
    together = model.score_samples(rows), model.impute(rows)
    monkeypatch.setattr(copula, "VALUES_AT_ONCE", 1)
    np.testing.assert_allclose(model.score_samples(rows), together[0], atol=1e-10)
    np.testing.assert_allclose(model.impute(rows), together[1], atol=1e-10)


def test_samples_are_seeded(curved):
    _, model = curved
    np.testing.assert_array_equal(model.sample(5, random_state=2), model.sample(5, random_state=2))
    assert not np.array_equal(model.sample(5), model.sample(5, random_state=1))


@pytest.mark.parametrize("seed", range(3))
def test_finds_non_monotone_trees(seed):
    data = synthetic.non_monotone(800, 30, seed)
    assert recovery(ForestDensity().fit(data.values).edges_, data.edges)["recall"] >= 0.8


@pytest.mark.parametrize("selection", ["prune", "heldout", "restricted"])
def test_independent_columns_keep_almost_no_edges(rng, selection):
    X = np.hstack(
        [rng.standard_normal((300, 15)), rng.poisson(0.5, (300, 10)), np.maximum(rng.standard_cauchy((300, 15)), 0)]
    )
    assert len(ForestDensity(selection=selection).fit(X).edges_) <= 1


@pytest.mark.parametrize("selection", ["prune", "heldout", "restricted"])
def test_fits_with_missing_values(chain, rng, selection):
    holed = chain.mask(rng.random(chain.shape) < 0.15)
    holed["rare"] = np.where(np.arange(200) < 7, rng.standard_normal(200), np.nan)
    model = ForestDensity(selection=selection).fit(holed)
    assert named_edges(model) == PATH_EDGES
    filled = model.impute(holed)
    assert filled.notna().all().all() and filled.where(holed.notna()).equals(holed)
    assert np.sqrt(((filled - chain)[holed.isna()][list("abcd")] ** 2).mean().mean()) < 0.7


@pytest.mark.parametrize("kind", ["gaussian", "non_gaussian", "non_monotone"])
def test_predicts_better_than_the_paper_and_the_one_tree_vine(kind):
    from forest_density.columns.splits import Split
    from forest_density.research.methods.running import fit_method

    train, test = np.split(synthetic.GENERATORS[kind](2400, 12, 0).values, [400])
    ours = ForestDensity().fit(train).score_samples(test)
    vine = fit_method("one_tree_vine", Split(train, train[:0], test), 1).log_density(test)
    assert ours.mean() > ForestDensity("paper").fit(train).score(test)
    assert (ours - vine)[np.isfinite(vine)].mean() > 0
