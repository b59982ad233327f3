"""The graphical lasso and its refit as methods."""

from functools import partial

import numpy as np

from forest_density.columns.splits import Split, split_rows
from forest_density.research.methods.fitted import NO_CURVE, Fitted, single_model
from forest_density.research.methods.glasso import Step, at_penalty, best_on_path, fits_along_path, select_and_pool


def _fit(rows: Split, n_jobs: int, refitted: bool, penalty: float | None = None) -> Fitted:
    """A `penalty`, on the scale of the correlations, takes the place of selection."""
    graphs: list[np.ndarray] = []

    def noted(step: Step) -> Step:
        graphs.extend([] if step.fit is None else [step.fit.edges])
        return step

    if penalty is not None:
        model = at_penalty(rows.train, penalty, refitted)
        return single_model(model.edges, model.partial_correlations(), model.log_density, rows.heldout)
    if len(rows.heldout):
        model, path = best_on_path(map(noted, fits_along_path(rows.train, refitted)), rows.heldout)
    else:
        halves = split_rows(len(rows.train), seed=0)
        model, path = select_and_pool(rows.train[halves.train], rows.train[halves.heldout], refitted), NO_CURVE
    strengths = model.partial_correlations()
    order = (-abs(strengths)).argsort(kind="stable")
    return Fitted(model.edges[order], strengths[order], model.log_density, path, path=graphs)


glasso = partial(_fit, refitted=False)
refit_glasso = partial(_fit, refitted=True)
