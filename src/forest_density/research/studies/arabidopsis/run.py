"""Section 6.2.1 over many splits, with the variations that could explain a different result."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from scipy.stats import shapiro

from forest_density.columns.splits import Split, split_rows
from forest_density.graphs.edges import as_set, orient
from forest_density.paper.bandwidths import plug_in
from forest_density.research.datasets import Dataset
from forest_density.research.kernels import log_kde
from forest_density.research.methods.fitted import Fitted
from forest_density.research.methods.glasso import select
from forest_density.research.scores import Tables
from forest_density.research.trials import Recorder

METHODS = ("paper", "glasso", "refit_glasso", "kde_paper", "forest_alone")


def run(*, data: Dataset, splits: int, n_jobs: int) -> Tables:
    """Design "halves" is the paper's; "tested" first sets a fifth of the rows aside."""
    recorder, causes = Recorder(data.names, n_jobs), []
    n = len(data.values)
    for seed in range(splits):
        rows = data.take(split_rows(n, seed))
        fits = recorder.run(METHODS, rows, None, drawn=seed == 0, design="halves", seed=seed)
        causes.append({"seed": seed} | _variations(rows, fits))
        recorder.run(
            METHODS[:3], data.take(split_rows(n, seed, test_rows=n // 5)), None, False, design="tested", seed=seed
        )
    nodes = pd.DataFrame({"variable": data.names, "shapiro_p": shapiro(data.values, axis=0).pvalue})
    if data.groups is not None:
        nodes["group"] = data.groups
    return recorder.tables() | {"causes": pd.DataFrame(causes), "nodes": nodes}


def _variations(rows: Split, fits: dict[str, Fitted]) -> dict[str, float]:
    """What each possible slip would add to a score, and how alike the two graphs are."""
    gaussian, _ = select(rows.train, rows.heldout, refitted=False)
    log_determinant = np.linalg.slogdet(gaussian.precision)[1] - 2 * np.log(gaussian.sd).sum()
    forest, glasso = as_set(fits["paper"].edges), as_set(fits["glasso"].edges)
    return {
        "wrong_sign_adds_to_glasso": len(gaussian.sd) * np.log(2 * np.pi) - log_determinant,
        "no_jacobian_adds_to_forest": np.log(np.ptp(rows.train, axis=0)).sum(),
        "forest_log_mass": log_mass(rows.train, fits["paper"].edges),
        "jaccard": len(forest & glasso) / max(len(forest | glasso), 1),
    }


def log_mass(train: np.ndarray, pairs: np.ndarray, side: int = 100) -> float:
    """The log integral of the paper's density, out to six bandwidths past the data."""
    h1, h2 = plug_in(train)
    grids = np.linspace(train.min(axis=0) - 6 * h2, train.max(axis=0) + 6 * h2, side).T
    margins = [log_kde(train[:, [v]], h1[[v]], grid[:, None]) for v, grid in enumerate(grids)]
    below = [margin + np.log(grid[1] - grid[0]) for margin, grid in zip(margins, grids, strict=True)]
    order, parents = orient(pairs, len(grids))
    total = 0.0
    for node in order[::-1]:
        if (parent := parents[node]) < 0:
            total += logsumexp(below[node])
            continue
        points = np.stack(np.meshgrid(grids[parent], grids[node], indexing="ij"), axis=-1).reshape(-1, 2)
        joint = log_kde(train[:, [parent, node]], h2[[parent, node]], points).reshape(side, side)
        below[parent] += logsumexp(joint - margins[node] + below[node], axis=1) - margins[parent]
    return float(total)
