"""`relate`, `compare` and `enrich`, against SciPy and on labels that mean nothing."""

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import expecting
from scipy import stats

from forest_density import ForestDensity
from forest_density.network.comparison import changes
from forest_density.support.errors import DataWarning, InputError


@pytest.fixture(scope="module")
@expecting("The table has hidden structure")
def donors():
    """Twelve donors differ in the first module, and the treatment raises the second within each."""
    rng = np.random.default_rng(0)
    donor, treated = np.arange(1200) % 12, np.arange(1200) // 600
    activities = rng.standard_normal((1200, 3)) + np.column_stack([rng.normal(size=12)[donor], treated, 0 * treated])
    table = made_up.named(made_up.programmes(rng, activities, [12, 9, 6], noise=3))
    about = pd.DataFrame({"donor": donor, "treatment": np.array(["control", "drug"])[treated]})
    return ForestDensity(residual=False).fit(table), table, about


def p_values(table):
    """Of the surest row, which Benjamini and Hochberg multiply by the number of tests."""
    return table["q_value"].iloc[0] / len(table)


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_rows_groups_and_pairs_get_the_tests_that_scipy_gives(donors, rng):
    model, table, about = donors
    activity, drug = model.activity(table), about["treatment"] == "drug"
    by_rows = model.relate(table.join(about), "treatment")
    assert list(by_rows)[:4] == ["module", "trait", "effect", "q_value"]
    assert by_rows.iloc[0][["module", "level", "units", "paired"]].tolist() == [1, "drug", 1200, False]
    assert p_values(by_rows) == pytest.approx(
        stats.ttest_ind(activity[1][drug], activity[1][~drug]).pvalue, rel=1e-6, abs=0
    )
    assert by_rows["effect"][0] == pytest.approx(activity[1].corr(drug))

    paired = model.relate(table, about[["treatment"]], groups=about["donor"])
    means = activity[1].groupby([about["donor"], drug]).mean().unstack()
    assert paired["paired"].all() and (paired["units"] == 12).all()
    assert p_values(paired) == pytest.approx(stats.ttest_rel(means[True], means[False]).pvalue, rel=1e-6, abs=0)

    of_donors = activity[0].groupby(about["donor"]).mean()
    ill = of_donors > of_donors.median()
    between = model.relate(table, ill[about["donor"]].to_numpy(), groups=about["donor"])
    assert p_values(between) == pytest.approx(stats.ttest_ind(of_donors[ill], of_donors[~ill]).pvalue, rel=1e-6, abs=0)


def test_labels_that_are_shuffled_by_donor_find_nothing(donors, rng):
    model, table, about = donors
    traits = [about["donor"].map(dict(enumerate(rng.permutation([*"abc"] * 4)))) for _ in range(30)]
    traits += [about["donor"].map(dict(enumerate(rng.random(12)))) for _ in range(30)]
    assert np.mean([model.relate(table, each, about["donor"])["q_value"].min() <= 0.05 for each in traits]) <= 0.1
    assert np.mean([model.relate(table, each)["q_value"].min() <= 0.05 for each in traits[:10]]) > 0.5


def test_traits_are_joined_by_label_and_odd_ones_are_named(donors, rng):
    model, table, _ = donors
    table = table[:200].rename(index="s{}".format)
    traits = pd.DataFrame({"size": np.exp(table["g25"]).mask(rng.random(200) < 0.1), "same": 1, "id": table.index})
    with pytest.warns(DataWarning, match="'same' .it does not vary., 'id'"):
        found = model.relate(table, traits[::-1])
    assert found["module"][0] == 2 and found["effect"][0] > 0.5 and found["units"][0] == traits["size"].count()
    with pytest.raises(InputError, match="do not match"):
        model.relate(table, traits.rename(index="other {}".format))
    with pytest.raises(InputError, match="lacks 'weight'"):
        model.relate(table, ["weight"])


@pytest.mark.parametrize("trait", ["batch", "sex", "age", "months"])
def test_a_trait_that_a_covariate_has_removed_is_refused(trait, rng):
    about = pd.DataFrame({"batch": rng.choice([*"abcd"], 150), "age": rng.uniform(20, 70, 150)})
    table = made_up.named(made_up.programmes(rng, rng.standard_normal((150, 1)), [6])).join(about)
    model = ForestDensity(covariates=["batch", "age"], residual=False).fit(table)
    with pytest.raises(InputError, match=f"'{trait}' cannot be tested.*covariate"):
        model.relate(table.assign(sex=table["batch"] < "c", months=12 * table["age"]), trait)


def changed(table):
    return {tuple(sorted(pair)) for pair in table.query("q_value <= 0.05")[["source", "target"]].values}


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_links_that_turn_or_vanish_are_found_and_shifts_are_not(rng, monkeypatch):
    by = pd.Series(np.repeat(["a", "b"], 150), name="kind")
    z = np.hstack([made_up.scores(rng, 300, 6, rho=0.8), made_up.programmes(rng, rng.normal(size=(300, 2)), [20, 14])])
    z[150:, 1] *= -1
    z[150:, 3], z[150:, 26:] = rng.standard_normal(150), rng.standard_normal((150, 14))
    z[150:, 4:26] = 3 + 2.5 * z[150:, 4:26]
    table = made_up.named(np.where(rng.random(z.shape) < 0.03, np.nan, np.exp(z)))
    model = ForestDensity(residual=False).fit(table[:150])
    found = model.compare(table, by)
    assert list(found) == ["source", "target", "link_a", "link_b", "q_value"] and len(found) == 780
    assert found.iloc[0, :2].tolist() == ["g1", "g2"] and found["link_a"][0] > 0.7 > -0.7 > found["link_b"][0]
    outside = {pair for pair in changed(found) if min(int(name[1:]) for name in pair) < 27}
    assert {("g1", "g2"), ("g3", "g4")} <= outside and len(outside) <= 2 + 0.1 * len(changed(found))
    expected = [table[by == "a"].rank().corr().loc[source, target] for source, target in found.values[:9, :2]]
    np.testing.assert_allclose(found["link_a"][:9], expected, atol=0.07)
    preservation = pd.DataFrame(found.attrs["preservation"])
    assert preservation["size"][:2].tolist() == [20, 14]
    assert preservation["preservation"][0] > 0.75 and preservation["preservation"][1] < 0.1
    monkeypatch.setattr(changes, "TILE_SIDE", 16)
    monkeypatch.setattr(changes, "TESTED_PAIRS", 300)
    assert changed(model.compare(table, by)) == changed(found)


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_genes_that_are_only_turned_down_keep_their_links(rng):
    by = pd.Series(np.arange(6000) % 2)
    z = made_up.scores(rng, 6000, 120, links=11, rho=0.85)
    z[by == 1, 21] = rng.standard_normal(3000)
    means = np.full((6000, 120), 3.0)
    means[by == 1, :20] = np.geomspace(0.1, 30, 10).repeat(2)
    table = made_up.counts(rng, z, means)
    model = ForestDensity(transform="counts", residual=False).fit(table[:500])
    found = changed(model.compare(table, by))
    assert found & made_up.true_links(11) == {("g21", "g22")} and len(found) <= 2


def test_links_that_differ_between_donors_are_no_change_of_condition(rng):
    donor = np.arange(3000) % 10
    z, strengths = rng.standard_normal((3000, 30)), rng.uniform(0, 0.9, (10, 10))[donor]
    z[:, 1:20:2] = strengths * z[:, :20:2] + np.sqrt(1 - strengths**2) * z[:, 1:20:2]
    table, model = made_up.named(z), ForestDensity(residual=False).fit(made_up.named(z[:300]))
    splits = [pd.Series(rng.permutation(10)[donor] < 5) for _ in range(10)]
    assert sum(bool(changed(model.compare(table, by, groups=pd.Series(donor)))) for by in splits) <= 1
    assert sum(bool(changed(model.compare(table, by))) for by in splits[:3]) == 3
    for by in (splits[0], pd.Series(np.arange(3000) < 1500)):  # between donors, and within them
        planted = table.assign(g30=np.where(by, 0.6 * table["g29"] + 0.8 * table["g30"], table["g30"]))
        assert changed(model.compare(planted, by, groups=pd.Series(donor))) == {("g29", "g30")}


def test_compare_needs_two_levels_and_takes_paired_samples(rng):
    table = made_up.named(made_up.scores(rng, 60, 6)).assign(subject=[f"p{at // 2}" for at in range(60)])
    model = ForestDensity(covariates=["subject"], residual=False).fit(table)
    assert len(model.compare(table, pd.Series(np.arange(60) % 2), groups="subject")) == 15
    with pytest.raises(InputError, match="two levels, and it has 3"):
        model.compare(table, pd.Series(np.arange(60) % 3))


def test_enrich_agrees_with_fishers_exact_test(donors, tmp_path):
    model, table, _ = donors
    sets = {"=first": [*table.columns[2:14], "absent"], "mixed": list(table.columns[::3]), "none": ["other"]}
    (tmp_path / "sets.gmt").write_text("".join(f"{term}\t\t{chr(9).join(genes)}\r\n" for term, genes in sets.items()))
    found = model.enrich(tmp_path / "sets.gmt")
    pd.testing.assert_frame_equal(found, model.enrich(sets))
    tests = {
        (module, term): stats.fisher_exact(
            pd.crosstab(model.modules_ == module, table.columns.isin(sets[term])), "greater"
        )
        for module in range(3)
        for term in ("=first", "mixed")
    }
    expected = pd.Series(stats.false_discovery_control([test.pvalue for test in tests.values()]), tests)
    np.testing.assert_allclose(found["q_value"], expected[[*zip(found["module"], found["term"], strict=True)]])
    assert found.iloc[0, :3].tolist() == [0, "=first", 10]
    with pytest.warns(DataWarning, match="Few names match.*Ignoring case, 12 do"):
        assert model.enrich({"upper": table.columns[:12].str.upper()})["overlap"][0] == 12
    with pytest.warns(DataWarning, match="Few names match.*same organism"):
        assert model.enrich({"other": ["ENSG1", "ENSG2"]}).empty
    table.to_csv(tmp_path / "table.csv")
    with pytest.raises(InputError, match="no GMT file"):
        model.enrich(tmp_path / "table.csv")
