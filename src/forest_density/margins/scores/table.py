"""A `ScoreTable` holds the intervals of a table (variables, rows). It is all that the steps after the margins see."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forest_density.margins.measured.ties import has_heavy_ties
from forest_density.margins.scores.codes import GAP, Codes
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import EntryMap
from forest_density.support.normal import bounds_of
from forest_density.support.parallel import batches_within

EVERY = slice(None)
OfIntervals = Callable[[Intervals], np.ndarray]  # gives a number for each


def level_bounds_of(categories: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """The scores between the levels of each category that has three or more, and so no natural order."""
    return {variable: bounds_of(shares) for variable, shares in categories.items() if len(shares) - 1 > 2}


class ScoreTable(ABC):
    """`discrete` marks the variables with intervals wider than a point. `categories` is `Margins.unordered`."""

    def __init__(self, rows: int, discrete: np.ndarray, categories: dict[int, np.ndarray], n_jobs: int | None) -> None:
        self.rows, self.discrete, self.categories, self._n_jobs = rows, discrete, categories, n_jobs

    @abstractmethod
    def intervals(self, variables: Any = EVERY, rows: slice = EVERY) -> Intervals:
        """`variables` is one, a slice, or an array of any shape."""

    @abstractmethod
    def intervals_at(self, variables: np.ndarray, rows: np.ndarray) -> Intervals:
        """That of one variable in each of the `rows`."""

    @abstractmethod
    def apply(self, function: OfIntervals, variables: slice) -> np.ndarray:
        """Shape (variables, rows). Equal intervals of a sparse table share one evaluation."""

    @abstractmethod
    def take_rows(self, rows: np.ndarray) -> "ScoreTable":
        """They come in any order."""

    @cached_property
    @abstractmethod
    def codes(self) -> Codes: ...

    @cached_property
    @abstractmethod
    def counts(self) -> np.ndarray:
        """How many values each variable has."""

    def __len__(self) -> int:
        return len(self.discrete)

    @property
    def complete(self) -> bool:
        return bool((self.counts == self.rows).all())

    @cached_property
    def level_bounds(self) -> dict[int, np.ndarray]:
        return level_bounds_of(self.categories)

    @property
    def unordered(self) -> Any:
        """Marks those categories."""
        return np.isin(np.arange(len(self)), list(self.level_bounds))

    @cached_property
    def point_moments(self) -> np.ndarray:
        """Shape (2, variables): the mean and the standard deviation of each continuous variable's scores."""
        moments, continuous = np.ones((2, len(self))), np.flatnonzero(~self.discrete & (self.counts > 0))
        for part in batches_within(len(continuous), numbers_each=self.rows):
            scores = self.intervals(continuous[part]).low.astype(float)
            moments[:, continuous[part]] = np.nanmean(scores, axis=1), np.nanstd(scores, axis=1) + 1e-12
        return moments

    def present(self, variables: Any, rows: slice = EVERY) -> np.ndarray:
        """Marks the values (variables, rows) that are no gaps."""
        return self.codes.by_row(variables, rows) != GAP

    def row_sums(self, function: OfIntervals) -> np.ndarray:
        """Over the variables."""
        parts = batches_within(len(self), numbers_each=self.rows)
        return sum((self.apply(function, part).sum(axis=0) for part in parts), np.zeros(self.rows))


class DenseScores(ScoreTable):
    def __init__(
        self, intervals: Intervals, discrete: np.ndarray, categories: dict[int, np.ndarray], n_jobs: int | None = 1
    ) -> None:
        super().__init__(intervals.shape[1], discrete, categories, n_jobs)
        self._intervals = intervals

    def intervals(self, variables: Any = EVERY, rows: slice = EVERY) -> Intervals:
        if self.discrete[variables].any():
            return self._intervals[variables, rows]
        return Intervals.points(self._intervals.low[variables, rows])

    def intervals_at(self, variables: np.ndarray, rows: np.ndarray) -> Intervals:
        return self._intervals[variables, rows]

    def apply(self, function: OfIntervals, variables: slice) -> np.ndarray:
        return function(self.intervals(variables))

    def take_rows(self, rows: np.ndarray) -> "DenseScores":
        return DenseScores(self._intervals[:, rows], self.discrete, self.categories, self._n_jobs)

    @cached_property
    def codes(self) -> Codes:
        return Codes.of_dense(self._intervals, self._n_jobs)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.rows - self._intervals.gaps.sum(axis=1)


class SparseScores(ScoreTable):
    """Of counts: an interval for each of the `entries` of the `entry_map`."""

    def __init__(
        self, entries: Intervals, entry_map: EntryMap, categories: dict[int, np.ndarray], n_jobs: int | None = 1
    ) -> None:
        super().__init__(len(entry_map.strata), np.ones(len(entry_map.starts) - 1, dtype=bool), categories, n_jobs)
        self._entries, self._map = entries, entry_map

    def intervals(self, variables: Any = EVERY, rows: slice = EVERY) -> Intervals:
        return self._entries.map(lambda ends: self._map.spread(ends, variables, rows))

    def intervals_at(self, variables: np.ndarray, rows: np.ndarray) -> Intervals:
        return self._entries[self._map.entries_at(variables, rows)]

    def apply(self, function: OfIntervals, variables: slice) -> np.ndarray:
        entries = slice(self._map.starts[variables.start], self._map.starts[variables.stop])
        return self._map.part(variables).spread(function(self._entries[entries]))

    def take_rows(self, rows: np.ndarray) -> "SparseScores":
        part = SparseScores(
            self._entries, self._map.take_rows(np.sort(rows), self._n_jobs), self.categories, self._n_jobs
        )
        part.codes = self.codes.under(part._map)
        return part

    @cached_property
    def codes(self) -> Codes:
        return Codes.of_entries(self._entries, self._map, self._n_jobs)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.codes.present


def empirical_scores(values: np.ndarray) -> DenseScores:
    """From the ranks of `values` (rows, variables) alone. With heavy ties, a value has the step that its ranks span."""
    first, last = (pd.DataFrame(values).rank(method=end).to_numpy().T for end in ("min", "max"))
    counts, tied = np.maximum((~np.isnan(first)).sum(axis=1, keepdims=True), 1), has_heavy_ties(values.T)
    intervals = Intervals.points(ndtri((first + last) / 2 / (counts + 1)))
    if tied.any():
        low, high = (np.where(tied[:, None], ndtri(rank / counts), intervals.low) for rank in (first - 1, last))
        intervals = Intervals(low, high)
    return DenseScores(intervals, discrete=tied, categories={})
