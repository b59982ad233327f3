"""Message passing on a forest of normal scores, with each unknown score on a grid."""

import math
from collections.abc import Iterator

import numpy as np

from forest_density.graphs.edges import orient
from forest_density.kde.margins import log_standard_normal
from forest_density.kde.mixtures import conditional_sd, log_conditional, sample_conditional, swap

_REACH = 8.0  # the grid's half-width; the margins put scores beyond it only thousands of deviations out
_WIDEST_STEP, _FINEST_STEP = 0.1, 0.008


class ScoreForest:
    """Roots are standard normal, and each other node follows its edge's mixture given its parent."""

    def __init__(self, pairs: np.ndarray, mixtures: list[np.ndarray], size: int) -> None:
        order, parents = orient(pairs, size)
        self.order: list[int] = order.tolist()
        self.parents: list[int] = parents.tolist()
        self.children = [int(j if parents[j] == i else i) for i, j in pairs]
        self.laws = {
            child: mixture if child == pair[1] else swap(mixture)
            for child, pair, mixture in zip(self.children, pairs, mixtures, strict=True)
        }

    def log_law(self, node: int, parent_scores: np.ndarray, scores: np.ndarray) -> np.ndarray:
        if node in self.laws:
            return log_conditional(self.laws[node], parent_scores, scores)
        return np.broadcast_arrays(log_standard_normal(scores), parent_scores)[0].copy()

    def draw(self, node: int, parent_scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if node in self.laws:
            return sample_conditional(self.laws[node], parent_scores, rng)
        return rng.standard_normal(len(parent_scores))

    def grid_sizes(self, refinement: float = 1.0) -> np.ndarray:
        """Enough points to resolve the narrowest law that a node's neighbours could give it together."""
        precision = np.ones(len(self.order))
        for child, law in self.laws.items():
            precision[child] += conditional_sd(law).min() ** -2
            precision[self.parents[child]] += conditional_sd(swap(law)).min() ** -2
        steps = np.minimum(precision**-0.5, _WIDEST_STEP) / refinement
        return np.ceil(2 * _REACH / np.maximum(steps, _FINEST_STEP)).astype(int) + 1


class Messages:
    """The upward pass for some rows of scores (d, rows), in which NaN is unknown.

    A root's parent is the extra row of zeros at index -1, always known, so roots need no special case.
    """

    def __init__(self, forest: ScoreForest, scores: np.ndarray, grid_sizes: np.ndarray) -> None:
        self._forest, self._sizes = forest, grid_sizes
        self._scores = np.vstack([scores, np.zeros(scores.shape[1])])
        self._unknown = np.isnan(self._scores)
        # Whether anything is known below an unknown node. If not, its branch integrates to exactly one.
        self._informed = np.zeros(self._scores.shape, dtype=bool)
        self._below: dict[int, np.ndarray] = {}  # log likelihood of what is below, a row an unknown
        self._sent: dict[int, np.ndarray] = {}  # the part of the parent's `_below` that came from this node
        self.log_likelihood = np.zeros(scores.shape[1])
        for node in reversed(forest.order):
            self._send_up(node)

    def grid(self, node: int) -> np.ndarray:
        return np.linspace(-_REACH, _REACH, self._sizes[node])

    def _place(self, node: int, rows: np.ndarray) -> np.ndarray:
        """Where the masked rows stand among the rows in which `node` is unknown."""
        return rows[self._unknown[node]]

    def _towards_grid(self, node: int, parent_scores: np.ndarray) -> np.ndarray:
        """The log chance of each of the node's grid cells, a row a value of the parent."""
        grid = self.grid(node)
        return self._forest.log_law(node, parent_scores[:, None], grid) + math.log(grid[1] - grid[0])

    def _send_up(self, node: int) -> None:
        parent, scores = self._forest.parents[node], self._scores
        known, informed, hidden_parent = ~self._unknown[node], self._informed[node], self._unknown[parent]
        if (rows := known & ~hidden_parent).any():
            self.log_likelihood[rows] += self._forest.log_law(node, scores[parent, rows], scores[node, rows])
        if (rows := informed & ~hidden_parent).any():
            cells = self._towards_grid(node, scores[parent, rows]) + self._below[node][self._place(node, rows)]
            self.log_likelihood[rows] += np.logaddexp.reduce(cells, axis=1)
        if not hidden_parent.any():
            return
        grid = self.grid(parent)
        sent = self._sent[node] = np.zeros((hidden_parent.sum(), len(grid)))
        if (rows := known & hidden_parent).any():
            sent[self._place(parent, rows)] = self._forest.log_law(node, grid, scores[node, rows, None])
        if (rows := informed & hidden_parent).any():
            below = self._below[node][self._place(node, rows)]
            sent[self._place(parent, rows)] = _log_product(below, self._towards_grid(node, grid).T)
        self._below[parent] = self._below.get(parent, 0.0) + sent
        self._informed[parent] |= hidden_parent & (known | informed)

    def posteriors(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The downward pass. Yields a node, the rows where it is unknown, and their chances on its grid."""
        beliefs: dict[int, np.ndarray] = {}
        for node in self._forest.order:
            parent, unknown = self._forest.parents[node], self._unknown[node]
            if not unknown.any():
                continue
            belief = np.empty((unknown.sum(), self._sizes[node]))
            if (rows := unknown & ~self._unknown[parent]).any():
                belief[self._place(node, rows)] = self._towards_grid(node, self._scores[parent, rows])
            if (rows := unknown & self._unknown[parent]).any():
                above = (beliefs[parent] - self._sent[node])[self._place(parent, rows)]
                belief[self._place(node, rows)] = _log_product(above, self._towards_grid(node, self.grid(parent)))
            beliefs[node] = belief + self._below.get(node, 0.0)
            yield node, unknown, _normalised(beliefs[node])

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Scores (d, count) given the first row. Only nodes with something known below use the grid."""
        scores = np.repeat(self._scores[:, :1], count, axis=1)
        cells = scores.copy()  # the same draws, at the centres of their grid cells
        for node in self._forest.order:
            parent = self._forest.parents[node]
            if self._informed[node, 0]:
                grid = self.grid(node)
                values, which = np.unique(cells[parent], return_inverse=True)
                chances = _normalised(self._towards_grid(node, values) + self._below[node][0])
                # One search serves all rows, once the running totals of row r are lifted by r.
                lifted = (chances.cumsum(axis=1) + np.arange(len(values))[:, None]).ravel()
                found = np.searchsorted(lifted, which + rng.random(count)) - which * len(grid)
                cells[node] = grid[np.clip(found, 0, len(grid) - 1)]
                scores[node] = cells[node] + (grid[1] - grid[0]) * (rng.random(count) - 0.5)
            elif self._unknown[node, 0]:
                scores[node] = self._forest.draw(node, scores[parent], rng)
        return scores[:-1]


def _normalised(logs: np.ndarray) -> np.ndarray:
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return chances / chances.sum(axis=1, keepdims=True)


def _log_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """log(exp(left) @ exp(right)), floored so that it stays finite."""
    top = left.max(axis=1, keepdims=True)
    return top + np.log(np.exp(np.maximum(left - top, -300)) @ np.exp(np.maximum(right, -300)))
