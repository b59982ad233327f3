"""What a batch of rows says under the whole mixture: their density, the means of their gaps, and draws."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax, stdtrit

from forest_density.densities.message_passing import MessagePassing, Posterior
from forest_density.densities.residual.dichotomies import Dichotomies
from forest_density.densities.residual.gaps import Noise, ResidualPosterior
from forest_density.densities.residual.law import NEGLIGIBLE, condition, log_copula_of_residuals, log_terms
from forest_density.densities.residual.student import Student, stretch, unstretch
from forest_density.densities.score_forest import GRID_REACH
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

POINTS_A_STRETCH = 16  # for the mean value around a grid point; a margin with separate modes can jump there
POINTS_A_STRETCH_BY_ROW = 4  # where each row has margins of its own
MEAN_TOLERANCE = 0.02  # of a residual, when a score is found from it for a mean...
DRAW_TOLERANCE = 1e-6  # ...and for a draw
# A mean under Student's law is a sum over its quantiles at the normal law's probabilities of even points.
MEAN_REACH = 4.5
MEAN_POINTS = 91
MEAN_POINTS_FOR_STEPS = 361  # the error at a step is up to half a point's weight, here 0.005


class Accuracy(NamedTuple):
    """Of what rows with gaps say."""

    particles: int  # for each cluster of gaps (see `residual/gaps.py`), times the variables
    least_share: float  # a term with less of a row's posterior is left out of its means
    negligible: float  # a row whose known residuals leave their term this many nats behind the others is not sampled
    tabulated: bool  # whether residuals are interpolated from a grid


FINE = Accuracy(particles=2**15, least_share=1e-5, negligible=np.inf, tabulated=False)
ROUGH = Accuracy(particles=2**13, least_share=5e-4, negligible=NEGLIGIBLE, tabulated=True)  # enough for a mean


class Inference:
    """`intervals` is (variables, rows). `noise` is needed by a term on the residuals, if a row has gaps. `logs` (1 +
    terms, rows) is the log of each term's weight times its density of the known scores, the forest first."""

    def __init__(
        self,
        density: "CopulaDensity",
        intervals: Intervals,
        conditions: Conditions,
        *,
        grid_sizes: np.ndarray,
        noise: Noise | None,
        accuracy: Accuracy = FINE,
    ) -> None:
        margins = density.margins
        forest = density.forest
        terms = density.residual
        self._least_share = accuracy.least_share
        self._margins, self._terms, self._intervals, self._conditions = margins, terms, intervals, conditions
        self._messages = messages = MessagePassing(forest, margins, intervals, conditions, grid_sizes)
        self._questions = Dichotomies(margins)
        self._split = self._questions.split(intervals, conditions).T  # as the terms on the scores take them
        weights, has_residual = [term.weight for term in terms], forest.with_residuals(margins.discrete)
        log_weights = np.log([1 - sum(weights), *weights])
        self.logs = log_weights[:, None] + messages.log_likelihood
        if on_scores := [at for at, term in enumerate(terms, 1) if not term.on_residuals]:
            copulas = log_terms([terms[at - 1] for at in on_scores], self._split, self._questions.discrete)
            self.logs[on_scores] = log_weights[on_scores, None] + intervals.log_mass().sum(axis=0) + copulas
        for at, term in enumerate(terms, 1):
            if term.on_residuals and noise is None:
                residuals = forest.residuals(intervals.low, has_residual).T
                self.logs[at] += log_copula_of_residuals(term.law, residuals, has_residual)
            elif term.on_residuals and noise is not None:
                floors = self.logs[[0, *on_scores]].max(axis=0) - accuracy.negligible - self.logs[at]
                noise = noise._replace(tabulated=accuracy.tabulated)
                self._posterior = ResidualPosterior(forest, messages, term.law, noise, floors)
                self.logs[at] += self._posterior.log_ratio

    def log_density(self) -> np.ndarray:
        return np.where(self._intervals.gaps.all(axis=0), 0, logsumexp(self.logs, axis=0))

    def means(self) -> np.ndarray:
        """The mean value (variables, rows) of each gap, or a category's likeliest level. It is zero elsewhere."""
        shares = softmax(self.logs, axis=0)
        shares[shares < self._least_share] = 0
        shares /= shares.sum(axis=0)
        averages = _Averages(self._intervals.shape, self._margins.categories)
        for posterior in self._messages.posteriors() if shares[0].any() else ():
            rows = np.flatnonzero(posterior.unknown)
            nodes = np.full(len(rows), posterior.node)
            averages.add(shares[0], _Outcomes(nodes, rows, self._grid_values(posterior), posterior.chances))
        values = _Values(self._margins, self._conditions, self._intervals.gaps) if self._terms else None
        for term, share in zip(self._terms, shares[1:], strict=True):
            if values and share.any():
                outcomes = self._of_residuals if term.on_residuals else partial(self._of_scores, term.law)
                for each in outcomes(values, share > 0):
                    averages.add(share, each)
        return averages.result()

    def _grid_values(self, posterior: Posterior) -> np.ndarray:
        """The mean value (rows, points) over the stretch of each grid point."""
        node, unknown, _ = posterior
        grid, (strata, which) = self._messages.grid(node), self._conditions[unknown].distinct()
        bounds = np.tile(np.append(grid, 2 * grid[-1] - grid[-2]) - (grid[1] - grid[0]) / 2, (len(strata), 1))
        if node in self._messages.states:
            bounds[which] = self._messages.states[node].bounds
        count = POINTS_A_STRETCH if len(strata) == 1 else POINTS_A_STRETCH_BY_ROW
        scores = bounds[:, :-1, None] + np.diff(bounds)[..., None] * (np.arange(count) + 0.5) / count
        values = self._margins.quantiles(node, scores.reshape(len(strata), -1), strata).reshape(scores.shape)
        return values.mean(axis=2)[which]

    def _of_scores(self, law: Student, values: "_Values", wanted: np.ndarray) -> Iterator["_Outcomes"]:
        numbers = self._intervals.gaps
        numbers[list(self._questions.columns)] = False
        count = MEAN_POINTS_FOR_STEPS if numbers[self._margins.discrete].any() else MEAN_POINTS
        for rows in law.batches(np.flatnonzero(wanted)):
            conditional = condition(law, self._split[rows], self._questions.discrete)[0]
            means, spreads = conditional.means, np.sqrt(conditional.variances())
            at, nodes = np.nonzero(numbers[:, rows].T)
            known, which = np.unique(np.rint(conditional.degrees - law.degrees), return_inverse=True)
            quantiles = np.array([_student_quantiles(law.degrees + each, count) for each in known.tolist()])
            scores = unstretch(means[at, nodes, None] + spreads[at, nodes, None] * quantiles[which[at]], law.degrees)
            chances = softmax(-0.5 * _even_points(count) ** 2)
            yield _Outcomes(nodes, rows[at], values.at(nodes, rows[at], scores), chances)
            for node, columns in self._questions.columns.items():
                if (unknown := self._intervals[node, rows].gaps).any():
                    conditions = self._conditions[rows[unknown]]
                    thresholds = stretch(self._questions.thresholds(node, conditions).T, law.degrees)[0]
                    distances = (thresholds - means[unknown][:, columns]) / spreads[unknown][:, columns]
                    of_yes = ndtr(unstretch(distances, conditional.degrees[unknown, None]))
                    chances = self._questions.level_chances(node, of_yes, conditions)
                    yield _Outcomes(np.full(unknown.sum(), node), rows[unknown], np.indices(chances.shape)[1], chances)

    def _of_residuals(self, values: "_Values", wanted: np.ndarray) -> Iterator["_Outcomes"]:
        informed = self._messages.informed[:-1]
        nodes, rows = np.nonzero(self._intervals.gaps & wanted & ~informed)
        draws = self._posterior.draws(MEAN_TOLERANCE, wanted, self._conditions.strata[:, None])[nodes, rows]
        yield _Outcomes(nodes, rows, values.at(nodes, rows, draws), np.full(draws.shape[1], 1 / draws.shape[1]))
        for node in np.flatnonzero(informed[:, wanted].any(axis=1)).tolist():  # particles say more than draws
            rows, scores, weights = self._posterior.informed(node, wanted)
            nodes = np.full(len(rows), node)
            yield _Outcomes(nodes, rows, values.at(nodes, rows, scores), weights)

    def sample(self, rng: np.random.Generator, conditions: Conditions) -> np.ndarray:
        """Scores (variables, draws) given the only row, with a draw for each row of the `conditions`. The `noise` must
        hold that many draws. Unless all of the row is unknown, the conditions must be its own."""
        if not self._terms:
            return self._messages.sample(rng, conditions)
        count = len(conditions)
        chosen = rng.choice(len(self.logs), count, p=softmax(self.logs[:, 0]))
        scores = np.empty((len(self._intervals), count))
        for at in np.unique(chosen):
            term, some = self._terms[at - 1], conditions[chosen == at]
            if at == 0:
                draws = self._messages.sample(rng, some)
            elif term.on_residuals:
                picked, strata = rng.permutation(count)[: len(some)], conditions.strata.copy()
                strata[picked] = some.strata
                draws = self._posterior.draws(DRAW_TOLERANCE, np.ones(1, dtype=bool), strata)[:, 0, picked]
            else:
                conditional = condition(term.law, self._split, self._questions.discrete)[0]
                answers = unstretch(conditional.draw(rng, len(some)), term.law.degrees).T
                draws = self._questions.joined(answers, some, rng)
            scores[:, chosen == at] = draws
        return scores


def _even_points(count: int) -> np.ndarray:
    return np.linspace(-MEAN_REACH, MEAN_REACH, count)


@lru_cache(maxsize=1024)  # the laws of a mixture ask for the same ones
def _student_quantiles(degrees: float, count: int) -> np.ndarray:
    return stdtrit(degrees, ndtr(_even_points(count)))


class _Outcomes(NamedTuple):
    """For the gaps of some `nodes` in some `rows`: possible `values` (gaps, any number), and their `chances`."""

    nodes: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    chances: np.ndarray


class _Averages:
    """Adds up the outcomes of the mixture's parts: a number's into its mean, and a category's into chances."""

    def __init__(self, shape: tuple[int, ...], categories: dict[int, np.ndarray]) -> None:
        self._means = np.zeros(shape)
        self._chances = {node: np.zeros((shape[1], len(shares))) for node, shares in categories.items()}

    def add(self, shares: np.ndarray, outcomes: _Outcomes) -> None:
        """`shares` (rows,) are the part's."""
        nodes, rows, values, chances = outcomes
        self._means[nodes, rows] += shares[rows] * np.vecdot(values, chances)
        for node in self._chances.keys() & set(nodes.tolist()):
            lines = nodes == node
            weights = shares[rows[lines], None] * np.broadcast_to(chances, values.shape)[lines]
            np.add.at(self._chances[node], (rows[lines, None], np.rint(values[lines]).astype(int)), weights)

    def result(self) -> np.ndarray:
        for node, chances in self._chances.items():
            self._means[node] = chances[:, :-1].argmax(axis=1)
        return self._means


class _Values:
    """The margins' quantile functions. Where all rows share them, they are interpolated from a fine grid."""

    SIZE = 1601

    def __init__(self, margins: Margins, conditions: Conditions, gaps: np.ndarray) -> None:
        self._margins, self._conditions, wanted = margins, conditions, gaps.any(axis=1)
        if not margins.design.all:
            grid, nodes = np.linspace(-GRID_REACH, GRID_REACH, self.SIZE)[None], np.flatnonzero(wanted).tolist()
            self._table = np.concatenate([margins.quantiles(node, grid, conditions[:1])[0] for node in nodes])
            self._starts = self.SIZE * (np.cumsum(wanted) - 1)

    def at(self, nodes: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Line k of `scores` belongs to the variable `nodes[k]` in the row `rows[k]`."""
        if self._margins.design.all:
            values = np.clip(scores, -GRID_REACH, GRID_REACH)
            for node in np.unique(nodes).tolist():
                lines = nodes == node
                values[lines] = self._margins.quantiles(node, values[lines], self._conditions[rows[lines]].compact())
            return values
        positions = np.clip((scores + GRID_REACH) * ((self.SIZE - 1) / (2 * GRID_REACH)), 0, self.SIZE - 1.001)
        below = positions.astype(int)
        lower, upper = (self._table[self._starts[nodes, None] + below + step] for step in (0, 1))
        return lower + (positions - below) * (upper - lower)
