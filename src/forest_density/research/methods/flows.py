"""Zuko's normalising flows, a peer without a graph. The package is optional, since it needs PyTorch."""

from copy import deepcopy
from functools import partial

import numpy as np

from forest_density.columns.splits import Split
from forest_density.research.methods.fitted import Fitted, single_model
from forest_density.research.methods.nonparanormal import on_either_scale
from forest_density.research.methods.tuning import validation_split

KINDS = ("MAF", "NSF")  # masked autoregressive flows, affine and with splines
TRANSFORMS, HIDDEN, BATCH_ROWS, LEARNING_RATE = 3, (64, 64), 64, 1e-3  # as in Zuko's tutorial
MOST_BATCHES = 20  # an epoch; a long table gets larger ones
MOST_EPOCHS, PATIENCE = 400, 15


def _fit_scaled(kind: str, rows: Split, n_jobs: int) -> Fitted:
    """Adam, stopped at the epoch that predicts the held-out rows best."""
    import torch
    import zuko

    torch.set_num_threads(n_jobs)
    torch.manual_seed(0)
    train, heldout = (torch.tensor(part, dtype=torch.float32) for part in rows[:2])
    flow = getattr(zuko.flows, kind)(train.shape[1], transforms=TRANSFORMS, hidden_features=HIDDEN)
    optimiser, best, best_score, best_epoch = torch.optim.Adam(flow.parameters(), LEARNING_RATE), flow, -np.inf, 0
    for epoch in range(MOST_EPOCHS):
        for batch in train[torch.randperm(len(train))].split(max(BATCH_ROWS, len(train) // MOST_BATCHES)):
            optimiser.zero_grad()
            (-flow().log_prob(batch).mean()).backward()
            optimiser.step()
        with torch.no_grad():
            if (score := float(flow().log_prob(heldout).mean())) > best_score:
                best, best_score, best_epoch = deepcopy(flow), score, epoch
        if epoch - best_epoch >= PATIENCE:
            break

    def log_density(values: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return best().log_prob(torch.tensor(values, dtype=torch.float32)).double().numpy()

    return single_model(np.empty((0, 2), dtype=int), np.empty(0), log_density, rows.heldout)


def fit(rows: Split, n_jobs: int, kind: str | None = None) -> Fitted:
    """Early stopping needs held-out rows to the end, so the chosen flow is not fitted again on all."""
    parts = rows if len(rows.heldout) else Split(*validation_split(rows.train), rows.test)
    fits = [
        on_either_scale(partial(_fit_scaled, each), parts, n_jobs, ours)
        for each in ([kind] if kind else KINDS)
        for ours in (True, False)
    ]
    best = max(fits, key=lambda fitted: np.nan_to_num(fitted.log_density(parts.heldout).mean(), nan=-np.inf))
    return single_model(best.edges, best.weights, best.log_density, rows.heldout, best.on_our_scale)
