"""Modules: communities of a graph, numbered from 0 for the largest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.graphs.edges import Edges

NO_MODULE = -1
RUNS = 16  # that vote on each edge, as in Poulin and Théberge's (2019) ensemble...
LEAST_VOTE = 0.05  # ...which keeps this share of an edge's weight, whatever they say
FALLING_SHARE = 0.25  # of its weight that an edge keeps if one end falls as the other rises; such ends are often rivals
LEAST_WEIGHT = 1e-6


def louvain(links: Edges, size: int, resolution: float, rng: np.random.Generator) -> np.ndarray:
    """The community of each of `size` nodes, by the method of Blondel, Guillaume, Lambiotte and Lefebvre (2008)."""
    from sknetwork.clustering import Louvain  # a quarter of a second, which only those who ask for modules should wait

    if not len(links.weights):
        return np.arange(size)
    matrix = sparse.csr_matrix((links.weights, tuple(links.pairs.T)), (size, size))
    method = Louvain(resolution, shuffle_nodes=True, return_probs=False, random_state=int(rng.integers(2**31)))
    return method.fit_predict(matrix + matrix.T)


def stable_communities(links: Edges, size: int, resolution: float) -> np.ndarray:
    """One run of the Louvain method depends much on its order of nodes. So each link is first weighted by how often
    several runs keep its ends together. A node that is left alone has no module."""
    rng = np.random.default_rng(0)
    together = [np.equal(*louvain(links, size, resolution, rng)[links.pairs.T]) for _ in range(RUNS)]
    weights = links.weights * (LEAST_VOTE + np.mean(together, axis=0))
    communities = louvain(Edges(links.pairs, weights), size, resolution, rng)
    _, firsts, sizes = np.unique(communities, return_index=True, return_counts=True)
    return np.where(sizes > 1, np.argsort(np.lexsort((firsts, -sizes))), NO_MODULE)[communities]


def modules_of(edges: pd.DataFrame, nodes: Sequence[Any]) -> np.ndarray:
    """The module of each of the `nodes`, where only a table of edges is known: for another method's graph, and for a
    model of an earlier release, whose modules these were. The nodes' order changes nothing."""
    import networkx as nx

    weights = np.maximum(edges["gain"] if "gain" in edges else edges["weight"].abs(), LEAST_WEIGHT).to_numpy(float)
    if "sign" in edges:
        weights = np.where(edges["sign"] < 0, FALLING_SHARE * weights, weights)
    linked = pd.Index(sorted({*edges["source"], *edges["target"]}), dtype=object)
    ends = np.sort([linked.get_indexer(edges[end]) for end in ("source", "target")], axis=0)
    graph = nx.Graph()
    graph.add_weighted_edges_from(sorted(zip(*ends.tolist(), weights.tolist(), strict=True)))
    communities = nx.community.louvain_communities(graph, seed=0) if len(edges) else []
    modules = np.full(len(linked) + 1, NO_MODULE)  # the last is that of every unlinked node
    for number, members in enumerate(sorted(communities, key=lambda members: (-len(members), min(members)))):
        modules[list(members)] = number
    return modules[linked.get_indexer(nodes)]
