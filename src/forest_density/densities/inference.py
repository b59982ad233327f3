"""What a batch of rows says under the whole mixture: their density, the means of their gaps, and draws."""

import numpy as np
from scipy.special import logsumexp, ndtr, softmax, stdtrit

from forest_density.densities.message_passing import MessagePassing, Posterior
from forest_density.densities.residual.gaps import Noise, ResidualPosterior
from forest_density.densities.residual.law import Term, condition, log_copula, log_copula_of_residuals
from forest_density.densities.residual.student import Student, unstretch
from forest_density.densities.score_forest import GRID_REACH, ScoreForest
from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions

POINTS_A_STRETCH = 16  # for the mean value around a grid point; a margin with separate modes can jump there
POINTS_A_STRETCH_BY_ROW = 4  # where each row has margins of its own
LEAST_SHARE = 1e-5  # a term with less of a row's posterior than this is left out of its means
MEAN_TOLERANCE = 0.02  # of a residual, when a score is found from it for a mean...
DRAW_TOLERANCE = 1e-6  # ...and for a draw
# A mean under Student's law is a sum over its quantiles at the normal law's probabilities of even points.
MEAN_REACH = 4.5
MEAN_POINTS = 91
MEAN_POINTS_FOR_STEPS = 361  # the error at a step is up to half a point's weight, here 0.005


class Inference:
    """`cells` is (variables, rows). `noise` is needed by a term on the residuals, if there is one and a row has gaps.

    `logs` (1 + terms, rows) is the log of each term's weight times its density of the known cells, the forest first.
    """

    def __init__(
        self,
        margins: Margins,
        forest: ScoreForest,
        terms: list[Term],
        cells: Cells,
        conditions: Conditions,
        grid_sizes: np.ndarray,
        noise: Noise | None,
    ) -> None:
        self._margins, self._terms, self._cells, self._conditions = margins, terms, cells, conditions
        self._messages = messages = MessagePassing(forest, margins, cells, conditions, grid_sizes)
        logs, covered = [messages.log_likelihood], forest.with_residuals(margins.discrete)
        independent = cells.log_mass().sum(axis=0) if terms else 0
        for term in terms:
            if not term.on_residuals:
                logs.append(independent + log_copula(term.law, cells.T, margins.discrete))
            elif noise is None:
                residuals = forest.residuals(cells.low, covered).T
                logs.append(messages.log_likelihood + log_copula_of_residuals(term.law, residuals, covered))
            else:
                self._posterior = ResidualPosterior(forest, covered, messages, term.law, noise)
                logs.append(messages.log_likelihood + self._posterior.log_ratio)
        weights = [term.weight for term in terms]
        self.logs = np.array(logs) + np.log([1 - sum(weights), *weights])[:, None]

    def log_density(self) -> np.ndarray:
        return np.where(self._cells.gaps.all(axis=0), 0, logsumexp(self.logs, axis=0))

    def means(self) -> np.ndarray:
        """The mean value (variables, rows) of each gap, in the data's units. It is zero at the known cells."""
        shares = softmax(self.logs, axis=0)
        shares[shares < LEAST_SHARE] = 0
        shares /= shares.sum(axis=0)
        means = np.zeros(self._cells.shape)
        for posterior in self._messages.posteriors() if shares[0].any() else ():
            means[posterior.node, posterior.unknown] = shares[0, posterior.unknown] * self._forest_means(posterior)
        values = _Values(self._margins, self._conditions, self._cells.gaps) if self._terms else None
        for term, share in zip(self._terms, shares[1:], strict=True):
            if values and share.any():
                means += share * (
                    self._residual_means(values, share > 0)
                    if term.on_residuals
                    else self._copula_means(values, term.law, share > 0)
                )
        return means

    def _forest_means(self, posterior: Posterior) -> np.ndarray:
        node, unknown, chances = posterior
        grid, (strata, which) = self._messages.grid(node), self._conditions[unknown].distinct()
        bounds = np.tile(np.append(grid, 2 * grid[-1] - grid[-2]) - (grid[1] - grid[0]) / 2, (len(strata), 1))
        if node in self._messages.states:
            bounds[which] = self._messages.states[node].bounds
        count = POINTS_A_STRETCH if len(strata) == 1 else POINTS_A_STRETCH_BY_ROW
        scores = bounds[:, :-1, None] + np.diff(bounds)[..., None] * (np.arange(count) + 0.5) / count
        values = self._margins.quantiles(node, scores.reshape(len(strata), -1), strata).reshape(scores.shape)
        return np.vecdot(chances, values.mean(axis=2)[which])

    def _copula_means(self, values: "_Values", law: Student, wanted: np.ndarray) -> np.ndarray:
        means, discrete = np.zeros(self._cells.shape), self._margins.discrete
        steps = self._cells.gaps[discrete].any()
        points = np.linspace(-MEAN_REACH, MEAN_REACH, MEAN_POINTS_FOR_STEPS if steps else MEAN_POINTS)
        for rows in law.batches(np.flatnonzero(wanted)):
            conditional = condition(law, self._cells[:, rows].T, discrete)[0]
            at, nodes = np.nonzero(self._cells.gaps[:, rows].T)
            degrees, which = np.unique(np.rint(conditional.degrees - law.degrees), return_inverse=True)
            quantiles = stdtrit(law.degrees + degrees[:, None], ndtr(points))[which[at]]
            spreads = np.sqrt(conditional.variances()[at, nodes, None])
            scores = unstretch(conditional.means[at, nodes, None] + spreads * quantiles, law.degrees)
            means[nodes, rows[at]] = values.at(nodes, rows[at], scores) @ softmax(-0.5 * points**2)
        return means

    def _residual_means(self, values: "_Values", wanted: np.ndarray) -> np.ndarray:
        means, (nodes, rows) = np.zeros(self._cells.shape), np.nonzero(self._cells.gaps & wanted)
        draws = self._posterior.draws(MEAN_TOLERANCE, wanted, self._conditions.strata[:, None])
        means[nodes, rows] = values.at(nodes, rows, draws[nodes, rows]).mean(axis=1)
        for node in np.flatnonzero(self._messages.informed.any(axis=1)).tolist():  # particles say more than draws
            rows, scores, weights = self._posterior.informed(node)
            means[node, rows] = np.vecdot(values.at(np.full(len(rows), node), rows, scores), weights)
        return means

    def sample(self, rng: np.random.Generator, conditions: Conditions) -> np.ndarray:
        """Scores (variables, draws) given the only row, with a draw for each row of the `conditions`.

        The `noise` must hold that many draws. Unless all of the row is unknown, the conditions must be its own.
        """
        if not self._terms:
            return self._messages.sample(rng, conditions)
        count = len(conditions)
        chosen = rng.choice(len(self.logs), count, p=softmax(self.logs[:, 0]))
        scores = np.empty((len(self._cells), count))
        for at in np.unique(chosen):
            term, own = self._terms[at - 1], conditions[chosen == at]
            if at == 0:
                draws = self._messages.sample(rng, own)
            elif term.on_residuals:
                picked, strata = rng.permutation(count)[: len(own)], conditions.strata.copy()
                strata[picked] = own.strata
                draws = self._posterior.draws(DRAW_TOLERANCE, np.ones(1, dtype=bool), strata)[:, 0, picked]
            else:
                conditional = condition(term.law, self._cells.T, self._margins.discrete)[0]
                draws = unstretch(conditional.draw(rng, len(own)), term.law.degrees).T
            scores[:, chosen == at] = draws
        return scores


class _Values:
    """The margins' quantile functions. Where all rows share them, they are interpolated from a fine grid."""

    SIZE = 1601

    def __init__(self, margins: Margins, conditions: Conditions, gaps: np.ndarray) -> None:
        self._margins, self._conditions, wanted = margins, conditions, gaps.any(axis=1)
        if not margins.conditional:
            grid, nodes = np.linspace(-GRID_REACH, GRID_REACH, self.SIZE)[None], np.flatnonzero(wanted).tolist()
            self._table = np.concatenate([margins.quantiles(node, grid, conditions[:1])[0] for node in nodes])
            self._starts = self.SIZE * (np.cumsum(wanted) - 1)

    def at(self, nodes: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Line k of `scores` belongs to the variable `nodes[k]` in the row `rows[k]`."""
        if self._margins.conditional:
            values = np.clip(scores, -GRID_REACH, GRID_REACH)
            for node in np.unique(nodes).tolist():
                own = nodes == node
                values[own] = self._margins.quantiles(node, values[own], self._conditions[rows[own]].compact())
            return values
        positions = np.clip((scores + GRID_REACH) * ((self.SIZE - 1) / (2 * GRID_REACH)), 0, self.SIZE - 1.001)
        below = positions.astype(int)
        lower, upper = (self._table[self._starts[nodes, None] + below + step] for step in (0, 1))
        return lower + (positions - below) * (upper - lower)
