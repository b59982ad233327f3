"""The second half of a fit: select the edges, and fit the density on them."""

from dataclasses import replace

import numpy as np

from forest_density.densities.copula import CopulaDensity, to_normal
from forest_density.densities.kernel import KernelDensity
from forest_density.densities.margins.fit import fit_margins, shuffled_columns
from forest_density.densities.margins.margin import log_standard_normal
from forest_density.densities.residual.fit import fit_residual
from forest_density.graphs.edges import Edges
from forest_density.model.evidence import select_by_evidence
from forest_density.model.forest import Forest
from forest_density.model.links import find_links
from forest_density.model.pair_information import PairInformation
from forest_density.model.selection import Proposal, kept_on_heldout, propose
from forest_density.model.training import Training
from forest_density.support.parallel import one_blas_thread
from forest_density.tables.domains import detect_domains


def fit_forest(training: Training, shards: Edges | None = None) -> Forest:
    """`shards` is the joined result of `PairInformation.estimate`, if other jobs have done that."""
    information = PairInformation(training)
    with one_blas_thread():
        candidates = information.candidates(information.estimate() if shards is None else shards)
        proposal = propose(training, information, candidates)
        if training.settings.density == "copula":
            return _fit_copula(training, information, proposal, candidates)
        return _fit_kernel(training, proposal)


def _fit_kernel(training: Training, proposal: Proposal) -> Forest:
    settings, (pairs, weights) = training.settings, proposal.edges
    assert training.heldout is not None
    whole = KernelDensity.fit(training.density_rows, pairs, settings.density == "kde", settings.bandwidth_scale)
    no_edges, *gains = (term.mean() for term in whole.terms(training.heldout, settings.n_jobs))
    totals, count = kept_on_heldout(gains, settings.rule)
    density = replace(whole, pairs=pairs[:count])
    return Forest(training.names, training.order, density, weights[:count], no_edges + totals, proposal.max_tree_edges)


def _fit_copula(training: Training, information: PairInformation, proposal: Proposal, candidates: Edges) -> Forest:
    settings = training.settings
    columns, row_order = shuffled_columns(training.density_rows, settings.random_state)
    margins = fit_margins(columns, settings.random_state, settings.n_jobs)
    del columns
    heldout_scores, no_edges = None, 0.0
    if training.given_heldout and training.heldout is not None:
        heldout_scores, jacobian = to_normal(margins.margins, training.heldout)
        no_edges = (jacobian + np.nansum(log_standard_normal(heldout_scores), axis=0)).mean()
    edges, fits, curve = select_by_evidence(training, information, proposal.edges, margins.scores, heldout_scores)
    links, gains = find_links(training, information, candidates, edges), fits.evidence / np.maximum(fits.rows, 1)
    density = CopulaDensity(
        margins.margins, edges.pairs, fits.mixtures, domains=detect_domains(training.density_rows, training.limits)
    )
    alone = held_out = fits.held_out.sum(axis=0, dtype=float)
    if settings.residual:
        information.release()
        terms, held_out = fit_residual(density.forest, margins.scores, alone, settings.random_state, settings.n_jobs)
        density = replace(density, residual=terms)
    return Forest(
        training.names,
        training.order,
        density,
        edges.weights,
        no_edges + curve,
        proposal.max_tree_edges,
        links=links,
        gains=gains,
        row_scores=(margins.left_out + held_out)[np.argsort(row_order)],
        residual_gain=float((held_out - alone).mean()),
    )
