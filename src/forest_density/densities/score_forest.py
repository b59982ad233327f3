"""The law of the intervals: roots are standard normal, and each other node follows its parent.

A node depends on its parent's interval, and not on where in it the parent's score lies. So the probability of a row
is a product over the edges, with no integral over scores, as in a discrete vine (Panagiotelis, Czado and Joe, 2012).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from forest_density.densities.pairs.laws import INDEPENDENCE, PairLaw, logs_given_grid
from forest_density.densities.runs import runs_of
from forest_density.graphs.edges import orient
from forest_density.margins.scores.codes import on_the_grid
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable

GRID_REACH = 8.0  # a grid's half-width; the margins put scores beyond it only thousands of deviations out
WIDEST_STEP, FINEST_STEP = 0.1, 0.008  # the finest resolves duplicated columns
NEAREST_NEIGHBOURS = 16  # of a hub; its lighter edges add little to what it expects


class ScoreForest:
    """A forest, rooted, with the law of each node (b) given its parent (a). A root's law takes no notice of a."""

    def __init__(self, pairs: np.ndarray, edge_laws: list[PairLaw], size: int) -> None:
        order, parents = orient(pairs, size)
        self.order: list[int] = order.tolist()  # every parent before its children
        self.parents: list[int] = parents.tolist()  # -1 for a root
        self.children = [j if self.parents[j] == i else i for i, j in pairs.tolist()]  # of each edge
        self.laws: list[PairLaw] = [INDEPENDENCE] * size  # of each node
        for child, (_, second), law in zip(self.children, pairs.tolist(), edge_laws, strict=True):
            self.laws[child] = law if child == second else law.swapped()

    def gain(self, child: int, scores: ScoreTable) -> np.ndarray:
        """What the edge above `child` adds to each row; 0 where it lacks a value."""
        both = scores.intervals([self.parents[child], child])
        gains, complete = np.zeros(both.shape[1]), ~both.gaps.any(axis=0)
        above, below = both[0, complete], both[1, complete]
        gains[complete] = self.laws[child].log_given(above, below) - below.log_mass()
        return gains

    @cached_property
    def edges_at(self) -> list[list[int]]:
        """Each node's edges, in their order."""
        edges: list[list[int]] = [[] for _ in self.order]
        for edge, child in enumerate(self.children):
            edges[child].append(edge)
            edges[self.parents[child]].append(edge)
        return edges

    def neighbours(self, node: int) -> list[int]:
        children = (self.children[edge] for edge in self.edges_at[node])
        return [self.parents[node] if child == node else child for child in children]

    def law_from(self, node: int, neighbour: int) -> PairLaw:
        """That of their edge, with the `node` as a."""
        return self.laws[neighbour] if self.parents[neighbour] == node else self.laws[node].swapped()

    def log_neighbours(self, node: int, scores: np.ndarray, intervals: Intervals, rows: np.ndarray) -> np.ndarray:
        """How likely the neighbours' `intervals` are in these `rows`, for each of the node's `scores` (rows, any)."""
        logs = np.zeros(scores.shape)
        for neighbour in self.neighbours(node):
            known = ~intervals[neighbour, rows].gaps
            theirs = intervals[neighbour, np.broadcast_to(rows[known, None], scores[known].shape)]
            logs[known] += self.law_from(node, neighbour).log_given(Intervals.points(scores[known]), theirs)
        return logs

    def log_nearest(
        self, nodes: np.ndarray, grid: np.ndarray, scores: ScoreTable, rows: np.ndarray, *, rounded: bool
    ) -> np.ndarray:
        """As `log_neighbours`, for one of the `nodes` in each of the `rows` and one `grid` of scores, and of a hub's
        heaviest edges alone. Rows with the same node share work if they adjoin, and more if intervals are `rounded`."""
        laws, neighbours, asked = [], [], []
        for node, some in runs_of(nodes):
            for neighbour in self.neighbours(node)[:NEAREST_NEIGHBOURS]:
                laws.append(self.law_from(node, neighbour))
                neighbours.append(neighbour)
                asked.append(np.arange(some.start, some.stop))
        if not laws:
            return np.zeros((len(rows), len(grid)))
        which, at = np.repeat(np.arange(len(laws)), [*map(len, asked)]), np.concatenate(asked)
        theirs = scores.intervals_at(np.array(neighbours)[which], rows[at])
        logs = logs_given_grid(laws, grid, on_the_grid(theirs) if rounded else theirs, which)
        return sparse.csr_array((np.ones(len(at)), (at, np.arange(len(at)))), (len(rows), len(at))) @ logs

    def above(self, node: int, intervals: Intervals) -> Intervals:
        """The parent's among `intervals` (variables, rows). A root's are zeros."""
        parent = self.parents[node]
        return intervals[parent] if parent >= 0 else Intervals.points(np.zeros(intervals.shape[1]))

    def draw(self, node: int, above: Intervals, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(len(above)) if self.parents[node] < 0 else self.laws[node].draw(above, rng)

    def grid_sizes(self, refinement: float = 1.0, least_precision: np.ndarray | float = 0.0) -> np.ndarray:
        """For each node, enough points to resolve the narrowest law that its neighbours could give it together."""
        steps = np.minimum(np.maximum(self._precisions, least_precision) ** -0.5, WIDEST_STEP) / refinement
        return np.ceil(2 * GRID_REACH / np.maximum(steps, FINEST_STEP)).astype(int) + 1

    @cached_property
    def _precisions(self) -> np.ndarray:
        precision = np.ones(len(self.order))
        for child in self.children:
            precision[child] += self.laws[child].resolution ** -2
            precision[self.parents[child]] += self.laws[child].swapped().resolution ** -2
        return precision
