"""Integrating out unknown normal scores, by the sum-product algorithm on the forest.

Each unknown score lives on a grid. On the way up, a node v tells its parent how likely everything known
at or below v is, for each value of the parent:

    message_v(z_parent) = sum over z_v of q(z_v | z_parent) * below_v(z_v),
    below_v(z_v)        = the product of the messages of v's children.

On the way down, a node's posterior is `below_v` times what the rest of the tree says about it. Everything
is held in logs, and all the rows of a batch pass together.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from forest_density.densities.pairs.mixture import cell_chances
from forest_density.densities.score_forest import GRID_REACH, ScoreForest

_LEAST_LOG = -300.0  # relative to a row's largest; the product of two such numbers is still a normal float
_LEAST_CHANCE = float(np.exp(_LEAST_LOG))
_KEPT_CELLS = 2**24  # of grid-to-grid tables, kept from the way up for the way down


class Posterior(NamedTuple):
    """`chances` (rows marked in `unknown`, grid points) of one node's score."""

    node: int
    unknown: np.ndarray
    chances: np.ndarray


class MessagePassing:
    """The upward pass for a batch of `scores` (variables, rows), in which NaN is unknown.

    A root's parent is an extra row of zeros at index -1, always known, so roots need no special case.

    Attributes
    ----------
    log_likelihood : (rows,)
        The log density of each row's known scores.
    unknown, informed : (variables + 1, rows)
        An informed score is unknown, but has a known one below it. A branch with nothing known
        integrates to exactly one, and is passed over.
    """

    def __init__(self, forest: ScoreForest, scores: np.ndarray, grid_sizes: np.ndarray) -> None:
        self._forest, self._sizes = forest, grid_sizes
        self.scores = np.vstack([scores, np.zeros(scores.shape[1])])
        self.unknown = np.isnan(self.scores)
        self.informed = np.zeros(self.scores.shape, dtype=bool)
        self.log_likelihood = np.zeros(scores.shape[1])
        self._below: dict[int, np.ndarray] = {}  # (rows in which the node is unknown, its grid)
        self._messages: dict[int, np.ndarray] = {}  # (rows in which the parent is unknown, the parent's grid)
        self._tables: dict[int, np.ndarray] = {}
        self._kept_cells = 0
        for node in reversed(forest.order):
            self._send_to_known_parent(node)
            if self.unknown[forest.parents[node]].any():
                self._send_to_unknown_parent(node)

    def grid(self, node: int) -> np.ndarray:
        return np.linspace(-GRID_REACH, GRID_REACH, self._sizes[node])

    def _among_unknown(self, node: int, rows: np.ndarray) -> np.ndarray:
        """A mask over all rows, as a mask over the rows in which `node` is unknown."""
        return rows[self.unknown[node]]

    def _chances(self, node: int, parent_scores: np.ndarray) -> np.ndarray:
        """The chance of each of the node's grid cells, a row for each score of the parent."""
        return np.maximum(cell_chances(self._forest.laws[node], parent_scores, self.grid(node)), _LEAST_CHANCE)

    def _grid_to_grid(self, node: int) -> np.ndarray:
        """`_chances` for every point of the parent's grid. This is the costly table."""
        if (table := self._tables.get(node)) is None:
            table = self._chances(node, self.grid(self._forest.parents[node]))
            if self._kept_cells < _KEPT_CELLS:
                self._tables[node], self._kept_cells = table, self._kept_cells + table.size
        return table

    def _send_to_known_parent(self, node: int) -> None:
        """The message is then a number, and a factor of the likelihood."""
        parent, scores = self._forest.parents[node], self.scores
        if (rows := ~self.unknown[node] & ~self.unknown[parent]).any():
            self.log_likelihood[rows] += self._forest.log_law(node, scores[parent, rows], scores[node, rows])
        if (rows := self.informed[node] & ~self.unknown[parent]).any():
            weights, top = _exponentials(self._below[node][self._among_unknown(node, rows)])
            self.log_likelihood[rows] += top[:, 0] + np.log(
                np.vecdot(weights, self._chances(node, scores[parent, rows]))
            )

    def _send_to_unknown_parent(self, node: int) -> None:
        parent = self._forest.parents[node]
        known, waiting, grid = ~self.unknown[node], self.unknown[parent], self.grid(parent)
        message = self._messages[node] = np.zeros((waiting.sum(), len(grid)))
        if (rows := known & waiting).any():
            message[self._among_unknown(parent, rows)] = self._forest.log_law(node, grid, self.scores[node, rows, None])
        if (rows := self.informed[node] & waiting).any():
            below = self._below[node][self._among_unknown(node, rows)]
            message[self._among_unknown(parent, rows)] = _log_product(below, self._grid_to_grid(node).T)
        self._below[parent] = self._below.get(parent, 0.0) + message
        self.informed[parent] |= waiting & (known | self.informed[node])

    def posteriors(self) -> Iterator[Posterior]:
        """The downward pass: the law of each unknown score, given the known ones of its row."""
        beliefs: dict[int, np.ndarray] = {}
        for node in self._forest.order:
            parent, unknown = self._forest.parents[node], self.unknown[node]
            if not unknown.any():
                continue
            from_above = np.empty((unknown.sum(), self._sizes[node]))
            if (rows := unknown & ~self.unknown[parent]).any():
                from_above[self._among_unknown(node, rows)] = np.log(self._chances(node, self.scores[parent, rows]))
            if (rows := unknown & self.unknown[parent]).any():
                without_own = (beliefs[parent] - self._messages[node])[self._among_unknown(parent, rows)]
                from_above[self._among_unknown(node, rows)] = _log_product(without_own, self._grid_to_grid(node))
            beliefs[node] = from_above + self._below.get(node, 0.0)
            yield Posterior(node, unknown, _normalised(beliefs[node]))

    def informed_draws(self, uniforms: np.ndarray) -> dict[int, np.ndarray]:
        """For each node, scores (rows in which it is informed, draws) from the posterior.

        `uniforms` (any number, draws) has a row for each node in turn, which serves all the rows of the batch.
        """
        draws = {}
        cells: dict[int, Any] = {}
        for node in (node for node in self._forest.order if self.informed[node].any()):
            parent, rows, grid = self._forest.parents[node], np.flatnonzero(self.informed[node]), self.grid(node)
            below, _ = _exponentials(self._below[node][self._among_unknown(node, self.informed[node])])
            positions, own = np.empty((len(rows), uniforms.shape[1])), uniforms[node % len(uniforms)]
            if (alone := ~self.unknown[parent, rows]).any():
                chances = self._chances(node, self.scores[parent, rows[alone]]) * below[alone]
                positions[alone] = _quantile_cells(chances, np.arange(len(chances))[:, None], own)
            for at in np.flatnonzero(~alone):
                parent_cells, which = np.unique(
                    cells[parent][self.informed[parent, : rows[at]].sum()], return_inverse=True
                )
                positions[at] = _quantile_cells(self._grid_to_grid(node)[parent_cells] * below[at], which, own)
            cells[node], draws[node] = positions.astype(int), grid[0] + (positions - 0.5) * (grid[1] - grid[0])
        return draws

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Scores (variables, count) given the first row. Only its informed nodes use the grid."""
        scores = np.repeat(self.scores[:, :1], count, axis=1)
        centres = scores.copy()  # the same draws, at the centres of their grid cells
        for node in self._forest.order:
            parent = self._forest.parents[node]
            if self.informed[node, 0]:
                grid = self.grid(node)
                parent_scores, which = np.unique(centres[parent], return_inverse=True)
                chances = _normalised(np.log(self._chances(node, parent_scores)) + self._below[node][0])
                centres[node] = grid[_pick_cells(chances, which, rng.random(count))]
                scores[node] = centres[node] + (grid[1] - grid[0]) * (rng.random(count) - 0.5)
            elif self.unknown[node, 0]:
                scores[node] = self._forest.draw(node, scores[parent], rng)
        return scores[:-1]


def _pick_cells(chances: np.ndarray, which: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A cell for each uniform number, from row `which` of the chances."""
    # One search serves all rows, once the running totals of row r are lifted by r.
    lifted = (chances.cumsum(axis=1) + np.arange(len(chances))[:, None]).ravel()
    return np.clip(np.searchsorted(lifted, which + uniforms) - which * chances.shape[1], 0, chances.shape[1] - 1)


def _quantile_cells(weights: np.ndarray, which: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """As `_pick_cells`, plus how far into its cell each uniform number falls."""
    chances = weights / weights.sum(axis=1, keepdims=True)
    cells = _pick_cells(chances, which, uniforms)
    beyond = (chances.cumsum(axis=1)[which, cells] - uniforms) / np.maximum(chances[which, cells], 1e-15)
    return cells + np.clip(1 - beyond, 0, 1 - 1e-9)


def _exponentials(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(logs) relative to each row's largest, and the log of that largest."""
    top = logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs - top, _LEAST_LOG)), top


def _normalised(logs: np.ndarray) -> np.ndarray:
    chances, _ = _exponentials(logs)
    return chances / chances.sum(axis=1, keepdims=True)


def _log_product(logs: np.ndarray, table: np.ndarray) -> np.ndarray:
    """log(exp(logs) @ table)."""
    weights, top = _exponentials(logs)
    return top + np.log(weights @ table)
