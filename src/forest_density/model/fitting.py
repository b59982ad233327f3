"""The second half of a fit: select the edges, and fit the density on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.kernel import KernelDensity
from forest_density.densities.margins.fit import fit_margins, shuffled_columns
from forest_density.densities.pairs.fit import fit_pairs
from forest_density.graphs.edges import Edges
from forest_density.model.evidence import rank_by_evidence, significant_count, swap_candidates
from forest_density.model.forest import Density, Forest
from forest_density.model.pair_information import PairInformation
from forest_density.model.selection import propose
from forest_density.model.training import Training
from forest_density.support.parallel import one_blas_thread


class _Selected(NamedTuple):
    """A density, the MI of its edges, and the held-out curve."""

    density: Density
    weights: np.ndarray
    curve: np.ndarray


def fit_forest(training: Training, shards: Edges | None = None) -> Forest:
    """`shards` is the joined result of `PairInformation.estimate`, if other jobs have done that."""
    information = PairInformation(training)
    proposal = propose(training, information, information.estimate() if shards is None else shards)
    with one_blas_thread():
        if training.settings.density == "copula":
            selected = _fit_copula(training, information, proposal.edges)
        else:
            selected = _fit_kernel(training, proposal.edges)
    return Forest(training.names, training.order, *selected, proposal.max_tree_edges)


def _heldout_curve(training: Training, density: Density) -> tuple[np.ndarray, int]:
    """The held-out log-likelihood with 0, 1, 2, ... of the density's edges, and how many the rule keeps."""
    assert training.heldout is not None
    no_edges, *gains = (term.mean() for term in density.terms(training.heldout, training.settings.n_jobs))
    totals = np.cumsum([0, *gains])
    return no_edges + totals, int(totals.argmax()) if training.settings.rule == "prune" else len(density.pairs)


def _fit_kernel(training: Training, proposal: Edges) -> _Selected:
    settings = training.settings
    whole = KernelDensity.fit(
        training.density_rows, proposal.pairs, settings.density == "kde", settings.bandwidth_scale
    )
    curve, count = _heldout_curve(training, whole)
    return _Selected(replace(whole, pairs=proposal.pairs[:count]), proposal.weights[:count], curve)


def _fit_copula(training: Training, information: PairInformation, proposal: Edges) -> _Selected:
    settings, d = training.settings, training.size
    swaps = [swap_candidates(proposal, information, d, len(training.train))] if settings.rule == "prune" else []
    pairs, weights = Edges.join([proposal, *swaps])
    columns, _ = shuffled_columns(training.density_rows, settings.random_state)
    margins, scores, _ = fit_margins(columns, settings.random_state, settings.n_jobs)
    fits = fit_pairs(scores, pairs, settings.n_jobs)
    ranking = rank_by_evidence(pairs, fits.evidence, len(proposal.pairs), d)

    def with_edges(chosen: np.ndarray) -> CopulaDensity:
        return CopulaDensity(margins, pairs[chosen], [fits.mixtures[edge] for edge in chosen])

    if training.given_heldout:
        curve, count = _heldout_curve(training, with_edges(ranking))
    else:
        curve, count = np.empty(0), significant_count(fits.evidence[ranking], d * (d - 1) / 2)
    kept = np.sort(ranking[:count])
    kept = kept[np.argsort(-weights[kept], kind="stable")]
    return _Selected(with_edges(kept), weights[kept], curve)
