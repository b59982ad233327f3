"""Modules: communities of a graph, by networkx's Louvain method with a fixed seed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

NO_MODULE = -1
FALLING_SHARE = 0.25  # of its weight that an edge keeps if one end falls as the other rises; such ends are often rivals
LEAST_WEIGHT = 1e-6


def modules_of(edges: pd.DataFrame, nodes: Sequence[Any]) -> np.ndarray:
    """The module of each of the `nodes`, from 0 for the largest. The nodes' order changes nothing."""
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
