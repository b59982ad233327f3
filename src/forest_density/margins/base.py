"""What every kind of margin offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions
from forest_density.margins.domains import Domains
from forest_density.margins.sparse_cells import SparseCells
from forest_density.margins.tally import Tally
from forest_density.support.parallel import batches

BATCH_CELLS = 2**18  # few enough for the processor's cache


class Margins(ABC):
    """The law of each variable, given its row's covariates. `conditions` has a row for each row of values or scores."""

    domains: Domains

    def __len__(self) -> int:
        return len(self.domains.low)

    @property
    @abstractmethod
    def discrete(self) -> np.ndarray:
        """Marks the variables whose cells can be intervals."""

    @property
    @abstractmethod
    def conditional(self) -> bool:
        """Whether the margins differ from row to row."""

    @property
    def categories(self) -> dict[int, np.ndarray]:
        """For each variable that is a category, the share of each level, and last that of an unseen one."""
        return {}

    def level_chances(self, variable: int, conditions: Conditions) -> np.ndarray:
        """A category's shares in each stratum."""
        raise KeyError(variable)

    @abstractmethod
    def block(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Cells, np.ndarray]:
        """The cells of `values` (variables, rows), and the log slope of score over value at those that are points."""

    @abstractmethod
    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The values whose cells hold these `scores` (rows, any number)."""

    def of_entries(self, variables: slice, tally: Tally, conditions: Conditions) -> Cells:
        """A cell for each entry of the `tally` of some counts, or of one category."""
        raise NotImplementedError

    def are_points(self, variable: int, values: np.ndarray) -> np.ndarray:
        """Marks the values of a discrete variable whose cells are points all the same."""
        return np.zeros(len(values), dtype=bool)

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """From drawn `scores` (rows,) to values that could exist."""
        return self.quantiles(variable, scores[:, None], conditions)[:, 0]

    def cells(self, values: np.ndarray, conditions: Conditions) -> tuple[Cells, np.ndarray]:
        """The cells (variables, rows) of `values` (rows, variables), and each row's log Jacobian."""
        low, jacobian = np.empty(values.shape[::-1]), np.zeros(len(values))
        cells = Cells(low, np.empty(low.shape)) if self.discrete.any() else Cells.points(low)
        for part in batches(len(self), BATCH_CELLS // max(len(values), 1)):
            own, log_slopes = self.block(part, values[:, part].T, conditions)
            cells.high[part], cells.low[part] = own.high, own.low
            for term in np.where(own.low == own.high, log_slopes, 0):  # in one order, whatever the batches
                jacobian += term
        return cells, jacobian

    def cells_around(self, variable: int, scores: np.ndarray, conditions: Conditions) -> Cells:
        """The cell that each of the `scores` (rows, any number) falls in."""
        if not self.discrete[variable]:
            return Cells.points(scores)
        values = self.quantiles(variable, scores, conditions).reshape(1, -1)
        rows = np.repeat(np.arange(len(scores)), scores.shape[1])
        cells = self.block(slice(variable, variable + 1), values, conditions[rows])[0]
        wide = cells.intervals.reshape(scores.shape)
        return cells.map(lambda ends: np.where(wide, ends.reshape(scores.shape), scores))


class MarginFit(NamedTuple):
    """The `cells` (variables, rows) that were fitted, and each row's log density under the margins as if it had been
    `left_out`. `degrees_used` is the rows' worth of information that the covariates take from a typical variable."""

    margins: Margins
    cells: Cells | SparseCells
    left_out: np.ndarray
    degrees_used: float = 0.0
