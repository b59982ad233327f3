"""Precision against recall along each method's path, where the true edges are known."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from forest_density.dependence.significance import USUAL_Q
from forest_density.graphs.edges import as_set, positions_in
from forest_density.graphs.export import index_pairs
from forest_density.research.scores import stack_tables

PATH_COLUMNS = ["edges", "precision", "recall"]


def recovery(found: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Precision, recall and F1 of the edges found."""
    ours, true = as_set(found), as_set(truth)
    shared = len(ours & true)
    return {
        "precision": shared / len(ours) if ours else np.nan,
        "recall": shared / len(true) if true else np.nan,
        "f1": 2 * shared / (len(ours) + len(true)) if ours or true else np.nan,
    }


def path_of_graphs(graphs: Iterable[np.ndarray], truth: np.ndarray | None) -> pd.DataFrame:
    """For a method that fits a graph at each step, as the lasso does for each penalty."""
    steps = [] if truth is None else [{"edges": len(pairs)} | recovery(pairs, truth) for pairs in graphs if len(pairs)]
    return pd.DataFrame(steps, columns=PATH_COLUMNS)


def path_of_ranking(pairs: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """Of the first 1, 2, 3, ... of the `pairs`."""
    found = np.cumsum(positions_in(np.sort(pairs, axis=1), np.sort(truth, axis=1)) >= 0)
    edges = 1 + np.arange(len(pairs))
    return pd.DataFrame({"edges": edges, "precision": found / edges, "recall": found / max(len(truth), 1)})


def recovery_table(
    names: list[str],
    truth: np.ndarray,
    *,
    graphs: Mapping[str, pd.DataFrame],
    paths: Mapping[str, pd.DataFrame],
    ranked: pd.DataFrame,
) -> pd.DataFrame:
    """Of the final fits, with the graph that each has `chosen`. A method without one of the `paths` adds its edges from
    the heaviest down. The method "direct" adds the default model's `ranked` pairs by their q_direct."""
    parts = {}
    for method, edges in graphs.items():
        path = paths[method] if len(paths.get(method, ())) else path_of_ranking(index_pairs(edges, names), truth)
        parts[method] = path.assign(chosen=(path["edges"] == len(edges)) & ~path["edges"].duplicated())
    direct = ranked[ranked["q_direct"] < 1].sort_values("q_direct", kind="stable")
    path = path_of_ranking(index_pairs(direct, names), truth)
    parts["direct"] = path.assign(chosen=path["edges"] == (direct["q_direct"] <= USUAL_Q).sum())
    return stack_tables(({"method": method}, path) for method, path in parts.items())
