"""pyvinecopulib's vine density, a peer. The package is optional."""

from functools import partial

import numpy as np
from scipy.stats import kendalltau

from forest_density.research.methods.fitted import Fitted, single_model
from forest_density.tables.splits import Split


def fit_vine(rows: Split, n_jobs: int, trees: int | None, criterion: str = "tau") -> Fitted:
    """The edges are the first tree's, weighted by Kendall's tau."""
    import pyvinecopulib as pv
    from pyvinecopulib.sklearn import VineDensity

    d = rows.train.shape[1]
    controls = pv.FitControlsVinecop(family_set=[pv.families.tll], trunc_lvl=trees or d - 1, tree_criterion=criterion)
    model = VineDensity(controls=controls, batch_size=10_000, n_jobs=n_jobs).fit(rows.train)
    matrix = np.asarray(model.distribution_.vinecop.structure.matrix, dtype=int) - 1
    columns = np.arange(d - 1)
    edges = np.column_stack([matrix[d - 1 - columns, columns], matrix[0, columns]])
    taus = np.array([kendalltau(*rows.train[:, edge].T).statistic for edge in edges])
    return single_model(edges, taus, model.score_samples, rows.heldout)


one_tree = partial(fit_vine, trees=1)
full = partial(fit_vine, trees=None)
