"""What a batch of rows says under the whole mixture: their density, the means of their gaps, and draws."""

import numpy as np
from scipy.special import logsumexp, ndtr, softmax, stdtrit

from forest_density.densities.margins.margin import Margins, log_standard_normal
from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.residual.gaps import Noise, ResidualPosterior
from forest_density.densities.residual.law import Term, log_copula
from forest_density.densities.residual.student import Conditional, Student, stretch, unstretch
from forest_density.densities.score_forest import GRID_REACH, ScoreForest

POINTS_A_CELL = 16  # for the mean value in a grid cell; a margin with separate modes can jump inside one
LEAST_SHARE = 1e-5  # a term with less of a row's posterior than this is left out of its means
MEAN_TOLERANCE, DRAW_TOLERANCE = 0.02, 1e-6  # of a residual, when a score is found from it
# A mean under Student's law is a sum over its quantiles at the normal law's probabilities of these points.
_POINTS = np.linspace(-4.5, 4.5, 91)
_POINT_WEIGHTS = softmax(-0.5 * _POINTS**2)


class Inference:
    """`scores` (variables, rows) has NaN for what is unknown. `noise` is needed by a term on the residuals, if any is.

    `logs` (1 + terms, rows) is the log of each term's weight times its density of the known scores, the forest first.
    """

    def __init__(
        self, forest: ScoreForest, terms: list[Term], scores: np.ndarray, grid_sizes: np.ndarray, noise: Noise | None
    ) -> None:
        self._terms, self._scores = terms, scores
        self._messages = messages = MessagePassing(forest, scores, grid_sizes)
        logs, normal = [messages.log_likelihood], np.nansum(log_standard_normal(scores), axis=0) if terms else 0
        for term in terms:
            if not term.on_residuals:
                logs.append(normal + log_copula(term.law, scores.T))
            elif noise is None:
                logs.append(messages.log_likelihood + log_copula(term.law, forest.residuals(scores).T))
            else:
                self._posterior = ResidualPosterior(forest, messages, term.law, noise)
                logs.append(messages.log_likelihood + self._posterior.log_ratio)
        weights = [term.weight for term in terms]
        self.logs = np.array(logs) + np.log([1 - sum(weights), *weights])[:, None]

    def log_density(self) -> np.ndarray:
        return np.where(np.isnan(self._scores).all(axis=0), 0, logsumexp(self.logs, axis=0))

    def means(self, margins: Margins) -> np.ndarray:
        """The mean value (variables, rows) of each unknown, in the data's units. It is zero at the known ones."""
        shares = softmax(self.logs, axis=0)
        shares[shares < LEAST_SHARE] = 0
        shares /= shares.sum(axis=0)
        means, messages = np.zeros(self._scores.shape), self._messages
        offsets = (np.arange(POINTS_A_CELL) + 0.5) / POINTS_A_CELL - 0.5
        for node, unknown, chances in messages.posteriors() if shares[0].any() else ():
            grid = messages.grid(node)
            cell_means = margins.from_normal(node, grid[:, None] + (grid[1] - grid[0]) * offsets).mean(axis=1)
            means[node, unknown] = shares[0, unknown] * (chances @ cell_means)
        values = _ValueTable(margins, np.isnan(self._scores).any(axis=1)) if self._terms else None
        for term, share in zip(self._terms, shares[1:], strict=True):
            if values and share.any():
                means += share * (
                    self._residual_means(values, share > 0)
                    if term.on_residuals
                    else self._copula_means(values, term.law, share > 0)
                )
        return means

    def _copula_means(self, values: "_ValueTable", law: Student, wanted: np.ndarray) -> np.ndarray:
        means = np.zeros(self._scores.shape)
        for rows in law.batches(np.flatnonzero(wanted)):
            conditional = Conditional(law, stretch(self._scores[:, rows].T, law.degrees)[0])
            at, nodes = np.nonzero(np.isnan(self._scores[:, rows].T))
            degrees, which = np.unique(conditional.degrees, return_inverse=True)
            quantiles = stdtrit(degrees[:, None], ndtr(_POINTS))[which[at]]
            points = conditional.means[at, nodes, None] + np.sqrt(conditional.variances()[at, nodes, None]) * quantiles
            means[nodes, rows[at]] = values.at(nodes, unstretch(points, law.degrees)) @ _POINT_WEIGHTS
        return means

    def _residual_means(self, values: "_ValueTable", wanted: np.ndarray) -> np.ndarray:
        means, (nodes, rows) = np.zeros(self._scores.shape), np.nonzero(np.isnan(self._scores) & wanted)
        means[nodes, rows] = values.at(nodes, self._posterior.draws(MEAN_TOLERANCE, wanted)[nodes, rows]).mean(axis=1)
        for node in np.flatnonzero(self._messages.informed.any(axis=1)).tolist():  # atoms say more than draws
            rows, scores, weights = self._posterior.informed(node)
            means[node, rows] = np.vecdot(values.at(np.full(len(rows), node), scores), weights)
        return means

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Scores (variables, count) given the only row. The `noise` must hold that many draws."""
        if not self._terms:
            return self._messages.sample(count, rng)
        chosen = rng.choice(len(self.logs), count, p=softmax(self.logs[:, 0]))
        scores = np.empty((len(self._scores), count))
        for at in np.unique(chosen):
            term, size = self._terms[at - 1], int((chosen == at).sum())
            if at == 0:
                draws = self._messages.sample(size, rng)
            elif term.on_residuals:
                draws = self._posterior.draws(DRAW_TOLERANCE)[:, 0, rng.permutation(count)[:size]]
            else:
                conditional = Conditional(term.law, stretch(self._scores.T, term.law.degrees)[0])
                draws = unstretch(conditional.draw(rng, size), term.law.degrees).T
            scores[:, chosen == at] = draws
        return scores


class _ValueTable:
    """The margins' quantile functions on a fine grid of scores, to interpolate for many variables at once."""

    SIZE = 1601

    def __init__(self, margins: Margins, wanted: np.ndarray) -> None:
        grid = np.linspace(-GRID_REACH, GRID_REACH, self.SIZE)
        self._table = np.concatenate([margins.from_normal(node, grid) for node in np.flatnonzero(wanted).tolist()])
        self._starts = self.SIZE * (np.cumsum(wanted) - 1)

    def at(self, nodes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Row k of `scores` belongs to the variable `nodes[k]`."""
        positions = np.clip((scores + GRID_REACH) * ((self.SIZE - 1) / (2 * GRID_REACH)), 0, self.SIZE - 1.001)
        cells = positions.astype(int)
        lower, upper = (self._table[self._starts[nodes, None] + cells + step] for step in (0, 1))
        return lower + (positions - cells) * (upper - lower)
