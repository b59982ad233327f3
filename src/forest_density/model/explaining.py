"""`explain`: the surprise of new rows, and of the fitted ones as if each had been left out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.residual.law import Term
from forest_density.densities.surprise import Explanation, HeldOut, Yardstick, explain_rows
from forest_density.model.front_end import FrontEnd
from forest_density.model.training import Part
from forest_density.support.parallel import batches, one_blas_thread

BATCH_CELLS = 2**21
UNSEEN = "(a new level)"


def explain_in_batches(
    density: CopulaDensity, yardstick: Yardstick, rows: Part, n_jobs: int | None, held_out: HeldOut | None = None
) -> Explanation:
    def explain(part: slice) -> Explanation:
        return explain_rows(
            density, yardstick, rows.values[part], rows.conditions[part], n_jobs, held_out and held_out.of(part)
        )

    with one_blas_thread():
        return joined([explain(part) for part in batches(len(rows.values), BATCH_CELLS // rows.values.shape[1])])


def joined(parts: list[Explanation]) -> Explanation:
    return Explanation(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class FreshRows:
    """The rows of a fit. They are explained when first asked, since a bare fit has no use for that."""

    density: CopulaDensity
    rows: Part
    row_order: np.ndarray
    held_out: HeldOut
    unseen_by: list[tuple[slice, list[Term]]]  # as in `ResidualFit`
    n_jobs: int | None

    @cached_property
    def yardstick(self) -> Yardstick:
        return Yardstick.of(self.density, *self.rows, self.held_out.copulas)

    @cached_property
    def explanation(self) -> Explanation:
        """In the caller's order of rows."""
        (values, conditions), parts = self.rows, []
        for own, terms in self.unseen_by:
            density, rows = replace(self.density, residual=terms), Part(values[own], conditions[own])
            parts.append(explain_in_batches(density, self.yardstick, rows, self.n_jobs, self.held_out.of(own)))
        return Explanation(*(field[np.argsort(self.row_order)] for field in joined(parts)))


@dataclass(frozen=True)
class StoredRows:
    """What a model file keeps of `FreshRows`."""

    yardstick: Yardstick
    explanation: Explanation


def explanation_table(
    front: FrontEnd, found: Explanation, sizes: np.ndarray | None, index: pd.Index | None
) -> pd.DataFrame:
    """In the caller's units. `found` numbers the variables as the caller does, and `sizes` are the rows' depths."""
    table = pd.DataFrame({"surprise": found.surprise}, index)
    table["variable"] = np.array([*front.nodes, None], dtype=object)[found.variables]
    places = pd.Index(front.preparation.columns).get_indexer(front.names)
    for name, values in (("value", found.values), ("expected", found.expected)):
        own = np.where(found.variables >= 0, places[found.variables], -1)
        column: Any = front.preparation.undo_each(values, own, sizes)
        for category in front.categories:
            rows, column = found.variables == front.names.index(category.name), column.astype(object)
            column[rows] = np.array([*category.levels, UNSEEN], dtype=object)[values[rows].astype(int)]
        table[name] = column
    return table
