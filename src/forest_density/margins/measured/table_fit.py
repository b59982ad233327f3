"""Fitting the density of each variable: peaks for heavy ties, a stack of smooth candidates, and safe tails.

Variables are fitted in batches. A batch is a few hundred NumPy calls and three compiled ones, each of
which lets go of the interpreter, so batches run on all cores.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forest_density.margins import padded
from forest_density.margins.margin import MarginData
from forest_density.margins.measured.candidates import CANDIDATES, ROOT_TWO_PI, candidate_densities
from forest_density.margins.measured.knots import Extremes, place_knots
from forest_density.margins.measured.tables import TAIL_POWER, DensityTables
from forest_density.margins.measured.ties import Peaks, Untied, untie
from forest_density.margins.stacking import HeldOutDensities, pooled_prior, stack
from forest_density.support.parallel import batches_for_threads, batches_within, thread_map

STACKING_ROUNDS = 32  # of EM; see `stack`
PRIOR_ROWS = 10.0  # how many rows the prior over candidates counts for
NORMAL_PRIOR, STUDENT_PRIOR = 0.3, 0.1  # the other candidates share the rest
OTHER_PRIOR = (1 - NORMAL_PRIOR - STUDENT_PRIOR) / (CANDIDATES - 2)
BASE_PRIOR = np.array([NORMAL_PRIOR, *[OTHER_PRIOR] * (CANDIDATES - 2), STUDENT_PRIOR])
SAFETY_ROWS = 0.1  # rows' worth of a wide Lomax law on both sides, which keeps every log density finite
SAFETY_SDS = 3.0  # its scale
SPILL_REACHES = 2.0  # the scale of the tail that is set aside beyond each extreme value
OUTLIER_GAP, OUTLIER_ROWS = 0.6, 10  # an outlier is this many ranges of the rest away, among at least these rows
_TYPICAL_KNOTS = 250  # of a table


class RepeatedValues(NamedTuple):
    """The values that have a peak and more than one row: whose each is, and the peak's width in the data's units."""

    variables: np.ndarray
    values: np.ndarray
    widths: np.ndarray


class TableFit(NamedTuple):
    """`scores` (variables, rows) are the normal scores of the training values.

    `weights` (variables, candidates) are those of the candidates. `left_out` (rows,) is the sum over the variables of
    each row's log density, as if the row had been left out. `outliers` (2, k) are the variables and rows of values
    far from all others, which the `left_out` of one batch does not yet count.
    """

    tables: DensityTables
    scores: np.ndarray
    weights: np.ndarray
    left_out: np.ndarray
    outliers: np.ndarray
    repeated: RepeatedValues


def fit_tables(data: MarginData) -> TableFit:
    """The covariates and the groups are not looked at."""
    columns, (d, n) = data.values, data.values.shape

    def fit_some(variables: np.ndarray, prior: np.ndarray) -> Iterator[TableFit]:
        numbers_each = 2 * (5 * n // 4 + _TYPICAL_KNOTS)
        parts = [variables[part] for part in batches_for_threads(len(variables), numbers_each)]
        return thread_map(lambda part: fit_batch(columns[part], part, prior), parts, data.n_jobs, "Margins")

    def weights_of(variables: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return np.vstack([fit.weights for fit in fit_some(variables, prior)])

    prior = pooled_prior(weights_of, d, BASE_PRIOR) if data.pool_priors else BASE_PRIOR
    scores, left_out, done, fits = np.empty((d, n), dtype=data.score_type), np.zeros(n), 0, []
    for fit in fit_some(np.arange(d), prior):
        scores[done : done + len(fit.scores)] = fit.scores
        done += len(fit.scores)
        left_out += fit.left_out
        fits.append((fit.tables, fit.weights, fit.outliers, fit.repeated))
    tables, weights, outliers_by_batch, repeated = zip(*fits, strict=True)

    # An outlier bends even the parts of a fit that leave it out, so it is scored by a whole fit without it.
    outliers = np.hstack(outliers_by_batch)
    for part in batches_within(outliers.shape[1], numbers_each=2 * n):
        variables, rows = outliers[:, part]
        without = columns[variables]
        without[np.arange(len(rows)), rows] = np.nan
        _, logs = fit_batch(without, variables, prior).tables.to_normal(columns[variables, rows, None])
        np.add.at(left_out, rows, logs[:, 0])
    all_repeated = RepeatedValues(*map(np.concatenate, zip(*repeated, strict=True)))
    return TableFit(DensityTables.join(tables), scores, np.vstack(weights), left_out, outliers, all_repeated)


def fit_batch(columns: np.ndarray, variables: np.ndarray, prior: np.ndarray) -> TableFit:
    """`variables` numbers the `columns` within their table."""
    order = np.argsort(columns, axis=1)
    ordered, rows = padded.pick(columns, order), padded.lengths(columns)[:, None]
    batch = untie(ordered)
    smooth_rows = padded.lengths(batch.smooth)
    curved = smooth_rows > 0
    knots = place_knots(batch, curved)

    # The density, in rows: the peaks, the safety tails, and the curve through the other values.
    density = _peak_density(batch.peaks, knots) + SAFETY_ROWS / 2 * _lomax(np.abs(knots), SAFETY_SDS * batch.sds)
    weights, curves_left_out = np.tile(BASE_PRIOR, (len(columns), 1)), np.full(batch.smooth.shape, np.nan)
    if curved.any():
        curve, weights[curved], curves_left_out[curved] = _stacked_curve(batch.smooth[curved], knots[curved], prior)
        density[curved] += smooth_rows[curved, None] * curve

    real = ~np.isnan(knots)
    heights = np.log((density / rows)[real])
    tables = DensityTables(batch.centres[:, 0], batch.scales[:, 0], real.sum(axis=1), knots[real], heights)
    sorted_scores, sorted_logs = tables.to_normal(ordered)
    sorted_logs = _left_out(batch, sorted_logs, smooth_rows[:, None] * curves_left_out, rows)
    outliers = _outliers(batch.values)
    sorted_logs[outliers] = 0

    scores, logs = np.empty((2, *columns.shape))
    np.put_along_axis(scores, order, sorted_scores, axis=1)
    np.put_along_axis(logs, order, sorted_logs, axis=1)
    peaks = np.nonzero(batch.peaks.rows > 1)
    widths = batch.peaks.widths * batch.scales
    repeated = RepeatedValues(variables[peaks[0]], batch.peaks.values[peaks], widths[peaks])
    left_out = logs.sum(axis=0, where=~np.isnan(columns))
    return TableFit(tables, scores, weights, left_out, np.array([variables[outliers[0]], order[outliers]]), repeated)


def _left_out(batch: Untied, logs: np.ndarray, curves: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The sorted values' `logs`, as if left out. `curves` has that density, in rows, at the smooth ones."""
    in_rows = curves + SAFETY_ROWS / 2 * _lomax(np.abs(batch.smooth), SAFETY_SDS * batch.sds)
    logs[batch.is_smooth] = (np.log(in_rows / rows) - np.log(batch.scales))[~np.isnan(batch.smooth)]
    tied = batch.runs.length > 1
    if tied.any():  # equal values score alike, and a peak loses the row itself
        run = np.cumsum(batch.runs.position[tied] == 0) - 1
        length = batch.runs.length[tied]
        without_row = np.where(batch.is_smooth[tied], 0, np.log1p(-1 / length))
        logs[tied] = np.bincount(run, logs[tied])[run] / length + without_row
    return logs


def _outliers(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables and positions of extreme values that stand far from all the rest."""
    last = padded.lengths(ordered) - 1
    outermost = np.clip(np.column_stack(np.broadcast_arrays(0, 1, last - 1, last)), 0, last[:, None])
    lowest, second, next_to_highest, highest = padded.pick(ordered, outermost).T
    gaps = np.array([second - lowest, highest - next_to_highest])
    at_top, variables = np.nonzero((gaps > OUTLIER_GAP * (next_to_highest - second)) & (last >= OUTLIER_ROWS))
    return variables, at_top * last[variables]


def _lomax(excess: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The Lomax density, a Pareto tail that starts at zero. It is zero for a negative excess."""
    falls = 1 / (1 + np.abs(excess) / scale)
    return (excess >= 0) * (TAIL_POWER / scale) * math.prod([falls] * int(TAIL_POWER + 1))  # far quicker than a power


def _peak_density(peaks: Peaks, knots: np.ndarray) -> np.ndarray:
    density = np.zeros(knots.shape)
    for centres, widths, rows in zip(
        *(field.T[..., None] for field in (peaks.centres, peaks.widths, peaks.rows)), strict=True
    ):
        has_peak = ~np.isnan(centres[:, 0])
        square = np.minimum(((knots[has_peak] - centres[has_peak]) / widths[has_peak]) ** 2, 600)
        density[has_peak] += np.exp(-0.5 * square) * (rows[has_peak] / widths[has_peak] / ROOT_TWO_PI)
    return density


def _stacked_curve(smooth: np.ndarray, knots: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
    """The smooth values' density at the knots, the candidates' weights, and that density at each value left out."""
    rows, ends = padded.lengths(smooth)[:, None], Extremes.of(smooth)
    positions, table = np.arange(smooth.shape[1]), candidate_densities(smooth, knots)

    # A new value passes either extreme with chance 1 / (n + 1). Half of that is set aside for any shape.
    spill, scale_down, scale_up = 0.5 / (rows + 1), SPILL_REACHES * ends.reach_down, SPILL_REACHES * ends.reach_up
    if_lowest_left_out = _lomax(smooth[:, 1:2] - ends.lowest, scale_down)
    if_highest_left_out = _lomax(ends.highest - padded.pick(smooth, rows - 2), scale_up)
    background = spill * ((positions == 0) * if_lowest_left_out + (positions == rows - 1) * if_highest_left_out)
    priors = np.tile(PRIOR_ROWS * prior, (len(rows), 1))
    weights = stack(HeldOutDensities(table, background, row_weights=positions < rows, prior=priors), STACKING_ROUNDS)

    # The tails start just past the extremes, so that the knots on those belong to the curve alone.
    tails = _lomax(ends.lowest - knots - 1e-4 * ends.reach_down, scale_down)
    tails += _lomax(knots - ends.highest - 1e-4 * ends.reach_up, scale_up)
    at_rows, at_knots = np.split((1 - 2 * spill) * (weights[:, None] @ table)[:, 0], [len(positions)], axis=1)
    return at_knots + spill * tails, weights, at_rows + background
