"""The forest, grown into a law in which a variable may have several parents.

The variables stand in the forest's order, in which each follows its parent. A variable's residual e is its
conditional distribution function given that parent, through the normal quantile: a point, or an interval. Under the
forest it is standard normal. Further parents, which are earlier variables, move it:

    e  ~  (1 - fallback) N(mean, spread^2)  +  fallback N(0, 1),      mean = intercept + sum of coefficient * term.

A term is a feature of a parent (see `dependence/features.py`), or the product of two. Each variable's law
is normalised given the earlier ones, so the mass is one by the chain rule. The density is the forest's times a *ratio*
for each regression: the chance of its residual under this law, over that under the standard normal.

The levels of a category have no order to be moved along. So each level is a question, "is it this one, if it is none
of those before?", whose answer is a half line of residuals, and which has a regression of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from forest_density.densities.grown import GrownLaw, GrownPosterior
from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.parents.gaps import draw_informed, posterior_given
from forest_density.densities.parents.law_arrays import LawArrays
from forest_density.densities.parents.residuals import ONE, WHOLE, Regression, Residuals, log_moved
from forest_density.densities.score_forest import ScoreForest
from forest_density.dependence.features import mean_functions
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record, require

LOOSE_PRECISION = 4.0  # of a score under the forest; with more, the forest has a fine grid already
NUMBERS_A_GAP = 1000  # in the tables of its states, on average


@dataclass(frozen=True)
class FurtherParents(GrownLaw):
    """`order` has all the variables. `features` (any number, 2) lists a variable and one of its `mean_functions`, and
    is sorted. `gap_variances` (features,) stand for a feature that is missing."""

    explains = True
    weight: float
    order: np.ndarray
    features: np.ndarray
    gap_variances: np.ndarray
    regressions: list[Regression]  # in the order of their variables
    _arrays: list[LawArrays] = field(default_factory=list, init=False, repr=False, compare=False)

    def to_record(self) -> dict[str, Any]:
        variables, questions, intercepts, spreads, fallbacks, terms, coefficients = zip(*self.regressions, strict=True)
        return {
            "weight": self.weight,
            "order": self.order,
            "features": self.features,
            "gap_variances": self.gap_variances,
            "variables": np.array(variables),
            "questions": np.array(questions),
            "intercepts": np.array(intercepts),
            "spreads": np.array(spreads),
            "fallbacks": np.array(fallbacks),
            "sizes": np.array([len(each) for each in terms]),
            "terms": np.concatenate(terms),
            "coefficients": np.concatenate(coefficients),
        }

    @classmethod
    def from_record(cls, record: Record, forest: ScoreForest, margins: Margins) -> "FurtherParents":
        d, levels = len(margins), np.zeros(len(margins), dtype=int)
        for variable, bounds in margins.level_bounds.items():
            levels[variable] = len(bounds) - 1
        order, features = record.integers("order", d, below=d), record.integers("features", None, 2)
        variables = record.integers("variables", None, below=d)
        questions, sizes = (record.integers(key, len(variables), least=WHOLE) for key in ("questions", "sizes"))
        spreads, fallbacks = (record.positive(key, len(variables)) for key in ("spreads", "fallbacks"))
        terms = record.integers("terms", sizes.sum(), 2, least=ONE, below=len(features))
        positions, owners = np.append(np.argsort(order), -1), np.append(features[:, 0], -1)
        require(len(set(order)) == d and (positions[forest.parents] < positions[:d]).all(), "order")
        require(np.array_equal(features, np.unique(features, axis=0)) and (owners < d).all(), "features")
        require((features[:, 1] < np.where(levels, levels, 8)[features[:, 0]]).all(), "features")
        require(
            (sizes > 0).all() and (positions[np.repeat(variables, sizes)] > positions[owners[terms]].T).all(), "terms"
        )
        require((terms[:, 0] != ONE).all() and (owners[terms[:, 0]] != owners[terms[:, 1]]).all(), "terms")
        require(np.where(levels[variables], (questions >= 0), questions == WHOLE).all(), "questions")
        require((questions < levels[variables] - 1)[questions >= 0].all() and (fallbacks < 1).all(), "questions")
        require(
            len(variables) and (np.diff(positions[variables] * (levels.max() + 1) + questions) > 0).all(), "questions"
        )
        ends = sizes.cumsum()[:-1]
        fields = variables.tolist(), questions.tolist(), record.array("intercepts", len(variables)), spreads, fallbacks
        by_term = np.split(terms, ends), np.split(record.array("coefficients", len(terms)), ends)
        return cls(
            weight=float(record.positive("weight")),
            order=order,
            features=features,
            gap_variances=record.positive("gap_variances", len(features)),
            regressions=[Regression(*each) for each in zip(*fields, *by_term, strict=True)],
        )

    @cached_property
    def regressions_of(self) -> dict[int, list[Regression]]:
        found: dict[int, list[Regression]] = {}
        for regression in self.regressions:
            found.setdefault(regression.variable, []).append(regression)
        return found

    @cached_property
    def feature_starts(self) -> np.ndarray:
        """Shape (variables + 1,): where each variable's features start."""
        return np.searchsorted(self.features[:, 0], np.arange(len(self.order) + 1))

    def further(self, regression: Regression) -> np.ndarray:
        """The variables in its terms."""
        return np.unique(self.features[regression.terms[regression.terms != ONE], 0])

    def features_of(self, variable: int, intervals: Intervals, margins: Margins) -> tuple[slice, np.ndarray]:
        """Which features are the variable's, and their values (those features, intervals)."""
        own = slice(*self.feature_starts[variable : variable + 2])
        return own, mean_functions(intervals, self.features[own, 1], margins.level_bounds.get(variable))

    def numbers_a_row(self, gaps: int) -> int:
        return 3 * len(self.features) + 4 * len(self.regressions) + NUMBERS_A_GAP * gaps

    def arrays(self, forest: ScoreForest) -> LawArrays:
        if not self._arrays:
            self._arrays.append(LawArrays.of(self, forest))
        return self._arrays[0]

    def _predictions(
        self, forest: ScoreForest, margins: Margins, intervals: Intervals, rows: Conditions
    ) -> Iterator["_Prediction"]:
        features, residuals = np.ones((len(self.features) + 1, len(rows))), Residuals(forest, margins)
        for variable in np.unique(self.features[:, 0]).tolist():
            own, values = self.features_of(variable, intervals[variable], margins)
            features[own] = values
        owners, variances = np.append(self.features[:, 0], -1), np.append(self.gap_variances, 0)
        gaps = np.vstack([intervals.gaps, np.zeros(len(rows), dtype=bool)])
        for variable, regressions in self.regressions_of.items():
            above, questions = forest.above(variable, intervals), [each.question for each in regressions]
            found = residuals.of(variable, questions, above, intervals[variable], rows)
            for at, regression in enumerate(regressions):
                terms, coefficients = regression.terms, regression.coefficients[:, None]
                yield _Prediction(
                    regression,
                    residuals=found[at],
                    owners=owners[terms],
                    effects=coefficients * features[terms].prod(axis=1),
                    variances=coefficients**2 * variances[terms],
                    gaps=gaps[owners[terms]],
                )

    def log_ratios(self, forest: ScoreForest, margins: Margins, intervals: Intervals, rows: Conditions) -> np.ndarray:
        """Exact for a complete row. In any other, a gap only widens the spreads, and a residual may be lacking."""
        predictions = self._predictions(forest, margins, intervals, rows)
        return sum((prediction.log_ratios() for prediction in predictions), np.zeros(len(rows)))

    def value_ratios(
        self, forest: ScoreForest, margins: Margins, intervals: Intervals, rows: Conditions
    ) -> tuple[np.ndarray, np.ndarray]:
        totals, losses = np.zeros(len(rows)), np.zeros(intervals.shape, np.float32)
        for prediction in self._predictions(forest, margins, intervals, rows):
            logs, variable = prediction.log_ratios(), prediction.regression.variable
            totals += logs
            own = {variable, forest.parents[variable]} - {-1}
            losses[list(own)] += logs
            for parent in set(self.further(prediction.regression).tolist()) - own:
                losses[parent] += logs - prediction.log_ratios(without=parent)
        return totals, losses

    def given(self, messages: MessagePassing, for_means: bool, others: np.ndarray) -> GrownPosterior:
        if messages.unknown.any():
            return posterior_given(self, messages, for_means)
        logs = self.log_ratios(messages.forest, messages.margins, messages.intervals[:-1], messages.conditions)
        return GrownPosterior(logs, outcomes=lambda values, wanted: [])

    def sample(self, messages: MessagePassing, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        """The gaps with nothing known below them are drawn exactly, each given its parents."""
        forest, margins, count = messages.forest, messages.margins, len(conditions)
        scores, residuals = draw_informed(self, messages, count, rng), Residuals(forest, margins)
        given, features = messages.intervals[:, np.zeros(count, dtype=int)], np.ones((len(self.features) + 1, count))
        intervals, have_children = {-1: given[-1]}, {*forest.parents, *self.features[:, 0].tolist()}
        for variable in self.order.tolist():
            if not messages.unknown[variable, 0]:
                scores[variable], intervals[variable] = given.low[variable], given[variable]
            elif np.isnan(scores[variable, 0]):
                above = intervals[forest.parents[variable]]
                if regressions := self.regressions_of.get(variable):
                    means = [
                        each.intercept + each.coefficients @ features[each.terms].prod(axis=1) for each in regressions
                    ]
                    scores[variable] = residuals.draw(regressions, means, above, conditions, rng)
                else:
                    scores[variable] = forest.draw(variable, above, rng)
            if variable in have_children:
                if variable not in intervals:
                    intervals[variable] = messages.intervals_of(variable, scores[variable], conditions)
                own, values = self.features_of(variable, intervals[variable], margins)
                features[own] = values
        return scores

    @cached_property
    def sharpening(self) -> np.ndarray:
        """Shape (2, variables). Given all the others, a score's precision is about the first of these times what it is
        under the forest, plus the second."""
        own, as_parent = np.ones(len(self.order)), np.zeros(len(self.order))
        for regression in self.regressions:
            own[regression.variable] = max(regression.spread**-2, 1)
            firsts = self.features[regression.terms[:, 0], 0]
            np.add.at(as_parent, firsts, (regression.coefficients / regression.spread) ** 2)
        return np.array([own, as_parent])

    def precisions(self) -> np.ndarray | float:
        return LOOSE_PRECISION * self.sharpening[0] + self.sharpening[1]


class _Prediction(NamedTuple):
    """A regression in some rows. `effects` is (terms, rows). For the two factors of each term, there are their `owners`
    and the `variances` that they add if missing, both (terms, 2); and their `gaps` (terms, 2, rows)."""

    regression: Regression
    residuals: Intervals
    owners: np.ndarray
    effects: np.ndarray
    variances: np.ndarray
    gaps: np.ndarray

    def log_ratios(self, without: int | None = None) -> np.ndarray:
        """The variable that it is `without` counts as a gap."""
        left_out = self.owners == without
        means = self.regression.intercept + ~left_out.any(axis=1) @ self.effects
        unknown = self.variances[left_out].sum()
        if self.gaps.any():
            unknown += np.tensordot(self.variances * ~left_out, self.gaps)
        spreads = np.sqrt(self.regression.spread**2 + unknown)
        return self.regression.with_fallback(log_moved(self.residuals, means, spreads))
