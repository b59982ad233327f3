"""Collecting the intervals of a sparse table a batch of variables at a time, without ever holding them twice."""

from typing import Any, NamedTuple

import numpy as np

from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import ENTRY, INDEX, EntryMap, Tally


class ScoredEntries(NamedTuple):
    """Of some variables: how many entries each has, the entry of each stored value, and each entry's interval."""

    sizes: np.ndarray
    of_stored: np.ndarray
    intervals: Intervals

    @classmethod
    def of(cls, tally: Tally, intervals: Intervals, score_type: str) -> "ScoredEntries":
        sizes = np.diff(tally.entry_map.starts)
        of_stored = tally.entry_map.entries.astype(ENTRY if sizes.max() <= np.iinfo(ENTRY).max else INDEX)
        return cls(sizes, of_stored, intervals.map(lambda ends: tally.with_gaps(ends).astype(score_type)))


class EntryCollector:
    """For `counts` (variables, rows) in CSR, whose own indices become the rows of the `entry_map`."""

    def __init__(self, counts: Any, conditions: Conditions, score_type: str) -> None:
        self.entry_map = EntryMap(
            starts=np.zeros(counts.shape[0] + 1, np.int64),
            strata=conditions.strata.astype(INDEX),
            offsets=counts.indptr.astype(np.int64),
            rows=counts.indices.astype(np.int32, copy=False).view(INDEX),
            entries=np.empty(counts.nnz, ENTRY),
        )
        self._ends = [np.empty(0, score_type), np.empty(0, score_type)]

    def add(self, variables: slice, found: ScoredEntries) -> None:
        """The batches come in their order."""
        if found.of_stored.itemsize > self.entry_map.entries.itemsize:
            self.entry_map = self.entry_map._replace(entries=self.entry_map.entries.astype(found.of_stored.dtype))
        starts, _, offsets, _, entries = self.entry_map
        entries[offsets[variables.start] : offsets[variables.stop]] = found.of_stored
        starts[variables.start + 1 : variables.stop + 1] = starts[variables.start] + found.sizes.cumsum()
        for ends, new in zip(self._ends, (found.intervals.low, found.intervals.high), strict=True):
            ends.resize(starts[variables.stop], refcheck=False)  # a large array grows in place
            ends[starts[variables.start] :] = new

    @property
    def intervals(self) -> Intervals:
        """Once all are added."""
        return Intervals(*self._ends)
