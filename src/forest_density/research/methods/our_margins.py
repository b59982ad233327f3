"""Peers on the default model's margins, and scored on its scale.

Where that model gives a value a probability, a peer's density is averaged over fixed points of the value's interval.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from forest_density.columns.limits import Support, detect_limits
from forest_density.columns.numbers_fit import fit_numbers
from forest_density.columns.rounding import Rounding
from forest_density.columns.splits import Split
from forest_density.fitting.plan import Plan, Size
from forest_density.margins.blocks import Block, Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.margin import MarginData
from forest_density.margins.measured.margin import MeasuredMargin
from forest_density.margins.scores.intervals import Intervals
from forest_density.research.methods.fitted import Fitted
from forest_density.support.normal import log_standard_normal
from forest_density.support.settings import Settings

POINTS = 32  # in a row's intervals. The log of a mean is too low by about half its squared relative error.

LogDensity = Callable[[np.ndarray], np.ndarray]


def our_margins(train: np.ndarray, n_jobs: int) -> tuple[Margins, np.ndarray]:
    """The margins, and the rows' normal scores, with a random point for each interval."""
    return _margins_of(train.tobytes(), train.shape[1], n_jobs)


@lru_cache(maxsize=2)  # a search for settings asks again and again for those of the same two sets of rows
def _rounding_of(content: bytes, variables: int) -> Rounding:
    table = pd.DataFrame(np.frombuffer(content).reshape(-1, variables)).rename(columns=str)
    return Rounding.fit(table, fit_numbers(table).numbers, table.columns.tolist())


def our_rounding(train: np.ndarray) -> Rounding:
    return _rounding_of(train.tobytes(), train.shape[1])


@lru_cache(maxsize=2)
def _margins_of(content: bytes, variables: int, n_jobs: int) -> tuple[Margins, np.ndarray]:
    values = _rounding_of(content, variables).on_grid(np.frombuffer(content).reshape(-1, variables))
    rows, limits = len(values), detect_limits(values, np.full((variables, 2), np.nan))
    plan = Plan.of(Size(rows=rows, train_rows=rows, variables=variables, sources=variables), Settings())
    support = Support(limits["low"], limits["high"], limits["whole"])
    fit = MeasuredMargin.fit(
        MarginData(values.T, support, Conditions.none(rows), pool_priors=plan.pool_priors, n_jobs=n_jobs)
    )
    assert fit.intervals is not None
    return Margins(Design([]), [Block(np.arange(variables), fit.margin)]), _random_points(fit.intervals.T)


def _random_points(intervals: Intervals) -> np.ndarray:
    return intervals.at(np.random.default_rng(0).random(intervals.shape))


def intervals_of(margins: Margins, values: np.ndarray) -> tuple[Intervals, np.ndarray]:
    """Shape (rows, variables); and each row's log Jacobian."""
    intervals, jacobian = margins.intervals(values, Conditions.none(len(values)))
    return intervals.T, jacobian


def _log_mean(
    log_function: LogDensity, at: Callable[[np.ndarray, np.ndarray], np.ndarray], wide: np.ndarray
) -> np.ndarray:
    """`at(rows, shares)` gives points, and `wide` (rows, variables) marks intervals. Shares are a Latin hypercube."""
    shares = (
        np.random.default_rng(0).permuted(np.tile((np.arange(POINTS) + 0.5) / POINTS, (wide.shape[1], 1)), axis=1).T
    )
    logs, several = log_function(at(np.arange(len(wide)), shares[0])), np.flatnonzero(wide.any(axis=1))
    if len(several):
        logs[several] = logsumexp([log_function(at(several, own)) for own in shares], axis=0) - np.log(POINTS)
    return logs


def on_our_margins(fit_scores: Callable[[Split, int], Fitted], rows: Split, n_jobs: int) -> Fitted:
    """Fit a method to the normal scores of the rows, and give its density in the rows' own units."""
    (margins, train), rounding = our_margins(rows.train, n_jobs), our_rounding(rows.train)
    heldout = _random_points(intervals_of(margins, rounding.on_grid(rows.heldout))[0])
    inner = fit_scores(Split(train, heldout, heldout[:0]), n_jobs)

    def log_copula(scores: np.ndarray) -> np.ndarray:
        return inner.log_density(scores) - log_standard_normal(scores).sum(axis=1)

    def log_density(values: np.ndarray) -> np.ndarray:
        intervals, jacobian = intervals_of(margins, on_grid := rounding.on_grid(values))
        steps = np.nansum(rounding.log_steps(on_grid), axis=1, where=intervals.wide)
        copula = _log_mean(log_copula, lambda some, shares: intervals[some].at(shares), intervals.wide)
        return copula + intervals.log_mass().sum(axis=1) + jacobian - steps + rounding.log_heaping(values)

    curve = inner.curve
    if len(heldout):
        shift = (log_density(rows.heldout) - inner.log_density(heldout)).mean()
        curve = curve.assign(heldout_loglik=curve["heldout_loglik"] + shift)
    return Fitted(inner.edges, inner.weights, log_density, curve, on_our_scale=True, path=inner.path)


class Stretches(NamedTuple):
    """What each value (rows, variables) stands for, where that is `wide`: a stretch of these `widths` from `lower`.
    `log_offsets` (rows,) turn a mean density over those into our score."""

    lower: np.ndarray
    widths: np.ndarray
    wide: np.ndarray
    log_offsets: np.ndarray


def stretches_of(train: np.ndarray, values: np.ndarray) -> Stretches:
    margin, rounding = our_margins(train, 1)[0].blocks[0].margin, our_rounding(train)
    assert isinstance(margin, MeasuredMargin)
    on_grid = rounding.on_grid(values)
    lower, upper = np.array([margin.atoms.stretch_of(*column) for column in enumerate(on_grid.T)]).transpose(1, 2, 0)
    steps, wide = np.exp(rounding.log_steps(on_grid)), lower < upper
    rounded = wide & ~np.isnan(steps)
    lower, widths = np.where(rounded, on_grid - steps / 2, lower), np.where(rounded, steps, upper - lower)
    log_offsets = np.log(np.where(wide & ~rounded, widths, 1)).sum(axis=1) + rounding.log_heaping(values)
    return Stretches(lower, widths, wide, log_offsets)


def on_our_intervals(fit: Fitted, train: np.ndarray, heldout: np.ndarray | None = None) -> Fitted:
    """A plain density is averaged over a rounded tie's step, and integrated over the stretch of any other tie. Its
    curve is moved by as much as that moves its score of the `heldout` rows."""
    if fit.on_our_scale:
        return fit

    def log_density(values: np.ndarray) -> np.ndarray:
        lower, widths, wide, log_offsets = stretches_of(train, values)
        return _log_mean(fit.log_density, lambda some, shares: lower[some] + shares * widths[some], wide) + log_offsets

    curve = fit.curve
    if heldout is not None and len(heldout):
        shift = (log_density(heldout) - fit.log_density(heldout)).mean()
        curve = curve.assign(heldout_loglik=curve["heldout_loglik"] + shift)
    return fit._replace(log_density=log_density, curve=curve, on_our_scale=True)
