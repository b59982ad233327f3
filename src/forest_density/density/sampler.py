"""Importance sampling of the missing values, under a product of conditionals.

A missing value with no known descendant integrates to one, and is drawn last, from its own conditional. The others fall
into *groups* that share no conditional. A group is proposed from the linear network given the row's known scores, with
logistic tails, and weighed by the conditionals that touch it. The mean weight is its factor in the row's density.

Where the weights are uneven, the proposal moves to the weighted draws, and more are drawn. Weights that stay so are
tempered before they are resampled, which leans towards the proposal.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import log_expit, logit

from forest_density.density.conditionals import Conditionals
from forest_density.density.linear import LinearNetwork
from forest_density.density.noise import PROPOSAL, RESAMPLING, Noise, resample
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

GROWTH = 1, 2, 4, 16  # of the number of draws, in each round
MIN_EFFECTIVE_DRAWS = 12  # to which weights are tempered
MAX_GROUP_VALUES, VALUES_AT_ONCE = 2**18, 2**19  # drawn in one round for a group, and for all at a time
OUTSIDE, IMPOSSIBLE = 0.05, 1e3  # a score this far from its interval is beyond the possible values; and its loss
LOGISTIC_SCALE = 0.6  # whose standard deviation is 1.09


class Posterior(NamedTuple):
    """Each row's log copula density of its known values; and equally likely `scores` (missing values, draws), in the
    order of `np.nonzero` on the table (variables, rows)."""

    logs: np.ndarray
    scores: np.ndarray


class Sampler:
    """For the `intervals` (variables, rows). The *cells* are the missing values, and *terms* the conditionals that
    touch one that has a known descendant."""

    def __init__(
        self, network: Conditionals, linear: LinearNetwork, intervals: Intervals, conditions: Conditions, noise: Noise
    ) -> None:
        self._network = network
        self._intervals = intervals
        self._conditions = conditions
        self._noise = noise
        self._inputs = network.as_parents(intervals, conditions)
        missing = intervals.gaps
        self._variables, self._rows = np.nonzero(missing)
        self._cell_at = np.where(missing, missing.cumsum().reshape(missing.shape) - 1, -1)
        self._ranks = (missing.cumsum(axis=0) - 1)[missing]  # within the row

        matters = ~missing
        for variable in network.order[::-1].tolist():
            matters[network.parents[variable]] |= matters[variable]
        self._is_informed = matters[missing]
        self._terms = np.nonzero(matters & (linear.families @ (missing & matters) > 0))
        self._form_groups(linear)

    def _form_groups(self, linear: LinearNetwork) -> None:
        """With them the proposal, `_means + _root @ noise`, where the root has a triangle for each group."""
        (children, rows), count = self._terms, len(self._rows)
        _, means, variances = map(np.nan_to_num, self._intervals.moments())
        scales = np.sqrt(linear.variances[children] + variances[children, rows])
        entries = linear.to_residuals[children].tocoo()
        cells = self._cell_at[entries.col, rows[entries.row]]
        terms, slopes, cells = entries.row[cells >= 0], entries.data[cells >= 0], cells[cells >= 0]
        touches = sparse.csr_array((np.ones(len(cells)), (terms, cells)), (len(rows), count))
        self._groups = connected_components(touches.T @ touches, directed=False)[1]
        self._term_groups = np.empty(len(rows), int)
        self._term_groups[terms] = self._groups[cells]

        jacobian = sparse.csr_array((slopes / scales[terms], (terms, cells)), touches.shape)
        precision = sparse.csr_array(jacobian.T @ jacobian)
        pulls = -jacobian.T @ ((linear.to_residuals @ means)[children, rows] / scales)
        sizes = np.bincount(self._groups)[self._groups] * self._is_informed
        self._root, self._places = sparse.csr_array((count, count)), np.zeros(count, int)
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            members = alike[np.argsort(self._groups[alike], kind="stable")].reshape(-1, size)
            self._places[members] = np.arange(size)
            at = tuple(each.ravel() for each in np.broadcast_arrays(members[:, :, None], members[:, None]))
            roots = np.linalg.cholesky(np.linalg.inv(precision[at].reshape(-1, size, size)))
            self._root += sparse.csr_array((roots.ravel(), at), (count, count))
        self._means = self._root @ (self._root.T @ pulls)

    def posterior(self, first_draws: int, kept: int, rounds: int) -> Posterior:
        """With `kept` draws of each cell."""
        network, sizes = self._network, np.bincount(self._groups, self._is_informed)
        scores, of_groups = np.empty((len(self._rows), kept)), np.zeros(len(sizes))
        self._shifts, self._scales = np.zeros((len(scores), 1)), np.full((len(scores), 1), LOGISTIC_SCALE)
        waiting = np.flatnonzero(sizes)
        for growth in GROWTH[:rounds]:
            draws, uneven = growth * first_draws, [waiting[:0]]
            waiting = waiting[(sizes[waiting] * draws <= MAX_GROUP_VALUES) | (growth == 1)]
            parts = np.split(waiting, 1 + np.flatnonzero(np.diff(sizes[waiting].cumsum() * draws // VALUES_AT_ONCE)))
            for groups in filter(len, parts):
                of_groups[groups], effective = self._draw_groups(groups, draws, scores)
                # In few dimensions, n stratified draws have a variance of about n ** -(1 + 1 / dimensions).
                uneven.append(groups[effective ** (1 + 1 / sizes[groups]) < first_draws])
            waiting = np.concatenate(uneven)
        if kept:
            self._draw_the_rest(scores)
        logs = network.log_ratios(self._intervals, self._conditions).sum(axis=0)
        # A group adds to the row of its first cell.
        np.add.at(logs, self._rows[np.unique(self._groups, return_index=True)[1]], of_groups)
        return Posterior(logs, scores)

    def _draw_groups(self, groups: np.ndarray, draws: int, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fills in their `scores` and adapts their proposal. Returns their log mean weights and effective draws."""
        cells = np.flatnonzero(np.isin(self._groups, groups))
        owners = np.searchsorted(groups, self._groups[cells])
        logistic = logit(self._noise.uniforms(PROPOSAL, self._places[cells], draws))
        noise, root = self._shifts[cells] + self._scales[cells] * logistic, self._root[cells][:, cells]
        drawn = self._means[cells, None] + root @ noise
        own, inputs = self._intervals_of(cells, drawn)

        # An interval is weighed by its probability given the earlier draws, so where in it a score lies adds no noise.
        scales = root.diagonal()[:, None] * self._scales[cells]
        low, high = (logistic + (ends - drawn) / scales for ends in (own.low, own.high))
        widths = np.where(low < high, -np.expm1(low - high), 1 / scales)
        by_cell = own.log_mass() - log_expit(high) - log_expit(-low) - np.log(widths)
        by_cell[np.maximum(own.low - drawn, drawn - own.high) > OUTSIDE] = -IMPOSSIBLE
        logs = sparse.csr_array((np.ones(len(cells)), (owners, np.arange(len(cells))))) @ by_cell
        terms = np.flatnonzero(np.isin(self._term_groups, groups))
        for child, some in _runs(self._terms[0], terms):
            rows, parents = self._terms[1][some], self._network.parents[child]
            if len(parents):
                logs[np.searchsorted(groups, self._term_groups[some])] += self._network.log_ratio(
                    child,
                    self._gather(self._intervals, own, cells, np.array([child]), rows)[0],
                    self._gather(self._inputs, inputs, cells, parents, rows),
                    self._conditions[rows.repeat(draws)],
                ).reshape(-1, draws)

        largest = logs.max(axis=1)
        weights = np.exp(logs - largest[:, None])
        found = largest + np.log(weights.mean(axis=1)), _effective_draws(weights)
        while len(uneven := np.flatnonzero(_effective_draws(weights) < min(MIN_EFFECTIVE_DRAWS, draws / 8))):
            logs[uneven] = 0.7 * (logs[uneven] - logs[uneven].max(axis=1, keepdims=True))
            weights[uneven] = np.exp(logs[uneven])
        firsts = self._ranks[cells[np.unique(owners, return_index=True)[1]]]
        picked = resample(weights, self._noise.uniforms(RESAMPLING, firsts, scores.shape[1]))
        scores[cells] = np.take_along_axis(drawn, picked[owners], axis=1)

        # A move m is shrunk by m^2 / (m^2 + twice its variance), so one that could be noise is mostly held back.
        noise_level = 2 / _effective_draws(weights)[owners]
        weights = (weights / weights.sum(axis=1, keepdims=True))[owners]
        centres = np.vecdot(weights, logistic)
        stretches = np.log(LOGISTIC_SCALE * np.sqrt(np.vecdot(weights, (logistic - centres[:, None]) ** 2) + 1e-4))
        self._shifts[cells, 0] += self._scales[cells, 0] * centres**3 / (centres**2 + noise_level / LOGISTIC_SCALE**2)
        self._scales[cells, 0] *= np.exp(stretches**3 / (stretches**2 + noise_level))
        return found

    def _draw_the_rest(self, scores: np.ndarray) -> None:
        """The cells with no known descendant, each given its parents."""
        network, draws, every = self._network, scores.shape[1], np.arange(len(scores))
        inputs = Intervals(np.empty(scores.shape), np.empty(scores.shape))
        cells_of = dict(_runs(self._variables, every))
        for variable in filter(cells_of.__contains__, network.order.tolist()):
            cells = cells_of[variable]
            if len(free := cells[~self._is_informed[cells]]):
                parents = self._gather(self._inputs, inputs, every, network.parents[variable], self._rows[free])
                conditions = self._conditions[self._rows[free].repeat(draws)]
                uniforms = self._noise.stream(self._ranks[free], draws)
                scores[free] = network.draw(variable, parents, conditions, uniforms).reshape(-1, draws)
            inputs[cells] = self._intervals_of(cells, scores[cells])[1]

    def _intervals_of(self, cells: np.ndarray, scores: np.ndarray) -> tuple[Intervals, Intervals]:
        """Those that hold the `scores` (cells, draws), and the same as parents."""
        own, inputs = (Intervals(np.empty(scores.shape), np.empty(scores.shape)) for _ in range(2))
        for variable, some in _runs(self._variables[cells], np.arange(len(cells))):
            conditions = self._conditions[self._rows[cells[some]]]
            own[some] = found = self._network.margins.intervals_around(variable, scores[some], conditions)
            conditions = conditions[np.arange(len(some)).repeat(scores.shape[1])]
            as_parent = self._network.as_parent(variable, found.map(np.ravel), conditions)
            inputs[some] = as_parent.map(lambda ends: ends.reshape(-1, scores.shape[1]))
        return own, inputs

    def _gather(
        self, known: Intervals, drawn: Intervals, cells: np.ndarray, variables: np.ndarray, rows: np.ndarray
    ) -> Intervals:
        """Shape (variables, rows * draws): what is `known` of them, and elsewhere what was `drawn` for the `cells`."""
        at, draws = self._cell_at[variables[:, None], rows], drawn.shape[1]
        found = known[variables[:, None], rows, None].map(lambda ends: ends.repeat(draws, axis=2))
        found[at >= 0] = drawn[np.searchsorted(cells, at[at >= 0])]
        return found.map(lambda ends: ends.reshape(len(variables), len(rows) * draws))


def _runs(labels: np.ndarray, positions: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each of the `labels`, which ascend, with those of the `positions` that have it."""
    distinct, starts = np.unique(labels[positions], return_index=True)
    return list(zip(distinct.tolist(), np.split(positions, starts)[1:], strict=True))


def _effective_draws(weights: np.ndarray) -> np.ndarray:
    return weights.sum(axis=1) ** 2 / np.vecdot(weights, weights)
