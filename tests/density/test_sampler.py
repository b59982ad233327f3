"""Variables with several parents: what is learnt of them, and the sampler against brute force."""

import itertools

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import expecting, with_every_part, with_means, with_one_part
from scipy import stats

from forest_density import ForestDensity


def binary_network(rng, n, d):
    """Each column has up to three parents, the first two of which act together."""
    table = np.zeros((n, d))
    for column in range(d):
        signs = 2 * table[:, rng.permutation(column)[:3]] - 1
        odds = signs @ rng.choice([-1.0, 1.0], signs.shape[1]) + 0.7 * signs[:, :2].prod(axis=1) * (column > 1)
        table[:, column] = rng.logistic(size=n) < odds
    return table


def test_a_wide_lattice_comes_near_the_truth(rng):
    table, truth = made_up.lattice(rng, 1500, 20, 25)
    model = ForestDensity().fit(table[:1000])
    assert truth.logpdf(table[1000:]).mean() - model.score(table[1000:]) < 6
    assert model.residual_gain_ > 20 and "No clusters of rows" in model._fitted.shortcuts[0]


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
        model = with_one_part(ForestDensity().fit(table), "regressions")
    every = np.array([*itertools.product([0.0, 1.0], repeat=12)])
    return table, model, every, np.exp(model.score_samples(every))


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_binary_law_sums_to_one_and_its_draws_follow_it(binary):
    _, model, every, chances = binary
    draws = model.sample(50_000)
    assert chances.sum() == pytest.approx(1, abs=0.01)  # a little goes to the other whole numbers
    np.testing.assert_allclose(draws.T @ draws / len(draws), every.T * chances @ every, atol=0.01)


@pytest.mark.parametrize(("share", "tolerance"), [(0.2, 0.02), (0.75, 0.1)])
def test_binary_gaps_match_summing_out(binary, share, tolerance, rng):
    table, model, every, chances = binary
    rows = np.where(rng.random((40, 12)) < share, np.nan, table[:40])
    weights = chances * ((rows[:, None] == every) | np.isnan(rows[:, None])).all(axis=2)
    of_scores = np.abs(model.score_samples(rows) - np.log(weights.sum(axis=1)))
    assert of_scores.mean() < tolerance / 2 and of_scores.max() < 0.05 + 2 * tolerance
    errors = np.abs(with_means(model).impute(rows) - weights @ every / weights.sum(axis=1, keepdims=True))[
        np.isnan(rows)
    ]
    assert errors.mean() < 0.02 and errors.max() < 0.1
    draws = model.sample(20_000, given={at: value for at, value in enumerate(rows[0]) if value == value})
    np.testing.assert_allclose(draws.mean(axis=0), weights[0] @ every / weights[0].sum(), atol=0.02)


def test_missing_values_agree_with_the_gaussian_that_a_wide_lattice_has(rng):
    table, truth = made_up.lattice(rng, 5020, 8, 8)
    model = with_one_part(ForestDensity().fit(table[20:]), "regressions")
    rows = np.where(rng.random((20, 64)) < 0.4, np.nan, table[:20])
    errors, scores = [], []
    for row, filled in zip(rows, model.impute(rows), strict=True):
        seen = ~np.isnan(row)
        inner = truth.cov[np.ix_(seen, seen)]
        errors += np.abs(filled - truth.cov[:, seen] @ np.linalg.solve(inner, row[seen]))[~seen].tolist()
        scores.append(stats.multivariate_normal(cov=inner).logpdf(row[seen]))
    assert np.mean(errors) < 0.08 and np.abs(model.score_samples(rows) - scores).mean() < 0.5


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


@pytest.mark.parametrize("part", ["whole", "regressions", "mixture"])
def test_mass_is_one_with_every_kind_of_column(every_kind, part):
    _, whole, every = every_kind
    model = whole if part == "whole" else with_one_part(whole, part)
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
    model, gone = with_one_part(whole, "regressions"), gone.split()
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
                assert filled[name] == pytest.approx(shares.index.to_numpy(float) @ shares, abs=0.06)


def test_explain_names_a_value_that_only_its_parents_together_contradict(rng):
    table = made_up.named(made_up.scores(rng, 1600, 70, links=30))
    table["total"] = table[["g1", "g11", "g21", "g31"]].sum(axis=1) + 0.15 * rng.standard_normal(1600)
    model, rows = ForestDensity().fit(table[100:]), table[:100]
    wrong = rows.assign(total=rows["total"] - 2 * np.sign(rows["total"]))  # nearer the middle than it was
    found = model.explain(wrong)
    assert (found["surprise"] - model.explain(rows)["surprise"]).median() > 2
    named = found[found["variable"].isin(["total", "g1", "g11", "g21", "g31"])]
    assert len(named) > 85
    for label, (name, expected) in named.query("surprise > 1.5")[["variable", "expected"]][:5].iterrows():
        assert expected == pytest.approx(
            model.impute(wrong.loc[[label]].assign(**{name: np.nan}))[name].item(), abs=0.05
        )
