"""Fitting single variables whose rows come in groups.

Near copies vouch for each other when one row is left out, so the fit would put a bump on every group. A variable
therefore keeps only as many of a group's rows as are unlike, and a row is scored by a fit without its group.
"""

import numpy as np

from forest_density.margins.univariate.fit import TableFit, fit_tables
from forest_density.margins.univariate.ties import has_heavy_ties
from forest_density.tables.groups import folds_of, intraclass_correlations

FOLDS = 5
# Bumps are fine detail, which two rows share far less than their level. Hermite's k-th term shares the k-th power.
DETAIL_POWER = 4


def fit_tables_to_groups(columns: np.ndarray, groups: np.ndarray, n_jobs: int | None) -> TableFit:
    """As `fit_tables`. The rows of a group lie side by side."""
    tied, present = has_heavy_ties(columns), ~np.isnan(columns)
    ranks = np.where(present, columns.argsort(axis=1).argsort(axis=1), np.nan)
    likeness = np.where(tied, 0, intraclass_correlations(ranks, groups) ** DETAIL_POWER)[:, None]
    sizes, counted = np.bincount(groups)[groups], present.cumsum(axis=1)
    firsts = np.unique(groups, return_index=True)[1][np.unique(groups, return_inverse=True)[1]]
    places = counted - (counted - present)[:, firsts]
    kept = np.where(places <= np.rint(sizes / (1 + (sizes - 1) * likeness)), columns, np.nan)

    fit = fit_tables(kept, n_jobs)
    scores, logs = fit.tables.to_normal(columns)
    for fold in folds_of(len(groups), FOLDS, groups):
        others = np.delete(kept, fold, axis=1)
        if (own := ~tied & ~np.isnan(others).all(axis=1)).any():
            logs[own, fold] = fit_tables(others[own], n_jobs).tables.to_normal(columns[own, fold])[1]
    return fit._replace(scores=scores, left_out=logs.sum(axis=0, where=present))
