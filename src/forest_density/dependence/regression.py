"""The regression of one variable, the child, on the features of others, done on the matrix alone.

A child's responses are its normal score, or a category's indicators. With S their residual covariance, one more
regressor x raises the Gaussian log-likelihood of a row by

    -1/2 log(det S with x / det S without x)  =  -1/2 log(var(x | the others, the child) / var(x | the others)).

So two Cholesky factors grow side by side, of the regressors alone and of the child with them, and a regressor's gain is
read from their last diagonal entries.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.dependence.features import MAX_INDICATORS, Features
from forest_density.dependence.matrix import ABSENT, Blocks, find
from forest_density.support.compiled import jit_in_place, long

MAX_FEATURES = 96  # of one regression
LINES = MAX_FEATURES + 2 * MAX_INDICATORS  # with those of the child, and of one more variable
ALONE, WITH_CHILD = 0, 1


class Matrix(NamedTuple):
    """All that a regression needs. Each variable's `ridges` are added to its features' variances, so that copies and
    the blocks of different rows leave every residual some variance. A regression takes fewer than `room` regressors."""

    features: Features
    blocks: Blocks
    ridges: np.ndarray
    room: int


class Regression(NamedTuple):
    """One thread's work space. Line r is the feature `numbers[r]` of the variable `owners[r]`, and the child's
    responses come first. It has a row in both `factors` (2, lines, lines), whose diagonals are stored inverted, and it
    added `gains[r]` nats a row."""

    factors: np.ndarray
    owners: np.ndarray
    numbers: np.ndarray
    gains: np.ndarray

    @classmethod
    def empty(cls) -> "Regression":
        lines = np.zeros((2, LINES), np.int64)
        return cls(np.zeros((2, LINES, LINES)), lines[0], lines[1], gains=np.zeros(LINES))


@jit_in_place
def extend(matrix: Matrix, fit: Regression, size: int, variable: int, count: int) -> int:
    """Add the first `count` features of a variable after the first `size` lines; with none, it becomes the child.

    Returns the number of lines, which is unchanged if a block is absent.
    """
    widths, blocks = matrix.features.widths, matrix.blocks
    for f in range(count):
        fit.owners[size + f], fit.numbers[size + f] = variable, f
    alone, with_child, start = fit.factors[ALONE], fit.factors[WITH_CHILD], 0
    for line in range(size + count):
        owner, number = fit.owners[line], fit.numbers[line]
        if number == 0:
            pair = find(blocks, owner, variable)
            if pair == ABSENT:
                return size
            start = blocks.starts[pair]
        down, across = (widths[variable], 1) if owner <= variable else (1, widths[owner])
        for f in range(count):
            with_child[size + f, line] = blocks.values[start + number * down + f * across]

    responses, ridge = matrix.features.straight[fit.owners[0]], matrix.ridges[variable]
    for new in range(size, size + count):
        own, given = alone[new], with_child[new]
        variance = variance_given = given[new] + ridge
        for line in range(new):
            plain = partial = given[line]
            for earlier in range(line):
                plain -= own[earlier] * alone[line, earlier]
                partial -= given[earlier] * with_child[line, earlier]
            own[line], given[line] = plain * alone[line, line], partial * with_child[line, line]
            variance, variance_given = variance - own[line] ** 2, variance_given - given[line] ** 2
        # A zero on the diagonal takes a line out of all later ones.
        usable = min(variance, variance_given) > ridge / 2
        own[new] = 1 / math.sqrt(variance) if usable and new >= responses else 0.0
        given[new] = 1 / math.sqrt(variance_given) if usable else 0.0
        fit.gains[new] = 0.5 * math.log(variance / variance_given) if own[new] else 0.0
    return size + count


@jit_in_place
def regress(matrix: Matrix, fit: Regression, child: int, parents: np.ndarray, counts: np.ndarray) -> int:
    """On the first `counts` features of each of the `parents`. Returns the number of lines."""
    size = extend(matrix, fit, long(0), child, matrix.features.straight[child])
    for at in range(len(parents) if size else 0):
        if counts[at] and size + counts[at] < matrix.room + matrix.features.straight[child]:
            size = extend(matrix, fit, size, parents[at], long(counts[at]))
    return size
