"""Fitting the residual law: each kind of term on its own, then their weights by stacking."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.densities.residual.cluster_fit import CLUSTERS_UP_TO, fit_clusters
from forest_density.densities.residual.copula_fit import CopulaFit, fit_copula
from forest_density.densities.residual.dichotomies import Dichotomies
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.residual.scatter import GLASSO_UP_TO
from forest_density.densities.residual.student import Student
from forest_density.densities.score_forest import ScoreForest
from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions
from forest_density.margins.stacking import mixture_weights
from forest_density.support.parallel import batches, thread_map

LEAST_ROWS = 20  # or groups; fewer cannot be cross-validated
FITTED_CELLS = 2**24  # a larger table is fitted on its first rows, to bound the memory...
LEAST_FITTED_ROWS = 1000  # ...but on no fewer than these
# A tall and wide table is first tried on this many rows. It is fitted no further if that adds next to nothing, and
# the forest leads the copula by more than any number of rows could make up.
PILOT_ROWS = 1000
PILOT_FROM = 8 * PILOT_ROWS
LEAST_PILOT_SHARE = 0.0025  # of the forest's gain
STACKING_ROUNDS = 50
PRIOR_ROWS = 0.5  # for each kind of term
# The forest's edges were chosen on all the rows, so its held-out scores flatter it, the more so the more edges it has.
# The copula on the scores has no such help, and gets this many imagined rows for each edge.
PRIOR_ROWS_AN_EDGE = 0.1
LEAST_GAIN = 0.01  # nats a row; terms that are costly to integrate are dropped if they add less


class ResidualFit(NamedTuple):
    """No terms means the forest alone.

    Attributes
    ----------
    held_out, of_single : (rows,)
        Each row's log copula density under the whole mixture, and under the one Student law on the scores if there is
        one, as if it had been left out.
    unseen_by
        Runs of rows, each with terms on the scores whose clusters were fitted without it.
    copula_lead
        That of the one Student law over the forest, in nats a row, whether or not it is among the terms.
    """

    terms: list[Term]
    held_out: np.ndarray
    of_single: np.ndarray
    unseen_by: list[tuple[slice, list[Term]]]
    copula_lead: float = 0.0

    @classmethod
    def none(cls, forest_held_out: np.ndarray) -> "ResidualFit":
        return cls([], forest_held_out, forest_held_out, [(slice(None), [])])


class _Kind(NamedTuple):
    terms: list[Term]  # with weights that sum to one; none for the forest itself
    held_out: np.ndarray
    prior: float = PRIOR_ROWS
    optional: bool = False


def fit_residual(
    forest: ScoreForest,
    margins: Margins,
    cells: Cells,
    conditions: Conditions,
    groups: np.ndarray | None,
    forest_held_out: np.ndarray,
    seed: int,
    n_jobs: int | None,
    quick: bool = False,
) -> ResidualFit:
    """The rows of `cells` (variables, rows) are in random order, and `forest_held_out` is the forest's log copula
    density of each."""
    (d, n), edges, covered = cells.shape, len(forest.children), forest.with_residuals(margins.discrete)
    if (n if groups is None else len(np.unique(groups))) < LEAST_ROWS or d < 2:
        return ResidualFit.none(forest_held_out)
    if n >= PILOT_FROM and d > CLUSTERS_UP_TO:
        first = slice(PILOT_ROWS)
        alone, some_groups = forest_held_out[first], None if groups is None else groups[first]
        pilot = fit_residual(
            forest, margins, cells[:, first], conditions[first], some_groups, alone, seed, n_jobs, quick=True
        )
        most_to_learn = d * (d - 1) / 4 / PILOT_ROWS  # half a nat for each correlation
        if (pilot.held_out - alone).mean() < LEAST_PILOT_SHARE * alone.mean() and pilot.copula_lead < -most_to_learn:
            return ResidualFit.none(forest_held_out)
    dtype, questions = np.float32 if d > GLASSO_UP_TO else np.float64, Dichotomies(margins)
    fitted, *others = batches(n, max(FITTED_CELLS // d, LEAST_FITTED_ROWS))
    own_groups = None if groups is None else groups[fitted]

    def scores(part: slice) -> Cells:
        return questions.split(cells[:, part], conditions[part]).map(lambda ends: ends.astype(dtype)).T

    def residuals(part: slice) -> Cells:
        found = all_residuals[:, part]
        return Cells.points(found if covered.all() else found[covered]).T

    def fit(on_residuals: bool) -> CopulaFit:
        rows, discrete = (residuals, margins.discrete[covered]) if on_residuals else (scores, questions.discrete)
        single = fit_copula(rows(fitted), discrete, seed, own_groups, quick)
        held_out = [single.held_out, *(log_copula(single.law, rows(part), discrete) for part in others)]
        return single._replace(held_out=np.concatenate(held_out))

    scales = [False, True] if covered[forest.children].any() and covered.sum() > 1 else [False]
    if len(scales) > 1:
        all_residuals = forest.residuals(cells.low, covered, dtype, n_jobs)
    copula, *of_residuals = thread_map(fit, scales, n_jobs, "Residual law")
    clusters = None
    if len(questions.discrete) <= CLUSTERS_UP_TO:
        clusters = fit_clusters(scores(slice(None)), questions.discrete, copula, seed, groups, n_jobs)
    kinds = [_Kind([], forest_held_out)]
    kinds.append(_Kind([Term(1.0, False, copula.law)], copula.held_out, PRIOR_ROWS + PRIOR_ROWS_AN_EDGE * edges))
    for on_residuals in of_residuals:
        if on_residuals.held_out.mean() > 0:
            term = Term(1.0, True, _widened(on_residuals.law, covered))
            kinds.append(_Kind([term], forest_held_out + on_residuals.held_out, optional=True))
    if clusters is not None:
        kinds.append(
            _Kind(_weighted(chain(*clusters.mixtures), 1 / len(clusters.folds)), clusters.held_out, optional=True)
        )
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
        own = zip(clusters.folds, clusters.mixtures, strict=True)
        unseen_by = [(fold, terms[:1] + _weighted(mixture, weights[-1])) for fold, mixture in own]
    return ResidualFit(terms, held_out, copula.held_out, unseen_by, lead)


def _weighted(terms: Iterable[Term], factor: float) -> list[Term]:
    return [term._replace(weight=float(factor * term.weight)) for term in terms]


def _widened(law: Student, covered: np.ndarray) -> Student:
    """The law of the `covered` nodes, with an idle entry for each of the others."""
    variances, loadings = np.ones(len(covered)), np.zeros((len(covered), law.loadings.shape[1]))
    variances[covered], loadings[covered] = law.variances, law.loadings
    return Student(law.degrees, np.zeros(len(covered)), variances, loadings)


def _stack(kinds: list[_Kind]) -> tuple[np.ndarray, np.ndarray]:
    """The weights, by EM, and each row's log density under them."""
    logs, prior = np.array([kind.held_out for kind in kinds]), np.array([kind.prior for kind in kinds])
    ones = np.ones((1, logs.shape[1]))
    weights = mixture_weights(softmax(logs, axis=0)[None], 0 * ones, ones, prior[None], STACKING_ROUNDS)[0][0]
    return weights, logsumexp(logs + np.log(weights)[:, None], axis=0)
