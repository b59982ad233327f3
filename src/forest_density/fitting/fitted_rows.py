"""What a model knows of the rows that it was fitted to: what is ordinary among them, and how unusual each is."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.schema import Schema
from forest_density.density.copula import CopulaDensity
from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.parallel import one_blas_thread
from forest_density.unusual.explain import explain_rows
from forest_density.unusual.surprise import Baseline, Explanation, typical_copulas


class ExplainedRows(NamedTuple):
    """The `explanation` is in the caller's order of rows."""

    baseline: Baseline
    explanation: Explanation | None


@dataclass(frozen=True)
class LeftOutRows:
    """As `ExplainedRows`, but each field is computed when first asked for, since a bare fit has no use for it.
    `held_out` is as in `CopulaFit`."""

    density: CopulaDensity
    values: np.ndarray
    schema: Schema
    given: pd.DataFrame | None  # the caller's numbers, unless the `values` are those
    conditions: Conditions
    row_order: np.ndarray
    held_out: np.ndarray
    suspects: int
    n_jobs: int | None

    @cached_property
    def baseline(self) -> Baseline:
        typical = typical_copulas(self.held_out, 1 - np.isnan(self.values).mean(axis=1))
        return Baseline.of(self.density.margins, self.values, self.conditions, typical, self.suspects)

    @cached_property
    def explanation(self) -> Explanation:
        with one_blas_thread():
            found = explain_rows(self.density, self.values, self.conditions, self.baseline, self.n_jobs, self.held_out)
        found = found.take(np.argsort(self.row_order))
        if self.given is None:
            return found
        return found._replace(values=self.schema.own_values(self.given, found.variables, found.values))
