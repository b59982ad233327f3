"""Ties, counts and values below detection: their links, their probabilities, and their gaps."""

import itertools

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import cells, named_edges, with_means, with_one_part
from made_up import found
from sklearn.metrics import average_precision_score

from forest_density import ForestDensity, load, read_table
from forest_density.cli import main
from forest_density.support.errors import DataWarning, InputError


def test_yes_or_no_columns(rng):
    true, false = found(ForestDensity().fit(made_up.levels(made_up.scores(rng, 500, 40, 10, 0.6), 0.85)), 10)
    assert true >= 7 and false <= 2


def test_rare_counts(rng):
    true, false = found(ForestDensity(transform="counts").fit(made_up.sparse_counts(rng, rho=0.65)), 20)
    assert true >= 10 and false <= 2


def precisions(model, values, links):
    """The average precision of our ranking, and of plain correlation's."""
    d = values.shape[1]
    true, ours, above = np.zeros((d, d), dtype=bool), np.zeros((d, d)), np.triu_indices(d, 1)
    true[np.arange(0, 2 * links, 2), np.arange(1, 2 * links, 2)] = True
    i, j = (ends.str[1:].astype(int) - 1 for _, ends in model.ranked_edges()[["source", "target"]].items())
    ours[i, j] = ours[j, i] = np.arange(len(i), 0, -1)
    return [average_precision_score(true[above], each[above]) for each in (ours, np.abs(np.corrcoef(values.T)))]


@pytest.mark.parametrize("kind", ["counts", "yes or no", "rarely yes", "three levels"])
def test_the_ranking_is_level_with_correlation(kind):
    results = []
    for rng in map(np.random.default_rng, range(10)):
        if kind == "counts":
            table = made_up.sparse_counts(rng, 1000, 50, 15, rho=0.8)
            model, plain = ForestDensity(transform="counts"), np.log1p(table.div(table.sum(axis=1), axis=0) * 30)
        else:
            shares = {"yes or no": [0.5], "rarely yes": [0.9], "three levels": [0.3, 0.8]}[kind]
            z = made_up.scores(rng, 500, 50, 15, 0.55 if kind == "rarely yes" else 0.3)
            model, table = ForestDensity(), made_up.levels(z, *shares)
            plain = table
        results.append(precisions(model.fit(table), plain.to_numpy(), 15))
    ours, correlation = np.mean(results, axis=0)
    assert ours >= correlation - 0.03 and correlation > 0.3


@pytest.mark.parametrize("kind", ["counts", "ratings"])
def test_u_shaped_links_are_found_and_get_no_sign(kind, rng):
    z = rng.standard_normal((600, 30))
    z[:, 1:6:2] = 0.65 * (z[:, :6:2] ** 2 - 1) + 0.4 * z[:, 1:6:2]
    z = np.clip(z, -4, 4)
    table = made_up.counts(rng, z, 8, size=2) if kind == "counts" else made_up.levels(z, 0.15, 0.4, 0.6, 0.85)
    model = ForestDensity(transform="counts" if kind == "counts" else None).fit(table)
    assert found(model)[0] == 3 and found(model)[1] <= 2
    assert model.ranked_edges(3)["sign"].tolist() == [0, 0, 0]


def mixed_rows(rng, n):
    z = 0.75 * rng.standard_normal((n, 1)) + 0.66 * rng.standard_normal((n, 5))
    z[:, 4] = 1.2 * np.abs(z[:, 3]) + 0.4 * z[:, 4]
    return pd.DataFrame(
        {"yes": z[:, 0] > 0.4, "count": rng.poisson(np.exp(z[:, 1] / 1.5)), "size": z[:, 2]}, dtype=float
    ), z


@pytest.fixture(scope="module")
def mixed():
    table = mixed_rows(np.random.default_rng(1), 800)[0]
    return table, ForestDensity().fit(table)


def summed_out(model, table, row):
    """The points, and the mass at each, of a grid over the gaps of `row`."""
    axes = [
        ([value], [1.0])
        if value == value
        else (np.arange(-1.0, 40), np.ones(41))
        if (table[name] % 1 == 0).all()
        else cells(table[name], 90)
        for name, value in row.items()
    ]
    points, widths = (np.array(list(itertools.product(*parts))) for parts in zip(*axes, strict=True))
    return points, np.exp(model.score_samples(pd.DataFrame(points, columns=table.columns))) * widths.prod(axis=1)


@pytest.mark.parametrize("kind", ["whole", "regressions", "mixture"])
def test_a_mixed_model_sums_to_one_and_its_draws_follow_it(mixed, kind):
    table, model = mixed[0], mixed[1] if kind == "whole" else with_one_part(mixed[1], kind)
    points, mass = summed_out(model, table, table.iloc[0] * np.nan)
    assert len(model.edges_) == 2 and mass.sum() == pytest.approx(1, abs=0.01)
    bounds = [[-9, 0.5, 99], [-9, 0.5, 2.5, 99], [-np.inf, cells(table["size"], 90)[0][75] + 1e-9, np.inf]]
    bounds[2][1] += cells(table["size"], 90)[1][75] / 2
    draws = model.sample(40_000)
    assert set(draws["yes"]) == {0, 1} and (draws["count"] % 1 == 0).all()
    expected = np.histogramdd(points, bounds, weights=mass)[0]
    np.testing.assert_allclose(np.histogramdd(draws.to_numpy(), bounds)[0] / len(draws), expected, atol=0.012)


def assert_gaps_match_summing_out(model, table, gaps, tolerance):
    rows = table.iloc[:3].assign(**dict.fromkeys(gaps, np.nan))
    for (_, row), score, filled in zip(
        rows.iterrows(), model.score_samples(rows), with_means(model).impute(rows).values, strict=True
    ):
        points, mass = summed_out(model, table, row)
        assert score == pytest.approx(np.log(mass.sum()), abs=tolerance)
        np.testing.assert_allclose(filled, mass @ points / mass.sum(), atol=tolerance, rtol=tolerance)
    draws = model.sample(8000, given=row.dropna().to_dict())
    np.testing.assert_allclose(draws.mean(), filled, atol=0.06, rtol=0.04)


@pytest.mark.parametrize("kind", ["regressions", "mixture"])
@pytest.mark.parametrize("gaps", ["yes", "count", "size", "yes count", "yes size", "count size"])
def test_gaps_match_summing_out(mixed, kind, gaps):
    assert_gaps_match_summing_out(
        with_one_part(mixed[1], kind), mixed[0], gaps.split(), 0.02 if kind == "regressions" else 0.06
    )


@pytest.mark.parametrize("gaps", ["a", "yes", "count", "yes count", "a yes", "a b", "c count"])
def test_gaps_match_summing_out_with_several_parents(gaps):
    rng = np.random.default_rng(0)
    a, (b, c) = rng.standard_normal(900), 0.45 * rng.standard_normal(900) + 0.25 * rng.standard_normal((2, 900))
    yes = (a + 0.7 * rng.standard_normal(900) > 0).astype(float)
    table = pd.DataFrame(
        {"a": a, "b": b + 2 * np.abs(a), "c": c + 2 * np.sin(2 * a), "yes": yes, "count": rng.poisson(1 + 2 * yes)}
    )
    assert_gaps_match_summing_out(with_one_part(ForestDensity().fit(table), "regressions"), table, gaps.split(), 0.06)


def test_a_rows_score_does_not_depend_on_its_place(rng):
    table = made_up.counts(rng, made_up.scores(rng, 400, 40, rho=0.9), 3)
    model = ForestDensity(transform="counts").fit(table)
    scores = model.score_samples(table)
    np.testing.assert_allclose(model.score_samples(table[::-1])[::-1], scores, rtol=1e-9)
    np.testing.assert_allclose(model.score_samples(table.iloc[[7, 3, 7]]), scores[[7, 3, 7]], rtol=1e-9)
    assert found(model)[0] == found(ForestDensity(transform="counts").fit(table[::-1]))[0] == 3


def test_a_table_without_the_genes_that_give_the_depth_gets_a_warning(rng):
    table = made_up.counts(rng, made_up.scores(rng, 200, 100), 3)
    model = ForestDensity(transform="counts", top_variable=10).fit(table)
    with pytest.warns(DataWarning, match="Most of the genes that give the depth are absent"):
        model.score(table[model.feature_names_in_])


def test_counts_need_not_be_in_proportion_to_the_depth(rng):
    depths = np.exp(rng.normal(0, 0.7, (1000, 1)))
    table = made_up.named(rng.poisson(depths ** rng.uniform(0.5, 1.5, 80) * rng.gamma(2, 0.5, (1000, 80))))
    assert len(ForestDensity(transform="counts", residual=False).fit(table).edges_) <= 2


@pytest.mark.parametrize("mark", ["<LOD", "<0.01", "BDL"])
def test_values_below_detection(mark, rng, tmp_path, capsys):
    truth = 0.02 * np.exp(made_up.named(made_up.scores(rng, 200, 8, rho=0.85)))
    truth.astype(object).mask(truth < 0.01, mark).to_csv(path := tmp_path / "in.csv", index=False)
    assert main(["fit", str(path), "--out", str(tmp_path)]) == 1
    assert "below_detection" in capsys.readouterr().err
    table = read_table(path, below_detection=True)
    model = ForestDensity(below_detection=True).fit(table)
    filled, gaps = model.impute(table), table.isna()
    assert found(model) == (3, 0) and filled[gaps].min(axis=None) > 0 and filled[gaps].max(axis=None) < 0.01
    assert filled["g1"][gaps["g1"]].corr(truth["g1"][gaps["g1"]]) > 0.2
    assert (model.sample(2000) < 0.01).mean(axis=None) == pytest.approx(gaps.mean(axis=None), abs=0.03)


def test_below_detection_by_name_and_through_the_command(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.exp(made_up.named(made_up.scores(rng, 150, 4, 2)))
    table.astype(object).mask(table < 0.5, "").assign(
        g1=table["g1"].astype(object).mask(table["g1"] < 0.5, "<LOD")
    ).to_csv("in.csv", index=False)
    assert (
        main(["fit", "in.csv", "--out", "out", "--below-detection", "g1", "--transform", "log", "--resamples", "0"])
        == 0
    )
    assert main(["impute", "out", "in.csv", "--out", "filled.csv"]) == 0
    filled = pd.read_csv("filled.csv")[table < 0.5]
    assert filled["g1"].max() < 0.5 < filled["g3"].min()
    with pytest.raises(InputError, match="below_detection names 'g9'"):
        ForestDensity(below_detection=["g9"]).fit(table)


@pytest.mark.parametrize("kind", ["p-values", "tiny unit"])
def test_tiny_numbers(kind, rng, tmp_path):
    table = made_up.named(made_up.scores(rng, 80, 7, rho=0.85))
    table["g7"] = 10.0 ** -rng.uniform(0, 290, 80) if kind == "p-values" else table["g7"]
    table["g1"] *= 1e-170 if kind == "tiny unit" else 1
    (fitted := ForestDensity().fit(table)).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert named_edges(model) >= made_up.true_links(3)
    assert 100 < model.score(table) < 1000 and np.isfinite(fitted.row_scores_).all()
