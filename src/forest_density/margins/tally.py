"""A table (variables, rows) kept as its distinct cells, the entries, so that nothing is done twice for the same one.

Rows with the same covariates are a stratum. All the zeros that a variable has in one stratum are one entry, and take no
room. Only its other cells are stored, each with its row and the number of its entry.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.margins.covariates import Conditions
from forest_density.support.compiled import jit_in_place

INDEX = np.uint32  # compiled code need not check whether such an index counts from the end
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplier, for hashing


@dataclass(frozen=True)
class Places:
    """Which entry each cell is. A variable's entries are numbered from 0, and the first are those of its strata.

    Attributes
    ----------
    starts : (variables + 1,)
        Where each variable's entries start among all.
    strata : (rows,)
        The entry of a cell that is not stored.
    offsets : (variables + 1,)
        Where each variable's stored cells start.
    rows, numbers : (stored cells,)
        Their rows, which ascend, and their entries.
    """

    starts: np.ndarray
    strata: np.ndarray
    offsets: np.ndarray
    rows: np.ndarray
    numbers: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts) - 1, len(self.strata)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The fields, as compiled code takes them."""
        return self.starts, self.strata, self.offsets, self.rows, self.numbers

    def entries_of(self, variable: int) -> slice:
        return slice(self.starts[variable], self.starts[variable + 1])

    def only(self, variable: int) -> "Places":
        """With its `entries_of` as all the entries."""
        own = slice(variable, variable + 2)
        return replace(self, starts=self.starts[own] - self.starts[variable], offsets=self.offsets[own])

    def spread(self, each: np.ndarray, variables: Any = slice(None), rows: slice = slice(None)) -> np.ndarray:
        """From a number for `each` entry to one for each cell (variables, rows)."""
        (d, n), wanted = self.shape, variables
        first, last, _ = rows.indices(n)
        wanted = np.arange(*wanted.indices(d)) if isinstance(wanted, slice) else np.asarray(wanted, np.int64)
        cells = np.empty((*wanted.shape, last - first), each.dtype)
        _spread(*self.arrays, each, wanted.ravel(), first, cells.reshape(wanted.size, last - first))
        return cells

    def entries_at(self, variable: int, rows: np.ndarray) -> np.ndarray:
        """Those of one variable's cells in a few `rows`, numbered among all the entries."""
        own = slice(self.offsets[variable], self.offsets[variable + 1])
        entries, at = self.strata[rows], np.searchsorted(self.rows[own], rows.astype(INDEX))
        stored = at < own.stop - own.start
        stored[stored] = self.rows[own][at[stored]] == rows[stored]
        entries[stored] = self.numbers[own][at[stored]]
        return self.starts[variable] + entries

    def row_sums(self, each: np.ndarray, strata: int) -> np.ndarray:
        """The sum over the variables of `spread`."""
        sums, by_stratum = np.zeros(len(self.strata)), np.zeros(strata)
        _add_stored(*self.arrays, each, by_stratum, sums)
        return sums + by_stratum[self.strata]

    def counts(self, into: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """How many cells go `into` each of their variable's classes, which have these `starts`."""
        counts = np.zeros(starts[-1], np.int64)
        _count(*self.arrays, np.bincount(self.strata), into, starts, counts)
        return counts

    def take_rows(self, rows: np.ndarray) -> "Places":
        """The `rows` must ascend. The entries stay as they are."""
        renumbered = np.full(len(self.strata), -1, np.int32)
        renumbered[rows] = np.arange(len(rows))
        # Memory that is never written to is never taken.
        offsets, (kept, numbers) = np.zeros_like(self.offsets), np.empty((2, len(self.rows) + 1), INDEX)
        _take_rows(self.offsets, self.rows, self.numbers, renumbered, offsets, kept, numbers)
        stored = slice(offsets[-1])
        return replace(self, strata=self.strata[rows], offsets=offsets, rows=kept[stored], numbers=numbers[stored])


class Tally(NamedTuple):
    """The entries of some variables. A slot is variable * strata + stratum, and `counts` is the cells of each entry.

    After those of its strata, each variable has one entry for its `gaps`, which has the value 0 and the count 0.
    """

    slots: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    gaps: np.ndarray
    places: Places

    @classmethod
    def of(cls, values: Any, conditions: Conditions) -> "Tally":
        """`values` (variables, rows) are dense or CSR."""
        matrix, strata = sparse.csr_array(values), len(conditions.matrix)
        d, offsets, numbers = matrix.shape[0], matrix.indptr.astype(np.int64), np.empty(matrix.nnz, INDEX)
        places = Places(
            np.zeros(d + 1, np.int64), conditions.strata.astype(INDEX), offsets, matrix.indices.astype(INDEX), numbers
        )
        most, stored = d * (strata + 1) + matrix.nnz, matrix.data.astype(float, copy=False)
        (slots, counts), entries = np.empty((2, most), np.int64), np.empty(most)
        table = np.empty(4 * np.diff(offsets).max(initial=0) + 2, INDEX)
        sizes = np.bincount(conditions.strata, minlength=strata)
        _find_entries(*places.arrays, stored, stored.view(np.uint64), sizes, table, slots, entries, counts)
        used = slice(places.starts[-1])
        return cls(slots[used], entries[used], counts[used], places.starts[:-1] + strata, places)

    @property
    def variables(self) -> int:
        return len(self.gaps)

    def with_gaps(self, each: np.ndarray) -> np.ndarray:
        """A number for `each` entry, but NaN for the gaps."""
        each = each.astype(float)
        each[self.gaps] = np.nan
        return each

    def spread(self, each: np.ndarray) -> np.ndarray:
        return self.places.spread(self.with_gaps(each))


@jit_in_place
def _find_entries(
    starts: np.ndarray,
    strata: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    stored: np.ndarray,
    bits: np.ndarray,
    sizes: np.ndarray,
    table: np.ndarray,
    all_slots: np.ndarray,
    all_values: np.ndarray,
    all_counts: np.ndarray,
) -> None:
    """`table` is a hash table of a variable's entries, with zero for none. `sizes` are the rows of the strata."""
    gap, half = len(sizes), np.uint64(32)
    for variable in range(len(starts) - 1):
        first, first_slot, found, size = starts[variable], variable * gap, gap + 1, 2
        slots, values, counts = all_slots[first:], all_values[first:], all_counts[first:]
        for stratum in range(gap):
            slots[stratum], values[stratum], counts[stratum] = first_slot + stratum, 0.0, sizes[stratum]
        slots[gap], values[gap], counts[gap] = first_slot, 0.0, 0
        while size < 2 * (offsets[variable + 1] - offsets[variable]):
            size *= 2
        for at in range(size):
            table[at] = 0
        for k in range(offsets[variable], offsets[variable + 1]):
            own, value = strata[rows[k]], stored[k]
            counts[own] -= 1
            if value != value:
                numbers[k] = gap
                continue
            place = np.int64(((bits[k] ^ (bits[k] >> half)) * _MIXER + own) * _MIXER >> half) & (size - 1)
            while table[place] and (values[table[place]] != value or slots[table[place]] != first_slot + own):
                place = (place + 1) & (size - 1)
            if not table[place]:
                table[place], slots[found], values[found], counts[found] = found, first_slot + own, value, 0
                found += 1
            numbers[k] = table[place]
            counts[table[place]] += 1
        starts[variable + 1] = first + found


@jit_in_place
def _spread(
    starts: np.ndarray,
    strata: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    each: np.ndarray,
    variables: np.ndarray,
    first: int,
    cells: np.ndarray,
) -> None:
    wanted = strata[first : first + cells.shape[1]]
    for at in range(len(variables)):
        own, line = each[starts[variables[at]] :], cells[at]
        for s in range(len(line)):
            line[s] = own[wanted[s]]
        low, high, end = offsets[variables[at]], offsets[variables[at] + 1], offsets[variables[at] + 1]
        while low < high:  # bisection, for the first stored cell that is wanted
            middle = (low + high) // 2
            low, high = (middle + 1, high) if rows[middle] < first else (low, middle)
        own_rows, own_numbers = rows[low:end], numbers[low:end]
        for k in range(len(own_rows)):
            if own_rows[k] >= first + len(line):
                break
            line[np.uint64(own_rows[k] - first)] = own[own_numbers[k]]


@jit_in_place
def _add_stored(
    starts: np.ndarray,
    strata: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    each: np.ndarray,
    by_stratum: np.ndarray,
    sums: np.ndarray,
) -> None:
    for variable in range(len(starts) - 1):
        own = each[starts[variable] :]
        for stratum in range(len(by_stratum)):
            by_stratum[stratum] += own[stratum]
        for k in range(offsets[variable], offsets[variable + 1]):
            sums[rows[k]] += own[numbers[k]] - own[strata[rows[k]]]


@jit_in_place
def _count(
    starts: np.ndarray,
    strata: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    stratum_sizes: np.ndarray,
    into: np.ndarray,
    class_starts: np.ndarray,
    counts: np.ndarray,
) -> None:
    for variable in range(len(starts) - 1):
        classes, own = into[starts[variable] :], counts[class_starts[variable] :]
        for stratum in range(len(stratum_sizes)):
            own[classes[stratum]] += stratum_sizes[stratum]
        for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
            own[classes[strata[rows[k]]]] -= 1
            own[classes[numbers[k]]] += 1


@jit_in_place
def _take_rows(
    offsets: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    renumbered: np.ndarray,
    new_offsets: np.ndarray,
    new_rows: np.ndarray,
    new_numbers: np.ndarray,
) -> None:
    kept = np.uint64(0)
    for variable in range(len(offsets) - 1):
        for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
            new_rows[kept], new_numbers[kept] = renumbered[rows[k]], numbers[k]
            kept += np.uint64(renumbered[rows[k]] >= 0)
        new_offsets[variable + 1] = kept
