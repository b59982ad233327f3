"""Heavy forests in which no tree has more than t edges."""

from typing import Any

import numpy as np

from forest_density.graphs.edges import Edges, from_matrix, renumber
from forest_density.graphs.partition import partition
from forest_density.graphs.spanning import spanning_forest
from forest_density.support.errors import InputError, check_choice, check_count, warn

EXACT_MATCHING_LIMIT = 500
LP_LIMIT = 100


def restricted_forest(weights: Any, max_edges: int, *, method: str = "greedy") -> np.ndarray:
    """A heavy forest in which no tree has more than `max_edges` edges.

    Parameters
    ----------
    weights : array or DataFrame of shape (d, d)
        Symmetric. Only pairs of positive weight can add to a forest's weight, so only they are used.
    max_edges : int
        With 1 the forest is a maximum-weight matching: exact up to d = 500, and beyond that at least
        half the optimum, with a warning.
    method : {"greedy", "lp"}
        "greedy" reaches at least 1/4 of the optimum. "lp" reaches 1/2, for d up to 100.

    Returns
    -------
    ndarray of shape (k, 2)
        Column indices, heaviest edge first.
    """
    check_count("max_edges", max_edges, 0)
    check_choice("method", method, ("greedy", "lp"))
    edges, order = from_matrix(weights)
    if method == "lp" and len(order) > LP_LIMIT:
        raise InputError(f"method='lp' takes at most {LP_LIMIT} variables; got {len(order)}. Use 'greedy'.")
    return renumber(Restrictor(edges, len(order)).forest(int(max_edges), method).pairs, order)


class Restrictor:
    """Restricted forests of one graph, for any number of bounds."""

    def __init__(self, edges: Edges, size: int) -> None:
        self._edges = edges.take(edges.weights > 0)
        self._size = size
        self._tree = spanning_forest(self._edges, size)

    def forest(self, max_edges: int, method: str = "greedy") -> Edges:
        max_edges = min(max_edges, self._size)
        if max_edges == 0 or not len(self._edges.pairs):
            return Edges.join([])
        if max_edges == 1:
            return self._matching()
        if method == "lp":
            from forest_density.graphs.bounded_degree import relaxed_forest

            forest = relaxed_forest(self._edges, self._size, max_edges)
        elif np.bincount(self._tree.pairs.ravel()).max() <= max_edges:
            forest = self._tree
        else:
            forest = spanning_forest(self._edges, self._size, max_edges)
        return partition(forest, self._size, max_edges)

    def _matching(self) -> Edges:
        if self._size > EXACT_MATCHING_LIMIT:
            warn(
                f"Exact matching is too slow above {EXACT_MATCHING_LIMIT} variables. The forest with one "
                "edge a tree is a greedy matching, which has at least half the best weight."
            )
            return spanning_forest(self._edges, self._size, 1)
        import rustworkx  # networkx's matching needs 17 s at d = 250

        pairs, weights = self._edges
        whole = np.rint(weights / weights.max() * 2**52).astype(np.int64).tolist()
        graph: Any = rustworkx.PyGraph()
        graph.extend_from_weighted_edge_list([(i, j, at) for at, (i, j) in enumerate(pairs.tolist())])
        matched = rustworkx.max_weight_matching(graph, weight_fn=whole.__getitem__)
        return self._edges.take(np.array([graph.get_edge_data(*pair) for pair in matched])).ranked()
