"""What the paper says of this experiment, and the measurement that decides each statement."""

import numpy as np

from forest_density.research.scores import Tables, per_seed
from forest_density.research.verdicts import Finding, above, ahead, all_of, below, claim


@claim("On Gaussian data, refit glasso has a higher held-out log-likelihood than the forest and glasso.")
def refit_is_best_on_gaussian(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "heldout_loglik", data="gaussian"), "refit_glasso", "paper", "glasso")


@claim("Among very sparse models (taken as 20 edges), glasso is worse than the forest.")
def sparse_glasso_is_worse(tables: Tables) -> Finding:
    curves = tables["curves"].query("data == 'gaussian'").dropna().sort_values("edges", kind="stable")
    at_20 = curves.groupby(["seed", "method"])[["edges", "heldout_loglik"]].apply(
        lambda c: np.interp(20, *c.to_numpy().T)
    )
    return ahead(at_20.unstack(), "paper", "glasso")


@claim("The forest selects a sparser graph than the Gaussian methods.")
def forest_is_sparser(tables: Tables) -> Finding:
    edges = per_seed(tables, "edges", data="gaussian")
    return all_of(ahead(edges, "glasso", "paper"), ahead(edges, "refit_glasso", "paper"))


@claim("The Gaussian methods select too many edges.")
def gaussian_methods_overselect(tables: Tables) -> Finding:
    extra = per_seed(tables, "edges", data="gaussian") - per_seed(tables, "true_edges", data="gaussian")
    return all_of(*(above(extra[name], 0, f"{name} - true edges") for name in ("glasso", "refit_glasso")))


@claim("Glasso's held-out curve flattens but never goes down (taken as: by less than 0.1 nats).")
def glasso_curve_never_falls(tables: Tables) -> Finding:
    curves = tables["curves"].query("data == 'gaussian' and method == 'glasso'").groupby("seed")["heldout_loglik"]
    return below(curves.max() - curves.last(), 0.1, "fall from the peak to the end of the path")


@claim("On non-Gaussian data, the forest has a much higher held-out log-likelihood.")
def forest_predicts_non_gaussian(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "heldout_loglik", data="non_gaussian"), "paper", "glasso", "refit_glasso")


@claim("On non-Gaussian data, the forest estimates the graph more accurately (taken as F1).")
def forest_recovers_non_gaussian(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "f1", data="non_gaussian"), "paper", "glasso", "refit_glasso")
