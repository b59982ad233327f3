"""Draws that keep the means, variances and correlations of the rows that a density was fitted to.

A density that predicts well shrinks its links and widens its margins. In multiple imputation it is fitted to its own
draws again and again, so that would build up into a bias. So each drawn score z_j is moved: from its regression on the
row's other scores under the density, to the same standardised residual about that regression in the rows themselves.
"""

import numpy as np

from forest_density.density.copula import CopulaDensity
from forest_density.margins.covariates.conditions import Conditions

SIMULATED_ROWS = 4000
ROWS_A_VARIABLE = 4  # that the rows' own regressions need
MAX_WIDTH = 0.3  # of a value's interval of scores; a heavier tie, or a level, stays as it was drawn
RIDGE = 1e-3  # for exact sums and copies
BEYOND_SEEN = 0.3  # of the scores. The missing values may lie past those seen, but far tails would feed on themselves.


class Calibration:
    """For a `density` of these `values` (rows, variables)."""

    def __init__(
        self, density: CopulaDensity, values: np.ndarray, conditions: Conditions, rng: np.random.Generator
    ) -> None:
        self._margins = density.margins
        self._real = self._scores(values, conditions)
        conditions = conditions[np.arange(SIMULATED_ROWS) % len(conditions)]
        self._simulated = self._scores(density.sample(rng, conditions), conditions)

    def _scores(self, values: np.ndarray, conditions: Conditions) -> np.ndarray:
        return np.nan_to_num(self._margins.intervals(values, conditions)[0].means())

    def moved(self, drawn: np.ndarray, missing: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The completed rows that were `drawn` (rows, variables), in which only the `missing` values change."""
        intervals, moved = self._margins.intervals(drawn, conditions)[0], drawn.copy()
        scores = np.nan_to_num(intervals.means())
        (errors, spreads), (real_errors, real_spreads) = (
            _residuals(scores, each) for each in (self._simulated, self._real)
        )
        scores = scores - real_errors + errors * real_spreads / spreads
        scores = np.clip(
            scores,
            self._real.min(axis=1, keepdims=True) - BEYOND_SEEN,
            self._real.max(axis=1, keepdims=True) + BEYOND_SEEN,
        )
        for variable, rows in enumerate(missing.T & (intervals.high - intervals.low < MAX_WIDTH)):
            if rows.any() and variable not in self._margins.categories:
                moved[rows, variable] = self._margins.quantiles(
                    variable, scores[variable, rows, None], conditions[rows]
                )[:, 0]
        return moved


def _residuals(scores: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each of the `scores` (variables, rows) about its regression on the others in a `sample`; and their spreads."""
    precision = np.linalg.inv(np.cov(sample) + RIDGE * np.eye(len(sample)))
    own = precision.diagonal()[:, None]
    return precision @ (scores - sample.mean(axis=1, keepdims=True)) / own, own**-0.5
