import itertools
import math

import made_up
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import PATH_EDGES, named_edges, planned

from forest_density import ForestDensity, load
from forest_density.cli import main
from forest_density.dependence.pairs import Dependence
from forest_density.graphs.edges import as_set
from forest_density.graphs.tree_chances import exact_chances, inverted_chances, probed_chances
from forest_density.research import synthetic
from forest_density.support.errors import DataWarning, InputError


@pytest.mark.parametrize(("size", "spread"), [(2, 1), (5, 1), (7, 2), (6, 40)])
def test_tree_chances_match_all_spanning_trees(rng, size, spread):
    pairs = list(itertools.combinations(range(size), 2))
    logs = dict(zip(pairs, spread * rng.standard_normal(len(pairs)), strict=True))
    totals = dict.fromkeys(pairs, 0.0)
    for code in itertools.product(range(size), repeat=size - 2):
        tree = [tuple(sorted(edge)) for edge in nx.from_prufer_sequence(code).edges]
        for edge in tree:
            totals[edge] += math.exp(sum(logs[other] for other in tree))
    expected = np.array(list(totals.values())) * (size - 1) / sum(totals.values())
    np.testing.assert_allclose(exact_chances(np.array(pairs), np.array(list(logs.values())), size), expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Columns that repeat another", "ignore:The table has hidden structure")
def test_the_wide_path_matches_the_dense_one():
    X = synthetic.regulatory_network(150, 510, 0).values
    links = ForestDensity(residual=False).fit(np.hstack([X, X[:, :5]]))._fitted.found_links
    logs = 4 * np.log(np.maximum(links.weights, 1e-4))
    exact, probed = (way(links.pairs, logs, 517) for way in (exact_chances, probed_chances))  # two nodes are isolated
    assert exact.sum() == pytest.approx(514) and np.abs(exact - probed).max() < 0.2
    np.testing.assert_allclose(inverted_chances(links.pairs, logs, 517), exact, atol=1e-5)
    assert np.corrcoef(np.log(exact), np.log(probed))[0, 1] > 0.97


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_ranking_the_candidates_alone_comes_close_to_ranking_all_pairs(rng):
    X = np.hstack([synthetic.regulatory_network(200, 320, 0).values, rng.standard_normal((200, 200))])
    wide = ForestDensity().fit(X).ranked_edges()
    dense = ForestDensity(screen=False).fit(X).ranked_edges()
    assert len(dense) == 520 * 519 // 2 > 20 * len(wide)
    both = wide.merge(dense[:2000], on=["source", "target"])
    assert len(wide[:300].merge(dense[:300], on=["source", "target"])) >= 255
    assert np.median(np.abs(np.log(both["score_x"] / both["score_y"]))) < 0.3


@pytest.mark.filterwarnings("ignore:Columns that repeat another")
def test_the_ranking_shows_a_cycle_and_survives_duplicates(rng):
    precision = np.eye(8)
    for node in range(5):
        precision[node, (node + 1) % 5] = precision[(node + 1) % 5, node] = -0.45
    table = pd.DataFrame(synthetic.draw_gaussian(precision, 1000, rng), columns=list("abcdefgh"))
    ranked = ForestDensity().fit(table.assign(i=table["h"])).ranked_edges()
    assert list(ranked) == ["source", "target", "score", "weight", "sign", "in_forest", "q_value", "q_direct"]
    assert len(ranked) == 36
    assert set((ranked["source"] + ranked["target"])[:6]) == {"hi", "ab", "bc", "cd", "de", "ae"}
    assert ranked["in_forest"].sum() == 5 and ranked["score"].is_monotonic_decreasing


@pytest.mark.parametrize("density", ["copula", "paper"])
@pytest.mark.filterwarnings("ignore:A kernel density", "ignore:Mostly one value")
def test_signs_and_gains(rng, density, tmp_path):
    x, y, z, w, v, *noise = rng.standard_normal((10, 1000))
    table = pd.DataFrame({"x": x, "y": y, "z": z, "w": w, "v": np.maximum(v - 1, 0)}).assign(
        up=0.85 * x + 0.527 * noise[0],
        down=np.exp(-y + 0.4 * noise[1]),
        u=z**2 + 0.5 * noise[2],
        wave=np.sin(2.5 * w) + 0.4 * noise[3],
        v2=np.maximum(v + 0.3 * noise[4] - 1, 0),
    )
    (model := ForestDensity(density).fit(table)).save(tmp_path / "model")
    edges = load(tmp_path / "model").to_networkx().edges
    expected = {("x", "up"): 1, ("y", "down"): -1, ("z", "u"): 0, ("w", "wave"): 0, ("v", "v2"): 1}
    assert {pair: edges[pair]["sign"] for pair in expected} == expected
    assert edges["x", "up"]["gain"] == pytest.approx(0.64, abs=0.15) and edges["x", "up"]["weight"] < 0.75
    pd.testing.assert_frame_equal(load(tmp_path / "model").ranked_edges(7), model.ranked_edges()[:7])


@pytest.mark.parametrize("density", ["copula", "paper"])
@pytest.mark.parametrize("selection", ["prune", "heldout", "restricted"])
def test_every_edge_starts_at_a_regulator(chain, density, selection):
    with pytest.warns(DataWarning, match="1 of the 3 regulators.*'zzz'"):
        model = ForestDensity(density, selection, regulators=["d", 1, "zzz"], n_resamples=2).fit(chain)
    ranked = model.ranked_edges()
    assert set(ranked["source"]) == {"b", "d"} and len(ranked) == 7
    assert {edge for edge in named_edges(model) if "e" not in edge} == PATH_EDGES


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_other_pairs_are_not_computed_on_a_wide_table(monkeypatch):
    seen, original = [], Dependence.summary
    monkeypatch.setattr(Dependence, "summary", lambda self, pairs: seen.append(pairs) or original(self, pairs))
    model = ForestDensity(regulators=range(1000, 1150)).fit(synthetic.expression(60, 1200, 0).values)
    assert np.vstack(seen)[:, 0].max() < 150 and len(np.vstack(seen)) < 70_000
    ranked = model.ranked_edges()
    assert ranked["source"].between(1000, 1149).all() and np.isfinite(ranked["score"]).all()


def test_regulators_from_a_file(chain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain.to_csv("in.csv", index=False)
    (tmp_path / "factors").write_bytes("# mine\r\nc \r\n\r\n".encode("utf-8-sig"))
    assert main(["fit", "in.csv", "--out", "out", "--regulators", "factors", "--resamples", "0"]) == 0
    assert set(pd.read_csv("out/edges.csv")["source"]) == set(pd.read_csv("out/ranked_edges.csv")["source"]) == {"c"}
    assert ForestDensity(regulators="factors").fit(chain).ranked_edges()["source"].eq("c").all()
    for regulators, message in (
        (["A", "B"], "None of the regulators"),
        ([], "empty list"),
        ("absent.txt", "not exist"),
    ):
        with pytest.raises(InputError, match=message):
            ForestDensity(regulators=regulators).fit(chain)


@pytest.mark.parametrize(("rows", "rho"), [(200, 0.6), (500, 0.5)])
def test_every_side_of_a_triangle_ranks_above_all_noise(rows, rho, rng):
    z = rng.standard_normal((rows, 40))
    z[:, :30] = np.sqrt(rho) * np.repeat(rng.standard_normal((rows, 10)), 3, axis=1) + np.sqrt(1 - rho) * z[:, :30]
    ranked = ForestDensity().fit(z).ranked_edges()
    is_side = (ranked["source"] // 3 == ranked["target"] // 3) & (ranked["target"] < 30)
    assert (is_side[:31]).sum() == 30  # one pair of noise may pass q = 0.05
    assert ranked["score"].between(0, 1).all()


def test_modules_split_a_component_and_ignore_the_order_of_columns(rng, tmp_path):
    hubs = rng.standard_normal((600, 3))
    hubs[:, 1:] += 0.4 * hubs[:, :1]
    leaves = np.repeat(hubs, 5, axis=1) + 0.5 * rng.standard_normal((600, 15))
    names = [*"ABC", *(f"{hub}{leaf}" for hub in "ABC" for leaf in range(5)), "loose"]
    table = pd.DataFrame(np.column_stack([hubs, leaves, rng.random(600)]), columns=names)
    modules = pd.Series(ForestDensity().fit(table).modules_, names)
    assert modules["loose"] == -1 and modules.groupby(modules.index.str[0]).nunique().eq(1).all() and modules.max() == 2
    table[names[::-1]].to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--resamples", "0"]) == 0
    clusters = pd.read_csv(tmp_path / "clusters.csv", index_col=0)
    assert clusters["size"].max() == 18 and clusters["module"].to_dict() == modules.to_dict()
    assert nx.get_node_attributes(nx.read_graphml(tmp_path / "graph.graphml"), "module") == modules.to_dict()


@pytest.mark.filterwarnings("ignore:Columns that repeat another")
def test_two_rare_values_in_one_row_do_not_outrank_a_real_link(rng):
    z = made_up.scores(rng, 800, 6, rho=0.45)
    table = made_up.named(np.column_stack([z > 0, np.eye(800)[:, :10].repeat(2, axis=1)]))
    assert set(ForestDensity(residual=False).fit(table).ranked_edges(3)["source"]) == {"g1", "g3", "g5"}


def test_the_top_of_a_tree_of_curved_links_is_about_as_good_as_the_forest():
    lead = 0
    for seed in range(4):
        values, edges, _ = synthetic.non_monotone(400, 30, seed)
        model = ForestDensity(residual=False).fit(values)
        top = model.ranked_edges(len(edges))[["source", "target"]].to_numpy(int)
        lead += len(as_set(top) & as_set(edges)) - len(as_set(model.edges_) & as_set(edges))
    assert lead >= -2  # of 116


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_screen_ranks_a_network_with_regulators_about_as_well_as_all_pairs():
    values, edges, _ = synthetic.regulatory_network(200, 400, 0)
    regulators = np.argsort(-np.bincount(edges.ravel()))[:60].tolist()
    true = []
    for all_pairs in (False, True):
        with planned(all_pairs=all_pairs):
            top = ForestDensity(regulators=regulators, residual=False).fit(values).ranked_edges(300)
        true.append(len(as_set(top[["source", "target"]].to_numpy(int)) & as_set(edges)))
    assert true[0] > 0.93 * true[1] > 200
