"""Rules that the fitted rows keep. Drawn and imputed rows keep them too."""

import numpy as np
import pandas as pd
import pytest

from forest_density import ForestDensity, ForestImputer, load


def with_total(rng, rows=600):
    table = pd.DataFrame(rng.gamma(4, 10, (rows, 4)).round(1), columns=["a", "b", "c", "other"])
    return table.assign(total=table[["a", "b", "c"]].sum(axis=1).round(1))


def excess(table):
    return (table["total"] - table[["a", "b", "c"]].sum(axis=1)).abs()


@pytest.mark.parametrize("slips", [0, 2])
def test_an_exact_sum_is_kept_and_computed(rng, tmp_path, slips):
    table = with_total(rng)
    table.iloc[:slips, -1] += 5
    ForestDensity().fit(table).save(tmp_path / "model.npz")
    model, new = load(tmp_path / "model.npz"), with_total(rng, 50)
    draws, given = model.sample(2000), model.sample(200, given={"total": 100.0, "a": 30.0})
    assert excess(draws).max() < 1e-6 and excess(given).max() < 1e-6 and (given["total"] == 100).all()
    np.testing.assert_allclose(draws.std(), table.std(), rtol=0.12)
    assert (draws > 0).all(axis=None) and draws.equals(draws.round(1))
    np.testing.assert_allclose(model.impute(new.assign(b=np.nan)), new, atol=1e-6)
    assert excess(model.impute(new.assign(b=np.nan, c=np.nan))).max() < 1e-6


def test_sums_that_share_a_column_and_a_one_hot_group(rng):
    table = with_total(rng).join(pd.get_dummies(rng.integers(4, size=600), prefix="is", dtype=int))
    draws = ForestDensity().fit(table.assign(net=(table["total"] - table["other"]).round(1))).sample(1000)
    assert excess(draws).max() < 1e-6 and np.allclose(draws["net"], draws["total"] - draws["other"])
    assert (draws.filter(like="is_").sum(axis=1) == 1).all() and draws.filter(like="is_").isin([0, 1]).all(axis=None)


def test_at_most_one_in_each_three_columns(rng):
    table = np.hstack([np.eye(4)[rng.integers(4, size=1600), :3] for _ in range(20)])
    assert ForestDensity().fit(table).sample(2000).reshape(-1, 20, 3).sum(axis=2).max() == 1


def test_nested_levels(rng):
    towns = rng.integers(30, size=900)
    table = pd.DataFrame({"town": towns, "province": towns // 5, "rent": rng.random(900)})
    model = ForestDensity(categorical=["town", "province"]).fit(table)
    for rows in (
        model.sample(2000),
        model.impute(table.assign(province=np.nan)),
        model.impute(table.assign(town=np.nan)),
    ):
        assert (rows["town"].astype(int) // 5 == rows["province"].astype(int)).all()


def test_an_ordered_pair_with_a_covariate(rng):
    taken, site = rng.poisson(9, 600), rng.choice(["x", "y"], 600)
    table = pd.DataFrame(
        {"passed": rng.binomial(taken, 0.85), "taken": taken, "age": rng.normal(40 + 30 * (site == "x"), 5)}
    )
    model = ForestDensity(covariates=["site"]).fit(table.assign(site=site))
    draws = model.sample(2000)
    for rows in (draws, model.impute(table.assign(site=site, taken=np.nan))):
        assert (rows["passed"] <= rows["taken"]).all()
    assert draws["passed"].mean() == pytest.approx(table["passed"].mean(), abs=0.4)
    assert ((draws["age"] > 55) == (draws["site"] == "x")).mean() > 0.98


@pytest.mark.parametrize("answers", [["no", "yes"], [0, 1]])
@pytest.mark.filterwarnings("ignore:An answer decides some gaps")
def test_a_skipped_question_stays_blank(answers, rng):
    drives = rng.random(400) < 0.4
    table = pd.DataFrame({"drives": np.array(answers)[drives * 1], "km": np.where(drives, rng.random(400), np.nan)})
    table["fuel"] = np.where(drives, rng.choice(["petrol", "diesel"], 400), None)
    table["income"] = np.where(rng.random(400) < 0.3, np.nan, rng.random(400))
    table.loc[np.flatnonzero(drives)[:5], ["km", "fuel"]] = None
    model = ForestDensity().fit(table)
    for rows in (model.impute(table), model.sample(500)):
        assert rows[["km", "fuel"]].isna().eq(rows["drives"] == answers[0], axis=0).all(axis=None)
        assert rows["income"].notna().all()
    assert (model.sample(50, given={"km": 0.5})["drives"] == answers[1]).all()
    assert (ForestImputer().fit_transform(table)["km"][~drives] == 0).all()


def test_real_tables(shared):
    wages = pd.read_csv(shared / "data/native/CPS1985.csv").drop(columns="rownames")
    draws = ForestDensity().fit(wages).sample(1000)
    assert (draws["age"] == draws["education"] + draws["experience"] + 6).all()


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_table_without_rules_has_none(rng):
    z = 0.8 * rng.standard_normal((300, 1)) + 0.6 * rng.standard_normal((300, 30))
    table = np.hstack([z[:, :10] + np.arange(10) * 10, np.rint(z[:, 10:20]), z[:, 20:] > 1.5])
    assert ForestDensity().fit(table)._fitted.schema.rules == []
