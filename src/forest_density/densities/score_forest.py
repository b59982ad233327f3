"""The law of the normal scores: roots are standard normal, and each other node follows its parent."""

from functools import cached_property

import numpy as np

from forest_density.densities.margins.margin import log_standard_normal
from forest_density.densities.pairs import mixture
from forest_density.densities.pairs.residuals import invert, residuals
from forest_density.graphs.edges import orient
from forest_density.support.parallel import batches

GRID_REACH = 8.0  # a grid's half-width; the margins put scores beyond it only thousands of deviations out
WIDEST_STEP, FINEST_STEP = 0.1, 0.008  # the finest resolves duplicated columns
_BATCH_CELLS = 2**15
_STANDARD_NORMAL = mixture.gaussian_copulas(np.zeros(1))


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
    laws : list of mixtures
        For each node; a is the parent, and b the node.
    """

    def __init__(self, pairs: np.ndarray, mixtures: list[np.ndarray], size: int) -> None:
        order, parents = orient(pairs, size)
        self.order: list[int] = order.tolist()
        self.parents: list[int] = parents.tolist()
        self.children = [j if self.parents[j] == i else i for i, j in pairs.tolist()]
        self.laws = [_STANDARD_NORMAL] * size
        for child, (_, second), law in zip(self.children, pairs.tolist(), mixtures, strict=True):
            self.laws[child] = law if child == second else mixture.swap(law)

    def log_law(self, node: int, parent_scores: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return mixture.log_conditional(self.laws[node], parent_scores, scores)

    def gain(self, child: int, scores: np.ndarray) -> np.ndarray:
        """What the edge above `child` adds to each row of `scores` (variables, rows); 0 where it lacks a value."""
        both = scores[[self.parents[child], child]]
        above, own = np.nan_to_num(both)
        return np.where(np.isnan(both).any(axis=0), 0, self.log_law(child, above, own) - log_standard_normal(own))

    def residuals(self, scores: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """The Rosenblatt residuals of `scores` (variables, rows); NaN where a node or its parent is missing."""
        result: np.ndarray = scores.astype(dtype)
        for part in batches(len(self.children), _BATCH_CELLS // max(scores.shape[1], 1)):
            nodes = self.children[part]
            parents = [self.parents[node] for node in nodes]
            result[nodes] = residuals([self.laws[node] for node in nodes], scores[parents], scores[nodes])[0]
        return result

    def from_residuals(self, node: int, parent_scores: np.ndarray, wanted: np.ndarray, tolerance: float) -> np.ndarray:
        if self.parents[node] < 0:
            return wanted
        return invert(self.laws[node], parent_scores.ravel(), wanted.ravel(), tolerance).reshape(wanted.shape)

    def draw(self, node: int, parent_scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.parents[node] < 0:
            return rng.standard_normal(len(parent_scores))
        return mixture.sample_conditional(self.laws[node], parent_scores, rng)

    def grid_sizes(self, refinement: float = 1.0) -> np.ndarray:
        """For each node, enough points to resolve the narrowest law that its neighbours could give it together."""
        steps = np.minimum(self._precisions**-0.5, WIDEST_STEP) / refinement
        return np.ceil(2 * GRID_REACH / np.maximum(steps, FINEST_STEP)).astype(int) + 1

    @cached_property
    def _precisions(self) -> np.ndarray:
        precision = np.ones(len(self.order))
        for child in self.children:
            precision[child] += mixture.conditional_sd(self.laws[child]).min() ** -2
            precision[self.parents[child]] += mixture.conditional_sd(mixture.swap(self.laws[child])).min() ** -2
        return precision
