"""Labels, levels and covariates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from as_a_user import LINKS, assert_finds_the_links, command, edges_of, labelled, linked, said

from forest_density import ForestDensity, load, read_table


def with_effects(levels, columns, size=1.5, seed=0):
    """Each of the `levels`, which are numbered from 0, moves every column its own way."""
    effects = np.random.default_rng(seed).standard_normal((levels.max() + 1, columns))
    return linked(len(levels), columns, seed) + size * effects[levels]


@pytest.mark.parametrize("name", ["sample", "id"])
def test_a_sheet_is_joined_by_its_named_column_and_not_by_row_numbers(name):
    samples = np.random.default_rng(0).permutation(30) + 1
    sheet = pd.DataFrame({name: samples, "batch": np.repeat([*"ABC"], 10)}, index=range(1, 31))
    sheet.to_csv("sheet.csv")
    linked(30, 3).set_axis(pd.Index(range(1, 31), name="sample")).to_csv("in.csv")
    with said():
        table = read_table("in.csv", sample_sheet="sheet.csv", covariates="batch")
        sheet[:-1].to_csv("short.csv")
        with pytest.raises(ValueError, match=f"1 of its samples are not in sample_sheet: '{samples[-1]}'"):
            read_table("in.csv", sample_sheet="short.csv", covariates="batch")
    assert table["batch"].tolist() == sheet.sort_values(name)["batch"].tolist()


def test_two_columns_of_a_sheet_that_leave_doubt_are_refused():
    table = labelled(linked(10, 3))
    sheet = pd.DataFrame({"left": table.index, "right": table.index[::-1], "batch": [*"AAAAABBBBB"]})
    with pytest.raises(ValueError, match="'left' and 'right' both hold"):
        read_table(table, sample_sheet=sheet, covariates="batch")


@pytest.mark.parametrize(
    ("in_table", "in_sheet"),
    [("X{}d.r1", "{}d-r1"), ("ACGTACGTACGT{}-1", "ACGTACGTACGT{}"), ("{}", "00{}"), ("my.plate.{}", "my plate {}")],
)
def test_labels_that_a_program_respelled_are_matched_with_a_note(in_table, in_sheet):
    keys = [*"ACGT"] if "ACGT" in in_table else [1, 2, 3, 10]
    table = linked(4, 3).set_axis(pd.Index([in_table.format(key) for key in keys], name="sample"))
    sheet = pd.DataFrame({"sample": [in_sheet.format(key) for key in keys], "batch": [*"ABBC"]})
    with said() as messages:
        found = read_table(table, sample_sheet=sheet[::-1], covariates="batch")
    assert found["batch"].tolist() == sheet["batch"].tolist() and found.index.equals(table.index)
    assert any("4 samples are spelled otherwise" in text for text in messages)


@pytest.mark.parametrize(
    ("labels", "in_sheet"), [(["CD4.", "b"], ["CD4+", "CD4-", "b"]), (["CD4+", "b"], ["CD4-", "b"])]
)
def test_labels_are_not_matched_by_a_guess(labels, in_sheet):
    sheet = pd.DataFrame({"sample": in_sheet, "batch": "A"})
    with pytest.raises(ValueError, match="1 of its samples are not in sample_sheet"):
        read_table(linked(2, 3).set_axis(labels), sample_sheet=sheet, covariates="batch")


@pytest.mark.parametrize("plates", [40, 100])
def test_numbered_plates_each_have_an_effect(plates):
    plate = np.arange(400) % plates
    with_effects(plate, 30).assign(plate=plate + 1, age=np.linspace(20, 80, 400)).to_csv("in.csv", index=False)
    done = command("fit", "in.csv", "--out", "out", "--covariates", "plate", "age")
    assert_finds_the_links(load("out/model.npz"))
    assert f"; 0 missing values; covariates 'plate' as a number and as {plates} levels, 'age' as a number." in done.text


def test_numbered_plates_of_a_large_table_of_counts_are_not_rounded():
    rng = np.random.default_rng(0)
    plate, depths = rng.integers(60, size=10_000), np.exp(0.3 * rng.standard_normal((10_000, 1)))
    counts = rng.poisson(depths * np.exp(1.5 + 0.4 * with_effects(plate, 40, size=1)))
    table = pd.DataFrame(counts, columns=linked(1, 40).columns).assign(plate=plate)
    assert_finds_the_links(ForestDensity(transform="counts", covariates=["plate"]).fit(table))


@pytest.mark.parametrize("transform", [None, "counts"])
@pytest.mark.parametrize("donors", [4, 30])
def test_crossed_levels_have_an_effect(transform, donors):
    rng = np.random.default_rng(0)
    kind, donor = rng.integers(3, size=700), rng.integers(donors, size=700)
    table = with_effects(3 * donor + kind, 40)
    if transform:
        table[:] = rng.poisson(np.exp(2 + 0.4 * table + 0.3 * rng.standard_normal((700, 1))))
    table = table.assign(kind=np.array([*"ABC"])[kind], donor=[f"d{at}" for at in donor])
    assert_finds_the_links(ForestDensity(transform=transform, covariates=["kind", "donor"]).fit(table))


def test_levels_and_crossings_that_have_no_effect_cost_little():
    rng = np.random.default_rng(0)
    batch, sex, age = rng.integers(3, size=3000), rng.integers(2, size=3000), rng.integers(20, 80, 3000)
    table = (with_effects(batch, 10, size=0.7) + 0.02 * age[:, None]).round(1).assign(batch=batch.astype(str))
    scores = [
        ForestDensity(covariates=["batch", "sex", "age"], residual=False).fit(each[:1000]).score(each[1000:])
        for each in (table.assign(sex=sex + jitter, age=age + jitter) for jitter in (0, 1e-6 * rng.random(3000)))
    ]
    assert scores[0] > scores[1] - 0.08


def test_a_stray_word_in_a_numeric_covariate_is_named():
    ages = np.random.default_rng(0).integers(20, 90, 150).astype(object)
    ages[11] = "90+"
    table = linked(150, 4).assign(age=ages)
    table.to_csv("in.csv", index=False)
    done = command("fit", "in.csv", "--out", "out", "--covariates", "age")
    assert done.code == 1 and "'age' is a number, but row 12 holds '90+'" in done.text
    with pytest.raises(ValueError, match=r"row 12 holds '90\+'"):
        ForestDensity(covariates=["age"]).fit(table)
    assert ForestDensity(covariates=["age"], categorical=["age"]).fit(table).n_features_in_ == 4


@pytest.mark.parametrize("role", ["covariates", "groups", "categorical"])
@pytest.mark.parametrize(
    "levels",
    [["1.1", "1.10", "1.2", "1.20"], ["7", "07", "007", "8"], [f"900719925474099{last}" for last in "2345"]],
    ids=["decimals", "zeros", "long"],
)
def test_a_level_is_text_in_every_role(role, levels):
    table = linked(40, 3).assign(subject=levels * 10)
    table.to_csv("in.csv", index=False)
    found = read_table("in.csv", **{role: "subject"})
    assert found["subject"].astype(str).tolist() == table["subject"].tolist()


def test_long_whole_numbers_are_distinct_levels():
    codes = 1_234_567_890_123_456 + np.arange(80) % 4
    model = ForestDensity(categorical=["code"]).fit(linked(80, 2).assign(code=codes))
    assert set(model.sample(200)["code"]) == set(codes)


@pytest.mark.parametrize("role", ["--covariates", "--categorical"])
@pytest.mark.parametrize(("donors", "alone"), [(["007", "012", "x3"], "007"), (["1.1", "1.10", "1.2"], "1.10")])
def test_a_level_is_known_in_given_and_alone_in_a_file(role, donors, alone):
    donor = np.arange(150) % 3
    table = (linked(150, 3) + 10 * donor[:, None]).assign(donor=np.array(donors)[donor])
    table.to_csv("in.csv", index=False)
    (rows := table[table["donor"] == alone]).to_csv("alone.csv", index=False)
    assert command("fit", "in.csv", "--out", "out", role, "donor").code == 0
    for done in (
        command("sample", "out", "--given", f"donor={alone}", "--out", "draws.csv"),
        command("score", "out", "alone.csv", "--out", "scores.csv"),
    ):
        assert done.code == 0 and "not seen" not in done.text
    draws = pd.read_csv("draws.csv", dtype={"donor": str})
    assert set(draws["donor"]) == {alone} and draws["g1"].median() == pytest.approx(rows["g1"].median(), abs=1)
    np.testing.assert_allclose(pd.read_csv("scores.csv")["log_density"], load("out/model.npz").score_samples(rows))


def test_a_number_that_could_be_two_levels_is_refused():
    table = linked(60, 2).assign(subject=["1.1", "1.10", "007"] * 20)
    model = ForestDensity(covariates=["subject"]).fit(table)
    sevens = table[table["subject"] == "007"]
    np.testing.assert_array_equal(model.score_samples(sevens.assign(subject=7)), model.score_samples(sevens))
    with pytest.raises(ValueError, match="could be any of its levels"):
        model.score_samples(table.assign(subject=1.1))


@pytest.mark.parametrize("container", ["parquet", "rds"])
def test_a_factor_with_numeric_labels_is_no_number(container):
    table = linked(60, 2).assign(site=pd.Categorical(["10", "20", "30"] * 20))
    if container == "parquet":
        table.to_parquet("in.parquet")
    else:
        pytest.importorskip("rdata").write_rds("in.rds", table)
    found = read_table(f"in.{container}")
    assert set(ForestDensity().fit(found).sample(100)["site"]) == {"10", "20", "30"}


def test_gaps_in_a_category_are_counted_and_na_can_be_a_level():
    region = np.array(["EU", "NA", "APAC"])[np.arange(90) % 3]
    linked(90, 2).assign(region=region).to_csv("in.csv", index=False)
    done = command("fit", "in.csv", "--out", "out")
    assert done.code == 1 and "'region', NA could be a gap" in done.text and "--missing ''" in done.text
    assert "30 missing values" in command("fit", "in.csv", "--out", "out", "--missing", "NA").text
    done = command("fit", "in.csv", "--out", "out", "--missing", "")
    assert "; 0 missing values" in done.text and "Warning" not in done.text
    assert command("impute", "out", "in.csv", "--out", "filled.csv").code == 0
    assert pd.read_csv("filled.csv", keep_default_na=False)["region"].tolist() == region.tolist()


def test_ordered_categoricals_keep_their_order():
    words = ["never", "rarely", "sometimes", "often", "always"]
    scores = linked(150, 12, correlation=0.45) * ([1, -1] + [1] * 10)
    codes = scores.apply(lambda column: np.digitize(column, [-1.2, -0.4, 0.4, 1.2]))
    table = codes.apply(lambda column: pd.Categorical.from_codes(column, words, ordered=True))
    model = ForestDensity().fit(table)
    assert edges_of(model) == edges_of(ForestDensity().fit(codes)) == LINKS
    best = model.ranked_edges(3).sort_values("source")
    assert best["sign"].tolist() == [-1, 1, 1] and (model.sample(5).dtypes == table.dtypes).all()
    filled = model.impute(table.assign(g4=table["g4"].where(table["g3"] != "always")))
    assert (filled["g4"][table["g3"] == "always"] >= "often").all()

    table.to_parquet("in.parquet")
    done = command("fit", "in.parquet", "--out", "out", "--categorical", "auto")
    assert "of 12 variables (g1, g2, g3" in done.text and edges_of(load("out/model.npz")) == LINKS


def test_names_of_which_a_few_are_numbers_are_text():
    names = [f"Model {at}" if at % 13 else str(100 * at + 90) for at in range(93)]
    table = linked(93, 3).assign(model=names, cylinders=["4", "6", "8"] * 30 + ["4", "6", "rotary"])
    table.to_csv("in.csv", index=False)
    done = command("fit", "in.csv", "--out", "out", "--categorical", "auto")
    assert done.code == 0 and "'model' (identifiers" in done.text and "'cylinders' holds a few numbers" in done.text
    assert load("out/model.npz").feature_names_in_.tolist() == ["g1", "g2", "g3", "cylinders"]
    assert "'rotary', which is not a number" in command("fit", "in.csv", "--out", "out").text


def test_a_thousand_donors_are_a_covariate():
    donor = np.arange(4000) % 1000
    table = with_effects(donor, 12).assign(donor=[f"d{at}" for at in donor])
    model = ForestDensity(covariates=["donor"]).fit(table)
    assert_finds_the_links(model)
    model.save("model.npz")
    assert Path("model.npz").stat().st_size < 2**21
    np.testing.assert_allclose(load("model.npz").score_samples(table[:50]), model.score_samples(table[:50]))


@pytest.mark.parametrize(("size", "warns"), [(0, False), (10, True)])
def test_few_groups_are_too_few_only_if_their_rows_are_alike(size, warns):
    donor = np.arange(2000) % 8
    with said() as messages:
        model = ForestDensity(groups="donor").fit(with_effects(donor, 60, size).assign(donor=donor))
    assert any("too few" in text for text in messages) == warns
    assert (edges_of(model) >= LINKS) != warns
