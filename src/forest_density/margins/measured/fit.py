"""Fitting the margins of measurements, in the order of the maps in `margin.py`. Arrays are (variables, rows)."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from forest_density.columns.limits import rounded_outward
from forest_density.columns.rounding import HEAVY_ROWS
from forest_density.margins.covariates.adjustment import Adjustment, fit_adjustment
from forest_density.margins.covariates.ridge import ROUNDS, regression_batches
from forest_density.margins.covariates.shift import Observations, Shift
from forest_density.margins.margin import MarginData, MarginFit
from forest_density.margins.measured.atoms import Atoms, Tie, Ties, lattice_step
from forest_density.margins.measured.grouped import fit_tables_to_groups
from forest_density.margins.measured.log_scale import from_log_scale, log_unit_of, spans_many_orders
from forest_density.margins.measured.margin import MeasuredMargin
from forest_density.margins.measured.moves import Moves, fit_moves
from forest_density.margins.measured.table_fit import RepeatedValues, fit_tables
from forest_density.margins.measured.ties import PEAK_WIDTHS_TO_NEIGHBOUR, has_heavy_ties
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import Tally
from forest_density.support.parallel import batches_within, thread_map


def fit_measured(data: MarginData) -> MarginFit:
    d, has_covariates = len(data.values), len(data.conditions.terms) > 1
    filled, atoms, decays = _fill_undetected(data)
    moves = _moves(filled, atoms, data)
    tables = (fit_tables if data.groups is None else fit_tables_to_groups)(data._replace(values=moves.residuals))
    left_out = tables.left_out + moves.log_slopes.sum(axis=0, where=~np.isnan(moves.residuals))

    shift = Shift(moves.locations, moves.log_scales) if has_covariates else None
    margin = MeasuredMargin(tables.tables, atoms, log_units=moves.log_units, decays=decays, shift=shift)
    ties = _heavy_ties(margin, filled, moves, tables.repeated)
    margin = replace(margin, atoms=replace(atoms, ties=Ties.of(ties + _piles(margin, filled, moves, ties))))
    exact = atoms.least_seen, atoms.most_seen  # which only ties and limits of detection need
    least, most = np.where(margin.discrete, exact, rounded_outward(*exact))
    margin = replace(margin, atoms=replace(margin.atoms, least_seen=least, most_seen=most))
    if not margin.discrete.any():
        return MarginFit(margin, left_out, moves.degrees_used, Intervals.points(tables.scores))
    if has_covariates:
        adjustment, degrees_used = _adjustment(margin, data)
        margin = replace(margin, adjustment=adjustment)
        moves.degrees_used[margin.discrete] = degrees_used[margin.discrete]

    # The tables scored each value by its density. A discrete variable's intervals take the place of that.
    intervals = Intervals(tables.scores, tables.scores.copy())
    for part in batches_within(d, numbers_each=len(left_out)):
        if (discrete := margin.discrete[part]).any():
            found, log_slopes = margin.intervals(part, data.values[part], data.conditions)
            by_density = margin.tables.to_normal(moves.residuals[part], part.start)[1] + moves.log_slopes[part]
            change = found.log_mass() + np.where(found.wide, 0, log_slopes) - by_density
            left_out += change.sum(axis=0, where=discrete[:, None] & ~found.gaps)
            intervals.low[part][discrete] = found.low[discrete]
            intervals.high[part][discrete] = found.high[discrete]
    return MarginFit(margin, left_out, moves.degrees_used, intervals)


def _fill_undetected(data: MarginData) -> tuple[np.ndarray, Atoms, np.ndarray]:
    """The values, with one number just below the least seen for all undetected; their atoms so far; and the decays."""
    d, undetected = len(data.values), np.isneginf(data.values)
    filled = np.where(undetected, np.nan, data.values) if undetected.any() else data.values
    atoms = Atoms(
        support=data.support,
        least_seen=np.nan_to_num(np.fmin.reduce(filled, axis=1)),
        most_seen=np.nan_to_num(np.fmax.reduce(filled, axis=1)),
        steps=np.zeros(d),
        closed=np.zeros(d, dtype=bool),
        detection_limits=np.full(d, -np.inf),
        ties=Ties.of([]),
    )
    decays = np.zeros(d)
    for variable in np.flatnonzero(undetected.any(axis=1)):
        seen, below = np.sort(filled[variable, ~np.isnan(filled[variable])]), undetected[variable].sum()
        distinct = np.unique(seen)
        step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else max(abs(seen[0]), 1.0)
        step = lattice_step(distinct) or step
        step = min(step, seen[0]) if seen[0] > 0 else step
        filled[variable, undetected[variable]] = seen[0] - step
        limit = atoms.detection_limits[variable] = seen[0] - step / 2
        # The decay is the slope of the line from the limit through the lower half of the normal plot.
        lower = seen[: max(len(seen) // 2, 2)]
        scores = ndtri((below + np.arange(len(lower)) + 0.5) / (below + len(seen)))
        rise = np.log(lower).mean() - np.log(limit) if limit > 0 else lower.mean() - limit
        decays[variable] = rise / (scores.mean() - ndtri(below / (below + len(seen))))
    return filled, atoms, decays


def _moves(filled: np.ndarray, atoms: Atoms, data: MarginData) -> Moves:
    log_units, conditions = np.full(len(filled), np.nan), data.conditions
    for variable in np.flatnonzero(spans_many_orders(filled)):
        log_units[variable] = log_unit_of(filled[variable])
    if len(conditions.terms) == 1:
        return Moves.none(filled, log_units, terms=1)
    moves = Moves.none(filled.copy(), log_units, terms=len(conditions.terms))
    continuous = np.flatnonzero(np.isinf(atoms.detection_limits) & ~has_heavy_ties(filled))
    parts = [continuous[part] for part in regression_batches(len(continuous), conditions)]
    fits = thread_map(lambda at: fit_moves(filled[at], log_units[at], conditions), parts, data.n_jobs, "Covariates")
    for part, found in zip(parts, fits, strict=True):
        moves.set(part, found)
    return moves


def _adjustment(margin: MeasuredMargin, data: MarginData) -> tuple[Adjustment, np.ndarray]:
    """That of the discrete variables, and the degrees of freedom that each variable's uses."""
    d, conditions, discrete = len(data.values), data.conditions, np.flatnonzero(margin.discrete)

    def fit(variables: np.ndarray) -> tuple[Adjustment, np.ndarray]:
        tally = Tally.of(np.maximum(data.values[variables], margin.detection_limits[variables, None]), conditions)
        plain = margin.of_entries(variables, tally, conditions)
        return fit_adjustment(Observations.of(plain, tally), conditions, ROUNDS)

    adjustment, degrees_used = Adjustment.none(d, len(conditions.terms)), np.zeros(d)
    parts = [discrete[part] for part in regression_batches(len(discrete), conditions)]
    for part, (found, degrees) in zip(parts, thread_map(fit, parts, data.n_jobs, "Covariates"), strict=True):
        adjustment.set(part, found)
        degrees_used[part] = degrees
    return adjustment._replace(seen=margin.scores_seen()), degrees_used


def _heavy_ties(margin: MeasuredMargin, columns: np.ndarray, moves: Moves, repeated: RepeatedValues) -> list[Tie]:
    """The `repeated` values that got a peak in their table. It also fills in the atoms' `steps` and `closed`."""
    atoms, moved, ties = margin.atoms, np.asarray(moves.log_scales.any(axis=1)), list[Tie]()
    for variable in np.unique(repeated.variables[~moved[repeated.variables]]).tolist():
        has_peak, detected = repeated.variables == variable, columns[variable] > atoms.detection_limits[variable]
        distinct, first = np.unique(columns[variable, detected], return_index=True)
        values = distinct[np.isin(moves.residuals[variable, detected][first], repeated.values[has_peak])]
        if not len(values):
            continue
        step = atoms.steps[variable] = lattice_step(distinct)
        atoms.closed[variable] = len(values) == len(distinct)
        if step:
            lowers, uppers = values - step / 2, values + step / 2
        else:  # the lowest peak may be that of the undetected values
            peaks, widths = repeated.values[has_peak][-len(values) :], repeated.widths[has_peak][-len(values) :]
            reach = PEAK_WIDTHS_TO_NEIGHBOUR / 2 * widths
            lowers, uppers = from_log_scale(np.array([peaks - reach, peaks + reach]), margin.log_units[variable])
        halfway = (values[1:] + values[:-1]) / 2
        lowers[1:], uppers[:-1] = np.maximum(lowers[1:], halfway), np.minimum(uppers[:-1], halfway)
        ties += [(variable, *tie, True) for tie in zip(values, lowers, uppers, strict=True)]
    return ties


def _piles(margin: MeasuredMargin, columns: np.ndarray, moves: Moves, heavy_ties: list[Tie]) -> list[Tie]:
    """A few rows on a column's extreme, such as exact zeros, are too few for a peak. They are still drawn as often."""
    atoms, piles = margin.atoms, list[Tie]()
    heavy, has_peaks = {(variable, value) for variable, value, *_ in heavy_ties}, {tie[0] for tie in heavy_ties}
    for side, extremes in ((-1, atoms.least_seen), (1, atoms.most_seen)):
        counts = (columns == extremes[:, None]).sum(axis=1)
        open_ended = (atoms.steps == 0) & ((side > 0) | np.isinf(atoms.detection_limits))
        for variable in np.flatnonzero((counts >= HEAVY_ROWS) & open_ended).tolist():
            value, column = extremes[variable], columns[variable][~np.isnan(columns[variable])]
            if (variable, value) in heavy:
                continue
            if moves.log_scales[variable].any() or variable in has_peaks:  # halfway to the next value
                inner = value + (side * (side * column[column != value]).max() - value) / 2
            else:  # the quantile that leaves the pile its share
                quantile = margin.tables.from_normal(variable, -side * ndtri([counts[variable] / len(column)]))
                inner = from_log_scale(quantile, margin.log_units[variable]).item()
            piles.append((variable, value, min(side * np.inf, inner), max(side * np.inf, inner), False))
    return piles
