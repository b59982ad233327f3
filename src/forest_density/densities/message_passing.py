"""Integrating out unknown normal scores, by the sum-product algorithm on the forest.

Each unknown score lives on a grid. On the way up, a node v tells its parent how likely everything known
at or below v is, for each value of the parent:

    message_v(z_parent) = sum over z_v of q(z_v | z_parent) * below_v(z_v),
    below_v(z_v)        = the product of the messages of v's children.

On the way down, a node's posterior is `below_v` times what the rest of the tree says about it. Everything
is held in logs, and all the rows of a batch pass together. `states.py` has what a discrete variable adds to this.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from forest_density.densities.score_forest import GRID_REACH, ScoreForest
from forest_density.densities.states import States
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

_LEAST_LOG = -300.0  # relative to a row's largest; the product of two such numbers is still a normal float
_LEAST_CHANCE = float(np.exp(_LEAST_LOG))
_KEPT_NUMBERS = 2**24  # of grid-to-grid tables, kept from the way up for the way down


class Posterior(NamedTuple):
    """`chances` (rows marked in `unknown`, grid points) of one node's score."""

    node: int
    unknown: np.ndarray
    chances: np.ndarray


class MessagePassing:
    """The upward pass for a batch of `intervals` (variables, rows), in which a gap is unknown. `sizes` are the grids'.
    A root's parent is an extra row of zeros at index -1, always known, so roots need no special case. An unknown score
    is `informed` if it has a known one below it. A branch with nothing known integrates to one, and is passed over."""

    def __init__(
        self,
        forest: ScoreForest,
        margins: Margins,
        intervals: Intervals,
        conditions: Conditions,
        sizes: np.ndarray,
        for_means: bool = True,
    ) -> None:
        self.forest, self.margins, self._sizes = forest, margins, sizes
        self.conditions = conditions
        self.intervals = intervals.map(lambda ends: np.vstack([ends, np.zeros(ends.shape[1])]))
        self.unknown = self.intervals.gaps
        self.informed = np.zeros(self.intervals.shape, dtype=bool)
        self.log_likelihood = np.zeros(intervals.shape[1])  # of each row's known intervals
        self.states: dict[int, States] = {}  # for each discrete node, of the rows in which it is unknown
        self._below: dict[int, np.ndarray] = {}  # (rows in which the node is unknown, its grid)
        self._messages: dict[int, np.ndarray] = {}  # (rows in which the parent is unknown, the parent's grid)
        self._tables: dict[int, np.ndarray] = {}
        self._kept_numbers = 0
        self._beliefs: dict[int, np.ndarray] = {}  # as `_below`, given all that is known
        if self.unknown[:-1].all() and not for_means:  # as in plain draws
            return
        for node in np.flatnonzero(margins.discrete & intervals.gaps.any(axis=1)).tolist():
            grid = self.grid(node)
            self.states[node] = States.of(margins, node, grid, conditions[self.unknown[node]])
            self._below[node] = np.log(self.states[node].widths / (grid[1] - grid[0]))
        for node in reversed(forest.order):
            self._send_to_known_parent(node)
            if self.unknown[forest.parents[node]].any():
                self._send_to_unknown_parent(node)

    def grid(self, node: int) -> np.ndarray:
        return np.linspace(-GRID_REACH, GRID_REACH, self._sizes[node])

    def intervals_of(self, node: int, scores: np.ndarray, conditions: Conditions) -> Intervals:
        """The intervals of drawn `scores` (draws,), each under its own row of the `conditions`."""
        if node < 0:
            return Intervals.points(scores)
        return self.margins.intervals_around(node, scores[:, None], conditions)[:, 0]

    def _among_unknown(self, node: int, rows: np.ndarray) -> np.ndarray:
        """A mask over all rows, as a mask over the rows in which `node` is unknown."""
        return rows[self.unknown[node]]

    def _chances(self, node: int, above: Intervals) -> np.ndarray:
        """The chance of each of the node's grid points, a row for each interval of the parent."""
        return np.maximum(self.forest.laws[node].grid_chances(above, self.grid(node)), _LEAST_CHANCE)

    def _grid_to_grid(self, node: int) -> np.ndarray:
        """`_chances` for every point of the parent's grid. This is the costly table."""
        if (table := self._tables.get(node)) is None:
            table = self._chances(node, Intervals.points(self.grid(self.forest.parents[node])))
            if self._kept_numbers < _KEPT_NUMBERS:
                self._tables[node], self._kept_numbers = table, self._kept_numbers + table.size
        return table

    def _shares_of_intervals(self, node: int) -> np.ndarray:
        """How the node's own law spreads each interval of its discrete parent over the grid."""
        parent = self.forest.parents[node]
        return self.states[parent].shares(np.exp(self.forest.laws[node].log_margin(self.grid(parent))))

    def _send_to_known_parent(self, node: int) -> None:
        """The message is then a number, and a factor of the likelihood."""
        parent, intervals = self.forest.parents[node], self.intervals
        if (rows := ~self.unknown[node] & ~self.unknown[parent]).any():
            law = self.forest.laws[node]
            self.log_likelihood[rows] += law.log_given(intervals[parent, rows], intervals[node, rows])
        if (rows := self.informed[node] & ~self.unknown[parent]).any():
            weights, top = _exponentials(self._below[node][self._among_unknown(node, rows)])
            chances = self._chances(node, intervals[parent, rows])
            self.log_likelihood[rows] += top[:, 0] + np.log(np.vecdot(weights, chances))

    def _send_to_unknown_parent(self, node: int) -> None:
        parent = self.forest.parents[node]
        known, waiting, grid = ~self.unknown[node], self.unknown[parent], self.grid(parent)
        message = np.zeros((waiting.sum(), len(grid)))
        if (rows := known & waiting).any():
            logs = self.forest.laws[node].log_given_grid(grid, self.intervals[node, rows])
            message[self._among_unknown(parent, rows)] = logs
        if (rows := self.informed[node] & waiting).any():
            below = self._below[node][self._among_unknown(node, rows)]
            message[self._among_unknown(parent, rows)] = _log_product(below, self._grid_to_grid(node).T)
        if parent in self.states and message.any():
            weights, top = _exponentials(message)
            message = top + np.log(self.states[parent].totals(weights * self._shares_of_intervals(node)))
        self._messages[node] = message
        self._below[parent] = self._below.get(parent, 0.0) + message
        self.informed[parent] |= waiting & (known | self.informed[node])

    def log_below(self, node: int) -> np.ndarray:
        """Shape (rows in which the node is unknown, its grid): how likely all that is known below it is."""
        below = self._below.get(node, np.zeros((self.unknown[node].sum(), self._sizes[node])))
        return below - np.log(self.states[node].widths) if node in self.states else below

    @cached_property
    def posteriors(self) -> list[Posterior]:
        return self.posteriors_of(self.unknown[:-1].any(axis=1))

    def posteriors_of(self, nodes: Any) -> list[Posterior]:
        """The downward pass: the law of the marked nodes' unknown scores, given the known intervals of each row."""
        needed, has_gaps = np.append(nodes, False), self.unknown.sum(axis=1) > 0
        for node in reversed(self.forest.order):
            needed[self.forest.parents[node]] |= needed[node] and has_gaps[self.forest.parents[node]]
        for node in self.forest.order:
            if needed[node] and node not in self._beliefs:
                self._beliefs[node] = self._from_above(node) + self._below.get(node, 0.0)
        wanted = (node for node in self.forest.order if nodes[node])
        return [Posterior(node, self.unknown[node], _normalised(self._beliefs[node])) for node in wanted]

    def _from_above(self, node: int) -> np.ndarray:
        parent, unknown = self.forest.parents[node], self.unknown[node]
        from_above = np.empty((unknown.sum(), self._sizes[node]))
        if (rows := unknown & ~self.unknown[parent]).any():
            from_above[self._among_unknown(node, rows)] = np.log(self._chances(node, self.intervals[parent, rows]))
        if (rows := unknown & self.unknown[parent]).any():
            from_the_rest = self._beliefs[parent] - self._messages[node]
            if parent in self.states:
                totals = self.states[parent].totals(_exponentials(from_the_rest)[0])
                from_the_rest = np.log(totals * self._shares_of_intervals(node))
            from_the_rest = from_the_rest[self._among_unknown(parent, rows)]
            from_above[self._among_unknown(node, rows)] = _log_product(from_the_rest, self._grid_to_grid(node))
        return from_above

    def _scores(self, node: int, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """From `positions` (rows, draws) on the node's grid, as `States.scores` takes them."""
        if node in self.states:
            return self.states[node].scores(np.cumsum(self.unknown[node])[rows, None] - 1, positions)
        grid = self.grid(node)
        return grid[0] + (positions - 0.5) * (grid[1] - grid[0])

    def _chances_after(self, node: int, row: int, parent_points: np.ndarray) -> np.ndarray:
        """`_chances` in one row, where the parent was drawn at these points of its grid."""
        parent = self.forest.parents[node]
        if parent not in self.states:
            return self._grid_to_grid(node)[parent_points]
        return self._chances(node, self.states[parent].intervals[self.unknown[parent, :row].sum(), parent_points])

    def sample(self, rng: np.random.Generator, conditions: Conditions) -> np.ndarray:
        """Scores (variables, draws) given the first row, with a draw for each row of the `conditions`. Only the row's
        informed nodes use the grid."""
        count, first_row = len(conditions), np.zeros(1, dtype=int)
        intervals = self.intervals[:, np.zeros(count, dtype=int)]
        scores = intervals.low.copy()
        points: dict[int, np.ndarray] = {}
        for node in self.forest.order:
            parent = self.forest.parents[node]
            if self.informed[node, 0]:
                if parent in points:
                    above, which = np.unique(points[parent], return_inverse=True)
                    chances = self._chances_after(node, 0, above)
                else:
                    chances, which = self._chances(node, self.intervals[parent, :1]), np.zeros(count, dtype=int)
                chances = _normalised(np.log(chances) + self._below[node][0])
                points[node] = _pick_points(chances, which, rng.random(count))
                scores[node] = self._scores(node, first_row, (points[node] + rng.random(count))[None])[0]
            elif self.unknown[node, 0]:
                drawn = self.unknown[parent, 0]
                parents = self.intervals_of(parent, scores[parent], conditions) if drawn else intervals[parent]
                scores[node] = self.forest.draw(node, parents, rng)
        return scores[:-1]


def _pick_points(chances: np.ndarray, which: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A grid point for each uniform number, from row `which` of the chances."""
    # One search serves all rows, once the running totals of row r are lifted by r.
    lifted = (chances.cumsum(axis=1) + np.arange(len(chances))[:, None]).ravel()
    return np.clip(np.searchsorted(lifted, which + uniforms) - which * chances.shape[1], 0, chances.shape[1] - 1)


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
