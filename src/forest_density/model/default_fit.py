"""The default fit: margins, screen, weigh, select, pair laws, and the residual law."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.pairs.fit import PairFits
from forest_density.densities.residual.fit import ResidualFit, fit_residual
from forest_density.densities.sparse_rows import explain_survey, survey_rows
from forest_density.densities.surprise import Explanation, HeldOut, Yardstick, by_variable, typical_of
from forest_density.graphs.edges import Edges
from forest_density.information.driver import Shard
from forest_density.margins.base import MarginFit, Margins
from forest_density.margins.cells import Cells
from forest_density.margins.fit import fit_margins
from forest_density.margins.sparse_cells import SparseCells
from forest_density.model.evidence import select_by_evidence, trial_of
from forest_density.model.explaining import FreshRows, StoredRows
from forest_density.model.forest import Forest
from forest_density.model.links import find_links
from forest_density.model.pair_information import CellTable, PairInformation, is_small
from forest_density.model.resamples import edge_confidence
from forest_density.model.row_traps import warn_about_rows
from forest_density.model.training import Part, Training
from forest_density.support.memory import DENSE_COUNT_CELLS, LEAST_DENSE_ROWS
from forest_density.tables.sparse import dense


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
    margins, heldout, no_edges = fit.margins, None, 0.0
    if training.heldout is not None:
        heldout, no_edges = _heldout_cells(
            margins, training.heldout, isinstance(fit.cells, SparseCells), training.settings.n_jobs
        )
    return fit, CellTable(fit.cells, heldout, margins.discrete, fit.degrees_used, margins.categories), no_edges


def _heldout_cells(
    margins: Margins, rows: Part, keep_sparse: bool, n_jobs: int | None
) -> tuple[Cells | SparseCells, float]:
    if keep_sparse:
        found = SparseCells.of(margins, rows.values.T, rows.conditions, n_jobs)
        return found, found.places.row_sums(found.entries.log_mass(), found.places.strata.max() + 1).mean()
    cells, jacobian = margins.cells(dense(rows.values), rows.conditions)
    return cells, (jacobian + cells.log_mass().sum(axis=0)).mean()


def shortlist_shard(training: Training, shard: Shard) -> Edges:
    return Edges.join([]) if is_small(training) else PairInformation(training, fit_cells(training)[1]).shortlist(shard)


def fit_default(training: Training, shards: Edges | None = None) -> Forest:
    """`shards` is the joined result of `shortlist_shard`, if other jobs have done that."""
    settings, (margins, table, no_edges) = training.settings, fit_cells(training)
    warn_about_rows(training, table.cells.__getitem__)
    information = PairInformation(training, table)
    candidates = information.candidates(information.shortlist() if shards is None else shards)
    trial, bound = trial_of(training, information, candidates)
    links, measures = find_links(training, information, candidates, trial.swaps)
    del information  # its tables are as large as the data

    selected = select_by_evidence(training, table, trial)
    confidence = edge_confidence(training, table, links, trial, selected) if settings.n_resamples else None
    edges, fits = trial.edges.take(selected.kept), selected.fits.take(selected.kept)
    density, cells, evidence = CopulaDensity(margins.margins, edges.pairs, fits.mixtures), table.cells, fits.evidence()
    if isinstance(cells, SparseCells) and np.prod(cells.shape) > DENSE_COUNT_CELLS:
        finished = _finish_sparse(training, density, cells, fits)
    else:
        finished = _finish_dense(training, density, cells[:], fits)
    return Forest(
        training.names,
        training.order,
        training.idle,
        finished.density,
        edges.weights,
        no_edges + selected.curve,
        max_tree_edges=bound,
        regulators=training.regulators,
        confidence=confidence,
        links=links,
        link_measures=measures,
        gains=evidence.stack / np.maximum(evidence.rows, 1),
        row_scores=(margins.left_out + finished.copulas)[np.argsort(training.row_order)],
        residual_gain=finished.residual_gain,
        fitted_rows=finished.rows,
    )


class _Finished(NamedTuple):
    """The `density` with its residual law, and the fitted rows with their log `copulas` as if they were left out."""

    density: CopulaDensity
    residual_gain: float
    copulas: np.ndarray
    rows: FreshRows | StoredRows


def _fit_residual(training: Training, density: CopulaDensity, cells: Cells, alone: np.ndarray) -> ResidualFit:
    """`cells` are those of the first rows, and `alone` their log copula densities under the forest."""
    settings, rows = training.settings, slice(len(alone))
    if not settings.residual:
        return ResidualFit.none(alone)
    own = cells, training.rows.conditions[rows], None if training.groups is None else training.groups[rows]
    return fit_residual(density.forest, density.margins, *own, alone, settings.random_state, settings.n_jobs)


def _finish_dense(training: Training, density: CopulaDensity, cells: Cells, fits: PairFits) -> _Finished:
    by_edge = np.empty((len(fits.mixtures), cells.shape[1]), np.float32)
    for edge, line in enumerate(by_edge):
        line[:] = fits.row_gains(edge)
    alone, of_edges = by_edge.sum(axis=0, dtype=float), by_variable(by_edge, density.pairs, training.size)
    del by_edge
    residual = _fit_residual(training, density, cells, alone)
    density, values = replace(density, residual=residual.terms), dense(training.rows.values)
    held_out = HeldOut(np.array([residual.held_out, residual.of_single]), of_edges, len(alone))
    own = training.rows._replace(values=values), training.row_order, held_out, residual.unseen_by
    rows = FreshRows(density, *own, training.settings.n_jobs)
    return _Finished(density, float((residual.held_out - alone).mean()), residual.held_out, rows)


def _finish_sparse(training: Training, density: CopulaDensity, cells: SparseCells, fits: PairFits) -> _Finished:
    """Only the first rows are made dense, for the residual law."""
    n_jobs, first = training.settings.n_jobs, slice(max(DENSE_COUNT_CELLS // training.size, LEAST_DENSE_ROWS))
    survey = survey_rows(density, cells, fits.row_gains, n_jobs)
    found = explain_survey(density, cells, survey, *training.rows, n_jobs)
    residual = _fit_residual(training, density, cells[:, first], survey.copula[first])
    typical = typical_of(np.array([residual.held_out, residual.of_single]), survey.shares[first])
    yardstick = Yardstick.of_scores(training.size, typical)._replace(usual=survey.usual)
    rows = StoredRows(yardstick, Explanation(*(field[np.argsort(training.row_order)] for field in found)))
    gain = float((residual.held_out - survey.copula[first]).mean())
    return _Finished(replace(density, residual=residual.terms), gain, survey.copula, rows)
