"""Further parents: what they learn, and their sums against brute force."""

import itertools

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import expecting, planned, with_every_part, with_means, with_one_part
from scipy import optimize, stats

from forest_density import ForestDensity, load
from forest_density.columns.groups import folds_of
from forest_density.densities.parents import gaps, regression
from forest_density.densities.parents.residuals import WHOLE
from forest_density.margins.scores import distinct
from forest_density.margins.scores.intervals import Intervals


def binary_network(rng, n, d):
    """Each column has up to three parents, the first two of which act together."""
    table = np.zeros((n, d))
    for column in range(d):
        signs = 2 * table[:, rng.permutation(column)[:3]] - 1
        odds = signs @ rng.choice([-1.0, 1.0], signs.shape[1]) + 0.7 * signs[:, :2].prod(axis=1) * (column > 1)
        table[:, column] = rng.logistic(size=n) < odds
    return table


@pytest.mark.parametrize("kind", ["points", "yes or no", "ratings"])
def test_the_regression_finds_its_terms_and_the_peak_of_its_likelihood(kind, rng):
    features = rng.standard_normal((12, 4000)).astype(np.float32)
    latent = 0.2 + 0.6 * features[3] - 0.4 * features[7] + 0.3 * features[3] * features[7] + 0.5 * rng.normal(size=4000)
    bounds = np.array([-np.inf, *{"points": [], "yes or no": [0.3], "ratings": [-1, 0, 0.3, 1]}[kind], np.inf])
    at = np.searchsorted(bounds, latent)
    residuals = Intervals.points(latent) if kind == "points" else Intervals(bounds[at - 1], bounds[at])
    numbers = np.arange(12)
    found = regression.fit_regression(
        regression.Sample(0, WHOLE, residuals, np.ones(4000), folds_of(4000, 5), has_gaps=False),
        regression.Candidates(features, numbers, numbers, np.full(12, np.log(1000)), np.ones(12), given=None),
    ).regression
    assert found.terms.tolist() == [[3, -1], [7, -1], [3, 7]]

    def loss(parameters):
        law = stats.norm(parameters[1:] @ [np.ones(4000), *features[[3, 7]], features[[3, 7]].prod(0)], parameters[0])
        chances = law.pdf(latent) if kind == "points" else law.cdf(residuals.high) - law.cdf(residuals.low)
        return -np.log(chances + 1e-300).sum()

    ours = np.array([found.spread, found.intercept, *found.coefficients])
    assert loss(ours) < optimize.minimize(loss, ours, method="Nelder-Mead").fun + 1


def test_a_wide_lattice_comes_near_the_truth(rng):
    table, truth = made_up.lattice(rng, 1500, 20, 25)
    model = ForestDensity().fit(table[:1000])
    assert truth.logpdf(table[1000:]).mean() - model.score(table[1000:]) < 6
    assert model.residual_gain_ > 20 and "No clusters of rows" in model._fitted.shortcuts[0]


def test_a_tree_gets_no_further_parents(rng):
    assert ForestDensity().fit(made_up.scores(rng, 500, 80, links=30))._fitted.density.grown is None


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_columns_of_noise_cost_only_their_entropy(rng):
    clusters = [rng.standard_normal((500, 2)) @ rng.standard_normal((2, 50)) for _ in range(3)]
    table = rng.permutation(np.vstack(clusters)) + 0.4 * rng.standard_normal((1500, 50))
    alone = ForestDensity().fit(table[:1000]).score(table[1000:])
    for added in (4, 160):
        noise = rng.standard_normal((1500, added))
        wider = np.hstack([table, noise])
        found = (
            ForestDensity().fit(wider[:1000]).score(wider[1000:]) - stats.norm.logpdf(noise[1000:]).sum(axis=1).mean()
        )
        assert found > alone - 0.1 * added


@pytest.fixture(scope="module")
@expecting("The table has hidden structure")
def binary():
    table = binary_network(np.random.default_rng(0), 4000, 12)
    with with_every_part():
        model = with_one_part(ForestDensity().fit(table), "parents")
    every = np.array([*itertools.product([0.0, 1.0], repeat=12)])
    return table, model, every, np.exp(model.score_samples(every))


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_binary_law_sums_to_one_and_its_draws_follow_it(binary):
    _, model, every, chances = binary
    draws = model.sample(50_000)
    assert chances.sum() == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(draws.T @ draws / len(draws), every.T * chances @ every, atol=0.01)


@pytest.mark.parametrize(("share", "tolerance"), [(0.2, 0.01), (0.75, 0.1)])
def test_binary_gaps_match_summing_out(binary, share, tolerance, rng):
    """A few are summed exactly, and many by particles."""
    table, model, every, chances = binary
    rows = np.where(rng.random((40, 12)) < share, np.nan, table[:40])
    weights = chances * ((rows[:, None] == every) | np.isnan(rows[:, None])).all(axis=2)
    np.testing.assert_allclose(model.score_samples(rows), np.log(weights.sum(axis=1)), atol=tolerance / 2 + 0.005)
    errors = np.abs(with_means(model).impute(rows) - weights @ every / weights.sum(axis=1, keepdims=True))[
        np.isnan(rows)
    ]
    assert errors.mean() < tolerance / 4 and np.quantile(errors, 0.98) < tolerance
    draws = model.sample(20_000, given={at: value for at, value in enumerate(rows[0]) if value == value})
    np.testing.assert_allclose(draws.mean(axis=0), weights[0] @ every / weights[0].sum(), atol=0.02)


def test_particles_agree_with_the_gaussian_that_a_wide_lattice_has(rng):
    table, truth = made_up.lattice(rng, 5020, 8, 8)
    model = with_one_part(ForestDensity().fit(table[20:]), "parents")
    rows = np.where(rng.random((20, 64)) < 0.4, np.nan, table[:20])
    errors, scores = [], []
    for row, filled in zip(rows, model.impute(rows), strict=True):
        seen = ~np.isnan(row)
        inner = truth.cov[np.ix_(seen, seen)]
        errors += np.abs(filled - truth.cov[:, seen] @ np.linalg.solve(inner, row[seen]))[~seen].tolist()
        scores.append(stats.multivariate_normal(cov=inner).logpdf(row[seen]))
    assert np.mean(errors) < 0.08 and np.abs(model.score_samples(rows) - scores).mean() < 0.5


def test_more_particles_change_no_score(binary, monkeypatch, rng):
    rows = np.where(rng.random((30, 12)) < 0.6, np.nan, binary[0][:30])
    usual = binary[1].score_samples(rows)
    monkeypatch.setattr(gaps, "FOR_SCORES", gaps.FOR_SCORES._replace(particles=4096))
    np.testing.assert_allclose(binary[1].score_samples(rows), usual, atol=0.02)


@pytest.fixture(scope="module")
def every_kind():
    """A category, a rating in order, a yes or no, a rounded number and a count; and a batch that moves them."""
    rng = np.random.default_rng(0)
    batch, z = rng.integers(2, size=3000), rng.standard_normal((5, 3000))
    z[2] += z[0] + z[1] + 0.5 * batch
    z[3] += z[0] - z[1]
    kinds = np.argmax([z[0], z[1], -z[0] / 2, z[4]] + 1.5 * rng.gumbel(size=(4, 3000)), axis=0)
    columns = {
        "yes": (z[0] > 0) * 1.0,
        "rating": pd.Categorical.from_codes(np.digitize(z[1], [-0.5, 0.6]), ["low", "mid", "high"], ordered=True),
        "halves": np.clip(np.rint(z[2] / 1.5), -2, 2) / 2,
        "count": np.minimum(rng.poisson(np.exp(z[3] / 3)), 4) * 1.0,
        "zone": np.array([*"abcd"])[kinds],
    }
    table = pd.DataFrame(columns).assign(batch=np.array(["one", "two"])[batch])
    with with_every_part():
        model = ForestDensity(covariates=["batch"]).fit(table)
    values = [table[name].unique() for name in columns]
    every = pd.DataFrame(itertools.product(*values), columns=list(columns)).assign(batch="two")
    return table, model, every


@pytest.mark.parametrize("part", ["whole", "parents"])
def test_mass_is_one_with_every_kind_of_column(every_kind, part):
    _, whole, every = every_kind
    model = whole if part == "whole" else with_one_part(whole, part)
    assert any(each.question != WHOLE for each in whole._fitted.density.grown.regressions)
    chances = 0.5 * np.exp(model.score_samples(every))  # the step of the halves
    assert chances.sum() == pytest.approx(1, abs=0.01)
    draws = model.sample(30_000, given={"batch": "two"})
    for pair in itertools.combinations(every.columns[:-1], 2):
        expected = every[list(pair)].astype(str).assign(chance=chances).groupby(list(pair))["chance"].sum()
        found = draws[list(pair)].astype(str).value_counts(normalize=True).reindex(expected.index, fill_value=0)
        np.testing.assert_allclose(found, expected, atol=0.015)


@pytest.mark.parametrize("gone", ["zone", "yes zone", "rating count", "yes rating halves", "halves count zone"])
def test_gaps_of_every_kind_match_summing_out(every_kind, gone):
    table, whole, every = every_kind
    model, gone = with_one_part(whole, "parents"), gone.split()
    logs, known = model.score_samples(every), [name for name in every if name not in gone]
    rows = table[table["batch"] == "two"][:8]
    holed = rows.mask(np.tile(rows.columns.isin(gone), (8, 1)))
    imputed = with_means(model).impute(holed).to_dict("records")
    for (_, row), score, filled in zip(rows.iterrows(), model.score_samples(holed), imputed, strict=True):
        chances = np.exp(logs) * (every[known] == row[known]).all(axis=1).to_numpy() * 0.5 ** ("halves" in gone)
        assert score == pytest.approx(np.log(chances.sum()), abs=0.04)
        for name in gone:
            shares = pd.Series(chances / chances.sum()).groupby(every[name].to_numpy(object)).sum()
            if name in ("zone", "rating"):
                assert shares[filled[name]] > shares.max() - 0.03
            else:
                assert filled[name] == pytest.approx(shares.index.to_numpy(float) @ shares, abs=0.04)


def test_a_saved_model_keeps_its_further_parents(every_kind, tmp_path):
    table, model, _ = every_kind
    model.save(tmp_path / "model.npz")
    opened, rows = load(tmp_path / "model.npz"), table[:20].assign(yes=np.nan)
    np.testing.assert_array_equal(opened.score_samples(rows), model.score_samples(rows))
    pd.testing.assert_frame_equal(opened.sample(20), model.sample(20, random_state=0))


def test_explain_names_a_value_that_only_its_further_parents_contradict(rng):
    table = made_up.named(made_up.scores(rng, 1600, 70, links=30))
    table["total"] = table[["g1", "g11", "g21", "g31"]].sum(axis=1) + 0.15 * rng.standard_normal(1600)
    model, rows = ForestDensity().fit(table[100:]), table[:100]
    wrong = rows.assign(total=rows["total"] - 2 * np.sign(rows["total"]))  # nearer the middle than it was
    found = model.explain(wrong)
    assert (found["surprise"] - model.explain(rows)["surprise"]).median() > 2
    named = found[found["variable"].isin(["total", "g1", "g11", "g21", "g31"])]
    assert len(named) > 85
    for label, (name, expected) in named.query("surprise > 1.5")[["variable", "expected"]][:5].iterrows():
        assert expected == pytest.approx(model.impute(wrong.loc[[label]].assign(**{name: np.nan}))[name].item())


def test_rows_that_repeat_are_one_row_with_a_weight(monkeypatch, rng):
    table = binary_network(rng, 7000, 7)
    with planned(residual=lambda plan: plan.residual._replace(cluster_steps=0)):
        merged = ForestDensity().fit(table[1000:])
        scores = merged.score_samples(table[:1000])
        monkeypatch.setattr(distinct, "MOST_VARIABLES", 0)
        literal = ForestDensity().fit(table[1000:])
    np.testing.assert_allclose(scores, literal.score_samples(table[:1000]), atol=0.01)
    np.testing.assert_allclose(merged.row_scores_, literal.row_scores_, atol=0.01)
