"""A batch of rows with gaps, as a problem with finitely many states.

A known value has one state. The states of a gap are points of the forest's grid, or for a discrete variable the
intervals that those fall in. If they are too many, a sample is kept that leans to where the forest expects the value,
and each counts for one over its chance of being kept. Under the forest, the gaps of a row are then a Markov chain.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from forest_density.densities.message_passing import MessagePassing, Posterior
from forest_density.densities.parents.residuals import Residuals
from forest_density.margins.scores.intervals import Intervals

if TYPE_CHECKING:
    from forest_density.densities.parents.law import FurtherParents

# States are kept in proportion to this power of their chance under the forest, since further parents can favour a tail.
FLATTENING = 0.4
RESOLVED_NARROWING = 2.0  # by the usual budget of states
MOST_BUDGETS = 4
LEAST_CHANCE = 1e-9  # of a state that can be kept


class Kept(NamedTuple):
    """The states of one variable's gaps, row by row. Each has the grid's points from `firsts` up to `stops`, numbered
    through all the rows in which the variable is unknown, and of these the `bounds`."""

    firsts: np.ndarray
    stops: np.ndarray
    bounds: Intervals
    intervals: Intervals
    log_weights: np.ndarray  # of what is known below it in the forest, times the values that it stands for
    chances: np.ndarray  # under the forest


class Tables(NamedTuple):
    """What `particles.py` takes. A table has a line for each state of the variable's parent in the forest, and a column
    for each of its own. It starts at the entry of the array that is named after it, or is absent if that is -1."""

    sizes: np.ndarray  # (variables + 1, rows): the number of states; 0 for a gap that is left to the forest
    drawn: np.ndarray  # (variables + 1, rows): marks the gaps that have states
    chances: np.ndarray  # tables of the chance of each state, under the forest
    chances_at: np.ndarray  # (variables, rows)
    residuals: np.ndarray  # (any number, 3): tables of the two ends of a residual, and of its log mass
    residuals_at: np.ndarray  # (regressions, rows)
    features: np.ndarray  # a line for each feature, with its value in each state
    features_at: np.ndarray  # (features, rows)
    means: np.ndarray  # (features, rows), under the forest
    variances: np.ndarray


def keep_states(
    messages: MessagePassing, posterior: Posterior, wanted: np.ndarray, budget: int, sharpening: np.ndarray
) -> tuple[Kept, np.ndarray]:
    """For the `wanted` rows. Each gets the `budget` of states, or more if further parents have sharpened it much. Also
    returns how many states each row has."""
    node, unknown, chances = posterior
    grid, lines = messages.grid(node), np.flatnonzero(wanted[unknown])
    if node in messages.states:
        intervals, bounds = messages.states[node].intervals[lines], messages.states[node].bounds[lines]
    else:
        intervals = Intervals.points(np.broadcast_to(grid, (len(lines), len(grid))))
        bounds = np.append(grid, 2 * grid[-1] - grid[-2]) - (grid[1] - grid[0]) / 2
        bounds = np.broadcast_to(bounds, (len(lines), len(bounds)))

    starts_a_state = np.ones(intervals.shape, dtype=bool)
    starts_a_state[:, 1:] = intervals.low[:, 1:] != intervals.low[:, :-1]
    firsts = np.flatnonzero(starts_a_state)
    row, first = np.divmod(firsts, len(grid))
    stop = first + np.diff(firsts, append=starts_a_state.size)
    of_states = np.add.reduceat(chances[lines].ravel(), firsts)
    variances = chances[lines] @ grid**2 - (chances[lines] @ grid) ** 2
    narrowing = np.sqrt(sharpening[0] + sharpening[1] * variances)  # the forest's spread over the law's
    most = np.floor(budget * np.clip(narrowing / RESOLVED_NARROWING, 1, MOST_BUDGETS))
    inclusion = _inclusion_chances(np.where(of_states > LEAST_CHANCE, of_states**FLATTENING, 0), row, most)
    passed = np.floor(_running_totals(inclusion, row) + 0.5)
    kept = (inclusion >= 1) | (np.diff(passed, prepend=0) > 0) & (first > 0) | (passed > 0) & (first == 0)
    row, first, stop, inclusion = row[kept], first[kept], stop[kept], inclusion[kept]

    own, stretches = intervals[row, first], Intervals(bounds[row, first], bounds[row, stop])
    log_measures = np.where(own.wide, stretches.log_mass() - own.log_mass(), np.log(stretches.high - stretches.low))
    log_weights = messages.log_below(node)[lines[row], first] + log_measures - np.log(inclusion)
    weights, offsets = of_states[kept] / inclusion, lines[row] * len(grid)
    found = Kept(offsets + first, offsets + stop, stretches, own, log_weights, weights / np.bincount(row, weights)[row])
    return found, np.bincount(row, minlength=len(lines))


def _inclusion_chances(sizes: np.ndarray, rows: np.ndarray, most: np.ndarray) -> np.ndarray:
    """In proportion to the `sizes` but at most one, and adding up to at most `most` in each row."""
    certain = (sizes > 0) & (np.bincount(rows, sizes > 0) <= most)[rows]
    for _ in range(3):  # each pass shares out what the certain ones leave
        left, total = most - np.bincount(rows, certain), np.bincount(rows, sizes * ~certain)
        chances = np.where(certain, 1, np.minimum(sizes * (left / (total + 1e-300))[rows], 1))
        certain = chances >= 1
    return chances


def _running_totals(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Within each row. They are whole multiples of a small unit, so that no row's depend on the rows before it."""
    unit = 2.0**-24
    whole = np.rint(values / unit).astype(np.int64)
    totals = whole.cumsum()
    return (totals - (totals - whole)[np.searchsorted(rows, rows)]) * unit


class _Joined:
    """Arrays that are laid end to end."""

    def __init__(self, *shape: int) -> None:
        self.parts, self.size = [np.empty((0, *shape))], 0

    def add(self, part: np.ndarray) -> int:
        """Returns where it starts."""
        self.parts.append(part)
        self.size += len(part)
        return self.size - len(part)


class StateTables:
    """`drawn` (variables, rows) marks the gaps that get states, and `active` (regressions, rows) what is needed."""

    def __init__(
        self, law: "FurtherParents", messages: MessagePassing, drawn: np.ndarray, active: np.ndarray, budget: int
    ) -> None:
        self._law, self._messages, self.kept = law, messages, dict[int, Kept]()
        self._drawn = np.vstack([drawn, np.zeros(drawn.shape[1], dtype=bool)])
        self._sizes = (~messages.unknown).astype(np.int64)
        for posterior in messages.posteriors_of(drawn.any(axis=1)):
            node, rows = posterior.node, drawn[posterior.node]
            self.kept[node], self._sizes[node, rows] = keep_states(
                messages, posterior, rows, budget, law.sharpening[:, node]
            )
        self._starts = (self._sizes * self._drawn).cumsum(axis=1) - self._sizes  # among the variable's kept states
        chances, chances_at = self._chances()
        residuals, residuals_at = self._residuals(active)
        features, features_at, means, variances = self._features()
        self.tables = Tables(
            sizes=self._sizes,
            drawn=self._drawn,
            chances=chances,
            chances_at=chances_at,
            residuals=residuals,
            residuals_at=residuals_at,
            features=features,
            features_at=features_at,
            means=means,
            variances=variances,
        )

    def _at(self, node: int, rows: np.ndarray, states: np.ndarray) -> Intervals:
        known = self._messages.intervals[node, rows]
        if not (drawn := self._drawn[node, rows]).any():
            return known
        kept = self.kept[node].intervals[np.where(drawn, self._starts[node, rows] + states, 0)]
        low = np.where(drawn, kept.low, known.low)
        if not self._messages.margins.discrete[node]:
            return Intervals.points(low)
        return Intervals(low, np.where(drawn, kept.high, known.high))

    def _entries(self, node: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Intervals, Intervals, np.ndarray]:
        """Of the node's tables in these `rows`: where each starts; and each entry's row, intervals and own state."""
        parent = self._messages.forest.parents[node]
        sizes = self._sizes[parent, rows] * self._sizes[node, rows]
        starts, of_entries = sizes.cumsum() - sizes, np.repeat(rows, sizes)
        above, own = np.divmod(np.arange(sizes.sum()) - np.repeat(starts, sizes), self._sizes[node, of_entries])
        return starts, of_entries, self._at(parent, of_entries, above), self._at(node, of_entries, own), own

    def _chances(self) -> tuple[np.ndarray, np.ndarray]:
        forest, joined, at = self._messages.forest, _Joined(), np.full(self._drawn[:-1].shape, -1)
        for node, kept in self.kept.items():
            rows = np.flatnonzero(self._drawn[node])
            at[node, rows] = joined.add(kept.chances) + self._starts[node, rows]
            if len(rows := rows[self._drawn[forest.parents[node], rows]]):
                starts, of_entries, above, own, states = self._entries(node, rows)
                logs = (
                    forest.laws[node].log_given(above, own) + kept.log_weights[self._starts[node, of_entries] + states]
                )
                lines, line_starts = (states == 0).cumsum() - 1, np.flatnonzero(states == 0)
                chances = np.exp(logs - np.maximum.reduceat(logs, line_starts)[lines])
                at[node, rows] = joined.add(chances / np.bincount(lines, chances)[lines]) + starts
        return np.concatenate(joined.parts), at

    def _residuals(self, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        messages, joined, at, first = self._messages, _Joined(3), np.full(active.shape, -1), 0
        residuals = Residuals(messages.forest, messages.margins)
        for node, regressions in self._law.regressions_of.items():
            if len(rows := np.flatnonzero(active[first])):
                starts, of_entries, above, own, _ = self._entries(node, rows)
                questions = [regression.question for regression in regressions]
                found = residuals.of(node, questions, above, own, messages.conditions[of_entries])
                for number, table in enumerate(np.stack([found.low, found.high, found.log_mass()], axis=2), first):
                    at[number, rows] = joined.add(table) + starts
            first += len(regressions)
        return np.concatenate(joined.parts), at

    def _features(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        law, messages, joined = self._law, self._messages, _Joined()
        at = np.full((len(law.features), self._drawn.shape[1]), -1)
        means, variances = np.zeros((2, *at.shape))
        for node in np.unique(law.features[:, 0]).tolist():
            own, values = law.features_of(node, messages.intervals[node], messages.margins)
            means[own] = values
            if node in self.kept:
                kept, rows = self.kept[node], np.flatnonzero(self._drawn[node])
                values, starts = law.features_of(node, kept.intervals, messages.margins)[1], self._starts[node, rows]
                at[own, rows] = np.array([joined.add(line) for line in values])[:, None] + starts
                means[own, rows] = np.add.reduceat(values * kept.chances, starts, axis=1)
                squares = np.add.reduceat(values**2 * kept.chances, starts, axis=1)
                variances[own, rows] = np.maximum(squares - means[own, rows] ** 2, 0)
        return np.concatenate(joined.parts), at, means, variances
