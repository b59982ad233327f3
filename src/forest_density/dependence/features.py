"""A few orthonormal functions of each variable, its features. A regression on them can follow a curve.

They are its normal score and the cosines cos(k pi u) of its quantile u, for k = 2, 3, ..., with the score's square for
the tails, where cosines are flat. A category without an order has the indicators of its levels instead.
An interval has the mean of each function over it. Those that the earlier ones
nearly span are left out, so a yes-or-no column has one. All are zero where the value is missing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from forest_density.margins.scores.codes import BOUNDS, GAP, intervals_of, means_over_kinds, step_centres
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import jit_in_place

MAX_FUNCTIONS = 7  # of a number
MAX_INDICATORS = 32  # the grid of the codes cannot tell more levels apart
# A function is kept if the earlier ones leave it this share of the variance that the first has.
MIN_NEW_VARIANCE = 0.1
LEVEL_HEIGHT = 2.0  # of an indicator; about the distance between the mean scores of a yes and a no
MIN_VARIANCE = 1e-7  # less is rounding


class Features(NamedTuple):
    """All the variables' features are numbered together, and those of variable v start at `starts[v]`.

    Attributes
    ----------
    table, offsets
        Feature f of variable v at the code c is `table[offsets[v] + c * widths[v] + f]`.
    widths, straight : (variables,)
        How many features each has, and how many of those make a straight link: one, or all of a category's.
    peaks : (features,)
        The root of each one's excess kurtosis, which is large if a few rows hold its variance.
    entropies : (variables,)
        The nats a row that can be known of each, which have no real limit unless it is discrete.
    """

    table: np.ndarray
    offsets: np.ndarray
    widths: np.ndarray
    straight: np.ndarray
    starts: np.ndarray
    peaks: np.ndarray
    entropies: np.ndarray

    @classmethod
    def of(cls, scores: ScoreTable) -> "Features":
        codes = scores.codes
        # A cosine series needs terms in proportion to the cube root of the rows: 4 at 200, and all from 670.
        count = int(np.clip(0.8 * np.cbrt(scores.rows) + 1e-9, 1, MAX_FUNCTIONS))
        functions = mean_functions(Intervals.points(step_centres()), np.arange(MAX_FUNCTIONS - 1), None)
        smooth = means_over_kinds(np.insert(functions, 4, step_centres() ** 2 / 2, axis=0)[:count].T)
        room = np.where(scores.unordered, MAX_INDICATORS, count)
        table = np.zeros(np.diff(codes.starts) @ room + 1, np.float32)  # memory that is not written to is not taken
        offsets, widths, straight = np.zeros((3, len(scores)), np.int64)
        # A gap has no interval and no share in the mean, so another kind stands in for it.
        entropies = np.where(scores.discrete, -codes.mean(intervals_of(codes.kinds.clip(GAP + 1)).log_mass()), 1e6)
        found = cls(table, offsets, widths, straight, np.zeros(len(scores) + 1, int), np.empty(room.sum()), entropies)
        scratch = np.empty((MAX_INDICATORS, np.diff(codes.starts).max()))

        def add(first: int, stop: int, functions: np.ndarray, min_share: float) -> None:
            _orthonormalise(codes.starts, codes.kinds, codes.shares, functions, min_share, first, stop, scratch, found)

        done = 0
        for category, bounds in sorted(scores.level_bounds.items()):
            add(done, category, smooth, MIN_NEW_VARIANCE)
            middles = Intervals.points(np.clip((BOUNDS[1:] + BOUNDS[:-1]) / 2, -1e9, 1e9))
            add(
                category,
                category + 1,
                means_over_kinds(mean_functions(middles, indicated_levels(bounds), bounds).T),
                0.0,
            )
            done = category + 1
        add(done, len(scores), smooth, MIN_NEW_VARIANCE)
        straight = np.where(scores.unordered, widths, np.minimum(widths, 1))
        return found._replace(straight=straight, peaks=found.peaks[: found.starts[-1]])

    @property
    def firsts(self) -> np.ndarray:
        """The first feature of each variable that has any, which a constant has not."""
        return self.starts[:-1][self.widths > 0]

    def values(self, scores: ScoreTable, rows: slice, wanted: np.ndarray | None = None) -> np.ndarray:
        """Shape (features, rows), of all the features or the `wanted` ones."""
        wanted = np.arange(self.starts[-1]) if wanted is None else wanted
        owners = np.searchsorted(self.starts, wanted, side="right") - 1
        variables, lines = np.unique(owners, return_inverse=True)
        codes = scores.codes.by_row(variables, rows)
        found = np.empty((len(wanted), codes.shape[1]), np.float32)
        numbers = wanted - self.starts[owners]
        _look_up(self.table, self.offsets[owners] + numbers, self.widths[owners], codes, lines, found)
        # The codes round a score, and what is rounded off would link the children of a variable that nearly fixes them.
        exact = (numbers == 0) & ~scores.discrete[owners]
        centres, spreads = scores.point_moments[:, owners[exact], None]
        found[exact] = np.nan_to_num((scores.intervals(owners[exact], rows).low - centres) / spreads, copy=False)
        return found

    def leading(self, scores: ScoreTable, count: int) -> np.ndarray:
        """Shape (count, codes of all variables): each one's first features, or zeros if it has fewer."""
        owners = scores.codes.owners
        widths = self.widths[owners]
        firsts = self.offsets[owners] + (np.arange(len(owners)) - scores.codes.starts[owners]) * widths
        return np.array([self.table.take(firsts + f, mode="clip") * (f < widths) for f in range(count)])


@jit_in_place
def _look_up(
    table: np.ndarray, firsts: np.ndarray, steps: np.ndarray, codes: np.ndarray, lines: np.ndarray, found: np.ndarray
) -> None:
    for feature in range(len(found)):
        own, step, by_row, line = (
            table[firsts[feature] :],
            np.uint64(steps[feature]),
            codes[lines[feature]],
            found[feature],
        )
        for row in range(len(line)):
            line[row] = own[by_row[row] * step]


def indicated_levels(bounds: np.ndarray) -> np.ndarray:
    """Of the levels between these `bounds`, the common ones but the commonest."""
    by_share = np.argsort(-np.diff(ndtr(bounds[:-1])), kind="stable")  # the last is that of the unseen levels
    return by_share[1 : MAX_INDICATORS + 1]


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
    min_share: float,
    first: int,
    stop: int,
    basis: np.ndarray,
    found: Features,
) -> None:
    """Gram and Schmidt's method, for the variables from `first` to `stop`. `functions` is (kinds, any number)."""
    for variable in range(first, stop):
        kinds = all_kinds[code_starts[variable] : code_starts[variable + 1]]
        shares, width, least = all_shares[code_starts[variable] :], 0, MIN_VARIANCE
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
                least = least if width else max(least, min_share * variance)
                width += 1
        if variable:
            before = code_starts[variable] - code_starts[variable - 1]
            found.offsets[variable] = found.offsets[variable - 1] + before * found.widths[variable - 1]
        found.widths[variable], found.starts[variable + 1] = width, found.starts[variable] + width
        for c in range(len(kinds)):
            for f in range(width):
                found.table[found.offsets[variable] + c * width + f] = basis[f, c]
