"""The test of a link, given a set of other variables.

One end, the child, is regressed on the set, and then on the other end too: on its straight features, on its first
three, and on all. Each gain is a likelihood ratio, and most of the test's level goes to the first.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.dependence.matrix import find
from forest_density.dependence.orders import SIMPLE_CURVE
from forest_density.dependence.pairs import ROWS_A_DEGREE, STRAIGHT_SHARE, Dependence, rare_discount
from forest_density.dependence.regression import ALONE, WITH_CHILD, Matrix, Regression, extend, regress
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, thread_map

LEVELS = np.array([0.9, 0.05, 0.05])
# No regression is quite right, so a partial correlation is uncertain by this much where the set explains most of both
# ends. Without it, a tenth of the links of some generated networks of 5000 rows were false.
MISFIT = 0.025
# A few features follow a curve only roughly, and what they miss is shared with the child's siblings. So it is uncertain
# by this much too, where the set's curves explain one nat a row of the child.
CURVE_MISFIT = 0.1
TESTS_A_TASK = 2048


class Tests(NamedTuple):
    """Each is (tests,), but for the last.

    Attributes
    ----------
    evidence
        -log(p).
    strengths, signs
        The partial correlation, which counts a curve too; and the direction of its trend, if it has one.
    rows
        The independent rows that the test had.
    log_variances : (tests, 2)
        Of what the set leaves of each end.
    """

    evidence: np.ndarray
    strengths: np.ndarray
    signs: np.ndarray
    rows: np.ndarray
    log_variances: np.ndarray


class _Sums(NamedTuple):
    gains: np.ndarray  # (tests, 3)
    discounted: np.ndarray
    counts: np.ndarray
    variances: np.ndarray  # (tests, 2)
    covariances: np.ndarray  # (tests,)
    used: np.ndarray
    shared: np.ndarray
    curved: np.ndarray  # the nats a row that the set's curves explain of the child


def conditional_tests(
    matrix: Matrix, table: Dependence, pairs: np.ndarray, given: np.ndarray, counts: np.ndarray, caution: float = 1
) -> Tests:
    """Each of the `pairs` (tests, 2) is a child and its other end. It is tested given the first `counts` features of
    the variables `given`; both are (tests, any number). A variable whose blocks are absent is left out.

    Missing values cost the test rows, by a factor that errs high. It is raised to the power `caution`."""
    pairs, given = np.ascontiguousarray(pairs, np.int64), np.ascontiguousarray(given, np.int64)
    counts = np.where((given == pairs[:, :1]) | (given == pairs[:, 1:]) | (given < 0), 0, counts).astype(np.int8)
    sums = _Sums._make([*np.zeros((3, len(pairs), 3)), np.ones((len(pairs), 2)), *np.zeros((4, len(pairs)))])

    def fill(part: slice) -> None:
        _test(matrix, Regression.empty(), pairs[part], given[part], counts[part], _Sums(*(each[part] for each in sums)))

    list(thread_map(fill, batches(len(pairs), TESTS_A_TASK), table.n_jobs, "Direct links"))
    responses, sampling = matrix.features.straight[pairs[:, :1]], table.sampling
    rows = np.maximum(sampling.rows * sums.shared / table.scores.rows / sampling.design_effects(pairs) - sums.used, 0)
    # Each end's regression has the noise of blocks that were taken over different rows.
    missing_odds, left = table.scores.rows / table.scores.counts.mean() - 1, np.minimum(sums.variances, 1)
    rows /= (1 + missing_odds * (1 - left) / left).prod(axis=1) ** caution
    misfit = MISFIT**2 * (1 - left).prod(axis=1) + CURVE_MISFIT**2 * sums.curved
    degrees, free = sums.counts * responses, rows[:, None] - 1.5 - (sums.counts + responses) / 2
    evidence = table.evidence(pairs, sums.discounted, degrees, free, misfit)
    evidence[:, 1:] *= ROWS_A_DEGREE * degrees[:, 1:] <= rows[:, None]
    evidence += np.log(LEVELS / np.where(sums.counts[:, -1:] > sums.counts[:, :1], 1, LEVELS[0]))

    # Each coefficient but the first gains 1 / (2 rows) by chance.
    gains = sums.gains - np.maximum(degrees - 1, 0) / (2 * np.maximum(rows, 1)[:, None])
    squares = -np.expm1(-2 * np.maximum(gains, 0) / np.maximum(np.minimum(sums.counts, responses), 1))
    best = squares[np.arange(len(pairs)), evidence.argmax(axis=1)]
    has_trend = ~np.isin(pairs, list(table.scores.categories)).any(axis=1) & (squares[:, 0] >= STRAIGHT_SHARE * best)
    signs = (np.sign(sums.covariances) * has_trend).astype(np.int8)
    return Tests(evidence.max(axis=1, initial=0), np.sqrt(best), signs, rows, np.log(sums.variances))


@jit_in_place
def _test(
    matrix: Matrix, fit: Regression, pairs: np.ndarray, given: np.ndarray, counts: np.ndarray, sums: _Sums
) -> None:
    features, alone, with_child = matrix.features, fit.factors[ALONE], fit.factors[WITH_CHILD]
    for at in range(len(pairs)):
        child, other = pairs[at, 0], pairs[at, 1]
        responses, size = features.straight[child], regress(matrix, fit, child, given[at], counts[at])
        added = extend(matrix, fit, size, other, features.widths[other]) - size if size else 0
        if not added:
            continue
        explained = peak = gain = discounted = 0.0
        for line in range(size):
            explained += fit.gains[line]
            sums.curved[at] += fit.gains[line] * (fit.numbers[line] >= features.straight[fit.owners[line]])
        for f in range(responses):
            peak += features.peaks[features.starts[child] + f] / responses
        sums.variances[at, 0], sums.used[at] = math.exp(-2 * explained / responses), size - responses
        sums.variances[at, 1] = 1 / alone[size, size] ** 2 if alone[size, size] else 1.0
        sums.shared[at] = matrix.blocks.shared[find(matrix.blocks, child, other)]
        # The first entries of the two factors give the covariance of the two ends, less what the set explains.
        sums.covariances[at] = with_child[size, 0] / with_child[0, 0]
        for line in range(responses, size):
            alone[0, line] = with_child[line, 0] / with_child[0, 0]
            for earlier in range(responses, line):
                alone[0, line] -= alone[0, earlier] * alone[line, earlier]
            alone[0, line] *= alone[line, line]
            sums.covariances[at] -= alone[0, line] * alone[size, line]
        for f in range(added):
            new = max(fit.gains[size + f], 0.0)
            gain += new
            square = -math.expm1(-2 * new)
            excess = math.sqrt(square) * peak * features.peaks[features.starts[other] + f]
            discounted -= 0.5 * math.log1p(-square * rare_discount(excess))
            for way, count in enumerate((features.straight[other], max(features.straight[other], SIMPLE_CURVE), added)):
                if f < count:
                    sums.gains[at, way], sums.discounted[at, way], sums.counts[at, way] = gain, discounted, f + 1
