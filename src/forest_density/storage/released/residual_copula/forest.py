"""The residuals of a forest's continuous variables."""

import numpy as np

from forest_density.densities.pairs.laws import NormalMixture
from forest_density.densities.pairs.mixture import point_within
from forest_density.densities.pairs.residuals import residuals_of_points
from forest_density.densities.residual.law import log_copula
from forest_density.densities.score_forest import ScoreForest
from forest_density.density.mixture.student import Student
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.residual_copula.tables import ResidualTable


class ResidualForest:
    def __init__(self, forest: ScoreForest) -> None:
        self.order, self.parents, self._forest = forest.order, forest.parents, forest
        self._tables: dict[tuple[int, bool], ResidualTable] = {}

    def _components(self, node: int) -> np.ndarray:
        law = self._forest.laws[node]
        assert isinstance(law, NormalMixture)  # as is that of any two continuous variables
        return law.components

    def with_residuals(self, discrete: np.ndarray) -> np.ndarray:
        """Marks the nodes whose residual is one number: the continuous ones with no `discrete` parent."""
        return ~discrete & ~np.append(discrete, False)[self.parents]

    def residuals(self, scores: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Those of `scores` (variables, rows) at the `wanted` nodes. They are NaN at the others, and where a node or
        its parent is missing."""
        result = np.where(wanted[:, None], scores, np.nan)
        for node in (node for node in self._forest.children if wanted[node]):
            result[node] = residuals_of_points(self._components(node), scores[self.parents[node]], scores[node])[0]
        return result

    def residual_table(self, node: int, tabulated: bool) -> ResidualTable:
        if (node, tabulated) not in self._tables:
            self._tables[node, tabulated] = ResidualTable(self._components(node), tabulated)
        return self._tables[node, tabulated]

    def draw_from(
        self, node: int, above: Intervals, uniforms: np.ndarray, normals: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """The node's scores under the forest, from the caller's random numbers."""
        if isinstance(law := self._forest.laws[node], NormalMixture):
            above = Intervals.points(point_within(law.components, above, uniforms))
        return law.scores_with(above, normals, tolerance)


def log_copula_of_residuals(law: Student, residuals: np.ndarray, has_residual: np.ndarray) -> np.ndarray:
    """`residuals` is (rows, d), and `has_residual` marks the nodes that have any."""
    part = law if has_residual.all() else law.part(has_residual)
    return log_copula(part, Intervals.points(residuals[:, has_residual]), np.zeros(has_residual.sum(), dtype=bool))
