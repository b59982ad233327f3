"""Keeping, from a stream of weighted pairs, each node's best partners and the maximum spanning forest.

The forest is there because a large, tight cluster fills all its members' lists, and would hide its links to the rest.
The result does not depend on the order of the stream, and the shortlist of joined shortlists is that of the whole.
"""

import numpy as np

from forest_density.graphs.edges import Edges, first_occurrences
from forest_density.graphs.spanning import spanning_forest
from forest_density.support.compiled import jit_in_place

FORESTS_HELD = 16  # edges a node that may wait before they are reduced to one forest


class Shortlist:
    def __init__(self, size: int, partners: int) -> None:
        self._weights = np.full((size, partners), -np.inf)  # each row descends
        self._partners = np.full((size, partners), -1, dtype=np.int32)
        self._forests: list[Edges] = []

    @property
    def floors(self) -> np.ndarray:
        """The weight that a pair needs to enter each node's list."""
        return self._weights[:, -1]

    def offer(self, contenders: Edges, forest: Edges) -> None:
        """`contenders` are new pairs, each offered once. `forest` includes the spanning forest of all the new pairs."""
        pairs = np.ascontiguousarray(contenders.pairs, np.int32)
        _insert(pairs, contenders.weights.astype(float), self._partners, self._weights)
        self._forests.append(forest)
        if sum(len(part.weights) for part in self._forests) > FORESTS_HELD * len(self._weights):
            self._forests = [self._forest()]

    def _forest(self) -> Edges:
        return spanning_forest(Edges.join(self._forests), len(self._weights))

    def edges(self) -> Edges:
        nodes, positions = np.nonzero(self._partners >= 0)
        pairs = np.sort(np.column_stack([nodes.astype(np.int32), self._partners[nodes, positions]]), axis=1)
        return distinct(Edges.join([Edges(pairs, self._weights[nodes, positions]), self._forest()]))


def distinct(edges: Edges) -> Edges:
    """Each pair once, in the order of its nodes."""
    return edges.take(first_occurrences(edges.pairs))


def shortlist_of(edges: Edges, size: int, partners: int) -> Edges:
    edges, shortlist = distinct(edges), Shortlist(size, partners)
    shortlist.offer(edges, edges)
    return shortlist.edges()


@jit_in_place
def _insert(pairs: np.ndarray, values: np.ndarray, partners: np.ndarray, weights: np.ndarray) -> None:
    """Insertion into both ends' lists. Of equal weights, the partner with the lower number wins."""
    for edge in range(len(pairs)):
        for end in range(2):
            node, partner, value = pairs[edge, end], pairs[edge, 1 - end], values[edge]
            place = weights.shape[1]
            while place > 0 and (
                value > weights[node, place - 1]
                or (value == weights[node, place - 1] and partner < partners[node, place - 1])
            ):
                place -= 1
                if place + 1 < weights.shape[1]:
                    weights[node, place + 1], partners[node, place + 1] = weights[node, place], partners[node, place]
                weights[node, place], partners[node, place] = value, partner


def tile_forest(weights: np.ndarray) -> Edges:
    """The maximum spanning forest between the rows and the columns of a float32 tile, as (row, column) pairs."""
    rows, nodes = len(weights), sum(weights.shape)
    links = np.full(nodes, -1, dtype=np.int32)
    _prim(weights, np.ascontiguousarray(weights.T), np.full(nodes, -np.inf, np.float32), np.ones(nodes, bool), links)
    linked = np.flatnonzero(links >= 0).astype(np.int32)
    row, column = np.minimum(linked, links[linked]), np.maximum(linked, links[linked]) - rows
    return Edges(np.column_stack([row, column]), weights[row, column].astype(float))


@jit_in_place
def _prim(weights: np.ndarray, mirror: np.ndarray, best: np.ndarray, waiting: np.ndarray, links: np.ndarray) -> None:
    """Prim's algorithm. The columns are numbered after the rows, and `links` gets the node that each was joined to."""
    for _ in range(len(best)):
        node, heaviest = 0, np.float32(-np.inf)
        for other in range(len(best)):
            if best[other] > heaviest:
                node, heaviest = other, best[other]
        while not waiting[node]:  # no edge leads on, so a new tree starts
            node += 1
        waiting[node], best[node] = False, -np.inf
        offers, first = (weights[node], len(weights)) if node < len(weights) else (mirror[node - len(weights)], 0)
        side_best, side_waiting, side_links = best[first:], waiting[first:], links[first:]
        for other in range(len(offers)):
            better = side_waiting[other] & (offers[other] > side_best[other])
            side_links[other] = node if better else side_links[other]
            side_best[other] = offers[other] if better else side_best[other]
