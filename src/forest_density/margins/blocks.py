"""The margins of a whole table: a block of variables for each kind of `Margin` that it needs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.columns.schema import Schema
from forest_density.margins.categories import CategoryMargin, OrderedMargin
from forest_density.margins.counts import CountMargin, count_batches, tally_counts
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.margin import Margin, MarginData
from forest_density.margins.measured.margin import MeasuredMargin
from forest_density.margins.scores.collect import EntryCollector, ScoredEntries
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import DenseScores, ScoreTable, SparseScores, level_bounds_of
from forest_density.support.errors import InputError
from forest_density.support.parallel import batches_within, thread_map
from forest_density.support.records import Record, require

# A variable gets the first kind that takes it.
MARGINS: list[type[Margin]] = [OrderedMargin, CategoryMargin, CountMargin, MeasuredMargin]


class Block(NamedTuple):
    """The `variables` ascend."""

    variables: np.ndarray
    margin: Margin


class _Run(NamedTuple):
    """Adjoining `variables` of one `margin`, and their numbers `within` its block."""

    variables: slice
    margin: Margin
    within: slice


@dataclass(frozen=True)
class Margins:
    """A method that takes one variable is that of its `Margin`."""

    design: Design
    blocks: list[Block]

    @cached_property
    def _homes(self) -> list[tuple[Margin, int]]:
        """For each variable: its margin, and its number in that one's block."""
        homes = {v: (margin, at) for variables, margin in self.blocks for at, v in enumerate(variables.tolist())}
        return [homes[variable] for variable in range(len(homes))]

    def __len__(self) -> int:
        return len(self._homes)

    def gathered(self, by_block: Iterable[np.ndarray]) -> np.ndarray:
        """From an array for each block to one whose first axis has all the variables."""
        parts = list(by_block)
        whole = np.empty((len(self), *parts[0].shape[1:]), np.result_type(*parts))
        for block, part in zip(self.blocks, parts, strict=True):
            whole[block.variables] = part
        return whole

    @cached_property
    def discrete(self) -> np.ndarray:
        return self.gathered(block.margin.discrete for block in self.blocks)

    @property
    def detection_limits(self) -> np.ndarray:
        return self.gathered(block.margin.detection_limits for block in self.blocks)

    @cached_property
    def categories(self) -> dict[int, np.ndarray]:
        """The `level_shares` of each variable that has any."""
        shares = (margin.level_shares(at) for margin, at in self._homes)
        return {variable: found for variable, found in enumerate(shares) if found is not None}

    @cached_property
    def unordered(self) -> dict[int, np.ndarray]:
        """Those of the `categories` whose levels have no order."""
        return {at: shares for at, shares in self.categories.items() if not self._homes[at][0].has_order}

    @cached_property
    def level_bounds(self) -> dict[int, np.ndarray]:
        return level_bounds_of(self.unordered)

    def level_chances(self, variable: int, conditions: Conditions) -> np.ndarray:
        margin, at = self._homes[variable]
        return margin.level_chances(at, conditions)

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        margin, at = self._homes[variable]
        return margin.quantiles(at, scores, conditions)

    def quantiles_by_row(self, variables: np.ndarray, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        values = np.empty(scores.shape)
        for own, margin in self.blocks:
            if (rows := np.isin(variables, own)).any():
                within = np.searchsorted(own, variables[rows])
                values[rows] = margin.quantiles_by_row(within, scores[rows], conditions[rows].compact())
        return values

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        margin, at = self._homes[variable]
        return margin.draw(at, scores, conditions)

    def are_points(self, variable: int, values: np.ndarray) -> np.ndarray:
        margin, at = self._homes[variable]
        return margin.are_points(at, values)

    def intervals_of(self, variable: int, values: np.ndarray, conditions: Conditions) -> Intervals:
        """Of one variable's `values` (rows,)."""
        margin, at = self._homes[variable]
        return margin.intervals(slice(at, at + 1), values[None], conditions)[0][0]

    def intervals_around(self, variable: int, scores: np.ndarray, conditions: Conditions) -> Intervals:
        """The interval that each of the `scores` (rows, any number) falls in."""
        if not self.discrete[variable]:
            return Intervals.points(scores)
        values = self.quantiles(variable, scores, conditions).ravel()
        found = self.intervals_of(variable, values, conditions[np.repeat(np.arange(len(scores)), scores.shape[1])])
        wide = found.wide.reshape(scores.shape)
        return found.map(lambda ends: np.where(wide, ends.reshape(scores.shape), scores))

    def completed(self, intervals: Intervals, scores: np.ndarray, conditions: Conditions) -> Intervals:
        """`intervals` (variables, rows), with those around the `scores` for the missing ones, in their order."""
        missing, found = intervals.gaps, Intervals(intervals.low.copy(), intervals.high.copy())
        found[missing] = Intervals.points(scores)
        for variable in np.flatnonzero(self.discrete & missing.any(axis=1)).tolist():
            rows = missing[variable]
            found[variable, rows] = self.intervals_around(variable, found.low[variable, rows, None], conditions[rows])[
                :, 0
            ]
        return found

    def _runs(self, parts: list[slice]) -> list[_Run]:
        """The `parts` of the variables, cut again wherever the kind of margin changes."""
        kinds = self.gathered(np.full(len(block.variables), at) for at, block in enumerate(self.blocks))
        cuts = sorted({len(self), *(part.start for part in parts), *(1 + np.flatnonzero(np.diff(kinds))).tolist()})
        runs = []
        for start, stop in pairwise(cuts):
            margin, at = self._homes[start]
            runs.append(_Run(slice(start, stop), margin, within=slice(at, at + stop - start)))
        return runs

    def intervals(self, values: np.ndarray, conditions: Conditions) -> tuple[Intervals, np.ndarray]:
        """Those (variables, rows) of `values` (rows, variables), and each row's log Jacobian."""
        low, jacobians = np.empty(values.shape[::-1]), np.zeros(len(values))
        intervals = Intervals(low, np.empty(low.shape)) if self.discrete.any() else Intervals.points(low)
        for variables, margin, within in self._runs(batches_within(len(self), numbers_each=len(values))):
            found, log_slopes = margin.intervals(within, values[:, variables].T, conditions)
            intervals.high[variables], intervals.low[variables] = found.high, found.low
            for term in np.where(found.low == found.high, log_slopes, 0):  # in one order, whatever the batches
                jacobians += term
        return intervals, jacobians

    def score_table(
        self, values: Any, conditions: Conditions, score_type: str = "float64", n_jobs: int | None = 1
    ) -> tuple[ScoreTable, np.ndarray]:
        """As `intervals`. The table is sparse if the `values` are."""
        if not sparse.issparse(values):
            intervals, jacobians = self.intervals(values, conditions)
            return DenseScores(intervals, self.discrete, self.unordered, n_jobs), jacobians
        counts, conditions = sparse.csr_array(values.T), conditions.compact()
        runs, scores = self._runs(count_batches(counts, conditions)), EntryCollector(counts, conditions, score_type)

        def tally_and_score(run: _Run) -> ScoredEntries:
            tally = tally_counts(counts, run.variables, conditions)
            return ScoredEntries.of(tally, run.margin.of_entries(run.within, tally, conditions), score_type)

        for run, found in zip(runs, thread_map(tally_and_score, runs, n_jobs, "Normal scores"), strict=True):
            scores.add(run.variables, found)
        return SparseScores(scores.intervals, scores.entry_map, self.unordered, n_jobs), np.zeros(len(conditions))

    def to_record(self) -> dict[str, Any]:
        blocks = [{"kind": margin.kind, "variables": at, "laws": margin.to_record()} for at, margin in self.blocks]
        return {"design": self.design.to_record(), "blocks": blocks}

    @classmethod
    def from_record(cls, record: Record, size: int) -> "Margins":
        design, kinds, blocks = Design.from_record(record.part("design")), {kind.kind: kind for kind in MARGINS}, []
        for block in record.parts("blocks"):
            variables = block.integers("variables", None)
            require((np.diff(variables) > 0).all(), "margins")
            margin = kinds[block["kind"]].from_record(block.part("laws"), len(variables), len(design.terms))
            blocks.append(Block(variables, margin))
        require(sorted(np.concatenate([block.variables for block in blocks])) == list(range(size)), "margins")
        counted = (margin.libraries.max() for _, margin in blocks if isinstance(margin, CountMargin))
        require(max(counted, default=-1) < len(design.depths), "libraries")
        return cls(design, blocks)


class MarginsFit(NamedTuple):
    """The `scores` of the rows that were fitted. The rest is as in `MarginFit`, for a typical variable."""

    margins: Margins
    scores: ScoreTable
    left_out: np.ndarray
    degrees_used: float


def fit_margins(schema: Schema, design: Design, data: MarginData) -> MarginsFit:
    """`data` has all the schema's variables."""
    waiting, blocks, fits = np.ones(len(schema.variables), dtype=bool), [], []
    for kind in MARGINS:
        if len(variables := np.flatnonzero(kind.takes(schema) & waiting)):
            values = data.values if len(variables) == len(waiting) else data.values[variables]
            support, libraries = data.support.take(variables), schema.libraries[variables]
            fits.append(kind.fit(data._replace(values=values, support=support, libraries=libraries)))
            blocks.append(Block(variables, fits[-1].margin))
            waiting[variables] = False
    margins = Margins(design, blocks)

    fitted = [fit.intervals for fit in fits if fit.intervals is not None]
    scores: ScoreTable
    if len(fits) == 1 and fits[0].entry_map is not None and sparse.issparse(data.values):
        scores = SparseScores(fitted[0], fits[0].entry_map, margins.unordered, data.n_jobs)
    elif len(fitted) < len(fits) or sparse.issparse(data.values) or any(fit.entry_map for fit in fits):
        scores, _ = margins.score_table(data.values.T, data.conditions, data.score_type, data.n_jobs)
    else:
        intervals = fitted[0]
        if len(fitted) > 1:
            low, high = margins.gathered(each.low for each in fitted), margins.gathered(each.high for each in fitted)
            intervals = Intervals(low, high)
        if (failed := (intervals.gaps & ~np.isnan(data.values)).any(axis=1)).any():
            name = schema.variables[int(failed.argmax())]
            raise InputError(f"No density could be fitted to the column {name!r}. Rescale it, or drop it.")
        scores = DenseScores(intervals, margins.discrete, margins.unordered, data.n_jobs)
    degrees_used = np.concatenate([fit.degrees_used for fit in fits]).mean()
    return MarginsFit(margins, scores, np.sum([fit.left_out for fit in fits], axis=0), degrees_used)
