"""Regressions of many variables on the same covariates, each effect shrunk as far as that variable's data suggest.

An effect's coefficients have a normal prior whose variance is itself estimated, by MacKay's (1992) update. So a level
with few rows is drawn towards the others, and an effect that the data do not show costs next to nothing.
"""

from typing import NamedTuple

import numpy as np

from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions
from forest_density.margins.tally import Tally
from forest_density.support.compiled import jit_in_place, truncated_normal
from forest_density.support.parallel import batches

ROUNDS = 12  # of Newton's method; a spread can shrink by a factor near two in each
LOCATION_EFFECT = 0.3  # the size that an effect is expected to have before the data are seen, in standard deviations
SCALE_EFFECT = 0.15  # and on the log of the spread
LONGEST_STEP = 1.5  # that one round may move any stratum's fitted value
ROBUST_DEGREES = 5.0  # of the Student law that is fitted to raw values, so that an outlier cannot move the fit
MOST_LEVERAGE = 0.98
BATCH_CELLS = 2**19
MOST_BATCH_VARIABLES = 128  # so that a table of middling width still fills the threads


def batches_for(variables: int, conditions: Conditions, entries: float | None = None) -> list[slice]:
    """As many variables at a time as keep a regression's arrays small. Each has about as many `entries` as rows."""
    size = BATCH_CELLS // int((entries or len(conditions)) + conditions.matrix.shape[1] ** 2)
    return batches(variables, min(size, MOST_BATCH_VARIABLES))


class Ridge:
    """Newton's method for `coefficients` (variables, terms). `effects` (terms,) says which terms share a prior."""

    def __init__(self, conditions: Conditions, effects: np.ndarray, variables: int, expected_size: float) -> None:
        self._conditions, self._effects, self._expected_size = conditions, effects, expected_size
        self._members = np.eye(effects.max() + 1)[effects]
        self._precisions = np.ones((variables, effects.max() + 1))
        self._precisions[:, 0] = 0.01  # the constant is all but free
        self.coefficients = np.zeros((variables, len(effects)))
        self._covariances = np.zeros((variables, len(effects), len(effects)))
        self.degrees_used = np.zeros(variables)

    @property
    def fitted(self) -> np.ndarray:
        """Shape (variables, strata), as are `uncertainties` and the arguments of `step`."""
        return self.coefficients @ self._conditions.matrix.T

    @property
    def uncertainties(self) -> np.ndarray:
        """The variance of each fitted value."""
        return np.ascontiguousarray(self._covariances.reshape(len(self.coefficients), -1) @ self._conditions.products.T)

    def step(self, gradient: np.ndarray, information: np.ndarray) -> None:
        """Given the log-likelihood's first derivative in each fitted value, and minus its second."""
        matrix, precisions = self._conditions.matrix, self._precisions[:, self._effects]
        hessians = (information @ self._conditions.products).reshape(self._covariances.shape)
        floors = 1e-11 * hessians[:, :1, 0]  # levels and the constant overlap, which rounding must not make singular
        self._covariances = np.linalg.inv(hessians + (precisions + floors)[:, None] * np.eye(matrix.shape[1]))
        move = (self._covariances @ (gradient @ matrix - precisions * self.coefficients)[..., None])[..., 0]
        longest = np.abs(move @ matrix.T).max(axis=1, keepdims=True)
        self.coefficients += move * LONGEST_STEP / np.maximum(longest, LONGEST_STEP)
        degrees = np.maximum(1 - (precisions + floors) * self._covariances.diagonal(0, 1, 2), 0) @ self._members
        squares = self.coefficients**2 @ self._members
        self._precisions[:, 1:] = ((degrees + 1) / (squares + self._expected_size**2))[:, 1:]
        self.degrees_used = degrees[:, 1:].sum(axis=1)


class Shift(NamedTuple):
    """How the covariates move each variable: the coefficients (variables, terms) of its location and its log spread."""

    locations: np.ndarray
    log_scales: np.ndarray

    def at(self, variables: slice | np.ndarray, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """Locations and spreads (variables, strata). An unseen level adds the variance among the levels seen."""
        locations = self.locations[variables]
        scales = np.exp(self.log_scales[variables] @ conditions.matrix.T)
        if conditions.unseen.any():
            scales *= np.sqrt(1 + (locations**2 @ conditions.unseen.T) / np.maximum(scales**2, 1e-300))
        return locations @ conditions.matrix.T, scales


class ShiftFit(NamedTuple):
    """Of a robust fit, `residuals` has each point standardised by a location that was fitted without it."""

    shift: Shift
    residuals: np.ndarray
    degrees_used: np.ndarray


def fit_shift(
    cells: Cells, tally: Tally, conditions: Conditions, effects: np.ndarray, robust: bool, rounds: int = ROUNDS
) -> ShiftFit:
    """Maximum likelihood for a normal law, or if `robust` Student's, given a cell for each entry of the `tally`."""
    location = Ridge(conditions, effects, tally.variables, LOCATION_EFFECT)
    scale = Ridge(conditions, effects, tally.variables, SCALE_EFFECT)
    residuals, degrees = np.empty(len(tally.slots)), ROBUST_DEGREES if robust else 1e9

    def derivatives() -> np.ndarray:
        locations, sums = location.fitted, np.zeros((4, tally.variables, len(conditions.matrix)))
        uncertainties = location.uncertainties if robust else np.zeros(locations.shape)
        by_slot = locations.ravel(), np.exp(-scale.fitted).ravel(), uncertainties.ravel()
        _add_derivatives(
            cells.low, cells.high, tally.slots, tally.counts, *by_slot, degrees, sums.reshape(4, -1), residuals
        )
        return sums

    for _ in range(rounds):
        location.step(*derivatives()[:2])
        scale.step(*derivatives()[2:])
    location.step(*derivatives()[:2])
    if robust:
        derivatives()
    return ShiftFit(Shift(location.coefficients, scale.coefficients), residuals, location.degrees_used)


@jit_in_place
def _add_derivatives(
    low: np.ndarray,
    high: np.ndarray,
    slots: np.ndarray,
    counts: np.ndarray,
    locations: np.ndarray,
    inverse_scales: np.ndarray,
    uncertainties: np.ndarray,
    degrees: float,
    sums: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Each slot's gradient and information: for its location, then for its log spread."""
    for at in range(len(low)):
        slot, count = slots[at], counts[at]
        inverse = inverse_scales[slot]
        start = residuals[at] = (low[at] - locations[slot]) * inverse
        if count == 0:
            continue
        if low[at] < high[at]:
            _, pull, variance = truncated_normal(start, (high[at] - locations[slot]) * inverse)
            weight, stretch = 1 - variance, pull * pull + variance - 1
            # The exact information for the spread can be negative. This errs on the side of short steps.
            firmness = max(min(stretch * stretch, 2 * abs(stretch)), 2 * weight)
        else:
            weight = (degrees + 1) / (degrees + start * start)
            pull, leverage = weight * start, min(weight * inverse * inverse * uncertainties[slot], MOST_LEVERAGE)
            left_out = residuals[at] = start / (1 - leverage)
            stretch = (degrees + 1) / (degrees / (left_out * left_out + 1e-300) + 1) - 1
            firmness = 2 * degrees / (degrees + 3)
        sums[0, slot] += count * pull * inverse
        sums[1, slot] += count * weight * inverse * inverse
        sums[2, slot] += count * stretch
        sums[3, slot] += count * firmness
