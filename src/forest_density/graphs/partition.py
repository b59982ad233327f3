"""Lukes's optimal partition of a forest into trees of bounded size, in O(d t) and without recursion."""

import numpy as np

from forest_density.graphs.edges import Edges, orient
from forest_density.support.compiled import jit


def partition(forest: Edges, size: int, max_edges: int) -> Edges:
    """The heaviest subset of a forest's edges in which no tree has more than `max_edges` edges."""
    order, parents = orient(forest.pairs, size)
    first, second = forest.pairs.T
    children = np.where(parents[first] == second, first, second)
    upward = np.zeros(size)
    upward[children] = forest.weights

    # best[v][k]: the most weight below v when v's own tree has k edges, over the children merged so far.
    best = {int(node): np.zeros(1) for node in order}
    free = np.zeros(size, dtype=int)  # the best k for v when it is cut from its parent
    shares = {}
    for node in order[::-1].tolist():
        below = best.pop(node)
        free[node] = below.argmax()
        if (parent := int(parents[node])) >= 0:
            offer = np.concatenate([[below[free[node]]], below[:max_edges] + upward[node]])
            best[parent], shares[node] = _merge(best[parent], offer, max_edges)

    # Top-down order meets the children of a node in the reverse of the order in which they were merged.
    budget, attached = free.copy(), np.zeros(size, dtype=bool)
    for node in order[parents[order] >= 0].tolist():
        if share := shares[node][budget[parents[node]]]:
            attached[node], budget[node] = True, share - 1
            budget[parents[node]] -= share
    return forest.take(attached[children])


@jit
def _merge(own: np.ndarray, offer: np.ndarray, max_edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Max-plus convolution, and for each total the number of edges that the child brings."""
    merged = np.full(min(len(own) + len(offer) - 1, max_edges + 1), -np.inf)
    share = np.zeros(len(merged), dtype=np.int32)
    for brought in range(len(offer)):
        for held in range(min(len(own), len(merged) - brought)):
            if own[held] + offer[brought] > merged[held + brought]:
                merged[held + brought], share[held + brought] = own[held] + offer[brought], brought
    return merged, share
