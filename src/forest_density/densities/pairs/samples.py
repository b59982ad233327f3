"""The rows of a batch of edges, as a fit takes them: one by one, or counted in bins."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forest_density.information.codes import GAP, Codes, cells_of
from forest_density.margins.cells import Cells
from forest_density.support.compiled import jit_in_place
from forest_density.tables.groups import between_groups

FOLDS = 5


class PairSample(NamedTuple):
    """Each array is (edges, places). A place holds a pair of cells, and `counts` the rows that have those.

    An edge's folds lie side by side between its `ends` (edges, FOLDS + 1), and are followed by places with no row.
    `groups` says which places are left out together, if the rows are not independent.
    """

    a: Cells
    b: Cells
    counts: np.ndarray
    ends: np.ndarray
    groups: np.ndarray | None

    @property
    def are_points(self) -> bool:
        return self.a.are_points and self.b.are_points

    def totals(self, each: np.ndarray) -> np.ndarray:
        """Over each edge's rows."""
        return np.vecdot(np.where(self.counts > 0, each, 0), self.counts)

    def take(self, edges: np.ndarray) -> "PairSample":
        groups = None if self.groups is None else self.groups[edges]
        return PairSample(self.a[edges], self.b[edges], self.counts[edges], self.ends[edges], groups)


def fold_ends(rows: int, groups: np.ndarray | None) -> np.ndarray:
    """No fold splits one of the `groups`."""
    return between_groups(np.arange(FOLDS + 1) * rows // FOLDS, None if groups is None else groups[:rows])


def sample_of_rows(a: Cells, b: Cells, groups: np.ndarray | None) -> tuple[PairSample, np.ndarray]:
    """A place for each row of `a` and `b` (edges, rows) that has both values. Also returns each row's place, or -1."""
    complete = ~(a.gaps | b.gaps)
    rows = complete.sum(axis=1)
    real, own_groups = (
        np.arange(a.shape[1]) < rows[:, None],
        None if groups is None else np.broadcast_to(groups, a.shape),
    )
    if not complete.all():
        order = np.argsort(~complete, axis=1, kind="stable")
        a, b = (cells.map(lambda ends: np.where(real, np.take_along_axis(ends, order, axis=1), 0)) for cells in (a, b))
        own_groups = None if groups is None else groups[order]
    ends = [fold_ends(count, None if own_groups is None else own_groups[at]) for at, count in enumerate(rows.tolist())]
    places = np.where(complete, complete.cumsum(axis=1, dtype=np.int32) - 1, -1)
    return PairSample(a, b, real.astype(float), np.array(ends), own_groups), places


@dataclass(frozen=True)
class LogsByCode:
    """A number for each row of a `pair`, kept once for each of the `keys`, which are pairs of codes."""

    codes: Codes
    pair: np.ndarray
    keys: np.ndarray
    logs: np.ndarray

    def by_row(self) -> np.ndarray:
        """Zero at a gap."""
        sizes, rows = _code_counts(self.codes, self.pair), np.empty(self.codes.places.shape[1], np.float32)
        table = np.zeros(sizes.prod(), np.float32)
        table[self.keys] = self.logs
        _look_up(self.codes.by_row(self.pair), np.uint32(sizes[1]), table, rows)
        return rows


class Bins(NamedTuple):
    """A place for each pair of codes in each fold. `keys` (edges, places) are those, and `places` (edges, rows) as in
    `sample_of_rows`. Rows that are not independent are left out a fold at a time."""

    sample: PairSample
    places: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(cls, codes: Codes, pairs: np.ndarray, groups: np.ndarray | None) -> "Bins":
        n, sizes = codes.places.shape[1], _code_counts(codes, pairs)
        places, (keys, counts) = np.empty((len(pairs), n), np.int32), np.zeros((2, len(pairs), n), np.uint32)
        ends, row_ends = np.zeros((len(pairs), FOLDS + 1), np.int64), fold_ends(n, groups)
        _count_bins(
            codes.by_row(pairs),
            sizes,
            row_ends,
            np.zeros(sizes.prod(axis=1).max(), np.int32),
            places,
            keys,
            counts,
            ends,
        )
        width = max(int(ends.max()), 1)
        keys, counts = keys[:, :width].astype(np.int64), counts[:, :width].astype(float)
        own = np.divmod(keys, sizes[:, 1:])
        a, b = (
            cells_of(codes.kinds[codes.starts[pairs[:, side], None] + own[side]]).map(
                lambda z: np.where(counts > 0, z, 0)
            )
            for side in (0, 1)
        )
        folds = None if groups is None else (np.arange(width)[:, None] >= ends[:, None, 1:]).sum(axis=2)
        return cls(PairSample(a, b, counts, ends, folds), places, keys)

    def by_code(self, codes: Codes, pairs: np.ndarray, logs: np.ndarray) -> list[LogsByCode]:
        """The mean of `logs` (edges, places) over the folds, in half precision to spare memory."""
        found = []
        for pair, keys, counts, own, count in zip(
            pairs, self.keys, self.sample.counts, logs, self.sample.ends[:, -1], strict=True
        ):
            rows, sums = (np.bincount(keys[:count], each[:count]) for each in (counts, counts * own))
            used = np.flatnonzero(rows)
            found.append(LogsByCode(codes, pair, used.astype(np.uint32), (sums[used] / rows[used]).astype(np.float16)))
        return found


def block_sums(each: np.ndarray, places: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Shape (edges, 3, blocks): over the rows between each two `blocks`, the sums of `each` (edges, places, 2) of two
    numbers, and how many rows have a place."""
    sums = np.empty((len(each), 3, len(blocks) - 1))
    _add_blocks(each, np.ascontiguousarray(places, np.int32), blocks, sums)
    return sums


def _code_counts(codes: Codes, pairs: np.ndarray) -> np.ndarray:
    return codes.starts[pairs + 1] - codes.starts[pairs]


@jit_in_place
def _count_bins(
    codes: np.ndarray,
    sizes: np.ndarray,
    row_ends: np.ndarray,
    latest: np.ndarray,
    places: np.ndarray,
    keys: np.ndarray,
    counts: np.ndarray,
    ends: np.ndarray,
) -> None:
    """`latest` has one more than each key's last place, and is left as zeros."""
    for edge in range(len(codes)):
        a, b, width, found = codes[edge, 0], codes[edge, 1], np.uint32(sizes[edge, 1]), np.int32(0)
        own_places, own_keys, own_counts = places[edge], keys[edge], counts[edge]
        for fold in range(FOLDS):
            first = found
            for s in range(np.uint64(row_ends[fold]), np.uint64(row_ends[fold + 1])):
                key = a[s] * width + b[s]
                if latest[key] <= first:
                    if a[s] == GAP or b[s] == GAP:
                        own_places[s] = -1
                        continue
                    own_keys[found] = key
                    latest[key] = found = np.int32(found + 1)
                own_places[s] = place = latest[key] - 1
                own_counts[np.uint64(place)] += 1
            ends[edge, fold + 1] = found
        for at in range(found):
            latest[own_keys[at]] = 0


@jit_in_place
def _look_up(codes: np.ndarray, width: np.uint32, table: np.ndarray, rows: np.ndarray) -> None:
    a, b = codes[0], codes[1]
    for s in range(len(rows)):
        rows[s] = table[a[s] * width + b[s]]


@jit_in_place
def _add_blocks(each: np.ndarray, places: np.ndarray, blocks: np.ndarray, sums: np.ndarray) -> None:
    for edge in range(len(each)):
        own = each[edge]
        for block in range(len(blocks) - 1):
            first, second, rows = 0.0, 0.0, 0
            for place in places[edge, blocks[block] : blocks[block + 1]]:
                if place >= 0:
                    first, second, rows = first + own[place, 0], second + own[place, 1], rows + 1
            sums[edge, 0, block], sums[edge, 1, block], sums[edge, 2, block] = first, second, rows
