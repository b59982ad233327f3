"""Repeated values: which get a peak of their own, and spreading the rest over their rounding interval.

The spreading only keeps a kernel fit from putting a spike on each value; tied rows share one interval. Every array
here has a row for each variable of a batch, and is padded with NaN (see `support.padded`).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forest_density.columns.rounding import HEAVY_ROWS, HEAVY_SHARE, TOLERANCE
from forest_density.columns.summaries import deviation
from forest_density.margins import padded

CLEAR_ERRORS = 3.0  # standard errors by which a heap is commoner than the values beside it
COARSE_SHARE = 0.15  # of the rows on one such value; a normal law is then rounded to more than a third of its spread
LEAST_SMOOTH_ROWS = 5  # too few to fit a curve to, so fewer other values than this are peaks too
PEAK_WIDTH_RANGE = 1e-5, 0.01  # in standard deviations of the variable
PEAK_WIDTHS_TO_NEIGHBOUR = 8  # so that two peaks never overlap
LONE_VALUE_WIDTH = 0.5  # standard deviations; a value seen once is no evidence of a spike
NORMAL_IQR = 1.34  # the interquartile range of a normal law, in standard deviations


class Peaks(NamedTuple):
    """Narrow normal curves, each (variables, most peaks). `values` are their `centres` in the data's units."""

    values: np.ndarray
    centres: np.ndarray
    widths: np.ndarray
    rows: np.ndarray


class Untied(NamedTuple):
    """A batch of variables on the scale y = (x - centre) / scale. The first three fields are columns."""

    centres: np.ndarray
    scales: np.ndarray
    sds: np.ndarray  # of y
    values: np.ndarray  # every y, with ties spread out, in the order of the sorted x
    smooth: np.ndarray  # those that belong to no peak, sorted
    is_smooth: np.ndarray  # marks them among the `values`
    peaks: Peaks
    runs: "_Runs"


class _Runs(NamedTuple):
    """For each of some sorted values, its run of equal ones: its position in the run, and the run's length."""

    position: np.ndarray
    length: np.ndarray


def untie(ordered: np.ndarray) -> Untied:
    """`ordered` (variables, rows) is sorted."""
    runs, present = _runs(ordered), ~np.isnan(ordered)
    in_peak = _in_peak(ordered, runs)
    is_smooth = present & ~in_peak
    sds = np.where(runs.length[:, :1] < present.sum(axis=1, keepdims=True), deviation(ordered, axis=1)[:, None], 1.0)
    basis = np.where(is_smooth | ~is_smooth.any(axis=1, keepdims=True), ordered, np.nan)
    centres, scales = _centre_and_scale(np.sort(basis, axis=1) if in_peak.any() else ordered, sds)
    y, sds = (ordered - centres) / scales, sds / scales
    if not in_peak.any() and runs.length.max() == 1:
        no_peaks = Peaks(*np.empty((4, len(y), 0)))
        return Untied(centres, scales, sds, values=y, smooth=y, is_smooth=is_smooth, peaks=no_peaks, runs=runs)

    nearest, typical_gap = _gaps(y, runs)
    narrow = np.clip(nearest / PEAK_WIDTHS_TO_NEIGHBOUR, PEAK_WIDTH_RANGE[0] * sds, PEAK_WIDTH_RANGE[1] * sds)
    widths = np.where(runs.length > 1, narrow, LONE_VALUE_WIDTH * sds)
    quantile_in_run = (runs.position + 0.5) / runs.length
    shifts = (quantile_in_run - 0.5) * np.minimum(nearest, typical_gap)
    shifts[in_peak] = ndtri(quantile_in_run[in_peak]) * widths[in_peak]
    heads = np.nonzero(in_peak & (runs.position == 0))
    peaks = Peaks(*(padded.gather(heads[0], field[heads], len(y)) for field in (ordered, y, widths, runs.length)))
    y = y + shifts
    smooth = padded.sorted_rows(np.where(is_smooth, y, np.nan))
    return Untied(centres, scales, sds, values=y, smooth=smooth, is_smooth=is_smooth, peaks=peaks, runs=runs)


def has_heavy_ties(columns: np.ndarray) -> np.ndarray:
    """Marks the `columns` (variables, rows) in which a repeated value would get a peak."""
    ordered = np.sort(columns, axis=1)
    runs = _runs(ordered)
    return (_in_peak(ordered, runs) & (runs.length > 1)).any(axis=1)


def _runs(ordered: np.ndarray) -> _Runs:
    position = np.arange(ordered.shape[1], dtype=np.int32)
    boundary = np.ones((len(ordered), len(position) + 1), dtype=bool)
    boundary[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(np.where(boundary[:, :-1], position, 0), axis=1)
    last = np.minimum.accumulate(np.where(boundary[:, 1:], position, len(position))[:, ::-1], axis=1)[:, ::-1]
    return _Runs(position - first, last - first + 1)


def _in_peak(ordered: np.ndarray, runs: _Runs) -> np.ndarray:
    present = ~np.isnan(ordered)

    def count(marked: np.ndarray) -> np.ndarray:
        return (marked & present).sum(axis=1, keepdims=True)

    common = runs.length >= np.maximum(HEAVY_ROWS, HEAVY_SHARE * count(present))
    leaves_a_curve = (count(~common) >= LEAST_SMOOTH_ROWS) & (count(~common & (runs.position == 0)) >= 2)
    if (some := (common & present & leaves_a_curve).any(axis=1)).any():
        common[some] &= ~_are_only_rounded(ordered[some], _Runs(runs.position[some], runs.length[some]))
    repeated_or_too_few = (runs.length > 1) | (count(runs.length == 1) < LEAST_SMOOTH_ROWS)
    return present & np.where(leaves_a_curve, common, repeated_or_too_few)


def _are_only_rounded(ordered: np.ndarray, runs: _Runs) -> np.ndarray:
    """Marks the values of a finely rounded column that are no commoner than those beside them. Their ties are chance,
    and a peak would fit noise."""
    first, rows = np.arange(ordered.shape[1]) - runs.position, padded.lengths(ordered)[:, None]
    finite = np.where(np.isinf(ordered), np.nan, ordered)  # a value below detection has no neighbour
    steps = np.diff(finite, axis=1, prepend=np.nan, append=np.nan)
    adjoins = np.isclose(steps, _gaps(finite, runs)[1], rtol=TOLERANCE, atol=0)
    lengths = np.pad(runs.length, ((0, 0), (1, 1)))
    before = padded.pick(adjoins, first) * padded.pick(lengths, first)
    after = padded.pick(adjoins, first + runs.length) * padded.pick(lengths, first + runs.length + 1)
    beside = (before + after) / 2
    errors = np.sqrt((runs.length + before + after) / 2)  # of the difference, for Poisson counts of one mean
    ordinary = (beside > 1) & (runs.length - beside < CLEAR_ERRORS * errors)
    return ordinary & ~(ordinary & (runs.length > COARSE_SHARE * rows)).any(axis=1, keepdims=True)


def _centre_and_scale(ordered: np.ndarray, fallback: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre lies between two values, so that a model holds no row's own."""
    last = padded.lengths(ordered) - 1
    spread = (padded.pick(ordered, last - last // 4) - padded.pick(ordered, last // 4)) / NORMAL_IQR
    middle = (padded.pick(ordered, (last - 1).clip(0) // 2) + padded.pick(ordered, last - (last - 1).clip(0) // 2)) / 2
    return middle, np.where(spread > 0, spread, fallback)


def _gaps(y: np.ndarray, runs: _Runs) -> tuple[np.ndarray, np.ndarray]:
    """Each value's distance from the nearest other value, and each variable's median gap. Both are 1 for a constant."""
    steps = np.diff(y, axis=1, prepend=np.nan, append=np.nan)
    first = np.arange(y.shape[1]) - runs.position
    nearest = np.fmin(padded.pick(steps, first), padded.pick(steps, first + runs.length))
    typical = padded.median(np.sort(np.where(runs.position == 0, steps[:, :-1], np.nan), axis=1))
    return np.where(np.isnan(nearest), 1.0, nearest), np.where(np.isnan(typical), 1.0, typical)
