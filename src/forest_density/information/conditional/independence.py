"""The test of a pair given a set of other variables, and the search for the set that leaves it the least evidence.

The features of both ends are regressed on those of the set, and what is left of each end's is made orthonormal again.
With r their correlations and s the smaller of their two numbers, the likelihood ratio is near

    -rows * s * log(1 - sum of r^2 / s),

a chi-square with a degree of freedom for each r. It is taken three times: between the straight features, and between
those of either end and all of the other's. So the regression of only one end needs to be right. The evidence is
-log(p), with Bonferroni's allowance for the three.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.information.conditional.factors import Factors
from forest_density.information.conditional.gram import NOBODY, Gram
from forest_density.information.conditional.regression import (
    LEAST_VARIANCE,
    NOISE,
    SIGNAL,
    Scratch,
    Table,
    block_of,
    copy_features,
    gather,
    leave_out_of_factors,
    regress_out_last,
    subtract,
)
from forest_density.margins.scores.codes import STEP
from forest_density.support.compiled import jit_in_place, normal_tail_factor
from forest_density.support.parallel import batches_for_threads, thread_map

STRAIGHT_LEVEL = 0.9  # the share of the test's level that goes to a straight link
# No regression is quite right, so a partial correlation is uncertain by this much where the set explains most of both
# ends. Without it, a tenth of the links of some generated networks of 5000 rows were false.
MISFIT = 0.025
ROUNDING = STEP**2 / 12  # the variance of a score that its code lacks, and that a set therefore cannot explain
MOST_USED = 1 / 3  # of the rows, that the features of a set may take


class Results(NamedTuple):
    """Each is (pairs,), at the set that leaves the least `evidence`. The `straight` correlation has a sign, and the
    `strength` counts a curve too. The set `explained` this share of the variance of either end, or more. A ratio is a
    statistic over its median for independent variables, or NaN."""

    evidence: np.ndarray
    straight: np.ndarray
    strength: np.ndarray
    explained: np.ndarray
    straight_ratio: np.ndarray
    curved_ratio: np.ndarray


_EVIDENCE, _STRAIGHT, _STRENGTH, _EXPLAINED, _STRAIGHT_RATIO, _CURVED_RATIO = range(len(Results._fields))


class Sampling(NamedTuple):
    """How many independent `rows` a table is worth, after its covariates. The other two are (variables,), and are those
    of `Scored`: groups divide the rows of a pair, and a depth induces a correlation in it."""

    rows: float
    alike_in_groups: np.ndarray
    depth_shares: np.ndarray


class Guards(NamedTuple):
    """Against what a table does not show. Every set includes the `factors`, and the statistics of straight and of
    curved links are divided by their `inflations`, as in genomic control."""

    factors: Factors
    inflations: tuple[float, float] = (1.0, 1.0)

    @property
    def any(self) -> bool:
        return self.factors.size > 0 or max(self.inflations) > 1


class _Job(NamedTuple):
    table: Table
    sampling: Sampling
    inflations: tuple[float, float]
    greedy: bool
    enough: float


class IndependenceTests:
    """A row of `sets` has a pair and then other variables, as `sets_of` gives them."""

    def __init__(self, gram: Gram, sampling: Sampling) -> None:
        self.gram, self.sampling, self.unguarded = gram, sampling, Guards(Factors.none(gram))

    def given_all(self, sets: np.ndarray, guards: Guards) -> Results:
        return self._run(sets, guards, greedy=False, enough=0.0)

    def given_subsets(self, sets: np.ndarray, guards: Guards, enough: float) -> Results:
        """Subsets grow from none by the variable that leaves the least evidence, until that is low `enough`."""
        return self._run(sets, guards, greedy=True, enough=enough)

    def _run(self, sets: np.ndarray, guards: Guards, *, greedy: bool, enough: float) -> Results:
        sets, gram = np.ascontiguousarray(sets, np.int64), self.gram
        job = _Job(Table.of(gram, guards.factors, sets), self.sampling, guards.inflations, greedy, enough)
        most, found = job.table.most_features(sets), np.empty((len(sets), len(Results._fields)))

        def fill(part: slice) -> None:
            _test_pairs(job, sets[part], Scratch.of(sets, most), np.empty(found.shape[1]), found[part])

        list(thread_map(fill, batches_for_threads(len(sets), numbers_each=4 * most), gram.n_jobs, "Direct links"))
        return Results(*found.T)


def sets_of(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each of the `pairs`, and then its row of `others` (pairs, any number) in order, less the pair's own ends."""
    others = np.where((others == pairs[:, :1]) | (others == pairs[:, 1:]), NOBODY, others)
    return np.hstack([pairs, np.take_along_axis(others, np.argsort(others == NOBODY, axis=1, kind="stable"), axis=1)])


@jit_in_place
def _test_pairs(job: _Job, sets: np.ndarray, scratch: Scratch, result: np.ndarray, found: np.ndarray) -> None:
    trial, ends, chosen = scratch.trial, scratch.ends, scratch.chosen
    factors, layers, room = job.table.factors, job.table.layers, int(MOST_USED * job.sampling.rows)
    for at in range(len(sets)):
        local, spare, x, y = scratch.local, scratch.spare, sets[at, 0], sets[at, 1]
        count = gather(job.table, sets[at], ends, local)
        pair, size = ends[2], ends[count] + len(factors.covariances)
        for end in range(2):  # or a factor would explain a part of any link
            leave_out_of_factors(job.table, local, sets[at, end], ends[end], size)
        used = regress_out_last(local, layers, size, ends[count])
        if not job.greedy:
            while count > 2 and used + ends[count] - pair > room:
                count -= 1
            used, count = used + regress_out_last(local, layers, ends[count], pair), 2
        for f in range(pair):
            chosen[f] = f
        copy_features(local, layers, chosen[:pair], trial)
        _judge(job, x, y, trial, used, found[at])

        while count > 2 and found[at, _EVIDENCE] > job.enough:
            best, least = -1, np.inf
            for other in range(2, count):
                width = ends[other + 1] - ends[other]
                if used + width > room:
                    continue
                for f in range(width):
                    chosen[pair + f] = ends[other] + f
                copy_features(local, layers, chosen[: pair + width], trial)
                _judge(job, x, y, trial, used + regress_out_last(trial, layers, pair + width, pair), result)
                if result[_EVIDENCE] < least:
                    best, least = other, result[_EVIDENCE]
                if result[_EVIDENCE] < found[at, _EVIDENCE]:
                    for column in range(len(result)):
                        found[at, column] = result[column]
            if best < 0:
                break
            # The best variable moves to the end, and is regressed out of all that are left.
            start, width, size = ends[best], ends[best + 1] - ends[best], ends[count]
            for f in range(pair, size):
                chosen[f] = f if f < start else f + width if f < size - width else f - size + width + start
            copy_features(local, layers, chosen[:size], spare)
            used += regress_out_last(spare, layers, size, size - width)
            local, spare, count = spare, local, count - 1
            for other in range(best, count):
                ends[other + 1] = ends[other + 2] - width


@jit_in_place
def _judge(job: _Job, x: int, y: int, pair: np.ndarray, used: int, result: np.ndarray) -> None:
    """From the residuals' covariances in `pair`, which is overwritten. The set `used` so many degrees of freedom."""
    (features, blocks, _, layers), (signal, noise), sampling = job.table, (pair[SIGNAL], pair[NOISE]), job.sampling
    middle, size = features.widths[x], features.widths[x] + features.widths[y]
    both_explained = both_left = result[_EXPLAINED] = 1.0
    for start, stop, straight in ((0, middle, features.straight[x]), (middle, size, features.straight[y])):
        explained = 0.0
        for f in range(start, start + straight):
            explained += min(max(1 - signal[f, f], 0.0), 1.0) / straight
        both_explained, both_left = both_explained * explained, both_left * max(1 - explained, LEAST_VARIANCE)
        result[_EXPLAINED] = min(result[_EXPLAINED], explained)
        for f in range(start, stop):
            for later in range(f + 1, stop if signal[f, f] > LEAST_VARIANCE else 0):
                subtract(pair, layers, size, later, f, signal[later, f] / signal[f, f])
    # The variance of a correlation's bias.
    doubt = both_explained * (MISFIT**2 + ROUNDING**2 / both_left) + sampling.depth_shares[x] * sampling.depth_shares[y]

    # Count the features that are left, and add up r^2 for each of the three tests.
    straight_x = straight_y = all_x = all_y = 0
    for f in range(size):
        is_left = signal[f, f] > LEAST_VARIANCE
        if f < middle:
            all_x, straight_x = all_x + is_left, straight_x + (is_left and f < features.straight[x])
        else:
            all_y, straight_y = all_y + is_left, straight_y + (is_left and f - middle < features.straight[y])
    of_straight = with_all_y = with_all_x = plain_squares = result[_STRAIGHT] = 0.0
    for a in range(middle):
        a_is_straight = a < features.straight[x]
        for b in range(middle, size if a_is_straight else middle + features.straight[y]):
            if not min(signal[a, a], signal[b, b]) > LEAST_VARIANCE:
                continue
            b_is_straight, variances = b - middle < features.straight[y], signal[a, a] * signal[b, b]
            plain_squares += signal[b, a] ** 2 / variances
            if a == 0 and b == middle:
                result[_STRAIGHT] = min(max(signal[b, a] / math.sqrt(variances), -1.0), 1.0)
            if layers > 1:
                variances = (signal[a, a] + noise[a, a]) * (signal[b, b] + noise[b, b]) + noise[b, a] ** 2
            square = min(signal[b, a] ** 2 / variances, 1.0)
            peaks = features.peaks[features.starts[x] + a] * features.peaks[features.starts[y] + b - middle]
            square *= _rare_discount(math.sqrt(square) * peaks)
            of_straight += square * (a_is_straight and b_is_straight)
            with_all_y += square * a_is_straight
            with_all_x += square * b_is_straight

    # Gaps that avoid each other leave a pair fewer rows than its noises say.
    shared, expected = blocks.shared[block_of(blocks, x, y)], blocks.counts[x] / (1 + blocks.noises[y])
    rows = (sampling.rows - used) * min(shared / expected, 1.0)
    rows /= 1 + sampling.alike_in_groups[x] * sampling.alike_in_groups[y]
    curves = (all_y > straight_y) + (all_x > straight_x)
    evidence, result[_STRAIGHT_RATIO] = _chi_square(of_straight, straight_x, straight_y, rows, job.inflations[0], doubt)
    result[_EVIDENCE], result[_CURVED_RATIO] = max(evidence + (math.log(STRAIGHT_LEVEL) if curves else 0), 0.0), np.nan
    for squares, height, width in ((with_all_y, straight_x, all_y), (with_all_x, all_x, straight_y)):
        if height * width > straight_x * straight_y:
            evidence, result[_CURVED_RATIO] = _chi_square(squares, height, width, rows, job.inflations[1], doubt)
            result[_EVIDENCE] = max(result[_EVIDENCE], evidence + math.log((1 - STRAIGHT_LEVEL) / curves))

    # Each correlation but the first adds 1 / rows by chance. A curve is seen from one end, or partly from each.
    further = straight_x * all_y + all_x * straight_y - straight_x * straight_y - 1
    beyond_chance = (plain_squares - further / max(shared - used, 1.0)) / max(min(straight_x, straight_y), 1)
    result[_STRENGTH] = math.sqrt(min(max(beyond_chance, result[_STRAIGHT] ** 2), 1.0))


@jit_in_place
def _rare_discount(excess: float) -> float:
    """A sum of a few large products has a Poisson tail, not a normal one. This is the ratio of the two exponents, as in
    Bennett's inequality, where the sum is beyond its mean by `excess` times that mean."""
    return 2 * ((1 + excess) * math.log1p(excess) - excess) / excess**2 if excess > 1e-3 else 1.0


@jit_in_place
def _chi_square(
    squares: float, height: int, width: int, rows: float, inflation: float, doubt: float
) -> tuple[float, float]:
    """-log(p), and the statistic over its median, for the sum of `squares` of `height` x `width` correlations."""
    degrees, smaller, free = height * width, min(height, width), rows - 1 - (height + width + 1) / 2  # Bartlett's
    if not degrees or free <= 0:
        return 0.0, np.nan
    # A few rows can agree perfectly by chance, so one row's worth of the variance is never explained.
    statistic = -smaller * math.log1p(-min(squares / smaller, 1.0) * (1 - 1 / rows)) / (inflation / free + doubt)
    return log_chi_square_tail(statistic, degrees), statistic / (degrees * (1 - 2 / (9 * degrees)) ** 3)


@jit_in_place
def log_chi_square_tail(statistic: float, degrees: int) -> float:
    """-log P(chi-square > statistic), by Barndorff-Nielsen's r*, to within 0.15 or 0.2%."""
    excess = max(statistic, 1e-12) / degrees - 1
    if abs(excess) < 1e-3:
        z = math.sqrt(2 / (9 * degrees))
    else:
        root = math.copysign(math.sqrt(degrees * (excess - math.log1p(excess))), excess)
        z = root + math.log(excess * math.sqrt(degrees / 2) / root) / root
    if z < 0:
        return -math.log1p(-math.exp(-0.5 * z * z) * normal_tail_factor(-z))
    return 0.5 * z * z - math.log(normal_tail_factor(z))
