"""The default fit: margins, screen, weigh, select, and the copula."""

import numpy as np

from forest_density.dependence.pairs import Dependence
from forest_density.fitting.candidates import candidate_pairs
from forest_density.fitting.copula_fit import finish, fit_forest
from forest_density.fitting.findings import warn_about_few_rows, warn_about_hidden_structure
from forest_density.fitting.forest import edge_confidence, weigh
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.model import Forest, Model
from forest_density.fitting.scored import for_tests, score_rows
from forest_density.fitting.training import Training, warn_about_columns
from forest_density.graphs.edges import positions_in
from forest_density.paper.selection import kept_on_heldout
from forest_density.support.steps import ALL_AT_ONCE, PROPOSE, SCORE, Steps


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
    leans = weighed.summary.leans[positions_in(edges.pairs, weighed.pairs)]
    forest, curve = fit_forest(training, scored, edges.pairs, leans, steps), np.empty(0)
    if scored.heldout is not None:
        ((_, regressions),), rows = forest.density.networks, training.heldout
        assert rows is not None
        conditions = training.design.conditions(rows.beside, training.schema.numbers.depth_covariates(rows.depths))
        gains = regressions.log_ratios(scored.heldout.intervals(), conditions).mean(axis=1)
        curve, count = kept_on_heldout(gains[forest.children].tolist(), settings.rule)
        edges = edges.take(np.arange(count))
        forest = fit_forest(training, scored, edges.pairs, leans[:count], ALL_AT_ONCE)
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
    finished = finish(training, scored.scores, forest, links)
    return Model(
        schema=training.schema,
        density=finished.density,
        forest=Forest(edges.weights, forest.gains, scored.heldout_log_density + curve, bound, confidence),
        links=links if plan.dense_rows == plan.rows else links.get(),  # whose scores are too large to keep
        fitted_rows=finished.rows,
        row_scores=(scored.left_out + finished.copulas)[np.argsort(training.row_order)],
        residual_gain=finished.residual_gain,
        shortcuts=finished.shortcuts,
    )
