"""A default model and its page give back nobody's row."""

import numpy as np
import pandas as pd
import pytest
from as_a_user import command, linked

from forest_density import ForestDensity, load
from forest_density.support.errors import DataWarning


@pytest.fixture
def patients(rng):
    clinic = rng.integers(3, size=301)
    table = linked(301, 6).assign(
        age=40 + 10 * clinic + rng.normal(0, 6, 301),
        clinic=np.array(["north", "south", "west"])[clinic],
        zip=10_000 * clinic + rng.choice([115, 437, 802, 990], 301),
    )
    return table.set_axis(pd.Index([f"MRN-{number}" for number in rng.permutation(301) + 700_000], name="record"))


def test_no_label_is_in_the_model_or_the_page(patients, tmp_path):
    patients.iloc[:, :6].to_csv("table.csv")
    patients.iloc[3:, 6:7].rename(index=lambda label: label.replace("-", ".")).to_csv("traits.csv")
    done = command("fit", "table.csv", "--traits", "traits.csv", "--out", "out")
    assert done.code == 0 and "MRN" in done.text and "MRN" in (tmp_path / "out/row_scores.csv").read_text()
    for name in ("model.npz", "graph.html"):
        content = (tmp_path / "out" / name).read_bytes()
        assert not any(label[4:].encode() in content for label in patients.index), name


@pytest.mark.parametrize("rows", [21, 301])
def test_a_model_holds_no_value_of_a_row_and_nothing_for_each_row(patients, rows):
    ForestDensity(covariates=["age", "clinic"]).fit(table := patients[:rows].drop(columns="zip")).save("model.npz")
    values = table.select_dtypes(float).to_numpy()
    with np.load("model.npz") as arrays:
        assert not any(np.isin(array, values).any() or 301 in array.shape for array in arrays.values())
        assert not any(
            repr(value).encode() in arrays["header"].tobytes()
            for value in table.iloc[:, :6].to_numpy().ravel().tolist()
        )
    assert load("model.npz").row_scores_ is None and len(load("model.npz").explain(table)) == rows
    with pytest.raises(ValueError, match="holds no rows"):
        load("model.npz").explain()


def test_the_knots_are_not_the_sorted_sample():
    ForestDensity().fit(table := linked(31, 1)).save("model.npz")
    with np.load("model.npz") as arrays:
        centre, scale, knots = (
            arrays[f"density.margins.blocks.0.laws.tables.{key}"] for key in ("centres", "scales", "knots")
        )
    distances = np.abs(centre + scale * knots - table.to_numpy()).min(axis=1)
    assert (distances < 1e-9).sum() <= 2  # the two ends of the range


def test_covariates_are_drawn_from_a_fitted_law(patients):
    ForestDensity(covariates=["age", "clinic", "zip"]).fit(patients).save("model.npz")
    draws = load("model.npz").sample(3000)
    assert draws["age"].isin(patients["age"]).mean() < 0.02 and draws["age"].nunique() > 1500
    assert set(draws["zip"]) == set(patients["zip"])
    means = [table.groupby("clinic")["age"].mean() for table in (draws, patients)]
    np.testing.assert_allclose(*means, atol=2.5)
    assert load("model.npz").sample(500, given={"clinic": "west"})["age"].mean() == pytest.approx(60, abs=3)


def test_a_kernel_density_says_that_it_keeps_its_rows(chain):
    with pytest.warns(DataWarning, match="keeps rows"):
        ForestDensity("kde").fit(chain).save("model.npz")


def test_the_command_and_python_have_the_file_s_scale(rng):
    table = np.exp(6 + linked(200, 4))
    table.to_csv("table.csv", index=False)
    assert command("fit", "table.csv", "--transform", "log", "--out", "out").code == 0
    assert command("score", "out", "table.csv", "--out", "scores.csv").code == 0
    in_python = ForestDensity(transform="log").fit(table).score(table)
    assert load("out/model.npz").score(table) == pytest.approx(in_python)
    assert pd.read_csv("scores.csv")["log_density"].mean() == pytest.approx(in_python)
    assert pd.read_csv("out/row_scores.csv")["log_density"].mean() == pytest.approx(in_python, abs=0.3)
    assert (load("out/model.npz").impute(table.assign(g1=np.nan))["g1"] > 0).all()
