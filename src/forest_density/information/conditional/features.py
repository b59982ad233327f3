"""A few orthonormal functions of each variable, its features. A regression on them can follow a curve.

They are its normal score and the cosines cos(k pi u) of its quantile u, for k = 2, 3, ... A category without an order
has the indicators of its levels instead. An interval has the mean of each function over it. Those that the earlier ones
nearly span are left out, so a yes-or-no column has one. All are zero at a gap.

The density's further parents regress on the same functions. For the tests of direct links, a feature is a table by
code, so sums over rows visit only the stored values of a sparse table.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from forest_density.margins.scores.codes import BOUNDS, GAP, Codes, means_over_kinds, step_centres
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import jit_in_place

MOST_FUNCTIONS = 8  # of a number
MOST_INDICATORS = 32  # the grid of the codes cannot tell more levels apart
# A function is kept if the earlier ones leave it this share of the variance that the first has.
LEAST_NEW_VARIANCE = 0.1
LEVEL_HEIGHT = 2.0  # of an indicator; about the distance between the mean scores of a yes and a no
LEAST_VARIANCE = 1e-7  # less is rounding


class Features(NamedTuple):
    """Feature f of variable v at code c is `table[offsets[v] + c * widths[v] + f]`.

    `widths` (variables,) count each one's features, and `straight` those that a straight link is tested by. `peaks` has
    the root of each feature's excess kurtosis, in the order of `starts` (variables + 1,).
    """

    table: np.ndarray
    offsets: np.ndarray
    widths: np.ndarray
    straight: np.ndarray
    starts: np.ndarray
    peaks: np.ndarray

    @classmethod
    def of(cls, scores: ScoreTable) -> "Features":
        codes, d = scores.codes, len(scores)
        # A cosine series needs terms in proportion to the cube root of the rows: 4 at 200, and all from 1000.
        count = int(np.clip(0.8 * np.cbrt(scores.rows) + 1e-9, 1, MOST_FUNCTIONS))
        smooth = mean_functions(Intervals.points(step_centres()), np.arange(count), level_bounds=None).T
        by_kind, room = means_over_kinds(smooth), np.where(scores.unordered, MOST_INDICATORS, count)
        table = np.empty(np.diff(codes.starts) @ room, np.float32)  # memory that is never written to is never taken
        offsets, widths, straight = np.zeros((3, d), np.int64)
        found = cls(table, offsets, widths, straight, starts=np.zeros(d + 1, np.int64), peaks=np.empty(room.sum()))
        scratch = np.empty((MOST_INDICATORS, np.diff(codes.starts).max()))

        def add(first: int, stop: int, functions: np.ndarray, least_share: float) -> None:
            _orthonormalise(
                codes.starts, codes.kinds, codes.shares, functions, least_share, first, stop, scratch, found
            )

        done = 0
        for category, bounds in sorted(scores.level_bounds.items()):
            add(done, category, by_kind, LEAST_NEW_VARIANCE)
            middles = Intervals.points(np.clip((BOUNDS[1:] + BOUNDS[:-1]) / 2, -1e9, 1e9))
            indicators = mean_functions(middles, indicated_levels(bounds), bounds).T
            add(category, category + 1, means_over_kinds(indicators), 0.0)
            done = category + 1
        add(done, d, by_kind, LEAST_NEW_VARIANCE)
        straight = np.where(scores.unordered, found.widths, np.minimum(found.widths, 1))
        return found._replace(straight=straight, peaks=found.peaks[: found.starts[-1]])

    @classmethod
    def of_presence(cls, codes: Codes) -> "Features":
        """One for each variable: 1 where it has a value."""
        d, table = len(codes.present), (codes.kinds != GAP).astype(np.float32)
        ones = np.ones(d, np.int64)
        return cls(table, codes.starts[:-1].copy(), ones, straight=ones, starts=np.arange(d + 1), peaks=np.zeros(d))


def indicated_levels(bounds: np.ndarray) -> np.ndarray:
    """Of the levels between these `bounds`, the common ones but the commonest."""
    by_share = np.argsort(-np.diff(ndtr(bounds[:-1])), kind="stable")  # the last is that of the unseen levels
    return by_share[1 : MOST_INDICATORS + 1]


def mean_functions(intervals: Intervals, functions: np.ndarray, level_bounds: np.ndarray | None) -> np.ndarray:
    """Shape (functions, intervals), for one variable. Each function has mean zero, and is zero at a gap.

    A number's function 0 is its score, and its function k is sqrt(2) cos((k + 1) pi u). A category has `level_bounds`,
    and its function k is the indicator of level k, less that level's share.
    """
    if level_bounds is not None:
        indicators = intervals.shares_among(level_bounds)[:, functions].toarray().T
        found = LEVEL_HEIGHT * (indicators - np.diff(ndtr(level_bounds))[functions, None])
    else:
        found, curved = np.empty((len(functions), len(intervals))), functions > 0
        if not curved.all():
            found[~curved] = intervals.means()
        if curved.any():
            low, high, waves = ndtr(intervals.low), ndtr(intervals.high), functions[curved, None] + 1
            found[curved] = np.sqrt(2) * np.cos(waves * np.pi * (low + high) / 2) * np.sinc(waves * (high - low) / 2)
    found[:, intervals.gaps] = 0
    return found


@jit_in_place
def _orthonormalise(
    code_starts: np.ndarray,
    all_kinds: np.ndarray,
    all_shares: np.ndarray,
    functions: np.ndarray,
    least_share: float,
    first: int,
    stop: int,
    basis: np.ndarray,
    found: Features,
) -> None:
    """Gram and Schmidt's method, for the variables from `first` to `stop`. `functions` is (kinds, any number)."""
    for variable in range(first, stop):
        kinds = all_kinds[code_starts[variable] : code_starts[variable + 1]]
        shares, width, least = all_shares[code_starts[variable] :], 0, LEAST_VARIANCE
        for which in range(functions.shape[1]):
            new, mean, variance, fourth = basis[width], 0.0, 0.0, 0.0
            for c in range(len(kinds)):
                mean += shares[c] * functions[kinds[c], which]
            for c in range(len(kinds)):
                new[c] = 0.0 if kinds[c] == GAP else functions[kinds[c], which] - mean
            for earlier in range(width):
                product = 0.0
                for c in range(len(kinds)):
                    product += shares[c] * new[c] * basis[earlier, c]
                for c in range(len(kinds)):
                    new[c] -= product * basis[earlier, c]
            for c in range(len(kinds)):
                variance += shares[c] * new[c] ** 2
                fourth += shares[c] * new[c] ** 4
            if variance > least:
                for c in range(len(kinds)):
                    new[c] /= np.sqrt(variance)
                found.peaks[found.starts[variable] + width] = np.sqrt(max(fourth / variance**2 - 3, 0.0))
                least = least if width else max(least, least_share * variance)
                width += 1
        if variable:
            before = code_starts[variable] - code_starts[variable - 1]
            found.offsets[variable] = found.offsets[variable - 1] + before * found.widths[variable - 1]
        found.widths[variable], found.starts[variable + 1] = width, found.starts[variable] + width
        for c in range(len(kinds)):
            for f in range(width):
                found.table[found.offsets[variable] + c * width + f] = basis[f, c]
