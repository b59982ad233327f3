"""Fitting the residual law: each kind of term on its own, then their weights by stacking."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.densities.residual.cluster_fit import ClusterFit, fit_clusters
from forest_density.densities.residual.copula_fit import CopulaFit, fit_copula
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.residual.scatter import GLASSO_UP_TO
from forest_density.densities.residual.student import Student
from forest_density.densities.score_forest import ScoreForest
from forest_density.margins.cells import Cells
from forest_density.support.parallel import batches, thread_map

LEAST_ROWS = 20  # or groups; fewer cannot be cross-validated
FITTED_CELLS = 2**24  # a larger table is fitted on its first rows, to bound the memory...
LEAST_FITTED_ROWS = 1000  # ...but on no fewer than these
STACKING_ROUNDS = 50
PRIOR_ROWS = 0.5  # for each kind of term
# The forest's edges were chosen on all the rows, so its held-out scores flatter it, the more so the more edges it has.
# The copula on the scores has no such help, and gets this many imagined rows for each edge.
PRIOR_ROWS_AN_EDGE = 0.1
LEAST_CLAIMED_ROWS = 1.0  # terms that are costly to integrate are dropped if they explain fewer rows


class ResidualFit(NamedTuple):
    """`held_out` (rows,) is each row's log copula density under the whole mixture. No terms means the forest alone."""

    terms: list[Term]
    held_out: np.ndarray


class _Kind(NamedTuple):
    terms: list[Term]  # with weights that sum to one; none for the forest itself
    held_out: np.ndarray
    prior: float = PRIOR_ROWS
    optional: bool = False


def fit_residual(
    forest: ScoreForest,
    cells: Cells,
    discrete: np.ndarray,
    groups: np.ndarray | None,
    forest_held_out: np.ndarray,
    seed: int,
    n_jobs: int | None,
) -> ResidualFit:
    """The rows of `cells` (variables, rows) are in random order, and `forest_held_out` is the forest's log copula
    density of each."""
    (d, n), edges, covered = cells.shape, len(forest.children), forest.with_residuals(discrete)
    if (n if groups is None else len(np.unique(groups))) < LEAST_ROWS or d < 2:
        return ResidualFit([], forest_held_out)
    dtype = np.float32 if d > GLASSO_UP_TO else np.float64

    def fit(on_residuals: bool) -> tuple[CopulaFit, ClusterFit | None]:
        own_discrete = discrete[covered] if on_residuals else discrete

        def rows(part: slice) -> Cells:
            if on_residuals:
                residuals = forest.residuals(cells.low[:, part], covered, dtype)
                return Cells.points(residuals if covered.all() else residuals[covered]).T
            return cells[:, part].map(lambda ends: ends.astype(dtype)).T

        fitted, *others = batches(n, max(FITTED_CELLS // d, LEAST_FITTED_ROWS))
        own, own_groups = rows(fitted), None if groups is None else groups[fitted]
        single = fit_copula(own, own_discrete, seed, own_groups)
        clusters = None if on_residuals else fit_clusters(own, discrete, single, seed, own_groups)
        held_out = [single.held_out, *(log_copula(single.law, rows(part), own_discrete) for part in others)]
        if clusters is not None:
            logs = ([log_copula(law, rows(part), discrete) for law in clusters.laws] for part in others)
            rest = (logsumexp(part, axis=0, b=clusters.shares[:, None]) for part in logs)
            clusters = clusters._replace(held_out=np.concatenate([clusters.held_out, *rest]))
        return CopulaFit(single.law, np.concatenate(held_out), np.empty(0)), clusters

    scales = [False, True] if covered[forest.children].any() and covered.sum() > 1 else [False]
    (copula, clusters), *others = thread_map(fit, scales, n_jobs, "Residual law")
    kinds = [_Kind([], forest_held_out)]
    kinds.append(_Kind([Term(1.0, False, copula.law)], copula.held_out, PRIOR_ROWS + PRIOR_ROWS_AN_EDGE * edges))
    for on_residuals, _ in others:
        if on_residuals.held_out.mean() > 0:
            term = Term(1.0, True, _widened(on_residuals.law, covered))
            kinds.append(_Kind([term], forest_held_out + on_residuals.held_out, optional=True))
    if clusters is not None:
        terms = [Term(share, False, law) for share, law in zip(clusters.shares, clusters.laws, strict=True)]
        kinds.append(_Kind(terms, clusters.held_out, optional=True))

    claimed = _stack(kinds)[1]
    kinds = [kind for kind, rows in zip(kinds, claimed, strict=True) if rows >= LEAST_CLAIMED_ROWS or not kind.optional]
    weights, _ = _stack(kinds)
    held_out = logsumexp([kind.held_out + np.log(weight) for kind, weight in zip(kinds, weights, strict=True)], axis=0)
    if held_out.mean() <= forest_held_out.mean():
        return ResidualFit([], forest_held_out)
    weighted = zip(kinds, weights, strict=True)
    return ResidualFit([term._replace(weight=w * term.weight) for kind, w in weighted for term in kind.terms], held_out)


def _widened(law: Student, covered: np.ndarray) -> Student:
    """The law of the `covered` nodes, with an idle entry for each of the others."""
    variances, loadings = np.ones(len(covered)), np.zeros((len(covered), law.loadings.shape[1]))
    variances[covered], loadings[covered] = law.variances, law.loadings
    return Student(law.degrees, np.zeros(len(covered)), variances, loadings)


def _stack(kinds: list[_Kind]) -> tuple[np.ndarray, np.ndarray]:
    """The weights, by EM, and how many rows each kind explains."""
    logs, prior = np.array([kind.held_out for kind in kinds]), np.array([kind.prior for kind in kinds])
    weights = np.full(len(kinds), 1 / len(kinds))
    for _ in range(STACKING_ROUNDS):
        claimed = softmax(logs + np.log(weights)[:, None], axis=0).sum(axis=1)
        weights = (claimed + prior) / (claimed + prior).sum()
    return weights, claimed
