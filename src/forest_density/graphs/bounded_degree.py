"""Singh and Lau's iterated linear programme for a heavy forest of bounded degree."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from forest_density.graphs.edges import Edges, components
from forest_density.graphs.spanning import spanning_forest

_SLACK = 1e-6


def relaxed_forest(edges: Edges, size: int, max_degree: int) -> Edges:
    """A forest of degree at most `max_degree` + 1, as heavy as any of degree at most `max_degree`.

    Each round finds a vertex of the forest polytope under the degree bounds, drops the edges at zero,
    and lifts the bound of each node that has too few edges left to pass it by more than one.
    """
    # Tied weights would leave the cutting planes a vast face to search; a relative 1e-6 picks one corner.
    nudges = 1e-3 * np.random.default_rng(0).random((size, size))
    scale = 1e3 / edges.weights.max()
    bounded = np.ones(size, dtype=bool)
    subsets: set[bytes] = set()  # node sets, as the bytes of their masks
    while True:
        bounded &= np.bincount(edges.pairs.ravel(), minlength=size) > max_degree + 1
        if not bounded.any():
            return spanning_forest(edges, size)
        nudged = Edges(edges.pairs, scale * edges.weights + nudges[tuple(edges.pairs.T)])
        support = _solve(nudged, np.flatnonzero(bounded), size, max_degree, subsets) > _SLACK
        if support.all():  # at a vertex, the theorem rules this out while a bounded node has many edges
            raise ArithmeticError("HiGHS did not return a vertex; use method='greedy'.")
        edges = edges.take(support)


def _solve(edges: Edges, bounded: np.ndarray, size: int, max_degree: int, subsets: set[bytes]) -> np.ndarray:
    """Solve by cutting planes, adding to `subsets` the node sets that hold too many edges."""
    from scipy.optimize import linprog

    first, second = edges.pairs.T
    touching = (first == bounded[:, None]) | (second == bounded[:, None])
    prices = np.zeros(len(bounded))
    while True:
        # At the right prices of degree, Kruskal's own trees are all the sets that bind.
        subsets |= _kruskal_sets(Edges(edges.pairs, edges.weights - prices @ touching), size)
        inside = np.array([np.frombuffer(subset, dtype=bool) for subset in sorted(subsets)]).reshape(-1, size)
        rows = csr_array(np.vstack([touching, inside[:, first] & inside[:, second]])).astype(float)
        limits = np.concatenate([np.full(len(bounded), max_degree), inside.sum(axis=1) - 1])
        solution = linprog(-edges.weights, rows, limits, bounds=(0, 1), method="highs-ds")
        x, prices = solution.x, -solution.ineqlin.marginals[: len(bounded)]
        if not (violated := _overfull_subsets(edges.pairs[x > 1e-9], x[x > 1e-9], size)):
            return x
        subsets |= violated


def _kruskal_sets(edges: Edges, size: int) -> set[bytes]:
    trees, found = np.arange(size), set()
    for i, j in spanning_forest(edges.take(edges.weights > 0), size).pairs:
        trees[trees == trees[j]] = trees[i]
        found.add((trees == trees[i]).tobytes())
    return found


def _overfull_subsets(pairs: np.ndarray, x: np.ndarray, size: int) -> set[bytes]:
    """Node sets S with x(E(S)) > |S| - 1: whole components, and one minimum cut for each node."""
    first, second = pairs.T
    labels = components(pairs, size)
    candidates = [labels == label for label in np.unique(labels[first])]
    excess = np.bincount(pairs.ravel(), np.repeat(x, 2), size) / 2 - 1
    source, sink = size, size + 1
    capacity = np.zeros((size + 2, size + 2))
    capacity[first, second] = capacity[second, first] = x / 2
    capacity[source, :size], capacity[:size, sink] = np.maximum(excess, 0), np.maximum(-excess, 0)
    unit = 2**30 / (4 * size)  # SciPy's flows are 32-bit integers
    whole = np.rint(capacity * unit).astype(np.int32)
    for node in np.unique(pairs):
        forced = whole.copy()
        forced[source, node] = 2**30
        flow = csgraph.maximum_flow(csr_array(forced), source, sink).flow.toarray()
        reached = csgraph.breadth_first_order(csr_array(forced > flow), source, return_predecessors=False)
        candidates.append(np.isin(np.arange(size), reached))
        whole[node, sink] = 2**29  # every set with this node has been considered
    return {
        inside.tobytes()
        for inside in candidates
        if inside.any() and x[inside[first] & inside[second]].sum() > inside.sum() - 1 + _SLACK
    }
