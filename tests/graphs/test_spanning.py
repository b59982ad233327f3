import naive
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from forest_density import chow_liu
from forest_density.graphs.edges import as_set, from_matrix
from forest_density.graphs.spanning import Bottlenecks, spanning_forest
from forest_density.research.recovery import recovery
from forest_density.support.errors import InputError


def symmetric(rng, d):
    weights = rng.standard_normal((d, d))
    return weights + weights.T


@pytest.mark.parametrize("d", [2, 3, 9, 70])
def test_matches_networkx_heaviest_first(rng, d):
    weights = symmetric(rng, d)
    tree = chow_liu(weights)
    assert tree.shape == (d - 1, 2) and as_set(tree) == naive.spanning_tree(weights)
    assert (np.diff(weights[tuple(tree.T)]) <= 0).all()


@pytest.mark.parametrize("bound", [1, 2, 4])
def test_sifting_in_batches_matches_one_pass(rng, bound):
    pull = rng.integers(1, 9, 60)
    edges, _ = from_matrix(np.outer(pull, pull))
    graph = nx.empty_graph(60)
    for _, (i, j) in sorted(zip(-edges.weights, edges.pairs.tolist(), strict=True)):
        if max(graph.degree[i], graph.degree[j]) < bound and not nx.has_path(graph, i, j):
            graph.add_edge(i, j)
    assert as_set(spanning_forest(edges, 60, bound).pairs) == set(graph.edges)


def test_zero_tiny_and_negative_weights_are_edges():
    weights = np.full((4, 4), -1.0)
    for (i, j), weight in {(0, 1): 0, (1, 2): 1e-9, (2, 3): -0.01}.items():
        weights[i, j] = weights[j, i] = weight
    assert chow_liu(weights).tolist() == [[1, 2], [0, 1], [2, 3]]
    assert chow_liu(np.zeros((1, 1))).shape == (0, 2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [([[0, np.nan], [np.nan, 0]], "NaN"), ([[0, 1], [2, 0]], "symmetric"), ([[1, 2, 3]], "square")],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        chow_liu(weights)


@pytest.mark.parametrize("names", ["abcd", "dbca"])
def test_ties_go_by_name(names):
    tree = chow_liu(pd.DataFrame(1.0, list(names), list(names)))
    assert ["".join(sorted(names[i] + names[j])) for i, j in tree] == ["ab", "ac", "ad"]


def test_bottlenecks_are_the_lightest_edges_on_paths(rng):
    edges, _ = from_matrix(symmetric(rng, 25))
    some = edges.take(rng.random(300) < 0.08)
    graph = nx.empty_graph(25)
    graph.add_weighted_edges_from(zip(*some.pairs.T, some.weights, strict=True))
    tree = nx.maximum_spanning_tree(graph)
    paths = dict(nx.all_pairs_shortest_path(tree))
    expected = [
        min((tree.edges[e]["weight"] for e in nx.utils.pairwise(paths[i].get(j, []))), default=-np.inf)
        for i, j in edges.pairs
    ]
    np.testing.assert_array_equal(Bottlenecks(some, 25).between(edges.pairs), expected)


def test_recovery_ignores_direction():
    scores = recovery(np.array([[1, 0], [2, 3]]), np.array([[0, 1], [1, 2], [3, 4]]))
    assert scores == {"precision": 1 / 2, "recall": 1 / 3, "f1": 0.4}
