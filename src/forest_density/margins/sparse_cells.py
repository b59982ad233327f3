"""The cells of a sparse table of counts, which are made dense only a few variables or a few rows at a time."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from forest_density.margins.cells import Cells, score_type
from forest_density.margins.covariates import Conditions
from forest_density.margins.regression import batches_for
from forest_density.margins.tally import INDEX, Places, Tally
from forest_density.support.memory import ENTRIES_A_STRATUM
from forest_density.support.parallel import thread_map

if TYPE_CHECKING:
    from forest_density.margins.base import Margins

STORED_AN_ENTRY = 4  # stored counts that take as much room in a batch as an entry does


def count_batches(counts: Any, conditions: Conditions) -> list[slice]:
    """For `counts` (variables, rows)."""
    entries = ENTRIES_A_STRATUM * len(conditions.matrix) + counts.nnz / counts.shape[0] / STORED_AN_ENTRY
    return batches_for(counts.shape[0], conditions, entries)


def tally_counts(counts: Any, variables: slice, conditions: Conditions) -> Tally:
    own = counts[variables].astype(float)
    np.rint(own.data, out=own.data)
    return Tally.of(own, conditions)


@dataclass(frozen=True)
class SparseCells:
    """`entries` has a cell for each entry of the `places`.

    Indexing gives `Cells`: by variables, by those and a slice of the rows, or by one variable and a list of rows.
    """

    entries: Cells
    places: Places

    @classmethod
    def of(cls, margins: "Margins", counts: Any, conditions: Conditions, n_jobs: int | None) -> "SparseCells":
        """`counts` is CSR (variables, rows), with sorted indices."""
        (d, n), conditions = counts.shape, conditions.compact()
        numbers, offsets = np.empty(counts.nnz, INDEX), counts.indptr.astype(np.int64)
        around_categories = {variable + side for variable in margins.categories for side in (0, 1)}
        cuts = sorted({d, *around_categories, *(part.start for part in count_batches(counts, conditions))})

        def entries_of(variables: slice) -> tuple[np.ndarray, ...]:
            tally = tally_counts(counts, variables, conditions)
            numbers[offsets[variables.start] : offsets[variables.stop]] = tally.places.numbers
            cells = margins.of_entries(variables, tally, conditions)
            ends = cells.map(lambda each: tally.with_gaps(each).astype(score_type(d * n)))
            return np.diff(tally.places.starts), ends.low, ends.high

        parts = thread_map(entries_of, [slice(*ends) for ends in pairwise(cuts)], n_jobs, "Normal scores")
        sizes, low, high = map(np.concatenate, zip(*parts, strict=True))
        rows = counts.indices.astype(np.int32, copy=False).view(INDEX)
        return cls(
            Cells(low, high),
            Places(np.append(0, sizes.cumsum()), conditions.strata.astype(INDEX), offsets, rows, numbers),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.places.shape

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def discrete(self) -> np.ndarray:
        return np.ones(len(self), dtype=bool)

    def __getitem__(self, index: Any) -> Cells:
        variables, rows = index if isinstance(index, tuple) else (index, slice(None))
        if isinstance(rows, slice):
            return self.entries.map(lambda each: self.places.spread(each, variables, rows))
        return self.entries[self.places.entries_at(variables, rows)]

    def take_rows(self, rows: np.ndarray) -> Self:
        """They keep their order in the table, whatever that of `rows`."""
        return replace(self, places=self.places.take_rows(np.sort(rows)))
