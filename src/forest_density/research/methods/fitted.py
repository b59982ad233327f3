"""What every method gives back, and how it is scored."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split
from forest_density.research.recovery import recovery

NO_CURVE = pd.DataFrame({"edges": [], "heldout_loglik": []})


class Fitted(NamedTuple):
    """`curve` has the columns `edges` and `heldout_loglik`, a row for each model that selection saw.

    A plain density is not yet `on_our_scale`, on which a tie has a probability; see `our_margins.py`.
    """

    edges: np.ndarray
    weights: np.ndarray
    log_density: Callable[[np.ndarray], np.ndarray]
    curve: pd.DataFrame
    on_our_scale: bool = False
    path: Sequence[np.ndarray] = ()  # the edges of each model that it saw, unless those are the first of its own
    seconds: float = np.nan


def single_model(
    edges: np.ndarray,
    weights: np.ndarray,
    log_density: Callable[[np.ndarray], np.ndarray],
    heldout: np.ndarray,
    on_our_scale: bool = False,
) -> Fitted:
    """For a method that selects nothing on the held-out rows, so that its curve is one point."""
    curve = NO_CURVE
    if len(heldout):
        curve = pd.DataFrame({"edges": [len(edges)], "heldout_loglik": [log_density(heldout).mean()]})
    order = np.argsort(-np.abs(weights), kind="stable")
    return Fitted(edges[order], weights[order], log_density, curve, on_our_scale)


def measure(fit: Fitted, rows: Split, truth: np.ndarray | None = None) -> dict[str, float]:
    scores: dict[str, float] = {"edges": len(fit.edges)}
    for name, part in (("heldout", rows.heldout), ("test", rows.test)):
        scores[f"{name}_loglik"] = fit.log_density(part).mean() if len(part) else np.nan
    return scores if truth is None else scores | recovery(fit.edges, truth)
