"""Maximum-weight spanning forests by Kruskal's algorithm.

SciPy's spanning tree drops zero weights, does not order ties and cannot bound a degree.
"""

from typing import Any

import numpy as np

from forest_density.graphs.edges import Edges, components, from_matrix, renumber
from forest_density.support.compiled import jit


def chow_liu(weights: Any) -> np.ndarray:
    """The maximum-weight spanning tree.

    Parameters
    ----------
    weights : array or DataFrame of shape (d, d)
        Symmetric. The diagonal is ignored; zero and negative weights are edges like any other.

    Returns
    -------
    ndarray of shape (d - 1, 2)
        Column indices, heaviest edge first. Ties go by name in a DataFrame, by index in an array.
    """
    edges, order = from_matrix(weights)
    return renumber(spanning_forest(edges, len(order)).pairs, order)


def spanning_forest(edges: Edges, size: int, max_degree: int | None = None) -> Edges:
    """Take edges from the heaviest down, unless one would close a cycle or pass the degree bound.

    Only a few edges for each node are sorted at a time; the rest are first sifted by the forest so far.
    """
    bound = size if max_degree is None else max_degree
    forest, batch = Edges.join([]), 8 * size
    while len(edges.weights):
        rank = max(len(edges.weights) - batch, 0)
        heavy = edges.weights >= np.partition(edges.weights, rank)[rank]
        ranked = Edges.join([forest, edges.take(heavy).ranked()])
        forest = ranked.take(_kruskal(ranked.pairs.astype(np.int32), size, bound)[0])
        trees = components(forest.pairs, size).astype(np.int32)
        trees[np.bincount(forest.pairs.ravel(), minlength=size) >= bound] = -1
        first, second = trees[edges.pairs].T
        edges, batch = edges.take(~heavy & (first != second) & (first >= 0) & (second >= 0)), 4 * batch
    return forest


class Bottlenecks:
    """The lightest edge on the path between two nodes of a maximum spanning forest.

    An edge lighter than the bottleneck between its ends can never enter the forest.
    """

    def __init__(self, edges: Edges, size: int) -> None:
        ranked = edges.ranked()
        _, self._leaders, joined_by = _kruskal(ranked.pairs.astype(np.int32), size, size)
        self._heights = np.append(ranked.weights, -np.inf)[joined_by]

    def between(self, pairs: np.ndarray) -> np.ndarray:
        """Minus infinity where no path joins the pair."""
        return _climb(np.ascontiguousarray(pairs, np.int32), self._leaders, self._heights)


@jit
def _kruskal(pairs: np.ndarray, size: int, max_degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges taken, and the union-find tree with the edge that made each of its links."""
    leaders, joined_by = np.arange(size), np.full(size, -1)
    members, degrees = np.full(size, 1), np.full(size, 0)
    taken, count = np.full(size, 0), 0
    for edge in range(len(pairs)):
        if count == size - 1:
            break
        i, j = np.int64(pairs[edge, 0]), np.int64(pairs[edge, 1])
        if degrees[i] >= max_degree or degrees[j] >= max_degree:
            continue
        a, b = i, j
        while leaders[a] != a:  # no path compression: the links must keep their history
            a = leaders[a]
        while leaders[b] != b:
            b = leaders[b]
        if a != b:
            if members[a] < members[b]:
                a, b = b, a
            leaders[b], joined_by[b] = a, edge
            members[a] += members[b]
            degrees[i] += 1
            degrees[j] += 1
            taken[count] = edge
            count += 1
    return taken[:count], leaders, joined_by


@jit
def _climb(pairs: np.ndarray, leaders: np.ndarray, heights: np.ndarray) -> np.ndarray:
    result = np.empty(len(pairs))
    for edge in range(len(pairs)):
        a, b, lightest = np.int64(pairs[edge, 0]), np.int64(pairs[edge, 1]), np.inf
        while a != b and lightest > -np.inf:
            if heights[a] < heights[b]:
                a, b = b, a
            lightest, a = heights[a], leaders[a]
        result[edge] = lightest
    return result
