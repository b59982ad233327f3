"""A table (variables, rows) kept as its distinct values, the entries, so that nothing is done twice for the same one.

Rows with the same covariates are a stratum. All the zeros that a variable has in one stratum are one entry, and take no
room. Only its other values are stored, each with its row and the number of its entry.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.columns.sparse_passes import find_stored
from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.compiled import MIXER, jit_in_place
from forest_density.support.parallel import batches, thread_map

INDEX = np.uint32  # compiled code need not check whether such an index counts from the end
ENTRY = np.uint16  # the number of a stored value's entry, unless some variable has too many
TAKEN_VALUES = 2**22  # stored values that one thread goes through at a time, in about 10 ms


class EntryMap(NamedTuple):
    """Which entry each value is. A variable's entries are numbered from 0, and the first are those of its strata."""

    starts: np.ndarray  # (variables + 1,): where each variable's entries start among all
    strata: np.ndarray  # (rows,): the entry of a value that is not stored
    offsets: np.ndarray  # (variables + 1,): where each variable's stored values start
    rows: np.ndarray  # (stored values,), ascending within a variable
    entries: np.ndarray  # (stored values,)

    def part(self, variables: slice) -> "EntryMap":
        """With the entries of these variables as all the entries."""
        ends = slice(variables.start, variables.stop + 1)
        return self._replace(starts=self.starts[ends] - self.starts[variables.start], offsets=self.offsets[ends])

    def spread(self, each: np.ndarray, variables: Any = slice(None), rows: slice = slice(None)) -> np.ndarray:
        """From a number for `each` entry to one for each value (variables, rows)."""
        first, last, _ = rows.indices(len(self.strata))
        if isinstance(variables, slice):
            variables = np.arange(*variables.indices(len(self.starts) - 1))
        wanted = np.asarray(variables, np.int64)
        found = np.empty((*wanted.shape, last - first), each.dtype)
        _spread(self, each, wanted.ravel(), first, found.reshape(wanted.size, last - first))
        return found

    def entries_at(self, variables: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """That of one variable in each of the `rows`, numbered among all the entries."""
        entries, positions = self.strata[rows], find_stored(self.offsets, self.rows, rows, variables)
        entries[positions >= 0] = self.entries[positions[positions >= 0]]
        return self.starts[variables] + entries

    def row_sums(self, each: np.ndarray) -> np.ndarray:
        """The sum over the variables of `spread`."""
        sums, by_stratum = np.zeros(len(self.strata)), np.zeros(self.strata.max() + 1)
        _add_stored(self, each, by_stratum, sums)
        return sums + by_stratum[self.strata]

    def class_counts(self, classes: np.ndarray, class_starts: np.ndarray) -> np.ndarray:
        """How many values are in each class, given the one of its variable's `classes` that each entry is in."""
        counts = np.zeros(class_starts[-1], np.int64)
        _count(self, np.bincount(self.strata), classes, class_starts, counts)
        return counts

    def take_rows(self, rows: np.ndarray, n_jobs: int | None = 1) -> "EntryMap":
        """The `rows` must ascend. The entries stay as they are."""
        renumbered, offsets = np.full(len(self.strata), -1, np.int32), np.zeros_like(self.offsets)
        renumbered[rows] = np.arange(len(rows))
        parts = batches(len(offsets) - 1, TAKEN_VALUES * len(offsets) // max(len(self.rows), 1))

        def count(some: slice) -> None:
            _count_taken(self.part(some), renumbered, offsets[1:][some])

        def fill(some: slice) -> None:
            _take_rows(self.part(some), renumbered, taken.part(some))

        list(thread_map(count, parts, n_jobs, "Rows"))
        room = (np.empty(offsets.sum(), each.dtype) for each in (self.rows, self.entries))
        taken = EntryMap(self.starts, self.strata[rows], offsets.cumsum(), *room)
        list(thread_map(fill, parts, n_jobs, "Rows"))
        return taken


class Tally(NamedTuple):
    """For each entry: its law, as in `Conditions.laws`; its value; and the `counts` of its rows. After those of its
    strata, each variable has one entry for its `gaps`, which has the value 0 and the count 0."""

    laws: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    gaps: np.ndarray
    entry_map: EntryMap

    @classmethod
    def of(cls, values: Any, conditions: Conditions) -> "Tally":
        """`values` (variables, rows) are counts or ties, dense or CSR."""
        matrix = sparse.csr_array(values)
        entry_map = EntryMap(
            starts=np.zeros(matrix.shape[0] + 1, np.int64),
            strata=conditions.strata.astype(INDEX),
            offsets=matrix.indptr.astype(np.int64),
            rows=matrix.indices.astype(INDEX),
            entries=np.empty(matrix.nnz, INDEX),
        )
        most, stored = matrix.shape[0] * (conditions.size + 1) + matrix.nnz, matrix.data.astype(float, copy=False)
        laws, counts = np.empty((2, most), np.int64)
        room = cls(laws, np.empty(most), counts, gaps=entry_map.starts, entry_map=entry_map)
        hash_table = np.empty(4 * np.diff(entry_map.offsets).max(initial=0) + 2, INDEX)
        sizes = np.bincount(conditions.strata, minlength=conditions.size)
        _find_entries(stored, stored.view(np.uint64), sizes, hash_table, room)
        used = slice(entry_map.starts[-1])
        return cls(laws[used], room.values[used], counts[used], entry_map.starts[:-1] + conditions.size, entry_map)

    @property
    def variables(self) -> int:
        return len(self.gaps)

    def with_gaps(self, each: np.ndarray) -> np.ndarray:
        """A number for `each` entry, but NaN for the gaps."""
        each = each.astype(float)
        each[self.gaps] = np.nan
        return each

    def spread(self, each: np.ndarray) -> np.ndarray:
        return self.entry_map.spread(self.with_gaps(each))


@jit_in_place
def _find_entries(stored: np.ndarray, bits: np.ndarray, sizes: np.ndarray, table: np.ndarray, tally: Tally) -> None:
    """Fill the `tally`. `sizes` are the rows of the strata, and `table` hashes a variable's entries."""
    starts, strata, offsets, rows, entries = tally.entry_map
    gap, half = len(sizes), np.uint64(32)
    for variable in range(len(starts) - 1):
        first, first_law, found, size = starts[variable], variable * gap, gap + 1, 2
        laws, values, counts = tally.laws[first:], tally.values[first:], tally.counts[first:]
        for at in range(gap):
            laws[at], values[at], counts[at] = first_law + at, 0.0, sizes[at]
        laws[gap], values[gap], counts[gap] = first_law, 0.0, 0
        while size < 2 * (offsets[variable + 1] - offsets[variable]):
            size *= 2
        for at in range(size):
            table[at] = 0
        for k in range(offsets[variable], offsets[variable + 1]):
            stratum, value = strata[rows[k]], stored[k]
            counts[stratum] -= 1
            if value != value:
                entries[k] = gap
                continue
            key = np.int64(((bits[k] ^ (bits[k] >> half)) * MIXER + stratum) * MIXER >> half) & (size - 1)
            while table[key] and (values[table[key]] != value or laws[table[key]] != first_law + stratum):
                key = (key + 1) & (size - 1)
            if not table[key]:
                table[key], laws[found], values[found], counts[found] = found, first_law + stratum, value, 0
                found += 1
            entries[k] = table[key]
            counts[table[key]] += 1
        starts[variable + 1] = first + found


@jit_in_place
def _spread(entry_map: EntryMap, each: np.ndarray, variables: np.ndarray, first_row: int, found: np.ndarray) -> None:
    strata = entry_map.strata[first_row : first_row + found.shape[1]]
    for at in range(len(variables)):
        numbers, line = each[entry_map.starts[variables[at]] :], found[at]
        for s in range(len(line)):
            line[s] = numbers[strata[s]]
        end = entry_map.offsets[variables[at] + 1]
        low, high = entry_map.offsets[variables[at]], end
        while low < high:  # bisection, for the first stored value that is wanted
            middle = (low + high) // 2
            low, high = (middle + 1, high) if entry_map.rows[middle] < first_row else (low, middle)
        rows, entries = entry_map.rows[low:end], entry_map.entries[low:end]
        for k in range(len(rows)):
            if rows[k] >= first_row + len(line):
                break
            line[np.uint64(rows[k] - first_row)] = numbers[entries[k]]


@jit_in_place
def _add_stored(entry_map: EntryMap, each: np.ndarray, by_stratum: np.ndarray, sums: np.ndarray) -> None:
    starts, strata, offsets, rows, entries = entry_map
    for variable in range(len(starts) - 1):
        numbers = each[starts[variable] :]
        for stratum in range(len(by_stratum)):
            by_stratum[stratum] += numbers[stratum]
        for k in range(offsets[variable], offsets[variable + 1]):
            sums[rows[k]] += numbers[entries[k]] - numbers[strata[rows[k]]]


@jit_in_place
def _count(
    entry_map: EntryMap, sizes: np.ndarray, all_classes: np.ndarray, class_starts: np.ndarray, all_counts: np.ndarray
) -> None:
    starts, strata, offsets, rows, entries = entry_map
    for variable in range(len(starts) - 1):
        classes, counts = all_classes[starts[variable] :], all_counts[class_starts[variable] :]
        for stratum in range(len(sizes)):
            counts[classes[stratum]] += sizes[stratum]
        for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
            counts[classes[strata[rows[k]]]] -= 1
            counts[classes[entries[k]]] += 1


@jit_in_place
def _count_taken(whole: EntryMap, renumbered: np.ndarray, counts: np.ndarray) -> None:
    for variable in range(len(counts)):
        count = 0
        for row in whole.rows[whole.offsets[variable] : whole.offsets[variable + 1]]:
            count += renumbered[row] >= 0
        counts[variable] = count


@jit_in_place
def _take_rows(whole: EntryMap, renumbered: np.ndarray, part: EntryMap) -> None:
    """Every value is written, and one that is not taken is written over; a branch would be guessed wrongly."""
    k, kept, stop = np.uint64(whole.offsets[0]), np.uint64(part.offsets[0]), np.uint64(part.offsets[-1])
    while kept < stop:
        row = renumbered[whole.rows[k]]
        part.rows[kept], part.entries[kept] = row, whole.entries[k]
        k, kept = k + np.uint64(1), kept + np.uint64(row >= 0)
