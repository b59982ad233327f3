"""The graphical lasso on normal scores, with the default model's margins."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from forest_density.densities.copula import to_normal
from forest_density.densities.margins.fit import fit_margins, random_row_order
from forest_density.densities.margins.margin import Margins
from forest_density.research.methods.fitted import Fitted
from forest_density.research.methods.gaussians import glasso, refit_glasso
from forest_density.research.methods.glasso import moments
from forest_density.tables.splits import Split


def our_margins(train: np.ndarray, n_jobs: int) -> tuple[Margins, np.ndarray]:
    """The margins, and the rows' normal scores with ties spread out, as the default model has them."""
    return _margins_of(train.tobytes(), train.shape[1], n_jobs)


@lru_cache(maxsize=2)  # a search for settings asks again and again for those of the same two sets of rows
def _margins_of(content: bytes, variables: int, n_jobs: int) -> tuple[Margins, np.ndarray]:
    values = np.frombuffer(content).reshape(-1, variables)
    order = random_row_order(values.shape, seed=0)
    fitted = fit_margins(values, order, 0, n_jobs)
    return fitted.margins, fitted.scores.T[np.argsort(order)]


def on_our_margins(fit_scores: Callable[[Split, int], Fitted], rows: Split, n_jobs: int) -> Fitted:
    """Fit a method to the normal scores of the rows, and give its density in the rows' own units."""
    margins, train = our_margins(rows.train, n_jobs)
    heldout, jacobian = to_normal(margins, rows.heldout)
    inner = fit_scores(Split(train, heldout.T, heldout.T[:0]), n_jobs)

    def log_density(values: np.ndarray) -> np.ndarray:
        scores, jacobian = to_normal(margins, values)
        return inner.log_density(scores.T) + jacobian

    curve = inner.curve
    if len(jacobian):
        curve = curve.assign(heldout_loglik=curve["heldout_loglik"] + jacobian.mean())
    return Fitted(inner.edges, inner.weights, log_density, curve)


def fit(rows: Split, n_jobs: int) -> Fitted:
    return on_our_margins(glasso, rows, n_jobs)


def refit(rows: Split, n_jobs: int) -> Fitted:
    return on_our_margins(refit_glasso, rows, n_jobs)


def on_either_scale(fit_scaled: Callable[[Split, int], Fitted], rows: Split, n_jobs: int, our_margins: bool) -> Fitted:
    """Fit a method to normal scores, or else to standardised values."""
    if our_margins:
        return on_our_margins(fit_scaled, rows, n_jobs)
    mean, sd, _ = moments(rows.train)
    inner = fit_scaled(Split(*((part - mean) / sd for part in rows)), n_jobs)
    return inner._replace(log_density=lambda values: inner.log_density((values - mean) / sd) - np.log(sd).sum())
