"""The design of a table is recognised and used, with no setting given."""

import json

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from as_a_user import LINKS, assert_finds_the_links, command, edges_of, labelled, linked, said
from scipy.signal import lfilter

from forest_density import ForestDensity, ForestImputer, load, read_table
from forest_density.support.errors import DataWarning


def named(values):
    return pd.DataFrame(values, columns=[f"g{at + 1}" for at in range(values.shape[1])])


def library(rng, rows=200, columns=40, level=3.0):
    rates = np.exp(np.append(np.full(6, max(level, 1.5)), rng.normal(level, 1, columns - 6)))
    return named(rng.poisson(rates * np.exp(rng.normal(0, 0.6, (rows, 1)) + 0.5 * linked(rows, columns).to_numpy())))


def links_of(model):
    return {tuple(sorted(pair)) for pair in model.network()[["source", "target"]].to_numpy()}


def log_normalised(rng):
    table = library(rng, 500, 60, level=0)
    return np.log1p(1e4 * table.div(table.sum(axis=1), axis=0))


def shares(rng):
    table = np.exp(linked(200, 30) + rng.normal(size=30))
    return table.div(table.sum(axis=1), axis=0)


SIZED = {
    "deep counts": (library, "counts"),
    "rare counts": (lambda rng: library(rng, 800, 80, level=-1), "counts"),
    "estimated counts": (lambda rng: library(rng, level=1) * rng.uniform(0.9, 1.1, (200, 40)), "counts"),
    "shares": (shares, "log_ratio"),
    "percentages with gaps": (lambda rng: (100 * shares(rng)).round(3).mask(rng.random((200, 30)) < 0.01), "log_ratio"),
    "log-normalised": (log_normalised, "log_ratio"),
}


@pytest.mark.filterwarnings("ignore:Some counts are not whole")
@pytest.mark.parametrize("kind", SIZED)
def test_counts_and_shares_get_their_transform(rng, kind):
    make, transform = SIZED[kind]
    model = ForestDensity().fit(table := make(rng))
    assert f"transform {transform!r}" in model.findings_[0]
    assert_finds_the_links(model, false=3)
    assert model.score(table) == ForestDensity(transform=transform).fit(table).score(table)


def test_none_overrules_the_transform(rng):
    with said() as messages:
        model = ForestDensity(transform=None).fit(library(rng))
    assert not model.findings_ and len(edges_of(model) - LINKS) > 20 and "transform 'counts'" in messages[0]


def test_measurements_beside_counts_stay_measurements(rng):
    others = {"age": rng.integers(20, 80, 200), "pH": rng.normal(7, 0.5, 200), "rating": rng.integers(1, 6, 200)}
    model = ForestDensity().fit(library(rng).assign(**others))
    assert "beside 'age', 'pH', 'rating'" in model.findings_[0]
    assert_finds_the_links(model)


def with_a_factor(rng):
    return 0.8 * rng.normal(size=(400, 1)) + 0.6 * rng.normal(size=(400, 15))


def chain_of_counts(rng):
    return rng.poisson(np.exp(1 + 0.7 * lfilter([0.7], [1, -0.7], rng.normal(size=(400, 15)))))


NO_LIBRARY = {
    "ratings": lambda rng: np.clip(np.rint(3 + 1.2 * with_a_factor(rng)), 1, 5),
    "symptoms": lambda rng: np.clip(np.rint(np.exp(with_a_factor(rng))) - 1, 0, 3),
    "marks": lambda rng: np.maximum(np.rint(rng.uniform(40, 90, 15) + 14 * with_a_factor(rng)), 0),
    "ages": lambda rng: np.maximum(np.rint(np.arange(30, 60, 2) + 10 * with_a_factor(rng)), 1),
    "incomes": lambda rng: np.rint(np.exp(8 + 0.5 * with_a_factor(rng))),
    "ranks": lambda rng: with_a_factor(rng).argsort(axis=1) + 1,
    "one-hot": lambda rng: np.eye(12)[rng.integers(12, size=400)],
    "a chain of counts": chain_of_counts,
}


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
@pytest.mark.parametrize("kind", NO_LIBRARY)
def test_other_whole_numbers_are_no_library(rng, kind):
    assert not ForestDensity(residual=False).fit(NO_LIBRARY[kind](rng)).findings_


@pytest.mark.filterwarnings("ignore::forest_density.support.errors.DataWarning")
@pytest.mark.parametrize(
    ("name", "found"),
    {
        **dict.fromkeys(["nhefs.csv", "sachs.csv", "penguins.csv", "arabidopsis_isoprenoid.csv"], ""),
        **dict.fromkeys(["native/credit_data.csv", "native/CPS1985.csv"], ""),
        "native/10x_v3.h5": "counts",
        "native/amgut1.filt.rda": "counts",
        "native/parkinsons_updrs.data": "subjects",
    }.items(),
)
def test_real_tables_both_ways(shared, name, found):
    findings = ForestDensity(residual=False).fit(read_table(shared / "data" / name)).findings_
    assert [finding.split()[0] for finding in findings] == found.split()


def test_the_command_says_what_it_found_and_how_to_overrule_it(rng, tmp_path):
    library(rng).assign(subject=np.arange(200) // 2).to_csv("table.csv", index=False)
    done = command("fit", "table.csv", "--out", "out")
    read, found = done.text.partition("\n")[0], json.loads((tmp_path / "out/run.json").read_text())["found"]
    assert len(found) == 2 and all(finding in read and "'none' overrules" in finding for finding in found)
    assert load("out/model.npz").findings_ == found
    assert command("fit", "table.csv", "--out", "out", "--transform", "none", "--groups", "none").code == 0
    assert not load("out/model.npz").findings_ and "subject" in load("out/model.npz").feature_names_in_


def test_text_is_a_category_and_impute_returns_every_column(rng):
    batch = rng.choice(["x", "y", "z"], 300)
    table = linked(300, 8) + 2 * (batch == "x")[:, None]
    table = table.assign(batch=batch, note=[f"seen by {row}" for row in range(300)], day="2020-01-05")
    labelled(table).mask(np.eye(300, 11, dtype=bool) & (np.arange(11) < 9)).to_csv("table.csv")
    assert command("fit", "table.csv", "--out", "out").code == 0
    among_genes = {link for link in links_of(load("out/model.npz")) if "batch" not in link}
    assert among_genes >= LINKS and len(among_genes) <= 4
    assert command("impute", "out", "table.csv", "--out", "filled.csv").code == 0
    filled = pd.read_csv("filled.csv", index_col=0)
    assert list(filled) == list(table) and filled.notna().all(axis=None) and list(filled["note"]) == list(table["note"])


def subjects(rng, name="subject", label=int):
    people = rng.permutation(np.arange(400) // 10)
    values = rng.normal(size=(40, 4))[people] + 0.3 * rng.normal(size=(400, 4))
    return named(values).assign(**{name: [*map(label, people)]})


CORRELATED = {
    "random walks": lambda rng: named(rng.normal(size=(400, 4)).cumsum(axis=0)),
    "autoregressions": lambda rng: named(lfilter([1], [1, -0.9], rng.normal(size=(400, 4)), axis=0)),
    "smooth series": lambda rng: named(lfilter(np.hanning(30), [1], rng.normal(size=(400, 4)), axis=0)),
    "copies": lambda rng: named(rng.normal(size=(50, 4)).round(2)[rng.integers(50, size=400)]),
    "copied ratings": lambda rng: named(np.tile(rng.integers(1, 6, (50, 12)), (8, 1))),
    "subjects": subjects,
    "subjects as text": lambda rng: subjects(rng, "Patient ID", "P{}".format),
    "subjects under any name": lambda rng: subjects(rng, "tank"),
}


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize("kind", CORRELATED)
def test_correlated_rows_make_no_links(rng, kind):
    models = [ForestDensity().fit(CORRELATED[kind](rng)) for _ in range(5)]
    assert all(len(model.findings_) == 1 for model in models)
    assert sum(len(model.network()) for model in models) <= 1
    assert sum((model.ranked_edges()["q_value"] <= 0.05).sum() for model in models) <= 1


def test_the_true_links_of_a_series_are_found():
    assert links_of(ForestDensity().fit(linked(400, 8).cumsum())) == LINKS


@pytest.mark.parametrize("by", [["g1"], ["level", "g1"], ["level", "g1", "g3"], "hidden"])
def test_a_sorted_table_is_no_series(rng, by):
    hidden = rng.normal(size=400)
    table = (linked(400, 4) + 2 * hidden[:, None]).assign(level=rng.integers(5, size=400), hidden=hidden)
    assert not ForestDensity().fit(table.sort_values(by).drop(columns="hidden")).findings_


def test_rows_that_are_equal_by_chance_or_empty_are_no_copies(rng):
    assert not ForestDensity().fit((linked(400, 6) > 0).astype(int)).findings_
    assert not ForestDensity().fit(np.exp(linked(400, 6)) * (rng.random((400, 1)) > 0.3)).findings_


def test_two_columns_that_could_be_the_subjects_are_named(rng):
    with pytest.raises(ValueError, match=r"'subject', 'donor'.* groups"):
        ForestDensity().fit(subjects(rng).assign(donor=np.arange(400) % 25))


def cells_of_donors(rng, donors=8):
    """Each donor has its own level of each programme, and its own strength of links."""
    donor = np.arange(60 * donors) // 60
    activities = (
        rng.normal(size=(donors, 4))[donor] + rng.normal(size=(len(donor), 4)) * rng.uniform(0.2, 2, (donors, 4))[donor]
    )
    values = np.repeat(activities, 8, axis=1) + rng.normal(size=(len(donor), 32))
    obs = pd.DataFrame({"who": [f"d{at}" for at in donor], "ill": np.where(donor % 2, "yes", "no")})
    order = rng.permutation(len(donor))
    return AnnData(values[order], obs.iloc[order].rename(index=str))


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_trait_that_is_constant_within_donors_is_tested_between_them(rng):
    model = ForestDensity().fit(cells := cells_of_donors(rng))
    related = model.relate(cells, "ill")
    pd.testing.assert_frame_equal(related, model.relate(cells, "ill", groups="who"))
    assert (related["units"] == 8).all() and (model.relate(cells, "ill", groups="none")["units"] == 480).all()
    pd.testing.assert_frame_equal(model.compare(cells, "ill"), model.compare(cells, "ill", groups="who"))

    cells.write_h5ad("cells.h5ad")
    assert command("fit", "cells.h5ad", "--out", "out", "--traits", "ill", "--compare", "ill").code == 0
    assert (pd.read_csv("out/module_traits.csv")["units"] == 8).all()

    cells.obs["lane"] = cells.obs["ill"].astype(str) + rng.choice(list("abc"), 480)
    with pytest.raises(ValueError, match=r"'ill' is constant within each of 'who', 'lane'.* groups"):
        model.relate(cells, "ill")


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_series_changes_the_tests_of_traits_and_conditions(rng):
    related = changed = 0
    for _ in range(3):
        steps = np.repeat(rng.normal(size=(400, 3)), 4, axis=1) + 0.6 * rng.normal(size=(400, 12))
        model = ForestDensity().fit(table := named(steps.cumsum(axis=0)))
        related += (model.relate(table, [rng.normal(size=400).cumsum(), np.arange(400) > 200])["q_value"] < 0.05).sum()
        changed += (model.compare(table, np.arange(400) > 200)["q_value"] < 0.05).sum()
    assert related <= 1 and changed <= 1


def test_no_cliff_at_twenty_groups(rng):
    table = linked(380, 10) + 2 * rng.normal(size=(380, 1))
    with said():
        gains = [ForestDensity(groups="g").fit(table.assign(g=np.arange(380) % k)).residual_gain_ for k in (5, 19, 20)]
    assert min(gains) > 0.8 * max(gains) > 0.3


@pytest.mark.parametrize("code", [-999, -99.9, 9999])
def test_a_code_for_missing_values_is_a_gap(rng, code):
    clean, gaps = (50 + 10 * linked(300, 6)).round(1), rng.random((300, 6)) < 0.1
    clean.mask(gaps, code).to_csv("table.csv", index=False)
    with pytest.warns(DataWarning, match="taken as missing"):
        read, model = read_table("table.csv"), ForestDensity().fit(clean.mask(gaps, code))
    assert (read.isna() == gaps).all(axis=None) and not read_table("table.csv", missing="").isna().any(axis=None)
    expected = ForestDensity().fit(clean.mask(gaps)).impute(clean.mask(gaps))
    ForestDensity().fit(read).save("model.npz")
    for fitted in (model, load("model.npz")):  # one row alone does not show its code
        pd.testing.assert_frame_equal(fitted.impute(clean.mask(gaps, code)), expected)
        assert (fitted.impute(clean[:1].assign(g1=code)) != code).all(axis=None)


def test_each_cell_keeps_its_own_limit_of_detection():
    values = np.exp(0.8 + linked(400, 6)).round(2)
    limits = np.where(np.arange(400) % 2, 2.0, 0.5)[:, None] * np.ones(6)
    hidden = values < limits
    labelled(values.astype(object).mask(hidden, "<" + pd.DataFrame(limits).astype(str).to_numpy())).to_csv("table.csv")
    assert command("fit", "table.csv", "--below-detection", "--out", "out").code == 0
    assert links_of(load("out/model.npz")) == LINKS
    assert command("impute", "out", "table.csv", "--out", "filled.csv").code == 0
    filled = pd.read_csv("filled.csv", index_col=0).to_numpy()
    assert (filled[hidden] <= limits[hidden]).all()
    for limit in (0.5, 2.0):
        cells = hidden & (limits == limit)
        assert filled[cells].mean() == pytest.approx(values.to_numpy()[cells].mean(), rel=0.3)


def test_spellings_of_a_level_are_one_level(rng):
    is_male = rng.random(300) < 0.5
    clean = linked(300, 2).assign(sex=np.where(is_male, "male", "not male"), gene=rng.choice(["AA", "Aa", "aa"], 300))
    typed = clean.assign(
        sex=clean["sex"]
        .mask(is_male & (rng.random(300) < 0.3), "Male ")
        .mask(~is_male & (clean["g1"] > 1), "not\u00a0male")
    )
    model = ForestDensity().fit(typed)
    assert (
        model.score(typed)
        == ForestDensity().fit(clean).score(clean)
        == model.score(clean.assign(sex=clean["sex"].str.upper()))
    )
    assert model.sample(200)[["sex", "gene"]].nunique().tolist() == [2, 3]


@pytest.mark.parametrize("name", ["id", "patient_id", "RecordID"])
def test_an_identifier_is_no_node(chain, name):
    table = chain.assign(**{name: np.arange(1, 201)})
    with pytest.warns(DataWarning, match="labels the rows"):
        model = ForestDensity().fit(table)
    assert list(model.feature_names_in_) == list(chain) and list(model.impute(table)) == list(table)


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (-1, 1)])
def test_two_codes_are_the_only_possible_values(chain, codes):
    model = ForestDensity().fit(table := chain.assign(a=np.where(chain["a"] > 0, codes[1], codes[0])))
    filled = model.impute(table.assign(a=np.nan))["a"]
    assert set(filled) == set(codes) and (filled == table["a"]).mean() > 0.7
    with pytest.raises(ValueError, match="takes only"):
        model.sample(given={"a": np.mean(codes)})


def test_successive_draws_go_on_in_one_stream(chain):
    first, second = (ForestDensity().fit(chain) for _ in range(2))
    draws = [[model.sample(1, given={"a": 1.0})["b"].item() for _ in range(60)] for model in (first, second)]
    assert draws[0] == draws[1] and np.std(draws[0]) == pytest.approx(0.6, abs=0.2)
    pd.testing.assert_frame_equal(first.sample(3, random_state=1), first.sample(3, random_state=1))


def test_the_imputer_drops_an_empty_column_unless_asked_to_keep_it(chain):
    table = chain.assign(c=np.nan)
    with said() as messages:
        dropped = ForestImputer().set_output(transform="pandas").fit_transform(table)
        kept = ForestImputer(keep_empty_features=True).fit_transform(table)
    assert list(dropped) == list("abde") and not kept[:, 2].any()
    assert sum("Skipping features" in message for message in messages) == 1


@pytest.mark.parametrize("name", ["MRN", "fish_id"])
def test_the_labels_of_subjects_are_no_categories(rng, tmp_path, name):
    people = rng.permutation(np.arange(600) // 24)
    table = linked(600, 4).assign(**{name: [f"N{at * 37}Q" for at in people], "who": [f"Z{at}Z" for at in people]})
    with pytest.warns(DataWarning, match="'who', which labels the subjects"):
        ForestDensity().fit(table.mask(np.eye(600, 6, 4, dtype=bool))).save("model.npz")
    assert not any(label in (tmp_path / "model.npz").read_bytes() for label in (b"N37Q", b"Z12Z"))


def test_a_name_alone_takes_no_variable_away(rng):
    table = linked(300, 4).assign(subject=rng.choice(list("abcdef"), 300), copy_number=7 * rng.permutation(300))
    assert list(ForestDensity().fit(table).feature_names_in_) == list(table)


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_donors_are_found_as_numbers_and_with_a_gap(rng):
    model = ForestDensity().fit(cells := cells_of_donors(rng))
    numbers = cells.obs["who"].str[1].astype(int)
    for units in (numbers, cells.obs["who"].mask(np.arange(480) == 3)):
        cells.obs = pd.DataFrame({"ind": units, "age": 30.5 + 3 * numbers})
        assert model.relate(cells, "age")["units"].max() <= 9
