"""Rows that could exist, the scores of fitted rows, and the imputer."""

import numpy as np
import pandas as pd
import pytest
from helpers import expecting
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from forest_density import ForestDensity, ForestImputer, load
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError


@pytest.fixture(scope="module")
@expecting("The table has hidden structure")
def people():
    rng = np.random.default_rng(0)
    z = 0.7 * rng.standard_normal(400) + 0.7 * rng.standard_normal((8, 400))
    columns = {
        "age": np.clip(np.rint(45 + 16 * z[0]), 18, 90),
        "share": 1 / (1 + np.exp(-3 * z[1])),
        "spend": np.where(z[2] > 0, np.round(np.exp(3 + z[2]), 2), 0),
        "visits": rng.poisson(np.exp(z[3])),
        "member": z[4] > 0.5,
        "percent": np.minimum(100, 85 + 15 * z[5]),
        "dose": np.where(z[6] > 2.2, 0.25, 1.7),
        "change": z[7],
    }
    return pd.DataFrame(columns).astype(float)


def assert_could_exist(draws, people):
    assert (draws.drop(columns="change") >= 0).all().all() and (draws["change"] < 0).mean() > 0.4
    assert (draws[["age", "visits"]] % 1 == 0).all().all()
    assert set(draws["member"]) == {0, 1} and set(draws["dose"]) == {0.25, 1.7}
    assert draws["share"].max() <= 1 and draws["percent"].max() == 100
    for column, value in (("spend", 0), ("visits", 0), ("member", 1), ("percent", 100), ("dose", 0.25)):
        assert (draws[column] == value).mean() == pytest.approx((people[column] == value).mean(), abs=0.03)
    assert (draws["share"] == 0).mean() < 0.001


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_samples_and_imputations_keep_to_the_columns_domains(people, rng):
    model = ForestDensity(bounds={"age": (18, 90), "change": (None, 5)}).fit(people)
    assert_could_exist(draws := model.sample(n_samples=5000), people)
    assert len(draws) == 5000 and draws["age"].between(18, 90).all()
    filled = model.impute(people[:50].assign(change=-4.0).mask(rng.random((50, 8)) < 0.4))
    assert filled["age"].between(18, 90).all() and filled["share"].between(0, 1).all() and (filled["spend"] >= 0).all()
    assert np.isfinite(model.score_samples(people[:3] - 200)).all()


@pytest.mark.parametrize("flags", ["", "--standardize", "--transform log1p --standardize"])
def test_the_command_draws_in_the_files_domains(people, tmp_path, monkeypatch, flags, capsys):
    monkeypatch.chdir(tmp_path)
    table = people.assign(change=people["change"] / 10)
    table.to_csv("in.csv", index=False)
    assert main(f"fit in.csv --out out --resamples 0 --bounds age=18:90 change=:0.1 {flags}".split()) == 0
    assert main(["sample", "out", "-n", "5000", "--out", "draws.csv"]) == 0
    assert_could_exist(draws := pd.read_csv("draws.csv"), people)
    assert draws["age"].between(18, 90).all() and draws["change"].max() <= 0.1
    main(["sample", "out", "-n", "1", "--given", "age=500"])
    assert "'age', 500, is outside the range seen, 18 to 90" in capsys.readouterr().err


@pytest.mark.parametrize("bounds", [{"age": (5, 1)}, {"age": 3}, [1, 2], {"height": (0, 1)}], ids=str)
def test_bad_bounds_are_named(people, bounds):
    with pytest.raises(InputError, match="bounds"):
        ForestDensity(bounds=bounds).fit(people)


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_value_given_outside_the_data_gets_a_warning(people):
    with pytest.warns(DataWarning, match="range seen, 18 to 90"):
        ForestDensity().fit(people).sample(given={"age": 500})


def test_no_seed_follows_numpys_global_state(chain):
    model, draws = ForestDensity(random_state=None).fit(chain), []
    for seed in (1, 1, 2):
        np.random.seed(seed)  # noqa: NPY002
        draws.append(model.sample(3))
    assert draws[0].equals(draws[1]) and not draws[0].equals(draws[2])


@pytest.mark.parametrize("seed", range(5))
def test_an_outlier_is_first_among_the_fitted_rows(seed):
    X = np.random.default_rng(seed).standard_normal((200, 12))
    X[17, 3] = 20
    assert ForestDensity().fit(X).row_scores_.argmin() == 17


def test_row_scores_match_fits_without_the_row(chain):
    chain.loc[2, "b"] = np.nan
    scores = ForestDensity().fit(chain).row_scores_
    without = [ForestDensity().fit(chain.drop(row)).score(chain.loc[[row]]) for row in (0, 1, 3, 4, 5)]
    np.testing.assert_allclose(scores[[0, 1, 3, 4, 5]], without, atol=0.3)


def test_the_commands_and_a_loaded_model_score_in_the_files_units(chain, tmp_path):
    np.exp(chain).to_csv(tmp_path / "in.csv", index=False)
    main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--transform", "log", "--resamples", "0"])
    model, in_python = load(tmp_path / "model.npz"), ForestDensity(transform="log").fit(np.exp(chain))
    np.exp(chain).iloc[:, ::-1].assign(other=1).to_csv(tmp_path / "turned.csv", index=False)
    main(["score", str(tmp_path), str(tmp_path / "turned.csv"), "--out", str(tmp_path / "scores.csv")])
    for scores in (pd.read_csv(tmp_path / "scores.csv")["log_density"], model.score_samples(np.exp(chain))):
        np.testing.assert_allclose(scores, in_python.score_samples(np.exp(chain)), atol=1e-5)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "row_scores.csv")["log_density"], in_python.row_scores_, atol=1e-5
    )
    (tmp_path / "new.csv").write_text("a,b,c,d,e\n1,1,1,1,1\nNA,NA,NA,NA,NA\n1,NA,1,1,1\n")
    main(["score", str(tmp_path), str(tmp_path / "new.csv"), "--out", str(tmp_path / "scores.csv")])
    assert pd.read_csv(tmp_path / "scores.csv")["values"].tolist() == [5, 0, 4]


@parametrize_with_checks([ForestImputer(residual=False)])
def test_scikit_learns_checks_on_the_imputer(estimator, check):
    check(estimator)


def test_the_imputer_in_a_pipeline(chain, rng):
    holed = chain[["a", "b", "c"]].mask(rng.random((200, 3)) < 0.2)
    pipeline = make_pipeline(ForestImputer().set_output(transform="pandas"), LinearRegression()).fit(holed, chain["d"])
    assert pipeline.score(holed, chain["d"]) > 0.45
    pd.testing.assert_frame_equal(pipeline[0].transform(holed), ForestDensity().fit(holed).impute(holed))
