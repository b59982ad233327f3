"""Cells rounded to one grid of normal scores, so that each variable has few kinds of cell, and each kind a code.

Whatever is computed from a cell is then a table by code, and a pair of variables is a table of counts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from forest_density.margins.cells import Cells
from forest_density.support.parallel import batches, thread_map

STEP = 1 / 8  # rounding moves an end by up to half of this, and so feigns a correlation of at most 0.002
REACH = 5.0  # no table has the rows for a score to be expected beyond this
BOUNDS = np.array([-np.inf, *np.arange(-REACH, REACH + STEP / 2, STEP), np.inf])
KINDS = len(BOUNDS) ** 2  # a kind is first * len(BOUNDS) + last, the positions of its two ends
GAP = 0  # the kind, and the code, of a gap
BATCH_CELLS = 2**18


def kinds_of(cells: Cells) -> np.ndarray:
    """A point, or a narrow interval, becomes the step of the grid that holds it."""
    gaps = cells.gaps
    low, high = (np.clip(np.where(gaps, 0, ends), -REACH - STEP, REACH + STEP) for ends in (cells.low, cells.high))
    low, high = (low + REACH) / STEP + 1, (high + REACH) / STEP + 1
    first, last = np.rint(low).astype(np.int32), np.rint(high).astype(np.int32)
    holding = np.minimum((low + high) / 2, len(BOUNDS) - 2).astype(np.int32)
    return np.where(gaps, GAP, np.where(first < last, first * len(BOUNDS) + last, holding * (len(BOUNDS) + 1) + 1))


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
    """The cell of variable v in row s has the kind `kinds[starts[v] + codes[v, s]]`. `rows` counts each entry of
    `kinds`."""

    codes: np.ndarray
    starts: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, cells: Cells, n_jobs: int | None) -> "Codes":
        (d, n), codes = cells.shape, np.empty(cells.shape, np.uint16)

        def code(part: slice) -> tuple[np.ndarray, ...]:
            keys = kinds_of(cells[part]) + KINDS * np.arange(part.stop - part.start)[:, None]
            rows = np.bincount(keys.ravel(), minlength=KINDS * len(keys)).reshape(-1, KINDS)
            used = rows > 0
            used[:, GAP] = True
            codes[part] = (used.cumsum(axis=1, dtype=np.uint16) - 1).take(keys)
            return used.sum(axis=1), np.nonzero(used)[1], rows[used]

        parts = thread_map(code, batches(d, BATCH_CELLS // max(n, KINDS // 8)), n_jobs, "Intervals")
        sizes, kinds, rows = map(np.concatenate, zip(*parts, strict=True))
        return cls(codes, np.append(0, sizes.cumsum()), kinds.astype(np.int32), rows)

    @cached_property
    def owners(self) -> np.ndarray:
        """The variable of each entry of `kinds`."""
        return np.repeat(np.arange(len(self.codes)), np.diff(self.starts))

    def mean(self, each: np.ndarray) -> np.ndarray:
        """Each variable's mean over the rows that it has, of something that is given for `each` entry of `kinds`."""
        rows = np.where(self.kinds == GAP, 0, self.rows)
        shares = rows / np.maximum(np.add.reduceat(rows, self.starts[:-1]), 1)[self.owners]
        return np.add.reduceat((each.T * shares).T, self.starts[:-1])

    def look_up(self, each: np.ndarray, variables: slice | np.ndarray) -> np.ndarray:
        """From `each` (any number, entries of `kinds`) to (any number, variables, rows)."""
        return each.take(self.starts[:-1][variables, None] + self.codes[variables], axis=1)
