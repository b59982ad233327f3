"""Adjusting normal scores for covariates, where a margin has intervals.

    z = calibration((score - location) / spread)

Without the noise of a random point in each interval, any misfit that two margins share shows as dependence. So location
and spread are regressed on the covariates, and a last monotone map makes the quantiles uniform over the rows.
"""

from typing import NamedTuple

import numpy as np

from forest_density.margins.cells import Cells, bounds_of
from forest_density.margins.covariates import Conditions
from forest_density.margins.regression import ROUNDS, Shift, fit_shift
from forest_density.margins.tally import Tally
from forest_density.support.compiled import jit_in_place, truncated_normal

# The calibration is linear between these scores, and goes straight on beyond them.
KNOTS = np.array([-8, -6, -4.5, -3.5, *np.arange(-2.8, 2.9, 0.4), 3.5, 4.5, 6, 8])
CALIBRATION_ROUNDS = 8  # of EM
PRIOR_ROWS = 60.0  # imagined rows with exactly normal scores; with fewer, a short table's calibration follows its noise
LEAST_ROWS_A_BIN = 0.003  # so that an outlier does not leave a stretch without any probability below itself


class Adjustment(NamedTuple):
    """The fields of a `Shift`, and the calibration's `heights` (variables, knots)."""

    locations: np.ndarray
    log_scales: np.ndarray
    heights: np.ndarray

    @classmethod
    def none(cls, variables: int, terms: int) -> "Adjustment":
        return cls(np.zeros((variables, terms)), np.zeros((variables, terms)), np.tile(KNOTS, (variables, 1)))

    def apply(
        self, variables: slice, cells: Cells, slots: np.ndarray, conditions: Conditions
    ) -> tuple[Cells, np.ndarray]:
        """The adjusted cells, and the log slope of the map at their low ends. `slots` are as in a `Tally`."""
        locations, scales = (part.ravel()[slots] for part in Shift(*self[:2]).at(variables, conditions))
        heights, owners = self.heights[variables], slots // len(conditions.matrix)
        slopes = np.diff(heights, axis=1) / np.diff(KNOTS)

        def calibrated(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            shifted = (scores - locations) / scales
            piece = np.searchsorted(KNOTS[1:-1], shifted)
            return heights[owners, piece] + slopes[owners, piece] * (shifted - KNOTS[piece]), slopes[owners, piece]

        low, slope = calibrated(cells.low)
        return Cells(low, calibrated(cells.high)[0]), np.log(slope / scales)

    def undo(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """`scores` has a row for each row of the `conditions`."""
        heights = self.heights[variable]
        piece = np.searchsorted(heights[1:-1], scores)
        shifted = KNOTS[piece] + (scores - heights[piece]) * (np.diff(KNOTS) / np.diff(heights))[piece]
        locations, scales = Shift(*self[:2]).at(slice(variable, variable + 1), conditions)
        return locations.T[conditions.strata] + scales.T[conditions.strata] * shifted


def fit_adjustment(
    cells: Cells, tally: Tally, conditions: Conditions, effects: np.ndarray, rounds: int = ROUNDS
) -> tuple[Adjustment, np.ndarray]:
    """Given a cell for each entry of the `tally`. Also returns the degrees of freedom that each location uses."""
    shift, _, degrees_used = fit_shift(cells, tally, conditions, effects, robust=False, rounds=rounds)
    locations, scales = (part.ravel()[tally.slots] for part in shift.at(slice(None), conditions))
    shifted = cells.standardised(locations, scales)
    heights = _calibrate(shifted, tally.slots // len(conditions.matrix), tally.counts, tally.variables)
    return Adjustment(*shift, heights), degrees_used


def _calibrate(cells: Cells, owners: np.ndarray, counts: np.ndarray, variables: int) -> np.ndarray:
    """Turnbull's (1976) estimate of the share of the scores between each two knots, as the heights that give them."""
    edges = np.array([-np.inf, *KNOTS[1:-1], np.inf])
    normal = np.exp(Cells.between(edges).log_mass())
    tilts = np.ones((variables, len(normal)))  # of the standard normal density, within each bin
    first, last = (np.searchsorted(KNOTS[1:-1], ends) for ends in (cells.low, cells.high))
    lowest, highest = np.empty((2, len(cells)))
    _end_masses(cells.low, cells.high, edges, first, last, lowest, highest)
    for _ in range(CALIBRATION_ROUNDS):
        rows = np.tile(PRIOR_ROWS * normal + LEAST_ROWS_A_BIN, (variables, 1))
        masses, rises = tilts * normal, np.zeros(rows.shape)
        _share_out(owners, counts, first, last, lowest, highest, tilts, masses.cumsum(axis=1), rows, rises)
        rows += masses * np.maximum(rises.cumsum(axis=1), 0)
        shares = rows / rows.sum(axis=1, keepdims=True)
        tilts = shares / normal
    inner = bounds_of(shares)[:, 1:-1]
    # The outer pieces have half the slope of a normal law's, since real tails are heavier than fitted ones.
    return np.column_stack([inner[:, 0] - (KNOTS[1] - KNOTS[0]) / 2, inner, inner[:, -1] + (KNOTS[-1] - KNOTS[-2]) / 2])


@jit_in_place
def _end_masses(
    low: np.ndarray,
    high: np.ndarray,
    edges: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
) -> None:
    """The normal probability of each cell's part in its first bin and in its last, if it spans several."""
    for at in range(len(low)):
        lowest[at] = highest[at] = 1.0
        if first[at] < last[at]:
            lowest[at] = np.exp(truncated_normal(low[at], edges[first[at] + 1])[0])
            highest[at] = np.exp(truncated_normal(edges[last[at]], high[at])[0])


@jit_in_place
def _share_out(
    owners: np.ndarray,
    counts: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    tilts: np.ndarray,
    up_to: np.ndarray,
    rows: np.ndarray,
    rises: np.ndarray,
) -> None:
    """Share each cell's rows among the bins that it spans, in proportion to its tilted probability in each.

    Its end bins get theirs in `rows`. Those between get their mass times the running sum of the `rises`.
    """
    for at in range(len(owners)):
        owner, start, stop = owners[at], first[at], last[at]
        if start >= stop:
            rows[owner, start] += counts[at]
            continue
        low, high = tilts[owner, start] * lowest[at], tilts[owner, stop] * highest[at]
        factor = counts[at] / (low + high + (up_to[owner, stop - 1] - up_to[owner, start]) + 1e-300)
        rows[owner, start] += factor * low
        rows[owner, stop] += factor * high
        if stop > start + 1:
            rises[owner, start + 1] += factor
            rises[owner, stop] -= factor
