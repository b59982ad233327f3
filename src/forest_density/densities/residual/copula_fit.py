"""Fitting one Student-t copula: its scatter and its degrees of freedom are chosen by cross-validation."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from forest_density.densities.residual.law import log_copula
from forest_density.densities.residual.scatter import (
    GLASSO_UP_TO,
    PENALTY_RATIO,
    PENALTY_STEPS,
    RANKS,
    Recipe,
    Scatters,
)
from forest_density.densities.residual.student import Conditional, Student, log_student, stretch, unstretch

Option = TypeVar("Option")

FOLDS, WIDE_FOLDS = 5, 3
DEGREES = (4.0, 6.0, 9.0, 14.0, 22.0, 40.0, 80.0, 200.0, 1000.0)
FIRST_DEGREES = 22.0
ROUNDS_FOR_GAPS, WIDE_ROUNDS_FOR_GAPS = 3, 1
WIDE_LEAST_RANK = 4  # on a wide table, a few spare components cost next to nothing
SPARSE_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
DEGREES_CELLS = 2**16  # of each fold, on which the degrees are judged


class CopulaFit(NamedTuple):
    """`held_out` (rows,) is each row's log copula density under a fit without it. `filled` has draws in the gaps."""

    law: Student
    held_out: np.ndarray
    filled: np.ndarray


def folds_of(rows: int, count: int) -> list[slice]:
    return [slice(fold * rows // count, (fold + 1) * rows // count) for fold in range(count)]


def best_of(options: Iterable[Option], score: Callable[[Option], float], patience: int = 2) -> tuple[Option, float]:
    """The best option and its score, of options along which the score rises and then falls.

    The search stops after `patience` options that are no better than the best.
    """
    tried: list[tuple[Option, float]] = []
    for option in options:
        tried.append((option, score(option)))
        if len(tried) - 1 - np.argmax([value for _, value in tried]) >= patience:
            break
    return max(tried, key=lambda item: item[1])


def fit_copula(scores: np.ndarray, seed: int) -> CopulaFit:
    """`scores` (rows, d) are in random order, and NaN is missing.

    A round chooses the scatter, then the degrees. The next gives far rows less weight, as EM for Student's law does,
    and has new draws in the gaps. Weights and draws come from fits without the row, so that it cannot vouch for itself.
    """
    wide, gaps = scores.shape[1] > GLASSO_UP_TO, np.isnan(scores)
    folds, rng = folds_of(len(scores), WIDE_FOLDS if wide else FOLDS), np.random.default_rng(seed)
    filled = np.where(gaps, 0, scores) if gaps.any() else scores
    degrees, row_weights = FIRST_DEGREES, np.ones((len(scores), 1), scores.dtype)
    rounds = (1 + WIDE_ROUNDS_FOR_GAPS * gaps.any()) if wide else (2 + ROUNDS_FOR_GAPS * gaps.any())
    for remaining in reversed(range(rounds)):
        values = stretch(filled, degrees)[0]
        weighted = values * np.sqrt(row_weights)
        recipe, laws = _choose_scatter(weighted, values, folds, degrees, lasso=not wide and remaining <= gaps.any())
        degrees = _choose_degrees(filled, folds, laws)
        laws = [replace(law, degrees=degrees) for law in laws]
        for fold, law in zip(folds, laws, strict=True) if remaining else ():
            for rows in law.batches(fold.start + np.flatnonzero(gaps[fold].any(axis=1))):
                draws = Conditional(law, stretch(scores[rows], degrees)[0]).draw(rng)
                filled[rows] = np.where(gaps[rows], unstretch(draws, degrees), scores[rows])
            distances = np.maximum(law.distances(stretch(filled[fold], degrees)[0]), 0)
            row_weights[fold, 0] = (degrees + scores.shape[1]) / (degrees + distances)
    del values
    held_out = np.concatenate([log_copula(law, scores[fold]) for fold, law in zip(folds, laws, strict=True)])
    return CopulaFit(Scatters(weighted).law(recipe, degrees), held_out, filled)


def _choose_scatter(
    weighted: np.ndarray, values: np.ndarray, folds: list[slice], degrees: float, lasso: bool
) -> tuple[Recipe, list[Student]]:
    """The best recipe, and the law that it gives without each fold."""
    n, d = values.shape
    estimates = [Scatters(np.delete(weighted, fold, axis=0)) for fold in folds]

    @cache
    def score(recipe: Recipe) -> float:
        laws = (estimate.law(recipe, degrees) for estimate in estimates)
        return sum(
            log_student(law.distances(values[fold]), law.whitening.log_determinant, d, degrees).sum()
            for fold, law in zip(folds, laws, strict=True)
        )

    least = WIDE_LEAST_RANK * (d > GLASSO_UP_TO)
    recipe, _ = best_of((Recipe(rank) for rank in RANKS if least <= rank < min(n // 2, d)), score)
    if lasso:
        # The search starts near the size of the largest chance correlations; larger penalties leave too little.
        first = int(np.clip(np.log(np.sqrt(2 * np.log(d) / n)) / np.log(PENALTY_RATIO), 2, PENALTY_STEPS - 1))
        path = (recipe._replace(step=step, sparse_share=1.0) for step in range(first, PENALTY_STEPS))
        plain, _ = best_of(path, score, patience=1)
        back = (plain._replace(step=step, reweighted=True) for step in range(plain.step - 1, 0, -1))
        sparse = max(plain, best_of(back, score, patience=1)[0], key=score)
        recipe = max((sparse._replace(sparse_share=share) for share in SPARSE_SHARES), key=score)
    return recipe, [estimate.law(recipe, degrees) for estimate in estimates]


def _choose_degrees(scores: np.ndarray, folds: list[slice], laws: list[Student]) -> float:
    parts = [scores[fold][: 1 + DEGREES_CELLS // scores.shape[1]] for fold in folds]

    def score(degrees: float) -> float:
        total = 0.0
        for part, law in zip(parts, laws, strict=True):
            values, logs = stretch(part, degrees)
            distances = law.distances(values).astype(float)
            total += log_student(distances, 0.0, part.shape[1], degrees).sum() + logs.sum(dtype=float)
        return total

    return best_of(DEGREES[::-1], score)[0]
