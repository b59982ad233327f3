import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from forest_density.columns.splits import Split
from forest_density.research import datasets, synthetic
from forest_density.research.catalog import read_yaml
from forest_density.research.methods import rankers
from forest_density.research.methods.running import fit_method
from forest_density.research.pages import Bullets, Heading, Link, as_html
from forest_density.research.recovery import recovery
from forest_density.research.studies.comparison.run import split_for_testing
from forest_density.research.studies.networks.run import judge_ranking
from forest_density.research.summary import dataset_finding


def test_the_vine_is_given_the_settings_that_find_a_non_monotone_tree():
    values, truth, _ = synthetic.non_monotone(500, 8, 0)
    assert recovery(fit_method("one_tree_vine", Split(values, values[:0], values[:0]), 1).edges, truth)["f1"] > 0.8


@pytest.mark.parametrize("method", ["gaussian_mixture", "full_vine", "refit_nonparanormal"])
def test_a_peers_density_is_in_the_datas_units(method, rng):
    train, test = np.split(1000 * rng.standard_normal((2200, 2)), [200])
    score = fit_method(method, Split(train, train[:0], test), 1).log_density(test).mean()
    assert score == pytest.approx(-np.log(2 * np.pi * np.e * 1e6), abs=0.1)


def test_people_stay_on_one_side_of_a_split():
    people = np.repeat(list("abcdefgh"), 10)
    train, test = split_for_testing(80, people.tolist(), {"rows": 35, "split_by_label": True}, 0)
    assert (len(train), len(test)) == (35, 40) and not set(people[train]) & set(people[test])


def test_precision_counts_only_pairs_with_a_regulator():
    scores = np.zeros((4, 4))
    scores[2, 3], scores[1, 0], scores[0, 2], scores[0, 3] = 9, 3, 2, 1
    found = judge_ranking(scores, np.array([[0, 1], [0, 3]]), np.array([0]))
    assert list(found.values()) == pytest.approx([5 / 6, 1 / 2, 2 / 3, 5 / 4])


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_every_ranking_beats_chance():
    values, truth, _ = synthetic.regulatory_network(200, 20, 1)
    for rank in (
        rankers.ours,
        rankers.clr,
        rankers.spearman,
        rankers.partial_correlations,
        lambda *a: rankers.genie3(*a, 10),
    ):
        assert judge_ranking(rank(values, np.arange(20), 1), truth, np.arange(20))["times_chance"] > 2.5


@pytest.mark.parametrize(
    ("name", "shape", "edges"),
    [
        ("sachs", (7466, 11), 20),
        ("stocks", (1257, 452), None),
        ("dream4", (100, 100), 169),
        ("parkinsons", (5875, 14), None),
        ("gsd", (2000, 19), 58),
    ],
)
def test_the_sources_read_the_original_files(shared, name, shape, edges):
    sources, folder = read_yaml(ROOT / "config/config.yaml")["sources"], shared / "data/native"
    entry = sources[name] | {"path": folder / sources[name]["file"]}
    if edges:
        truth = sources[entry["truth_source"]]
        entry |= {"truth": folder / truth["file"], "truth_sha256": truth["sha256"]}
    data = datasets.load(entry)
    assert data.values.shape == shape and (edges is None or len(data.truth) == edges)


@pytest.mark.parametrize(
    ("shift", "words"), [(2, "Forest + residual predicts best, 2.50 ± 0.50"), (-2, "Glasso predicts best, 1.50")]
)
def test_a_finding_follows_the_scores(shift, words):
    trials = {
        "forest": pd.DataFrame({"test_loglik": [shift, shift + 2.0]}),
        "glasso": pd.DataFrame({"test_loglik": [0, 1.0]}),
    }
    assert dataset_finding("mine", trials).startswith(f"mine: {words}")


def test_names_stay_text_on_the_page(tmp_path):
    name = '"><script>'
    page = as_html([Heading(name), name, Bullets([name]), Link(name, name), pd.DataFrame({name: [name]})], tmp_path)
    assert "<script" not in page and page.count("&lt;script&gt;") == 6
