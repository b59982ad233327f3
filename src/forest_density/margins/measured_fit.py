"""Fitting the margins of measurements. Arrays of values are (variables, rows)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forest_density.margins.adjustment import Adjustment, fit_adjustment
from forest_density.margins.base import BATCH_CELLS, MarginFit
from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions
from forest_density.margins.domains import Domains, Ties, lattice_step
from forest_density.margins.limits import detect_limits
from forest_density.margins.log_scale import from_log_scale, softness_of, spans_many_orders, to_log_scale
from forest_density.margins.measured import MeasuredMargins
from forest_density.margins.regression import ROBUST_DEGREES, Shift, batches_for, fit_shift
from forest_density.margins.tally import Tally
from forest_density.margins.univariate.fit import TableFit, fit_tables
from forest_density.margins.univariate.grouped import fit_tables_to_groups
from forest_density.margins.univariate.ties import PEAK_ROWS, has_heavy_ties
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.arrays import deviation

PEAK_WIDTHS_A_CELL = 4.0  # on each side of a tie. Peaks are eight widths apart, so their cells do not overlap.


def fit_measured(
    columns: np.ndarray,
    stated: np.ndarray,
    conditions: Conditions,
    effects: np.ndarray,
    groups: np.ndarray | None,
    n_jobs: int | None,
) -> MarginFit:
    """`stated` (variables, 2) are the user's limits. A value below detection is minus infinity."""
    (d, n), censored = columns.shape, np.isneginf(columns).any(axis=1)
    domains = Domains.within(detect_limits(columns.T, stated))
    filled, decays = columns.copy() if censored.any() else columns, np.zeros(d)
    for variable in np.flatnonzero(censored):
        domains.cuts[variable], decays[variable] = _fill_undetected(filled[variable])
    domains.low[censored & (domains.cuts <= 0) & np.isnan(stated[:, 0])] = -np.inf

    softness = np.full(d, np.nan)
    for variable in np.flatnonzero(spans_many_orders(filled)):
        softness[variable] = softness_of(filled[variable])
    shift, degrees_used = None, np.zeros(d)
    inputs, log_slopes = to_log_scale(filled, softness)
    if len(effects) > 1:
        continuous = np.flatnonzero(~censored & ~has_heavy_ties(filled))
        shift, inputs = Shift(*np.zeros((2, d, len(effects)))), inputs.copy()
        parts = [continuous[part] for part in batches_for(len(continuous), conditions)]
        fits = thread_map(
            lambda at: _fit_moves(filled[at], softness[at], conditions, effects), parts, n_jobs, "Covariates"
        )
        for at, moves in zip(parts, fits, strict=True):
            shift.locations[at], shift.log_scales[at] = moves.shift
            softness[at], inputs[at], log_slopes[at] = moves.softness, moves.residuals, moves.log_slopes
            degrees_used[at] = moves.degrees_used

    fit = fit_tables(inputs, n_jobs) if groups is None else fit_tables_to_groups(inputs, groups, n_jobs)
    left_out = fit.left_out + log_slopes.sum(axis=0, where=~np.isnan(inputs))
    margins = MeasuredMargins(fit.tables, domains, softness, decays, shift)
    margins = replace(margins, domains=_with_ties(margins, filled, inputs, fit))
    discrete = np.flatnonzero(margins.discrete)
    if not len(discrete):
        return MarginFit(margins, Cells.points(fit.scores), left_out, degrees_used.mean())

    if shift is not None:
        adjustment = Adjustment.none(d, len(effects))
        parts = [discrete[part] for part in batches_for(len(discrete), conditions)]
        found = thread_map(lambda at: _adjust(margins, columns, at, conditions, effects), parts, n_jobs, "Covariates")
        for at, (own, degrees_used[at]) in zip(parts, found, strict=True):
            for whole, field in zip(adjustment, own, strict=True):
                whole[at] = field
        margins = replace(margins, adjustment=adjustment)

    # The tables scored each value by its density. A discrete variable's cells take the place of that.
    cells = Cells(fit.scores, fit.scores.copy())
    for part in batches(d, BATCH_CELLS // n):
        if (own_discrete := margins.discrete[part]).any():
            block, slopes = margins.block(part, columns[part], conditions)
            by_density = fit.tables.to_normal(inputs[part], part.start)[1] + log_slopes[part]
            change = block.log_mass() + np.where(block.intervals, 0, slopes) - by_density
            left_out += change.sum(axis=0, where=own_discrete[:, None] & ~block.gaps)
            cells.low[part][own_discrete], cells.high[part][own_discrete] = (
                block.low[own_discrete],
                block.high[own_discrete],
            )
    return MarginFit(margins, cells, left_out, degrees_used.mean())


def _fill_undetected(column: np.ndarray) -> tuple[float, float]:
    """Put one value, just below the least seen, for all undetected. Returns the cut between them, and the decay."""
    gaps, rows = np.isneginf(column), (~np.isnan(column)).sum()
    seen = np.sort(column[np.isfinite(column)])
    distinct = np.unique(seen)
    step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else max(abs(seen[0]), 1.0)
    step = lattice_step(distinct) or step
    step = min(step, seen[0]) if seen[0] > 0 else step
    column[gaps], cut = seen[0] - step, seen[0] - step / 2

    # The line through the lower half of the normal plot.
    lower = seen[: max(len(seen) // 2, 2)]
    scores = ndtri((gaps.sum() + np.arange(len(lower)) + 0.5) / rows)
    heights = np.log(np.append(cut, lower)) if cut > 0 else np.append(cut, lower)
    rise = scores.mean() - ndtri(gaps.sum() / rows)
    return cut, float((heights[1:].mean() - heights[0]) / rise)


class _Moves(NamedTuple):
    """How the covariates move some continuous variables, and the standardised values with the map's log slopes."""

    shift: Shift
    softness: np.ndarray
    residuals: np.ndarray
    log_slopes: np.ndarray
    degrees_used: np.ndarray


def _fit_moves(columns: np.ndarray, softness: np.ndarray, conditions: Conditions, effects: np.ndarray) -> _Moves:
    """A positive variable is tried on the log scale too, where a multiplied effect is added."""

    def fit(values: np.ndarray, own_softness: np.ndarray) -> tuple[_Moves, np.ndarray]:
        values, log_slopes = to_log_scale(values, own_softness)
        centres = np.nanmedian(values, axis=1, keepdims=True)
        units = np.nanmedian(np.abs(values - centres), axis=1, keepdims=True)
        units = np.where(units > 0, units, np.maximum(deviation(values, axis=1)[:, None], 1e-300))
        tally = Tally.of(np.clip((values - centres) / units, -1e100, 1e100), conditions)
        shift, residuals, degrees_used = fit_shift(Cells.points(tally.values), tally, conditions, effects, robust=True)
        shift = Shift(shift.locations * units, shift.log_scales)
        shift.locations[:, 0] += centres[:, 0]
        shift.log_scales[:, 0] += np.log(units[:, 0])
        residuals = tally.spread(residuals)
        log_slopes = log_slopes - np.log(shift.at(slice(None), conditions)[1])[:, conditions.strata]
        student = log_slopes - (ROBUST_DEGREES + 1) / 2 * np.log1p(residuals**2 / ROBUST_DEGREES)
        return _Moves(shift, own_softness, residuals, log_slopes, degrees_used), np.nansum(student, axis=1)

    moves, likelihoods = fit(columns, softness.copy())
    positive = np.flatnonzero(np.isnan(softness) & (np.fmin.reduce(columns, axis=1) > 0))
    if len(positive):
        logged, theirs = fit(columns[positive], np.array([softness_of(columns[at]) for at in positive]))
        better = theirs > likelihoods[positive]
        for ours, other in zip((*moves.shift, *moves[1:]), (*logged.shift, *logged[1:]), strict=True):
            ours[positive[better]] = other[better]
    return moves


def _adjust(
    margins: MeasuredMargins, columns: np.ndarray, variables: np.ndarray, conditions: Conditions, effects: np.ndarray
) -> tuple[Adjustment, np.ndarray]:
    cuts, values = margins.domains.cuts[variables, None], columns[variables]
    tally = Tally.of(np.maximum(values, cuts), conditions)
    owners, low, high = tally.slots // len(conditions.matrix), *np.empty((2, len(tally.slots)))
    for at, variable in enumerate(variables.tolist()):
        own = tally.values[owners == at]
        cells = margins.unadjusted(slice(variable, variable + 1), own[None], conditions[np.zeros(len(own), int)])[0]
        low[owners == at], high[owners == at] = cells.low[0], cells.high[0]
    return fit_adjustment(Cells(low, high), tally, conditions, effects)


def _with_ties(margins: MeasuredMargins, columns: np.ndarray, inputs: np.ndarray, fit: TableFit) -> Domains:
    """The domains, with the lattices and the ties. The tables were fitted to the `inputs`."""
    domains, records = margins.domains, []
    moved = np.zeros(len(columns), bool) if margins.shift is None else np.asarray(margins.shift.log_scales.any(axis=1))
    for variable in np.unique(fit.repeated.variables[~moved[fit.repeated.variables]]).tolist():
        own, column, cut = fit.repeated.variables == variable, columns[variable], domains.cuts[variable]
        distinct, first = np.unique(column[column > cut], return_index=True)
        at = np.flatnonzero(np.isin(inputs[variable, column > cut][first], fit.repeated.values[own]))
        if not len(at):
            continue
        step = domains.steps[variable] = lattice_step(distinct)
        domains.closed[variable] = len(at) == len(distinct)
        peaks, widths = (field[own][-len(at) :] for field in (fit.repeated.values, fit.repeated.widths))
        lowers, uppers = (
            distinct[at] + side * step / 2
            if step
            else from_log_scale(peaks + side * PEAK_WIDTHS_A_CELL * widths, margins.softness[variable])
            for side in (-1, 1)
        )
        halfway = (distinct[at][1:] + distinct[at][:-1]) / 2
        lowers[1:], uppers[:-1] = np.maximum(lowers[1:], halfway), np.minimum(uppers[:-1], halfway)
        records += [(variable, *tie, True) for tie in zip(distinct[at], lowers, uppers, strict=True)]
    return replace(domains, ties=Ties.of(records + _piles(margins, columns, moved, {tie[:2] for tie in records})))


def _piles(
    margins: MeasuredMargins, columns: np.ndarray, moved: np.ndarray, heavy: set[tuple[int, float]]
) -> list[tuple[int, float, float, float, bool]]:
    """A few rows on a column's extreme, such as exact zeros, are too few for a cell. They are still drawn as often."""
    domains, records = margins.domains, []
    for side, extremes in ((-1, domains.least_seen), (1, domains.most_seen)):
        counts = (columns == extremes[:, None]).sum(axis=1)
        plain = (domains.steps == 0) & ((side > 0) | (domains.cuts == -np.inf))
        for variable in np.flatnonzero((counts >= PEAK_ROWS) & plain).tolist():
            value, column = extremes[variable], columns[variable][~np.isnan(columns[variable])]
            if (variable, value) in heavy:
                continue
            inner = value + (side * (side * column[column != value]).max() - value) / 2
            if not moved[variable] and not any(tie[0] == variable for tie in heavy):
                quantile = margins.tables.from_normal(variable, -side * ndtri([counts[variable] / len(column)]))
                inner = from_log_scale(quantile, margins.softness[variable]).item()
            records.append((variable, value, min(side * np.inf, inner), max(side * np.inf, inner), False))
    return records
