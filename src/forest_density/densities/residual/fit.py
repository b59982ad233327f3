"""Fitting the residual law: each kind of term on its own, then their weights by stacking."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.residual.cluster_fit import fit_clusters
from forest_density.densities.residual.copula_fit import CopulaFit, CopulaPlan, fit_copula
from forest_density.densities.residual.dichotomies import Dichotomies
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.residual.student import Student
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.stacking import HeldOutDensities, mixture_weights
from forest_density.support.parallel import batches, thread_map

LEAST_PILOT_SHARE = 0.0025  # of the forest's gain, below which a pilot adds next to nothing
STACKING_ROUNDS = 50  # of EM; enough to converge
PRIOR_ROWS = 0.5  # for each kind of term
# The forest's edges were chosen on all the rows, so its held-out scores flatter it, the more so the more edges it has.
# The copula on the scores has no such help, and gets this many imagined rows for each edge.
PRIOR_ROWS_AN_EDGE = 0.1
LEAST_GAIN = 0.01  # nats a row; terms that are costly to integrate are dropped if they add less


class ResidualPlan(NamedTuple):
    """The choices of the `Plan` for the residual law. Its copulas are fitted to the first `rows`, and `clusters` may be
    tried too. A `pilot` is fitted first, and nothing more if that adds next to nothing."""

    rows: int
    on_scores: CopulaPlan
    on_residuals: CopulaPlan
    clusters: bool
    pilot: "ResidualPlan | None" = None


class ResidualFit(NamedTuple):
    """No terms means the forest alone."""

    terms: list[Term]
    held_out: np.ndarray  # (rows,): each row's log copula density under the whole mixture, as if it were left out
    of_single: np.ndarray  # the same under the one Student law on the scores, if there is one
    unseen_by: list[tuple[slice, list[Term]]]  # runs of rows, each with terms whose clusters were fitted without it
    copula_lead: float = 0.0  # that of the one Student law over the forest, in nats a row, even if it is dropped

    @classmethod
    def none(cls, forest_held_out: np.ndarray) -> "ResidualFit":
        return cls([], forest_held_out, forest_held_out, [(slice(None), [])])


class _Kind(NamedTuple):
    terms: list[Term]  # with weights that sum to one; none for the forest itself
    held_out: np.ndarray
    prior: float = PRIOR_ROWS
    optional: bool = False


def fit_residual(
    density: CopulaDensity,
    plan: ResidualPlan,
    *,
    intervals: Intervals,
    conditions: Conditions,
    groups: np.ndarray | None,
    forest_held_out: np.ndarray,
    seed: int,
    n_jobs: int | None,
) -> ResidualFit:
    """For a `density` that is the forest alone. The rows of `intervals` (variables, rows) are in random order, and
    `forest_held_out` is the forest's log copula density of each."""
    (d, n), forest, margins = intervals.shape, density.forest, density.margins
    if plan.pilot is not None:
        first = slice(plan.pilot.rows)
        pilot = fit_residual(
            density,
            plan.pilot,
            intervals=intervals[:, first],
            conditions=conditions[first],
            groups=None if groups is None else groups[first],
            forest_held_out=forest_held_out[first],
            seed=seed,
            n_jobs=n_jobs,
        )
        alone = forest_held_out[first].mean()
        most_to_learn = d * (d - 1) / 4 / plan.pilot.rows  # half a nat for each correlation, from any more rows
        if pilot.held_out.mean() - alone < LEAST_PILOT_SHARE * alone and pilot.copula_lead < -most_to_learn:
            return ResidualFit.none(forest_held_out)
    edges, has_residual = len(forest.children), forest.with_residuals(margins.discrete)
    dtype = np.dtype(plan.on_scores.dtype).type
    questions = Dichotomies(margins)
    fitted, *others = batches(n, plan.rows)

    def scores(part: slice) -> Intervals:
        return questions.split(intervals[:, part], conditions[part]).map(lambda ends: ends.astype(dtype)).T

    def residuals(part: slice) -> Intervals:
        found = all_residuals[:, part]
        return Intervals.points(found if has_residual.all() else found[has_residual]).T

    def fit(on_residuals: bool) -> CopulaFit:
        rows, discrete = (residuals, margins.discrete[has_residual]) if on_residuals else (scores, questions.discrete)
        choices = plan.on_residuals if on_residuals else plan.on_scores
        single = fit_copula(rows(fitted), discrete, choices, seed, None if groups is None else groups[fitted])
        held_out = [single.held_out, *(log_copula(single.law, rows(part), discrete) for part in others)]
        return single._replace(held_out=np.concatenate(held_out))

    scales = [False, True] if has_residual[forest.children].any() and has_residual.sum() > 1 else [False]
    if len(scales) > 1:
        all_residuals = forest.residuals(intervals.low, has_residual, dtype, n_jobs)
    copula, *of_residuals = thread_map(fit, scales, n_jobs, "Residual law")
    clusters = None
    if plan.clusters:
        clusters = fit_clusters(scores(slice(None)), questions.discrete, copula, seed, groups, n_jobs)
    kinds = [_Kind([], forest_held_out)]
    prior = PRIOR_ROWS + PRIOR_ROWS_AN_EDGE * edges
    kinds.append(_Kind([Term(1.0, on_residuals=False, law=copula.law)], copula.held_out, prior))
    for on_residuals in of_residuals:
        if on_residuals.held_out.mean() > 0:
            term = Term(1.0, on_residuals=True, law=_widened(on_residuals.law, has_residual))
            kinds.append(_Kind([term], forest_held_out + on_residuals.held_out, optional=True))
    if clusters is not None:
        of_all_folds = _weighted(chain(*clusters.mixtures), 1 / len(clusters.folds))
        kinds.append(_Kind(of_all_folds, clusters.held_out, optional=True))
    weights, held_out = _stack(kinds)
    for costly in [kind for kind in kinds if kind.optional]:
        rest = [kind for kind in kinds if kind is not costly]
        if (without := _stack(rest))[1].mean() > held_out.mean() - LEAST_GAIN:
            kinds, (weights, held_out) = rest, without
    lead = float((copula.held_out - forest_held_out).mean())
    if held_out.mean() <= forest_held_out.mean():
        return ResidualFit.none(forest_held_out)._replace(copula_lead=lead)
    terms = [term for kind, weight in zip(kinds, weights, strict=True) for term in _weighted(kind.terms, weight)]
    unseen_by = [(slice(None), terms[:1])]
    if clusters is not None and kinds[-1].held_out is clusters.held_out:
        by_fold = zip(clusters.folds, clusters.mixtures, strict=True)
        unseen_by = [(fold, terms[:1] + _weighted(mixture, weights[-1])) for fold, mixture in by_fold]
    return ResidualFit(terms, held_out, copula.held_out, unseen_by, lead)


def _weighted(terms: Iterable[Term], factor: float) -> list[Term]:
    return [term._replace(weight=float(factor * term.weight)) for term in terms]


def _widened(law: Student, has_residual: np.ndarray) -> Student:
    """The law of the `has_residual` nodes, with an idle entry for each of the others."""
    variances, loadings = np.ones(len(has_residual)), np.zeros((len(has_residual), law.loadings.shape[1]))
    variances[has_residual], loadings[has_residual] = law.variances, law.loadings
    return Student(law.degrees, np.zeros(len(has_residual)), variances, loadings)


def _stack(kinds: list[_Kind]) -> tuple[np.ndarray, np.ndarray]:
    """The weights, by EM, and each row's log density under them."""
    logs, prior = np.array([kind.held_out for kind in kinds]), np.array([kind.prior for kind in kinds])
    ones = np.ones((1, logs.shape[1]))
    problem = HeldOutDensities(softmax(logs, axis=0)[None], np.zeros(ones.shape), row_weights=ones, prior=prior[None])
    (weights,), _ = mixture_weights(problem, STACKING_ROUNDS)
    return weights, logsumexp(logs + np.log(weights)[:, None], axis=0)
