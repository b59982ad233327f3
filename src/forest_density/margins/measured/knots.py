"""Where a margin's table has its knots: close together wherever its log density can bend."""

from typing import NamedTuple

import numpy as np

from forest_density.margins import padded
from forest_density.margins.measured.ties import Untied

AROUND_PEAK = np.array([-7, -5, -4, -3, -2, -1.3, -0.6, 0, 0.6, 1.3, 2, 3, 4, 5, 7])  # in its widths
# Distances beyond an extreme value, from a tenth of a scale to about ten thousand.
OUTWARD = np.concatenate([[0.1, 0.25, 0.5, 0.75], 1.5 ** np.arange(10), 40 * 3.0 ** np.arange(1, 6)])
AT_THE_BOUND = np.array([1e-3, 0.49])  # in reaches: just past the extreme value, and just inside the guessed bound
EVEN_KNOTS = 40  # across the range, and again across its inverse hyperbolic sine
ABRUPT = 12  # one step between quantiles this many times the last marks a gap in the data
OUTER_ROWS = 4  # the outermost values, whose mean excess says how far the next extreme one will go
LEAST_REACH = 1e-10


class Extremes(NamedTuple):
    """The smallest and largest smooth value, and how far past each the next is expected. All are columns."""

    lowest: np.ndarray
    highest: np.ndarray
    reach_down: np.ndarray
    reach_up: np.ndarray

    @classmethod
    def of(cls, smooth: np.ndarray) -> "Extremes":
        last = padded.lengths(smooth)[:, None] - 1
        outer = np.minimum(OUTER_ROWS, last)
        inward = np.minimum(np.arange(OUTER_ROWS + 1), outer)  # a short row repeats its innermost, which adds nothing
        ends = padded.pick(smooth, inward), padded.pick(smooth, last - inward)
        reaches = (np.abs(end - end[:, -1:]).sum(axis=1, keepdims=True) / outer for end in ends)
        return cls(ends[0][:, :1], ends[1][:, :1], *(np.maximum(reach, LEAST_REACH) for reach in reaches))

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the support would end, if it does."""
        return self.lowest - 0.5 * self.reach_down, self.highest + 0.5 * self.reach_up


def place_knots(batch: Untied, curved: np.ndarray) -> np.ndarray:
    """Sorted knots (variables, most knots). `curved` marks the variables that have smooth values."""
    lowest = np.minimum(np.fmin.reduce(batch.values, axis=1, keepdims=True), 0)
    highest = np.maximum(np.fmax.reduce(batch.values, axis=1, keepdims=True), 0)
    at_peaks = batch.peaks.centres[..., None] + batch.peaks.widths[..., None] * AROUND_PEAK
    parts = [lowest, highest, lowest - batch.sds * OUTWARD, highest + batch.sds * OUTWARD]
    parts.append(at_peaks.reshape(len(curved), -1))
    if curved.any():
        along_curve = _along_curve(batch.smooth[curved])
        parts.append(np.full((len(curved), along_curve.shape[1]), np.nan))
        parts[-1][curved] = along_curve
    knots = np.sort(np.hstack(parts), axis=1)
    repeated = np.diff(knots, axis=1) <= 1e-12 * (1e-3 + np.abs(knots[:, 1:]))  # to within rounding
    knots[:, 1:][repeated] = np.nan
    return padded.sorted_rows(knots)


def _along_curve(smooth: np.ndarray) -> np.ndarray:
    lowest, highest, reach_down, reach_up = Extremes.of(smooth)
    even, quantiles = np.linspace(0, 1, EVEN_KNOTS), _quantiles(smooth)
    arc_low, arc_high = np.arcsinh(lowest), np.arcsinh(highest)
    return np.hstack(
        [
            quantiles,
            lowest + even * (highest - lowest),
            np.sinh(arc_low + even[1:-1] * (arc_high - arc_low)),
            lowest - _outward(reach_down, highest - lowest),
            highest + _outward(reach_up, highest - lowest),
            _across_gaps(quantiles),
            -_across_gaps(np.sort(-quantiles, axis=1)),
        ]
    )


def _quantiles(smooth: np.ndarray) -> np.ndarray:
    """Up to 24 + 1.5 sqrt(n), closer in rank towards the ends. Each lies between two values, and is no row's own."""
    rows = padded.lengths(smooth)[:, None]
    count = np.minimum(24 + 1.5 * np.sqrt(rows), rows // 3 + 2).astype(int)
    angles = np.minimum(np.arange(count.max()), count - 1) * (np.pi / 2 / (count - 1))
    ranks = np.rint((rows - 2) * np.sin(angles) ** 2).astype(int)
    quantiles = (padded.pick(smooth, ranks) + padded.pick(smooth, ranks + 1)) / 2
    quantiles[:, 1:][np.diff(quantiles, axis=1) == 0] = np.nan
    return np.sort(quantiles, axis=1)


def _outward(reach: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Distances beyond an extreme value: from its own scale, by steps of three, up to that of the whole range."""
    steps_to_span = np.log(span / (reach * OUTWARD[-1])) / np.log(3)
    steps = np.arange(1, steps_to_span.max())
    farther = np.where(steps < steps_to_span, OUTWARD[-1] * 3.0**steps, np.nan)
    return np.hstack([reach * AT_THE_BOUND, reach * OUTWARD, reach * farther])


def _across_gaps(quantiles: np.ndarray) -> np.ndarray:
    """Knots at doubling distances where the data thin out abruptly upwards; a straight line would fill the gap."""
    steps = np.diff(quantiles, axis=1)
    owners, at = np.nonzero(steps[:, 1:] > ABRUPT * steps[:, :-1])
    doublings = np.log2(steps[owners, at + 1] / steps[owners, at]) - 1
    powers = np.arange(-1, doublings.max(initial=0))
    knots = quantiles[owners, at + 1, None] + steps[owners, at, None] * 2.0**powers
    wanted = powers < doublings[:, None]
    return padded.gather(owners[np.nonzero(wanted)[0]], knots[wanted], len(quantiles))
