"""Fitting the margins of a table, of whichever kind they are."""

from collections.abc import Sequence

import numpy as np

from forest_density.margins.base import MarginFit
from forest_density.margins.counts.margins import fit_counts
from forest_density.margins.covariates import Conditions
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
    """
    (n, d), columns = values.shape, values.T
    limits = np.full((d, 2), np.nan) if limits is None else limits
    if conditions is None or effects is None:
        conditions, effects = Conditions.none(n), np.zeros(1, dtype=int)
    if counts:
        fit = fit_counts(columns, limits, conditions, effects, n_jobs)
    else:
        fit = fit_measured(columns, limits, conditions, effects, groups, n_jobs)
    if (failed := (fit.cells.gaps & ~np.isnan(columns)).any(axis=1)).any():
        name = (names or default_names(d))[int(failed.argmax())]
        raise InputError(f"No density could be fitted to the column {name!r}. Rescale it, or drop it.")
    return fit
