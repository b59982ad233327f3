"""Fitting the margins of a table, of whichever kind they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from forest_density.margins.base import MarginFit
from forest_density.margins.cells import Cells
from forest_density.margins.counts.margins import fit_counts
from forest_density.margins.covariates import Conditions
from forest_density.margins.levels import LevelFit, MixedMargins, fit_levels
from forest_density.margins.measured_fit import fit_measured
from forest_density.margins.sparse_cells import SparseCells
from forest_density.support.errors import InputError
from forest_density.tables.arrays import default_names
from forest_density.tables.sparse import dense


def fit_margins(
    values: Any,
    n_jobs: int | None,
    *,
    names: Sequence[str] | None = None,
    limits: np.ndarray | None = None,
    conditions: Conditions | None = None,
    effects: np.ndarray | None = None,
    groups: np.ndarray | None = None,
    counts: bool = False,
    is_category: np.ndarray | None = None,
) -> MarginFit:
    """Fit each column of `values` (rows, variables), in which NaN is a gap and minus infinity is below detection.

    Counts may be sparse, and their cells always are.

    Parameters
    ----------
    limits : (variables, 2)
        The user's, with NaN where there is none.
    conditions, effects
        Those of a `Design`.
    groups : (rows,)
        Of rows that are not independent. Those of one group lie side by side.
    is_category : (variables,)
        Marks the columns that hold the codes of levels.
    """
    (n, d), columns = values.shape, values.T
    limits = np.full((d, 2), np.nan) if limits is None else limits
    if conditions is None or effects is None:
        conditions, effects = Conditions.none(n), np.zeros(1, dtype=int)

    is_category = np.zeros(d, dtype=bool) if is_category is None else is_category
    columns = sparse.csr_array(columns) if counts else columns
    levels = {
        variable: fit_levels(dense(columns[[variable]])[0], conditions, effects)
        for variable in np.flatnonzero(is_category).tolist()
    }
    own = columns[~is_category] if levels else columns, limits[~is_category], conditions, effects
    numbers = None if is_category.all() else fit_counts(*own, n_jobs) if counts else fit_measured(*own, groups, n_jobs)
    margins = numbers.margins if numbers else None
    if levels or margins is None:
        margins = MixedMargins(d, margins, {variable: fit.margin for variable, fit in levels.items()})
    if counts:
        cells: Cells | SparseCells = SparseCells.of(margins, columns, conditions, n_jobs)
    else:
        cells = _with_levels(numbers.cells[:] if isinstance(numbers, MarginFit) else None, levels, is_category, n)
        if (failed := (cells.gaps & ~np.isnan(columns)).any(axis=1)).any():
            name = (names or default_names(d))[int(failed.argmax())]
            raise InputError(f"No density could be fitted to the column {name!r}. Rescale it, or drop it.")
    left_out = sum((fit.left_out for fit in levels.values()), numbers.left_out if numbers else np.zeros(n))
    degrees_used = sum(fit.degrees_used for fit in levels.values())
    degrees_used += numbers.degrees_used * (d - len(levels)) if numbers else 0
    return MarginFit(margins, cells, left_out, degrees_used / d)


def _with_levels(numbers: Cells | None, levels: dict[int, LevelFit], is_category: np.ndarray, rows: int) -> Cells:
    if numbers is not None and not levels:
        return numbers
    cells = Cells(*np.empty((2, len(is_category), rows)))
    if numbers is not None:
        cells.low[~is_category], cells.high[~is_category] = numbers.low, numbers.high
    for variable, fit in levels.items():
        cells.low[variable], cells.high[variable] = fit.cells.low, fit.cells.high
    return cells
