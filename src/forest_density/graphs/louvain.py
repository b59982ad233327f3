"""Communities of a weighted graph, by the Louvain method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008).

It seeks a high modularity. With m the total weight, and the sum over the communities, that is

    sum of  (weight inside) / m  -  resolution * (total degree / 2 m)^2.

Nodes move to a neighbour's community while that gains. Each community then becomes one node, and they move again.
networkx has the method too, but it is too slow for the 17 runs that the modules take.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.graphs.edges import Edges
from forest_density.support.compiled import jit_in_place

LEAST_GAIN = 1e-9  # of a node's degree; less is rounding, and could go round for ever


class _Graph(NamedTuple):
    """A symmetric CSR matrix, with its row sums."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    degrees: np.ndarray


def louvain(edges: Edges, size: int, resolution: float, rng: np.random.Generator) -> np.ndarray:
    """The community of each of `size` nodes, numbered from 0 in no order. The weights are positive."""
    matrix = sparse.coo_array((edges.weights, tuple(edges.pairs.T)), (size, size))
    matrix, communities = (matrix + matrix.T).tocsr(), np.arange(size)
    while (moved := _local_moves(matrix, resolution, rng)).max() + 1 < len(moved):
        members = sparse.csr_array((np.ones(len(moved)), (np.arange(len(moved)), moved)))
        matrix, communities = (members.T @ matrix @ members).tocsr(), moved[communities]
    return communities


def _local_moves(matrix: Any, resolution: float, rng: np.random.Generator) -> np.ndarray:
    size, degrees = matrix.shape[0], matrix.sum(axis=1)
    graph = _Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, degrees)
    communities, penalty = np.arange(size), resolution / max(degrees.sum(), 1e-300)
    _move(graph, penalty, rng.permutation(size), communities, degrees.copy(), np.zeros(size))
    return np.unique(communities, return_inverse=True)[1]


@jit_in_place
def _move(
    graph: _Graph, penalty: float, order: np.ndarray, communities: np.ndarray, totals: np.ndarray, towards: np.ndarray
) -> None:
    """`totals` are the communities' degrees. `towards` holds a node's weight to each, and is zero before and after."""
    starts, neighbours, weights, degrees = graph
    moved = True
    while moved:
        moved = False
        for node in order:
            best = own = communities[node]
            for k in range(starts[node], starts[node + 1]):
                if neighbours[k] != node:
                    towards[communities[neighbours[k]]] += weights[k]
            totals[own] -= degrees[node]
            most = towards[own] - penalty * degrees[node] * totals[own] + LEAST_GAIN * degrees[node]
            for k in range(starts[node], starts[node + 1]):
                other = communities[neighbours[k]]
                gain = towards[other] - penalty * degrees[node] * totals[other]
                if gain > most:
                    best, most = other, gain
            for k in range(starts[node], starts[node + 1]):
                towards[communities[neighbours[k]]] = 0
            totals[best] += degrees[node]
            communities[node], moved = best, moved or best != own
