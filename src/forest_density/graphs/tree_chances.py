"""The chance that a pair is in a random spanning tree, drawn in proportion to the product of its edges' weights.

By the matrix-tree theorem, that chance is the pair's weight times the effective resistance between its ends, with the
weights as conductances. A pair scores high if it is heavy and no other path joins its ends as well.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from forest_density.graphs.edges import Edges, components
from forest_density.graphs.spanning import spanning_forest

LEAST_LOG_WEIGHT = -600.0  # relative to the largest, so that none underflows
PROBES = 96  # the error of a chance's log odds is then about 0.2
LOG_WEIGHT_REACH = 14.0  # around the best tree's median edge. Beyond it, a pair is all but sure, or all but out.
TOLERANCE, MOST_STEPS = 1e-3, 200


def tree_chances(pairs: np.ndarray, log_weights: np.ndarray, size: int, way: str) -> np.ndarray:
    """For distinct `pairs`. Each connected component has a tree of its own."""
    if not len(pairs):
        return np.empty(0)
    ways = {"eliminated": exact_chances, "inverted": inverted_chances, "probed": probed_chances}
    return np.clip(ways[way](pairs, log_weights, size), 0, 1)


def exact_chances(pairs: np.ndarray, log_weights: np.ndarray, size: int) -> np.ndarray:
    """Nodes are eliminated one by one, and then put back.

    Inverting the Laplacian would lose the light pairs in the rounding of the heavy ones. Here elimination only adds,
    and putting a node back cancels nothing that is larger than its result.
    """
    weights, (i, j) = np.exp(np.maximum(log_weights - log_weights.max(), LEAST_LOG_WEIGHT)), pairs.T
    table, totals = np.zeros((size, size)), np.zeros(size)
    table[i, j] = table[j, i] = weights
    for node in range(size - 1, 0, -1):  # star to mesh; the node's row is left holding its neighbours' shares
        if (total := table[node, :node].sum()) > 0:
            totals[node], table[node, :node] = total, table[node, :node] / total
            table[:node, :node] += np.outer(table[:node, node], table[node, :node])
    resistances = np.zeros((size, size))
    for node in np.flatnonzero(totals).tolist():
        shares = table[node, :node]
        onward = resistances[:node, :node] @ shares
        resistances[node, :node] = resistances[:node, node] = 1 / totals[node] + (onward - shares @ onward / 2)
    return weights * resistances[i, j]


def inverted_chances(pairs: np.ndarray, log_weights: np.ndarray, size: int) -> np.ndarray:
    """From the inverse of the Laplacian, with the weights cut to a range that rounding can bear."""
    middle, (i, j) = np.median(spanning_forest(Edges(pairs, log_weights), size).weights), pairs.T
    weights = np.exp(np.clip(log_weights - middle, -LOG_WEIGHT_REACH, LOG_WEIGHT_REACH))
    degrees = np.bincount(pairs.ravel(), np.repeat(weights, 2), size)
    # Tying one node of each component to the ground makes the matrix invertible, and changes no resistance.
    by_degree = np.argsort(-degrees, kind="stable")
    grounded = by_degree[np.unique(components(pairs, size)[by_degree], return_index=True)[1]]
    degrees[grounded] += degrees[grounded] + 1
    laplacian = np.diag(degrees).T  # in LAPACK's order, so that it is overwritten and not copied
    laplacian[i, j] = laplacian[j, i] = -weights
    inverse = lapack.dpotri(lapack.dpotrf(laplacian, overwrite_a=True)[0], overwrite_c=True)[0]
    return weights * (inverse[i, i] + inverse[j, j] - 2 * inverse[np.minimum(i, j), np.maximum(i, j)])


def probed_chances(pairs: np.ndarray, log_weights: np.ndarray, size: int) -> np.ndarray:
    """An estimate that holds no size x size matrix (Spielman and Srivastava).

    The chances are the diagonal of the projection P on the graph's cuts. For random signs q on the pairs, (P q)^2 has
    them as its mean, and (q - P q)^2 their complements. Using both keeps chances near one as sharp as those near zero.
    """
    tree = spanning_forest(Edges(pairs, log_weights), size)
    middle = np.median(tree.weights)

    def incidence(edges: Edges) -> coo_array:
        roots = np.exp(np.clip(edges.weights - middle, -LOG_WEIGHT_REACH, LOG_WEIGHT_REACH) / 2)
        entries = np.repeat(np.arange(len(roots)), 2), edges.pairs.ravel()
        return coo_array((np.outer(roots, [1, -1]).ravel(), entries), shape=(len(roots), size)).tocsr()

    graph, backbone = incidence(Edges(pairs, log_weights)), incidence(tree)
    laplacian, of_tree = (graph.T @ graph).tocsr(), backbone.T @ backbone
    # The preconditioner has the best tree's edges and everyone's full degree, so its factors do not fill in.
    extra = diags_array(laplacian.diagonal() * (1 + 1e-12) + 1e-30 - of_tree.diagonal())
    solve = splu((of_tree + extra).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    rng, inside, outside = np.random.default_rng(0), np.zeros(len(pairs)), np.zeros(len(pairs))
    for _ in range(PROBES // 16):  # sixteen at a time, to spare memory
        signs = rng.integers(2, size=(len(pairs), 16)) * 2.0 - 1
        residual = graph.T @ signs
        potentials, direction = np.zeros(residual.shape), np.ascontiguousarray(solve(residual))
        energy = np.einsum("vp,vp->p", residual, direction) + 1e-300
        for _ in range(MOST_STEPS):  # conjugate gradients
            pushed = laplacian @ direction
            step = energy / (np.einsum("vp,vp->p", direction, pushed) + 1e-300)
            potentials += step * direction
            residual -= step * pushed
            solved = np.ascontiguousarray(solve(residual))
            last, energy = energy, np.einsum("vp,vp->p", residual, solved) + 1e-300
            if energy.max() < TOLERANCE**2 * size:
                break
            direction = solved + energy / last * direction
        projected = graph @ potentials
        inside += np.vecdot(projected, projected)
        outside += np.vecdot(signs - projected, signs - projected)
    return inside / (inside + outside)
