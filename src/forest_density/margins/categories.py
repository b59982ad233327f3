"""The margins of categories.

A level's interval is the step that the distribution function takes at its code. Covariates move the chance of each
level among itself and the later ones, by a logistic regression:

    P(level k | level >= k) = expit(terms . coefficients_k).

A level that was not seen has Good and Turing's estimate.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from forest_density.columns.schema import Schema
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.ridge import ROUNDS, Ridge, regression_batches
from forest_density.margins.margin import Margin, MarginData, MarginFit
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.normal import bounds_of
from forest_density.support.records import Record, require
from forest_density.tables.sparse import dense

LOG_ODDS_EFFECT = 0.5  # the size that a covariate's effect is expected to have before the data are seen
UNSEEN_ROWS = 0.5  # imagined rows with a new level, beside the levels that were seen once
MOST_LOG_ODDS = 12.0  # so that every level keeps an interval that single precision can hold


class _Law(NamedTuple):
    """`coefficients` is (levels - 1, terms). `shares` (levels + 1,) are the chances over all the fitted rows."""

    coefficients: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class CategoryMargin(Margin):
    kind = "categories"
    has_order = False
    laws: list[_Law]

    @classmethod
    def takes(cls, schema: Schema) -> np.ndarray:
        return schema.level_counts > 0

    @classmethod
    def fit(cls, data: MarginData) -> MarginFit:
        columns = dense(data.values)
        laws, degrees_used = zip(*(_fit_law(codes, data.conditions) for codes in columns), strict=True)
        margin, left_out = cls(list(laws)), np.zeros(columns.shape[1])
        intervals, _ = margin.intervals(slice(0, len(laws)), columns, data.conditions)
        for codes, law, log_masses in zip(columns, laws, intervals.log_mass(), strict=True):
            present = ~np.isnan(codes)
            alike = np.bincount(codes[present].astype(int))[codes[present].astype(int)]
            without_row = log_masses[present] + np.log((alike - 1).clip(1) / alike)
            left_out[present] += np.where(alike > 1, without_row, np.log(law.shares[-1]))
        return MarginFit(margin, left_out, np.array(degrees_used), intervals)

    def to_record(self) -> dict[str, Any]:
        return {"categories": [{"coefficients": law.coefficients, "shares": law.shares} for law in self.laws]}

    @classmethod
    def from_record(cls, record: Record, variables: int, terms: int) -> Self:
        laws = []
        for category in record.parts("categories"):
            shares = category.positive("shares", None)
            require(np.isclose(shares.sum(), 1), "levels")
            laws.append(_Law(category.array("coefficients", len(shares) - 2, terms), shares))
        require(len(laws) == variables, "levels")
        return cls(laws)

    @property
    def discrete(self) -> np.ndarray:
        return np.ones(len(self.laws), dtype=bool)

    def level_shares(self, variable: int) -> np.ndarray:
        return self.laws[variable].shares

    def level_chances(self, variable: int, conditions: Conditions) -> np.ndarray:
        coefficients, shares = self.laws[variable]
        log_odds = np.clip(conditions.predict(coefficients).T, -MOST_LOG_ODDS, MOST_LOG_ODDS)
        reached = np.pad(log_expit(-log_odds), ((0, 0), (1, 0))).cumsum(axis=1)
        seen = np.exp(np.maximum(reached + np.pad(log_expit(log_odds), ((0, 0), (0, 1))), -2 * MOST_LOG_ODDS))
        seen *= (1 - shares[-1]) / seen.sum(axis=1, keepdims=True)
        return np.column_stack([seen, np.full(len(seen), shares[-1])])

    def intervals(self, variables: slice, values: np.ndarray, conditions: Conditions) -> tuple[Intervals, np.ndarray]:
        low, high = np.full((2, *values.shape), np.nan)
        for at, codes in enumerate(values):
            bounds, present = bounds_of(self.level_chances(variables.start + at, conditions)), ~np.isnan(codes)
            strata, levels = conditions.strata[present], codes[present].astype(int)
            low[at, present], high[at, present] = bounds[strata, levels], bounds[strata, levels + 1]
        return Intervals(low, high), np.zeros(values.shape)

    def quantiles(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        codes = np.zeros(scores.shape)
        for bound in bounds_of(self.level_chances(variable, conditions)).T[1:-1]:
            codes += scores > bound[conditions.strata, None]
        return codes

    def draw(self, variable: int, scores: np.ndarray, conditions: Conditions) -> np.ndarray:
        """A score in the interval of an unseen level picks a seen one, by where in that interval it lies."""
        shares, codes = self.laws[variable].shares, super().draw(variable, scores, conditions)
        unseen = codes == len(shares) - 1
        uniforms = np.exp(Intervals(scores[unseen], np.full(unseen.sum(), np.inf)).log_mass()) / shares[-1]
        codes[unseen] = np.searchsorted(shares[:-2].cumsum() / (1 - shares[-1]), uniforms)
        return codes


class OrderedMargin(CategoryMargin):
    """Of levels that the caller put in order. Their codes follow it, so a link with one can rise or fall."""

    kind = "ordered categories"
    has_order = True

    @classmethod
    def takes(cls, schema: Schema) -> np.ndarray:
        return (schema.level_counts > 0) & ~np.isin(schema.variables, schema.unordered)


def _fit_law(codes: np.ndarray, conditions: Conditions) -> tuple[_Law, float]:
    """Every level is among the `codes` (rows,). Also returns the degrees of freedom that a typical level uses."""
    present = ~np.isnan(codes)
    levels, terms = int(codes[present].max()) + 1, len(conditions.terms)
    counts = np.zeros((levels, conditions.size))
    np.add.at(counts, (codes[present].astype(int), conditions.strata[present]), 1)
    trials, totals = counts[::-1].cumsum(axis=0)[::-1], counts.sum(axis=1)
    coefficients, degrees_used = np.zeros((levels - 1, terms)), np.zeros(max(levels - 1, 1))
    coefficients[:, 0] = np.log(totals[:-1] / trials[1:].sum(axis=1))
    for part in regression_batches(levels - 1, conditions) if terms > 1 else ():
        ridge = Ridge(conditions, variables=part.stop - part.start, expected_size=LOG_ODDS_EFFECT)
        for _ in range(ROUNDS):
            chances = expit(coefficients[part, :1] + ridge.fitted)
            expected = trials[part] * chances
            ridge.step(gradient=counts[part] - expected, information=expected * (1 - chances))
        coefficients[part] += ridge.coefficients
        degrees_used[part] = ridge.degrees_used
    unseen = ((totals == 1).sum() + UNSEEN_ROWS) / (totals.sum() + 1)
    return _Law(coefficients, np.append((1 - unseen) * totals / totals.sum(), unseen)), degrees_used.mean()
