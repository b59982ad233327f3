"""The default density: fitted margins, and a forest of pair densities on their normal scores.

With z_v the normal score of x_v under its margin p_v, and phi the standard normal density,

    p(x) = prod_v [ p_v(x_v) / phi(z_v) ] * prod_v q_v(z_v | z_parent(v)).

The first product is the Jacobian of x -> z, and each q_v is normalised, so the mass is one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forest_density.densities.margins.margin import Margins, log_standard_normal
from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.score_forest import ScoreForest
from forest_density.support.parallel import batches, thread_map

_BATCH_CELLS = 2**23  # grid cells, over all unknown scores, that one batch of rows may hold
_BATCH_ROWS = 8192
_SAMPLING_REFINEMENT = 4  # a draw is uniform within its cell, which shows more than a sum's error does
_POINTS_A_CELL = 16  # for the mean value in a cell; a margin with separate modes can jump inside one


@dataclass(frozen=True)
class CopulaDensity:
    """`mixtures[e]` is the law of the scores of `pairs[e]`. Methods take values (rows, variables), NaN if missing."""

    margins: Margins
    pairs: np.ndarray
    mixtures: list[np.ndarray]

    @cached_property
    def forest(self) -> ScoreForest:
        return ScoreForest(self.pairs, self.mixtures, len(self.margins))

    def _batches(self, scores: np.ndarray) -> tuple[list[slice], np.ndarray]:
        """Batches of rows whose messages fit in memory, and the size of each variable's grid."""
        unknown = np.isnan(scores)
        sizes = self.forest.grid_sizes() if unknown.any() else np.zeros(len(scores), dtype=int)
        messages = 1 + np.bincount(self.pairs.ravel(), minlength=len(scores))
        cells_a_row = int(np.einsum("v,vs->s", sizes * messages, unknown).max(initial=0))
        return batches(scores.shape[1], min(_BATCH_ROWS, _BATCH_CELLS // (1 + cells_a_row))), sizes

    def log_density(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Missing values are integrated out."""
        scores, result = to_normal(self.margins, values)
        parts, sizes = self._batches(scores)

        def add(rows: slice) -> None:
            result[rows] += MessagePassing(self.forest, scores[:, rows], sizes).log_likelihood

        list(thread_map(add, parts, n_jobs, "Scoring"))
        return result

    def impute(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Each missing value becomes its conditional mean."""
        result, incomplete = values.copy(), np.flatnonzero(np.isnan(values).any(axis=1))
        scores, _ = to_normal(self.margins, values[incomplete])
        parts, sizes = self._batches(scores)

        def fill(rows: slice) -> None:
            messages = MessagePassing(self.forest, scores[:, rows], sizes)
            for node, unknown, chances in messages.posteriors():
                result[incomplete[rows][unknown], node] = chances @ self._cell_means(node, messages.grid(node))

        list(thread_map(fill, parts, n_jobs, "Imputing"))
        return result

    def _cell_means(self, variable: int, grid: np.ndarray) -> np.ndarray:
        offsets = (np.arange(_POINTS_A_CELL) + 0.5) / _POINTS_A_CELL - 0.5
        return self.margins.from_normal(variable, grid[:, None] + (grid[1] - grid[0]) * offsets).mean(axis=1)

    def sample(self, count: int, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """`given` is one row, NaN where a value is to be drawn."""
        row = np.full(len(self.margins), np.nan) if given is None else given
        sizes = self.forest.grid_sizes(_SAMPLING_REFINEMENT)
        scores = MessagePassing(self.forest, to_normal(self.margins, row[None])[0], sizes).sample(count, rng)
        draws = np.column_stack([self.margins.from_normal(variable, z) for variable, z in enumerate(scores)])
        return np.where(np.isnan(row), draws, row)


def to_normal(margins: Margins, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores (variables, rows) of `values` (rows, variables), and each row's log Jacobian over the values it has."""
    scores, jacobian = np.empty(values.shape[::-1]), np.zeros(len(values))
    for part in batches(len(margins), 2**18 // max(len(values), 1)):
        scores[part], logs = margins.to_normal(values[:, part].T, part.start)
        for term in np.nan_to_num(logs - log_standard_normal(scores[part])):  # in one order, whatever the batches
            jacobian += term
    return scores, jacobian
