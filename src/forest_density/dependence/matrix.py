"""The one matrix: the mean products of the variables' features, which are their correlations.

It has a block for each pair of variables, and only the blocks that are asked for are computed. With missing values, a
block is taken over the rows that its pair shares.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from forest_density.dependence.features import Features
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import inlined, jit_in_place
from forest_density.support.parallel import batches, thread_map

CHUNK_VALUES = 2**23  # of the features of the rows that are multiplied at a time, at most...
CHUNK_ROWS = 512  # ...and those rows, so that a variable's features stay in the first-level cache
PAIRS_A_TASK = 2**12
SELECTION_ERRORS = 3.0
ABSENT = -1


class Blocks(NamedTuple):
    """The blocks of some pairs (i, j) with i <= j, laid out as the entries of a sparse matrix by rows.

    Variable i has the pairs from `pointers[i]` to `pointers[i + 1]`. Pair k has the other end `others[k]` and
    `shared[k]` rows, and its block (features of i, features of j) starts at `values[starts[k]]`. It is `selected` if
    those rows are clearly no fair sample of one end's, as when a value is missing wherever another is high.
    """

    pointers: np.ndarray
    others: np.ndarray
    starts: np.ndarray
    shared: np.ndarray
    values: np.ndarray
    selected: np.ndarray

    @classmethod
    def of(cls, scores: ScoreTable, features: Features, pairs: np.ndarray, n_jobs: int | None) -> "Blocks":
        """Of the `pairs` (k, 2), and of each variable with itself."""
        d = len(scores)
        wanted = sparse.csr_array((np.ones(len(pairs), bool), np.sort(pairs, axis=1).T), shape=(d, d))
        wanted = wanted + sparse.eye_array(d, dtype=bool)
        wanted.sort_indices()
        layout = cls(wanted.indptr.astype(np.int64), wanted.indices.astype(np.int64), *np.empty((4, 0)))
        starts, sums = layout.products(lambda rows: features.values(scores, rows), features.starts, scores.rows, n_jobs)
        shared = divisors = np.full(len(starts) - 1, float(scores.rows))
        selected = np.zeros(len(shared), bool)
        if not scores.complete:

            def powers(rows: slice) -> np.ndarray:
                firsts = np.zeros((d, rows.stop - rows.start), np.float32)
                firsts[features.widths > 0] = features.values(scores, rows, features.firsts)
                return np.hstack([scores.present(slice(None), rows), firsts, firsts**2]).reshape(3 * d, -1)

            moments = layout.products(powers, 3 * np.arange(d + 1), scores.rows, n_jobs)[1].reshape(-1, 3, 3)
            shared = moments[:, 0, 0].astype(float)
            selected = np.maximum(moments[:, 0, 1] ** 2, moments[:, 1, 0] ** 2) > SELECTION_ERRORS**2 * shared
            # Dividing by the first features' own sums of squares keeps a close link's correlation precise, and below 1.
            divisors = np.maximum(np.sqrt(moments[:, 0, 2] * moments[:, 2, 0]), np.maximum(shared / 2, 1))
        sums /= np.repeat(divisors.astype(np.float32), np.diff(starts))
        return layout._replace(starts=starts, shared=shared, values=sums, selected=selected)

    @property
    def pairs(self) -> np.ndarray:
        return np.column_stack([np.repeat(np.arange(len(self.pointers) - 1), np.diff(self.pointers)), self.others])

    def products(
        self, values_in: Callable[[slice], np.ndarray], firsts: np.ndarray, rows: int, n_jobs: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `starts` and the `values` of these pairs' sums of products over some `rows`.

        `values_in` gives an array (lines, some rows) in float32, in which variable v has the lines from `firsts[v]`.
        """
        pairs = self.pairs
        starts = np.append(0, np.diff(firsts)[pairs].prod(axis=1).cumsum())
        sums, parts = np.zeros(starts[-1], np.float32), batches(len(pairs), max(PAIRS_A_TASK, len(pairs) // 32))
        for some in batches(rows, np.clip(CHUNK_VALUES // max(firsts[-1], 1), 128, CHUNK_ROWS)):
            values = values_in(some)

            def add(part: slice, values: np.ndarray = values) -> None:
                _add_products(values, firsts, pairs[part], starts[part], sums)

            list(thread_map(add, parts, n_jobs, "Products"))
        return starts, sums

    def drop_selected_curves(self, features: Features) -> None:
        """On selected rows a straight link looks bent, and its block would fit no matrix with the others."""
        for at, (one, other) in zip(np.flatnonzero(self.selected), self.pairs[self.selected], strict=True):
            block = self.values[self.starts[at] : self.starts[at + 1]].reshape(features.widths[[one, other]])
            block[features.straight[one] :] = block[:, features.straight[other] :] = 0

    def less(self, loadings: np.ndarray, features: Features, n_jobs: int | None) -> "Blocks":
        """Without the covariances that independent factors with these `loadings` (features, factors) give."""
        lines = np.ascontiguousarray(loadings, np.float32)
        explained = self.products(lambda some: lines[:, some].copy(), features.starts, lines.shape[1], n_jobs)[1]
        return self._replace(values=self.values - explained)


@inlined
def find(blocks: Blocks, one: int, other: int) -> int:
    """The number of a pair among the blocks, or `ABSENT`."""
    low, stop, wanted = blocks.pointers[min(one, other)], blocks.pointers[min(one, other) + 1], max(one, other)
    size = stop - low
    while size > 1:
        half = size >> 1
        low, size = low + half * (blocks.others[low + half] <= wanted), size - half
    return low if blocks.others[low] == wanted else ABSENT


@jit_in_place
def _add_products(
    values: np.ndarray, firsts: np.ndarray, pairs: np.ndarray, starts: np.ndarray, sums: np.ndarray
) -> None:
    """Two lines of one variable meet three of the other at a time, so that each number that is loaded is used again."""
    for pair in range(len(pairs)):
        left = values[firsts[pairs[pair, 0]] : firsts[pairs[pair, 0] + 1]]
        right = values[firsts[pairs[pair, 1]] : firsts[pairs[pair, 1] + 1]]
        height, width = len(left), len(right)
        for a in range(0, height, 2):
            a0, a1 = left[a], left[min(a + 1, height - 1)]
            for b in range(0, width, 3):
                b0, b1, b2 = right[b], right[min(b + 1, width - 1)], right[min(b + 2, width - 1)]
                s00 = s01 = s02 = s10 = s11 = s12 = np.float32(0)
                for row in range(len(a0)):
                    s00, s01, s02 = s00 + a0[row] * b0[row], s01 + a0[row] * b1[row], s02 + a0[row] * b2[row]
                    s10, s11, s12 = s10 + a1[row] * b0[row], s11 + a1[row] * b1[row], s12 + a1[row] * b2[row]
                found = (s00, s01, s02, s10, s11, s12)
                for down in range(min(2, height - a)):
                    for across in range(min(3, width - b)):
                        sums[starts[pair] + (a + down) * width + b + across] += found[3 * down + across]
