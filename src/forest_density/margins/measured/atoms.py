"""The values of a measurement that have a probability of their own: ties, a lattice, and all below detection."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forest_density.columns.limits import KEPT_DIGITS, Support
from forest_density.support.records import Record, require

LATTICE_TOLERANCE = 1e-3  # of a step; single precision is off by less

Tie = tuple[int, float, float, float, bool]  # the fields of `Ties`


class Ties(NamedTuple):
    """Repeated values, in order of variable and value. Each stands for the stretch from `lowers` to `uppers`. A `heavy`
    one scores the probability of that stretch. Any other is scored as a point, and only drawn as a tie."""

    variables: np.ndarray
    values: np.ndarray
    lowers: np.ndarray
    uppers: np.ndarray
    heavy: np.ndarray

    @classmethod
    def of(cls, ties: list[Tie]) -> "Ties":
        variables, values, lowers, uppers, heavy = np.array(sorted(ties), dtype=float).reshape(-1, 5).T
        return cls(variables.astype(np.int64), values, lowers, uppers, heavy.astype(bool))

    def take(self, which: slice | np.ndarray) -> "Ties":
        return Ties(*(field[which] for field in self))

    def holding(self, values: np.ndarray) -> np.ndarray:
        """Among one variable's ties, the one whose stretch holds each value; or -1."""
        at = np.searchsorted(self.lowers, values, side="right") - 1
        return np.where(values <= np.append(self.uppers, -np.inf)[at], at, -1)


@dataclass(frozen=True)
class Atoms:
    """Each array is (variables,), in the model's units."""

    support: Support
    least_seen: np.ndarray
    most_seen: np.ndarray
    steps: np.ndarray  # positive where the values lie on a lattice through `least_seen`, as ratings do
    closed: np.ndarray  # marks the variables that have no values but their ties
    detection_limits: np.ndarray  # a value up to this is below detection; minus infinity where none can be
    ties: Ties

    def to_record(self) -> dict[str, Any]:
        ties = self.ties
        return {
            "low": self.support.low,
            "high": self.support.high,
            "whole": self.support.whole,
            "least_seen": self.least_seen,
            "most_seen": self.most_seen,
            "steps": self.steps,
            "closed": self.closed,
            "detection_limits": self.detection_limits,
            "tie_variables": ties.variables,
            "tie_values": ties.values,
            "tie_lowers": ties.lowers,
            "tie_uppers": ties.uppers,
            "tie_is_heavy": ties.heavy,
        }

    @classmethod
    def from_record(cls, record: Record, variables: int) -> "Atoms":
        def each(key: str) -> np.ndarray:
            return record.array(key, variables, infinite=True)

        owners = record.integers("tie_variables", None, below=variables)
        require((np.diff(owners) >= 0).all() and (each("low") <= each("high")).all(), "ties")
        lowers, uppers = (record.array(key, len(owners), infinite=True) for key in ("tie_lowers", "tie_uppers"))
        values, heavy = record.array("tie_values", len(owners)), record.flags("tie_is_heavy", len(owners))
        return cls(
            support=Support(each("low"), each("high"), record.flags("whole", variables)),
            least_seen=each("least_seen"),
            most_seen=each("most_seen"),
            steps=record.array("steps", variables),
            closed=record.flags("closed", variables),
            detection_limits=each("detection_limits"),
            ties=Ties(owners, values, lowers, uppers, heavy),
        )

    @property
    def discrete(self) -> np.ndarray:
        tied = np.bincount(self.ties.variables[self.ties.heavy], minlength=len(self.steps)) > 0
        return tied | (self.steps > 0) | (self.detection_limits > -np.inf)

    def _ties_of(self, variable: int, drawn: bool) -> Ties:
        """Those that can be drawn, or else those that are heavy."""
        ties = self.ties.take(slice(*np.searchsorted(self.ties.variables, [variable, variable + 1])))
        possible = (self.support.low[variable] <= ties.values) & (ties.values <= self.support.high[variable])
        return ties.take(possible if drawn else ties.heavy)

    def stretch_of(self, variable: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the stretch of the line that each value stands for. They are equal for a continuous one."""
        lower, upper = values.copy(), values.copy()
        if step := self.steps[variable]:
            nearest = self._on_lattice(variable, values)
            on = np.isclose(values, nearest, rtol=0, atol=LATTICE_TOLERANCE * step)
            lower[on], upper[on] = nearest[on] - step / 2, nearest[on] + step / 2
        else:
            ties = self._ties_of(variable, drawn=False)
            at = ties.holding(values)
            lower[at >= 0], upper[at >= 0] = ties.lowers[at[at >= 0]], ties.uppers[at[at >= 0]]
        if (limit := self.detection_limits[variable]) > -np.inf:
            undetected = values <= limit
            lower[undetected], upper[undetected] = -np.inf, limit
            lower[~undetected] = np.maximum(lower[~undetected], limit)
        return lower, upper

    def drawn_range(self, variable: int) -> tuple[float, float]:
        """The stretch of the line that all the possible values stand for."""
        ties, (low, high, whole) = self._ties_of(variable, drawn=True), (part[variable] for part in self.support)
        censored = self.detection_limits[variable] > -np.inf and low <= self.least_seen[variable]
        least = -np.inf if censored else ties.lowers.min(initial=low - whole / 2)
        return least, ties.uppers.max(initial=high + whole / 2)

    def snap(self, variable: int, values: np.ndarray, drawn: bool) -> np.ndarray:
        """Each value becomes the one that stands for it."""
        ties, detected = self._ties_of(variable, drawn), values > self.detection_limits[variable]
        at = ties.holding(values)
        if drawn and self.closed[variable] and len(ties.values):
            at = np.where(detected, np.searchsorted((ties.values[1:] + ties.values[:-1]) / 2, values), -1)
        if step := self.steps[variable]:
            size = max(abs(self.least_seen[variable]), abs(self.most_seen[variable]), step)
            decimals = int(np.clip(KEPT_DIGITS - 1 - np.log10(size), -300, 300))
            values = np.where(detected, self._on_lattice(variable, values).round(decimals), values)
        values = np.where(at >= 0, np.append(ties.values, np.nan)[at], values)
        if step:
            low, high = self.support.low[variable], self.support.high[variable]
            values = np.where(detected, np.clip(values, low, high), values)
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
    step = (distinct[-1] - distinct[0]) / np.rint(np.diff(distinct) / gaps[0]).sum()
    in_steps = (distinct - distinct[0]) / step
    return float(step) if (np.abs(in_steps - np.rint(in_steps)) <= LATTICE_TOLERANCE).all() else 0.0
