"""The graphical lasso on normal scores, with the default model's margins."""

from collections.abc import Callable

import numpy as np

from forest_density.densities.copula import to_normal
from forest_density.densities.margins.fit import fit_margins, shuffled_columns
from forest_density.research.methods.fitted import Fitted
from forest_density.research.methods.gaussians import glasso
from forest_density.tables.splits import Split


def on_our_margins(fit_scores: Callable[[Split, int], Fitted], rows: Split, n_jobs: int) -> Fitted:
    """Fit a method to the normal scores of the rows, and give its density in the rows' own units."""
    margins = fit_margins(shuffled_columns(rows.train, seed=0)[0], 0, n_jobs).margins
    (train, _), (heldout, jacobian) = (to_normal(margins, part) for part in (rows.train, rows.heldout))
    inner = fit_scores(Split(train.T, heldout.T, heldout.T[:0]), n_jobs)

    def log_density(values: np.ndarray) -> np.ndarray:
        scores, jacobian = to_normal(margins, values)
        return inner.log_density(scores.T) + jacobian

    curve = inner.curve
    if len(jacobian):
        curve = curve.assign(heldout_loglik=curve["heldout_loglik"] + jacobian.mean())
    return Fitted(inner.edges, inner.weights, log_density, curve)


def fit(rows: Split, n_jobs: int) -> Fitted:
    return on_our_margins(glasso, rows, n_jobs)
