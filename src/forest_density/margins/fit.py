"""Fitting the margins of a table, of whichever kind they are."""

from collections.abc import Sequence

import numpy as np

from forest_density.margins.base import MarginFit
from forest_density.margins.counts.margins import fit_counts
from forest_density.margins.covariates import Conditions
from forest_density.margins.levels import with_categories
from forest_density.margins.measured_fit import fit_measured
from forest_density.support.errors import InputError
from forest_density.tables.arrays import default_names


def fit_margins(
    values: np.ndarray,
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

    def fit_numbers(own: slice | np.ndarray) -> MarginFit:
        if counts:
            return fit_counts(columns[own], limits[own], conditions, effects, n_jobs)
        return fit_measured(columns[own], limits[own], conditions, effects, groups, n_jobs)

    if is_category is None or not is_category.any():
        fit = fit_numbers(slice(None))
    else:
        numbers = None if is_category.all() else fit_numbers(~is_category)
        fit = with_categories(numbers, columns, is_category, conditions, effects)
    if (failed := (fit.cells.gaps & ~np.isnan(columns)).any(axis=1)).any():
        name = (names or default_names(d))[int(failed.argmax())]
        raise InputError(f"No density could be fitted to the column {name!r}. Rescale it, or drop it.")
    return fit
