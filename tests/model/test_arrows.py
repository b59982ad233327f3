"""Arrows, prior knowledge and confidence, as a user meets them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from as_a_user import command

from forest_density import ForestDensity, load
from forest_density.graphs.export import index_pairs
from forest_density.research.studies.structure.generated import KINDS
from forest_density.research.studies.structure.run import judge_arrows
from forest_density.support.errors import InputError


def drawn(table, **settings):
    """Such as {"a>b", "b-c"}."""
    links = ForestDensity(residual=False, **settings).fit(table).network()
    return {f"{a}>{b}" if arrow else f"{a}-{b}" for a, b, arrow in links[["source", "target", "directed"]].to_numpy()}


@pytest.fixture
def path(rng):
    """a - b - c - d, and e alone."""
    values = rng.standard_normal((1000, 5))
    for at in range(1, 4):
        values[:, at] += 0.8 * values[:, at - 1]
    return pd.DataFrame(values, columns=list("abcde"))


def test_a_gaussian_chain_has_no_arrow(path):
    assert drawn(path) == {"a-b", "b-c", "c-d"}


def test_a_collider_and_what_follows_from_it(path):
    path["c"], path["d"] = path["c"] + path["e"], path["d"] + 0.8 * path["e"]
    assert drawn(path) == {"a-b", "b>c", "e>c", "c>d"}


def test_a_clearly_curved_link_and_what_follows_from_it(rng):
    x, y, z = rng.standard_normal((3, 1000))
    y += 1.5 * np.sin(2 * x)
    assert drawn(pd.DataFrame({"x": x, "w": y, "v": y + z})) == {"x>w", "w>v"}


@pytest.mark.parametrize(("kind", "covered"), [("linear", 0.6), ("curved", 0.75)])
def test_arrows_of_generated_networks(kind, covered):
    table, arcs, _ = KINDS[kind](1000, 60, np.random.default_rng(0))
    links = ForestDensity(residual=False).fit(table).network()
    judged = judge_arrows(index_pairs(links[links["directed"]], list(table)), arcs)
    assert judged["right_arrows"] >= 0.9 and judged["arcs_with_arrow"] >= covered


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"required": [("d", "c")]}, {"d>c", "c>b", "b>a"}),
        ({"required": [("e", "a")]}, {"e>a", "a-b", "b-c", "c-d"}),
        ({"forbidden": [("b", "c")]}, {"c-d", "c>b", "b>a"}),
        ({"forbidden": [("c", "d"), ("d", "c")], "tiers": [["a"], ["b"], ["c", "d"]]}, {"a>b", "b>c", "b>d"}),
        ({"tiers": [["a", "b"], ["c"]]}, {"a-b", "b>c", "c>d"}),
        ({"tiers": ["d", ["c", "b", "a"]]}, {"d>c", "c>b", "b>a"}),
        ({"regulators": ["b", "c"]}, {"b>a", "b-c", "c>d"}),
        ({"required": pd.DataFrame({"to": [2], "why": ["known"], "from": [3]})}, {"d>c", "c>b", "b>a"}),
    ],
)
def test_prior_knowledge(path, settings, expected):
    assert drawn(path, **settings) == expected


def test_a_forbidden_link_is_in_no_ranking(path):
    model = ForestDensity(forbidden=[("a", "b"), ("b", "a")]).fit(path)
    for links in (model.network(1), model.ranked_edges(), nx.to_pandas_edgelist(model.to_networkx())):
        assert not links[["source", "target"]].isin(["a", "b"]).all(axis=1).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"required": [("a", "B")]}, "required names what the table lacks: 'B'"),
        ({"tiers": [["a"], ["x"]]}, "tiers names what the table lacks: 'x'"),
        ({"required": [("a", "b")], "forbidden": [("a", "b")]}, "'a' -> 'b'"),
        ({"required": [("b", "a")], "tiers": [["a"], ["b"]]}, "'b' -> 'a'"),
        ({"required": [("b", "a")], "regulators": ["a"]}, "'b' -> 'a'"),
        ({"required": [("a", "b"), ("b", "c"), ("c", "a")]}, "cycle.*'b' -> 'c'"),
        ({"required": [("a", "a")]}, "cycle.*'a' -> 'a'"),
        ({"required": [("a", "e"), ("e", "b")], "tiers": [["b"], ["a"]]}, "'a' -> 'b'"),
        ({"tiers": [["a", "b"], ["b"]]}, "'b' more than once"),
        ({"required": [("a", "b")], "covariates": ["a"]}, "'a', which can have no link"),
        ({"forbidden": ("a", "b")}, "in pairs"),
        ({"tiers": {"a": 1, "b": 2}}, "list of lists.*dict"),
        ({"required": zip("a", "b", strict=True)}, "list of pairs.*zip"),
        ({"required": "absent.csv"}, "does not exist"),
    ],
)
def test_contradictions_and_unknown_names_are_refused_by_name(path, settings, message):
    with pytest.raises(InputError, match=message):
        ForestDensity(**settings).fit(path)


def test_knowledge_by_the_command_and_in_files(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path.rename(columns={"d": "d, last"}).to_csv("in.csv", index=False)
    (tmp_path / "known.csv").write_bytes(';to;from;why\r\n1;c;"d, last";a trial\r\n;;;\r\n'.encode("utf-8-sig"))
    (tmp_path / "tiers.txt").write_text("d, last\nc\tb\ta\n")
    for flags in (["--required", "known.csv"], ["--forbidden", 'c,"d, last"'], ["--tiers", "tiers.txt"]):
        assert command("fit", "in.csv", "--out", "out", *flags).code == 0
        links = pd.read_csv("out/network.csv")
        assert links["directed"].all() and (links["confidence"] > 0.5).all()
        assert set(nx.read_graphml("out/network.graphml").edges) == {("d, last", "c"), ("c", "b"), ("b", "a")}
    model = load("out/model.npz")
    assert model.tiers == [["d, last"], ["c", "b", "a"]] and model.to_networkx("network").edges["c", "b"]["directed"]
    (tmp_path / "known.csv").write_text("A,B\nb,c\n")  # misspelt, and no header
    assert "'A'" in command("fit", "in.csv", "--out", "out", "--required", "known.csv").text
    assert "'x'" in command("fit", "in.csv", "--out", "out", "--required", "a,x").text


def test_a_hub_keeps_the_confidence_of_its_own_parents(rng):
    values = rng.standard_normal((600, 200))
    values[:, 2] += values[:, 0] + values[:, 1]
    values[:, 3:] += 0.3 * values[:, [2]]
    links = ForestDensity(residual=False, n_resamples=3, required=[(0, 2), (1, 2)]).fit(values).network()
    assert links.query("target == 2")["confidence"].tolist() == [1, 1]


@pytest.mark.parametrize("threshold", [-1, 1])
def test_a_link_with_two_words_has_no_sign(path, threshold):
    model = ForestDensity().fit(path[["a"]].assign(answer=np.where(path["b"] > threshold, "yes", "no")))
    assert model.network()["sign"].tolist() == model.ranked_edges()["sign"].tolist() == [0]


@pytest.mark.parametrize("resamples", [0, 20])
def test_confidence_tells_sure_links_from_faint_ones(rng, resamples):
    values = rng.standard_normal((500, 24))
    values[:, 1::2] += values[:, ::2] * np.repeat([1, 0.17], [4, 8])
    links = ForestDensity(residual=False, n_resamples=resamples).fit(values).network()
    assert (links["confidence"][:4] > 0.99).all() and len(links) > 6 and 0.2 < links["confidence"][4:].mean() < 0.9
