"""How near the two restricted-forest algorithms come to the optimum, on small graphs."""

import numpy as np
import pandas as pd

from forest_density.graphs.restricted import restricted_forest
from forest_density.research.scores import Tables

GUARANTEES = {"greedy": 0.25, "lp": 0.5}


def optimal_weight(weights: np.ndarray, max_edges: int) -> float:
    """The best partition of the nodes into sets of at most `max_edges` + 1, each with its best tree."""
    d = len(weights)
    tree, best = [0.0] * 2**d, [0.0] * 2**d
    for subset in range(1, 2**d):
        members = [node for node in range(d) if subset >> node & 1]
        if 1 < len(members) <= max_edges + 1:  # a tree is a smaller tree and a leaf
            tree[subset] = max(tree[subset ^ 1 << v] + weights[v, u] for v in members for u in members if u != v)
        part = subset
        while part:
            best[subset] = max(best[subset], tree[part] + best[subset ^ part])
            part = (part - 1) & subset
    return best[-1]


def run(*, graphs: int, variables: int, bounds: list[int], n_jobs: int) -> Tables:
    records = []
    for seed in range(graphs):
        rng = np.random.default_rng(seed)
        noise, pull = np.triu(rng.random((variables, variables)), 1), rng.random(variables) ** 2
        for kind, weights in (("uniform", noise + noise.T), ("hubs", (noise + noise.T) * np.outer(pull, pull))):
            for bound in bounds:
                optimum = optimal_weight(weights, bound)
                for method, guarantee in GUARANTEES.items():
                    reached = weights[tuple(restricted_forest(weights, bound, method=method).T)].sum()
                    records.append((seed, kind, bound, method, reached / optimum, guarantee))
    return {"shares": pd.DataFrame(records, columns=["seed", "weights", "max_edges", "method", "share", "guarantee"])}
