"""What the default model's MI looks at: the ranks of continuous variables, and the codes of others."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from forest_density.information.codes import GAP, Codes, means_over_kinds, step_centres
from forest_density.margins.cells import Cells
from forest_density.margins.sparse_cells import SparseCells
from forest_density.support.parallel import batches, thread_map

MISSING = -1  # so that a missing value picks the last entry of a table that is indexed by rank
BATCH_CELLS = 2**17


def scores_of(count: int) -> np.ndarray:
    """The normal scores of `count` values, in ascending order."""
    return ndtri(np.arange(1, count + 1) / (count + 1))


@dataclass(frozen=True)
class Ranks:
    """`ranks` (variables, rows) count from 0 among the `counts` values that a variable has; equal ones share their
    middle rank.

    A `discrete` variable has no ranks, only zeros. If there is any, all the variables have `codes`.
    """

    ranks: np.ndarray
    counts: np.ndarray
    discrete: np.ndarray
    codes: Codes | None

    @classmethod
    def of(cls, cells: Cells | SparseCells, discrete: np.ndarray, n_jobs: int | None) -> "Ranks":
        if isinstance(cells, SparseCells) or discrete.all():
            return cls.of_codes(Codes.of(cells, n_jobs))
        (d, n), continuous = cells.shape, np.flatnonzero(~discrete)
        ranks, places = np.zeros((d, n), dtype=np.int32), np.arange(n, dtype=np.int32)

        def fill(part: slice) -> None:
            columns = cells.low[continuous[part]]
            order, own = np.argsort(columns, axis=1), np.empty(columns.shape, np.int32)
            rises = np.diff(np.take_along_axis(columns, order, axis=1), axis=1) != 0
            np.put_along_axis(own, order, places if rises.all() else _middle_places(rises), axis=1)
            ranks[continuous[part]] = own

        list(thread_map(fill, batches(len(continuous), BATCH_CELLS // n), n_jobs, "Ranks"))
        gaps = cells.gaps
        ranks[gaps] = MISSING
        return cls(ranks, n - gaps.sum(axis=1), discrete, Codes.of(cells, n_jobs) if discrete.any() else None)

    @classmethod
    def of_codes(cls, codes: Codes) -> "Ranks":
        """Of a table that is all discrete. Its ranks take no memory."""
        shape = codes.places.shape
        return cls(np.broadcast_to(np.int32(0), shape), codes.present, np.ones(shape[0], dtype=bool), codes)

    def present(self, variables: slice | np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Marks the cells (variables, rows) that are no gaps."""
        return (
            self.ranks[variables, rows] != MISSING if self.codes is None else self.codes.by_row(variables, rows) != GAP
        )

    @property
    def rows(self) -> int:
        return self.ranks.shape[1]

    @property
    def complete(self) -> bool:
        return bool((self.counts == self.rows).all())

    def scores(self, dtype: type = np.float64, rows: slice = slice(None)) -> np.ndarray:
        """Normal scores (variables, rows) of the ranks, NaN where missing."""
        ranks = self.ranks[:, rows]
        if self.complete:
            return scores_of(self.rows).astype(dtype)[ranks]
        result: np.ndarray = np.empty(ranks.shape, dtype)
        for count in np.unique(self.counts):
            alike = self.counts == count
            result[alike] = np.append(scores_of(count), np.nan)[ranks[alike]]
        return result

    def mean_scores(self, rows: slice) -> np.ndarray:
        """As `scores` for some `rows`, but with the mean score of each interval, and zero at a gap."""
        if self.codes is None:
            return np.nan_to_num(self.scores(np.float32, rows), copy=False)
        means = means_over_kinds(step_centres()[:, None]).astype(np.float32)[self.codes.kinds].T
        scores = self.codes.look_up(means, slice(None), rows)[0]
        if not self.discrete.all():
            scores[~self.discrete] = np.nan_to_num(self.scores(np.float32, rows)[~self.discrete], copy=False)
        return scores


def _middle_places(rises: np.ndarray) -> np.ndarray:
    """The middle of each run of equal values, given where sorted values rise."""
    places, edge = np.arange(rises.shape[1] + 1), np.ones((len(rises), 1), dtype=bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, rises]), places, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.hstack([rises, edge]), places, len(places))[:, ::-1], axis=1)[:, ::-1]
    return (first + last) // 2
