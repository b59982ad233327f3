"""Adjusting normal scores for covariates, where a margin has intervals.

    z = calibration((score - location) / spread)

Without the noise of a random point in each interval, any misfit that two margins share shows as dependence. So location
and spread are regressed on the covariates, and a last monotone map makes the quantiles uniform over the rows.

That holds as far as values were seen. Farther out, the covariates change only the chance of getting there:

    P(beyond score | covariates) = P(beyond all seen | covariates) * P(beyond score | beyond all seen).

To stretch the scores there too would take a root of the margin's power-law tail, and leave it without a mean.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from forest_density.margins.covariates.conditions import Conditions, Variables
from forest_density.margins.covariates.shift import Observations, Shift, fit_shift
from forest_density.margins.scores.intervals import FARTHEST_SCORE, Intervals
from forest_density.support.compiled import jit_in_place, truncated_normal
from forest_density.support.normal import bounds_of, log_standard_normal
from forest_density.support.records import Record, require

# The calibration is linear between these scores, and goes straight on beyond them.
KNOTS = np.array([-8, -6, -4.5, -3.5, *np.arange(-2.8, 2.9, 0.4), 3.5, 4.5, 6, 8])
CALIBRATION_ROUNDS = 8  # of EM
PRIOR_ROWS = 60.0  # imagined rows with exactly normal scores; with fewer, a short table's calibration follows its noise
LEAST_ROWS_A_BIN = 0.003  # so that an outlier does not leave a stretch without any probability below itself


class Adjustment(NamedTuple):
    """`heights` (variables, knots) are those of the calibration. `seen` (variables, 2) are the scores between which
    it holds."""

    shift: Shift
    heights: np.ndarray
    seen: np.ndarray

    @classmethod
    def none(cls, variables: int, terms: int) -> "Adjustment":
        return cls(Shift(*np.zeros((2, variables, terms))), np.tile(KNOTS, (variables, 1)), _everywhere(variables))

    def to_record(self) -> dict[str, Any]:
        return self.shift.to_record() | {"heights": self.heights, "seen": self.seen}

    @classmethod
    def from_record(cls, record: Record, variables: int, terms: int) -> "Adjustment":
        heights = record.array("heights", variables, len(KNOTS))
        require((np.diff(heights) > 0).all() and (np.abs(heights) < FARTHEST_SCORE).all(), "calibration")
        seen = record.optional("seen", variables, 2, infinite=True)
        return cls(
            Shift.from_record(record, variables, terms), heights, _everywhere(variables) if seen is None else seen
        )

    def set(self, variables: Variables, other: "Adjustment") -> None:
        self.shift.locations[variables], self.shift.log_scales[variables] = other.shift
        self.heights[variables] = other.heights

    def apply(
        self, variables: Variables, intervals: Intervals, laws: np.ndarray, conditions: Conditions
    ) -> tuple[Intervals, np.ndarray]:
        """The adjusted intervals, and the log slope of the map at their low ends. Each follows one of the `laws`."""
        locations, scales = (part.take(laws) for part in self.shift.at(variables, conditions))
        heights, owners = self.heights[variables], laws // conditions.size
        slopes = np.diff(heights, axis=1) / np.diff(KNOTS)

        def calibrated(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            shifted = (scores - locations) / scales
            piece = np.searchsorted(KNOTS[1:-1], shifted)
            return heights[owners, piece] + slopes[owners, piece] * (shifted - KNOTS[piece]), slopes[owners, piece]

        if np.isinf(self.seen[variables]).all():
            low, slope = calibrated(intervals.low)
            return Intervals(low, calibrated(intervals.high)[0]), np.log(slope / scales)
        least, most = (ends[owners] for ends in self.seen[variables].T)
        within = intervals.map(lambda ends: np.clip(ends, least, most))
        low, slope = calibrated(within.low)
        low, log_slopes = _onward(intervals.low, start=within.low, moved_start=low)
        high, _ = _onward(intervals.high, start=within.high, moved_start=calibrated(within.high)[0])
        return Intervals(low, high), np.where(intervals.low == within.low, np.log(slope / scales), log_slopes)

    def undo(self, variables: Variables, scores: np.ndarray, laws: np.ndarray, conditions: Conditions) -> np.ndarray:
        """Each row of the `scores` follows one of the `laws`."""
        heights, owners, within = self.heights[variables], laws[:, None] // conditions.size, scores
        if np.isfinite(seen := self.seen[variables]).any():
            moved, _ = self.apply(variables, Intervals(*seen[owners[:, 0]].T), laws, conditions)
            within = np.clip(scores, moved.low[:, None], moved.high[:, None])
        # One search serves all the variables, once the scores of each are lifted above those of the one before.
        lifts, inner = 2 * FARTHEST_SCORE * np.arange(len(heights)), heights[:, 1:-1]
        lifted = np.clip(within, -FARTHEST_SCORE, FARTHEST_SCORE) + lifts[owners]
        piece = np.searchsorted((inner + lifts[:, None]).ravel(), lifted) - inner.shape[1] * owners
        piece = np.minimum(piece, inner.shape[1])  # a gap sorts last
        shifted = KNOTS[piece] + (within - heights[owners, piece]) * (np.diff(KNOTS) / np.diff(heights))[owners, piece]
        locations, scales = (part.take(laws)[:, None] for part in self.shift.at(variables, conditions))
        undone = locations + scales * shifted
        return undone if within is scores else _onward(scores, start=within, moved_start=undone)[0]


def _everywhere(variables: int) -> np.ndarray:
    return np.tile([-np.inf, np.inf], (variables, 1))


def _onward(scores: np.ndarray, *, start: np.ndarray, moved_start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each score is moved to keep its share of the tail beyond its `start`. Also returns the log slope of that map."""
    moved, log_slopes, beyond = moved_start.copy(), np.zeros(scores.shape), (scores < start) | (scores > start)
    inward = np.where(scores[beyond] < start[beyond], 1, -1)
    log_factors = log_ndtr(inward * moved_start[beyond]) - log_ndtr(inward * start[beyond])
    moved[beyond] = inward * ndtri_exp(np.minimum(log_ndtr(inward * scores[beyond]) + log_factors, -1e-300))
    with np.errstate(invalid="ignore"):  # an infinite end has no slope
        log_slopes[beyond] = log_factors + log_standard_normal(scores[beyond]) - log_standard_normal(moved[beyond])
    return moved, log_slopes


def fit_adjustment(observed: Observations, conditions: Conditions, rounds: int) -> tuple[Adjustment, np.ndarray]:
    """Also returns the degrees of freedom that each variable's location uses."""
    fit = fit_shift(observed, conditions, robust=False, rounds=rounds)
    locations, scales = (part.take(observed.laws) for part in fit.shift.at(slice(None), conditions))
    shifted = Intervals(observed.low, observed.high).standardised(locations, scales)
    heights = calibrate(shifted, observed.laws // conditions.size, observed.counts, observed.variables)
    return Adjustment(fit.shift, heights, _everywhere(observed.variables)), fit.degrees_used


class _Spans(NamedTuple):
    """For each interval: its variable and its rows, the first and the last bin that it meets, and if those differ, the
    normal probability of its part in each."""

    owners: np.ndarray
    counts: np.ndarray
    first: np.ndarray
    last: np.ndarray
    in_first: np.ndarray
    in_last: np.ndarray


def calibrate(intervals: Intervals, owners: np.ndarray, counts: np.ndarray, variables: int) -> np.ndarray:
    """Turnbull's (1976) estimate of the share of the scores in each bin between the knots, as the heights that give it.
    Within a bin the density is the standard normal one times a tilt. A round of EM shares each interval's rows among
    the bins in proportion to its probability in each, and takes the bins' shares of all the rows."""
    edges = np.array([-np.inf, *KNOTS[1:-1], np.inf])
    normal = np.exp(Intervals.between(edges).log_mass())
    first, last = (np.searchsorted(KNOTS[1:-1], ends) for ends in (intervals.low, intervals.high))
    spans = _Spans(owners, counts, first, last, in_first=np.empty(len(owners)), in_last=np.empty(len(owners)))
    _fill_end_masses(intervals.low, intervals.high, edges, spans)
    tilts = np.ones((variables, len(normal)))
    for _ in range(CALIBRATION_ROUNDS):
        rows = np.tile(PRIOR_ROWS * normal + LEAST_ROWS_A_BIN, (variables, 1))
        masses, rises = tilts * normal, np.zeros(rows.shape)
        _share_out(spans, tilts, masses.cumsum(axis=1), rows, rises)
        rows += masses * np.maximum(rises.cumsum(axis=1), 0)
        shares = rows / rows.sum(axis=1, keepdims=True)
        tilts = shares / normal
    inner = bounds_of(shares)[:, 1:-1]
    # The outer pieces have half the slope of a normal law's, since real tails are heavier than fitted ones.
    return np.column_stack([inner[:, 0] - (KNOTS[1] - KNOTS[0]) / 2, inner, inner[:, -1] + (KNOTS[-1] - KNOTS[-2]) / 2])


@jit_in_place
def _fill_end_masses(low: np.ndarray, high: np.ndarray, edges: np.ndarray, spans: _Spans) -> None:
    for at in range(len(low)):
        if spans.first[at] < spans.last[at]:
            spans.in_first[at] = np.exp(truncated_normal(low[at], edges[spans.first[at] + 1])[0])
            spans.in_last[at] = np.exp(truncated_normal(edges[spans.last[at]], high[at])[0])


@jit_in_place
def _share_out(spans: _Spans, tilts: np.ndarray, up_to: np.ndarray, rows: np.ndarray, rises: np.ndarray) -> None:
    """An interval's end bins get their share in `rows`; those between, their mass times the sum of `rises`."""
    for at in range(len(spans.owners)):
        owner, start, stop = spans.owners[at], spans.first[at], spans.last[at]
        if start >= stop:
            rows[owner, start] += spans.counts[at]
            continue
        low, high = tilts[owner, start] * spans.in_first[at], tilts[owner, stop] * spans.in_last[at]
        factor = spans.counts[at] / (low + high + (up_to[owner, stop - 1] - up_to[owner, start]) + 1e-300)
        rows[owner, start] += factor * low
        rows[owner, stop] += factor * high
        if stop > start + 1:
            rises[owner, start + 1] += factor
            rises[owner, stop] -= factor
