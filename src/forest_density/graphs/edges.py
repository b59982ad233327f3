"""Weighted edge lists, and what is read off them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from forest_density.columns.summaries import name_order
from forest_density.support.errors import InputError

NOBODY = -1  # pads a list of variables


class Edges(NamedTuple):
    """`pairs` (k, 2), the smaller index first, and their `weights` (k,)."""

    pairs: np.ndarray
    weights: np.ndarray

    @classmethod
    def join(cls, parts: Iterable["Edges"]) -> "Edges":
        pairs, weights = zip((np.empty((0, 2), dtype=np.int32), np.empty(0)), *parts, strict=True)
        return cls(np.concatenate(pairs), np.concatenate(weights))

    def take(self, index: np.ndarray) -> "Edges":
        """The edges at some positions, or under a mask."""
        at = np.flatnonzero(index) if index.dtype == bool else index
        return Edges(self.pairs.take(at, axis=0), self.weights[at])

    def ranked(self) -> "Edges":
        """Heaviest first; equal weights in the order of their variables."""
        order = np.argsort(-self.weights)
        repeats = np.diff(self.weights[order]) == 0
        tied = np.flatnonzero(np.append(repeats, False) | np.append(False, repeats))
        pairs, weights = self.take(order[tied])
        order[tied] = order[tied][np.lexsort((pairs[:, 1], pairs[:, 0], -weights))]
        return self.take(order)


def from_matrix(weights: Any) -> tuple[Edges, np.ndarray]:
    """Every pair of a caller's matrix, numbered in name order, and the map back to its columns."""
    try:
        matrix = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be a square matrix of numbers: {error}") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"weights must be a square matrix; got shape {matrix.shape}.")
    order = name_order(weights.columns) if isinstance(weights, pd.DataFrame) else np.arange(len(matrix))
    if isinstance(weights, pd.DataFrame):
        matrix = matrix[np.ix_(order, order)]
    above = ~np.tri(len(matrix), dtype=bool)
    index = np.arange(len(matrix), dtype=np.int32)
    pairs = np.column_stack([np.broadcast_to(axis, above.shape)[above] for axis in (index[:, None], index)])
    upper, lower = matrix[above], matrix.T[above]
    if (bad := ~(np.isfinite(upper) & np.isfinite(lower))).any():
        at = order[pairs[bad.argmax()]].tolist()
        raise InputError(f"weights{at} is NaN or infinite. Give every pair a number.")
    if not np.array_equal(upper, lower):
        if (bad := ~np.isclose(upper, lower, rtol=1e-6, atol=1e-9)).any():
            at = order[pairs[bad.argmax()]].tolist()
            raise InputError(f"weights must be symmetric, but weights{at} differs from its mirror.")
        upper = (upper + lower) / 2
    return Edges(pairs, upper), order


def renumber(pairs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.sort(labels[pairs], axis=1).astype(np.int64)


def adjacency(pairs: np.ndarray, size: int) -> Any:
    ends = np.concatenate([pairs, pairs[:, ::-1]]).astype(np.int32)
    return coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size)).tocsr()


def components(pairs: np.ndarray, size: int) -> np.ndarray:
    """The component of each node, numbered from the largest."""
    labels = csgraph.connected_components(adjacency(pairs, size), directed=False)[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def orient(pairs: np.ndarray, size: int, merits: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Root each component at its node of highest merit, and among equals of highest degree.

    Returns the nodes with every parent before its children, and each node's parent (-1 at a root).
    """
    by_degree = np.lexsort((-np.bincount(pairs.ravel(), minlength=size), -merits * np.ones(size)))
    roots = by_degree[np.unique(components(pairs, size)[by_degree], return_index=True)[1]]
    joined = np.concatenate([pairs, np.column_stack([roots, np.full(len(roots), size)])])
    order, parents = csgraph.breadth_first_order(adjacency(joined, size + 1), size)
    return order[1:].astype(np.int64), np.where(parents[:size] == size, -1, parents[:size]).astype(np.int64)


def best_rooting(pairs: np.ndarray, leans: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """As `orient`, with the roots that gain most. An edge gains its lean more if its second end is the parent."""
    (order, parents), merits, of_turning = orient(pairs, size), np.zeros(size + 1), np.zeros(size)
    first_is_child = parents[pairs[:, 0]] == pairs[:, 1]
    of_turning[np.where(first_is_child, *pairs.T)] = np.where(first_is_child, -leans, leans)
    for node in order.tolist():  # to be the root, it turns round the edges on its way to the present one
        merits[node] = merits[parents[node]] + of_turning[node]
    return orient(pairs, size, merits[:size])


def pair_codes(pairs: np.ndarray) -> np.ndarray:
    """One whole number for each pair, in the same order as the pairs sort."""
    return pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]


def positions_in(pairs: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each pair stands `among` other, distinct pairs; -1 if it is not there."""
    return pd.Index(pair_codes(among)).get_indexer(pair_codes(pairs))


def first_occurrences(pairs: np.ndarray) -> np.ndarray:
    """Where each distinct pair first stands, in the order in which the pairs sort."""
    return np.unique(pair_codes(pairs), return_index=True)[1]


def as_lists(arcs: np.ndarray, ranks: np.ndarray, variables: int, most: int) -> np.ndarray:
    """Adjacency lists of shape (variables, most). Each variable has the second ends of the `arcs` (k, 2) that start
    at it, those with the lowest `ranks` first, and then `NOBODY`."""
    owners, others = arcs[np.lexsort((ranks, arcs[:, 0]))].T
    slots = np.arange(len(owners)) - np.searchsorted(owners, owners)
    lists = np.full((variables, most), NOBODY)
    lists[owners[slots < most], slots[slots < most]] = others[slots < most]
    return lists


def as_arcs(lists: np.ndarray) -> np.ndarray:
    """Shape (variables, k, 2): each entry of the adjacency `lists` after its owner, who also stands in for `NOBODY`."""
    owners = np.indices(lists.shape)[0]
    return np.dstack([owners, np.where(lists == NOBODY, owners, lists)])


def neighbours_in(links: Edges, variables: int, most: int) -> np.ndarray:
    """Shape (variables, most): each one's heaviest first, and then `NOBODY`."""
    both_ways = links.pairs[:, [0, 1, 1, 0]].reshape(-1, 2)
    return as_lists(both_ways, -np.repeat(links.weights, 2), variables, most)


def as_set(pairs: np.ndarray) -> set[tuple[int, int]]:
    return {(min(i, j), max(i, j)) for i, j in pairs.tolist()}
