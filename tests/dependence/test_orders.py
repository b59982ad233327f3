"""The search over orders and its arrows, against every order and every equivalent network of a few variables."""

import itertools

import made_up
import networkx as nx
import numpy as np
import pytest
from helpers import dependence_of

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.arrows import implied_arrows
from forest_density.dependence.factors import find_hidden
from forest_density.dependence.network import candidate_parents, find_network
from forest_density.dependence.orders import COEFFICIENT_COST
from forest_density.research.studies.structure.generated import linear


@pytest.mark.parametrize("seed", range(5))
def test_the_search_reaches_the_best_straight_network(seed):
    n, d = 400, 5
    table, knowledge = dependence_of(linear(n, d, np.random.default_rng(seed), degree=2.5).table), Knowledge.none(d)
    pairs = np.argwhere(~np.tri(d, dtype=bool))
    parents = candidate_parents(table, pairs, table.summary(pairs), knowledge)
    hidden = find_hidden(table, parents, 0 * parents, np.arange(d))
    network = find_network(table, parents, knowledge, np.arange(d), hidden, thorough=True)
    z = table.features.values(table.scores, slice(0, n), table.features.firsts).astype(float)

    def score(child, chosen):
        left = z[child] - np.linalg.lstsq(z[list(chosen)].T, z[child])[0] @ z[list(chosen)]
        return -np.log(left.var()) / 2 - len(chosen) * (network.candidates.cost + COEFFICIENT_COST) / n

    scores = {
        (v, chosen): score(v, chosen)
        for v in range(d)
        for k in range(d)
        for chosen in itertools.combinations({*range(d)} - {v}, k)
    }
    best = max(
        sum(
            max(s for (v, chosen), s in scores.items() if v == child and {*chosen} <= {*order[:at]})
            for at, child in enumerate(order)
        )
        for order in itertools.permutations(range(d))
    )
    assert network.order.scores.sum() == pytest.approx(best, abs=2e-3)


def colliders(graph):
    skeleton = graph.to_undirected()
    return {
        (a, v, b) for v in graph for a, b in itertools.combinations(sorted(graph.pred[v]), 2) if b not in skeleton[a]
    }


def test_an_arrow_is_one_that_all_equivalent_networks_share(rng):
    for _ in range(60):
        arcs = np.argwhere(np.triu(rng.random((6, 6)) < 0.45, 1))[:9]
        known, truth, shared = (
            rng.random(len(arcs)) < 0.1,
            colliders(nx.DiGraph(arcs.tolist())),
            np.ones(len(arcs), bool),
        )
        for turned in map(np.array, itertools.product([False, True], repeat=len(arcs))):
            graph = nx.DiGraph(np.where(turned[:, None], arcs[:, ::-1], arcs).tolist())
            if not (turned & known).any() and nx.is_directed_acyclic_graph(graph) and colliders(graph) == truth:
                shared &= ~turned
        found = implied_arrows(arcs, known, arcs, np.arange(6))
        # Meek's fourth rule, which only prior knowledge can call for, is not used.
        assert not (found & ~shared).any() and (known.any() or (found == shared).all())


def test_factors_are_found_with_their_loadings(rng):
    loadings = rng.normal(0, 0.6, (3, 40))
    values = rng.standard_normal((2000, 3)) @ loadings + rng.standard_normal((2000, 40))
    table, none = dependence_of(made_up.named(values)), np.zeros((40, 1), int)
    hidden, pairs = find_hidden(table, none, none, np.arange(40)), np.argwhere(~np.tri(40, dtype=bool))
    blocks = hidden.taken_from(table.blocks(pairs), table)
    left = blocks.values[blocks.starts[:-1]][np.not_equal(*blocks.pairs.T)]
    assert hidden.factors == 3 and hidden.inflation == 1 and np.abs(left).max() < 0.06
