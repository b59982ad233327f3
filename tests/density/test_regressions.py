"""The regressions: each compiled step against a literal version, and what they learn."""

import lightgbm
import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import with_one_part
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier

from forest_density import ForestDensity
from forest_density.density.regression.errors import Likelihood, Responses
from forest_density.density.regression.lines import GroupRidge
from forest_density.density.regression.terms import TermPrior, design
from forest_density.density.regression.trees import SETTINGS, Trees
from forest_density.graphs.edges import best_rooting
from forest_density.margins.scores.intervals import Intervals

ERRORS = np.array([[0.5, 0.3, 0.15], [-0.3, 0.2, 0.8], [0.6, 1.0, 2.0]])


def literal_log_ratios(low, high, means, log_spreads):
    def mass(law):
        return np.where(low < high, law.cdf(high) - law.cdf(low), law.pdf(low))

    spreads = np.exp(log_spreads)
    fitted = sum(w * mass(stats.norm(means + spreads * m, spreads * s)) for w, m, s in ERRORS.T)
    return np.nan_to_num(np.log(fitted / mass(stats.norm()) + 1 - ERRORS[0].sum()))


def test_the_likelihood_and_its_slopes_match_the_formula(rng):
    low = rng.standard_normal(200)
    high = low + np.repeat([0, 0.5, np.inf, 0], 50)
    low[:5] = high[:5] = np.nan
    low[50:60] = -np.inf
    predictions = rng.normal([[0], [-0.5]], 0.5, (2, 200))
    found = Likelihood.at(Responses.of(Intervals(low, high)[None]), predictions[:, None], ERRORS[None])
    np.testing.assert_allclose(found.log_ratios[0], literal_log_ratios(low, high, *predictions), atol=1e-5)
    for side, step in enumerate(1e-5 * np.eye(2)[..., None]):
        above, below = (literal_log_ratios(low, high, *predictions + each) for each in (step, -step))
        np.testing.assert_allclose(found.slopes[side, 0], (above - below) / 2e-5, atol=1e-3)


def test_the_terms_are_lines_cosines_and_indicators(rng):
    scores, levels = rng.uniform(-3.9, 3.9, 100), rng.integers(3, size=100)
    found = design(np.array([scores, levels]), np.array([[0, 0], [0, 1], [0, 4], [1, -3]]))
    cosine = np.sqrt(2) * np.cos(3 * np.pi * stats.norm.cdf(scores))
    np.testing.assert_allclose(found, [np.ones(100), scores, (scores**2 - 1) / 2, cosine, levels == 2], atol=0.003)


def test_a_left_out_prediction_is_that_of_a_fit_without_the_row(rng):
    inputs = rng.standard_normal((3, 200))
    y = inputs.T @ [1.0, -0.7, 0.5] + rng.standard_normal(200)
    prior = TermPrior(np.array([[0, 0], [1, 0], [2, 0]]), np.ones(3), np.ones(3), np.ones(3), np.zeros(3, bool))
    ridge = GroupRidge([prior], inputs, [slice(s, s + 1) for s in range(200)], side=0)
    left_out = ridge.step(np.zeros((1, 200)), y[None], np.ones((1, 200)))[0]
    design = np.vstack([np.ones(200), inputs])
    literal = [design[:, s] @ np.linalg.lstsq(np.delete(design, s, 1).T, np.delete(y, s))[0] for s in range(200)]
    moves = left_out - ridge.fitted[0], literal - design.T @ np.linalg.lstsq(design.T, y)[0]
    np.testing.assert_allclose(*moves, atol=0.01)
    assert moves[1].std() > 0.015


def test_trees_as_arrays_predict_what_lightgbm_does(rng):
    X = rng.standard_normal((700, 3))
    y = np.sign(X[:, 0] * X[:, 2]) + rng.standard_normal(700)
    booster = lightgbm.train(SETTINGS | {"objective": "l2"}, lightgbm.Dataset(X, y), 20)
    totals, columns = np.zeros(700), np.insert(X, 1, 0, axis=1).T.copy()
    Trees.of_text([booster.model_to_string()] * 2, np.array([0, 2, 3]), 0.5).add_to(totals, columns)
    np.testing.assert_allclose(totals, booster.predict(X), atol=1e-9)


def test_the_best_root_turns_the_edges_that_lean():
    pairs = np.array([[0, 1], [1, 2], [1, 3], [3, 4]])
    assert best_rooting(pairs, np.zeros(4), 6)[1].tolist() == [1, -1, 1, 1, 3, -1]
    assert best_rooting(pairs, np.array([0, 0, -0.1, 0.5]), 6)[1].tolist() == [1, 3, 1, 4, -1, -1]


def test_a_forest_of_curves_runs_from_its_cause(rng):
    """Backwards, a variable has two modes, which no regression fits. The cause is a leaf, and the hub an effect."""
    cause, noises = rng.standard_normal(3000), 0.3 * rng.standard_normal((3, 3000))
    hub = np.abs(cause) + noises[0]
    table = np.column_stack([hub, hub + noises[1], hub + noises[2], cause])
    truth = stats.norm.logpdf(cause) + stats.norm(0, 0.3).logpdf(noises).sum(axis=0)
    assert ForestDensity(residual=False).fit(table[:1000]).score(table[1000:]) > truth[1000:].mean() - 0.1


def thresholds(rng, n):
    table = pd.DataFrame(rng.standard_normal((n, 5)), columns=[*"abcde"]).assign(kind=rng.choice([*"xyz"], n))
    rule = np.where(table["kind"] == "x", table["a"] > 0.5, (table["b"] > -0.3) & (table["a"] + table["c"] < 0.8))
    return table.assign(sick=np.where(rule ^ (rng.random(n) < 0.03), "yes", "no"))


def test_a_threshold_is_learnt_about_as_well_as_by_boosting(rng):
    train, test = thresholds(rng, 4000), thresholds(rng, 1500)
    ours = (ForestDensity().fit(train).impute(test.assign(sick=None))["sick"] != test["sick"]).mean()
    X, new = (pd.get_dummies(each.drop(columns="sick")) for each in (train, test))
    theirs = 1 - HistGradientBoostingClassifier(random_state=0).fit(X, train["sick"]).score(new, test["sick"])
    assert ours < theirs + 0.02


def test_a_spread_that_follows_its_parent_is_learnt(rng):
    x = rng.standard_normal(4000)
    law = stats.norm(x, np.exp(x / 2) / 2)
    table = np.column_stack([x, law.rvs(random_state=rng)])
    truth = stats.norm.logpdf(x) + law.logpdf(table[:, 1])
    assert ForestDensity().fit(table[:1000]).score(table[1000:]) > truth[1000:].mean() - 0.06


def test_a_straight_tree_gets_next_to_no_trees(rng):
    model = ForestDensity().fit(made_up.scores(rng, 500, 40, links=15))
    regressions = model._fitted.density.networks[0].conditionals.regressions
    assert sum(len(trees.roots) > 0 for own in regressions for each in own for trees in each.trees) <= 2


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_row_scores_are_those_of_new_rows(missing, rng):
    table = rng.standard_normal((6000, 5))
    table[:, 2] = np.abs(table[:, 0]) + table[:, 1] + 0.3 * table[:, 2]
    table[:, 3] = table[:, 2] - table[:, 1] + 0.5 * table[:, 3]
    holed = np.where(rng.random(table.shape) < missing, np.nan, table)
    model = ForestDensity().fit(holed[:3000])
    assert model.row_scores_.mean() == pytest.approx(model.score(holed[3000:]), abs=0.12)
    truth = stats.norm.logpdf(rng.standard_normal((3000, 5))).sum(axis=1).mean() - np.log(0.3 * 0.5)
    assert with_one_part(model, "regressions").score(table[3000:]) > truth - 0.15 - missing


def test_a_class_is_told_from_exact_values_of_a_number(rng):
    """As with a tariff. No regression of the number on the class could put its mass on every other value."""
    sick = rng.random(4000) < 0.4
    tariff = np.where(rng.random(4000) < 0.5, 0, 2 * rng.integers(1, 9, 4000) + sick)
    table = pd.DataFrame({"sick": sick * 1.0, "tariff": tariff, "age": rng.normal(sick), "pulse": rng.normal(sick)})
    rows = table[3000:].query("tariff > 0")
    filled = ForestDensity().fit(table[:3000]).impute(rows.assign(sick=np.nan))
    assert (filled["sick"] == rows["sick"]).mean() > 0.95
