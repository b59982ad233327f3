"""The default fit: margins, screen, weigh, select, pair laws, and the residual law."""

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.residual.fit import ResidualFit, fit_residual
from forest_density.densities.score_forest import ScoreForest
from forest_density.densities.surprise import HeldOut, by_variable
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import shortlist_of
from forest_density.information.driver import Shard
from forest_density.margins.base import MarginFit
from forest_density.margins.fit import fit_margins
from forest_density.model.confidence import share_of_votes
from forest_density.model.evidence import select_by_evidence, swap_candidates
from forest_density.model.explaining import FreshRows
from forest_density.model.forest import Forest
from forest_density.model.links import Links, find_links
from forest_density.model.pair_information import PARTNERS, CellTable, PairInformation, is_small
from forest_density.model.row_traps import warn_about_rows
from forest_density.model.selection import propose
from forest_density.model.training import Training


def fit_cells(training: Training) -> tuple[MarginFit, CellTable, float]:
    """Also returns the mean log density of the caller's held-out rows under the margins alone."""
    fit = fit_margins(
        training.rows.values,
        training.settings.n_jobs,
        names=[training.names[column] for column in training.order],
        limits=training.limits,
        conditions=training.rows.conditions,
        effects=training.effects,
        groups=training.groups,
        counts=training.counts,
        is_category=training.is_category,
    )
    heldout, no_edges = None, 0.0
    if training.heldout is not None:
        heldout, jacobian = fit.margins.cells(*training.heldout)
        no_edges = (jacobian + heldout.log_mass().sum(axis=0)).mean()
    return fit, CellTable(fit.cells, heldout, fit.margins.discrete, fit.degrees_used, fit.margins.categories), no_edges


def shortlist_shard(training: Training, shard: Shard) -> Edges:
    return Edges.join([]) if is_small(training) else PairInformation(training, fit_cells(training)[1]).shortlist(shard)


def fit_default(training: Training, shards: Edges | None = None) -> Forest:
    """`shards` is the joined result of `shortlist_shard`, if other jobs have done that."""
    settings, (margins, table, no_edges) = training.settings, fit_cells(training)
    warn_about_rows(training, table.cells.__getitem__)
    information = PairInformation(training, table)
    candidates = information.candidates(information.shortlist() if shards is None else shards)
    proposal, bound = propose(candidates, training.size, settings, information.cross_information)
    swaps = swap_candidates(proposal, information, training)
    links, measures = find_links(training, information, candidates, swaps)
    repeats = information.design_effects(np.vstack([proposal.pairs, swaps.pairs]))
    del information  # its tables are as large as the data

    edges, fits, curve = select_by_evidence(training, table, proposal, swaps, repeats)
    mixtures, gains = fits.mixtures, fits.evidence / np.maximum(fits.rows, 1)
    alone, of_edges = fits.held_out.sum(axis=0, dtype=float), by_variable(fits.held_out, edges.pairs, training.size)
    del fits
    residual = ResidualFit.none(alone)
    if settings.residual:
        forest = ScoreForest(edges.pairs, mixtures, training.size)
        own = margins.margins, table.cells, training.rows.conditions, training.groups
        residual = fit_residual(forest, *own, alone, settings.random_state, settings.n_jobs)
    density = CopulaDensity(margins.margins, edges.pairs, mixtures, residual.terms)
    held_out = HeldOut(np.array([residual.held_out, residual.of_single]), of_edges, len(alone))
    return Forest(
        training.names,
        training.order,
        training.idle,
        density,
        edges.weights,
        no_edges + curve,
        max_tree_edges=bound,
        regulators=training.regulators,
        confidence=_confidence(training, table, links, edges.pairs) if settings.n_resamples else None,
        links=links,
        link_measures=measures,
        gains=gains,
        row_scores=(margins.left_out + residual.held_out)[np.argsort(training.row_order)],
        residual_gain=float((residual.held_out - alone).mean()),
        fitted_rows=FreshRows(
            density, training.rows, training.row_order, held_out, residual.unseen_by, settings.n_jobs
        ),
    )


def _confidence(training: Training, table: CellTable, links: Links, edges: np.ndarray) -> np.ndarray:
    """A resample keeps the margins, and chooses among the best of the whole table's candidates."""
    rule = training.settings.rule
    candidates = shortlist_of(Edges(links.pairs, links.weights), training.size, PARTNERS[rule]).pairs

    def edges_of_resample(rng: np.random.Generator) -> np.ndarray:
        other, rows, heldout = training.resampled(rng)
        part = table._replace(cells=table.cells[:, rows], heldout=table.heldout and table.heldout[:, heldout])
        information = PairInformation(other, part)
        weighed = information.weigh(candidates, cross=rule == "heldout")
        proposal = propose(weighed, training.size, other.settings, information.cross_information).edges
        swaps = swap_candidates(proposal, information, other)
        repeats = information.design_effects(np.vstack([proposal.pairs, swaps.pairs]))
        return select_by_evidence(other, part, proposal, swaps, repeats, graph_only=True).edges.pairs

    return share_of_votes(edges, edges_of_resample, training.settings)
