"""The screen's products for counts, without multiplying their zeros.

In row s, a gene's feature is that of a zero in the row's stratum, plus a difference where the count is not zero:
f(s) = z[stratum of s] + d(s). So for any other feature g,

    sum over s of f(s) g(s)  =  sum over strata t of z[t] G[t]  +  sum over the stored counts of d(s) g(s),

where G[t] is the sum of g in stratum t. The first term is a short matrix product. In the second, each stored count adds
one row of the other side's features. SciPy's sparse product is the same sum, but takes no care of the caches: here
the dense side is made a block at a time, and the sums stay in registers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forest_density.dependence.vectors import BLOCK, LANES, add_lanes, add_rows, aligned_zeros, copy_lanes
from forest_density.margins.scores.codes import Codes
from forest_density.margins.scores.tally import INDEX, EntryMap
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches

CHUNK_ROWS = 1024  # a block of them takes 256 KB, and so stays in the second-level cache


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

    def chunks(self, rows: int) -> Iterator["_Chunk"]:
        """The stored counts of the first `rows`. Each chunk is overwritten by the next."""
        codes, (k, _), d = self.codes, self.by_code.shape, len(self.variables)
        next_stored = codes.entry_map.offsets[self.variables]
        walk = _Walk(codes.entry_map, codes.by_entry, codes.starts, self.by_code, self.variables, next_stored)
        # Memory that is never written to is never taken.
        room = np.zeros(d + 1, np.int64), np.empty(d * CHUNK_ROWS, INDEX), np.empty((k, d * CHUNK_ROWS), np.float32)
        for some in batches(rows, CHUNK_ROWS):
            chunk = _Chunk(codes.entry_map.strata[some], *room)
            _fill_chunk(walk, some.start, chunk)
            yield chunk


class _Walk(NamedTuple):
    """Some features as compiled code takes them, with each variable's first stored count that is still to come."""

    entry_map: EntryMap
    by_entry: np.ndarray
    code_starts: np.ndarray
    by_code: np.ndarray
    variables: np.ndarray
    next_stored: np.ndarray


class _Chunk(NamedTuple):
    """Some rows, with their `strata`. A variable's stored counts lie between two of the `starts`; each has one of these
    `rows`, and its `differences` d (functions, counts)."""

    strata: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    differences: np.ndarray


def sparse_products(left: CodedFeatures, right: CodedFeatures, rows: int) -> np.ndarray:
    """Over the first `rows`, of shape (pairs of functions with a + b < k, left, right); the straight pair is first."""
    if left.stored > right.stored:  # the time is that of the left side's counts
        return np.ascontiguousarray(sparse_products(right, left, rows).mT)
    k, strata = len(left.by_code), int(left.codes.entry_map.strata.max()) + 1
    blocks, padding = -(-len(right.variables) // BLOCK), -len(right.variables) % BLOCK
    zeros = np.pad(right.of_zeros(strata), ((0, 0), (0, padding), (0, 0)))
    zeros = np.ascontiguousarray(zeros.reshape(k, blocks, BLOCK, strata).swapaxes(2, 3))
    pairs = [(a, b) for b in range(k) for a in range(k - b)]
    products = aligned_zeros((len(pairs), blocks, len(left.variables), BLOCK))
    dense, by_stratum = aligned_zeros((CHUNK_ROWS, BLOCK)), aligned_zeros(zeros.shape)
    for of_left, of_right in zip(left.chunks(rows), right.chunks(rows), strict=True):
        _add_chunk(of_left, of_right, zeros, dense, by_stratum, products)
    left_zeros = left.of_zeros(strata)
    for product, (a, b) in zip(products, pairs, strict=True):
        of_zeros = left_zeros[a] @ by_stratum[b].swapaxes(0, 1).reshape(strata, -1)
        product += of_zeros.reshape(-1, blocks, BLOCK).swapaxes(0, 1)
    return products.swapaxes(1, 2).reshape(len(pairs), len(left.variables), -1)[..., : len(right.variables)]


@jit_in_place
def _fill_chunk(walk: _Walk, first_row: int, chunk: _Chunk) -> None:
    entry_starts, strata, offsets, rows, entries = walk.entry_map
    count, one, stop_row = np.uint64(0), np.uint64(1), first_row + len(chunk.strata)
    for i in range(len(walk.variables)):
        variable = walk.variables[i]
        codes, first_code = walk.by_entry[entry_starts[variable] :], np.uint64(walk.code_starts[variable])
        at, stop = np.uint64(walk.next_stored[i]), np.uint64(offsets[variable + 1])
        while at < stop and rows[at] < stop_row:
            code, of_zero = first_code + codes[entries[at]], first_code + codes[strata[rows[at]]]
            chunk.rows[count] = rows[at] - first_row
            for a in range(len(walk.by_code)):
                chunk.differences[a, count] = walk.by_code[a, code] - walk.by_code[a, of_zero]
            at, count = at + one, count + one
        walk.next_stored[i], chunk.starts[i + 1] = at, count


@jit_in_place
def _add_chunk(
    left: _Chunk, right: _Chunk, zeros: np.ndarray, dense: np.ndarray, by_stratum: np.ndarray, products: np.ndarray
) -> None:
    """Add d(s) g(s) to the `products`, and g(s) to the sums `by_stratum`. Those and the right side's `zeros` are
    (functions, blocks, strata, BLOCK)."""
    k, first_pair = len(zeros), 0
    for b in range(k):
        for block in range(zeros.shape[1]):
            # One function of one block of the right variables is made dense...
            for s in range(len(left.strata)):
                for lane in range(0, BLOCK, LANES):
                    copy_lanes(dense[s], lane, zeros[b, block, left.strata[s]], lane)
            for j in range(min(BLOCK, len(right.starts) - 1 - block * BLOCK)):
                variable = block * BLOCK + j
                for at in range(np.uint64(right.starts[variable]), np.uint64(right.starts[variable + 1])):
                    dense[right.rows[at], j] += right.differences[b, at]
            for s in range(len(left.strata)):
                for lane in range(0, BLOCK, LANES):
                    add_lanes(by_stratum[b, block, left.strata[s]], lane, dense[s], lane)
            # ...and multiplied by all the left ones.
            for a in range(k - b):
                for i in range(len(left.starts) - 1):
                    start, stop = left.starts[i], left.starts[i + 1]
                    sums = products[first_pair + a, block, i]
                    if start < stop:
                        add_rows(sums, dense, left.rows[start:], left.differences[a, start:], stop - start)
        first_pair += k - b
