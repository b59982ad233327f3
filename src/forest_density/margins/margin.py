"""What every kind of margin offers. A `Margin` holds the laws of a block of variables, numbered from 0."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from forest_density.columns.limits import Support
from forest_density.columns.schema import Schema
from forest_density.margins.covariates.conditions import Conditions, Variables
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.tally import EntryMap, Tally
from forest_density.support.records import Record
from forest_density.support.steps import ALL_AT_ONCE, Steps


class MarginData(NamedTuple):
    """What a block is fitted to. `pool_priors` and `score_type` are as in the `Plan`."""

    values: Any  # (variables, rows), in CSR for counts. NaN is a gap, and minus infinity is below detection.
    support: Support
    conditions: Conditions
    groups: np.ndarray | None = None  # (rows,), of rows that are not independent; one group's lie side by side
    libraries: np.ndarray | None = None  # (variables,), of counts: whose depth each follows
    pool_priors: bool = True
    score_type: str = "float64"
    n_jobs: int | None = 1
    steps: Steps = ALL_AT_ONCE


class MarginFit(NamedTuple):
    """`left_out` (rows,) is each row's log density as if it had been left out, and `degrees_used` (variables,) the
    rows' worth of information that the covariates took. A fit may also give the rows' `intervals`: one for each
    value, or for each entry of an `entry_map`."""

    margin: "Margin"
    left_out: np.ndarray
    degrees_used: np.ndarray
    intervals: Intervals | None = None
    entry_map: EntryMap | None = None


class Margin(ABC):
    """The law of each variable, given its row's covariates. `conditions` has a row for each row of values or scores."""

    kind: ClassVar[str]  # its name in a model file
    has_order: ClassVar[bool] = True  # whether a larger value means more of something

    @classmethod
    @abstractmethod
    def takes(cls, schema: Schema) -> np.ndarray:
        """Marks the schema's variables that this kind can fit."""

    @classmethod
    @abstractmethod
    def fit(cls, data: MarginData) -> MarginFit: ...

    @abstractmethod
    def to_record(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record, variables: int, terms: int) -> Self:
        """`terms` is the number of columns of the covariates' regression."""

    @property
    @abstractmethod
    def discrete(self) -> np.ndarray:
        """Marks the variables that have values whose intervals are wider than a point."""

    @abstractmethod
    def intervals(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Intervals, np.ndarray]:
        """Those of `values` (variables, rows); and at each that is a point, the log slope of score over value."""

    @abstractmethod
    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The values whose intervals hold these `scores` (rows, any number)."""

    def quantiles_by_row(self, variables: np.ndarray, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """As `quantiles`, with one of the `variables` for each row."""
        values = np.empty(scores.shape)
        for variable in np.unique(variables).tolist():
            rows = variables == variable
            values[rows] = self.quantiles(variable, scores[rows], conditions[rows].compact())
        return values

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """From drawn `scores` (rows,) to values."""
        return self.quantiles(variable, scores[:, None], conditions)[:, 0]

    def of_entries(self, variables: Variables, tally: Tally, conditions: Conditions) -> Intervals:
        """An interval for each entry of the `tally` of these variables."""
        found = Intervals(*np.empty((2, len(tally.values))))
        for at, variable in enumerate(np.arange(len(self.discrete))[variables].tolist()):
            entries = slice(*tally.entry_map.starts[at : at + 2])
            strata = replace(conditions, strata=tally.laws[entries] % conditions.size)
            intervals, _ = self.intervals(slice(variable, variable + 1), tally.values[None, entries], strata)
            found.low[entries], found.high[entries] = intervals.low[0], intervals.high[0]
        return found

    def are_points(self, variable: int, values: np.ndarray) -> np.ndarray:
        """Marks the values of a discrete variable whose intervals are points all the same."""
        return np.zeros(len(values), dtype=bool)

    @property
    def detection_limits(self) -> np.ndarray:
        """For each variable, the value up to which none is observed."""
        return np.full(len(self.discrete), -np.inf)

    def reliabilities(self, conditions: Conditions) -> np.ndarray:
        """For each variable, the share of its variance that is no noise of counting."""
        return np.ones(len(self.discrete))

    def level_shares(self, variable: int) -> np.ndarray | None:
        """Of a category: the share of the rows that each level has, and last the chance of a new level."""
        return None

    def level_chances(self, variable: int, conditions: Conditions) -> np.ndarray:
        """Shape (strata, levels + 1): a category's shares in each stratum."""
        raise NotImplementedError
