"""One column given the rest of each row."""

import numpy as np
import pandas as pd
import pytest
from as_a_user import labelled, linked
from scipy import sparse
from scipy.special import expit
from scipy.stats import norm

from forest_density import ForestDensity
from forest_density.rows import conditional


@pytest.mark.parametrize("settings", [{}, {"transform": "log", "standardize": True}])
def test_a_lognormal_has_its_mean_and_quantiles(settings):
    model, new = ForestDensity(**settings).fit(np.exp(linked(1500, 3) / 2)), labelled(linked(30, 3, seed=1) / 2)
    new.iloc[:5, 0] = np.nan
    centre, spread = 0.8 * new["g1"].fillna(0), np.where(new["g1"].isna(), 0.5, 0.3)
    expected = {"mean": centre + spread**2 / 2} | {q: centre + spread * norm.ppf(q) for q in (0.05, 0.5, 0.95)}
    found = model.conditional(np.exp(new), "g2")
    assert list(found) == list(expected) and found.index.equals(new.index)
    assert (np.log(found) - pd.DataFrame(expected)).abs().mean().max() < 0.06


def test_a_row_depends_on_neither_the_column_nor_the_other_rows(chain, monkeypatch):
    model, new = ForestDensity().fit(chain), chain[:7]
    found = model.conditional(new, "b", 0.25)
    monkeypatch.setattr(conditional, "BATCH_VALUES", 3 * 5 * conditional.DRAWS)
    for other in (new.assign(b=9.0), new.drop(columns="b"), new.iloc[::-1, ::-1]):
        pd.testing.assert_frame_equal(model.conditional(other, "b", [0.25]).sort_index(), found)
    np.testing.assert_allclose(ForestDensity().fit(chain.to_numpy()).conditional(new.to_numpy(), 1, 0.25), found)
    assert model.conditional(new[:0], "b", ()).shape == (0, 1)


def test_levels_have_their_probabilities(rng):
    table = linked(1500, 2)
    table["ill"] = np.where(rng.random(1500) < expit(2 * table["g1"]), "yes", "no")
    model, new = ForestDensity().fit(table), table[:50]
    found = model.conditional(new.drop(columns="ill"), "ill")
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert found.equals(model.conditional(new, "ill")) and (found["yes"] - expit(2 * new["g1"])).abs().mean() < 0.05


@pytest.mark.filterwarnings("ignore:An answer decides some gaps")
def test_rules_hold(rng):
    table = pd.DataFrame(rng.poisson(20, (400, 2)), columns=["a", "b"]).assign(total=lambda rows: rows.sum(axis=1))
    drives = rng.random(400) < 0.5
    table["drives"], table["km"] = np.where(drives, "yes", "no"), np.where(drives, rng.random(400), np.nan)
    table["fuel"] = np.where(drives, rng.choice(["petrol", "diesel"], 400), None)
    model, new, drives = ForestDensity().fit(table), table[:12], drives[:12]
    assert model.conditional(new, "a").eq(new["a"], axis=0).all(axis=None)
    for skipped in ("km", "fuel"):
        assert model.conditional(new, skipped).notna().eq(drives, axis=0).all(axis=None)
    assert (model.conditional(new, "drives")["yes"][drives] == 1).all()


def test_a_hidden_value_is_not_one_below_detection():
    table = np.exp(linked(500, 2))
    model = ForestDensity(below_detection=["g2"]).fit(table.assign(g2=table["g2"].where(table["g2"] > 0.5)))
    high = table.nlargest(5, "g1")
    assert (model.conditional(high, "g2")[0.5] > 2).all()


def test_counts_follow_the_depth_and_prices_give_returns(rng):
    counts = rng.poisson(np.outer(np.tile([1, 10], 100), np.linspace(2, 9, 30)))
    found = ForestDensity(transform="counts").fit(counts).conditional(sparse.csr_array(counts[:2]), 29)
    np.testing.assert_allclose(found["mean"], [9, 90], rtol=0.3)
    prices = np.exp(linked(300, 2).cumsum() / 100)
    found = ForestDensity(transform="log_returns").fit(prices).conditional(prices[:20], "g2")
    assert found.index.equals(prices.index[1:20]) and found[0.5].corr(np.log(prices["g1"]).diff()) > 0.9


@pytest.mark.parametrize(
    ("column", "quantiles", "words"),
    [
        ("z", 0.5, "not a variable"),
        (9, 0.5, "not a variable"),
        (["a", "b"], 0.5, "not a variable"),
        ("e", 0.5, "a covariate"),
        *[("a", bad, "between 0 and 1") for bad in (95, [0.5, 1], [np.nan], "median")],
    ],
)
def test_refusals(chain, column, quantiles, words):
    with pytest.raises(ValueError, match=words):
        ForestDensity(covariates=["e"]).fit(chain).conditional(chain, column, quantiles)
