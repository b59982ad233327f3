"""Fitting one Student-t copula: its scatter and its degrees of freedom are chosen by cross-validation.

An interval stands in as its mean score. The variance of those means over a column is its reliability r, and two columns
of means correlate by about sqrt(r_i r_j) times what their scores do. So the scatter is fitted to the means, and then
scaled back up (Spearman's correction for attenuation), as far as the held-out intervals bear out.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from forest_density.columns.groups import folds_of
from forest_density.densities.pairs.mixture import LEAST_VARIANCE
from forest_density.densities.residual.law import log_copula
from forest_density.densities.residual.scatter import MOST_ADDED_FACTORS, RANKS, Recipe, Scatters
from forest_density.density.mixture.student import Conditional, Student, log_student, stretch, unstretch
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import thread_map

Option = TypeVar("Option")

DEGREES = (4.0, 6.0, 9.0, 14.0, 22.0, 40.0, 80.0, 200.0, 1000.0)
FIRST_DEGREES = 22.0
RAW_SHARES = (0.1, 0.25, 0.5, 0.8)
DEGREES_VALUES = 2**16  # of each fold, on which the degrees are judged
CORRECTIONS = (1.0, 0.75, 0.5, 0.0)  # powers of the correction for attenuation; rare values make the full one overshoot
# Up to this share of the columns, discrete ones have no say in the degrees, and are not worth a search of their own.
FEW_DISCRETE, USUAL_CORRECTION = 0.02, 0.75
LEAST_RELIABILITY = 0.02
MOST_CORRECTED_SHARE = 0.95  # of a variable's variance that the correction may give to the factors
# Filtering a row costs (discrete columns) x (rank)^2 steps.
FILTERING_STEPS = 2**20  # a row, up to which factors are added to the shrunk components
JUDGING_STEPS = 2**23  # on each fold, for each candidate correction and degrees
STEPS_AN_INTERVAL = 400  # what an interval's tails cost, in those steps


class CopulaPlan(NamedTuple):
    """The choices of the `Plan` for the one copula."""

    folds: int
    rounds: int
    exact_components: bool
    dtype: str


class CopulaFit(NamedTuple):
    """`held_out` (rows,) is each row's log copula density under a fit without it."""

    law: Student
    held_out: np.ndarray


def best_of(options: Iterable[Option], score: Callable[[Option], float], patience: int = 2) -> tuple[Option, float]:
    """The best option and its score, of options along which the score rises and then falls. The search stops after
    `patience` options that are no better than the best."""
    tried: list[tuple[Option, float]] = []
    for option in options:
        tried.append((option, score(option)))
        if len(tried) - 1 - np.argmax([value for _, value in tried]) >= patience:
            break
    return max(tried, key=lambda item: item[1])


def fit_copula(
    intervals: Intervals,
    discrete: np.ndarray,
    plan: CopulaPlan,
    *,
    edges: np.ndarray,
    seed: int,
    groups: np.ndarray | None = None,
    n_jobs: int | None = 1,
) -> CopulaFit:
    """The rows of `intervals` (rows, d) are in random order, but for those of one of the `groups`. `edges` are those of
    `Scatters`. A round chooses the scatter, then the degrees. The next gives far rows less weight, as EM for
    Student's law does, and has new draws in the gaps. Weights and draws come from fits without the row, so that it
    cannot vouch for itself."""
    (n, d), gaps, rng = intervals.shape, intervals.gaps, np.random.default_rng(seed)
    scores, units = intervals.low, np.ones(d, intervals.low.dtype)
    if discrete.any():
        scores = intervals.means().astype(units.dtype)
        reliabilities = (scores * scores).sum(axis=0, where=~gaps) / np.maximum((~gaps).sum(axis=0), 1)
        units[discrete] = np.sqrt(np.clip(reliabilities[discrete], LEAST_RELIABILITY, 1))
    folds, filled = folds_of(n, plan.folds, groups), np.where(gaps, 0, scores) if gaps.any() else scores
    degrees, correction, row_weights = FIRST_DEGREES, USUAL_CORRECTION, np.ones((n, 1), scores.dtype)
    rounds = 1 if discrete.all() and not gaps.any() else plan.rounds  # or a second would change nothing
    recipe, edges = Recipe(), edges[~discrete[edges].any(axis=1)]
    most_rank = int(np.sqrt(FILTERING_STEPS / max(discrete.sum(), 1)))

    def stretched(part: np.ndarray) -> np.ndarray:
        return stretch(part, degrees)[0] / units

    for remaining in reversed(range(rounds)):
        values = stretched(filled)
        weighted = values * np.sqrt(row_weights)
        estimates = [Scatters(np.delete(weighted, fold, axis=0), edges, plan.exact_components) for fold in folds]
        # Without gaps to draw, an early round gives only the rows' weights, and the components do for those.
        room = most_rank if not remaining or gaps.any() else 0
        recipe, laws = _choose_recipe(
            estimates, [values[fold] for fold in folds], degrees, start=recipe.rank // 2, most_rank=room, n_jobs=n_jobs
        )
        del estimates
        if discrete.mean() > FEW_DISCRETE:
            correction, degrees = _choose_on_intervals(intervals, discrete, folds, laws, units)
        else:
            degrees = _choose_degrees(filled, folds, laws, n_jobs)
        laws = [law.with_degrees(degrees) for law in laws]
        for fold, law in zip(folds, laws, strict=True) if remaining else ():
            for rows in law.batches(fold.start + np.flatnonzero(gaps[fold].any(axis=1))):
                draws = Conditional(law, stretched(scores[rows])).draw(rng)
                filled[rows] = np.where(gaps[rows], unstretch(draws * units, degrees), scores[rows])
            if not discrete.all():  # a far interval of a rare count does not make its row an outlier
                of_points = law.part(~discrete) if discrete.any() else law
                distances = np.maximum(of_points.distances(stretched(filled[fold])[:, ~discrete]), 0)
                row_weights[fold, 0] = (degrees + len(of_points.mean)) / (degrees + distances)
    del values
    scales = units.astype(float) ** -correction
    tasks: list[Callable[[], Any]] = [lambda: Scatters(weighted, edges, plan.exact_components).law(recipe, degrees)]
    for fold, law in zip(folds, laws, strict=True):
        tasks.append(partial(log_copula, _corrected(law, scales), intervals[fold], discrete))
    of_all, *held_out = thread_map(lambda task: task(), tasks, n_jobs, "Factors")
    return CopulaFit(_corrected(of_all, scales), np.concatenate(held_out))


def _corrected(law: Student, scales: np.ndarray) -> Student:
    """The law with each correlation multiplied by both its variables' `scales`, as far as it then stays a law."""
    if (scales == 1).all():
        return law
    if law.loadings.shape[1] < len(scales) - 1:
        shares = 1 - law.variances
        scales = np.minimum(scales, np.sqrt(np.maximum(MOST_CORRECTED_SHARE / np.maximum(shares, 1e-12), 1)))
        return replace(law, variances=1 - shares * scales**2, loadings=law.loadings * scales[:, None])
    matrix = law.matrix() * np.outer(scales, scales)
    np.fill_diagonal(matrix, 1)
    eigenvalues, directions = np.linalg.eigh(matrix)
    least = max(min(law.variances[0], 1 - MOST_CORRECTED_SHARE), LEAST_VARIANCE)
    matrix = (directions * np.maximum(eigenvalues, least)) @ directions.T
    return Student.from_matrix(law.degrees, law.mean, matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))


def _choose_on_intervals(
    intervals: Intervals, discrete: np.ndarray, folds: list[slice], laws: list[Student], units: np.ndarray
) -> tuple[float, float]:
    """The power of the correction, and then the degrees, by the probability of the first held-out rows."""
    rows = 1 + JUDGING_STEPS // (discrete.sum() * (STEPS_AN_INTERVAL + laws[0].loadings.shape[1] ** 2))

    @cache
    def corrected(correction: float) -> list[Student]:
        return [_corrected(law, units.astype(float) ** -correction) for law in laws]

    def score(correction: float, degrees: float) -> float:
        by_fold = zip(folds, corrected(correction), strict=True)
        tried = ((law.with_degrees(degrees), intervals[fold][:rows]) for fold, law in by_fold)
        return sum(log_copula(law, held_out, discrete).sum() for law, held_out in tried)

    correction = best_of(CORRECTIONS, lambda power: score(power, laws[0].degrees), patience=1)[0]
    return correction, best_of(DEGREES[::-2], lambda degrees: score(correction, degrees), patience=1)[0]


def _choose_recipe(
    estimates: list[Scatters],
    held_out: list[np.ndarray],
    degrees: float,
    *,
    start: int,
    most_rank: int,
    n_jobs: int | None,
) -> tuple[Recipe, list[Student]]:
    """The best recipe, and the law that it gives from each of the `estimates`, which lack their `held_out` rows. Ranks
    are tried from `start`, and what is added to the shrunk components stays within `most_rank`."""
    (n, d), best_score, best_laws = (sum(map(len, held_out)), held_out[0].shape[1]), -np.inf, list[Student]()

    def judge(recipe: Recipe, fold: int) -> tuple[Student, float]:
        law = estimates[fold].law(recipe, degrees)
        return law, log_student(law.distances(held_out[fold]), law.whitening.log_determinant, d, degrees).sum()

    @cache
    def score(recipe: Recipe) -> float:
        nonlocal best_score, best_laws
        laws, logs = zip(*thread_map(partial(judge, recipe), range(len(estimates)), n_jobs, "Factors"), strict=True)
        if sum(logs) > best_score:
            best_score, best_laws = sum(logs), list(laws)
        return sum(logs)

    recipe, _ = best_of((Recipe(rank) for rank in RANKS if start <= rank < min(n // 2, d)), score)
    if (room := min(most_rank - recipe.rank, MOST_ADDED_FACTORS)) > 0:
        recipe = max(recipe, recipe._replace(edges=room), key=score)
        blends = (recipe._replace(raw_share=share, raw_rank=room) for share in RAW_SHARES)
        recipe, _ = best_of(chain([recipe], blends), score, patience=1)
    return recipe, best_laws


def _choose_degrees(scores: np.ndarray, folds: list[slice], laws: list[Student], n_jobs: int | None) -> float:
    def judge(degrees: float, fold: int) -> float:
        values, logs = stretch(scores[folds[fold]][: 1 + DEGREES_VALUES // scores.shape[1]], degrees)
        return log_student(laws[fold].distances(values), 0.0, scores.shape[1], degrees).sum() + logs.sum(dtype=float)

    @cache
    def score(degrees: float) -> float:
        return sum(thread_map(partial(judge, degrees), range(len(folds)), n_jobs, "Factors"))

    # From the degrees so far, downwards; and upwards, if that finds nothing better.
    start = DEGREES.index(laws[0].degrees)
    best, _ = best_of(DEGREES[start::-1], score, patience=1)
    return best if best < DEGREES[start] else best_of(DEGREES[start:], score, patience=1)[0]
