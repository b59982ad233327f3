"""Regressions of many variables on the same covariates, each effect shrunk as far as that variable's data suggest.

An effect's coefficients have a normal prior whose variance is itself estimated, by MacKay's (1992) update. So a level
with few rows is drawn towards the others, and an effect that the data do not show costs next to nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from forest_density.margins.covariates.conditions import Conditions, Variables
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import Tally
from forest_density.support.compiled import jit_in_place, truncated_normal
from forest_density.support.parallel import BATCH_NUMBERS, batches
from forest_density.support.records import Record

ROUNDS = 12  # of Newton's method; a spread can shrink by a factor near two in each
LOCATION_EFFECT = 0.3  # the size that an effect is expected to have before the data are seen, in standard deviations
SCALE_EFFECT = 0.15  # and on the log of the spread
LONGEST_STEP = 1.5  # that one round may move any stratum's fitted value
ROBUST_DEGREES = 5.0  # of the Student law that is fitted to raw values, so that an outlier cannot move the fit
MOST_LEVERAGE = 0.98  # so that a row which is alone in its level has a finite residual
MOST_BATCH_VARIABLES = 128  # so that a table of middling width still fills the threads


def regression_batches(variables: int, conditions: Conditions, entries: float | None = None) -> list[slice]:
    """As many variables at a time as keep a regression's arrays small. Each has about as many `entries` as rows."""
    size = 2 * BATCH_NUMBERS // int((entries or len(conditions)) + len(conditions.effects) ** 2)
    return batches(variables, min(size, MOST_BATCH_VARIABLES))


class Ridge:
    """Newton's method for `coefficients` b (variables, terms), of a log-likelihood less sum(precision * b^2) / 2.

    The terms of an effect share a precision. With C the inverse Hessian and s the `expected_size`, each step sets it to

        (degrees + 1) / (sum of its b^2 + s^2),    where degrees = sum over its terms of (1 - precision * C_tt).
    """

    def __init__(self, conditions: Conditions, *, variables: int, expected_size: float) -> None:
        effects = conditions.effects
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

    def to_record(self) -> dict[str, Any]:
        return {"locations": self.locations, "log_scales": self.log_scales}

    @classmethod
    def from_record(cls, record: Record, variables: int, terms: int) -> "Shift":
        return cls(record.array("locations", variables, terms), record.array("log_scales", variables, terms))

    def at(self, variables: Variables, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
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


class Observations(NamedTuple):
    """Intervals from `low` to `high`, each with its law, as in `Conditions.laws`, and the `counts` of its rows."""

    low: np.ndarray
    high: np.ndarray
    laws: np.ndarray
    counts: np.ndarray
    variables: int

    @classmethod
    def of(cls, entries: Intervals, tally: Tally) -> "Observations":
        return cls(entries.low, entries.high, tally.laws, tally.counts, tally.variables)

    @classmethod
    def of_points(cls, values: np.ndarray, conditions: Conditions) -> "Observations":
        """`values` is (variables, rows)."""
        points, counts = np.nan_to_num(values).ravel(), (~np.isnan(values)).astype(np.int64).ravel()
        return cls(points, points, conditions.laws(len(values)).ravel(), counts, variables=len(values))


class _Laws(NamedTuple):
    """For each law. `uncertainties` are the variances of the locations."""

    locations: np.ndarray
    inverse_scales: np.ndarray
    uncertainties: np.ndarray


def fit_shift(observed: Observations, conditions: Conditions, *, robust: bool, rounds: int = ROUNDS) -> ShiftFit:
    """Penalised maximum likelihood for a normal law, or if `robust` for Student's."""
    location = Ridge(conditions, variables=observed.variables, expected_size=LOCATION_EFFECT)
    scale = Ridge(conditions, variables=observed.variables, expected_size=SCALE_EFFECT)
    residuals, degrees = np.empty(len(observed.laws)), ROBUST_DEGREES if robust else 1e9

    def derivatives() -> np.ndarray:
        locations, sums = location.fitted.ravel(), np.zeros((4, observed.variables, conditions.size))
        uncertainties = location.uncertainties.ravel() if robust else np.zeros(len(locations))
        laws = _Laws(locations, inverse_scales=np.exp(-scale.fitted).ravel(), uncertainties=uncertainties)
        _add_derivatives(observed, laws, degrees, sums.reshape(4, -1), residuals)
        return sums

    for _ in range(rounds):
        location.step(*derivatives()[:2])
        scale.step(*derivatives()[2:])
    location.step(*derivatives()[:2])
    if robust:
        derivatives()
    return ShiftFit(Shift(location.coefficients, scale.coefficients), residuals, location.degrees_used)


@jit_in_place
def _add_derivatives(observed: Observations, laws: _Laws, degrees: float, sums: np.ndarray, scores: np.ndarray) -> None:
    """Each law's gradient and information: for its location, then for its log spread."""
    low, high = observed.low, observed.high
    for at in range(len(low)):
        law, count = observed.laws[at], observed.counts[at]
        inverse = laws.inverse_scales[law]
        start = scores[at] = (low[at] - laws.locations[law]) * inverse
        if count == 0:
            continue
        if low[at] < high[at]:
            _, pull, variance = truncated_normal(start, (high[at] - laws.locations[law]) * inverse)
            weight, stretch = 1 - variance, pull * pull + variance - 1
            # The exact information for the spread can be negative. This errs on the side of short steps.
            information = max(min(stretch * stretch, 2 * abs(stretch)), 2 * weight)
        else:
            weight = (degrees + 1) / (degrees + start * start)
            pull, leverage = weight * start, min(weight * inverse * inverse * laws.uncertainties[law], MOST_LEVERAGE)
            left_out = scores[at] = start / (1 - leverage)
            stretch = (degrees + 1) / (degrees / (left_out * left_out + 1e-300) + 1) - 1
            information = 2 * degrees / (degrees + 3)
        sums[0, law] += count * pull * inverse
        sums[1, law] += count * weight * inverse * inverse
        sums[2, law] += count * stretch
        sums[3, law] += count * information
