"""How the covariates move continuous variables: in location and spread, on their own scale or on the log scale."""

from typing import NamedTuple

import numpy as np

from forest_density.columns.summaries import deviation
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.shift import ROBUST_DEGREES, Observations, Shift, fit_shift
from forest_density.margins.measured.log_scale import log_unit_of, to_log_scale


class Moves(NamedTuple):
    """Each field has a row for each variable. `locations` and `log_scales` are those of a `Shift`. `residuals` are the
    standardised values, and `log_slopes` those of the map to them."""

    locations: np.ndarray
    log_scales: np.ndarray
    log_units: np.ndarray
    residuals: np.ndarray
    log_slopes: np.ndarray
    degrees_used: np.ndarray

    @classmethod
    def none(cls, columns: np.ndarray, log_units: np.ndarray, terms: int) -> "Moves":
        residuals, log_slopes = to_log_scale(columns, log_units)
        locations, log_scales = np.zeros((2, len(columns), terms))
        return cls(locations, log_scales, log_units, residuals, log_slopes, degrees_used=np.zeros(len(columns)))

    def set(self, variables: np.ndarray, other: "Moves", theirs: np.ndarray | slice = slice(None)) -> None:
        for field, others in zip(self, other, strict=True):
            field[variables] = others[theirs]

    @property
    def log_likelihoods(self) -> np.ndarray:
        """Under Student's law, but for a constant."""
        log_densities = -(ROBUST_DEGREES + 1) / 2 * np.log1p(self.residuals**2 / ROBUST_DEGREES)
        return np.nansum(self.log_slopes + log_densities, axis=1)


def fit_moves(columns: np.ndarray, log_units: np.ndarray, conditions: Conditions) -> Moves:
    """A positive one of the `columns` (variables, rows) is also tried on the log scale, where factors add up."""
    moves = _fit_on_scale(columns, log_units.copy(), conditions)
    positive = np.flatnonzero(np.isnan(log_units) & (np.fmin.reduce(columns, axis=1) > 0))
    if len(positive):
        logged = _fit_on_scale(columns[positive], np.array([log_unit_of(columns[at]) for at in positive]), conditions)
        better = logged.log_likelihoods > moves.log_likelihoods[positive]
        moves.set(positive[better], logged, theirs=better)
    return moves


def _fit_on_scale(columns: np.ndarray, log_units: np.ndarray, conditions: Conditions) -> Moves:
    values, log_slopes = to_log_scale(columns, log_units)
    centres = np.nanmedian(values, axis=1, keepdims=True)
    spreads = np.nanmedian(np.abs(values - centres), axis=1, keepdims=True)
    spreads = np.where(spreads > 0, spreads, np.maximum(deviation(values, axis=1)[:, None], 1e-300))
    standardised = np.clip((values - centres) / spreads, -1e100, 1e100)
    fit = fit_shift(Observations.of_points(standardised, conditions), conditions, robust=True)
    shift = Shift(fit.shift.locations * spreads, fit.shift.log_scales)
    shift.locations[:, 0] += centres[:, 0]
    shift.log_scales[:, 0] += np.log(spreads[:, 0])
    return Moves(
        locations=shift.locations,
        log_scales=shift.log_scales,
        log_units=log_units,
        residuals=np.where(np.isnan(values), np.nan, fit.residuals.reshape(values.shape)),
        log_slopes=log_slopes - np.log(shift.at(slice(None), conditions)[1])[:, conditions.strata],
        degrees_used=fit.degrees_used,
    )
