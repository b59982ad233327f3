"""The forest: a root is standard normal, and every other variable follows its parent.

A variable depends on its parent's interval, and not on where in it the parent's score lies. So the probability of a row
is a product over the edges, as in a discrete vine (Panagiotelis, Czado and Joe, 2012).
"""

import numpy as np
from scipy.special import ndtri

from forest_density.density.conditionals import Conditionals, Uniforms
from forest_density.graphs.edges import orient
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.density.pairs import Pair


class OldConditionals(Conditionals):
    @property
    def steps(self) -> int:
        """An edge costs five times more than this. The sampler would then draw too few to come near the old answers."""
        return 1000 * len(self.order)


class OldForest(OldConditionals):
    """`on_edges[e]` is the distribution of the two scores of `pairs[e]`.

    Of the `parents` that a method is given, it reads the first alone, and none for a root. The densities that are built
    on the forest therefore list the forest's parent first, and pass all of theirs on.
    """

    def __init__(self, margins: Margins, pairs: np.ndarray, on_edges: list[Pair]) -> None:
        self.margins = margins
        self.order, parent_of = orient(pairs, len(margins))
        self.parents = [parent[parent >= 0] for parent in parent_of[:, None]]
        self._pairs: dict[int, Pair] = {}  # by child
        for (first, second), pair in zip(pairs.tolist(), on_edges, strict=True):
            if parent_of[second] == first:
                self._pairs[second] = pair
            else:
                self._pairs[first] = pair.swapped()

    def parents_with(self, variable: int, others: list[int]) -> np.ndarray:
        """The variable's parent, if it has one, and then each of the `others` once."""
        return np.fromiter(dict.fromkeys([*self.parents[variable], *others]), int)

    def log_ratio(self, variable: int, own: Intervals, parents: Intervals, conditions: Conditions) -> np.ndarray:
        if variable not in self._pairs:
            return np.zeros(len(own))
        return self._pairs[variable].log_conditional(parents[0], own) - own.log_mass()

    def draw(self, variable: int, parents: Intervals, conditions: Conditions, uniforms: Uniforms) -> np.ndarray:
        if variable not in self._pairs:
            return ndtri(uniforms())
        return self._pairs[variable].draw(parents[0], uniforms)

    def residuals(self, variable: int, parents: Intervals, scores: np.ndarray) -> np.ndarray:
        """Phi^-1(Q(scores | parent)), of shape (rows,). Under the forest they are independent and standard normal."""
        return self._pairs[variable].residuals(parents[0], scores) if variable in self._pairs else scores

    def scores_with(self, variable: int, parents: Intervals, residuals: np.ndarray) -> np.ndarray:
        """The inverse of `residuals`."""
        return self._pairs[variable].scores_with(parents[0], residuals) if variable in self._pairs else residuals
