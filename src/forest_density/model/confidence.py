"""How often an edge is chosen again when the rows change."""

from dataclasses import replace

import numpy as np

from forest_density.graphs.edges import as_set
from forest_density.model.fitting import fit_forest
from forest_density.model.training import Training
from forest_density.support.parallel import progress

# As many rows as a bootstrap sample has distinct ones. Repeated rows would leak across validation folds.
SHARE = 0.632


def default_resamples(n: int, d: int) -> int:
    """Each resample is a whole fit, so large tables get fewer, and tables with few rows none."""
    return 0 if n < 20 else 20 if d <= 500 and n * d <= 500_000 else 5


def edge_confidence(edges: np.ndarray, training: Training) -> np.ndarray:
    """For each edge, the share of fits to random subsets of the rows that choose it too."""
    settings, names, resamples = training.settings, training.names, training.settings.n_resamples
    values = training.all_rows[:, np.argsort(training.order)]
    heldout = (
        training.heldout[:, np.argsort(training.order)]
        if training.given_heldout and training.heldout is not None
        else None
    )
    rng = np.random.default_rng(settings.random_state)
    votes = np.zeros(len(edges))

    def subset(rows: np.ndarray) -> np.ndarray:
        part = rows[rng.permutation(len(rows))[: max(3, round(SHARE * len(rows)))]]
        part[:, np.isnan(part).all(axis=0)] = 0  # a column that lost all its values becomes an isolated node
        return part

    with progress(resamples, "Edge confidence") as bar:
        for _ in range(resamples if len(edges) else 0):
            reseeded = replace(settings, random_state=int(rng.integers(2**31)))
            training = Training(subset(values), names, reseeded, None if heldout is None else subset(heldout))
            chosen = as_set(fit_forest(training).edges)
            votes += [(i, j) in chosen for i, j in edges.tolist()]
            bar.update()
    return votes / resamples
