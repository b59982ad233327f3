"""The values that each column can take: its limits, a lattice, tied values, and a limit of detection."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from forest_density.margins.limits import Limits

LATTICE_TOLERANCE = 1e-3  # of a step; single precision is off by less
KEPT_DIGITS = 13  # of a computed value, so that 0.3 is not given as 0.30000000000000004


class Ties(NamedTuple):
    """Repeated values, in order of variable and value. Each stands for the stretch from `lowers` to `uppers`.

    A `heavy` one has that stretch as its cell. Any other is scored as a point, and only drawn as a tie.
    """

    variables: np.ndarray
    values: np.ndarray
    lowers: np.ndarray
    uppers: np.ndarray
    heavy: np.ndarray

    @classmethod
    def of(cls, records: list[tuple[int, float, float, float, bool]]) -> "Ties":
        table = np.array(sorted(records), dtype=float).reshape(-1, len(cls._fields)).T
        return cls(table[0].astype(np.int64), table[1], table[2], table[3], table[4].astype(bool))

    def take(self, which: slice | np.ndarray) -> "Ties":
        return Ties(*(field[which] for field in self))

    def holding(self, values: np.ndarray) -> np.ndarray:
        """Among one variable's ties, the one whose stretch holds each value; or -1."""
        at = np.searchsorted(self.lowers, values, side="right") - 1
        return np.where(values <= np.append(self.uppers, -np.inf)[at], at, -1)


@dataclass(frozen=True)
class Domains:
    """Each field but `ties` is (variables,). The first five are those of `Limits`.

    Attributes
    ----------
    steps
        Positive where the values lie on a lattice through `least_seen`, as counts and ratings do.
    closed
        Marks the variables that have no values but their ties.
    cuts
        A value up to this is below detection. It is minus infinity where none can be.
    """

    low: np.ndarray
    high: np.ndarray
    least_seen: np.ndarray
    most_seen: np.ndarray
    whole: np.ndarray
    steps: np.ndarray
    closed: np.ndarray
    cuts: np.ndarray
    ties: Ties

    @classmethod
    def within(cls, limits: Limits) -> "Domains":
        """Of continuous variables."""
        d = len(limits.low)
        return cls(*limits, np.zeros(d), np.zeros(d, dtype=bool), np.full(d, -np.inf), Ties.of([]))

    @classmethod
    def per_variable(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name != "ties"]

    def ties_of(self, variable: int, heavy_only: bool = False) -> Ties:
        ties = self.ties.take(slice(*np.searchsorted(self.ties.variables, [variable, variable + 1])))
        return ties.take(ties.heavy) if heavy_only else ties

    @property
    def constant(self) -> np.ndarray:
        return (self.least_seen == self.most_seen) & (self.cuts == -np.inf)

    @property
    def discrete(self) -> np.ndarray:
        tied = np.bincount(self.ties.variables[self.ties.heavy], minlength=len(self.low)) > 0
        return tied | (self.steps > 0) | (self.cuts > -np.inf)

    def stretch_of(self, variable: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the stretch of the line that each value stands for. They are equal for a continuous one."""
        lower, upper = values.copy(), values.copy()
        if step := self.steps[variable]:
            nearest = self._on_lattice(variable, values)
            on = np.isclose(values, nearest, rtol=0, atol=LATTICE_TOLERANCE * step)
            lower[on], upper[on] = nearest[on] - step / 2, nearest[on] + step / 2
        else:
            ties = self.ties_of(variable, heavy_only=True)
            at = ties.holding(values)
            lower[at >= 0], upper[at >= 0] = ties.lowers[at[at >= 0]], ties.uppers[at[at >= 0]]
        if (cut := self.cuts[variable]) > -np.inf:
            undetected = values <= cut
            lower[undetected], upper[undetected] = -np.inf, cut
            lower[~undetected] = np.maximum(lower[~undetected], cut)
        return lower, upper

    def snap(self, variable: int, values: np.ndarray, drawn: bool) -> np.ndarray:
        """Each value becomes the one that stands for it. Those that are `drawn` also obey every other rule."""
        ties, detected = self.ties_of(variable, heavy_only=not drawn), values > self.cuts[variable]
        if drawn:
            ties = ties.take((self.low[variable] <= ties.values) & (ties.values <= self.high[variable]))
        at = ties.holding(values)
        if drawn and self.closed[variable] and len(ties.values):
            at = np.where(detected, np.searchsorted((ties.values[1:] + ties.values[:-1]) / 2, values), -1)
        if step := self.steps[variable]:
            size = max(abs(self.least_seen[variable]), abs(self.most_seen[variable]), step)
            decimals = int(np.clip(KEPT_DIGITS - 1 - np.log10(size), -300, 300))
            values = np.where(detected, self._on_lattice(variable, values).round(decimals), values)
        values = np.where(at >= 0, np.append(ties.values, np.nan)[at], values)
        if drawn and self.whole[variable]:
            values = np.where(detected, np.rint(values), np.floor(values))
        if drawn or step:
            values = np.clip(values, self.low[variable], self.high[variable])
        return values + 0.0  # not -0.0

    def _on_lattice(self, variable: int, values: np.ndarray) -> np.ndarray:
        origin, step = self.least_seen[variable], self.steps[variable]
        with np.errstate(over="ignore"):
            return origin + step * np.rint((values - origin) / step)


def lattice_step(distinct: np.ndarray) -> float:
    """The step of a lattice that the sorted values lie on, and mostly fill. Zero if there is none."""
    gaps = np.sort(np.diff(distinct))
    if not len(gaps) or gaps[(len(gaps) - 1) // 2] > (1 + LATTICE_TOLERANCE) * gaps[0]:
        return 0.0
    span = distinct[-1] - distinct[0]
    step = span / np.rint(np.diff(distinct) / gaps[0]).sum()
    places = (distinct - distinct[0]) / step
    return float(step) if (np.abs(places - np.rint(places)) <= LATTICE_TOLERANCE).all() else 0.0
