"""A table reduced to the ranks within its columns, which is all that the default model's MI looks at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from forest_density.support.parallel import batches, thread_map

MISSING = -1  # so that a missing value picks the last entry of a table that is indexed by rank
BATCH_CELLS = 2**17


def scores_of(count: int) -> np.ndarray:
    """The normal scores of `count` values, in ascending order."""
    return ndtri(np.arange(1, count + 1) / (count + 1))


@dataclass(frozen=True)
class Ranks:
    """`ranks` (variables, rows) count from 0 among the values that a variable has. Ties are in random order."""

    ranks: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, seed: list[int], n_jobs: int | None) -> "Ranks":
        n, d = values.shape
        ranks = np.empty((d, n), dtype=np.int32)

        def fill(part: slice) -> None:
            columns = np.ascontiguousarray(values[:, part].T)
            order = np.argsort(columns, axis=1)
            steps = np.diff(np.take_along_axis(columns, order, axis=1), axis=1) != 0
            if (tied := ~steps.all(axis=1)).any():  # sort again, by the number of the value plus a random fraction
                keys = np.zeros((tied.sum(), n))
                np.put_along_axis(keys, order[tied, 1:], steps[tied].cumsum(axis=1), axis=1)
                order[tied] = np.argsort(keys + np.random.default_rng([*seed, part.start]).random(keys.shape), axis=1)
            np.put_along_axis(ranks[part], order, np.arange(n, dtype=np.int32), axis=1)
            ranks[part][np.isnan(columns)] = MISSING

        list(thread_map(fill, batches(d, BATCH_CELLS // n), n_jobs, "Ranks"))
        return cls(ranks)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.ranks.max(axis=1) + 1

    @property
    def rows(self) -> int:
        return self.ranks.shape[1]

    @property
    def complete(self) -> bool:
        return bool((self.counts == self.rows).all())

    def scores(self, dtype: type = np.float64) -> np.ndarray:
        """Normal scores (variables, rows), NaN where missing."""
        if self.complete:
            return scores_of(self.rows).astype(dtype)[self.ranks]
        result: np.ndarray = np.empty(self.ranks.shape, dtype)
        for count in np.unique(self.counts):
            alike = self.counts == count
            result[alike] = np.append(scores_of(count), np.nan)[self.ranks[alike]]
        return result
