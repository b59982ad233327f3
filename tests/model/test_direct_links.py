"""The network of direct links, its error rate, and the warning of hidden structure."""

import pickle

import made_up
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from as_a_user import LINKS, command, linked, said
from helpers import ROOT

from forest_density import ForestDensity, load, read_table
from forest_density.fitting.link_search import LinkSearch
from forest_density.graphs.export import index_pairs
from forest_density.research import synthetic
from forest_density.research.recovery import recovery
from forest_density.research.studies.structure.generated import KINDS
from forest_density.support.errors import InputError

TRAPS = "numbered_samples plate_numbers two_libraries overlapping_metacells spatial_spots ambient time_series triplicates shares three_donors"  # noqa: E501


def links_of(model, q=0.05):
    return {tuple(sorted(pair)) for pair in model.network(q)[["source", "target"]].to_numpy().tolist()}


def pairs_in(values):
    table = made_up.named(values)
    return index_pairs(fitted(table)[0].network(), list(table))


def fitted(table, **settings):
    """The model, and its warnings of hidden structure."""
    with said() as messages:
        model = ForestDensity(residual=False, **settings).fit(table)
    return model, [message for message in messages if "hidden structure" in message]


@pytest.mark.parametrize(
    ("kind", "rows", "variables", "f1", "precision"),
    [
        *((kind, 1000, 40, 0.92, 0.95) for kind in ("gaussian", "binary", "mixed")),
        ("counts", 1000, 40, 0.8, 0.95),
        ("curved", 1000, 60, 0.95, 0.95),
        ("dense", 1000, 60, 0.94, 0.95),
        ("linear", 200, 60, 0.9, 0.95),
        ("lattice", 5000, 64, 0.95, 0.95),
        ("hidden", 1000, 60, 0.95, 0.95),
        ("feedback", 1000, 60, 0.9, 0.9),
    ],
)
def test_generated_networks_are_found_at_the_stated_rate(kind, rows, variables, f1, precision):
    judged = []
    for seed in range(3):
        table, edges, settings = KINDS[kind](rows, variables, np.random.default_rng(seed))
        model, warned = fitted(table, **settings)
        judged.append(recovery(index_pairs(model.network(), list(table)), edges))
        assert bool(warned) == (kind == "hidden") or kind in ("counts", "feedback")
    assert pd.DataFrame(judged)["precision"].mean() > precision and pd.DataFrame(judged)["f1"].mean() > f1


@pytest.mark.parametrize("rows", [500, 2000])
def test_what_the_features_miss_of_a_strong_curve_links_no_siblings(rows):
    trees = [synthetic.non_monotone(rows, 15, seed) for seed in range(6)]
    judged = pd.DataFrame(recovery(pairs_in(tree.values), tree.edges) for tree in trees).mean()
    assert judged["precision"] > 0.93 and judged["f1"] > 0.95


def test_known_networks(shared):
    judged = []
    for name in ("alarm", "insurance", "ecoli70", "magic-niab"):
        table, edges = (pd.read_csv(shared / f"data/known_networks/{name}{end}") for end in (".csv.gz", "_edges.csv"))
        model, warned = fitted(table)
        truth = index_pairs(edges.set_axis(["source", "target"], axis=1), list(table))
        judged.append(recovery(index_pairs(model.network(), list(table)), truth))
        assert not warned
    assert pd.DataFrame(judged)["f1"].mean() >= 0.86 and pd.DataFrame(judged)["precision"].mean() >= 0.9


@pytest.mark.filterwarnings("ignore:.*was taken as the row labels")
def test_ten_traps_with_no_setting(shared):
    fits = [fitted(read_table(shared / f"cases/{name}.csv")) for name in TRAPS.split()]
    assert all(warned or model.findings_ for model, warned in fits)
    assert sum(len(links_of(model) - LINKS) for model, _ in fits) <= 4
    assert sum(len(links_of(model) & LINKS) for model, _ in fits) >= 24


@pytest.mark.parametrize("density", ["copula", "kde"])
def test_shuffled_replicates_in_groups_of_unequal_size(rng, density):
    subjects = rng.permutation(np.repeat(np.arange(50), rng.geometric(0.2, 50)))
    table = linked(50, 40, correlation=0.9).iloc[subjects] + 0.3 * rng.standard_normal((len(subjects), 40))
    model, (warning,) = fitted(table, density=density)
    assert "groups" in warning and "correlated rows" in warning
    assert len(links_of(model) - LINKS) <= 1 < len(links_of(model) & LINKS)
    model, warned = fitted(table.assign(subject=subjects), density=density, groups="subject")
    assert not warned and len(links_of(model) - LINKS) <= 1 < len(links_of(model) & LINKS)


def test_a_hub_in_the_table_is_no_hidden_factor_and_one_outside_it_is(rng):
    table = linked(400, 30)
    table.iloc[:, :-1] += table[["g30"]].to_numpy()
    model, warned = fitted(table)
    assert not warned and len({link for link in links_of(model) if "g30" not in link} - LINKS) <= 1
    assert len(links_of(model)) >= 30
    model, (warning,) = fitted(table.drop(columns="g30"))
    assert "1 hidden factor" in warning and links_of(model) >= LINKS and len(links_of(model)) <= 4
    assert (model.ranked_edges()["q_value"] < 0.05).all()


def test_a_wide_tree_with_hubs_stays_quiet():
    values, edges, _ = synthetic.expression(300, 800, 0)
    model, warned = fitted(values)
    judged = recovery(model.network()[["source", "target"]].to_numpy(int), edges)
    assert not warned and judged["precision"] > 0.95 and judged["recall"] > 0.8


@pytest.mark.parametrize("kind", ["short", "rare counts", "rare answers", "mostly gaps", "wide"])
def test_noise_has_no_link(kind):
    def noise(rng):
        if kind == "rare counts":
            return made_up.sparse_counts(rng, 600, 100, links=0, level=0.02), {"transform": "counts"}
        z = rng.standard_normal({"short": (10, 100), "wide": (40, 700)}.get(kind, (300, 60)))
        return {"rare answers": z > 2.2, "mostly gaps": np.where(rng.random(z.shape) < 0.8, np.nan, z)}.get(kind, z), {}

    fits = [fitted(table, **settings) for table, settings in (noise(np.random.default_rng(seed)) for seed in range(5))]
    assert sum(model.ranked_edges()["q_value"].min() <= 0.05 for model, _ in fits) <= 1
    assert not any(warned for _, warned in fits)


def test_a_search_in_few_rows_finds_no_link_in_noise():
    tables = (np.random.default_rng(seed).standard_normal((30, 100)) for seed in range(12))
    assert sum(len(fitted(table)[0].network()) > 0 for table in tables) <= 1


def test_chance_parents_do_not_vouch_for_each_other_in_a_wide_table():
    false = 0
    for seed in range(2):
        values = np.random.default_rng(seed).standard_normal((100, 2000))
        values[:, 1:20:2] += 4 / 3 * values[:, :20:2]
        pairs = {tuple(sorted(pair)) for pair in pairs_in(values).tolist()}
        assert pairs >= {(at, at + 1) for at in range(0, 20, 2)}
        false += len(pairs) - 10
    assert false <= 3


def test_a_few_subjects_that_pass_for_factors_leave_few_links():
    def triplicates(rng):
        noise = 0.6 * rng.lognormal(0, 0.5, 100) * rng.standard_normal((30, 100))
        return np.repeat(rng.standard_normal((10, 100)), 3, axis=0) + noise

    assert np.mean([len(pairs_in(triplicates(np.random.default_rng(seed)))) for seed in range(12)]) < 2


def test_signs_strengths_and_what_explains_a_pair(rng):
    a, x, *noise = rng.standard_normal((6, 3000))
    table = pd.DataFrame({"a": a, "b": -a + noise[0], "x": x, "u": x**2 + noise[1]})
    table = table.assign(
        c=table["b"] + noise[2], kind=np.array(list("pqr"))[(np.digitize(a + noise[3], [-1, 1]) + 1) % 3]
    )
    model, _ = fitted(table)
    network = model.network()
    assert (
        list(network) == ["source", "target", "sign", "strength", "q_direct", "directed", "confidence"]
        and network["q_direct"].is_monotonic_increasing
    )
    network = network.set_index([["".join(sorted(pair)) for pair in network[["source", "target"]].to_numpy()]])
    assert (
        network["sign"].to_dict() == {"ab": -1, "bc": 1, "ux": 0, "akind": 0}
        and network["strength"].between(0.3, 0.9).all()
    )
    ranked = model.ranked_edges().set_index(["source", "target"])
    assert ranked.loc[("a", "c"), "q_value"] < 1e-50 and ranked.loc[("a", "c"), "q_direct"] > 0.05
    assert len(model.network(1)) == 15
    for bad in (-0.1, 5, "0.05", None, np.nan):
        with pytest.raises(InputError, match="from 0 to 1"):
            model.network(bad)


def test_two_close_copies_of_one_variable_have_no_link(rng):
    a, b, c = rng.standard_normal((3, 5000))
    assert links_of(fitted(pd.DataFrame({"a": a, "b": a + 0.1 * b, "c": a + 0.1 * c}))[0]) == {("a", "b"), ("a", "c")}


def test_covariates_counts_gaps_and_regulators(rng):
    table = made_up.three_donors(rng)
    table.iloc[:, :10] = table.iloc[:, :10].mask(rng.random((len(table), 10)) < 0.1)
    model, warned = fitted(table, transform="counts", covariates=["donor"], regulators=["g2", "g3", "g9"])
    assert not warned and model.network()[["source", "target"]].to_numpy().tolist() in (
        [["g2", "g1"], ["g3", "g4"]],
        [["g3", "g4"], ["g2", "g1"]],
    )


def test_a_fit_tests_its_pairs_only_when_asked_and_whatever_the_threads(monkeypatch):
    table, searches, original = linked(300, 20), [], LinkSearch._find
    monkeypatch.setattr(LinkSearch, "_find", lambda self: searches.append(1) or original(self))
    model = ForestDensity(n_jobs=1).fit(table)
    assert model.score(table) and not searches
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(model.network(), copy.network())
    other = ForestDensity(n_jobs=2).fit(table.iloc[:, ::-1])
    pd.testing.assert_frame_equal(model.ranked_edges(), other.ranked_edges(), check_exact=True)
    assert len(searches) == 3


@pytest.mark.parametrize("density", ["copula", "paper"])
def test_the_files_and_a_saved_model_have_the_network(density, tmp_path):
    table, edges, _ = KINDS["gaussian"](600, 12, np.random.default_rng(0))
    table.to_csv(tmp_path / "in.csv", index=False)
    assert command("fit", tmp_path / "in.csv", "--out", tmp_path, "--density", density).code == 0
    network = pd.read_csv(tmp_path / "network.csv")
    pd.testing.assert_frame_equal(load(tmp_path / "model.npz").network(), network, check_dtype=False, rtol=1e-4)
    pd.testing.assert_frame_equal(ForestDensity(density).fit(table).network(), network, check_dtype=False, rtol=1e-4)
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert (
        len(graph) == 12
        and len(graph.edges) == len(network) > 0.8 * len(edges)
        and nx.cycle_basis(graph.to_undirected())
    )
    assert list(pd.read_csv(tmp_path / "edges.csv"))[-2:] == ["q_value", "q_direct"]


@pytest.mark.parametrize("name", ["model_v1_copula", "model_v2_copula", "model_v1_paper", "command_v3_log"])
def test_a_model_of_an_earlier_release_says_to_fit_again(name):
    with pytest.raises(InputError, match="Fit it again"):
        load(ROOT / f"tests/fixtures/{name}.npz").network()
