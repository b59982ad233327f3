"""A logarithm for columns that span many orders of magnitude, or that covariates multiply.

The map is asinh(x / s), with s below the column's least size. That is a logarithm over the data, and takes any number.
`log_units` has each column's log(s), or NaN if it stays on its own scale.
"""

import math

import numpy as np

WIDE_SPAN = 1e8  # between a column's small and large sizes; a density on the plain scale cannot resolve both
SMALL_QUANTILE, LARGE_QUANTILE = 0.02, 0.9
RESIDUE = (1e-19, 1e-13)  # sizes, over a column's large one, that are what arithmetic leaves of a zero
UNIT_BELOW_LEAST = 3.0  # in logs
_PLAIN_LOG_FROM = 20.0  # asinh(t) is log(2 t) to the last digit past e^20


def log_unit_of(column: np.ndarray) -> float:
    sizes = np.abs(column[np.abs(column) > 0])
    return math.log(sizes.min()) - UNIT_BELOW_LEAST


def spans_many_orders(columns: np.ndarray) -> np.ndarray:
    """Marks such `columns` (variables, rows)."""
    sizes = np.abs(columns)
    nonzero = sizes > 0
    wide = sizes.max(axis=1, where=nonzero, initial=0) / WIDE_SPAN > sizes.min(axis=1, where=nonzero, initial=np.inf)
    for at in np.flatnonzero(wide):
        seen = sizes[at, nonzero[at]]
        large = np.quantile(seen, LARGE_QUANTILE, method="lower")
        seen = seen[(seen < RESIDUE[0] * large) | (seen > RESIDUE[1] * large)]
        wide[at] = large / WIDE_SPAN > np.quantile(seen, SMALL_QUANTILE, method="lower")
    return wide


def to_log_scale(values: np.ndarray, log_units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`values` (variables, rows) on the scale of each, and the log slope of the map."""
    logged, log_slopes = ~np.isnan(log_units), np.zeros(values.shape)
    if not logged.any():
        return values, log_slopes
    chosen, log_s, result = values[logged], log_units[logged, None], values.copy()
    with np.errstate(divide="ignore", invalid="ignore"):  # at zeros and gaps
        logs = np.log(np.abs(chosen)) - log_s
        log_slopes[logged] = -log_s - 0.5 * np.logaddexp(2 * logs, 0)
    near_zero = np.arcsinh(np.exp(np.minimum(logs, _PLAIN_LOG_FROM)))
    result[logged] = np.sign(chosen) * np.where(logs > _PLAIN_LOG_FROM, logs + math.log(2), near_zero)
    return result, log_slopes


def from_log_scale(values: np.ndarray, log_unit: float) -> np.ndarray:
    if math.isnan(log_unit):
        return values
    sizes = np.abs(values)
    return np.sign(values) * np.exp(np.minimum(sizes + log_unit, 700)) * -np.expm1(-2 * sizes) / 2
