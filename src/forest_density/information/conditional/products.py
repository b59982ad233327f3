"""Sums over the rows of products of features: with those of another variable, or with dense columns.

One side is a vector for each row. Those vectors are added up by the code that the other side has in the row, and the
few totals are then multiplied by its features. A value that is not stored has the code of its stratum, so each
stratum's total goes to that code at once, and each stored value is then moved to its own.
"""

from typing import NamedTuple

import numpy as np

from forest_density.information.conditional.features import Features
from forest_density.information.vectors import LANES, add_lanes, whole_lanes
from forest_density.margins.scores.codes import Codes
from forest_density.margins.scores.tally import INDEX, EntryMap
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, thread_map

STEPS_A_BATCH = 2**18  # stored values that a thread visits at a time, at least; about a millisecond
STEPS_A_ROW = 32  # and this many for each row, since a batch starts with a few passes over the rows
_ONE = np.float32(1)


class _Coded(NamedTuple):
    """`Codes`, as compiled code takes them."""

    entry_map: EntryMap
    by_entry: np.ndarray
    starts: np.ndarray
    stratum_rows: np.ndarray


class _Vectors(NamedTuple):
    """Row s has the `lanes` numbers of `table` from `of_rows[s] * lanes`. `by_stratum` has their totals."""

    table: np.ndarray
    of_rows: np.ndarray
    by_stratum: np.ndarray
    lanes: int


class Products:
    def __init__(self, codes: Codes, features: Features, n_jobs: int | None) -> None:
        self.features, self._n_jobs, self._rows = features, n_jobs, codes.rows
        self._coded = _Coded(codes.entry_map, codes.by_entry, codes.starts, codes.stratum_rows)
        self._strata, self._most_codes = len(self._coded.stratum_rows), int(np.diff(codes.starts).max())
        steps_each = len(codes.entry_map.rows) / len(features.widths) + self._strata + self._most_codes
        self._batch = int(max(STEPS_A_BATCH, STEPS_A_ROW * self._rows) // steps_each)

    def of_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """The blocks (features of the first, features of the second) of all the `pairs` (k, 2), end to end."""
        sizes = self.features.widths[pairs].prod(axis=1)
        starts, blocks = sizes.cumsum() - sizes, np.empty(sizes.sum(), np.float32)
        # The end that is in more pairs is spread over the rows, once for all of them.
        uses = np.bincount(pairs.ravel(), minlength=1)[pairs]
        spread = np.where(uses[:, 0] >= uses[:, 1], pairs[:, 0], pairs[:, 1])
        order, lanes = np.argsort(spread, kind="stable"), whole_lanes(self.features.widths.max())

        def fill(part: slice) -> None:
            at, floats = order[part], (self._most_codes, self._strata, self._most_codes + 1)
            table, by_stratum, sums = (np.empty(count * lanes, np.float32) for count in floats)
            vectors = _Vectors(table, np.empty(self._rows, INDEX), by_stratum, lanes)
            _of_pairs(self._coded, self.features, pairs[at], spread[at], starts[at], vectors, sums, blocks)

        list(thread_map(fill, batches(len(pairs), self._batch), self._n_jobs, "Direct links"))
        return blocks

    def with_columns(self, columns: np.ndarray) -> np.ndarray:
        """From `columns` (rows, k) to (all features, k)."""
        count, lanes = columns.shape[1], whole_lanes(columns.shape[1])
        table = np.pad(columns.astype(np.float32), ((0, 0), (0, lanes - count)))
        by_stratum = np.array([np.bincount(self._coded.entry_map.strata, column) for column in table.T], np.float32)
        vectors = _Vectors(table.ravel(), np.arange(self._rows, dtype=INDEX), by_stratum.T.ravel(), lanes)
        found = np.zeros((self.features.starts[-1], lanes), np.float32)

        def fill(part: slice) -> None:
            sums = np.empty((self._most_codes + 1) * lanes, np.float32)
            _with_vectors(self._coded, self.features, part.start, part.stop, vectors, sums, found.ravel())

        list(thread_map(fill, batches(len(self.features.widths), self._batch), self._n_jobs, "Hidden factors"))
        return found[:, :count].astype(float)

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Shape (rows, k): the sum of the variables' first features times their `weights` (variables, k)."""
        count, lanes = weights.shape[1], whole_lanes(weights.shape[1])
        padded = np.pad(weights.astype(np.float32), ((0, 0), (0, lanes - count))).ravel()

        def add_up(part: slice) -> np.ndarray:
            by_row, by_stratum = np.zeros((self._rows, lanes), np.float32), np.zeros((self._strata, lanes), np.float32)
            _combine(self._coded, self.features, part.start, part.stop, padded, by_row.ravel(), by_stratum.ravel())
            return by_row + by_stratum[self._coded.entry_map.strata]

        parts = batches(len(weights), max(self._batch, len(weights) // 16))
        return sum(thread_map(add_up, parts, self._n_jobs, "Hidden factors"), np.zeros(1))[:, :count]


@jit_in_place
def _sum_by_code(coded: _Coded, variable: int, vectors: _Vectors, used: int, sums: np.ndarray) -> None:
    """Of the first `used` lanes."""
    (starts, strata, offsets, rows, entries), lanes = coded.entry_map, vectors.lanes
    codes = coded.by_entry[starts[variable] :]
    for at in range((coded.starts[variable + 1] - coded.starts[variable]) * lanes):
        sums[at] = 0
    for lane in range(0, used, LANES):
        for stratum in range(len(coded.stratum_rows)):
            add_lanes(sums, codes[stratum] * lanes + lane, vectors.by_stratum, stratum * lanes + lane, _ONE)
    for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
        source, own, of_stratum = vectors.of_rows[rows[k]] * lanes, codes[entries[k]], codes[strata[rows[k]]]
        for lane in range(0, used, LANES):
            add_lanes(sums, own * lanes + lane, vectors.table, source + lane, _ONE)
            add_lanes(sums, of_stratum * lanes + lane, vectors.table, source + lane, -_ONE)


@jit_in_place
def _spread(coded: _Coded, features: Features, variable: int, vectors: _Vectors) -> None:
    """Make the `vectors` those of one variable's features."""
    (starts, strata, offsets, rows, entries), (table, of_rows, by_stratum, lanes) = coded.entry_map, vectors
    codes, width, own = coded.by_entry[starts[variable] :], features.widths[variable], features.offsets[variable]
    for c in range(coded.starts[variable + 1] - coded.starts[variable]):
        for f in range(lanes):
            table[c * lanes + f] = features.table[own + c * width + f] if f < width else 0
    for s in range(len(strata)):
        of_rows[s] = codes[strata[s]]
    for stratum in range(len(coded.stratum_rows)):
        for f in range(lanes):
            by_stratum[stratum * lanes + f] = coded.stratum_rows[stratum] * table[codes[stratum] * lanes + f]
    for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
        stratum, code = strata[rows[k]], codes[entries[k]]
        for lane in range(0, width, LANES):
            add_lanes(by_stratum, stratum * lanes + lane, table, code * lanes + lane, _ONE)
            add_lanes(by_stratum, stratum * lanes + lane, table, codes[stratum] * lanes + lane, -_ONE)
        of_rows[rows[k]] = code


@jit_in_place
def _of_pairs(
    coded: _Coded,
    features: Features,
    pairs: np.ndarray,
    spread: np.ndarray,
    starts: np.ndarray,
    vectors: _Vectors,
    sums: np.ndarray,
    blocks: np.ndarray,
) -> None:
    lanes, last = vectors.lanes, len(sums) - vectors.lanes  # the last lanes of `sums` hold one feature's products
    for at in range(len(pairs)):
        left, right = spread[at], pairs[at, 0] + pairs[at, 1] - spread[at]
        if at == 0 or left != spread[at - 1]:
            _spread(coded, features, left, vectors)
        height, width = features.widths[left], features.widths[right]
        _sum_by_code(coded, right, vectors, height, sums)
        for b in range(width):
            for a in range(lanes):
                sums[last + a] = 0
            for lane in range(0, height, LANES):
                for c in range(coded.starts[right + 1] - coded.starts[right]):
                    value = features.table[features.offsets[right] + c * width + b]
                    add_lanes(sums, last + lane, sums, c * lanes + lane, value)
            for a in range(height):
                blocks[starts[at] + (a * width + b if left == pairs[at, 0] else b * height + a)] = sums[last + a]


@jit_in_place
def _with_vectors(
    coded: _Coded, features: Features, first: int, stop: int, vectors: _Vectors, sums: np.ndarray, found: np.ndarray
) -> None:
    lanes = vectors.lanes
    for variable in range(first, stop):
        _sum_by_code(coded, variable, vectors, lanes, sums)
        width = features.widths[variable]
        for c in range(coded.starts[variable + 1] - coded.starts[variable]):
            for f in range(width):
                value = features.table[features.offsets[variable] + c * width + f]
                for lane in range(0, lanes, LANES):
                    add_lanes(found, (features.starts[variable] + f) * lanes + lane, sums, c * lanes + lane, value)


@jit_in_place
def _combine(
    coded: _Coded,
    features: Features,
    first: int,
    stop: int,
    weights: np.ndarray,
    by_row: np.ndarray,
    by_stratum: np.ndarray,
) -> None:
    (starts, strata, offsets, rows, entries), lanes = coded.entry_map, len(by_stratum) // len(coded.stratum_rows)
    for variable in range(first, stop):
        width, codes = features.widths[variable], coded.by_entry[starts[variable] :]
        if width == 0:
            continue
        table = features.table[features.offsets[variable] :]
        for stratum in range(len(coded.stratum_rows)):
            for lane in range(0, lanes, LANES):
                value = table[codes[stratum] * width]
                add_lanes(by_stratum, stratum * lanes + lane, weights, variable * lanes + lane, value)
        for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
            change = table[codes[entries[k]] * width] - table[codes[strata[rows[k]]] * width]
            for lane in range(0, lanes, LANES):
                add_lanes(by_row, rows[k] * lanes + lane, weights, variable * lanes + lane, change)
