"""Rules that the fitted rows keep. Drawn rows keep them too, or a warning names them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from forest_density import ForestDensity, load
from forest_density.support.errors import DataWarning


def drawn(model, rows=2000):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as given:
        return model.sample(rows), " ".join(str(each.message) for each in given)


def test_an_exact_sum_is_named_and_a_one_hot_group_is_mostly_learnt(rng, tmp_path):
    table = pd.get_dummies(rng.integers(4, size=1000), prefix="is", dtype=float)
    table[["a", "b", "other"]] = rng.random((1000, 3))
    ForestDensity().fit(table.assign(total=table["a"] + table["b"])).save(tmp_path / "model.npz")
    draws, said = drawn(load(tmp_path / "model.npz"))
    assert "an exact sum ties ('a', 'b', 'total')" in said and "other" not in said
    broken = (draws.filter(like="is_").sum(axis=1) != 1).mean()
    assert broken < 0.1 and ("('is_0', 'is_1', 'is_2', 'is_3')" in said) == (broken > 0.01)


def test_at_most_one_in_each_three_columns_is_mostly_learnt(rng):
    table = np.hstack([np.eye(4)[rng.integers(4, size=1600), :3] for _ in range(20)])
    draws, _ = drawn(ForestDensity().fit(table))
    assert (draws.reshape(-1, 20, 3).sum(axis=2) > 1).any(axis=1).mean() < 0.06


def test_nested_levels_are_mostly_learnt_and_else_named(rng):
    towns = rng.integers(30, size=900)
    table = pd.DataFrame({"town": towns.astype(str), "province": (towns // 5).astype(str), "rent": rng.random(900)})
    draws, said = drawn(ForestDensity().fit(table.astype({"town": "category", "province": "category"})))
    broken = (draws["town"].astype(int) // 5 != draws["province"].astype(int)).mean()
    assert broken < 0.03 and ("'town' never come with some of 'province'" in said) == (broken > 0.01)


def test_an_ordered_pair_is_named(rng):
    taken = rng.poisson(9, 600)
    table = pd.DataFrame({"passed": rng.binomial(taken, 0.85), "taken": taken, "age": rng.normal(40, 5, 600)})
    draws, said = drawn(ForestDensity().fit(table))
    assert f"{(draws['passed'] > draws['taken']).sum()} of the 2,000 drawn rows" in said
    assert "'passed' is at most 'taken'" in said and "age" not in said


@pytest.mark.parametrize(("answers", "spelled"), [(["no", "yes"], "'no'"), ([0, 1], "0")])
def test_the_answer_that_decides_a_columns_gaps_is_named(answers, spelled, rng):
    drives = rng.random(400) < 0.4
    table = pd.DataFrame({"drives": np.array(answers)[drives * 1], "km": np.where(drives, rng.random(400), np.nan)})
    table["income"], words = np.where(rng.random(400) < 0.3, np.nan, rng.random(400)), f"where 'drives' is {spelled}"
    with pytest.warns(DataWarning, match=f"some gaps: 'km' has no value {words}\\."):
        model = ForestDensity().fit(table)
    with pytest.warns(DataWarning, match=f"imputed rows .* {words}"):
        model.impute(table)
    assert words in drawn(model)[1]


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_table_without_rules_has_none(rng):
    z = 0.8 * rng.standard_normal((300, 1)) + 0.6 * rng.standard_normal((300, 30))
    table = np.hstack([z[:, :10] + np.arange(10) * 10, np.rint(z[:, 10:20]), z[:, 20:] > 1.5])
    assert drawn(ForestDensity().fit(table))[1] == ""
