"""Rows that repeat, as one row with a weight. A tall table of a few discrete variables has few distinct rows."""

from typing import NamedTuple

import numpy as np

from forest_density.margins.scores.intervals import Intervals

MOST_VARIABLES = 256  # with more, too few rows repeat to repay the search


class DistinctRows(NamedTuple):
    """`firsts` are the rows that repeat none before them in their fold, and `counts` how many each stands for.
    `of_rows` has each row's number among them, and the `folds` are runs of them."""

    firsts: np.ndarray | slice
    counts: np.ndarray
    of_rows: np.ndarray
    folds: list[slice]

    @classmethod
    def of(
        cls,
        intervals: Intervals,
        discrete: np.ndarray,
        strata: np.ndarray | None = None,
        folds: list[slice] | None = None,
    ) -> "DistinctRows":
        """`intervals` is (rows, variables). Equal rows are also of one stratum. With a continuous variable, no two rows
        are taken to be equal."""
        n, folds = len(intervals), folds or [slice(0, len(intervals))]
        every_row = cls(slice(None), np.ones(n), np.arange(n), folds)
        if not discrete.all() or len(discrete) > MOST_VARIABLES:
            return every_row
        of_fold = np.searchsorted([fold.stop for fold in folds], np.arange(n), side="right")
        table = np.column_stack([of_fold, np.zeros(n) if strata is None else strata, intervals.low, intervals.high])
        as_bytes = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel().tolist()
        seen: dict[bytes, int] = {}
        numbers = np.array([seen.setdefault(row, len(seen)) for row in as_bytes])
        if len(seen) == n:
            return every_row
        firsts = np.unique(numbers, return_index=True)[1]
        runs = [slice(*np.searchsorted(firsts, [fold.start, fold.stop]).tolist()) for fold in folds]
        return cls(firsts, np.bincount(numbers).astype(float), numbers, runs)
