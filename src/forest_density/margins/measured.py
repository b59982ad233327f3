"""The margins of measurements: any column that is not a count of unequal depth.

A value goes through up to four monotone maps, each of which is the identity where it is not needed:

    log scale  ->  (. - location) / spread  ->  the table's normal score  ->  adjustment

Covariates move a continuous variable at the second, where an added or a multiplied effect is exact. One with ties or
values below detection must keep those where they are, so it is moved at the last.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from forest_density.margins.adjustment import Adjustment
from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells, log_standard_normal
from forest_density.margins.covariates import Conditions
from forest_density.margins.domains import Domains
from forest_density.margins.log_scale import from_log_scale, to_log_scale
from forest_density.margins.regression import Shift
from forest_density.margins.univariate.tables import DensityTables

# Power-law tails on the log scale would give an infinite mean, so values stop at this many times the largest seen.
LOG_SCALE_REACH = 10.0


@dataclass(frozen=True)
class MeasuredMargins(Margins):
    """`softness` (variables,) is that of `log_scale.py`. `shift` and `adjustment` are None without covariates.

    Below detection no value was seen, so `decays` (variables,) says how fast values fall with the score there. It is on
    the log scale if the cut is positive.
    """

    tables: DensityTables
    domains: Domains
    softness: np.ndarray
    decays: np.ndarray
    shift: Shift | None = None
    adjustment: Adjustment | None = None

    @cached_property
    def discrete(self) -> np.ndarray:
        return self.domains.discrete

    @property
    def conditional(self) -> bool:
        return self.shift is not None

    def block(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Cells, np.ndarray]:
        cells, log_slopes = self.unadjusted(variables, values, conditions)
        if self.adjustment is None or not (own := self.discrete[variables, None]).any():
            return cells, log_slopes
        slots = len(conditions.matrix) * np.arange(len(values))[:, None] + conditions.strata
        adjusted, more = self.adjustment.apply(variables, cells, slots, conditions)
        cells = Cells(np.where(own, adjusted.low, cells.low), np.where(own, adjusted.high, cells.high))
        return cells, log_slopes + np.where(own, more, 0)

    def unadjusted(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Cells, np.ndarray]:
        """`block`, up to the table's normal scores."""
        discrete = np.flatnonzero(self.discrete[variables]).tolist()
        if not discrete:
            scores, log_slopes = self._table_scores(variables, values, conditions)
            return Cells.points(scores), log_slopes
        lower, upper = values.copy(), values.copy()
        for at in discrete:
            lower[at], upper[at] = self.domains.stretch_of(variables.start + at, values[at])
        high, log_slopes = self._table_scores(variables, upper, conditions)
        return Cells(self._table_scores(variables, lower, conditions)[0], high), log_slopes

    def _table_scores(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[np.ndarray, ...]:
        values, log_slopes = to_log_scale(values, self.softness[variables])
        if self.shift is not None:
            locations, scales = (part[:, conditions.strata] for part in self.shift.at(variables, conditions))
            with np.errstate(over="ignore"):
                values, log_slopes = (values - locations) / scales, log_slopes - np.log(scales)
        scores, log_densities = self.tables.to_normal(values, variables.start)
        return scores, log_slopes + log_densities - log_standard_normal(scores)

    def are_points(self, variable: int, values: np.ndarray) -> np.ndarray:
        lower, upper = self.domains.stretch_of(variable, values)
        return lower == upper

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        values = self._values(variable, self._unadjust(variable, scores, conditions), conditions)
        return self.domains.snap(variable, values, drawn=False) if self.discrete[variable] else values

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The quantiles are squeezed between those of the limits, so that draws do not pile up on a limit."""
        domains, own = self.domains, slice(variable, variable + 1)
        low, high, ties = domains.low[variable], domains.high[variable], domains.ties_of(variable)
        ties, rounding = ties.take((low <= ties.values) & (ties.values <= high)), 0.5 * domains.whole[variable]
        least = -np.inf if domains.cuts[variable] > low else ties.lowers.min(initial=low - rounding)
        rows, ends = conditions if self.conditional else Conditions.none(1), []
        for end in (least, ties.uppers.max(initial=high + rounding)):
            cells = Cells.points(self._table_scores(own, np.full((1, len(rows)), end), rows)[0])
            if self.adjustment is not None and self.discrete[variable]:
                cells = self.adjustment.apply(own, cells, rows.strata, rows)[0]
            ends.append(ndtr(cells.low[0]))
        squeezed = ndtri(np.clip(ends[0] + ndtr(scores) * (ends[1] - ends[0]), 1e-300, 1 - 1e-16))
        values = self._values(variable, self._unadjust(variable, squeezed[:, None], conditions), conditions)
        return domains.snap(variable, values[:, 0], drawn=True)

    def _unadjust(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        if self.adjustment is None or not self.discrete[variable]:
            return scores
        return self.adjustment.undo(variable, scores, conditions)

    def _values(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The inverse of `_table_scores`, but below detection."""
        own, domains = slice(variable, variable + 1), self.domains
        values = self.tables.from_normal(variable, np.clip(scores, -40, 40))
        if self.shift is not None:
            locations, scales = (part.T[conditions.strata] for part in self.shift.at(own, conditions))
            values = locations + scales * values
        if not np.isnan(self.softness[variable]):
            reach = LOG_SCALE_REACH * max(-domains.least_seen[variable], domains.most_seen[variable])
            values = np.clip(from_log_scale(values, self.softness[variable]), -reach, reach)
        if (cut := domains.cuts[variable]) > -np.inf:
            at_cut = self._table_scores(own, np.array([[cut]]), conditions[:1])[0]
            fall = self.decays[variable] * np.maximum(at_cut - scores, 0)
            values = np.where(scores < at_cut, cut * np.exp(-fall) if cut > 0 else cut - fall, values)
        return values
