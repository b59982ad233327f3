"""What a pair's block of the matrix says of it: its mutual information (MI), the evidence that it is dependent, and
its sign.

With R^2 the share of one variable's normal score that the other's features explain, MI is at least -1/2 log(1 - R^2),
and for a Gaussian pair exactly that. A dependence that is no regression, such as a ring or a shared spread, has about
1/2 log(1 + the sum of all the block's squares). The estimate is the largest of these, each less what chance adds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from forest_density.dependence.features import Features
from forest_density.dependence.matrix import Blocks, find
from forest_density.dependence.orders import SIMPLE_CURVE
from forest_density.dependence.significance import Sampling, log_chi_square_tail
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches
from forest_density.tables.arrays import LEAST_SHARED_ROWS

# The corners of a block that are tried, as the features of each end, where 0 is its straight ones and 99 is all; and
# the share of the test's level that goes to each.
CORNERS = np.array([[0, 0], [0, SIMPLE_CURVE], [SIMPLE_CURVE, 0], [0, 99], [99, 0], [2, 2], [99, 99]])
LEVELS = np.array([0.85, 0.03, 0.03, 0.025, 0.025, 0.02, 0.02])
REGRESSIONS = slice(5)  # of those
ROWS_A_DEGREE = 8  # that a curve needs; on fewer of its rows, a variable's features are far from orthonormal
MAX_CORRELATION = 0.9999
STRAIGHT_SHARE = 0.5  # of what a regression explains, for its link to have a sign
HINT = 2.2  # times their mean, which chance gives the squares of a curve in one pair of twenty
PAIRS_AT_ONCE = 2**18
SIGN_ERRORS = 2.0  # by which its correlation must pass zero


class PairSummary(NamedTuple):
    """Each is (pairs,). A sign is 1, -1, or 0 where the link has no trend, or a category without an order. A pair
    `looks_curved` if there is a hint that its first end follows a curve of the second. It shares so many `rows`."""

    information: np.ndarray
    evidence: np.ndarray
    correlations: np.ndarray
    signs: np.ndarray
    looks_curved: np.ndarray
    rows: np.ndarray
    leans: np.ndarray  # what regressing its first end on the second gains in MI, over the other way round


class Dependence(NamedTuple):
    """A table as this package sees it."""

    scores: ScoreTable
    features: Features
    sampling: Sampling
    n_jobs: int | None

    @classmethod
    def of(cls, scores: ScoreTable, sampling: Sampling, n_jobs: int | None) -> "Dependence":
        return cls(scores, Features.of(scores), sampling, n_jobs)

    def take_rows(self, rows: np.ndarray) -> "Dependence":
        sampling = self.sampling._replace(rows=self.sampling.rows * len(rows) / self.scores.rows)
        return Dependence.of(self.scores.take_rows(rows), sampling, self.n_jobs)

    def blocks(self, pairs: np.ndarray) -> Blocks:
        return Blocks.of(self.scores, self.features, pairs, self.n_jobs)

    def evidence(
        self, pairs: np.ndarray, gains: np.ndarray, degrees: np.ndarray, rows: np.ndarray, misfit: Any = 0
    ) -> np.ndarray:
        """Of likelihood ratios of `gains` (pairs, tests) nats a row, by the chi-square law. However many independent
        `rows` there are, a correlation has a bias: from a shared depth, and with the variance `misfit` (pairs,)."""
        rows, bias = np.maximum(rows, 1e-9), misfit + self.sampling.depth_shares[pairs].prod(axis=1)
        # A few rows can agree perfectly by chance, so one row's worth of the variance is never explained.
        gains = np.minimum(gains, 0.5 * np.sqrt(degrees) * np.log1p(rows))
        # Coarse columns agree, or nearly so, far more often. They can share no more than the lesser of their entropies.
        most = self.features.entropies[pairs].min(axis=1)[:, None] + 1e-9
        statistics = 2 * most * np.tanh(gains / most) / (1 / rows + bias[:, None])
        return np.where(degrees > 0, log_chi_square_tail(statistics, np.maximum(degrees, 1)), 0)

    def summary(self, pairs: np.ndarray) -> PairSummary:
        parts = [pairs[part] for part in batches(max(len(pairs), 1), PAIRS_AT_ONCE)]
        found = [summarise(self, self.blocks(part), part) for part in parts]
        return PairSummary(*map(np.concatenate, zip(*found, strict=True)))


def summarise(table: Dependence, blocks: Blocks, pairs: np.ndarray) -> PairSummary:
    """Of `pairs` (k, 2) that are among the `blocks`."""
    features, sampling = table.features, table.sampling
    squares, sizes = np.zeros((len(pairs), len(CORNERS))), np.zeros((len(pairs), len(CORNERS), 2))
    numbers = np.empty(len(pairs), np.int64)
    _add_squares(features, blocks, np.ascontiguousarray(pairs, np.int64), squares, sizes, numbers)
    shared, degrees, ranks = blocks.shared[numbers, None], sizes.prod(axis=2), np.maximum(sizes.min(axis=2), 1)
    rows = np.maximum(shared * sampling.rows / table.scores.rows / sampling.design_effects(pairs)[:, None], 1)

    squares[:, 1:] *= ROWS_A_DEGREE * degrees[:, 1:] <= shared
    # The curved features of two counts mostly tell how wide their intervals are, which their row's depth sets.
    squares[table.scores.discrete[pairs].all(axis=1), REGRESSIONS.stop :] = 0

    def likelihood_ratios(squares: np.ndarray) -> np.ndarray:
        return -0.5 * ranks * np.log1p(-np.minimum(squares / ranks, MAX_CORRELATION**2))

    free = rows - 1.5 - sizes.sum(axis=2) / 2  # Bartlett's correction
    evidence = (
        table.evidence(pairs, likelihood_ratios(squares), degrees, free)
        + np.log(LEVELS / np.where(degrees.max(axis=1) > degrees[:, 0], 1, LEVELS[0])[:, None])
    ).max(axis=1, initial=0)

    # Chance adds degrees / rows to a sum of squares. One deviation more is taken off, since the largest is chosen.
    beyond = squares - (degrees + np.sqrt(2 * np.maximum(degrees - 1, 0))) / rows * np.maximum(1 - squares / ranks, 0)
    estimates = 0.5 * np.log1p(np.maximum(beyond, -0.99))
    estimates[:, REGRESSIONS] = likelihood_ratios(beyond)[:, REGRESSIONS]

    is_judged = (shared[:, 0] >= LEAST_SHARED_ROWS) & (degrees[:, 0] > 0)
    correlations = np.where(
        is_judged & (degrees[:, 0] == 1), blocks.values.take(blocks.starts[numbers], mode="clip"), 0.0
    )
    has_trend = correlations**2 > np.maximum(
        SIGN_ERRORS**2 / rows[:, 0], STRAIGHT_SHARE * beyond[:, REGRESSIONS].max(axis=1)
    )
    has_trend &= ~np.isin(pairs, list(table.scores.categories)).any(axis=1)
    return PairSummary(
        information=estimates.max(axis=1, initial=0) * is_judged,
        evidence=evidence * is_judged,
        correlations=correlations,
        signs=(np.sign(correlations) * has_trend).astype(np.int8),
        looks_curved=(squares[:, 3] - squares[:, 0]) * rows[:, 0] > HINT * (degrees[:, 3] - degrees[:, 0]),
        rows=shared[:, 0],
        leans=np.subtract(*np.maximum(estimates[:, [3, 4]], estimates[:, :1]).T),
    )


@jit_in_place
def rare_discount(excess: float) -> float:
    """A sum of a few large products has a Poisson tail, not a normal one. This is the ratio of the two exponents, as in
    Bennett's inequality, where the sum is beyond its mean by `excess` times that mean."""
    return 2 * ((1 + excess) * math.log1p(excess) - excess) / excess**2 if excess > 1e-3 else 1.0


@jit_in_place
def _add_squares(
    features: Features, blocks: Blocks, pairs: np.ndarray, sums: np.ndarray, sizes: np.ndarray, numbers: np.ndarray
) -> None:
    """For each pair: its number among the blocks, the `sizes` of its corners, and their `sums` of squares."""
    for at in range(len(pairs)):
        x, y = pairs[at, 0], pairs[at, 1]
        numbers[at] = find(blocks, x, y)
        for corner in range(len(CORNERS)):
            for end in range(2):
                variable = pairs[at, end]
                sizes[at, corner, end] = min(
                    max(CORNERS[corner, end], features.straight[variable]), features.widths[variable]
                )
        down, across = (features.widths[y], 1) if x <= y else (1, features.widths[x])
        for a in range(features.widths[x]):
            for b in range(features.widths[y]):
                r = blocks.values[blocks.starts[numbers[at]] + a * down + b * across]
                discount = rare_discount(
                    abs(r) * features.peaks[features.starts[x] + a] * features.peaks[features.starts[y] + b]
                )
                for corner in range(len(CORNERS)):
                    if a < sizes[at, corner, 0] and b < sizes[at, corner, 1]:
                        sums[at, corner] += discount * r * r
