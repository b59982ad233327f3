"""A logarithm for columns that span many orders of magnitude, or that covariates multiply.

The map is asinh(x / s), with s below the column's least size. That is a logarithm over the data, and takes any number.
A column has it if its log(s), its `softness`, is not NaN.
"""

import math

import numpy as np

WIDE_SPAN = 1e8  # between a column's small and large sizes; a density on the plain scale cannot resolve both
SMALL_QUANTILE, LARGE_QUANTILE = 0.02, 0.9
SOFTNESS_BELOW_LEAST = 3.0  # in logs
_PLAIN_LOG_FROM = 20.0  # asinh(t) is log(2 t) to the last digit past e^20


def softness_of(column: np.ndarray) -> float:
    sizes = np.abs(column[np.abs(column) > 0])
    return math.log(sizes.min()) - SOFTNESS_BELOW_LEAST


def spans_many_orders(columns: np.ndarray) -> np.ndarray:
    """Marks such `columns` (variables, rows)."""
    sizes = np.abs(columns)
    nonzero = sizes > 0
    wide = sizes.max(axis=1, where=nonzero, initial=0) / WIDE_SPAN > sizes.min(axis=1, where=nonzero, initial=np.inf)
    for at in np.flatnonzero(wide):
        small, large = np.quantile(sizes[at, nonzero[at]], [SMALL_QUANTILE, LARGE_QUANTILE], method="lower")
        wide[at] = large / WIDE_SPAN > small
    return wide


def to_log_scale(values: np.ndarray, softness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`values` (variables, rows) on the scale of each, and the log slope of the map."""
    logged, log_slopes = ~np.isnan(softness), np.zeros(values.shape)
    if not logged.any():
        return values, log_slopes
    own, log_s, result = values[logged], softness[logged, None], values.copy()
    with np.errstate(divide="ignore", invalid="ignore"):  # at zeros and gaps
        logs = np.log(np.abs(own)) - log_s
        log_slopes[logged] = -log_s - 0.5 * np.logaddexp(2 * logs, 0)
    near_zero = np.arcsinh(np.exp(np.minimum(logs, _PLAIN_LOG_FROM)))
    result[logged] = np.sign(own) * np.where(logs > _PLAIN_LOG_FROM, logs + math.log(2), near_zero)
    return result, log_slopes


def from_log_scale(values: np.ndarray, softness: float) -> np.ndarray:
    if math.isnan(softness):
        return values
    sizes = np.abs(values)
    return np.sign(values) * np.exp(np.minimum(sizes + softness, 700)) * -np.expm1(-2 * sizes) / 2
