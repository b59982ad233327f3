"""Covariates, and the estimator as the one front end."""

import warnings

import anndata
import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import expecting
from made_up import found
from scipy import sparse, stats
from sklearn.base import clone

from forest_density import ForestDensity, load, read_table
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError


@pytest.fixture(scope="module")
def donors():
    return made_up.three_donors(np.random.default_rng(0))


@pytest.fixture(scope="module")
@expecting("The table has hidden structure")
def batches():
    """Batch moves the location and the spread of all twelve variables, and age bends them."""
    rng = np.random.default_rng(0)
    batch, age = rng.integers(3, size=450), rng.uniform(20, 80, 450)
    values = made_up.scores(rng, 450, 12) * np.array([0.6, 1, 1.8])[batch, None] + np.array([-3, 0, 2])[batch, None]
    table = made_up.named(values + 2 * np.sin(age / 10)[:, None]).assign(batch=np.array(list("pqr"))[batch], age=age)
    return table, ForestDensity(covariates=["batch", "age"]).fit(table)


def test_three_donors_from_a_file(donors, tmp_path, capsys):
    donors.to_csv(path := tmp_path / "in.csv", index=False)
    true, false = found(ForestDensity(residual=False).fit(read_table(path)))
    assert true == 3 and false <= 4
    flags = ["--transform", "counts", "--covariates", "donor", "--resamples", "2"]
    assert main(["fit", str(path), "--out", str(tmp_path), *flags]) == 0
    true, false = found(load(tmp_path / "model.npz"))
    assert true == 3 and false <= 4
    assert main(["sample", str(tmp_path), "-n", "3", "--given", "donor=bo", "g1=4"]) == 0
    assert [line.split(",")[::60] for line in capsys.readouterr().out.split()[1:]] == [["4", "bo"]] * 3


def test_anndata_a_sample_sheet_and_a_column_give_one_model(donors, tmp_path):
    table = donors.rename(index="cell{}".format)
    genes, settings = table.drop(columns="donor"), {"transform": "counts", "top_variable": 20, "covariates": ["donor"]}
    data = anndata.AnnData(sparse.csr_matrix(genes), table[["donor"]].astype("category"), genes.columns.to_frame()[[]])
    data.write_h5ad(tmp_path / "in.h5ad")
    genes.T.to_csv(tmp_path / "genes.csv")
    table["donor"][::-1].to_frame().assign(note="x").rename_axis("sample").to_csv(tmp_path / "sheet.csv")
    joined = read_table(
        tmp_path / "genes.csv", orientation="variables_in_rows", covariates="donor", sample_sheet=tmp_path / "sheet.csv"
    )
    first = ForestDensity(**settings).fit(table)
    for X in (data, joined, read_table(tmp_path / "in.h5ad", covariates=["donor"])):
        np.testing.assert_allclose(clone(first).fit(X).score_samples(X), first.score_samples(table), rtol=1e-6)
    flags = ["--transform", "counts", "--top-variable", "20", "--covariates", "donor", "--resamples", "0"]
    assert main(["fit", str(tmp_path / "in.h5ad"), "--out", str(tmp_path), *flags]) == 0
    assert main(["score", str(tmp_path), str(tmp_path / "in.h5ad"), "--out", str(tmp_path / "scores.csv")]) == 0
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "scores.csv")["log_density"], first.score_samples(table), rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_location_spread_and_curved_effects_make_no_edge(batches):
    table, model = batches
    assert found(model)[0] == 3 and found(model)[1] <= 1
    assert list(model.feature_names_in_) == list(table)[:12]
    assert found(ForestDensity(residual=False).fit(table.iloc[:, :12]))[1] >= 5


def test_scores_gaps_and_draws_are_given_the_covariates(batches, tmp_path):
    table, model = batches
    model.save(tmp_path / "model")
    model, rows = (
        load(tmp_path / "model"),
        (table.iloc[[0, 0], :12] * np.nan).assign(batch=["p", "r"], age=5 * np.pi * 3),
    )
    filled = model.impute(rows)
    np.testing.assert_allclose(filled.iloc[:, :12].mean(axis=1), [-5, 0], atol=0.3)
    assert filled["batch"].tolist() == ["p", "r"]
    assert model.score(rows.assign(g12=[-5.0, 0])) == pytest.approx(
        stats.norm.logpdf(0, 0, [0.6, 1.8]).mean(), abs=0.25
    )
    draws = model.sample(2000, given={"batch": "r", "age": 5 * np.pi * 3})
    assert draws["g12"].mean() == pytest.approx(0, abs=0.4) and draws["g12"].std() == pytest.approx(1.8, rel=0.2)
    assert model.sample(500, given={"g12": -5})["batch"].eq("p").mean() > 0.8
    np.testing.assert_allclose(
        model.sample(3000).groupby("batch")["g1"].mean(), table.groupby("batch")["g1"].mean(), atol=0.3
    )


def test_tied_columns_are_adjusted_too(rng):
    group = rng.integers(2, size=800)
    table = made_up.levels(made_up.scores(rng, 800, 20) + 1.2 * group[:, None] - 0.6, 0.3, 0.7).assign(group=group)
    model = ForestDensity(covariates="group").fit(table)
    assert found(model)[0] == 3 and found(model)[1] <= 1
    one = (table.iloc[[0, 0, 0], :20] * np.nan).assign(g1=[0.0, 1, 2], group=1)
    np.testing.assert_allclose(
        np.exp(model.score_samples(one)), table["g1"][group == 1].value_counts(True).sort_index(), atol=0.03
    )


def test_a_small_level_is_shrunk_and_an_unseen_one_is_pooled(rng):
    table = made_up.named(rng.standard_normal((202, 6))).assign(site=["a", "b"] * 100 + ["rare"] * 2)
    model, gaps = ForestDensity(covariates=["site"]).fit(table), table.iloc[-1:, :6] * np.nan
    own = table.iloc[-2:, :6].mean().abs().mean()
    assert model.impute(gaps.assign(site="rare")).iloc[:, :6].abs().mean(axis=None) < 0.5 * own
    with pytest.warns(DataWarning, match="has not seen 'new' in the covariate 'site'"):
        assert model.score(table.assign(site="new")) == pytest.approx(model.score(table), abs=0.1)


def test_bad_covariates_are_refused_by_name(batches, tmp_path):
    table, model = batches
    for work, message in (
        (lambda: clone(model).fit(table.assign(age=table["age"].mask(table.index == 4))), "'age' has no value.*row 5"),
        (lambda: model.score(table.drop(columns="batch")), "lacks 'batch', named in covariates"),
        (lambda: model.score(table.assign(age="old")), "'age' is a number, but holds 'old'"),
        (lambda: clone(model).set_params(density="kde").fit(table), "covariates.* cannot go with density='kde'"),
        (lambda: clone(model).fit(table.assign(batch=table.index.astype(str))), "'batch'.*identifier"),
    ):
        with pytest.raises(InputError, match=message):
            work()
    numbers, sheet = (
        table.iloc[:3, :2].set_axis(["s1", "s2", "s3"]),
        pd.DataFrame({"id": ["s2", "s1"], "batch": ["p", "q"]}),
    )
    with pytest.raises(InputError, match="not in sample_sheet: 's3'"):
        read_table(numbers, covariates=["batch"], sample_sheet=sheet)
    with pytest.raises(InputError, match="several rows for 's2'"):
        read_table(numbers[:2], covariates=["batch"], sample_sheet=pd.concat([sheet, sheet[:1]]))


def test_an_array_names_its_covariates_by_position(batches):
    table = batches[0][["age", "g5", "g1", "g2"]]
    model = ForestDensity(covariates=[0], regulators=[2], bounds={3: (0, None)})
    with pytest.warns(DataWarning, match="outside its bounds"):
        model.fit(table.to_numpy())
    assert [2, 3] in model.edges_.tolist() and list(model.to_networkx()) == [1, 2, 3]
    draws = model.sample(50, given={0: 40})
    assert draws.shape == (50, 4) and (draws[:, 0] == 40).all() and (draws[:, 3] >= 0).all()


@pytest.mark.parametrize("settings", [{"transform": "log"}, {"transform": "log1p", "standardize": True}], ids=str)
def test_the_estimator_works_in_the_files_units(chain, settings, tmp_path):
    table = np.exp(chain).assign(e=lambda rows: rows["e"].where(rows["e"] > 1, 1.0))
    model, inner = ForestDensity(**settings).fit(table), read_table(table, **settings)
    forward = np.log if settings["transform"] == "log" else np.log1p
    slopes = (inner.std() / forward(table).std()) / np.exp(forward(table))
    jacobians = np.log(slopes.assign(e=slopes["e"].where(table["e"] > 1, 1))).sum(axis=1)
    np.testing.assert_allclose(model.score_samples(table), ForestDensity().fit(inner).score_samples(inner) + jacobians)
    assert model.sample(2000).median().to_numpy() == pytest.approx(table.median().to_numpy(), rel=0.2)
    holed = table.assign(b=np.nan)
    assert model.impute(holed).drop(columns="b").equals(table.drop(columns="b"))

    table.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--transform", settings["transform"], *(["--standardize"] if "standardize" in settings else [])]
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--resamples", "0", *flags]) == 0
    saved = load(tmp_path / "model.npz")
    np.testing.assert_allclose(saved.score_samples(table), model.score_samples(table), atol=1e-4)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "row_scores.csv")["log_density"], model.row_scores_, atol=1e-4)
    assert saved._fitted.plan == model._fitted.plan


def test_the_bills_of_penguins(shared, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        assert main(["fit", str(shared / "data/penguins.csv"), "--out", str(tmp_path), "--covariates", "species"]) == 0
    ranked = pd.read_csv(tmp_path / "ranked_edges.csv", index_col=["source", "target"])
    assert ranked.loc[("bill_depth_mm", "bill_length_mm"), "sign"] == 1
