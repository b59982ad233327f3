"""What a model knows of the rows that it was fitted to: what is ordinary among them, and how unusual each is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.schema import Schema
from forest_density.densities.copula import EXPLAINED_VALUES, CopulaDensity
from forest_density.densities.residual.law import Term
from forest_density.densities.surprise import Baseline, Explanation, RowDependence, explain_scores
from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.parallel import batches, one_blas_thread


class ExplainedRows(NamedTuple):
    """The `explanation` is in the caller's order of rows."""

    baseline: Baseline
    explanation: Explanation | None


@dataclass(frozen=True)
class LeftOutRows:
    """As `ExplainedRows`, but each field is computed when first asked for, since a bare fit has no use for it.
    `copulas` and `edge_gains` are those of a `RowDependence`, and `unseen_by` is that of the `ResidualFit`."""

    density: CopulaDensity
    values: np.ndarray
    schema: Schema
    given: pd.DataFrame | None  # the caller's numbers, unless the `values` are those
    conditions: Conditions
    row_order: np.ndarray
    copulas: np.ndarray
    typical: np.ndarray
    edge_gains: list[np.ndarray]
    unseen_by: list[tuple[slice, list[Term]]]
    suspects: int
    n_jobs: int | None

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline.of(self.density, self.values, self.conditions, self.typical, self.suspects)

    @cached_property
    def explanation(self) -> Explanation:
        (n, d), parts = self.values.shape, []
        with one_blas_thread():
            for fold, terms in self.unseen_by:
                density, (start, stop, _) = replace(self.density, residual=terms), fold.indices(n)
                for part in batches(stop - start, EXPLAINED_VALUES // d):
                    parts.append(self._explain(density, slice(start + part.start, start + part.stop)))
        found = Explanation.join(parts).take(np.argsort(self.row_order))
        if self.given is None:
            return found
        return found._replace(values=self.schema.own_values(self.given, found.variables, found.values))

    def _explain(self, density: CopulaDensity, rows: slice) -> Explanation:
        values, conditions = self.values[rows], self.conditions[rows]
        dependence = RowDependence(
            self.copulas[:, rows], edge_gains=lambda edge: self.edge_gains[edge][rows], fitted=len(self.values)
        )
        return explain_scores(
            density,
            density.margins.score_table(values, conditions)[0],
            values=values,
            conditions=conditions,
            baseline=self.baseline,
            dependence=dependence,
            n_jobs=self.n_jobs,
        )
