"""The regressions of all the variables, as a density of their scores.

A number has one regression. A category has one for each of its indicators; see `indicators.py`.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice, starmap
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from forest_density.density.conditionals import Conditionals, Uniforms
from forest_density.density.indicators import as_indicators, from_indicators
from forest_density.density.regression.errors import Likelihood, Responses, draw_errors
from forest_density.density.regression.lines import LOG_SPREADS
from forest_density.density.regression.terms import CURVES, MAX_LEVELS, count_levels, design
from forest_density.density.regression.trees import Trees
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record, require

FIELDS = "terms", "coefficients", "errors"
INDICES = "parents", "terms", "tree_roots", "tree_columns", "tree_children"
STEPS_A_TREE = 8


class Regression(NamedTuple):
    """`coefficients` (1 + terms, 2) are those of the mean and of the log spread, which each have their `trees` too. A
    tree sees the line's own mean in place of the constant."""

    terms: np.ndarray
    coefficients: np.ndarray
    errors: np.ndarray
    trees: list[Trees]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """The means and the log spreads (2, rows), from the parents' `inputs` (parents, rows)."""
        columns = design(inputs, self.terms)
        predictions = self.coefficients.T @ columns
        columns[0] = predictions[0]
        for totals, trees in zip(predictions, self.trees, strict=True):
            trees.add_to(totals, columns)
        predictions[1] = np.clip(predictions[1], *LOG_SPREADS)
        return predictions

    def is_valid(self, parents: int) -> bool:
        """Compiled code checks no index."""
        (slots, functions), (weights, _, scales) = self.terms.T, self.errors
        return bool(
            ((slots >= 0) & (slots < parents) & (functions <= len(CURVES))).all()
            and len(self.coefficients) == 1 + len(slots)
            and ((weights > 0) & (scales > 0) & (weights.sum() < 1)).all()
            and all(each.is_valid(len(self.coefficients)) for each in self.trees)
        )

    def log_ratios(self, response: Intervals, inputs: np.ndarray) -> np.ndarray:
        return Likelihood.at(Responses.of(response[None]), self.predict(inputs)[:, None], self.errors[None])[0][0]


def input_of(margins: Margins, variable: int, intervals: Intervals, conditions: Conditions) -> np.ndarray:
    """What a regression sees of a parent's `intervals` (rows,): their mean scores, or a category's levels."""
    means = intervals.means()
    if variable not in margins.level_bounds:
        return means
    return np.where(intervals.gaps, np.nan, margins.quantiles(variable, means[:, None], conditions)[:, 0])


def responses_of(margins: Margins, variable: int, count: int, own: Intervals, conditions: Conditions) -> Intervals:
    """Shape (count, rows): what each of a variable's regressions predicts."""
    return as_indicators(margins, variable, count, own, conditions) if variable in margins.level_bounds else own[None]


@dataclass(frozen=True)
class Regressions(Conditionals):
    """Each variable has a list of `regressions`, which is empty if it has no parents."""

    margins: Margins
    order: np.ndarray
    parents: list[np.ndarray]
    regressions: list[list[Regression]]

    @cached_property
    def steps(self) -> int:
        return super().steps + STEPS_A_TREE * sum(
            len(trees.roots) for each in chain(*self.regressions) for trees in each.trees
        )

    def to_record(self) -> dict[str, Any]:
        """Lists of arrays lie end to end, beside their sizes."""
        regressions = list(chain(*self.regressions))
        trees = [each for regression in regressions for each in regression.trees]
        lists = {"parents": self.parents} | {key: [getattr(each, key) for each in regressions] for key in FIELDS}
        lists |= {f"tree_{key}": [getattr(each, key) for each in trees] for key in Trees._fields}
        record = {
            key: {"sizes": np.array([*map(len, parts)]), "all": np.concatenate([[], *map(np.ravel, parts)])}
            for key, parts in lists.items()
        }
        return record | {"order": self.order, "counts": np.array([*map(len, self.regressions)])}

    @classmethod
    def from_record(cls, record: Record, margins: Margins) -> "Regressions":
        def arrays(key: str, count: int, *shape: int) -> list[np.ndarray]:
            part = record.part(key)
            sizes = part.integers("sizes", count, below=2**31)
            read = partial(part.integers, least=-MAX_LEVELS, below=2**31) if key in INDICES else part.array
            return np.split(read("all", sizes.sum() * prod(shape)).reshape(-1, *shape), sizes.cumsum())[:-1]

        d = len(margins)
        order, parents = record.integers("order", d, below=d), arrays("parents", d)
        n = (counts := record.integers("counts", d, below=MAX_LEVELS)).sum()
        fields = (arrays(f"tree_{key}", 2 * n, *[2] * (key == "children")) for key in Trees._fields)
        trees = starmap(Trees.typed, zip(*fields, strict=True))
        every = zip(arrays("terms", n, 2), arrays("coefficients", n, 2), arrays("errors", n, 3), strict=True)
        regressions = [
            [Regression(*each, [next(trees), next(trees)]) for each in islice(every, count)] for count in counts
        ]
        positions = np.argsort(order)
        require(len(set(order)) == d, "order")
        for variable, (own, given) in enumerate(zip(regressions, parents, strict=True)):
            require((given >= 0).all() and (positions[given] < positions[variable]).all(), "order")
            require(len(own) == bool(len(given)) * max(count_levels(margins, variable) - 1, 1), "regressions")
            require(all(each.is_valid(len(given)) for each in own), "regressions")
        return cls(margins, order, parents, regressions)

    def as_parent(self, variable: int, intervals: Intervals, conditions: Conditions) -> Intervals:
        return Intervals.points(input_of(self.margins, variable, intervals, conditions))

    def log_ratio(self, variable: int, own: Intervals, parents: Intervals, conditions: Conditions) -> np.ndarray:
        regressions, total = self.regressions[variable], np.zeros(len(own))
        responses = responses_of(self.margins, variable, len(regressions), own, conditions)
        for at, regression in enumerate(regressions):
            rows = ~responses[at].gaps if at else slice(None)
            total[rows] += regression.log_ratios(responses[at, rows], parents.low[:, rows])
        return total

    def draw(self, variable: int, parents: Intervals, conditions: Conditions, uniforms: Uniforms) -> np.ndarray:
        if not (regressions := self.regressions[variable]):
            return ndtri(uniforms())
        scores = np.array([draw_errors(each.errors, each.predict(parents.low), uniforms) for each in regressions])
        if variable in self.margins.level_bounds:
            return from_indicators(self.margins, variable, scores, conditions, uniforms())
        return scores[0]
