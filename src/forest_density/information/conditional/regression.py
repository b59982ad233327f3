"""Regression among a few variables' features, done on their small matrix of covariances.

A `local` matrix has two layers: the covariances, and those of the noise that gaps add. A regression is a series of row
operations, which change both alike. Only the lower triangles are kept up.
"""

from typing import NamedTuple

import numpy as np

from forest_density.information.conditional.factors import Factors
from forest_density.information.conditional.features import Features
from forest_density.information.conditional.gram import NOBODY, Blocks, Gram
from forest_density.support.compiled import jit_in_place

SIGNAL, NOISE = 0, 1  # the layers
LEAST_VARIANCE = 1e-4  # a feature with less left is spanned by the others


class Table(NamedTuple):
    """All that compiled code knows of a table. It has two `layers` if there are gaps, and otherwise one."""

    features: Features
    blocks: Blocks
    factors: Factors
    layers: int

    @classmethod
    def of(cls, gram: Gram, factors: Factors, sets: np.ndarray) -> "Table":
        """For regressions within the rows of `sets`."""
        gram.require(sets)
        return cls(gram.features, gram.blocks, factors, layers=1 + int(gram.blocks.noises.any()))

    def most_features(self, sets: np.ndarray) -> int:
        """Of any of them, with the factors."""
        return int(np.append(self.features.widths, 0)[sets].sum(axis=1).max(initial=0)) + self.factors.size


class Scratch(NamedTuple):
    """One thread's: three matrices (layers, features, features), the `ends` of `gather`, and a list of features."""

    local: np.ndarray
    trial: np.ndarray
    spare: np.ndarray
    ends: np.ndarray
    chosen: np.ndarray

    @classmethod
    def of(cls, sets: np.ndarray, features: int) -> "Scratch":
        local, trial, spare = np.zeros((3, 2, features, features))
        return cls(local, trial, spare, ends=np.empty(sets.shape[1] + 1, np.int64), chosen=np.empty(features, np.int64))


@jit_in_place
def block_of(blocks: Blocks, first: int, second: int) -> int:
    """Where the pair is among the `keys`."""
    key, low, high = min(first, second) << 32 | max(first, second), 0, len(blocks.keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if blocks.keys[middle] < key else (low, middle)
    return low


@jit_in_place
def gather(table: Table, variables: np.ndarray, ends: np.ndarray, local: np.ndarray) -> int:
    """Fill `local` with the features of the `variables`, and then the factors. Variable a gets the rows from `ends[a]`
    to `ends[a + 1]`. Returns the number of variables."""
    (features, blocks, factors, layers), count = table, 0
    ends[0] = 0
    while count < len(variables) and variables[count] != NOBODY:
        ends[count + 1] = ends[count] + features.widths[variables[count]]
        count += 1
    k, size = len(factors.covariances), ends[count]
    for layer in range(layers):
        for row in range(size + k):
            for column in range(row + 1):
                local[layer, row, column] = 0
    for a in range(count):
        one, height = variables[a], ends[a + 1] - ends[a]
        for f in range(height):
            local[SIGNAL, ends[a] + f, ends[a] + f], local[NOISE, ends[a] + f, ends[a] + f] = 1, blocks.noises[one]
            for factor in range(k):
                local[SIGNAL, size + factor, ends[a] + f] = factors.with_features[features.starts[one] + f, factor]
        for factor in range(k if height else 0):
            local[NOISE, size + factor, ends[a]] = factors.loadings[one, factor] * blocks.noises[one]
        for b in range(a):
            values, width = blocks.values[blocks.starts[block_of(blocks, one, variables[b])] :], ends[b + 1] - ends[b]
            down, across = (width, 1) if one < variables[b] else (1, height)
            for f in range(height):
                for g in range(width):
                    local[SIGNAL, ends[a] + f, ends[b] + g] = values[f * down + g * across]
    for factor in range(k):
        for other in range(factor + 1):
            local[SIGNAL, size + factor, size + other] = factors.covariances[factor, other]
            local[NOISE, size + factor, size + other] = factors.noises[factor, other]
    return count


@jit_in_place
def subtract(local: np.ndarray, layers: int, size: int, target: int, source: int, times: float) -> None:
    """Take a multiple of one feature off a later one."""
    for layer in range(layers):
        matrix = local[layer]
        own = matrix[target, target] + times * (times * matrix[source, source] - 2 * matrix[target, source])
        for other in range(source):
            matrix[target, other] -= times * matrix[source, other]
        for other in range(source, target):
            matrix[target, other] -= times * matrix[other, source]
        for other in range(target + 1, size):
            matrix[other, target] -= times * matrix[other, source]
        matrix[target, target] = own


@jit_in_place
def leave_out_of_factors(table: Table, local: np.ndarray, variable: int, at: int, size: int) -> None:
    """The variable's features start `at` that row, and the factors are the last of `size`."""
    k = len(table.factors.covariances)
    for factor in range(k if table.features.widths[variable] else 0):
        subtract(local, table.layers, size, size - k + factor, at, table.factors.loadings[variable, factor])


@jit_in_place
def regress_out_last(local: np.ndarray, layers: int, size: int, kept: int) -> int:
    """Replace the first `kept` features by their residuals given the others. Returns how many of those counted."""
    signal, noise, used = local[SIGNAL], local[NOISE], 0
    for last in range(size - 1, kept - 1, -1):
        line, noise_line = signal[last], noise[last]
        if not line[last] > LEAST_VARIANCE:
            continue
        used, inverse = used + 1, 1 / line[last]
        for row in range(last):
            slope, own = line[row] * inverse, signal[row]
            for column in range(row + 1):
                own[column] -= slope * line[column]
            if layers > 1:
                across, own = (slope * noise_line[last] - noise_line[row]) * inverse, noise[row]
                for column in range(row + 1):
                    own[column] += across * line[column] - slope * noise_line[column]
    return used


@jit_in_place
def copy_features(source: np.ndarray, layers: int, chosen: np.ndarray, target: np.ndarray) -> None:
    for layer in range(layers):
        for row in range(len(chosen)):
            for column in range(row + 1):
                one, other = chosen[row], chosen[column]
                target[layer, row, column] = source[layer, max(one, other), min(one, other)]
