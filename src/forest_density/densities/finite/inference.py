"""The means of gaps from `FiniteTables`: the sum-product algorithm of `message_passing.py`, on states."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from forest_density.densities.finite.tables import NO_STATE, FiniteTables
from forest_density.densities.inference import Inference
from forest_density.densities.outcomes import Outcomes
from forest_density.densities.parents.gaps import FOR_MEANS, gaps_with_states
from forest_density.densities.parents.law import FurtherParents
from forest_density.densities.parents.particles import filter_rows
from forest_density.densities.parents.states import Tables
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

_LEAST_CHANCE = 1e-200  # so that a state which a parent lacks divides nothing by zero


class FiniteInference(Inference):
    """Every value that is known must be one of the states."""

    def __init__(self, density: "CopulaDensity", tables: FiniteTables, intervals: Intervals, rows: Conditions) -> None:
        self._tables, self._states = tables, tables.states_of(intervals)
        self._nodes, self._rows = np.nonzero(self._states == NO_STATE)
        super().__init__(density, intervals, rows, grid_sizes=np.empty(0), for_means=True)

    def _pass_messages(self, grid_sizes: np.ndarray, for_means: bool) -> np.ndarray:
        """`_steps` (variables, rows, the parent's states, states) are the chances given the parent's state and all that
        is known. `_posteriors` (variables + 1, rows, states) follow from those."""
        forest, chances, (d, n) = self._density.forest, self._tables.chances, self._states.shape
        states = np.vstack([self._states, np.zeros(n, dtype=int)])[..., None]
        below = ((states == NO_STATE) | (states == np.arange(self._tables.size))).astype(float)
        self._steps, self._posteriors, log_likelihood = np.empty((d, n, *chances.shape[1:])), below.copy(), np.zeros(n)
        for node in reversed(forest.order):
            steps = np.multiply(chances[node], below[node, :, None], out=self._steps[node])
            message = steps.sum(axis=2) + _LEAST_CHANCE
            steps /= message[..., None]
            of_parent = below[forest.parents[node]]
            of_parent *= message
            total = of_parent.sum(axis=1)
            of_parent /= total[:, None]
            log_likelihood += np.log(total)
        for node in forest.order:
            self._posteriors[node] = (self._posteriors[forest.parents[node], :, None] @ self._steps[node])[:, 0]
        return log_likelihood

    def _weigh_grown(self, for_means: bool, others: np.ndarray) -> np.ndarray:
        grown, size = self._density.grown, self._tables.size
        assert isinstance(grown, FurtherParents)
        law, (residuals, features) = grown.arrays(self._density.forest), self._tables.regressions
        unknown, (d, n) = self._states == NO_STATE, self._states.shape
        drawn = np.vstack([gaps_with_states(law, unknown, for_means)[0], np.zeros(n, dtype=bool)])
        known = np.vstack([np.maximum(self._states, 0), np.zeros(n, dtype=int)])  # and 0 for a gap

        # A known value has one state to the filter. So its residuals come from a table that is turned round.
        own, above = known[law.variables], known[law.parents[law.variables]]
        first = size * size * np.arange(len(residuals))[:, None]
        turned = size * size * len(residuals) + first + size * own + above
        of_features = self._posteriors[law.owners]
        means = np.einsum("fsk,fk->fs", of_features, features)
        tables = Tables(
            sizes=np.where(drawn, size, np.vstack([~unknown, np.ones(n, dtype=bool)])),
            drawn=drawn,
            chances=self._steps.ravel(),
            chances_at=(np.arange(d * n).reshape(d, n) * size + known[law.parents]) * size,
            residuals=np.concatenate([residuals, residuals.swapaxes(1, 2)]).reshape(-1, 3),
            residuals_at=np.where(unknown[law.variables], first + size * above, turned),
            features=features.ravel(),
            features_at=np.where(drawn[law.owners], size * np.arange(len(features))[:, None], -1),
            means=means,
            variances=np.maximum(np.einsum("fsk,fk->fs", of_features, features**2) - means**2, 0),
        )
        rng = np.random.default_rng(0)
        found = filter_rows(law, tables, particles=FOR_MEANS.particles, sweeps=FOR_MEANS.sweeps, draws=0, rng=rng)
        self._under_grown = self._posteriors[self._nodes, self._rows]
        self._under_grown[drawn[self._nodes, self._rows]] = found.chances.reshape(-1, size)
        return found.log_ratios

    def _of_forest(self, nodes: np.ndarray) -> Iterator[Outcomes]:
        some = np.isin(self._nodes, nodes)
        gaps = self._nodes[some], self._rows[some]
        yield Outcomes(*gaps, self._tables.values[gaps[0]], self._posteriors[gaps])

    def _of_grown(self, wanted: np.ndarray) -> Iterator[Outcomes]:
        yield Outcomes(self._nodes, self._rows, self._tables.values[self._nodes], self._under_grown)

    def _values_at(self, nodes: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self._tables.values[nodes[:, None], self._tables.states_at(nodes, scores)]
