"""Categories as variables, and drawn rows that look like real ones."""

import itertools

import anndata
import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import cells, named_edges
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from forest_density import ForestDensity, ForestImputer, load, read_table
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError

COLOURS, SHAPES = np.array(["red", "green", "blue", "grey"]), np.array(["round", "flat", "long"])


def mixed_rows(rng, n=600):
    """The size is high for the first and the third colour, so no order of their counts makes it a trend."""
    colour = rng.choice(4, n, p=[0.4, 0.3, 0.2, 0.1])
    shape = np.where(rng.random(n) < 0.8, np.array([2, 0, 1, 0])[colour], rng.integers(3, size=n))
    size = np.array([1.5, -1.5, 4.0, -4.0])[colour] + rng.standard_normal(n)
    return pd.DataFrame({"colour": COLOURS[colour], "size": size, "shape": pd.Categorical(SHAPES[shape])})


@pytest.fixture(scope="module")
def mixed():
    table = mixed_rows(np.random.default_rng(0))
    return table, ForestDensity().fit(table)


@pytest.mark.parametrize("residual", [True, False])
def test_a_model_with_categories_sums_to_one_and_its_draws_and_gaps_follow_it(mixed, residual):
    table, model = mixed[0], mixed[1] if residual else ForestDensity(residual=False).fit(mixed[0])
    sizes, widths = cells(table["size"], 200)
    grid = pd.DataFrame(itertools.product(COLOURS, sizes, SHAPES), columns=table.columns)
    grid["mass"] = np.exp(model.score_samples(grid)) * np.tile(np.repeat(widths, 3), 4)
    assert named_edges(model) == {("colour", "size"), ("colour", "shape")}
    assert grid["mass"].sum() == pytest.approx(1, abs=0.01)

    draws, expected = model.sample(20_000), grid.groupby(["colour", "shape"])["mass"].sum()
    assert draws.dtypes.equals(table.dtypes)
    found = draws.astype({"shape": str}).value_counts(["colour", "shape"], normalize=True)
    np.testing.assert_allclose(found[expected.index], expected, atol=0.012)

    blue = grid[grid["colour"] == "blue"]
    row = pd.DataFrame({"colour": ["blue"], "size": np.nan, "shape": None})
    mean = np.average(blue["size"], weights=blue["mass"])
    assert model.score_samples(row)[0] == pytest.approx(np.log(blue["mass"].sum()), abs=0.03)
    assert model.impute(row).iloc[0].tolist() == ["blue", pytest.approx(mean, abs=0.06), "flat"]
    given = model.sample(4000, given={"colour": "blue"})
    assert set(given["colour"]) == {"blue"} and given["size"].mean() == pytest.approx(mean, abs=0.1)


def test_impute_gives_the_most_probable_level(mixed):
    table, model = mixed
    rows = table[:150]
    likeliest = COLOURS[np.argmax([model.score_samples(rows.assign(colour=level)) for level in COLOURS], axis=0)]
    filled = model.impute(rows.assign(colour=None))
    assert (filled["colour"] == likeliest).mean() >= 0.98 and (filled["colour"] == rows["colour"]).mean() > 0.85
    assert filled["shape"].equals(rows["shape"]) and filled["size"].equals(rows["size"])


def test_the_spelling_and_the_listing_of_levels_change_nothing(mixed, tmp_path):
    table, model = mixed
    other = table.assign(
        colour=table["colour"].map(dict(zip(COLOURS, [40, 7, 1000, -3], strict=True))),
        shape=table["shape"].cat.reorder_categories(SHAPES).cat.rename_categories(["z", "a", "m"]),
    )
    ForestDensity(categorical=["colour"]).fit(other).save(tmp_path / "model")
    back = load(tmp_path / "model")
    np.testing.assert_array_equal(back.score_samples(other), model.score_samples(table))
    assert back.sample(3).dtypes.equals(other.dtypes)


def test_an_unseen_level_scores_low_but_finite(mixed):
    table, model = mixed
    with pytest.warns(DataWarning, match="not seen 'pink'"):
        scores = model.score_samples(table[:20].assign(colour="pink"))
    assert np.isfinite(scores).all() and (scores < model.score_samples(table[:20])).all()
    with pytest.raises(InputError, match="'pink', which is no level"):
        model.sample(given={"colour": "pink"})


def test_many_levels_buy_no_edge_and_only_real_codes_are_drawn():
    edges = 0
    for rng in map(np.random.default_rng, range(5)):
        codes = rng.choice(np.arange(10_000, 99_999), (3, 50))
        table = made_up.named(rng.standard_normal((300, 8))).assign(
            **{f"zip{at}": rng.choice(codes[at], 300) for at in range(3)}
        )
        model = ForestDensity(categorical=["zip0", "zip1", "zip2"], residual=False).fit(table)
        edges += len(model.edges_)
    assert edges <= 2
    draws = ForestDensity(categorical=["zip0"]).fit(table[["zip0", "g1"]]).sample(2000)
    assert draws["zip0"].isin(table["zip0"]).all() and draws["zip0"].dtype == table["zip0"].dtype


def test_a_category_on_a_wide_table_is_found_and_imputed(rng):
    kinds = rng.integers(5, size=300)
    table = made_up.named(rng.standard_normal((300, 520))).assign(kind=np.array(list("abcde"))[kinds])
    table.iloc[:, :10] += 2.5 * np.eye(5)[kinds].repeat(2, axis=1)
    model = ForestDensity().fit(table[:250])
    assert sum("kind" in edge for edge in named_edges(model)) >= 8
    assert (model.impute(table[250:].assign(kind=None))["kind"] == table["kind"][250:]).mean() > 0.85


def test_covariates_move_a_category(rng):
    batch = rng.integers(2, size=500)
    table = pd.DataFrame(
        {name: COLOURS[(rng.random((500, 3)) < 0.2 + 0.6 * batch[:, None]).sum(axis=1)] for name in "ab"}
    )
    assert len(ForestDensity().fit(table).edges_) == 1
    model = ForestDensity(covariates=["batch"]).fit(table.assign(batch=batch))
    assert len(model.edges_) == 0 and (model.sample(1000, given={"batch": 1})["a"] == "grey").mean() > 0.4


def test_a_cell_type_from_obs_is_a_node_beside_counts(rng):
    kinds = rng.integers(3, size=300)
    counts = made_up.counts(rng, rng.standard_normal((300, 30)), 3 * np.exp(2 * np.eye(30)[kinds]), size=4)
    data = anndata.AnnData(counts.rename(index=str), obs=pd.DataFrame({"kind": SHAPES[kinds]}).rename(index=str))
    model = ForestDensity(transform="counts", categorical=["kind"]).fit(data)
    assert named_edges(model) >= {(gene, "kind") for gene in ("g1", "g2", "g3")} and np.isfinite(model.score(data))
    assert set(model.sample(50)["kind"]) == set(SHAPES)


@pytest.mark.filterwarnings("ignore:Left out columns that are no")
def test_columns_that_are_no_categories_are_named(mixed, rng):
    table = mixed[0][:80].assign(
        id=[f"p{at}" for at in range(80)],
        day=pd.Timestamp(2020, 1, 1),
        written=rng.choice(["2020-01-05", "2021-11-30"], 80),
    )
    table.loc[:5, "colour"] = "Red "
    with pytest.warns(DataWarning) as given:
        model = ForestDensity().fit(table)
    said = " ".join(str(warning.message) for warning in given)
    assert "'id' (identifiers or free text), 'day' (dates), 'written' (dates)" in said
    assert model.feature_names_in_.tolist() == ["colour", "size", "shape"] and model.impute(table).equals(table)
    with pytest.raises(InputError, match=r"Row 4, column 'size' holds 'oops', which is not a number"):
        ForestDensity().fit(table.assign(size=table["size"].astype(object).mask(table.index == 3, "oops")))
    with pytest.raises(InputError, match="density='paper'"):
        ForestDensity("paper", categorical=["colour"]).fit(table)


def test_the_imputer_takes_a_mixed_table_in_a_pipeline(mixed, rng):
    table = mixed[0][:200]
    holed, target = table.mask(rng.random(table.shape) < 0.15), table["colour"].eq("blue")
    encoder = make_column_transformer((OneHotEncoder(), ["colour", "shape"]), remainder="passthrough")
    assert make_pipeline(ForestImputer(), encoder, LinearRegression()).fit(holed, target).score(holed, target) > 0.85
    for filled in (ForestImputer().fit_transform(holed), pd.DataFrame(ForestImputer().fit_transform(holed.to_numpy()))):
        assert filled.shape == table.shape and filled.notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:No value at all")
def test_the_imputer_keeps_an_empty_column_within_its_bounds_and_names_itself(chain):
    imputer = ForestImputer(bounds={"e": (2, 5)})
    assert set(imputer.fit_transform(chain.assign(e=np.nan))[:, -1]) == {2}
    with pytest.raises(ValueError, match="ForestImputer is expecting 3"):
        ForestImputer().fit(chain.to_numpy()[:, :3]).transform(chain.to_numpy())


def test_categories_through_the_command(mixed, rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = mixed[0][:200].assign(size=np.exp(mixed[0]["size"]), code=rng.choice(["007", "7", "12"], 200))
    table.mask(rng.random(table.shape) < 0.1).to_csv("in.csv", index=False)
    assert list(read_table("in.csv", categorical=["auto", "code"])) == list(table)
    assert main(["fit", "in.csv", "--out", "plain", "--resamples", "0"]) == 0
    assert "2 of them categories" in capsys.readouterr().err
    assert (
        main(
            ["fit", "in.csv", "--out", "out", "--categorical", "auto", "code", "--transform", "log", "--resamples", "2"]
        )
        == 0
    )
    for command in ("impute out in.csv", "score out in.csv", "sample out -n 50 --given code=007 colour=red"):
        assert main([*command.split(), "--out", f"{command.split()[0]}.csv"]) == 0
    filled, drawn = (pd.read_csv(f"{name}.csv", dtype={"code": str}) for name in ("impute", "sample"))
    assert list(filled) == list(drawn) == list(table) and filled.notna().all(axis=None)
    assert set(filled["code"]) == {"007", "7", "12"} and set(drawn["code"] + drawn["colour"]) == {"007red"}
    assert pd.read_csv("score.csv")["values"].equals(pd.read_csv("in.csv").notna().sum(axis=1))


def test_a_file_of_categories_alone(mixed, tmp_path):
    mixed[0][["colour", "shape"]].to_csv(tmp_path / "in.csv", index=False)
    assert (
        main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--categorical", "auto", "--resamples", "0"])
        == 0
    )
    assert named_edges(load(tmp_path / "model.npz")) == {("colour", "shape")}


@pytest.mark.parametrize("transform", [None, "log"])
def test_drawn_rows_keep_their_columns_decimals_and_types(rng, transform):
    values = np.exp(made_up.scores(rng, 200, 4, 2))
    table = pd.DataFrame({"two": values[:, 0].round(2), "single": (values[:, 1] + 1).round(1).astype(np.float32)})
    table = table.assign(whole=np.ceil(9 * values[:, 2]).astype(int), full=values[:, 3])
    draws = ForestDensity(transform=transform).fit(table).sample(500)
    assert (
        draws.dtypes.equals(table.dtypes)
        and draws["two"].equals(draws["two"].round(2))
        and draws["two"].nunique() > 100
    )
    assert np.allclose(draws["single"], draws["single"].round(1)) and not draws["full"].equals(draws["full"].round(9))
