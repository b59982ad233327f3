"""The default fit: margins, screen, weigh, select, and the laws. Each step is one call in `fit`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.inference import ROUGH
from forest_density.densities.pairs.fit import PairFits
from forest_density.densities.residual.fit import ResidualFit, fit_residual
from forest_density.densities.surprise import Baseline, Dependence, explain_scores, typical_copulas
from forest_density.fitting.candidates import shortlist, weigh_candidates
from forest_density.fitting.evidence import propose_trial, select_by_evidence
from forest_density.fitting.findings import warn_about_few_rows, warn_about_hidden_structure
from forest_density.fitting.fitted_rows import ExplainedRows, LeftOutRows
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.model import Forest, Model
from forest_density.fitting.resamples import edge_confidence
from forest_density.fitting.scored import score_rows
from forest_density.fitting.training import Training, warn_about_columns
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import distinct
from forest_density.information.driver import Shard
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.sparse import dense, dense_columns

SUMMED_EDGES = 128  # by one thread at a time


def compare(training: Training, shard: Shard) -> Edges:
    if training.plan.all_pairs:
        return Edges.join([])
    information = score_rows(training).information(training.split, training.settings)
    return shortlist(information, training.plan, training.settings, shard)


def fit(training: Training, shards: Edges | None = None) -> Model:
    plan, settings = training.plan, training.settings
    warn_about_columns(training.schema, training.rows.values)
    scored = score_rows(training)
    warn_about_few_rows(training, scored.scores)

    information = scored.information(training.split, settings)
    candidates = weigh_candidates(information, plan, settings, shards)
    trial = propose_trial(candidates, information, plan, settings)
    weighed, null = distinct(Edges.join([candidates, trial.swaps])), information.null
    if settings.rule == "heldout":  # they have their cross MI
        weighed = information.of_pairs(weighed.pairs)
    del information  # its tables are as large as the data

    selected = select_by_evidence(training, scored, trial)
    confidence = edge_confidence(training, scored, weighed, null, trial, selected) if settings.n_resamples else None
    edges, fits = trial.edges.take(selected.kept), selected.fits.take(selected.kept)
    links = LinkSearch(
        scored.scores, scored.sampling, forest=edges.pairs, weighed=weighed, plan=plan, settings=settings
    )
    warn_about_hidden_structure(training, links, edges.pairs)
    imputing = ROUGH._replace(tabulated=plan.tabulate_residuals)
    forest_alone = CopulaDensity(scored.margins, edges.pairs, fits.laws, imputing=imputing)
    finished = _finish(training, forest_alone, scored.scores, fits)

    evidence = fits.evidence()
    forest = Forest(
        weights=edges.weights,
        gains=evidence.stack / np.maximum(evidence.rows, 1),
        confidence=confidence,
        curve=scored.heldout_log_density + selected.curve,
        max_tree_edges=trial.max_tree_edges,
    )
    return Model(
        schema=training.schema,
        density=finished.density,
        forest=forest,
        links=links if plan.dense_rows == plan.rows else links.get(),  # whose scores are too large to keep
        fitted_rows=finished.rows,
        row_scores=(scored.left_out + finished.copulas)[np.argsort(training.row_order)],
        residual_gain=finished.residual_gain,
    )


class _Finished(NamedTuple):
    """The `density` with its residual law, and the fitted `rows` with their log `copulas` as if they were left out."""

    density: CopulaDensity
    residual_gain: float
    copulas: np.ndarray
    rows: LeftOutRows | ExplainedRows


def _finish(training: Training, forest_alone: CopulaDensity, scores: ScoreTable, fits: PairFits) -> _Finished:
    plan, n_jobs, first = training.plan, training.settings.n_jobs, slice(training.plan.dense_rows)

    def sum_gains(edges: slice) -> np.ndarray:
        return sum(map(fits.row_gains, range(edges.start, edges.stop)), np.zeros(plan.rows))

    alone = sum(thread_map(sum_gains, batches(len(fits.laws), SUMMED_EDGES), n_jobs, "Rows"), np.zeros(plan.rows))
    residual = ResidualFit.none(alone[first])
    if plan.residual is not None:
        residual = fit_residual(
            forest_alone,
            plan.residual,
            intervals=scores.intervals(rows=first),
            conditions=training.conditions[first],
            groups=None if training.groups is None else training.groups[first],
            forest_held_out=alone[first],
            seed=training.settings.random_state,
            n_jobs=n_jobs,
        )
    density, gain = replace(forest_alone, residual=residual.terms), float((residual.held_out - alone[first]).mean())
    shares = np.ones(plan.rows) if scores.complete else scores.row_sums(lambda some: ~some.gaps) / len(scores)
    copulas = np.array([residual.held_out, residual.of_single])
    typical = typical_copulas(copulas, shares[first])

    schema = training.schema
    if plan.dense_rows == plan.rows:
        left_out = LeftOutRows(
            density=density,
            values=dense(training.rows.values),
            schema=schema,
            given=None if schema.numbers.as_given else dense_columns(training.given, schema.numbers.names).copy(),
            conditions=training.conditions,
            row_order=training.row_order,
            copulas=copulas,
            typical=typical,
            edge_gains=[gains.astype(np.float16) for gains in fits.held_out],
            unseen_by=residual.unseen_by,
            suspects=plan.suspects,
            n_jobs=n_jobs,
        )
        return _Finished(density, gain, residual.held_out, left_out)

    # The scores are too large to keep, so the rows are explained now.
    baseline = Baseline.of(density, training.rows.values, training.conditions, typical, plan.suspects)
    copulas = np.array([alone, alone])
    explanation = explain_scores(
        forest_alone,
        scores,
        values=training.rows.values,
        conditions=training.conditions,
        baseline=baseline._replace(typical=typical_copulas(copulas, shares), suspects=0),
        dependence=Dependence(copulas, edge_gains=fits.row_gains),
        n_jobs=n_jobs,
    )
    found = explanation.take(np.argsort(training.row_order))
    found = found._replace(values=schema.own_values(training.given, found.variables, found.values))
    return _Finished(density, gain, alone, ExplainedRows(baseline, found))
