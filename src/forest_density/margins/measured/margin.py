"""The margins of measurements: any number that is not a count of unequal depth.

A value goes through up to four monotone maps, each of which is the identity where it is not needed:

    log scale  ->  (. - location) / spread  ->  the normal score under its table  ->  adjustment

Covariates move a continuous variable at the second, where an added or a multiplied effect is exact. One with ties or
values below detection must keep those where they are, so it is moved at the last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from forest_density.columns.schema import Schema
from forest_density.margins.covariates.adjustment import Adjustment
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.shift import Shift
from forest_density.margins.margin import Margin, MarginData, MarginFit
from forest_density.margins.measured.atoms import Atoms
from forest_density.margins.measured.log_scale import from_log_scale, to_log_scale
from forest_density.margins.measured.tables import DensityTables
from forest_density.margins.scores.intervals import FARTHEST_SCORE, Intervals
from forest_density.support.normal import log_standard_normal
from forest_density.support.records import Record

# Power-law tails on the log scale would give an infinite mean, so values stop at this many times the largest seen.
LOG_SCALE_REACH = 10.0


@dataclass(frozen=True)
class MeasuredMargin(Margin):
    """`log_units` (variables,) are those of `log_scale.py`. `shift` and `adjustment` are None without covariates. Below
    detection no value was seen, so `decays` (variables,) says how fast values fall with the score there. It is on the
    log scale if the limit of detection is positive."""

    kind = "measured"
    tables: DensityTables
    atoms: Atoms
    log_units: np.ndarray
    decays: np.ndarray
    shift: Shift | None = None
    adjustment: Adjustment | None = None

    @classmethod
    def takes(cls, schema: Schema) -> np.ndarray:
        return np.ones(len(schema.variables), dtype=bool)

    @classmethod
    def fit(cls, data: MarginData) -> MarginFit:
        from forest_density.margins.measured.fit import fit_measured  # which imports this module

        return fit_measured(data)

    def to_record(self) -> dict[str, Any]:
        return {
            "tables": self.tables.to_record(),
            "atoms": self.atoms.to_record(),
            "log_units": self.log_units,
            "decays": self.decays,
            "shift": self.shift and self.shift.to_record(),
            "adjustment": self.adjustment and self.adjustment.to_record(),
        }

    @classmethod
    def from_record(cls, record: Record, variables: int, terms: int) -> Self:
        shifted, adjusted = record.has("shift"), record.has("adjustment")
        return cls(
            tables=DensityTables.from_record(record.part("tables"), variables),
            atoms=Atoms.from_record(record.part("atoms"), variables),
            log_units=record.array("log_units", variables, gaps=True),
            decays=record.array("decays", variables),
            shift=Shift.from_record(record.part("shift"), variables, terms) if shifted else None,
            adjustment=Adjustment.from_record(record.part("adjustment"), variables, terms) if adjusted else None,
        )

    @cached_property
    def discrete(self) -> np.ndarray:
        return self.atoms.discrete

    @property
    def detection_limits(self) -> np.ndarray:
        return self.atoms.detection_limits

    def intervals(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Intervals, np.ndarray]:
        plain, log_slopes = self._unadjusted(variables, values, conditions)
        if self.adjustment is None or not (discrete := self.discrete[variables, None]).any():
            return plain, log_slopes
        adjusted, more = self.adjustment.apply(variables, plain, conditions.laws(len(values)), conditions)
        low, high = np.where(discrete, adjusted.low, plain.low), np.where(discrete, adjusted.high, plain.high)
        intervals = Intervals(low, high)
        return intervals, log_slopes + np.where(discrete, more, 0)

    def _unadjusted(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Intervals, np.ndarray]:
        """`intervals`, up to the tables' normal scores."""
        discrete = np.flatnonzero(self.discrete[variables]).tolist()
        if not discrete:
            scores, log_slopes = self._table_scores(variables, values, conditions)
            return Intervals.points(scores), log_slopes
        lower, upper = values.copy(), values.copy()
        for at in discrete:
            lower[at], upper[at] = self.atoms.stretch_of(variables.start + at, values[at])
        high, log_slopes = self._table_scores(variables, upper, conditions)
        return Intervals(self._table_scores(variables, lower, conditions)[0], high), log_slopes

    def _table_scores(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[np.ndarray, ...]:
        """The first three maps, and their log slope."""
        values, log_slopes = to_log_scale(values, self.log_units[variables])
        if self.shift is not None:
            locations, scales = (part[:, conditions.strata] for part in self.shift.at(variables, conditions))
            with np.errstate(over="ignore"):
                values, log_slopes = (values - locations) / scales, log_slopes - np.log(scales)
        scores, log_densities = self.tables.to_normal(values, variables.start)
        with np.errstate(invalid="ignore"):  # an infinite end of an interval has no slope
            return scores, log_slopes + log_densities - log_standard_normal(scores)

    def scores_seen(self) -> np.ndarray:
        """Shape (variables, 2): the table's scores that a discrete variable's values span, from detection up."""
        seen = np.tile([-np.inf, np.inf], (len(self.discrete), 1))
        for at in np.flatnonzero(self.discrete).tolist():
            extremes = np.array([self.atoms.least_seen[at], self.atoms.most_seen[at]])
            lower, upper = self.atoms.stretch_of(at, extremes)
            ends, _ = to_log_scale(np.array([[lower[0], upper[1]]]), self.log_units[at : at + 1])
            seen[at] = self.tables.to_normal(ends, at)[0]
        return seen

    def are_points(self, variable: int, values: np.ndarray) -> np.ndarray:
        lower, upper = self.atoms.stretch_of(variable, values)
        return lower == upper

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        values = self._values(variable, scores, conditions)
        return self.atoms.snap(variable, values, drawn=False) if self.discrete[variable] else values

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The quantiles are squeezed between those of the support's ends, so that draws do not pile up on an end."""
        only, chances = slice(variable, variable + 1), []
        rows = Conditions.none(1) if self.shift is None else conditions
        for end in self.atoms.drawn_range(variable):
            at_end = Intervals.points(self._table_scores(only, np.full((1, len(rows)), end), rows)[0])
            if self.adjustment is not None and self.discrete[variable]:
                at_end, _ = self.adjustment.apply(only, at_end, rows.strata, rows)
            chances.append(ndtr(at_end.low[0]))
        squeezed = ndtri(np.clip(chances[0] + ndtr(scores) * (chances[1] - chances[0]), 1e-300, 1 - 1e-16))
        return self.atoms.snap(variable, self._values(variable, squeezed[:, None], conditions)[:, 0], drawn=True)

    def _values(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The inverse of all four maps, but below detection."""
        only = slice(variable, variable + 1)
        if self.adjustment is not None and self.discrete[variable]:
            scores = self.adjustment.undo(slice(variable, variable + 1), scores, conditions.strata, conditions)
        values = self.tables.from_normal(variable, np.clip(scores, -FARTHEST_SCORE, FARTHEST_SCORE))
        if self.shift is not None:
            locations, scales = (part.T[conditions.strata] for part in self.shift.at(only, conditions))
            values = locations + scales * values
        if not np.isnan(self.log_units[variable]):
            reach = LOG_SCALE_REACH * max(-self.atoms.least_seen[variable], self.atoms.most_seen[variable])
            values = np.clip(from_log_scale(values, self.log_units[variable]), -reach, reach)
        if (limit := self.detection_limits[variable]) > -np.inf:
            at_limit, _ = self._table_scores(only, np.array([[limit]]), conditions[:1])
            fall = self.decays[variable] * np.maximum(at_limit - scores, 0)
            values = np.where(scores < at_limit, limit * np.exp(-fall) if limit > 0 else limit - fall, values)
        return values
