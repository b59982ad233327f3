"""The Gaussian baselines as methods."""

from functools import partial

from forest_density.baselines.glasso import select
from forest_density.data.splits import Split
from forest_density.experiments.fitted import Fitted


def _fit(rows: Split, refitted: bool) -> Fitted:
    model, path = select(rows.train, rows.heldout, refitted)
    strengths = model.partial_correlations()
    order = (-abs(strengths)).argsort(kind="stable")
    return Fitted(model.edges[order], strengths[order], model.log_density, path)


glasso = partial(_fit, refitted=False)
refit_glasso = partial(_fit, refitted=True)
