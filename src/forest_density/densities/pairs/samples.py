"""The rows of a batch of edges, as a fit takes them: a bin for each row, or one for each pair of codes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forest_density.columns.groups import FOLDS, between_groups
from forest_density.margins.scores.codes import GAP, Codes, intervals_of
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import jit_in_place


class PairSample(NamedTuple):
    """Each array is (edges, bins). A bin holds a pair of intervals, and `counts` the rows that have those. An edge's
    folds lie side by side between its `ends` (edges, FOLDS + 1), and are followed by bins with no row. `groups` says
    which bins are left out together, if the rows are not independent."""

    a: Intervals
    b: Intervals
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


def sample_of_rows(a: Intervals, b: Intervals, groups: np.ndarray | None) -> tuple[PairSample, np.ndarray]:
    """A bin for each row of `a` and `b` (edges, rows) that has both values. Also returns each row's bin, or -1."""
    complete = ~(a.gaps | b.gaps)
    rows = complete.sum(axis=1)
    real = np.arange(a.shape[1]) < rows[:, None]
    by_edge = None if groups is None else np.broadcast_to(groups, a.shape)
    if not complete.all():
        order = np.argsort(~complete, axis=1, kind="stable")
        a, b = (side.map(lambda ends: np.where(real, np.take_along_axis(ends, order, axis=1), 0)) for side in (a, b))
        by_edge = None if groups is None else groups[order]
    ends = [fold_ends(count, None if by_edge is None else by_edge[at]) for at, count in enumerate(rows.tolist())]
    bin_of_row = np.where(complete, complete.cumsum(axis=1, dtype=np.int32) - 1, -1)
    return PairSample(a, b, counts=real.astype(float), ends=np.array(ends), groups=by_edge), bin_of_row


class _Bins(NamedTuple):
    """As `sample_of_codes` gives them, with room for a bin a row."""

    of_row: np.ndarray
    keys: np.ndarray
    counts: np.ndarray
    ends: np.ndarray


def sample_of_codes(
    codes: Codes, pairs: np.ndarray, groups: np.ndarray | None, *, in_folds: bool = True
) -> tuple[PairSample, np.ndarray, np.ndarray]:
    """A bin for each pair of codes in each fold; unless they are `in_folds`, all rows are in the first. Rows that are
    not independent are left out a fold at a time. Also returns each row's bin, and each bin's key: a's code times the
    number of b's codes, plus b's code."""
    sizes, shape = codes.counts_of(pairs), (len(pairs), codes.rows)
    bins = _Bins(
        of_row=np.empty(shape, np.int32),
        keys=np.zeros(shape, np.uint32),
        counts=np.zeros(shape, np.uint32),
        ends=np.zeros((len(pairs), FOLDS + 1), np.int64),
    )
    latest = np.zeros(sizes.prod(axis=1).max(), np.int32)
    row_ends = fold_ends(codes.rows, groups) if in_folds else np.array([0, *[codes.rows] * FOLDS])
    _count_bins(codes.by_row(pairs), sizes, row_ends, latest, bins)
    width = max(int(bins.ends.max()), 1)
    keys, counts = bins.keys[:, :width].astype(np.int64), bins.counts[:, :width].astype(float)
    kinds = codes.kinds[codes.starts[pairs.T, None] + np.divmod(keys, sizes[:, 1:])]
    both = intervals_of(kinds).map(lambda ends: np.where(counts > 0, ends, 0))
    folds = None if groups is None else (np.arange(width)[:, None] >= bins.ends[:, None, 1:]).sum(axis=2)
    return PairSample(both[0], both[1], counts=counts, ends=bins.ends, groups=folds), bins.of_row, keys


@dataclass(frozen=True)
class GainsByCode:
    """Stands for an array with a number for each row of a `pair`, which it keeps once for each of the `keys`."""

    pair: np.ndarray
    keys: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, pairs: np.ndarray, sample: PairSample, keys: np.ndarray, gains: np.ndarray) -> list["GainsByCode"]:
        """The mean over the folds of the `gains` (edges, bins)."""
        found = []
        for edge, bins in enumerate(sample.ends[:, -1].tolist()):
            rows = np.bincount(keys[edge, :bins], sample.counts[edge, :bins])
            sums = np.bincount(keys[edge, :bins], sample.counts[edge, :bins] * gains[edge, :bins])
            used = np.flatnonzero(rows)
            found.append(cls(pairs[edge], used.astype(np.uint32), (sums[used] / rows[used]).astype(np.float16)))
        return found

    def by_row(self, codes: Codes) -> np.ndarray:
        """The array itself, with zero at a gap."""
        sizes = codes.counts_of(self.pair)
        table, rows = np.zeros(sizes.prod(), np.float32), np.empty(codes.rows, np.float32)
        table[self.keys] = self.gains
        _look_up(codes.by_row(self.pair), np.uint32(sizes[1]), table, rows)
        return rows


@jit_in_place
def _count_bins(codes: np.ndarray, sizes: np.ndarray, row_ends: np.ndarray, latest: np.ndarray, bins: _Bins) -> None:
    """`latest` has one more than each key's last bin, and is left as zeros."""
    for edge in range(len(codes)):
        a, b, width, found = codes[edge, 0], codes[edge, 1], np.uint32(sizes[edge, 1]), np.int32(0)
        of_row, keys, counts = bins.of_row[edge], bins.keys[edge], bins.counts[edge]
        for fold in range(FOLDS):
            first = found
            for s in range(np.uint64(row_ends[fold]), np.uint64(row_ends[fold + 1])):
                key = a[s] * width + b[s]
                if latest[key] <= first:
                    if a[s] == GAP or b[s] == GAP:
                        of_row[s] = -1
                        continue
                    keys[found] = key
                    latest[key] = found = np.int32(found + 1)
                of_row[s] = latest[key] - 1
                counts[np.uint64(of_row[s])] += 1
            bins.ends[edge, fold + 1] = found
        for at in range(found):
            latest[keys[at]] = 0


@jit_in_place
def _look_up(codes: np.ndarray, width: np.uint32, table: np.ndarray, rows: np.ndarray) -> None:
    a, b = codes[0], codes[1]
    for s in range(len(rows)):
        rows[s] = table[a[s] * width + b[s]]
