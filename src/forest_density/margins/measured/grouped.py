"""Fitting single variables whose rows come in groups.

Near copies vouch for each other when one row is left out, so the fit would put a bump on every group. A variable
therefore keeps only as many of a group's rows as are unlike, and a row is scored by a fit without its group.
"""

import numpy as np

from forest_density.columns.groups import FOLDS, folds_of, intraclass_correlations
from forest_density.margins.margin import MarginData
from forest_density.margins.measured.table_fit import TableFit, fit_tables
from forest_density.margins.measured.ties import has_heavy_ties

# Bumps are fine detail, which two rows share far less than their level. Hermite's k-th term shares the k-th power.
DETAIL_POWER = 4


def fit_tables_to_groups(data: MarginData) -> TableFit:
    columns, groups = data.values, data.groups
    assert groups is not None
    tied, present = has_heavy_ties(columns), ~np.isnan(columns)
    ranks = np.where(present, columns.argsort(axis=1).argsort(axis=1), np.nan)
    likeness = np.where(tied, 0, intraclass_correlations(ranks, groups) ** DETAIL_POWER)[:, None]
    sizes, counted = np.bincount(groups)[groups], present.cumsum(axis=1)
    firsts = np.unique(groups, return_index=True)[1][np.unique(groups, return_inverse=True)[1]]
    in_group = counted - (counted - present)[:, firsts]
    kept = np.where(in_group <= np.rint(sizes / (1 + (sizes - 1) * likeness)), columns, np.nan)

    fit = fit_tables(data._replace(values=kept))
    scores, logs = fit.tables.to_normal(columns)
    for fold in folds_of(len(groups), FOLDS, groups):
        others = np.delete(kept, fold, axis=1)
        if (smooth := ~tied & ~np.isnan(others).all(axis=1)).any():
            tables = fit_tables(data._replace(values=others[smooth])).tables
            logs[smooth, fold] = tables.to_normal(columns[smooth, fold])[1]
    return fit._replace(scores=scores, left_out=logs.sum(axis=0, where=present))
