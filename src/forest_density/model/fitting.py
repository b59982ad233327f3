"""The second half of a fit: select the edges, and fit the density on them."""

from dataclasses import replace

import numpy as np

from forest_density.densities.copula import CopulaDensity, to_normal
from forest_density.densities.kernel import KernelDensity
from forest_density.densities.margins.fit import fit_margins, random_row_order
from forest_density.densities.margins.margin import log_standard_normal
from forest_density.densities.residual.fit import ResidualFit, fit_residual
from forest_density.densities.score_forest import ScoreForest
from forest_density.graphs.edges import Edges
from forest_density.model.evidence import select_by_evidence, swap_candidates
from forest_density.model.forest import Forest
from forest_density.model.links import find_links
from forest_density.model.pair_information import PairInformation
from forest_density.model.selection import kept_on_heldout, propose
from forest_density.model.training import Training
from forest_density.support.compiled import compile_notice
from forest_density.support.parallel import one_blas_thread
from forest_density.tables.domains import detect_domains


def fit_forest(training: Training, shards: Edges | None = None) -> Forest:
    """`shards` is the joined result of `PairInformation.estimate`, if other jobs have done that."""
    with one_blas_thread(), compile_notice():
        information = PairInformation(training)
        candidates = information.candidates(information.estimate() if shards is None else shards)
        proposal = propose(training, information, candidates)
        if training.settings.density != "copula":
            forest = _fit_kernel(training, proposal.edges)
        else:
            swaps = swap_candidates(proposal.edges, information, training)
            links = find_links(training, information, candidates, swaps)
            del information  # its tables are as large as the data
            forest = replace(_fit_copula(training, proposal.edges, swaps), links=links)
    return replace(forest, max_tree_edges=proposal.max_tree_edges, regulators=training.regulators, empty=training.empty)


def _fit_kernel(training: Training, proposal: Edges) -> Forest:
    settings, (pairs, weights) = training.settings, proposal
    assert training.heldout is not None
    whole = KernelDensity.fit(training.density_rows, pairs, settings.density == "kde", settings.bandwidth_scale)
    no_edges, *gains = (term.mean() for term in whole.terms(training.heldout, settings.n_jobs))
    totals, count = kept_on_heldout(gains, settings.rule)
    return Forest(
        training.names, training.order, replace(whole, pairs=pairs[:count]), weights[:count], no_edges + totals
    )


def _fit_copula(training: Training, proposal: Edges, swaps: Edges) -> Forest:
    settings, values = training.settings, training.density_rows
    row_order = random_row_order(values.shape, settings.random_state)
    margins, scores, _, margins_left_out, _ = fit_margins(values, row_order, settings.random_state, settings.n_jobs)
    for column in np.flatnonzero(np.isin(training.order, training.empty)).tolist():
        margins_left_out -= margins.to_normal(np.zeros((1, 1)), column)[1].item()

    heldout_scores, no_edges = None, 0.0
    if training.given_heldout and training.heldout is not None:
        heldout_scores, jacobian = to_normal(margins, training.heldout)
        no_edges = (jacobian + np.nansum(log_standard_normal(heldout_scores), axis=0)).mean()
    edges, fits, curve = select_by_evidence(training, proposal, swaps, scores, heldout_scores)
    mixtures, gains = fits.mixtures, fits.evidence / np.maximum(fits.rows, 1)
    alone = fits.held_out.sum(axis=0, dtype=float)
    del fits

    residual = ResidualFit([], alone)
    if settings.residual:
        forest = ScoreForest(edges.pairs, mixtures, training.size)
        residual = fit_residual(forest, scores, alone, settings.random_state, settings.n_jobs)
    return Forest(
        training.names,
        training.order,
        CopulaDensity(margins, edges.pairs, mixtures, residual.terms, detect_domains(values, training.limits)),
        edges.weights,
        no_edges + curve,
        gains=gains,
        row_scores=(margins_left_out + residual.held_out)[np.argsort(row_order)],
        residual_gain=float((residual.held_out - alone).mean()),
    )
