"""Cells rounded to one grid of normal scores, so that each variable has few kinds of cell, and each kind a code.

Whatever is computed from a cell is then a table by code, and a pair of variables is a table of counts.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from forest_density.margins.cells import Cells
from forest_density.margins.sparse_cells import SparseCells
from forest_density.margins.tally import INDEX, Places
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, thread_map

STEP = 1 / 8  # rounding moves an end by up to half of this, and so feigns a correlation of at most 0.002
REACH = 5.0  # no table has the rows for a score to be expected beyond this
BOUNDS = np.array([-np.inf, *np.arange(-REACH, REACH + STEP / 2, STEP), np.inf])
KINDS = len(BOUNDS) ** 2  # a kind is first * len(BOUNDS) + last, the positions of its two ends
GAP = 0  # the kind, and the code, of a gap
CODE = np.uint16
BATCH_CELLS = 2**18
_SIDE = len(BOUNDS)


def kinds_of(cells: Cells) -> np.ndarray:
    """A point, or a narrow interval, becomes the step of the grid that holds it."""
    kinds = np.empty(cells.shape, CODE)
    lows, highs = (np.ascontiguousarray(ends, float).ravel() for ends in (cells.low, cells.high))
    _round(lows, highs, kinds.ravel())
    return kinds


@jit_in_place
def _round(lows: np.ndarray, highs: np.ndarray, kinds: np.ndarray) -> None:
    for at in range(len(kinds)):
        gap = lows[at] != lows[at]
        low = min(max(0.0 if gap else (lows[at] + REACH) / STEP + 1, 0.0), _SIDE - 1.0)
        high = min(max(0.0 if gap else (highs[at] + REACH) / STEP + 1, 0.0), _SIDE - 1.0)
        first, last, holding = np.rint(low), np.rint(high), np.floor(min((low + high) / 2, _SIDE - 2.0))
        kinds[at] = GAP if gap else np.int32(first * _SIDE + last if first < last else holding * (_SIDE + 1) + 1)


def cells_of(kinds: np.ndarray) -> Cells:
    """The inverse of `kinds_of`, but for gaps."""
    return Cells(*(BOUNDS[ends] for ends in np.divmod(kinds, _SIDE)))


def means_over_kinds(function: np.ndarray) -> np.ndarray:
    """From a `function` (steps of the grid, any number) to its mean over each kind of cell: zero for a gap."""
    lower = ndtr(BOUNDS)
    masses, totals = np.diff(lower), np.zeros((len(BOUNDS), function.shape[1]))
    totals[1:] = (masses[:, None] * function).cumsum(axis=0)
    chances = (lower - lower[:, None])[..., None]
    return np.where(chances > 0, (totals - totals[:, None]) / np.maximum(chances, 1e-300), 0).reshape(KINDS, -1)


def step_centres() -> np.ndarray:
    return Cells.between(BOUNDS).means()


@dataclass(frozen=True)
class Codes:
    """Each entry of the `places` has one of its variable's codes.

    Attributes
    ----------
    of_entries : (entries,)
    starts : (variables + 1,)
        Code c of variable v has the kind `kinds[starts[v] + c]`.
    """

    places: Places
    of_entries: np.ndarray
    starts: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, cells: Cells | SparseCells, n_jobs: int | None) -> "Codes":
        places, kinds = _kinds_of_dense(cells, n_jobs) if isinstance(cells, Cells) else _kinds_of_sparse(cells, n_jobs)
        d = len(cells)
        starts, used = np.zeros(d + 1, np.int64), np.empty(min(len(kinds) + d, KINDS * d), np.int32)
        _number_kinds(places.starts, kinds, np.empty(KINDS, CODE), starts, used)
        return cls(places, kinds, starts, used[: starts[-1]].copy())

    def take_rows(self, rows: np.ndarray) -> "Codes":
        """The `rows` must ascend."""
        return replace(self, places=self.places.take_rows(rows))

    def kinds_of_variable(self, variable: int) -> np.ndarray:
        return self.kinds[self.starts[variable] : self.starts[variable + 1]]

    def by_row(self, variables: Any, rows: slice = slice(None)) -> np.ndarray:
        """The code of each cell (variables, rows)."""
        return self.places.spread(self.of_entries, variables, rows)

    @cached_property
    def owners(self) -> np.ndarray:
        """The variable of each entry of `kinds`."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.where(self.kinds == GAP, 0, self.places.counts(self.of_entries, self.starts))

    @cached_property
    def present(self) -> np.ndarray:
        """How many rows each variable has."""
        return np.add.reduceat(self._rows, self.starts[:-1])

    @cached_property
    def _shares(self) -> np.ndarray:
        return self._rows / np.maximum(self.present, 1)[self.owners]

    def mean(self, each: np.ndarray) -> np.ndarray:
        """Each variable's mean over the rows that it has, of something that is given for `each` entry of `kinds`."""
        return np.add.reduceat(each * self._shares, self.starts[:-1])

    def mean_by_kind(self, table: np.ndarray) -> np.ndarray:
        """As `mean`, for each column of a `table` (KINDS, any number)."""
        return sparse.csr_array((self._shares, self.kinds, self.starts), (len(self.present), KINDS)) @ table

    def look_up(self, each: np.ndarray, variables: slice | np.ndarray, rows: slice) -> np.ndarray:
        """From `each` (any number, entries of `kinds`), in float32, to (any number, variables, rows)."""
        codes = self.by_row(variables, rows)
        found = np.empty((len(each), *codes.shape), np.float32)
        _look_up(np.ascontiguousarray(each), self.starts[:-1][variables], codes, found)
        return found


def _kinds_of_sparse(cells: SparseCells, n_jobs: int | None) -> tuple[Places, np.ndarray]:
    parts = batches(len(cells.entries), BATCH_CELLS)
    return cells.places, np.concatenate(
        [*thread_map(lambda part: kinds_of(cells.entries[part]), parts, n_jobs, "Codes")]
    )


def _kinds_of_dense(cells: Cells, n_jobs: int | None) -> tuple[Places, np.ndarray]:
    """All the rows are one stratum, whose entry is a variable's commonest kind. Each of its kinds is an entry too."""
    d, n = cells.shape

    def tally(part: slice) -> tuple[np.ndarray, ...]:
        kinds = kinds_of(cells[part])
        keys = kinds + KINDS * np.arange(len(kinds))[:, None]
        rows = np.bincount(keys.ravel(), minlength=KINDS * len(keys)).reshape(-1, KINDS)
        commonest, used = rows.argmax(axis=1), rows > 0
        stored, sizes = kinds != commonest[:, None], used.sum(axis=1)
        of_entries = np.insert(np.nonzero(used)[1], sizes.cumsum() - sizes, commonest).astype(CODE)
        numbers = used.cumsum(axis=1, dtype=INDEX).take(keys[stored])
        return sizes + 1, stored.sum(axis=1), np.nonzero(stored)[1].astype(INDEX), numbers, of_entries

    parts = thread_map(tally, batches(d, BATCH_CELLS // max(n, KINDS // 8)), n_jobs, "Codes")
    entries, stored, rows, numbers, kinds = map(np.concatenate, zip(*parts, strict=True))
    return Places(
        np.append(0, entries.cumsum()), np.zeros(n, INDEX), np.append(0, stored.cumsum()), rows, numbers
    ), kinds


@jit_in_place
def _number_kinds(
    entry_starts: np.ndarray, entries: np.ndarray, code_of: np.ndarray, starts: np.ndarray, kinds: np.ndarray
) -> None:
    """Overwrite the kind of each of the `entries` with a code. A variable's codes follow the order of its kinds."""
    for variable in range(len(starts) - 1):
        own, count = entries[entry_starts[variable] : entry_starts[variable + 1]], 0
        for kind in range(KINDS):
            code_of[kind] = kind == GAP
        for at in range(len(own)):
            code_of[own[at]] = 1
        for kind in range(KINDS):
            if code_of[kind]:
                code_of[kind], kinds[starts[variable] + count] = count, kind
                count += 1
        for at in range(len(own)):
            own[at] = code_of[own[at]]
        starts[variable + 1] = starts[variable] + count


@jit_in_place
def _look_up(each: np.ndarray, starts: np.ndarray, codes: np.ndarray, found: np.ndarray) -> None:
    for variable in range(len(codes)):
        own_codes = codes[variable]
        for which in range(len(each)):
            own, line = each[which, starts[variable] :], found[which, variable]
            for s in range(len(line)):
                line[s] = own[own_codes[s]]
