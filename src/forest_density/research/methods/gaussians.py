"""The graphical lasso and its refit as methods."""

from functools import partial

from forest_density.research.methods.fitted import NO_CURVE, Fitted
from forest_density.research.methods.glasso import select, select_and_pool
from forest_density.tables.splits import Split, split_rows


def _fit(rows: Split, n_jobs: int, refitted: bool) -> Fitted:
    if len(rows.heldout):
        model, path = select(rows.train, rows.heldout, refitted)
    else:
        halves = split_rows(len(rows.train), seed=0)
        model, path = select_and_pool(rows.train[halves.train], rows.train[halves.heldout], refitted), NO_CURVE
    strengths = model.partial_correlations()
    order = (-abs(strengths)).argsort(kind="stable")
    return Fitted(model.edges[order], strengths[order], model.log_density, path)


glasso = partial(_fit, refitted=False)
refit_glasso = partial(_fit, refitted=True)
