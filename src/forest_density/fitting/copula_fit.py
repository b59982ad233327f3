"""The last steps of the default fit: the forest's regressions, the whole copula, and what it says of the rows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from forest_density.columns.schema import Schema
from forest_density.density.copula import CopulaDensity, Weighted
from forest_density.density.fit import CopulaFit, fit_copula
from forest_density.density.mixture.model import Mixture
from forest_density.density.regression.fit import ScoredRows, fit_regressions
from forest_density.density.regression.terms import Structure
from forest_density.fitting.fitted_rows import ExplainedRows, LeftOutRows
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.plan import MIN_RESIDUAL_ROWS, Plan
from forest_density.fitting.scored import Scored
from forest_density.fitting.training import Training
from forest_density.graphs.edges import NOBODY, best_rooting
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.steps import Steps
from forest_density.tables.sparse import dense, dense_columns
from forest_density.unusual.explain import explain_sparse

MAX_CLOSED = 30  # variables; with more, the factors and the candidate parents soon leave some out


class ForestFit(NamedTuple):
    """`held_out` is as in `RegressionFit`. Each edge points to one of the `children`, and has one of the `gains`."""

    density: CopulaDensity
    held_out: np.ndarray
    children: np.ndarray
    gains: np.ndarray


class Finished(NamedTuple):
    """`copulas` has each row's log copula density, as if it had been left out."""

    density: CopulaDensity
    residual_gain: float
    copulas: np.ndarray
    rows: LeftOutRows | ExplainedRows
    shortcuts: list[str]


def _first_rows(training: Training, scores: ScoreTable) -> ScoredRows:
    first = slice(training.plan.density_rows)
    groups = None if training.groups is None else training.groups[first]
    return ScoredRows(scores.intervals(rows=first).map(np.float64), training.conditions[first], groups)


def _worth_of_rows(plan: Plan, alike: np.ndarray) -> tuple[float, float]:
    """The `share` and the `design_effect` of a `Structure`. `alike` is as in `Sampling`."""
    return plan.density_rows / plan.rows, 1 + float(np.mean(alike**2))


def fit_forest(training: Training, scored: Scored, pairs: np.ndarray, leans: np.ndarray, steps: Steps) -> ForestFit:
    """Each variable is regressed on its one parent. `leans` are those of the pairs' `PairSummary`."""
    plan, margins, rows = training.plan, scored.margins, _first_rows(training, scored.scores)
    order, parents = best_rooting(pairs, leans, plan.variables)
    main = [parent[parent != NOBODY] for parent in parents[:, None]]
    structure = Structure(order, main, [parents[:0]] * len(main), *_worth_of_rows(plan, scored.alike_in_groups))
    fit = fit_regressions(
        margins, structure, rows, rows.intervals, trees=False, n_jobs=training.settings.n_jobs, steps=steps
    )
    children = np.where(parents[pairs[:, 0]] == pairs[:, 1], *pairs.T)
    density = CopulaDensity(margins, pairs, [Weighted(1.0, fit.regressions)], Mixture.empty(margins))
    return ForestFit(density, fit.held_out, children, fit.gains[children])


def _structure(links: LinkSearch, plan: Plan, schema: Schema) -> Structure:
    """The network's order and parents, with its other candidates."""
    (candidates, taken), order = links.network.parents, np.argsort(links.network.order.positions)
    is_main = taken > 0
    if plan.categories_last:
        # Trees give a category any distribution, while a number's has one mode. So a link says more this way round.
        is_category = schema.numbers.columns["binary"].reindex(schema.variables, fill_value=True)
        linked = np.zeros((plan.variables,) * 2, bool)
        order = order[np.argsort(is_category.to_numpy()[order], kind="stable")]
        linked[np.nonzero(is_main)[0], candidates[is_main]] = True
        candidates, is_main = np.indices(linked.shape)[1], linked | linked.T
    positions = np.argsort(order)
    earlier = (candidates != NOBODY) & (positions[candidates] < positions[:, None])
    main, others = ([*map(np.compress, earlier & marks, candidates)] for marks in (is_main, ~is_main))
    return Structure(order, main, others, *_worth_of_rows(plan, links.table.sampling.alike))


def finish(training: Training, scores: ScoreTable, forest: ForestFit, links: LinkSearch) -> Finished:
    plan, settings, schema = training.plan, training.settings, training.schema

    # Counts or shares that set their own depth add up to it. Among few, the density would learn that sum, and think
    # that it knew any one of them from the others.
    is_closed = plan.variables <= MAX_CLOSED and links.table.sampling.depth_shares.sum() > 0.5
    needs = f"over {MAX_CLOSED} counts or shares" if is_closed else f"two variables and {MIN_RESIDUAL_ROWS} rows"
    only_forest = [f"Only the forest was fitted, since the rest needs {needs}."] if settings.residual else []
    fit = CopulaFit(forest.density, np.array([forest.held_out] * 2), only_forest)
    if plan.residual and not is_closed:
        rows = _first_rows(training, scores)
        search = partial(_structure, links, plan, schema) if plan.dense_rows == plan.rows else None
        fit = fit_copula(
            forest.density,
            forest.held_out,
            rows,
            search,
            settings.random_state,
            settings.n_jobs,
        )
    (density, held_out, shortcuts), gain = fit, float((fit.held_out[0] - forest.held_out).mean())
    if plan.density_rows < plan.rows:
        shortcuts = [
            f"The table is large, so the density saw only {plan.density_rows:,} of its {plan.rows:,} rows.",
            *shortcuts,
        ]

    if plan.dense_rows < plan.rows:  # the scores are too large to keep, so the rows are explained now
        baseline, found, copulas = explain_sparse(
            forest.density, scores, training.rows.values, training.conditions, settings.n_jobs
        )
        found = found.take(np.argsort(training.row_order))
        found = found._replace(values=schema.own_values(training.given, found.variables, found.values))
        shortcuts.append("The forest alone gives the row scores and the surprises.")
        return Finished(density, gain, copulas, ExplainedRows(baseline, found), shortcuts)

    others = slice(plan.density_rows, None)
    held_out = np.hstack(
        [held_out, density.log_copulas(scores.intervals(rows=others), training.conditions[others], settings.n_jobs)]
    )
    as_given = schema.numbers.as_given and not len(schema.rounding.variables)
    left_out = LeftOutRows(
        density=density,
        values=dense(training.rows.values),
        schema=schema,
        given=None if as_given else dense_columns(training.given, schema.numbers.names).copy(),
        conditions=training.conditions,
        row_order=training.row_order,
        held_out=held_out,
        suspects=plan.suspects,
        n_jobs=settings.n_jobs,
    )
    return Finished(density, gain, held_out[0], left_out, shortcuts)
