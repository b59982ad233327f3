"""The margins of categories, and of a table that has some.

A level's cell is the step that the distribution function takes at its code. Covariates move the chance of each level
among itself and the later ones, by a logistic regression. A level that was not seen has Good and Turing's estimate.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells, bounds_of
from forest_density.margins.covariates import Conditions
from forest_density.margins.domains import Domains, Ties
from forest_density.margins.limits import Limits
from forest_density.margins.regression import Ridge, batches_for
from forest_density.margins.tally import Tally

LOG_ODDS_EFFECT = 0.5  # the size that a covariate's effect is expected to have before the data are seen
NEWTON_STEPS = 12
UNSEEN_ROWS = 0.5  # imagined rows with a new level, beside the levels that were seen once
MOST_LOG_ODDS = 12.0


@dataclass(frozen=True)
class LevelMargin:
    """`coefficients` is (levels - 1, terms). `shares` (levels + 1,) are the chances over all the fitted rows."""

    coefficients: np.ndarray
    shares: np.ndarray

    @classmethod
    def fit(cls, codes: np.ndarray, conditions: Conditions, effects: np.ndarray) -> tuple["LevelMargin", float]:
        """Every level is among the `codes`. Also returns the degrees of freedom that a typical level uses."""
        present, strata = ~np.isnan(codes), len(conditions.matrix)
        levels = int(codes[present].max()) + 1
        slots = codes[present].astype(int) * strata + conditions.strata[present]
        counts = np.bincount(slots, minlength=levels * strata).reshape(levels, strata)
        trials, totals = counts[::-1].cumsum(axis=0)[::-1], counts.sum(axis=1)
        coefficients, degrees_used = np.zeros((levels - 1, len(effects))), np.zeros(max(levels - 1, 1))
        coefficients[:, 0] = np.log(totals[:-1] / trials[1:].sum(axis=1))
        for part in batches_for(levels - 1, conditions) if len(effects) > 1 else ():
            ridge = Ridge(conditions, effects, part.stop - part.start, LOG_ODDS_EFFECT)
            for _ in range(NEWTON_STEPS):
                chances = expit(coefficients[part, :1] + ridge.fitted)
                ridge.step(counts[part] - trials[part] * chances, trials[part] * chances * (1 - chances))
            coefficients[part] += ridge.coefficients
            degrees_used[part] = ridge.degrees_used
        unseen = ((totals == 1).sum() + UNSEEN_ROWS) / (totals.sum() + 1)
        return cls(coefficients, np.append((1 - unseen) * totals / totals.sum(), unseen)), degrees_used.mean()

    def chances(self, conditions: Conditions) -> np.ndarray:
        """Shape (strata, levels + 1)."""
        log_odds = np.clip(conditions.matrix @ self.coefficients.T, -MOST_LOG_ODDS, MOST_LOG_ODDS)
        reached = np.pad(log_expit(-log_odds), ((0, 0), (1, 0))).cumsum(axis=1)
        seen = np.exp(np.maximum(reached + np.pad(log_expit(log_odds), ((0, 0), (0, 1))), -2 * MOST_LOG_ODDS))
        seen *= (1 - self.shares[-1]) / seen.sum(axis=1, keepdims=True)
        return np.column_stack([seen, np.full(len(seen), self.shares[-1])])

    def cells(self, codes: np.ndarray, conditions: Conditions) -> Cells:
        bounds, gaps = bounds_of(self.chances(conditions)), np.isnan(codes)
        at = np.where(gaps, 0, codes).astype(int)
        return Cells(*(np.where(gaps, np.nan, bounds[conditions.strata, at + side]) for side in (0, 1)))

    def codes(self, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """Those whose cells hold the `scores` (rows, any number)."""
        codes = np.zeros(scores.shape)
        for bound in bounds_of(self.chances(conditions)).T[1:-1]:
            codes += scores > bound[conditions.strata, None]
        return codes


@dataclass(frozen=True)
class MixedMargins(Margins):
    """The `size` variables that have no entry in `by_level` are those of `numbers`, in order."""

    size: int
    numbers: Margins | None
    by_level: dict[int, LevelMargin]

    @property
    def categories(self) -> dict[int, np.ndarray]:
        return {variable: margin.shares for variable, margin in self.by_level.items()}

    def level_chances(self, variable: int, conditions: Conditions) -> np.ndarray:
        return self.by_level[variable].chances(conditions)

    @cached_property
    def _is_number(self) -> np.ndarray:
        return ~np.isin(np.arange(self.size), list(self.by_level))

    def _among_numbers(self, variable: int) -> tuple[Margins, int]:
        assert self.numbers is not None
        return self.numbers, int(self._is_number[:variable].sum())

    @cached_property
    def domains(self) -> Domains:  # type: ignore[override]
        zeros, last = np.zeros(self.size), np.zeros(self.size)
        last[list(self.by_level)] = [len(margin.coefficients) for margin in self.by_level.values()]
        domains = Domains.within(Limits(zeros, last, zeros.copy(), last.copy(), np.ones(self.size, dtype=bool)))
        if self.numbers is None:
            return domains
        for name in Domains.per_variable():
            getattr(domains, name)[self._is_number] = getattr(self.numbers.domains, name)
        ties = self.numbers.domains.ties
        return replace(domains, ties=Ties(np.flatnonzero(self._is_number)[ties.variables], *ties[1:]))

    @cached_property
    def discrete(self) -> np.ndarray:
        discrete = np.ones(self.size, dtype=bool)
        discrete[self._is_number] = False if self.numbers is None else self.numbers.discrete
        return discrete

    @property
    def conditional(self) -> bool:
        return any(margin.coefficients.shape[1] > 1 for margin in self.by_level.values())

    def block(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Cells, np.ndarray]:
        low, high, log_slopes = np.zeros((3, *values.shape))
        if (own := self._is_number[variables]).any():
            numbers, first = self._among_numbers(variables.start)
            cells, log_slopes[own] = numbers.block(slice(first, first + int(own.sum())), values[own], conditions)
            low[own], high[own] = cells.low, cells.high
        for at in np.flatnonzero(~own).tolist():
            cells = self.by_level[variables.start + at].cells(values[at], conditions)
            low[at], high[at] = cells.low, cells.high
        return Cells(low, high), log_slopes

    def of_entries(self, variables: slice, tally: Tally, conditions: Conditions) -> Cells:
        if variables.start in self.by_level:
            return self.by_level[variables.start].cells(tally.values, replace(conditions, strata=tally.slots))
        numbers, first = self._among_numbers(variables.start)
        return numbers.of_entries(slice(first, first + tally.variables), tally, conditions)

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        if variable in self.by_level:
            return self.by_level[variable].codes(scores, conditions)
        numbers, own = self._among_numbers(variable)
        return numbers.quantiles(own, scores, conditions)

    def are_points(self, variable: int, values: np.ndarray) -> np.ndarray:
        if variable in self.by_level:
            return np.zeros(len(values), dtype=bool)
        numbers, own = self._among_numbers(variable)
        return numbers.are_points(own, values)

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        if variable not in self.by_level:
            numbers, own = self._among_numbers(variable)
            return numbers.draw(own, scores, conditions)
        # A score in the cell of an unseen level picks a seen one, by where in that cell it lies.
        margin, codes = self.by_level[variable], self.quantiles(variable, scores[:, None], conditions)[:, 0]
        unseen = codes == len(margin.shares) - 1
        places = np.exp(Cells(scores[unseen], np.full(unseen.sum(), np.inf)).log_mass()) / margin.shares[-1]
        codes[unseen] = np.searchsorted(margin.shares[:-2].cumsum() / (1 - margin.shares[-1]), places)
        return codes


class LevelFit(NamedTuple):
    """The margin of one category, and its `cells` (rows,). The rest is as in `MarginFit`."""

    margin: LevelMargin
    cells: Cells
    left_out: np.ndarray
    degrees_used: float


def fit_levels(codes: np.ndarray, conditions: Conditions, effects: np.ndarray) -> LevelFit:
    (margin, degrees_used), present = LevelMargin.fit(codes, conditions, effects), ~np.isnan(codes)
    cells, left_out = margin.cells(codes, conditions), np.zeros(len(codes))
    counts = np.bincount(codes[present].astype(int))[codes[present].astype(int)]
    without_row = cells[present].log_mass() + np.log((counts - 1).clip(1) / counts)
    left_out[present] = np.where(counts > 1, without_row, np.log(margin.shares[-1]))
    return LevelFit(margin, cells, left_out, degrees_used)
