"""From the laws of some gaps' scores to the means of their values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from forest_density.densities.message_passing import MessagePassing, Posterior
from forest_density.densities.score_forest import GRID_REACH
from forest_density.support.compiled import jit_in_place

POINTS_A_STRETCH = 16  # for the mean value around a grid point; a margin with separate modes can jump there
POINTS_A_STRETCH_BY_ROW = 4  # where each row has margins of its own
FINE_POINTS = 1601  # of the grid from which a shared quantile function is interpolated


class Outcomes(NamedTuple):
    """For the gaps of some `nodes` in some `rows`: possible `values` (gaps, any number), and their `chances`."""

    nodes: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    chances: np.ndarray


class Averages:
    """Adds up the outcomes of the mixture's parts: a number's into its mean, and a category's into chances."""

    def __init__(self, shape: tuple[int, ...], categories: dict[int, np.ndarray]) -> None:
        self._means = np.zeros(shape)
        self._chances = {node: np.zeros((shape[1], len(shares))) for node, shares in categories.items()}

    def add(self, shares: np.ndarray, outcomes: Outcomes) -> None:
        """`shares` (rows,) are the part's."""
        nodes, rows, values, chances = outcomes
        self._means[nodes, rows] += shares[rows] * np.vecdot(values, chances)
        for node in self._chances.keys() & set(nodes.tolist()):
            lines = nodes == node
            weights = shares[rows[lines], None] * np.broadcast_to(chances, values.shape)[lines]
            np.add.at(self._chances[node], (rows[lines, None], np.rint(values[lines]).astype(int)), weights)

    def result(self) -> np.ndarray:
        for node, chances in self._chances.items():
            self._means[node] = chances[:, :-1].argmax(axis=1)
        return self._means


class Values:
    """The margins' quantile functions. Where all rows share them, they are interpolated from a fine grid."""

    def __init__(self, messages: MessagePassing) -> None:
        self._messages, self._margins, self._conditions = messages, messages.margins, messages.conditions
        self._on_grid: dict[int, np.ndarray] = {}

    def on_grid(self, posterior: Posterior) -> Outcomes:
        node, rows = posterior.node, np.flatnonzero(posterior.unknown)
        if node not in self._on_grid:
            self._on_grid[node] = self._grid_values(posterior)
        return Outcomes(np.full(len(rows), node), rows, self._on_grid[node], posterior.chances)

    def _grid_values(self, posterior: Posterior) -> np.ndarray:
        """The mean value (rows, points) over the stretch of each grid point."""
        node, unknown, _ = posterior
        grid, (strata, which) = self._messages.grid(node), self._conditions[unknown].distinct()
        bounds = np.tile(np.append(grid, 2 * grid[-1] - grid[-2]) - (grid[1] - grid[0]) / 2, (len(strata), 1))
        if node in self._messages.states:
            bounds[which] = self._messages.states[node].bounds
        count = POINTS_A_STRETCH if len(strata) == 1 else POINTS_A_STRETCH_BY_ROW
        scores = bounds[:, :-1, None] + np.diff(bounds)[..., None] * (np.arange(count) + 0.5) / count
        values = self._margins.quantiles(node, scores.reshape(len(strata), -1), strata).reshape(scores.shape)
        return values.mean(axis=2)[which]

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The fine grid's values for each variable that has a gap, end to end; and where each variable's start."""
        grid, wanted = np.linspace(-GRID_REACH, GRID_REACH, FINE_POINTS)[None], self._messages.unknown.any(axis=1)
        values = [
            self._margins.quantiles(node, grid, self._conditions[:1])[0] for node in np.flatnonzero(wanted).tolist()
        ]
        return np.concatenate(values), FINE_POINTS * (np.cumsum(wanted) - 1)

    def at(self, nodes: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Line k of `scores` belongs to the variable `nodes[k]` in the row `rows[k]`."""
        if self._margins.design.all:
            within = np.clip(scores, -GRID_REACH, GRID_REACH)
            return self._margins.quantiles_by_row(nodes, within, self._conditions[rows])
        (table, starts), values = self._table, np.empty(scores.shape)
        _interpolate(table, starts[nodes], np.ascontiguousarray(scores, float), values)
        return values


@jit_in_place
def _interpolate(table: np.ndarray, starts: np.ndarray, scores: np.ndarray, values: np.ndarray) -> None:
    """Each line of `scores` is looked up in the fine grid that begins at one of the `starts` of the `table`."""
    for line in range(len(scores)):
        own = table[starts[line] : starts[line] + FINE_POINTS]
        for at in range(scores.shape[1]):
            position = (scores[line, at] + GRID_REACH) * ((FINE_POINTS - 1) / (2 * GRID_REACH))
            position = min(position if position > 0 else 0.0, FINE_POINTS - 1.001)
            below = int(position)
            values[line, at] = own[below] + (position - below) * (own[below + 1] - own[below])
