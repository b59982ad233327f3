"""How the covariates move a variable's location and its spread: two regressions, fitted in turn."""

from typing import Any, NamedTuple

import numpy as np

from forest_density.margins.covariates.conditions import Conditions, Variables
from forest_density.margins.covariates.ridge import ROUNDS, Ridge
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import Tally
from forest_density.support.compiled import jit_in_place, truncated_normal
from forest_density.support.records import Record

LOCATION_EFFECT = 0.3  # the size that an effect is expected to have before the data are seen, in standard deviations
SCALE_EFFECT = 0.15  # and on the log of the spread
ROBUST_DEGREES = 5.0  # of the Student law that is fitted to raw values, so that an outlier cannot move the fit
MOST_LEVERAGE = 0.98  # so that a row which is alone in its level has a finite residual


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
        scales = np.exp(conditions.predict(self.log_scales[variables]))
        if conditions.unseen.any():
            scales *= np.sqrt(1 + conditions.among_fitted_levels(locations**2) / np.maximum(scales**2, 1e-300))
        return conditions.predict(locations), scales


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
    within = np.empty((2, len(residuals)))  # the mean and the variance of each standardised interval

    def derivatives() -> np.ndarray:
        locations, sums = location.fitted.ravel(), np.zeros((4, observed.variables, conditions.size))
        uncertainties = location.uncertainties.ravel() if robust else np.zeros(len(locations))
        laws = _Laws(locations, inverse_scales=np.exp(-scale.fitted).ravel(), uncertainties=uncertainties)
        if observed.low is not observed.high:
            _standardise(observed, laws, within)
            _truncate(within[0], within[1])
        _add_derivatives(observed, laws, degrees, within, sums.reshape(4, -1), residuals)
        return sums

    for _ in range(rounds):
        location.step(*derivatives()[:2])
        scale.step(*derivatives()[2:])
    location.step(*derivatives()[:2])
    if robust:
        derivatives()
    return ShiftFit(Shift(location.coefficients, scale.coefficients), residuals, location.degrees_used)


@jit_in_place
def _standardise(observed: Observations, laws: _Laws, ends: np.ndarray) -> None:
    for at in range(len(observed.laws)):
        law = np.uint64(observed.laws[at])
        ends[0, at] = (observed.low[at] - laws.locations[law]) * laws.inverse_scales[law]
        ends[1, at] = (observed.high[at] - laws.locations[law]) * laws.inverse_scales[law]


@jit_in_place
def _truncate(first: np.ndarray, second: np.ndarray) -> None:
    """Overwrite the two ends of each interval with its mean and its variance. On its own, this loop vectorises."""
    for at in range(len(first)):
        _, first[at], second[at] = truncated_normal(first[at], second[at])


@jit_in_place
def _add_derivatives(
    observed: Observations, laws: _Laws, degrees: float, within: np.ndarray, sums: np.ndarray, scores: np.ndarray
) -> None:
    """Each law's gradient and information: for its location, then for its log spread."""
    low, high = observed.low, observed.high
    for at in range(len(low)):
        law, count = np.uint64(observed.laws[at]), observed.counts[at]
        inverse = laws.inverse_scales[law]
        start = scores[at] = (low[at] - laws.locations[law]) * inverse
        if count == 0:
            continue
        if low[at] < high[at]:
            pull, variance = within[0, at], within[1, at]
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
