"""The screen's products for counts, without multiplying their zeros.

In row s, a gene's feature is that of a zero in the row's stratum, plus a difference where the count is not zero:
f(s) = z[stratum of s] + d(s). So for any other feature g,

    sum over s of f(s) g(s)  =  sum over strata t of z[t] G[t]  +  sum over the stored counts of d(s) g(s),

where G[t] is the sum of g in stratum t. The first term is a short matrix product. In the second, each stored count adds
one row of the other side's features. SciPy's sparse product is the same sum, but is not compiled for wide vectors.
"""

from typing import NamedTuple

import numpy as np

from forest_density.margins.scores.codes import Codes
from forest_density.margins.scores.tally import EntryMap
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches

ROW_NUMBERS = 768  # dense features side by side, so that four rows and their sums stay in the first-level cache
CHUNK_ROWS = 1024
AT_ONCE = 4  # stored counts that are added in one pass, since the stores would otherwise set the pace


class CodedFeatures(NamedTuple):
    """`by_code` (functions, entries of `codes.kinds`) has the features of the `variables`."""

    codes: Codes
    by_code: np.ndarray
    variables: np.ndarray

    @property
    def stored(self) -> int:
        return int(np.diff(self.codes.entry_map.offsets)[self.variables].sum())

    def of_zeros(self, strata: int) -> np.ndarray:
        """Shape (functions, variables, strata)."""
        entries = self.codes.entry_map.starts[self.variables, None] + np.arange(strata)
        return self.by_code.take(self.codes.starts[self.variables, None] + self.codes.by_entry[entries], axis=1)

    def walk(self) -> "_Walk":
        codes, next_stored = self.codes, self.codes.entry_map.offsets[self.variables]
        return _Walk(codes.entry_map, codes.by_entry, codes.starts, self.by_code, self.variables, next_stored)


class _Walk(NamedTuple):
    """Some features as compiled code takes them, with each variable's first stored count that is still to come."""

    entry_map: EntryMap
    by_entry: np.ndarray
    code_starts: np.ndarray
    by_code: np.ndarray
    variables: np.ndarray
    next_stored: np.ndarray


def sparse_product_sums(first: list[CodedFeatures], second: list[CodedFeatures], rows: list[int]) -> np.ndarray:
    """`Backend.product_sums`, of the two sides of two tiles, each in its first `rows`."""
    if first[0].stored > first[1].stored:  # the sums are symmetric, and the time is that of the sparse side's counts
        swapped = first[::-1]
        return sparse_product_sums(swapped, swapped if second is first else second[::-1], rows).T.copy()
    sums = np.empty([len(side.variables) for side in first], np.float32)
    tiles = [_Products(first[0], first[1], rows[0])]
    if second is not first:
        tiles.append(_Products(second[0], second[1], rows[1]))
    for block in batches(sums.shape[1], ROW_NUMBERS // len(first[1].by_code)):
        products = [tile.with_block(block) for tile in tiles]
        sums[:, block] = np.einsum("ipj,ipj->ij", products[0], products[-1])
    return sums


class _Products:
    def __init__(self, left: CodedFeatures, right: CodedFeatures, rows: int) -> None:
        self._left, self._right, self._rows = left, right, rows
        self._strata = int(left.codes.entry_map.strata.max()) + 1
        self._left_zeros = left.of_zeros(self._strata)

    def with_block(self, block: slice) -> np.ndarray:
        """Shape (left variables, pairs of functions with a + b < k, the right variables in the `block`)."""
        right = self._right._replace(variables=self._right.variables[block])
        k, width = len(right.by_code), len(right.variables)
        zeros = np.ascontiguousarray(right.of_zeros(self._strata).transpose(2, 0, 1)).reshape(self._strata, -1)
        products = np.zeros((len(self._left.variables), k * (k + 1) // 2 * width), np.float32)
        dense, by_stratum = np.empty((CHUNK_ROWS, k * width), np.float32), np.zeros_like(zeros)
        left_walk, right_walk, differences = self._left.walk(), right.walk(), np.empty((k, AT_ONCE), np.float32)
        for chunk in batches(self._rows, CHUNK_ROWS):
            some = dense[: chunk.stop - chunk.start]
            _make_dense(right_walk, zeros, chunk.start, some, by_stratum)
            _add_stored(left_walk, some, chunk.start, differences, products)
        start = 0
        for a in range(k):
            length = (k - a) * width
            products[:, start : start + length] += self._left_zeros[a] @ by_stratum[:, :length]
            start += length
        return products.reshape(len(products), -1, width)


@jit_in_place
def _make_dense(walk: _Walk, zeros: np.ndarray, first_row: int, dense: np.ndarray, by_stratum: np.ndarray) -> None:
    """Fill `dense` (rows, functions x variables), and add it to the sums `by_stratum`."""
    entry_starts, strata, offsets, rows, entries = walk.entry_map
    width = len(walk.variables)
    for s in range(len(dense)):
        line, zero = dense[s], zeros[strata[first_row + s]]
        for j in range(len(line)):
            line[j] = zero[j]
    for j in range(width):
        variable, at = walk.variables[j], walk.next_stored[j]
        codes, first_code = walk.by_entry[entry_starts[variable] :], walk.code_starts[variable]
        while at < offsets[variable + 1] and rows[at] < first_row + len(dense):
            line, code = dense[rows[at] - first_row], first_code + codes[entries[at]]
            for b in range(len(walk.by_code)):
                line[b * width + j] = walk.by_code[b, code]
            at += 1
        walk.next_stored[j] = at
    for s in range(len(dense)):
        line, sums = dense[s], by_stratum[strata[first_row + s]]
        for j in range(len(line)):
            sums[j] += line[j]


@jit_in_place
def _add_stored(walk: _Walk, dense: np.ndarray, first_row: int, differences: np.ndarray, products: np.ndarray) -> None:
    """Add d(s) g(s) to the `products`, for the stored counts in the rows of `dense`."""
    entry_starts, strata, offsets, rows, entries = walk.entry_map
    k = len(walk.by_code)
    width = dense.shape[1] // k
    for i in range(len(walk.variables)):
        variable = walk.variables[i]
        codes, first_code = walk.by_entry[entry_starts[variable] :], walk.code_starts[variable]
        begin = end = walk.next_stored[i]
        while end < offsets[variable + 1] and rows[end] < first_row + len(dense):
            end += 1
        walk.next_stored[i] = end
        for at in range(begin, end, AT_ONCE):
            for turn in range(AT_ONCE):  # past the end, the last count is added again with a factor of zero
                stored = min(at + turn, end - 1)
                code, of_zero = first_code + codes[entries[stored]], first_code + codes[strata[rows[stored]]]
                for a in range(k):
                    differences[a, turn] = (walk.by_code[a, code] - walk.by_code[a, of_zero]) * (at + turn < end)
            g0, g1 = dense[rows[at] - first_row], dense[rows[min(at + 1, end - 1)] - first_row]
            g2, g3 = dense[rows[min(at + 2, end - 1)] - first_row], dense[rows[min(at + 3, end - 1)] - first_row]
            start = 0
            for a in range(k):
                d0, d1, d2, d3 = differences[a, 0], differences[a, 1], differences[a, 2], differences[a, 3]
                sums = products[i, start : start + (k - a) * width]
                for j in range(len(sums)):
                    sums[j] += d0 * g0[j] + d1 * g1[j] + d2 * g2[j] + d3 * g3[j]
                start += len(sums)
