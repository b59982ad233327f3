"""Rules that the fitted rows keep. Drawn and imputed rows keep them too."""

import numpy as np
import pandas as pd
import pytest

from forest_density import ForestDensity, ForestImputer, load
from forest_density.support.errors import InputError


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
    np.testing.assert_allclose(draws.quantile([0.1, 0.5, 0.9]), table.quantile([0.1, 0.5, 0.9]), rtol=0.12)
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


@pytest.mark.parametrize("answers", [["no", "yes"], [0, 1], ["no", "light", "heavy"], [0, 1, 2]], ids=str)
@pytest.mark.filterwarnings("ignore:An answer decides some gaps")
def test_a_follow_up_tells_a_missing_answer(answers, rng, tmp_path):
    level = (rng.random(400) < 0.3) * rng.integers(1, len(answers), 400)
    cigs = np.where(level > 0, rng.integers(1, 20, 400) + 20 * (level - 1), np.nan)
    table = pd.DataFrame({"sm": np.array(answers)[level], "cigs": cigs, "age": rng.normal(50, 10, 400)})
    ForestDensity().fit(table).save(tmp_path / "model.npz")
    model, new, truth = load(tmp_path / "model.npz"), table[:90].assign(sm=np.nan), table["sm"][:90]
    for rows in (model.impute(new), *model.impute(new, draws=2)):
        assert rows["sm"].eq(answers[0]).equals(new["cigs"].isna()) and rows["cigs"].equals(new["cigs"])
        assert (rows["sm"] == truth)[level[:90] > 0].mean() > 0.75
    found = model.conditional(new, "sm")
    np.testing.assert_array_equal(found["no"] if "no" in answers else found["mean"] < 1, new["cigs"].isna())
    assert model.conditional(new, "cigs")["mean"].notna().all()  # its own gaps are no evidence
    assert (model.sample(200, given={"cigs": table["cigs"].max()})["sm"] == answers[-1]).mean() > 0.9
    with pytest.raises(InputError, match=r"'sm'.*'cigs'"):
        model.sample(given={"sm": answers[0], "cigs": 10})


def test_given_values_that_contradict_a_sum_are_refused(rng):
    table = pd.DataFrame(rng.poisson(4, (400, 3)), columns=["a", "b", "c"])
    model = ForestDensity().fit(table.assign(total=table.sum(axis=1)))
    for given in ({"a": 7, "total": 6}, {"a": 2.5}, {"a": 4, "b": 4, "c": 4, "total": 11}):
        with pytest.raises(InputError, match=r"'a'.*'total'"):
            model.sample(5, given=given)
    draws = model.sample(200, given={"a": 7, "total": 7})
    assert (draws[["b", "c"]] == 0).all(axis=None)


def test_real_tables(shared):
    wages = pd.read_csv(shared / "data/native/CPS1985.csv").drop(columns="rownames")
    draws = ForestDensity().fit(wages).sample(1000)
    assert (draws["age"] == draws["education"] + draws["experience"] + 6).all()


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_table_without_rules_has_none(rng):
    z = 0.8 * rng.standard_normal((300, 1)) + 0.6 * rng.standard_normal((300, 30))
    table = np.hstack([z[:, :10] + np.arange(10) * 10, np.rint(z[:, 10:20]), z[:, 20:] > 1.5])
    assert ForestDensity().fit(table)._fitted.schema.rules == []


@pytest.mark.filterwarnings("ignore:An answer decides some gaps")
def test_a_follow_up_tells_an_answer_that_is_fixed_for_the_subject(rng):
    subject, smokes = np.repeat(np.arange(100), 3), np.repeat(rng.random(100) < 0.3, 3)
    table = pd.DataFrame({"subject": subject, "sm": np.where(smokes, "yes", "no"), "x": rng.normal(size=300)})
    table["cigs"] = np.where(smokes, rng.integers(1, 40, 300), np.nan)
    new = table.assign(sm=np.nan, cigs=table["cigs"].where(table.index % 3 == 2))[:60]
    rows = ForestDensity(groups="subject").fit(table).impute(new)
    assert (rows["sm"] == table["sm"][:60]).all() and (rows["cigs"].notna() == smokes[:60]).all()
