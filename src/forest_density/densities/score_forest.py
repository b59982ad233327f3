"""The law of the cells: roots are standard normal, and each other node follows its parent.

A node depends on its parent's cell, and not on where in the cell the parent's score lies. So the probability of a row
is a product over the edges, with no integral over scores, as in a discrete vine (Panagiotelis, Czado and Joe, 2012).
"""

from functools import cached_property

import numpy as np

from forest_density.densities.pairs.laws import Checkerboard, NormalMixture, PairLaw, with_methods
from forest_density.densities.pairs.mixture import gaussian_copulas
from forest_density.densities.pairs.residual_table import ResidualTable
from forest_density.densities.pairs.residuals import residuals
from forest_density.graphs.edges import orient
from forest_density.margins.cells import Cells
from forest_density.margins.sparse_cells import SparseCells
from forest_density.support.parallel import batches, thread_map

GRID_REACH = 8.0  # a grid's half-width; the margins put scores beyond it only thousands of deviations out
WIDEST_STEP, FINEST_STEP = 0.1, 0.008  # the finest resolves duplicated columns
NEAREST_NEIGHBOURS = 16
TABULATED_UP_TO = 64  # variables
_BATCH_CELLS = 2**15
_STANDARD_NORMAL = NormalMixture(gaussian_copulas(np.zeros(1)))


class ScoreForest:
    """A forest, rooted, with the conditional law of each node given its parent.

    Attributes
    ----------
    order : list of int
        The nodes, with every parent before its children.
    parents : list of int
        Each node's parent. A root has -1, and a law that takes no notice of the parent's score.
    children : list of int
        For each edge, the end that is the child.
    laws : list
        For each node; a is the parent, and b the node.
    """

    def __init__(self, pairs: np.ndarray, mixtures: list[PairLaw], size: int) -> None:
        order, parents = orient(pairs, size)
        self.order: list[int] = order.tolist()
        self.parents: list[int] = parents.tolist()
        self.children = [j if self.parents[j] == i else i for i, j in pairs.tolist()]
        self.laws: list[NormalMixture | Checkerboard] = [_STANDARD_NORMAL] * size
        for child, (_, second), law in zip(self.children, pairs.tolist(), mixtures, strict=True):
            self.laws[child] = with_methods(law) if child == second else with_methods(law).swapped()
        self._residual_tables: dict[tuple[int, bool], ResidualTable] = {}

    def components(self, node: int) -> np.ndarray:
        """Those of a node that has a residual."""
        law = self.laws[node]
        assert isinstance(law, NormalMixture)
        return law.components

    def gain(self, child: int, cells: Cells | SparseCells) -> np.ndarray:
        """What the edge above `child` adds to each row of `cells` (variables, rows); 0 where it lacks a value."""
        both = cells[[self.parents[child], child]]
        gains, complete = np.zeros(both.shape[1]), ~both.gaps.any(axis=0)
        gains[complete] = (
            self.laws[child].log_given(both[0, complete], both[1, complete]) - both[1, complete].log_mass()
        )
        return gains

    @cached_property
    def neighbours(self) -> list[list[int]]:
        neighbours: list[list[int]] = [[] for _ in self.order]
        for child in self.children:
            neighbours[child].append(self.parents[child])
            neighbours[self.parents[child]].append(child)
        return neighbours

    def law_from(self, node: int, neighbour: int) -> NormalMixture | Checkerboard:
        """That of their edge, with the `node` as a."""
        return self.laws[neighbour] if self.parents[neighbour] == node else self.laws[node].swapped()

    def log_neighbours(self, node: int, scores: np.ndarray, cells: Cells, rows: np.ndarray) -> np.ndarray:
        """How likely the neighbours' `cells` are in these `rows`, for each of the node's `scores` (rows, any)."""
        logs = np.zeros(scores.shape)
        for neighbour in self.neighbours[node]:
            known = ~cells[neighbour, rows].gaps
            theirs = cells[neighbour, np.broadcast_to(rows[known, None], scores[known].shape)]
            logs[known] += self.law_from(node, neighbour).log_given(Cells.points(scores[known]), theirs)
        return logs

    def log_nearest(self, node: int, grid: np.ndarray, cells: Cells | SparseCells, rows: np.ndarray) -> np.ndarray:
        """As `log_neighbours`, for one `grid` of scores in all the rows, and of a hub's heaviest edges alone."""
        logs = np.zeros((len(rows), len(grid)))
        for neighbour in self.neighbours[node][:NEAREST_NEIGHBOURS]:
            theirs = cells[neighbour, rows]
            logs[~theirs.gaps] += self.law_from(node, neighbour).log_given_grid(grid, theirs[~theirs.gaps])
        return logs

    def with_residuals(self, discrete: np.ndarray) -> np.ndarray:
        """Marks the nodes whose residual is one number: the continuous ones with no `discrete` parent."""
        return ~discrete & ~np.append(discrete, False)[self.parents]

    def residuals(
        self, scores: np.ndarray, wanted: np.ndarray, dtype: type = np.float64, n_jobs: int | None = 1
    ) -> np.ndarray:
        """The Rosenblatt residuals of `scores` (variables, rows) at the `wanted` nodes. They are NaN at the others, and
        where a node or its parent is missing."""
        result: np.ndarray = scores.astype(dtype)
        result[~wanted], children = np.nan, [child for child in self.children if wanted[child]]

        def fill(part: slice) -> None:
            nodes = children[part]
            parents = [self.parents[node] for node in nodes]
            result[nodes] = residuals([self.components(node) for node in nodes], scores[parents], scores[nodes])[0]

        list(thread_map(fill, batches(len(children), _BATCH_CELLS // max(scores.shape[1], 1)), n_jobs, "Residuals"))
        return result

    def residual_table(self, node: int, rough: bool) -> ResidualTable:
        """A wide table has too few gaps for each edge to repay a grid."""
        key = node, rough and len(self.order) <= TABULATED_UP_TO
        if key not in self._residual_tables:
            self._residual_tables[key] = ResidualTable(self.components(node), key[1])
        return self._residual_tables[key]

    def draw(self, node: int, above: Cells, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(len(above)) if self.parents[node] < 0 else self.laws[node].draw(above, rng)

    def grid_sizes(self, refinement: float = 1.0) -> np.ndarray:
        """For each node, enough points to resolve the narrowest law that its neighbours could give it together."""
        steps = np.minimum(self._precisions**-0.5, WIDEST_STEP) / refinement
        return np.ceil(2 * GRID_REACH / np.maximum(steps, FINEST_STEP)).astype(int) + 1

    @cached_property
    def _precisions(self) -> np.ndarray:
        precision = np.ones(len(self.order))
        for child in self.children:
            precision[child] += self.laws[child].resolution ** -2
            precision[self.parents[child]] += self.laws[child].swapped().resolution ** -2
        return precision
