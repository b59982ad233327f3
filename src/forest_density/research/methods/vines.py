"""pyvinecopulib's vine copulas, with the settings of its manual that predict best. The package is optional."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import kendalltau

from forest_density.columns.splits import Split
from forest_density.research.methods.fitted import Fitted, single_model
from forest_density.research.methods.our_margins import on_our_intervals, on_our_margins
from forest_density.research.methods.tuning import Settings, tuned
from forest_density.support.normal import log_standard_normal

# Inverting Kendall's tau is much quicker than maximum likelihood, but the package then leaves out its kernel copulas.
FAMILIES = {
    "parametric": (["indep", "gaussian", "student", "clayton", "gumbel", "frank"], "itau"),
    "kernel": (["indep", "tll"], "mle"),
    "both": (["indep", "gaussian", "tll"], "mle"),
}
# Kendall's tau misses links that are not monotone. Chatterjee's xi finds them, and only kernel copulas can fit them.
_KINDS: list[Settings] = [
    {"families": families, "criterion": criterion, "our_margins": True}
    for families, criterion in (("parametric", "tau"), ("both", "tau"), ("both", "cxi"))
]
_MARGINS: list[Settings] = [{}, {"our_margins": False}]
_PENALTIES: list[Settings] = [{}, {"selection": "aic", "smoother": "quadratic"}]


def fit_vine(
    rows: Split,
    n_jobs: int,
    trees: int | None,
    criterion: str = "tau",
    families: str = "kernel",
    selection: str = "mbicv",
    smoother: str = "constant",
    our_margins: bool = False,
) -> Fitted:
    """With `trees` None, the modified BIC truncates the vine. The edges are those of the first tree."""
    import pyvinecopulib as pv
    from pyvinecopulib.sklearn import VineDensity

    controls = pv.FitControlsVinecop(
        family_set=[getattr(pv.families, name) for name in FAMILIES[families][0]],
        parametric_method=FAMILIES[families][1],
        nonparametric_method=smoother,
        selection_criterion=selection,
        tree_criterion=criterion,
        trunc_lvl=trees or rows.train.shape[1] - 1,
        select_trunc_lvl=trees is None,
        num_threads=n_jobs,
    )

    def on_scores(scores: Split, n_jobs: int) -> Fitted:
        vine = pv.Vinecop.from_data(np.asfortranarray(ndtr(scores.train)), controls=controls)

        def log_density(z: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return np.log(vine.pdf(np.asfortranarray(ndtr(z)))) + log_standard_normal(z).sum(axis=1)

        return single_model(*_first_tree(vine, scores.train), log_density, scores.heldout)

    if our_margins:
        return on_our_margins(on_scores, rows, n_jobs)
    model = VineDensity(controls=controls, batch_size=10_000, n_jobs=n_jobs).fit(rows.train)
    own = single_model(*_first_tree(model.distribution_.vinecop, rows.train), model.score_samples, rows.heldout)
    return on_our_intervals(own, rows.train)


def _first_tree(vine: Any, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its edges, without those whose copula is independence, and their taus."""
    d, matrix = values.shape[1], np.asarray(vine.structure.matrix, dtype=int) - 1
    columns = np.flatnonzero([family.name != "indep" for family in vine.families[0]] if vine.trunc_lvl else [])
    edges = np.column_stack([matrix[d - 1 - columns, columns], matrix[0, columns]])
    return edges, np.array([kendalltau(*values[:, edge].T).statistic for edge in edges])


one_tree = partial(tuned, partial(fit_vine, trees=1), [_KINDS, _PENALTIES, _MARGINS])
truncated = partial(tuned, partial(fit_vine, trees=None), [_KINDS, _MARGINS])
