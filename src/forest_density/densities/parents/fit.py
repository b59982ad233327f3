"""Growing the forest: a regression for each variable, on those before it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forest_density.densities.parents.law import FurtherParents
from forest_density.densities.parents.regression import CURVE_ODDS, Candidates, RegressionFit, Sample, fit_regression
from forest_density.densities.parents.residuals import ONE, WHOLE, Residuals
from forest_density.densities.score_forest import ScoreForest
from forest_density.dependence.features import MAX_INDICATORS, indicated_levels, mean_functions
from forest_density.graphs.edges import NOBODY
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.distinct import DistinctRows
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import batches_within, thread_map

FUNCTIONS = 2  # of a number: its score, and one U-shaped curve. More bought nothing on generated tables.


class Hints(NamedTuple):
    """What earlier steps know of each variable: how many features its values tell apart, how alike it is in groups, and
    the most that one of its edges gains a row. With `partners` (variables, any number), its further parents are sought
    among those, and among theirs."""

    widths: np.ndarray
    alike_in_groups: np.ndarray
    best_gains: np.ndarray
    partners: np.ndarray | None


class Gain(NamedTuple):
    """What further parents add to each row (rows,) as if it were left out, with the `optimism` a row taken off."""

    held_out: np.ndarray
    optimism: float


class Growth:
    """Regressions are fitted when they are asked for, so that a few can show whether all are worth their time.
    `intervals` is (variables, rows), and the `folds` are runs of the rows. Only the `wanted` variables get any."""

    def __init__(
        self,
        forest: ScoreForest,
        margins: Margins,
        *,
        intervals: Intervals,
        conditions: Conditions,
        folds: list[slice],
        hints: Hints,
        wanted: np.ndarray,
    ) -> None:
        self._forest, self._margins, self._hints = forest, margins, hints
        self._rows = rows = DistinctRows.of(intervals.T, margins.discrete, conditions.strata, folds)
        self._intervals, self._conditions = intervals[:, rows.firsts], conditions[rows.firsts]
        self._positions, self._has_gaps = np.argsort(forest.order), bool(self._intervals.gaps.any())
        functions = [self._functions(variable) for variable in forest.order]
        self._starts = np.cumsum([0, *map(len, functions)])  # of the features, which are in the forest's order too
        self._features = np.column_stack([np.repeat(forest.order, np.diff(self._starts)), np.concatenate(functions)])
        self._values = np.empty((len(self._features), len(rows.counts)), np.float32)
        self._has_values = np.zeros(len(self._positions), dtype=bool)  # marks those whose features are filled in
        self._is_level = np.isin(self._features[:, 0], list(margins.level_bounds))
        self._is_curved = (self._features[:, 1] > 0) & ~self._is_level
        self._straight_before = np.append(0, np.cumsum(~self._is_curved))[self._starts]
        self._fits: dict[int, list[RegressionFit]] = {variable: [] for variable in np.flatnonzero(~wanted).tolist()}

    def _functions(self, variable: int) -> np.ndarray:
        if variable in self._margins.level_bounds:
            return np.sort(indicated_levels(self._margins.level_bounds[variable]))
        return np.arange(min(self._hints.widths[variable], FUNCTIONS))

    def _fill(self, positions: np.ndarray) -> None:
        """Numbers with equally many features are taken together."""
        variables, widths = np.array(self._forest.order)[positions], np.diff(self._starts)[positions]
        is_category = np.isin(variables, list(self._margins.level_bounds))
        for variable, position in zip(variables[is_category].tolist(), positions[is_category], strict=True):
            own, bounds = slice(*self._starts[position : position + 2]), self._margins.level_bounds[variable]
            self._values[own] = mean_functions(self._intervals[variable], self._features[own, 1], bounds)
        for width in range(1, FUNCTIONS + 1):
            alike, functions = ~is_category & (widths == width), np.arange(width)
            found = mean_functions(self._intervals[variables[alike]].map(np.ravel), functions, level_bounds=None)
            own = self._starts[positions[alike]] + functions[:, None]
            self._values[own] = found.reshape(*own.shape, self._values.shape[1])

    def _candidate_positions(self, variable: int) -> np.ndarray:
        position, parent, partners = self._positions[variable], self._forest.parents[variable], self._hints.partners
        if partners is None:
            return np.arange(position)
        near = np.append(partners[variable], parent)
        near = np.append(near, partners[near[near != NOBODY]])
        positions = self._positions[near[near != NOBODY]]
        return np.unique(positions[positions < position])

    def _candidates(self, variable: int) -> Candidates:
        position, alike = self._positions[variable], self._hints.alike_in_groups
        numbers, values = np.arange(self._starts[position]), self._values[: self._starts[position]]
        if self._hints.partners is not None:
            positions = self._candidate_positions(variable)
            widths = self._starts[positions + 1] - self._starts[positions]
            numbers = np.arange(widths.sum()) + np.repeat(self._starts[positions] - (widths.cumsum() - widths), widths)
            values = values[numbers]
        owners = self._features[numbers, 0]
        of_parent = np.flatnonzero((owners == self._forest.parents[variable]) & ~self._is_level[numbers])
        return Candidates(
            values=values,
            numbers=numbers,
            variables=owners,
            # Partners were chosen among all the variables, so the odds count all the earlier ones.
            log_odds=np.log(max(self._straight_before[position], 1)) + np.log(CURVE_ODDS) * self._is_curved[numbers],
            design_effects=1 + alike[variable] * alike[owners],
            given=int(of_parent[0]) if len(of_parent) else None,
        )

    def _fit(self, variable: int) -> list[RegressionFit]:
        candidates, questions = self._candidates(variable), [WHOLE]
        if not len(candidates.numbers):
            return []
        if (bounds := self._margins.level_bounds.get(variable)) is not None:
            questions = list(range(min(len(bounds) - 3, MAX_INDICATORS)))  # none for the last level and the unseen
        above, own = self._forest.above(variable, self._intervals), self._intervals[variable]
        residuals = Residuals(self._forest, self._margins).of(variable, questions, above, own, self._conditions)
        fits = []
        for at, question in enumerate(questions):
            counts = self._rows.counts * ~residuals[at].gaps
            sample = Sample(variable, question, residuals[at], counts, self._rows.folds, self._has_gaps)
            if (fit := fit_regression(sample, candidates)) is not None:
                fits.append(fit._replace(held_out=fit.held_out.astype(np.float32)))
        return fits

    def gains(self, variables: list[int], n_jobs: int | None) -> Iterator[Gain]:
        """Of each of these variables."""
        new = [variable for variable in variables if variable not in self._fits]
        needed = np.zeros_like(self._has_values)
        for variable in new:
            needed[self._candidate_positions(variable)] = True
        positions = np.flatnonzero(needed & ~self._has_values)
        parts = [positions[part] for part in batches_within(len(positions), numbers_each=4 * len(self._rows.counts))]
        list(thread_map(self._fill, parts, n_jobs, "Features"))
        self._has_values[positions] = True
        self._fits |= dict(zip(new, thread_map(self._fit, new, n_jobs, "Further parents"), strict=True))
        for variable in variables:
            optimism = sum(fit.optimism for fit in self._fits[variable]) / len(self._rows.of_rows)
            logs = sum((fit.held_out for fit in self._fits[variable]), np.zeros(len(self._rows.counts)))
            yield Gain(logs[self._rows.of_rows] - optimism, optimism)

    def law(self) -> FurtherParents | None:
        """Once all the variables have been fitted. It keeps only the features that are used."""
        regressions = [fit.regression for variable in self._forest.order for fit in self._fits[variable]]
        if not regressions:
            return None
        used = np.setdiff1d(np.concatenate([regression.terms for regression in regressions]), [ONE])
        used = used[np.lexsort(self._features[used].T[::-1])]
        numbers = np.full(len(self._features) + 1, ONE)
        numbers[used] = np.arange(len(used))
        counts, present = self._rows.counts, ~self._intervals.gaps[self._features[used, 0]]
        return FurtherParents(
            weight=1.0,
            order=np.array(self._forest.order),
            features=self._features[used],
            gap_variances=np.maximum(self._values[used] ** 2 @ counts / (present @ counts), np.finfo(np.float32).tiny),
            regressions=[regression._replace(terms=numbers[regression.terms]) for regression in regressions],
        )
