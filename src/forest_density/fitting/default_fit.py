"""The default fit: margins, screen, weigh, select, and the laws. Each step is one call in `fit`."""

from typing import NamedTuple

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.pairs.fit import PairFits, fit_pairs
from forest_density.densities.parents.fit import Hints
from forest_density.densities.residual.fit import ResidualFit, Sample, fit_residual
from forest_density.densities.score_forest import ScoreForest
from forest_density.densities.surprise import Baseline, RowDependence, explain_scores, typical_copulas
from forest_density.dependence.pairs import Dependence
from forest_density.fitting.candidates import candidate_pairs
from forest_density.fitting.findings import warn_about_few_rows, warn_about_hidden_structure
from forest_density.fitting.fitted_rows import ExplainedRows, LeftOutRows
from forest_density.fitting.forest import edge_confidence, weigh
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.model import Forest, Model
from forest_density.fitting.plan import LEAST_RESIDUAL_ROWS, SUSPECTS
from forest_density.fitting.scored import for_tests, score_rows
from forest_density.fitting.training import Training, warn_about_columns
from forest_density.graphs.edges import Edges, neighbours_in
from forest_density.margins.scores.table import ScoreTable
from forest_density.paper.selection import kept_on_heldout
from forest_density.support.parallel import batches, thread_map
from forest_density.support.steps import ALL_AT_ONCE, PROPOSE, SCORE, Steps
from forest_density.tables.sparse import dense, dense_columns

SUMMED_EDGES = 128  # by one thread at a time


def fit(training: Training, steps: Steps = ALL_AT_ONCE) -> Model:
    plan, settings = training.plan, training.settings
    warn_about_columns(training.schema, training.rows.values)
    scored = steps.once(SCORE, lambda: score_rows(training, steps))
    table = scored.dependence(settings.n_jobs)
    tested = for_tests(table, training)
    warn_about_few_rows(training, tested.sampling.alike)
    heldout = None
    if scored.heldout is not None:
        heldout = Dependence.of(scored.heldout, table.sampling._replace(rows=scored.heldout.rows), settings.n_jobs)
    weighed = steps.once(
        PROPOSE,
        lambda: weigh(
            training, table, candidate_pairs(table, plan, settings, training.knowledge, steps), training.groups, heldout
        ),
    )
    edges, bound = weighed.forest
    fits = fit_pairs(scored.scores, edges.pairs, plan.pair_laws, training.groups, settings.n_jobs, steps)
    curve = np.empty(0)
    if scored.heldout is not None:
        whole = ScoreForest(edges.pairs, fits.laws, plan.variables)
        curve, count = kept_on_heldout(
            [whole.gain(child, scored.heldout).mean() for child in whole.children], settings.rule
        )
        edges, fits = edges.take(np.arange(count)), fits.take(np.arange(count))
    confidence = edge_confidence(training, table, weighed, edges.pairs, heldout) if settings.n_resamples else None
    links = LinkSearch(
        table,
        tested,
        forest=edges.pairs,
        listed=(weighed.pairs, weighed.summary) if tested is table else None,
        knowledge=training.knowledge,
        plan=plan,
        settings=settings,
        row_order=training.row_order,
        groups=training.groups,
    )
    warn_about_hidden_structure(training, links.hidden)
    forest_alone = CopulaDensity(scored.margins, edges.pairs, fits.laws)
    partners = plan.residual and plan.residual.partners
    gains, best_gains = fits.gains, np.zeros(plan.variables)
    np.maximum.at(best_gains, edges.pairs, gains[:, None])
    hints = Hints(
        widths=table.features.widths,
        alike_in_groups=scored.alike_in_groups,
        best_gains=best_gains,
        partners=neighbours_in(Edges(weighed.pairs, weighed.summary.information), plan.variables, partners)
        if partners
        else None,
    )
    finished = _finish(training, forest_alone, scored.scores, fits, hints)

    forest = Forest(
        weights=edges.weights,
        gains=gains,
        confidence=confidence,
        curve=scored.heldout_log_density + curve,
        max_tree_edges=bound,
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
        dependence=RowDependence(copulas, edge_gains=fits.row_gains, rounded=plan.pair_laws.binned),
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
