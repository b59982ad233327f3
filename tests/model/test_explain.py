import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from sklearn.metrics import roc_auc_score

from forest_density import ForestDensity, load
from forest_density.cli import main
from forest_density.research import synthetic
from forest_density.support.errors import InputError


def factor_rows(rng, n, d):
    return made_up.named(rng.standard_normal((n, 2)).repeat(d // 2, axis=1) + 0.3 * rng.standard_normal((n, d)))


@pytest.mark.parametrize("kind", ["narrow", "wide", "curved"])
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_wrong_cell_is_named_with_what_was_expected(kind, rng):
    table = factor_rows(rng, 600, 8 if kind == "narrow" else 60)
    table = made_up.named(synthetic.non_monotone(600, 8, 1).values) if kind == "curved" else table
    model, rows = ForestDensity().fit(table[:500]), table[500:].to_numpy(copy=True)
    at, columns = np.arange(100), rng.integers(table.shape[1], size=100)
    true = rows[at, columns]
    rows[at, columns] -= np.sign(true) * (4 if kind == "curved" else 2.5)
    found = model.explain(pd.DataFrame(rows, columns=table.columns))
    named = (found["variable"] == table.columns[columns]).to_numpy()
    assert list(found) == ["surprise", "variable", "value", "expected"] and named.mean() >= 0.9
    np.testing.assert_array_equal(found["value"][named], rows[at, columns][named])
    assert np.abs(found["expected"] - true)[named].mean() < 0.5
    assert found["surprise"].median() > model.explain(table[500:])["surprise"].quantile(0.9)


def test_surprise_does_not_depend_on_units_or_on_the_other_rows(chain):
    model, other = ForestDensity().fit(chain), chain * [1024, 1, 2.0**-20, 1, 8] + [0, 64, 0, 0, 0]
    rescaled = ForestDensity().fit(other)
    np.testing.assert_allclose(rescaled.explain()["surprise"], model.explain()["surprise"], atol=0.01)
    np.testing.assert_allclose(rescaled.explain(other)["surprise"], model.explain(chain)["surprise"], atol=0.01)
    pd.testing.assert_frame_equal(model.explain(chain[5:9]), model.explain(chain)[5:9])


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_ties_do_not_make_a_row_look_ordinary(rng):
    table = (factor_rows(rng, 300, 16) / 2.5).clip(-1, 1)
    table[:100] = np.where(rng.random((100, 16)) < 0.7, rng.choice([-1, 0, 1], (100, 16)), table[:100])
    assert roc_auc_score(np.arange(300) < 100, ForestDensity().fit(table).explain()["surprise"]) > 0.9


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_the_ionosphere(shared):
    with np.load(shared / "data/native/18_Ionosphere.npz") as file:
        assert roc_auc_score(file["y"], ForestDensity().fit(file["X"]).explain()["surprise"]) >= 0.85


def test_the_command_explains_fitted_and_new_rows_in_the_files_units(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.exp(made_up.named(rng.standard_normal((200, 12)))).rename(index="s{}".format)
    table.loc["s9", "g4"], table.loc["s3"] = 1e8, np.nan
    table.to_csv("in.csv")
    assert main(["fit", "in.csv", "--out", "out", "--transform", "log", "--standardize", "--resamples", "0"]) == 0
    assert main(["score", "out", "in.csv", "--out", "new.csv"]) == 0
    for name in ("out/row_scores.csv", "new.csv"):
        rows = pd.read_csv(name, index_col=0)
        assert list(rows) == ["surprise", "variable", "value", "expected", "log_density", "values"]
        assert rows["surprise"].idxmax() == "s9" and rows.loc["s9", "variable":"value"].tolist() == ["g4", 1e8]
        assert 0.3 < rows.loc["s9", "expected"] < 3 and pd.isna(rows.loc["s3", "variable"])
    assert load("out/model.npz").explain(table)["surprise"].argmax() == 9


def test_older_and_other_models_say_what_they_cannot_explain(chain):
    old = load(ROOT / "tests/fixtures/model_v2_copula.npz")
    rows = old.sample(30)
    rows.iloc[4, 0] += 30
    assert old.explain(rows)["surprise"].argmax() == 4
    with pytest.raises(InputError, match="holds no rows"):
        old.explain()
    with pytest.raises(InputError, match="default model"):
        ForestDensity("kde").fit(chain).explain()
