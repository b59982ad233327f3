"""The default fit: margins, screen, weigh, select, and the laws. Each step is one call in `fit`."""

from typing import NamedTuple

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.pairs.fit import PairFits
from forest_density.densities.parents.fit import Hints
from forest_density.densities.residual.fit import ResidualFit, Sample, fit_residual
from forest_density.densities.surprise import Baseline, Dependence, explain_scores, typical_copulas
from forest_density.fitting.candidates import weigh_candidates
from forest_density.fitting.evidence import Trial, propose_trial, select_by_evidence
from forest_density.fitting.findings import warn_about_few_rows, warn_about_hidden_structure
from forest_density.fitting.fitted_rows import ExplainedRows, LeftOutRows
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.model import Forest, Model
from forest_density.fitting.plan import LEAST_RESIDUAL_ROWS, SUSPECTS
from forest_density.fitting.resamples import edge_confidence
from forest_density.fitting.scored import Scored, for_tests, score_rows
from forest_density.fitting.training import Training, warn_about_columns
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import distinct
from forest_density.information.conditional.search import neighbours_in
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches, thread_map
from forest_density.support.steps import ALL_AT_ONCE, PROPOSE, SCORE, Steps
from forest_density.tables.sparse import dense, dense_columns

SUMMED_EDGES = 128  # by one thread at a time


def fit(training: Training, steps: Steps = ALL_AT_ONCE) -> Model:
    plan, settings = training.plan, training.settings
    warn_about_columns(training.schema, training.rows.values)
    scored = steps.once(SCORE, lambda: score_rows(training, steps))
    tested = for_tests(scored, training)
    warn_about_few_rows(training, tested[1].alike_in_groups)
    trial, weighed, null = steps.once(PROPOSE, lambda: _propose(training, scored, steps))
    selected = select_by_evidence(training, scored, trial, steps)
    confidence = edge_confidence(training, scored, weighed, null, trial, selected) if settings.n_resamples else None
    edges, fits = trial.edges.take(selected.kept), selected.fits.take(selected.kept)
    links = LinkSearch(
        scored.scores,
        tested,
        forest=edges.pairs,
        weighed=weighed,
        plan=plan,
        settings=settings,
        row_order=training.row_order,
    )
    warn_about_hidden_structure(training, links, edges.pairs)
    forest_alone = CopulaDensity(scored.margins, edges.pairs, fits.laws)
    partners = plan.residual and plan.residual.partners
    evidence = fits.evidence()
    gains, best_gains = evidence.stack / np.maximum(evidence.rows, 1), np.zeros(plan.variables)
    np.maximum.at(best_gains, edges.pairs, gains[:, None])
    hints = Hints(
        widths=links.feature_widths,
        alike_in_groups=scored.alike_in_groups,
        best_gains=best_gains,
        partners=neighbours_in(weighed, plan.variables, partners) if partners else None,
    )
    finished = _finish(training, forest_alone, scored.scores, fits, hints)

    forest = Forest(
        weights=edges.weights,
        gains=gains,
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
        shortcuts=finished.shortcuts,
    )


def _propose(training: Training, scored: Scored, steps: Steps) -> tuple[Trial, Edges, float]:
    """The edges on trial; all the candidates, with their MI; and the MI of independent variables."""
    plan, settings = training.plan, training.settings
    information = scored.information(training.split, settings)
    candidates = weigh_candidates(information, plan, settings, steps)
    trial = propose_trial(candidates, information, plan, settings)
    weighed = distinct(Edges.join([candidates, trial.swaps]))
    if settings.rule == "heldout":  # they have their cross MI
        weighed = information.of_pairs(weighed.pairs)
    return trial, weighed, information.null


class _Finished(NamedTuple):
    """The `density` with its residual law, and the fitted `rows` with their log `copulas` as if they were left out."""

    density: CopulaDensity
    residual_gain: float
    copulas: np.ndarray
    rows: LeftOutRows | ExplainedRows
    shortcuts: list[str]


def _finish(
    training: Training, forest_alone: CopulaDensity, scores: ScoreTable, fits: PairFits, hints: Hints
) -> _Finished:
    plan, n_jobs, first = training.plan, training.settings.n_jobs, slice(training.plan.dense_rows)

    def sum_gains(edges: slice) -> np.ndarray:
        return sum(map(fits.row_gains, range(edges.start, edges.stop)), np.zeros(plan.rows))

    alone = sum(thread_map(sum_gains, batches(len(fits.laws), SUMMED_EDGES), n_jobs, "Rows"), np.zeros(plan.rows))
    if plan.residual is not None:
        groups = None if training.groups is None else training.groups[first]
        sample = Sample(scores.intervals(rows=first), training.conditions[first], groups, forest_held_out=alone[first])
        residual = fit_residual(forest_alone, plan.residual, sample, hints, training.settings.random_state, n_jobs)
    else:
        too_few = f"No residual law was fitted, since it needs two variables and {LEAST_RESIDUAL_ROWS} rows."
        residual = ResidualFit.none(forest_alone, alone[first], [too_few] if training.settings.residual else [])
    density, gain = residual.density, float((residual.held_out - alone[first]).mean())
    shares = np.ones(plan.rows) if scores.complete else scores.row_sums(lambda some: ~some.gaps) / len(scores)

    schema = training.schema
    as_given = schema.numbers.as_given and not len(schema.rounding.variables)
    if plan.dense_rows == plan.rows:
        copulas = np.array([residual.held_out, residual.of_single])
        left_out = LeftOutRows(
            density=density,
            values=dense(training.rows.values),
            schema=schema,
            given=None if as_given else dense_columns(training.given, schema.numbers.names).copy(),
            conditions=training.conditions,
            row_order=training.row_order,
            copulas=copulas,
            typical=typical_copulas(copulas, shares),
            edge_gains=[fits.row_gains(edge).astype(np.float16) for edge in range(len(fits.laws))],
            unseen_by=residual.unseen_by,
            suspects=SUSPECTS if len(density.residual) > 1 else max(plan.suspects, int(density.grown is not None)),
            n_jobs=n_jobs,
        )
        return _Finished(density, gain, residual.held_out, left_out, residual.shortcuts)

    # The scores are too large to keep, so the rows are explained now. New rows will be judged in the same way.
    copulas = np.array([alone, alone])
    baseline = Baseline.of(density, training.rows.values, training.conditions, typical_copulas(copulas, shares), 0)
    baseline = baseline._replace(by_forest_alone=True)
    explanation = explain_scores(
        forest_alone,
        scores,
        values=training.rows.values,
        conditions=training.conditions,
        baseline=baseline,
        dependence=Dependence(copulas, edge_gains=fits.row_gains, rounded=plan.pair_laws.binned),
        n_jobs=n_jobs,
    )
    found = explanation.take(np.argsort(training.row_order))
    found = found._replace(values=schema.own_values(training.given, found.variables, found.values))
    shortcuts = residual.shortcuts
    if plan.residual is not None:
        shortcuts = [
            f"The table is large, so the residual law saw only {plan.dense_rows:,} of its {plan.rows:,} rows, and the "
            "forest alone gives the row scores and the surprises.",
            *shortcuts,
        ]
    return _Finished(density, gain, alone, ExplainedRows(baseline, found), shortcuts)
