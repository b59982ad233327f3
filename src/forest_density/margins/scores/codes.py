"""Intervals rounded to one grid of normal scores, so that each variable has few kinds of them, each with a code.

Whatever is computed from an interval is then a table by code, and a pair of variables is a table of counts.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import ENTRY, INDEX, EntryMap
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches_within, thread_map

STEP = 1 / 8  # rounding moves an end by up to half of this, and so feigns a correlation of at most 0.002
REACH = 5.0  # no table has the rows for a score to be expected beyond this
BOUNDS = np.array([-np.inf, *np.arange(-REACH, REACH + STEP / 2, STEP), np.inf])
KINDS = len(BOUNDS) ** 2  # a kind is first * len(BOUNDS) + last, the positions of its two ends
GAP = 0  # the kind, and the code, of a gap
CODE = np.uint16
_SIDE = len(BOUNDS)


def kinds_of(intervals: Intervals) -> np.ndarray:
    """A point, or a narrow interval, becomes the step of the grid that holds it."""
    kinds = np.empty(intervals.shape, CODE)
    lows, highs = (np.ascontiguousarray(ends, float).ravel() for ends in (intervals.low, intervals.high))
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


def intervals_of(kinds: np.ndarray) -> Intervals:
    """The inverse of `kinds_of`, but for gaps."""
    return Intervals(*(BOUNDS[ends] for ends in np.divmod(kinds, _SIDE)))


def means_over_kinds(function: np.ndarray) -> np.ndarray:
    """From a `function` (steps of the grid, any number) to its mean over each kind of interval: zero for a gap."""
    lower = ndtr(BOUNDS)
    masses, totals = np.diff(lower), np.zeros((len(BOUNDS), function.shape[1]))
    totals[1:] = (masses[:, None] * function).cumsum(axis=0)
    chances = (lower - lower[:, None])[..., None]
    return np.where(chances > 0, (totals - totals[:, None]) / np.maximum(chances, 1e-300), 0).reshape(KINDS, -1)


def step_centres() -> np.ndarray:
    return Intervals.between(BOUNDS).means()


def mean_scores_of_kinds() -> np.ndarray:
    return means_over_kinds(step_centres()[:, None])[:, 0]


@dataclass(frozen=True)
class Codes:
    """Each entry of the `entry_map` has one of its variable's codes."""

    entry_map: EntryMap
    by_entry: np.ndarray  # (entries,)
    starts: np.ndarray  # (variables + 1,): code c of variable v has the kind `kinds[starts[v] + c]`
    kinds: np.ndarray

    @classmethod
    def of_entries(cls, entries: Intervals, entry_map: EntryMap, n_jobs: int | None) -> "Codes":
        parts = batches_within(len(entries), numbers_each=1)
        kinds = np.concatenate([*thread_map(lambda part: kinds_of(entries[part]), parts, n_jobs, "Codes")])
        return cls._numbered(entry_map, kinds)

    @classmethod
    def of_dense(cls, intervals: Intervals, n_jobs: int | None) -> "Codes":
        """All the rows are one stratum, whose entry is a variable's commonest kind. Each kind is an entry too."""
        d, n = intervals.shape

        def tally(part: slice) -> tuple[np.ndarray, ...]:
            kinds = kinds_of(intervals[part])
            sizes, stored = np.empty((2, len(kinds)), np.int64)
            rows, entries = np.empty(kinds.size, INDEX), np.empty(kinds.size, ENTRY)
            found = _Tallied(sizes, stored, rows, entries, kinds=np.empty(kinds.size + len(kinds), CODE))
            _tally_kinds(kinds, np.zeros(KINDS, INDEX), found)
            return sizes, stored, rows[: stored.sum()], entries[: stored.sum()], found.kinds[: sizes.sum()]

        parts = thread_map(tally, batches_within(d, numbers_each=n), n_jobs, "Codes")
        sizes, stored, rows, entries, kinds = map(np.concatenate, zip(*parts, strict=True))
        starts, offsets = np.append(0, sizes.cumsum()), np.append(0, stored.cumsum())
        return cls._numbered(EntryMap(starts, np.zeros(n, INDEX), offsets, rows, entries), kinds)

    @classmethod
    def _numbered(cls, entry_map: EntryMap, kinds: np.ndarray) -> "Codes":
        """The `kinds` of the entries are overwritten."""
        d = len(entry_map.starts) - 1
        starts, used = np.zeros(d + 1, np.int64), np.empty(min(len(kinds) + d, KINDS * d), np.int32)
        _number_kinds(entry_map.starts, kinds, np.zeros(KINDS, CODE), starts, used)
        return cls(entry_map, by_entry=kinds, starts=starts, kinds=used[: starts[-1]].copy())

    def under(self, entry_map: EntryMap) -> "Codes":
        """For other rows that have the same entries."""
        return replace(self, entry_map=entry_map)

    @property
    def rows(self) -> int:
        return len(self.entry_map.strata)

    @cached_property
    def stratum_rows(self) -> np.ndarray:
        return np.bincount(self.entry_map.strata)

    def counts_of(self, variables: np.ndarray) -> np.ndarray:
        """How many codes each has."""
        return self.starts[variables + 1] - self.starts[variables]

    def by_row(self, variables: Any, rows: slice = slice(None)) -> np.ndarray:
        """The code of each interval (variables, rows)."""
        return self.entry_map.spread(self.by_entry, variables, rows)

    @cached_property
    def owners(self) -> np.ndarray:
        """The variable of each entry of `kinds`."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.where(self.kinds == GAP, 0, self.entry_map.class_counts(self.by_entry, self.starts))

    @cached_property
    def present(self) -> np.ndarray:
        """How many rows each variable has."""
        return np.add.reduceat(self._rows, self.starts[:-1])

    @cached_property
    def shares(self) -> np.ndarray:
        """For each entry of `kinds`: its share of the rows that its variable has."""
        return self._rows / np.maximum(self.present, 1)[self.owners]

    def mean(self, each: np.ndarray) -> np.ndarray:
        """Each variable's mean over the rows that it has, of something that is given for `each` entry of `kinds`."""
        return np.add.reduceat(each * self.shares, self.starts[:-1])

    def look_up(self, each: np.ndarray, variables: slice | np.ndarray, rows: slice) -> np.ndarray:
        """From `each` (any number, entries of `kinds`), in float32, to (any number, variables, rows)."""
        codes = self.by_row(variables, rows)
        found = np.empty((len(each), *codes.shape), np.float32)
        _look_up(np.ascontiguousarray(each), self.starts[:-1][variables], codes, found)
        return found


class _Tallied(NamedTuple):
    """Each variable has `sizes` of the `kinds`, and `stored` of the `rows` and `entries`."""

    sizes: np.ndarray
    stored: np.ndarray
    rows: np.ndarray
    entries: np.ndarray
    kinds: np.ndarray


@jit_in_place
def _tally_kinds(kinds: np.ndarray, by_kind: np.ndarray, found: _Tallied) -> None:
    """`by_kind` holds a variable's counts, and then its entries' numbers. It is all zeros before and after."""
    first, stored = 0, 0
    for variable in range(len(kinds)):
        line, own, size, before = kinds[variable], found.kinds[first:], 1, stored
        own[0] = line[0] if len(line) else GAP
        for kind in line:
            if not by_kind[kind]:
                own[size], size = kind, size + 1
            by_kind[kind] += 1
            own[0] = kind if by_kind[kind] > by_kind[own[0]] else own[0]
        for entry in range(1, size):
            by_kind[own[entry]] = entry
        for row in range(len(line)):
            if line[row] != own[0]:
                found.rows[stored], found.entries[stored], stored = row, by_kind[line[row]], stored + 1
        for entry in range(size):
            by_kind[own[entry]] = 0
        found.sizes[variable], found.stored[variable], first = size, stored - before, first + size


@jit_in_place
def _number_kinds(
    entry_starts: np.ndarray, entries: np.ndarray, code_of: np.ndarray, starts: np.ndarray, kinds: np.ndarray
) -> None:
    """Overwrite the kind of each of the `entries` with a code. A variable's codes follow the order of its kinds.
    `code_of` is all zeros before and after."""
    for variable in range(len(starts) - 1):
        of_variable = entries[entry_starts[variable] : entry_starts[variable + 1]]
        own = kinds[starts[variable] :]
        count = 1
        own[0] = GAP
        for kind in of_variable:
            if kind != GAP and not code_of[kind]:  # a new kind is sorted in
                at, code_of[kind], count = count, 1, count + 1
                while own[at - 1] > kind:
                    own[at], at = own[at - 1], at - 1
                own[at] = kind
        for code in range(count):
            code_of[own[code]] = code
        for at in range(len(of_variable)):
            of_variable[at] = code_of[of_variable[at]]
        for code in range(count):
            code_of[own[code]] = 0
        starts[variable + 1] = starts[variable] + count


@jit_in_place
def _look_up(each: np.ndarray, starts: np.ndarray, codes: np.ndarray, found: np.ndarray) -> None:
    for variable in range(len(codes)):
        by_row = codes[variable]
        for which in range(len(each)):
            by_code, line = each[which, starts[variable] :], found[which, variable]
            for s in range(len(line)):
                line[s] = by_code[by_row[s]]
