"""Section 6.2.2: the forest against neighbourhood selection on thousands of genes."""

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from forest_density.columns.splits import split_rows
from forest_density.graphs.edges import adjacency, as_set, components, name_order, renumber
from forest_density.graphs.export import edge_table
from forest_density.model.estimator import ForestDensity
from forest_density.research.datasets import Dataset
from forest_density.research.methods.forests import fit_trial
from forest_density.research.methods.neighbourhood import match_edge_count
from forest_density.research.recovery import recovery
from forest_density.research.scores import Tables, stack_tables
from forest_density.research.shards import after, estimate_shard
from forest_density.support.steps import EVERYTHING


def run(*, data: Dataset, splits: int, max_tree_edges: int, subgraph: int, backend: str, n_jobs: int) -> Tables:
    d = len(data.names)
    scores, sizes = [], []
    drawing: Tables = {}
    for seed in range(splits):
        graphs = _fit_graphs(data, {"backend": backend, "n_jobs": n_jobs, "random_state": seed}, max_tree_edges)
        for method, pairs in graphs.items():
            counts = np.bincount(components(pairs, d))
            scores.append(
                {"seed": seed, "method": method, "variables": d, "edges": len(pairs), "largest": counts[0]}
                | {"large_components": (counts > max_tree_edges / 20).sum(), "isolated": (counts == 1).sum()}
                | {"shared_with_forest": recovery(pairs, graphs["forest"])["precision"]}
                | ({} if data.truth is None else recovery(pairs, data.truth))
            )
            table = pd.Series(counts).value_counts().sort_index().rename_axis("size").reset_index()
            sizes.append(({"seed": seed, "method": method}, table))
        drawing = drawing or _subgraph(graphs, data.names, subgraph)
    return {"scores": pd.DataFrame(scores), "components": stack_tables(sizes)} | drawing


def _fit_graphs(data: Dataset, settings: dict[str, Any], max_tree_edges: int) -> dict[str, np.ndarray]:
    table = pd.DataFrame(data.values, columns=data.names)
    pruned = ForestDensity("paper", **settings)
    restricted = ForestDensity("paper", max_tree_edges=max_tree_edges, **settings)
    # Both draw the same split, and the pairs that the restricted forest needs include the whole tree.
    pairs = estimate_shard(restricted, table, None, EVERYTHING)
    forest = fit_trial(pruned, table, None, after(pairs)).edges_
    order, train = name_order(data.names), split_rows(len(table), settings["random_state"]).train
    neighbourhoods, _ = match_edge_count(data.values[train][:, order], len(forest), settings["n_jobs"])
    return {
        "forest": forest,
        "neighbourhood": renumber(neighbourhoods, order),
        "restricted": fit_trial(restricted, table, None, after(pairs)).edges_,
    }


def _subgraph(graphs: dict[str, np.ndarray], names: list[str], size: int) -> Tables:
    """The first tree to reach `size` genes as the forest's edges are added from the heaviest down."""
    forest, d = graphs["forest"], len(names)
    count = bisect_left(range(len(forest)), size, key=lambda k: (components(forest[:k], d) == 0).sum())
    start = (components(forest[:count], d) == 0).argmax()
    nodes = csgraph.breadth_first_order(adjacency(forest[:count], d), start)[0][:size]
    both, parts = as_set(forest) & as_set(graphs["neighbourhood"]), []
    for method in ("forest", "neighbourhood"):
        pairs = graphs[method][np.isin(graphs[method], nodes).all(axis=1)]
        table = edge_table(pairs, names, np.ones(len(pairs))).drop(columns="weight")
        parts.append(({"method": method}, table.assign(shared=[tuple(pair) in both for pair in pairs.tolist()])))
    return {"subgraph": stack_tables(parts), "nodes": pd.DataFrame({"variable": [names[node] for node in nodes]})}
