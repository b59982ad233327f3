"""A table (variables, rows) kept as its distinct cells, the entries, so that nothing is done twice for the same one.

Rows with the same covariates are a stratum. All the zeros that a variable has in one stratum are one entry, and take no
room. Only its other cells are stored, each with its row and the number of its entry.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.margins.covariates import Conditions
from forest_density.support.compiled import jit_in_place

INDEX = np.uint32  # compiled code need not check whether such an index counts from the end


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
        d, lengths, present = matrix.shape[0], np.diff(matrix.indptr), ~np.isnan(matrix.data)
        some = slice(None) if present.all() else present
        owners, of_rows = np.repeat(np.arange(d), lengths)[some], conditions.strata[matrix.indices[some]]
        codes, distinct = pd.factorize(matrix.data[some])
        # Keys are numbered as they first occur, so each variable's are side by side.
        found, keys = pd.factorize((owners * strata + of_rows) * len(distinct) + codes)
        own_slots, codes = np.divmod(keys, max(len(distinct), 1))
        earlier = np.searchsorted(own_slots // strata, np.arange(d + 1))
        starts = earlier + (strata + 1) * np.arange(d + 1)
        numbers = np.full(matrix.nnz, strata, INDEX)
        numbers[some] = found + (strata + 1 - earlier)[owners]
        places = Places(
            starts,
            conditions.strata.astype(INDEX),
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(INDEX),
            numbers,
        )

        slots, entries, gaps = np.empty(starts[-1], np.int64), np.zeros(starts[-1]), starts[:-1] + strata
        stored = np.arange(len(keys)) + (strata + 1) * (1 + own_slots // strata)
        slots[starts[:-1, None] + np.arange(strata)] = np.arange(d * strata).reshape(d, strata)
        slots[gaps], slots[stored], entries[stored] = strata * np.arange(d), own_slots, distinct[codes]
        own_numbers = np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))
        counts = places.counts(own_numbers.astype(INDEX), starts)
        counts[gaps] = 0
        return cls(slots, entries, counts, gaps, places)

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
