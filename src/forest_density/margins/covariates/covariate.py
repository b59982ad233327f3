"""One covariate. Each value that repeats is a level with an effect of its own, and a number has a curve as well."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from forest_density.columns.categories import level_of, positions_among
from forest_density.columns.limits import rounded_outward
from forest_density.support.errors import InputError, listing, warn
from forest_density.support.records import Record
from forest_density.tables.words import refuse_stray_words

# Levels of m rows multiply a correlation's variance by at most m. Below this they can make no false edge.
LEAST_TYPICAL_ROWS = 1.5
SPLINE_DEGREE = 3
MOST_SPLINE_PIECES = 10  # enough for two or three waves; the penalty decides how much of that is used
EXTRAPOLATION = 1.0  # a number's straight effect goes on for this many of its ranges beyond those seen
JUMP_ERRORS = 6.0  # by which the best of some hundred variables must show steps from one value to the next


def repeating(rows: np.ndarray) -> np.ndarray:
    """Marks the values that get a level, given the `rows` that each has."""
    return (rows > 1) & (rows @ rows >= LEAST_TYPICAL_ROWS * rows.sum())


@dataclass(frozen=True)
class Covariate:
    """`shares` are those of the rows that each of the `levels` had. A number has the `knots` of its spline, from its
    least value to its largest, and may be `rounded_to` some values in that range."""

    name: str
    levels: list[str]
    shares: list[float]
    knots: list[float]
    rounded_to: list[float] = field(default_factory=list)

    @classmethod
    def fit(cls, name: str, column: pd.Series) -> "Covariate":
        refuse_stray_words(column)
        rows = column.astype(object).value_counts(sort=False)
        by_level, knots = rows.groupby(rows.index.map(level_of)).sum(), list[float]()
        if column.dtype.kind in "iuf":
            pieces = int(np.clip(min(len(column) ** (1 / 3), len(rows) - SPLINE_DEGREE), 1, MOST_SPLINE_PIECES))
            quantiles = np.quantile(rows.index.to_numpy(float), np.linspace(0, 1, pieces + 1))
            quantiles[[0, -1]] = rounded_outward(quantiles[0], quantiles[-1])
            knots = np.unique(quantiles).tolist()
        if len(knots) > 1:
            by_level = by_level[repeating(by_level.to_numpy())]
        elif len(by_level) == len(column) > 2:
            raise InputError(
                f"The covariate {name!r} has another level in each of its {len(column):,} rows, so it looks like an "
                "identifier. A covariate needs levels that repeat."
            )
        return cls(name, by_level.index.tolist(), (by_level / len(column)).tolist(), knots if len(knots) > 1 else [])

    def to_record(self) -> dict[str, Any]:
        numbers = {"shares": self.shares, "knots": self.knots, "rounded_to": self.rounded_to}
        return {"name": self.name, "levels": self.levels, **numbers}

    @classmethod
    def from_record(cls, record: Record) -> "Covariate":
        levels = record.names("levels")
        knots = record.array("knots", None)
        rounded_to = record.array("rounded_to", None)
        shares = record.positive("shares", len(levels))
        return cls(record["name"], levels, shares.tolist(), knots=knots.tolist(), rounded_to=rounded_to.tolist())

    def __str__(self) -> str:
        """How it is taken, in words."""
        if not self.knots:
            return f"{self.name!r} as {len(self.levels):,} levels"
        return f"{self.name!r} as a number" + (f" and as {len(self.levels):,} levels" if self.levels else "")

    def without_levels(self) -> "Covariate":
        return replace(self, levels=[], shares=[])

    def with_rounding(self, column: pd.Series, values: int, probes: np.ndarray) -> "Covariate":
        """A number rounded to the means of this many equal shares of the rows, so that rows share their margins. It
        stays as it is if one of the variables in `probes` (rows, any number) shows that its values are codes."""
        if not self.knots or column.nunique() <= values or (self.levels and _jumps(column.to_numpy(), probes)):
            return self
        parts = np.array_split(np.sort(column.to_numpy(float)), values)
        return replace(self.without_levels(), rounded_to=np.unique([part.mean() for part in parts]).tolist())

    def rounded(self, values: np.ndarray) -> np.ndarray:
        if not self.rounded_to:
            return values
        numbers, steps = self._numbers(values), np.array(self.rounded_to)
        nearest = steps[np.searchsorted((steps[:-1] + steps[1:]) / 2, numbers)]
        return np.where((self.knots[0] <= numbers) & (numbers <= self.knots[-1]), nearest, numbers)

    def codes(self, values: np.ndarray) -> np.ndarray:
        """Each value's position among the levels, or -1."""
        if not self.levels:
            return np.full(len(values), -1)
        at = positions_among(self.levels, values, self.name, are_numbers=bool(self.knots))
        if (at < 0).any() and not self.knots:
            new = listing(map(repr, dict.fromkeys(level_of(value) for value in values[at < 0])))
            warn(f"The model has not seen {new} in the covariate {self.name!r}. Those rows get the pooled margins.")
        return at

    def _numbers(self, values: np.ndarray) -> np.ndarray:
        numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            bad = values[np.argmin(np.isfinite(numbers))]
            raise InputError(f"The covariate {self.name!r} is a number, but holds {bad!r}. Mend that cell.")
        return numbers

    def line_and_curve(self, values: np.ndarray) -> np.ndarray:
        """Shape (values, 1 + knots). The curve is a cubic spline, in the basis in which a ridge penalises its second
        derivative."""
        knots = np.array(self.knots)
        positions, inner = ((part - knots[0]) / (knots[-1] - knots[0]) for part in (self._numbers(values), knots))
        padded = np.pad(inner, SPLINE_DEGREE, mode="edge")
        splines = BSpline(padded, np.eye(len(inner) + SPLINE_DEGREE - 1), SPLINE_DEGREE)
        grid = np.interp(np.linspace(0, len(inner) - 1, 8 * len(inner)), np.arange(len(inner)), inner)
        bends = splines(grid, 2) * np.sqrt(np.gradient(grid))[:, None]
        _, roughness, directions = np.linalg.svd(bends, full_matrices=False)
        basis = directions[:-2].T / roughness[:-2]  # the last two are straight lines
        basis *= np.sign(basis[0])  # the same in every library
        # Without their straight parts, and together of size one, as the line is.
        line = np.polynomial.polynomial.polyfit(grid, splines(grid) @ basis, 1)
        size = np.sqrt(((splines(grid) @ basis - line[0] - np.outer(grid, line[1])) ** 2).sum(axis=1).mean())
        inside = np.clip(positions, 0, 1)
        curve = (splines(inside) @ basis - line[0] - np.outer(inside, line[1])) / size
        reached = np.clip(positions, -EXTRAPOLATION, 1 + EXTRAPOLATION)
        return np.column_stack([(reached - grid.mean()) / grid.std(), curve])


def _jumps(values: np.ndarray, probes: np.ndarray) -> bool:
    """Whether some variable's mean changes from one repeated value to the next by more than a curve's would. Each
    squared step over its variance has the mean one by chance, and their mean has the variance 3 / steps."""
    by_value = pd.DataFrame(probes).groupby(values)
    rows = by_value.size()
    means, variances = (each[rows > 1].to_numpy() for each in (by_value.mean(), by_value.var()))
    if len(means) < 2:
        return False
    inverse_rows = 1 / rows[rows > 1].to_numpy()[:, None]
    steps = (np.diff(means, axis=0) ** 2 / (inverse_rows[1:] + inverse_rows[:-1])).sum(axis=0)
    by_chance = (variances[1:] + variances[:-1]).sum(axis=0) / 2
    return bool((steps > by_chance * (1 + JUMP_ERRORS * np.sqrt(3 / len(means)))).any())
