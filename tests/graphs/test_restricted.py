import itertools

import naive
import networkx as nx
import numpy as np
import pytest

from forest_density import restricted_forest
from forest_density.graphs import restricted
from forest_density.graphs.bounded_degree import relaxed_forest
from forest_density.graphs.edges import Edges, from_matrix
from forest_density.graphs.partition import partition
from forest_density.research.studies.approximation.run import optimal_weight
from forest_density.support.errors import DataWarning, InputError


def random_weights(seed, d):
    """In turn: plain, with hubs, with many ties, and with negative weights."""
    rng = np.random.default_rng(seed)
    noise, pull = rng.random((d, d)), rng.random(d) ** 3
    weights = [noise, noise * np.outer(pull, pull), np.round(3 * noise), noise - 0.4][seed % 4]
    return weights + weights.T


def weight_of(weights, pairs):
    return weights[tuple(pairs.T)].sum()


@pytest.mark.parametrize("seed", range(24))
def test_the_partition_is_optimal(seed):
    rng, weights = np.random.default_rng(seed), random_weights(seed, 11)
    pairs = [(int(rng.integers(node)), node) for node in range(1, 11) if rng.random() < 0.9]
    forest = Edges(np.array(pairs), weights[tuple(np.transpose(pairs))])
    for bound in (1, 2, 3, 5):
        kept = partition(forest, 11, bound)
        assert naive.is_restricted_forest(kept.pairs, bound)
        assert kept.weights.sum() == pytest.approx(naive.best_restricted_weight(weights, bound, pairs))


@pytest.mark.parametrize("seed", range(12))
def test_the_matching_is_optimal_and_the_bounds_hold(seed):
    weights = random_weights(seed, 6)
    for bound in (1, 2, 3):
        optimum = naive.best_restricted_weight(weights, bound)
        assert optimal_weight(weights, bound) == pytest.approx(optimum)
        for method, share in (("greedy", 0.25), ("lp", 0.5)):
            pairs = restricted_forest(weights, bound, method=method)
            assert naive.is_restricted_forest(pairs, bound)
            assert weight_of(weights, pairs) >= (1 if bound == 1 else share) * optimum - 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_the_lp_forest_outweighs_every_forest_of_bounded_degree(seed):
    weights = np.abs(random_weights(seed, 7)) + 0.01
    weights[0] = weights[:, 0] = weights[0] + weights.max()  # a hub, so that the bound binds
    forest = relaxed_forest(from_matrix(weights)[0], 7, 2)
    best_path = max(weights[path[:-1], path[1:]].sum() for path in itertools.permutations(range(7)))
    assert naive.is_restricted_forest(forest.pairs, 7) and np.bincount(forest.pairs.ravel()).max() <= 3
    assert forest.weights.sum() >= best_path * (1 - 1e-5)


@pytest.mark.parametrize("method", ["greedy", "lp"])
@pytest.mark.parametrize("seed", range(4))
def test_no_tree_is_too_large(seed, method):
    weights = random_weights(seed, 30)
    assert restricted_forest(weights, 0, method=method).shape == (0, 2)
    for bound in (2, 5, 100):
        pairs = restricted_forest(weights, bound, method=method)
        assert len(pairs) >= 10 and naive.is_restricted_forest(pairs, bound)


def test_a_long_tied_path_with_an_isolated_node():
    path = Edges(np.column_stack([np.arange(4999), np.arange(1, 5000)]), np.ones(4999))
    first, second = (partition(path, 5001, 9).pairs for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert len(first) == 4500 and naive.is_restricted_forest(first, 9)


def test_large_matchings_are_approximate_and_say_so(monkeypatch):
    weights = random_weights(0, 30)
    best = sum(weights[pair] for pair in nx.max_weight_matching(nx.from_numpy_array(weights)))
    assert weight_of(weights, restricted_forest(weights, 1)) == pytest.approx(best)
    monkeypatch.setattr(restricted, "EXACT_MATCHING_LIMIT", 10)
    with pytest.warns(DataWarning, match="greedy matching"):
        pairs = restricted_forest(weights, 1)
    assert naive.is_restricted_forest(pairs, 1) and weight_of(weights, pairs) >= best / 2


@pytest.mark.parametrize(
    ("d", "bound", "method", "message"),
    [(5, -1, "greedy", "max_edges"), (5, 2, "best", "method"), (101, 2, "lp", "at most 100")],
)
def test_bad_settings(d, bound, method, message):
    with pytest.raises(InputError, match=message):
        restricted_forest(np.ones((d, d)), bound, method=method)
