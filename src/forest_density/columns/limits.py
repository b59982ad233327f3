"""The limits of each column's values: those that the user states, and those that its data suggest."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.parallel import batches_within
from forest_density.support.settings import Bounds
from forest_density.tables.sparse import dense

# A column that never passes zero is taken to stop there, and so is a share at 1 and a percentage at 100. A wrong
# guess costs little, since a new value passes the extreme of n others only once in n + 1 times.
CEILINGS = (0.0, 1.0, 100.0)
LARGEST_WHOLE = 2.0**52  # every larger float is whole
MOST_DECIMALS = 12  # a float64 holds about fifteen digits
ROWS_FOR_DECIMALS = 2000  # by chance, so many values would not all lack their last decimal
LARGEST_ERROR = 0.1  # of a float, in units of the last decimal. Where it is larger, any value would pass for rounded.
KEPT_DIGITS = 13  # of a computed value, so that 0.3 is not given as 0.30000000000000004


class Support(NamedTuple):
    """Each field is (variables,): the least and the largest possible value, and whether all are whole numbers."""

    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray

    def take(self, variables: np.ndarray) -> "Support":
        return Support(self.low[variables], self.high[variables], self.whole[variables])


def detect_limits(values: np.ndarray, stated: np.ndarray) -> dict[str, np.ndarray]:
    """Each column's limits, the range seen, and whether its values are whole, as `Numbers` keeps them. `values` is
    (rows, variables). `stated` (variables, 2) has the user's limits, and NaN where there is none."""
    if np.isneginf(values).any():  # below detection
        values = np.where(np.isneginf(values), np.nan, values)
    least, most = (reduce(values, axis=0, initial=np.nan) for reduce in (np.fmin.reduce, np.fmax.reduce))
    low, high = np.where(least >= 0, 0, -np.inf), np.full(len(least), np.inf)
    for ceiling in CEILINGS[::-1]:
        high[(most <= ceiling) & ((least >= 0) | (ceiling == 0))] = ceiling
    least, most = (np.where(np.isnan(seen), 0, seen) for seen in (least, most))  # a column with no value
    whole = np.abs(most) < LARGEST_WHOLE
    for rows in batches_within(len(values), numbers_each=values.shape[1]):
        part = values[rows][:, whole]
        whole[whole] = ~(np.abs(part - np.rint(part)) > 0).any(axis=0)
    low, high = (np.where(np.isnan(given), found, given) for given, found in zip(stated.T, (low, high), strict=True))
    # A stated limit overrules a guessed one on the other side.
    crossed = low > high
    low[crossed & np.isnan(stated[:, 0])], high[crossed & np.isnan(stated[:, 1])] = -np.inf, np.inf
    whole &= np.ceil(low) <= np.floor(high)
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    return {"low": low, "high": high, "least_seen": least, "most_seen": most, "whole": whole}


def rounded_outward(least: Any, most: Any) -> np.ndarray:
    """To two or three digits of their range, so that a model holds no row's exact value."""
    step = 10.0 ** np.floor(np.log10(np.maximum(most - least, 1e-290)) - 1)
    with np.errstate(over="ignore"):
        return np.where(most > least, [np.floor(least / step) * step, np.ceil(most / step) * step], [least, most])


def decimals_of(values: np.ndarray) -> np.ndarray:
    """The fewest decimals that hold each column of `values` (rows, variables); zero if it is whole, or not rounded."""
    values = values[:: 1 + len(values) // ROWS_FOR_DECIMALS]
    decimals, sizes = np.zeros(values.shape[1], dtype=int), np.fmax.reduce(np.abs(values), axis=0, initial=0)
    single = ~(np.abs(values - np.minimum(np.maximum(values, -1e38), 1e38).astype(np.float32)) > 0).any(axis=0)
    errors, waiting = np.where(single, 2e-7, 1e-14), np.arange(values.shape[1])
    for count in range(MOST_DECIMALS + 1):
        waiting = waiting[sizes[waiting] * 10.0**count * errors[waiting] < LARGEST_ERROR]
        fitting = waiting
        for rows in (slice(4), slice(None)):  # the first rows rule most columns out
            scaled = values[rows, fitting] * 10.0**count
            fitting = fitting[~(np.abs(scaled - np.rint(scaled)) > errors[fitting] * np.abs(scaled)).any(axis=0)]
        decimals[fitting], waiting = count, np.setdiff1d(waiting, fitting)
    return decimals


def round_within(values: np.ndarray, decimals: int, low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
    """A value that rounding would carry over a limit goes one step back; if there is no room, it stays as it was."""
    rounded, step = values.round(decimals), 10.0**-decimals
    rounded = (rounded + np.where(rounded < low, step, np.where(rounded > high, -step, 0))).round(decimals)
    return np.where((rounded < low) | (rounded > high), values, rounded) + 0.0


def stated_limits(bounds: Bounds | None, names: Sequence[str], values: Any) -> np.ndarray:
    """The setting `bounds`, checked, as an array (d, 2) with NaN where it says nothing."""
    limits = np.full((len(names), 2), np.nan)
    columns = {name: at for at, name in enumerate(names)}
    for key, ends in (bounds or {}).items():
        if key not in columns:
            raise InputError(f"bounds names {key!r}, which is not a variable. The table has {listing(names)}.")
        limits[columns[key]] = low, high = [np.nan if end is None else end for end in ends]
        column = dense(values[:, [columns[key]]])
        if outside := int(((column < low) | (column > high)).sum()):
            warn(f"{outside} values of {key!r} lie outside its bounds. They are fitted, but nothing is drawn there.")
    return limits
