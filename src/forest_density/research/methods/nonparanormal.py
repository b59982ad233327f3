"""The graphical lasso on normal scores, with the default model's margins."""

from collections.abc import Callable
from functools import partial

import numpy as np

from forest_density.columns.splits import Split
from forest_density.research.methods.fitted import Fitted
from forest_density.research.methods.gaussians import glasso, refit_glasso
from forest_density.research.methods.glasso import moments
from forest_density.research.methods.our_margins import on_our_intervals, on_our_margins


def fit(rows: Split, n_jobs: int, penalty: float | None = None) -> Fitted:
    return on_our_margins(partial(glasso, penalty=penalty), rows, n_jobs)


def refit(rows: Split, n_jobs: int, penalty: float | None = None) -> Fitted:
    return on_our_margins(partial(refit_glasso, penalty=penalty), rows, n_jobs)


def on_either_scale(fit_scaled: Callable[[Split, int], Fitted], rows: Split, n_jobs: int, our_margins: bool) -> Fitted:
    """Fit a method to normal scores, or else to standardised values."""
    if our_margins:
        return on_our_margins(fit_scaled, rows, n_jobs)
    mean, sd, _ = moments(rows.train)
    inner = fit_scaled(Split(*((part - mean) / sd for part in rows)), n_jobs)
    own = inner._replace(log_density=lambda values: inner.log_density((values - mean) / sd) - np.log(sd).sum())
    return on_our_intervals(own, rows.train)
