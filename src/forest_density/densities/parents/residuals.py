"""One regression of `law.py`, and the residual that it is about: from values to residuals, and back."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from forest_density.densities.score_forest import ScoreForest
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.normal import bounds_of

WHOLE = -1  # in place of a question: the regression is of a variable's whole residual
ONE = -1  # in place of a feature: the second factor of a term that is no product
DRAW_TOLERANCE = 1e-4  # of a residual, when a score is found from it; rectangles are no more accurate
FARTHEST_RESIDUAL = 7.0  # of a draw; the chance beyond it is below `LEAST_TAIL`


class Regression(NamedTuple):
    """`terms` (k, 2) number each term's two factors among the law's features, and `coefficients` is (k,)."""

    variable: int
    question: int
    intercept: float
    spread: float
    fallback: float
    terms: np.ndarray
    coefficients: np.ndarray

    def with_fallback(self, logs: np.ndarray) -> np.ndarray:
        """From `log_moved` to the log ratio."""
        return np.logaddexp(np.log1p(-self.fallback) + logs, np.log(self.fallback))


def log_moved(residuals: Intervals, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The log chance of the `residuals` under N(means, spreads^2), over that under N(0, 1). Zero at a gap."""
    moved = residuals.standardised(means, spreads)
    return moved.log_mass() - residuals.log_mass() - np.where(moved.low == moved.high, np.log(spreads), 0)


class Residuals:
    """What each regression is about, from the intervals of a variable and of its parent in the forest."""

    def __init__(self, forest: ScoreForest, margins: Margins) -> None:
        self.forest, self._margins = forest, margins

    def of(self, variable: int, questions: list[int], above: Intervals, own: Intervals, rows: Conditions) -> Intervals:
        """Shape (questions, rows). It is a gap where a value is, and where a question is not reached."""
        known = ~(above.gaps | own.gaps)
        low, high = np.full((2, len(questions), len(own)), np.nan)
        above, own = above[known], own[known]
        if questions == [WHOLE]:
            # In one call, so that the end which two intervals share is found once.
            each, wide = np.arange(len(own)), np.flatnonzero(own.wide)
            ends = self._of_scores(variable, above[np.append(each, wide)], np.append(own.low, own.high[wide]))
            low[0, known] = high[0, known] = ends[each]
            high[0, np.flatnonzero(known)[wide]] = np.maximum(ends[wide], ends[len(own) :])
            return Intervals(low, high)
        bounds, inside = self._level_bounds(variable, max(questions) + 1, rows[known]), own.means()
        thresholds = _thresholds(self._of_bounds(variable, above, bounds))[questions]
        reached, yes = inside > bounds[:-1][questions], inside < bounds[1:][questions]
        low[:, known] = np.where(reached, np.where(yes, -np.inf, thresholds), np.nan)
        high[:, known] = np.where(reached, np.where(yes, thresholds, np.inf), np.nan)
        return Intervals(low, high)

    def _of_scores(self, variable: int, above: Intervals, scores: np.ndarray) -> np.ndarray:
        return scores if self.forest.parents[variable] < 0 else self.forest.laws[variable].residuals(above, scores)

    def _level_bounds(self, variable: int, levels: int, rows: Conditions) -> np.ndarray:
        """Shape (levels + 1, rows): the scores between a category's first levels."""
        return bounds_of(self._margins.level_chances(variable, rows))[rows.strata, : levels + 1].T

    def _of_bounds(self, variable: int, above: Intervals, bounds: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate([self._of_scores(variable, above, scores) for scores in bounds], axis=0)

    def draw(
        self,
        regressions: list[Regression],
        means: list[np.ndarray],
        above: Intervals,
        rows: Conditions,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The scores of the one variable that these `regressions` are of."""
        variable, drawn = regressions[0].variable, {}
        for regression, mean in zip(regressions, means, strict=True):
            normals, falls_back = rng.standard_normal(len(rows)), rng.random(len(rows)) < regression.fallback
            drawn[regression.question] = np.where(falls_back, normals, mean + regression.spread * normals)
        if WHOLE in drawn:
            residuals = drawn[WHOLE]
        else:
            bounds = self._of_bounds(variable, above, self._level_bounds(variable, max(drawn) + 1, rows))
            answers = [drawn.get(question, rng.standard_normal(len(rows))) for question in range(len(bounds) - 1)]
            first_yes = np.vstack([answers < _thresholds(bounds), np.ones(len(rows))]).argmax(axis=0)
            bounds, each = np.vstack([bounds, np.full(len(rows), np.inf)]), np.arange(len(rows))
            residuals = Intervals(bounds[first_yes, each], bounds[first_yes + 1, each]).at(rng.random(len(rows)))
        if self.forest.parents[variable] < 0:
            return residuals
        residuals = np.clip(residuals, -FARTHEST_RESIDUAL, FARTHEST_RESIDUAL)
        return self.forest.laws[variable].scores_with(above, residuals, DRAW_TOLERANCE)


def _thresholds(bounds: np.ndarray) -> np.ndarray:
    """From the residuals between the levels (levels + 1, rows) to the normal quantile of each question's yes."""
    return -ndtri_exp(np.minimum(np.diff(log_ndtr(-bounds), axis=0), -1e-12))
