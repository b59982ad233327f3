"""The step to which each column was rounded, which puts all its scores on one scale.

A value that many rows share has a probability, and any other a density. Divided by the step, the probability is a
density too, so a score does not depend on which values happened to be common among the fitted rows:

    log density = log P(value) - log step.

Whole numbers score their probability, as if their step were one. If most are multiples of some larger step, as prices
are, then the multiples get that share of the probability, and the numbers between them the rest.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.limits import KEPT_DIGITS, LARGEST_WHOLE
from forest_density.columns.numbers import Numbers
from forest_density.support.parallel import batches_within
from forest_density.support.records import Record, require

HEAVY_SHARE = 0.03  # a value that this share of the rows have is a heavy tie, with a probability of its own...
HEAVY_ROWS = 5  # ...if they are at least this many
# With fewer of the rows on its commonest value, a column's step is too fine for the narrowest kernel to see.
VISIBLE_SHARE = 0.003
# A column is rounded to a step if this share of its values are, leaving aside the commonest, which lies on any grid...
LEAST_SHARE_ON_GRID = 0.8
MOST_LOST_VARIANCE = 0.005  # ...and if rounding the others, its strays, loses no more than this share of its variance
TOLERANCE = 0.01  # of a step; single precision is off by less
FINEST_STEP = 1e-10  # of the largest value; on a finer grid, the error of a float would pass the tolerance
SURVEYED_ROWS = 1000  # enough to know a share to 0.01
ROUND_STEPS = np.array([float(f"{digit}e{power}") for power in range(-12, 13) for digit in (1, 2, 5)])


class Grid(NamedTuple):
    """A `share` of a column's values are `origin` plus a multiple of `step`. Each is a number, or has one a column."""

    origin: Any
    step: Any
    share: Any


@dataclass(frozen=True)
class Rounding:
    """Of the rounded ones among a model's variables, which are at these positions. `numbers` has their way to the
    model's units, and `grid` is in the file's. Methods take `values` (rows, all variables) in the model's units."""

    variables: np.ndarray
    numbers: Numbers
    grid: Grid

    @classmethod
    def none(cls) -> "Rounding":
        return cls(np.empty(0, dtype=int), Numbers.plain([]), Grid(*np.empty((3, 0))))

    @classmethod
    def fit(cls, table: pd.DataFrame, numbers: Numbers, variables: list[str]) -> "Rounding":
        """`table` has the `numbers` in the file's units. A step matters only to ties and whole numbers."""
        grids, positions = {}, pd.Index(variables).get_indexer(numbers.names)
        for part in batches_within(len(positions), numbers_each=len(table)):
            columns = np.sort(table[numbers.names[part]].to_numpy(float).T, axis=1)
            wanted = (positions[part] >= 0) & (numbers["whole"][part] | _have_visible_ties(columns))
            for at in np.flatnonzero(wanted).tolist():
                if (grid := grid_of(columns[at])) is not None:
                    grids[int(positions[part][at])] = grid
        rounded = sorted(grids)
        grid = Grid(*np.reshape([grids[variable] for variable in rounded], (-1, 3)).T)
        return cls(np.array(rounded, dtype=int), numbers.only([variables[at] for at in rounded]), grid)

    def to_record(self) -> dict[str, Any]:
        grid = self.grid
        return {"variables": self.variables, "origins": grid.origin, "steps": grid.step, "shares": grid.share}

    @classmethod
    def from_record(cls, record: Record, numbers: Numbers, variables: list[str]) -> "Rounding":
        rounded = record.integers("variables", None, below=len(variables))
        steps, shares = (record.positive(key, len(rounded)) for key in ("steps", "shares"))
        require((shares < 1).all(), "rounding")
        grid = Grid(record.array("origins", len(rounded)), steps, shares)
        return cls(rounded, numbers.only([variables[at] for at in rounded]), grid)

    def _nearest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the rounded variables: each value's nearest point of the grid in the model's units, and whether it is a
        stray. A gap stays as it is, and so does a value whose nearest point the transform cannot take."""
        own, (origin, step, _) = values[:, self.variables], self.grid
        with np.errstate(all="ignore"):
            positions = (self.numbers.in_file_units_roughly(own) - origin) / step
            points = origin + step * np.rint(positions)
            digits = 10.0 ** (KEPT_DIGITS - 1 - np.ceil(np.log10(np.abs(origin) + step)))
            points = self.numbers.in_model_units_roughly(np.rint(points * digits) / digits)
            possible = np.isfinite(own) & np.isfinite(points)
            return np.where(possible, points, own), possible & (np.abs(positions - np.rint(positions)) > TOLERANCE)

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """With the strays rounded too. In a column that has any, equal points of the grid become equal floats."""
        if not len(self.variables):
            return values
        points, strays = self._nearest(values)
        if (moved := strays.any(axis=0)).any():
            values = values.copy()
            values[:, self.variables[moved]] = points[:, moved]
        return values

    def log_heaping(self, values: np.ndarray) -> np.ndarray:
        """For each row, before it is put `on_grid`: what its whole numbers gain or lose by being on their grids."""
        origin, step, share = self.grid
        if not (heaped := (step > 1) & (step == np.rint(step)) & (origin == np.rint(origin))).any():
            return np.zeros(values.shape[0])
        logs = np.log(1 - share + np.where(self._nearest(values)[1], 0, share * step))
        return logs.sum(axis=1, where=heaped & np.isfinite(values[:, self.variables]))

    def log_steps(self, values: np.ndarray) -> np.ndarray:
        """Shape (rows, all variables): the log of each value's step, in the model's units. NaN where it has none."""
        logs, own = np.full(values.shape, np.nan), values[:, self.variables]
        in_model_units = np.log(self.grid.step) + self.numbers.log_slopes(own, np.ones((1, 1)))
        logs[:, self.variables] = np.where(np.isfinite(own), in_model_units, np.nan)
        return logs


def _have_visible_ties(columns: np.ndarray) -> np.ndarray:
    """`columns` (variables, rows) are sorted, with their gaps last. In a handful of rows, any tie counts."""
    counts, rows = (~np.isnan(columns)).sum(axis=1, keepdims=True), np.arange(columns.shape[1])
    needed = np.where(counts < HEAVY_ROWS, 2, np.maximum(HEAVY_ROWS, np.ceil(VISIBLE_SHARE * counts))).astype(int)
    last_of_run = np.take_along_axis(columns, np.minimum(rows + needed - 1, rows[-1]), axis=1)
    return ((last_of_run == columns) & (rows + needed <= counts)).any(axis=1)


def grid_of(column: np.ndarray) -> Grid | None:
    """The coarsest grid that a sorted column is rounded to, if any. Its step is a round number, or else a gap between
    common values, as in a column that was rescaled."""
    column = column[np.isfinite(column)]
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 2 or (size := np.abs(values).max()) > LARGEST_WHOLE:
        return None
    origin = values[counts.argmax()]
    others = column[column != origin]
    offsets, rows = np.unique(others[:: 1 + len(others) // SURVEYED_ROWS] - origin, return_counts=True)
    shares = rows / rows.sum()
    # Two heavy ties lie on any grid too, so no value has more say than the lightest of such ties.
    says = np.minimum(shares, HEAVY_SHARE * len(column) / len(others))
    says /= says.sum()

    gaps = np.diff(values[counts >= min(np.sort(counts)[-2], np.median(np.repeat(counts, counts)))])
    guesses = np.array([np.quantile(gaps, 0.5, method="lower"), gaps.min(), np.diff(values).min()])[:, None]
    multiples = np.rint(offsets / guesses)
    multiples *= np.abs(offsets / guesses - multiples) < 10 * TOLERANCE  # a step's error grows with the multiple
    fitted = (multiples @ offsets) / np.maximum((multiples**2).sum(axis=1), 1)
    steps = np.append(ROUND_STEPS, fitted)
    steps = steps[(steps > FINEST_STEP * size) & (steps < 1.5 * np.abs(offsets).max())]

    errors = np.abs(offsets / steps[:, None] - np.rint(offsets / steps[:, None]))
    on_grid = (errors <= TOLERANCE) @ shares
    lost = (errors**2 @ shares) * steps**2 * len(others) / len(column)
    # A value that is tiny beside the step is near the origin, but that does not make it rounded.
    apart = ((errors <= TOLERANCE) & (np.abs(offsets) > steps[:, None] / 2)) @ says
    holds = (apart >= LEAST_SHARE_ON_GRID) & (lost <= MOST_LOST_VARIANCE * column.var())
    if not holds.any():
        return None
    best = np.flatnonzero(holds & (steps > (1 - TOLERANCE) * steps[holds].max()))[0]  # a round step, if it is as good
    strays = (1 - on_grid[best]) * len(others)
    step = np.rint(steps[best]) if abs(steps[best] - np.rint(steps[best])) < FINEST_STEP * steps[best] else steps[best]
    return Grid(origin, step, share=1 - (strays + 0.5) / (len(column) + 1))
