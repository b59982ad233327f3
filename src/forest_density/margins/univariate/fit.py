"""Fitting the density of each variable: peaks for heavy ties, a stack of smooth candidates, and safe tails.

Variables are fitted in batches. A batch is a few hundred NumPy calls and three compiled ones, each of
which lets go of the interpreter, so batches run on all cores.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forest_density.margins.cells import score_type
from forest_density.margins.stacking import pooled_prior, stack
from forest_density.margins.univariate.candidates import CANDIDATES, ROOT_TWO_PI, candidate_densities
from forest_density.margins.univariate.knots import Extremes, place_knots
from forest_density.margins.univariate.tables import TAIL_POWER, DensityTables
from forest_density.margins.univariate.ties import Peaks, Untied, untie
from forest_density.support import padded
from forest_density.support.parallel import batches, thread_map

STACKING_ROUNDS = 32
PRIOR_ROWS = 10.0  # how many rows the prior over candidates counts for
NORMAL_PRIOR, STUDENT_PRIOR = 0.3, 0.1  # the other candidates share the rest
BASE_PRIOR = np.array(
    [NORMAL_PRIOR, *np.full(CANDIDATES - 2, (1 - NORMAL_PRIOR - STUDENT_PRIOR) / (CANDIDATES - 2)), STUDENT_PRIOR]
)
SAFETY_ROWS = 0.1  # rows' worth of a wide Lomax law on both sides, which keeps every log density finite
SAFETY_SDS = 3.0  # its scale
SPILL_REACHES = 2.0  # the scale of the tail that is set aside beyond each extreme value
MOST_JUDGES = 2000  # rows that the candidates are judged on; with more, each of these stands for its neighbours
OUTLIER_GAP, OUTLIER_ROWS = 0.6, 10  # an outlier is this many ranges of the rest away, among at least these rows
BATCH_CELLS = 2**17  # rows and knots, over all variables of a batch; with fewer, threads queue for the interpreter
_TYPICAL_KNOTS = 250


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


def fit_tables(columns: np.ndarray, n_jobs: int | None) -> TableFit:
    """Fit each of the `columns` (variables, rows), in which NaN is missing."""
    d, n = columns.shape

    def fit_some(variables: np.ndarray, prior: np.ndarray) -> Iterator[TableFit]:
        size = min(BATCH_CELLS // (n // 4 + min(n, MOST_JUDGES) + _TYPICAL_KNOTS), -(-len(variables) // 2))
        parts = [variables[part] for part in batches(len(variables), size)]
        return thread_map(lambda part: fit_batch(columns[part], part, prior), parts, n_jobs, "Margins")

    def weights_of(variables: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return np.vstack([fit.weights for fit in fit_some(variables, prior)])

    prior, fits, left_out, done = pooled_prior(weights_of, d, BASE_PRIOR, n), [], np.zeros(n), 0
    scores: np.ndarray = np.empty((d, n), dtype=score_type(columns.size))
    for fit in fit_some(np.arange(d), prior):
        scores[done : done + len(fit.scores)], done = fit.scores, done + len(fit.scores)
        left_out += fit.left_out
        fits.append((fit.tables, fit.weights, fit.outliers, fit.repeated))
    tables, weights, outliers, repeated = zip(*fits, strict=True)

    # An outlier bends even the parts of a fit that leave it out, so it is scored by a whole fit without it.
    cells = np.hstack(outliers)
    for part in batches(cells.shape[1], BATCH_CELLS // n):
        variables, rows = cells[:, part]
        without, own = columns[variables], (np.arange(len(rows)), rows)
        far, without[own] = without[own], np.nan
        np.add.at(left_out, rows, fit_batch(without, variables, prior).tables.to_normal(far[:, None])[1][:, 0])
    all_repeated = RepeatedValues(*map(np.concatenate, zip(*repeated, strict=True)))
    return TableFit(DensityTables.join(tables), scores, np.vstack(weights), left_out, cells, all_repeated)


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
    repeated = RepeatedValues(
        variables[peaks[0]], batch.peaks.values[peaks], (batch.peaks.widths * batch.scales)[peaks]
    )
    left_out = logs.sum(axis=0, where=~np.isnan(columns))
    return TableFit(tables, scores, weights, left_out, np.array([variables[outliers[0]], order[outliers]]), repeated)


def _left_out(batch: Untied, logs: np.ndarray, curves: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The sorted values' `logs`, as if each had been left out. `curves` has that density, in rows, at the judges."""
    in_rows = curves + SAFETY_ROWS / 2 * _lomax(np.abs(batch.smooth), SAFETY_SDS * batch.sds)
    smooth_logs = (np.log(in_rows / rows) - np.log(batch.scales))[~np.isnan(batch.smooth)]
    logs[batch.is_smooth] = np.where(np.isnan(smooth_logs), logs[batch.is_smooth], smooth_logs)
    tied = batch.runs.length > 1
    if tied.any():  # equal values score alike, and a peak loses the row itself
        run = np.cumsum(batch.runs.place[tied] == 0) - 1
        length = batch.runs.length[tied]
        logs[tied] = np.bincount(run, logs[tied])[run] / length + np.where(
            batch.is_smooth[tied], 0, np.log1p(-1 / length)
        )
    return logs


def _outliers(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables and positions of extreme values that stand far from all the rest."""
    last = padded.lengths(ordered) - 1
    lowest, second, next_to_highest, highest = padded.pick(
        ordered, np.clip(np.column_stack([0 * last, 0 * last + 1, last - 1, last]), 0, last[:, None])
    ).T
    gaps = np.array([second - lowest, highest - next_to_highest])
    at_top, variables = np.nonzero((gaps > OUTLIER_GAP * (next_to_highest - second)) & (last >= OUTLIER_ROWS))
    return variables, at_top * last[variables]


def _lomax(excess: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The Lomax density, a Pareto tail that starts at zero. It is zero for a negative excess."""
    return (excess >= 0) * (TAIL_POWER / scale) * (1 + np.abs(excess) / scale) ** -(TAIL_POWER + 1)


def _peak_density(peaks: Peaks, knots: np.ndarray) -> np.ndarray:
    density = np.zeros(knots.shape)
    for places, widths, rows in zip(
        *(field.T[..., None] for field in (peaks.places, peaks.widths, peaks.rows)), strict=True
    ):
        own = ~np.isnan(places[:, 0])
        square = np.minimum(((knots[own] - places[own]) / widths[own]) ** 2, 600)
        density[own] += np.exp(-0.5 * square) * (rows[own] / widths[own] / ROOT_TWO_PI)
    return density


def _judges(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions among each variable's sorted values, and how many rows each stands for (0 for padding).

    With too many rows, the judges are the middles of bins. The bins narrow to single rows at both ends,
    where the candidates differ most.
    """
    count = min(int(rows.max()), MOST_JUDGES)
    steps = np.arange(count + 1)
    inner_share = np.sin(np.pi / 2 * np.clip((steps - count // 16) / (count - 2 * (count // 16)), 0, 1)) ** 2
    edges = np.minimum(steps + np.rint(np.maximum(rows - count, 0) * inner_share).astype(int), rows)
    return np.minimum((edges[:, :-1] + edges[:, 1:]) // 2, rows - 1), np.diff(edges, axis=1).astype(float)


def _stacked_curve(smooth: np.ndarray, knots: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
    """The density of the smooth values at the knots; the weights of the candidates; and the density at each value if it
    is left out, which is NaN for one that is no judge."""
    rows, ends = padded.lengths(smooth)[:, None], Extremes.of(smooth)
    judges, stands_for = _judges(rows)
    table = candidate_densities(smooth, judges, knots)

    # A new value passes either extreme with chance 1 / (n + 1). Half of that is set aside for any shape.
    spill, scale_down, scale_up = 0.5 / (rows + 1), SPILL_REACHES * ends.reach_down, SPILL_REACHES * ends.reach_up
    if_lowest_left_out = _lomax(smooth[:, 1:2] - ends.lowest, scale_down)
    if_highest_left_out = _lomax(ends.highest - padded.pick(smooth, rows - 2), scale_up)
    background = spill * ((judges == 0) * if_lowest_left_out + (judges == rows - 1) * if_highest_left_out)
    weights = stack(table, background, stands_for, np.tile(PRIOR_ROWS * prior, (len(rows), 1)), STACKING_ROUNDS)

    # The tails start just past the extremes, so that the knots on those belong to the curve alone.
    tails = _lomax(ends.lowest - knots - 1e-4 * ends.reach_down, scale_down)
    tails += _lomax(knots - ends.highest - 1e-4 * ends.reach_up, scale_up)
    at_judges, at_knots = np.split((1 - 2 * spill) * (weights[:, None] @ table)[:, 0], [judges.shape[1]], axis=1)
    left_out = np.full(smooth.shape, np.nan)
    np.put_along_axis(left_out, judges, at_judges + background, axis=1)
    return at_knots + spill * tails, weights, left_out
