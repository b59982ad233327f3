"""Fitting the residual law: each part on its own, then their weights by stacking."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.columns.groups import FOLDS, folds_of
from forest_density.densities.copula import CopulaDensity
from forest_density.densities.parents.fit import Growth, Hints
from forest_density.densities.parents.law import FurtherParents
from forest_density.densities.residual.cluster_fit import Budget, ClusterFit, fit_clusters, least_rows
from forest_density.densities.residual.copula_fit import CopulaFit, CopulaPlan, fit_copula
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.residual.linked import linked_variables
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.codes import on_the_grid
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.stacking import HeldOutDensities, mixture_weights
from forest_density.support.parallel import batches

STACKING_ROUNDS = 50  # of EM; enough to converge
PRIOR_ROWS = 0.5  # for each part
# The forest's edges were chosen on all the rows, so its held-out scores flatter it, the more so the more edges it has.
# The copula on the scores has no such help, and gets this many imagined rows for each edge.
PRIOR_ROWS_AN_EDGE = 0.1
LEAST_GAIN = 0.01  # nats a row; a part that is costly to integrate is dropped if it adds less
SURVEYED_ROWS = 256  # from which the cost of a row to the clusters is judged
LEAST_PILOTS = 16  # the variables must be this many times those of a pilot, or it would save too little
HOPEFUL_ERRORS = 2.0  # standard errors by which a pilot's estimate is raised, before further parents are given up
LEAST_SHARE_LED = 0.25  # of the rows, in which they must then predict best


class ResidualPlan(NamedTuple):
    """The choices of the `Plan` for the residual law, which is fitted to the first `rows`. Further parents are sought
    among each variable's `partners`, or if that is None among all. Of many variables, `pilot_variables` are tried
    first. One pass over the rows may take the clusters `cluster_steps`. `binned_parents` are fitted to rounded
    intervals. A variable gets none unless one of its edges gains `least_edge_nats` on these rows."""

    rows: int
    copula: CopulaPlan
    partners: int | None
    pilot_variables: int
    cluster_steps: float
    binned_parents: bool
    least_edge_nats: float


class Sample(NamedTuple):
    """The rows of `intervals` (variables, rows) are in random order, but for those of one of the `groups`.
    `forest_held_out` is the forest's log copula density of each."""

    intervals: Intervals
    conditions: Conditions
    groups: np.ndarray | None
    forest_held_out: np.ndarray


class ResidualFit(NamedTuple):
    """`density` is the whole mixture."""

    density: CopulaDensity
    held_out: np.ndarray  # (rows,): each row's log copula density under it, as if the row were left out
    of_single: np.ndarray  # the same under the one Student law, if there is one
    unseen_by: list[tuple[slice, list[Term]]]  # runs of rows, each with Student laws whose clusters did not see it
    shortcuts: list[str]  # what the table's size kept from being fitted

    @classmethod
    def none(cls, forest_alone: CopulaDensity, forest_held_out: np.ndarray, shortcuts: list[str]) -> "ResidualFit":
        return cls(forest_alone, forest_held_out, forest_held_out, [(slice(None), [])], shortcuts)


def fit_residual(
    forest_alone: CopulaDensity, plan: ResidualPlan, sample: Sample, hints: Hints, seed: int, n_jobs: int | None
) -> ResidualFit:
    density = replace(forest_alone, linked=linked_variables(sample.intervals[:, : plan.rows], forest_alone.pairs))
    single = _fit_single(density, plan, sample, seed, n_jobs)
    clusters, shortcuts = _fit_clusters(density, plan, sample, single, seed, n_jobs)
    parts = {"forest": sample.forest_held_out, "single": single.held_out}
    if clusters is not None:
        parts["clusters"] = clusters.of_average
    # An edge is the best of about as many as there are variables, which can flatter it by the log of that.
    edges, parents, growth = len(density.pairs), None, _growth(density, plan, sample, hints)
    hoped_for = _hoped_for(growth, density, plan)
    flattery = edges * np.log(len(density.margins)) / len(single.held_out)
    leads = sample.forest_held_out - flattery + hoped_for > single.held_out
    if hoped_for > LEAST_GAIN and leads.mean() > LEAST_SHARE_LED:
        parents, of_parents = _fit_parents(growth, density, plan, sample, n_jobs)
        parts |= {} if parents is None else {"parents": of_parents}

    weights = _weights_of_useful(parts, edges)
    if clusters is not None:
        parts["clusters"] = clusters.held_out  # a row's own score must owe nothing to laws that saw it
    held_out = _mixed(parts, weights)
    if held_out.mean() <= sample.forest_held_out.mean():
        return ResidualFit.none(forest_alone, sample.forest_held_out, shortcuts)

    terms = [Term(weights["single"], single.law)]
    unseen_by = [(slice(None), terms)]
    if clusters is not None and "clusters" in weights:
        by_fold = zip(clusters.folds, clusters.mixtures, strict=True)
        unseen_by = [(fold, terms + _weighted(mixture, weights["clusters"])) for fold, mixture in by_fold]
        terms = terms + _weighted(chain(*clusters.mixtures), weights["clusters"] / len(clusters.folds))
    grown = replace(parents, weight=weights["parents"]) if parents is not None and "parents" in weights else None
    return ResidualFit(replace(density, residual=terms, grown=grown), held_out, single.held_out, unseen_by, shortcuts)


def _columns(density: CopulaDensity, plan: ResidualPlan, sample: Sample, rows: slice) -> Intervals:
    """Shape (rows, columns), as the Student laws take them."""
    split = density.questions.split(sample.intervals[:, rows], sample.conditions[rows])
    return split.map(lambda ends: ends.astype(plan.copula.dtype)).T


def _fit_single(density: CopulaDensity, plan: ResidualPlan, sample: Sample, seed: int, n_jobs: int | None) -> CopulaFit:
    (fitted, *others), discrete = batches(len(sample.conditions), plan.rows), density.questions.discrete
    groups = None if sample.groups is None else sample.groups[fitted]
    edges = np.array([(density.forest.parents[node], node) for node in density.forest.order])
    edges = np.searchsorted(density.questions.variables, edges[edges[:, 0] >= 0])
    columns = _columns(density, plan, sample, fitted)
    single = fit_copula(columns, discrete, plan.copula, edges=edges, seed=seed, groups=groups, n_jobs=n_jobs)
    of_others = (log_copula(single.law, _columns(density, plan, sample, rows), discrete) for rows in others)
    return single._replace(held_out=np.concatenate([single.held_out, *of_others]))


def _fit_clusters(
    density: CopulaDensity, plan: ResidualPlan, sample: Sample, single: CopulaFit, seed: int, n_jobs: int | None
) -> tuple[ClusterFit | None, list[str]]:
    """Also returns the shortcut, if it is the budget that leaves them too few rows."""
    discrete, n = density.questions.discrete, len(sample.conditions)
    if n < least_rows(len(discrete)):
        return None, []
    budget = Budget.of(_columns(density, plan, sample, slice(SURVEYED_ROWS)), plan.cluster_steps)
    if budget.rows < least_rows(len(discrete)):
        return None, [f"No clusters of rows were fitted, since {len(discrete):,} linked columns would take too long."]
    columns = _columns(density, plan, sample, slice(None))
    return fit_clusters(columns, discrete, single, budget=budget, seed=seed, groups=sample.groups, n_jobs=n_jobs), []


def _growth(density: CopulaDensity, plan: ResidualPlan, sample: Sample, hints: Hints) -> Growth:
    fitted = slice(plan.rows)
    intervals = sample.intervals[:, fitted]
    return Growth(
        density.forest,
        density.margins,
        intervals=on_the_grid(intervals) if plan.binned_parents else intervals,
        conditions=sample.conditions[fitted],
        folds=folds_of(plan.rows, FOLDS, None if sample.groups is None else sample.groups[fitted]),
        hints=hints,
        wanted=hints.best_gains * plan.rows >= plan.least_edge_nats,
    )


def _hoped_for(growth: Growth, density: CopulaDensity, plan: ResidualPlan) -> float:
    """The most that further parents could add to a row, by a pilot. Few variables need none."""
    if len(linked := density.questions.variables) < LEAST_PILOTS * plan.pilot_variables:
        return np.inf
    pilot = linked[np.linspace(0, len(linked) - 1, plan.pilot_variables).astype(int)].tolist()
    gains = len(linked) * np.array([gain.held_out.mean() for gain in growth.gains(pilot, n_jobs=1)])
    return gains.mean() + HOPEFUL_ERRORS * gains.std() / np.sqrt(len(gains))


def _fit_parents(
    growth: Growth, density: CopulaDensity, plan: ResidualPlan, sample: Sample, n_jobs: int | None
) -> tuple[FurtherParents | None, np.ndarray]:
    """With each row's log copula density under them."""
    (fitted, *others), forest, margins = batches(len(sample.conditions), plan.rows), density.forest, density.margins
    logs, optimism = np.zeros(fitted.stop), 0.0
    for gain in growth.gains(forest.order, n_jobs):
        logs, optimism = logs + gain.held_out, optimism + gain.optimism
    # The optimism is only an estimate, so what is left of the gain must be as large again.
    if logs.mean() <= optimism or (parents := growth.law()) is None:
        return None, sample.forest_held_out
    of_others = (
        parents.log_ratios(forest, margins, sample.intervals[:, rows], sample.conditions[rows]) for rows in others
    )
    return parents, sample.forest_held_out + np.concatenate([logs, *of_others])


def _weighted(terms: Iterable[Term], factor: float) -> list[Term]:
    return [term._replace(weight=float(factor * term.weight)) for term in terms]


def _weights_of_useful(parts: dict[str, np.ndarray], edges: int) -> dict[str, float]:
    """A part that is costly to integrate is left out, unless it adds `LEAST_GAIN`."""
    weights = _stack(parts, edges)
    for costly in [name for name in ("parents", "clusters") if name in parts]:
        without = _stack({name: parts[name] for name in weights if name != costly}, edges)
        if _mixed(parts, without).mean() > _mixed(parts, weights).mean() - LEAST_GAIN:
            weights = without
    return weights


def _stack(parts: dict[str, np.ndarray], edges: int) -> dict[str, float]:
    """The weights, by EM."""
    prior = np.array([[PRIOR_ROWS + PRIOR_ROWS_AN_EDGE * edges * (name == "single") for name in parts]])
    logs = np.array([*parts.values()])
    ones = np.ones((1, logs.shape[1]))
    problem = HeldOutDensities(softmax(logs, axis=0)[None], np.zeros(ones.shape), row_weights=ones, prior=prior)
    (weights,), _ = mixture_weights(problem, STACKING_ROUNDS)
    return dict(zip(parts, weights.tolist(), strict=True))


def _mixed(parts: dict[str, np.ndarray], weights: dict[str, float]) -> np.ndarray:
    """Each row's log density under the parts that have `weights`."""
    return logsumexp([parts[name] + np.log(weight) for name, weight in weights.items()], axis=0)
