"""What a batch of rows says under the whole mixture: their density, the means of their gaps, and draws."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp, ndtr, softmax, stdtrit

from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.outcomes import Averages, Outcomes, Values
from forest_density.densities.residual.law import condition, log_terms
from forest_density.densities.residual.student import Student, stretch, unstretch
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

# A mean under Student's law is a sum over its quantiles at the normal law's probabilities of even points.
MEAN_REACH = 4.5
MEAN_POINTS = 91
MEAN_POINTS_FOR_STEPS = 361  # the error at a step is up to half a point's weight, here 0.005
FOREST, GROWN, FIRST_TERM = 0, 1, 2  # the parts of the mixture


class Inference:
    """`intervals` is (variables, rows). `logs` (parts, rows) is the log of each part's weight times its density of the
    known scores. Means can be asked for only if it is made `for_means`."""

    def __init__(
        self,
        density: "CopulaDensity",
        intervals: Intervals,
        conditions: Conditions,
        *,
        grid_sizes: np.ndarray,
        for_means: bool = False,
    ) -> None:
        margins, terms, grown = density.margins, density.residual, density.grown
        self._density, self._margins, self._intervals, self._conditions = density, margins, intervals, conditions
        self.messages = messages = MessagePassing(density.forest, margins, intervals, conditions, grid_sizes, for_means)
        self._questions = density.questions
        self._split = self._questions.split(intervals, conditions).T  # as the Student laws take them
        weights = np.array([term.weight for term in terms])
        self.logs = np.full((FIRST_TERM + len(terms), len(conditions)), -np.inf)
        self.logs[FOREST] = np.log(1 - weights.sum() - (grown.weight if grown else 0)) + messages.log_likelihood
        if terms:
            copulas = log_terms(terms, self._split, self._questions.discrete)
            self.logs[FIRST_TERM:] = np.log(weights)[:, None] + intervals.log_mass().sum(axis=0) + copulas
        if grown is not None:
            as_the_forest = np.log(grown.weight) + messages.log_likelihood
            self._grown = grown.given(messages, for_means, others=self.logs.max(axis=0) - as_the_forest)
            self.logs[GROWN] = as_the_forest + self._grown.log_ratio

    def log_density(self) -> np.ndarray:
        return np.where(self._intervals.gaps.all(axis=0), 0, logsumexp(self.logs, axis=0))

    def means(self) -> np.ndarray:
        """The mean value (variables, rows) of each gap, or a category's likeliest level. It is zero elsewhere."""
        shares = softmax(self.logs, axis=0)
        shares[shares < self._density.least_share] = 0
        shares /= shares.sum(axis=0)
        averages, values = Averages(self._intervals.shape, self._margins.categories), Values(self.messages)
        if shares[FIRST_TERM:].any():
            for each in self._of_unlinked(values):
                averages.add(shares[FIRST_TERM:].sum(axis=0), each)
        for part in np.flatnonzero(shares.any(axis=1)).tolist():
            if part == FOREST:
                outcomes: Iterable[Outcomes] = map(values.on_grid, self.messages.posteriors)
            elif part == GROWN:
                outcomes = self._grown.outcomes(values, shares[part] > 0)
            else:
                outcomes = self._of_scores(self._density.residual[part - FIRST_TERM].law, values, shares[part] > 0)
            for each in outcomes:
                averages.add(shares[part], each)
        return averages.result()

    def _of_unlinked(self, values: Values) -> Iterator[Outcomes]:
        """To the Student laws, these follow their margins. They have no edges, so the forest says the same."""
        if others := set(self._questions.others.tolist()):
            yield from (values.on_grid(each) for each in self.messages.posteriors if each.node in others)

    def _of_scores(self, law: Student, values: Values, wanted: np.ndarray) -> Iterator[Outcomes]:
        variables = self._questions.variables
        numbers = self._intervals.gaps[variables] & ~np.isin(variables, list(self._questions.columns))[:, None]
        count = MEAN_POINTS_FOR_STEPS if numbers[self._margins.discrete[variables]].any() else MEAN_POINTS
        for rows in law.batches(np.flatnonzero(wanted)):
            conditional = condition(law, self._split[rows], self._questions.discrete)[0]
            means, spreads = conditional.means, np.sqrt(conditional.variances())
            at, columns = np.nonzero(numbers[:, rows].T)
            known, which = np.unique(np.rint(conditional.degrees - law.degrees), return_inverse=True)
            quantiles = np.array([_student_quantiles(law.degrees + each, count) for each in known.tolist()])
            stretched = means[at, columns, None] + spreads[at, columns, None] * quantiles[which[at]]
            nodes, scores = variables[columns], unstretch(stretched, law.degrees)
            chances = softmax(-0.5 * _even_points(count) ** 2)
            yield Outcomes(nodes, rows[at], values.at(nodes, rows[at], scores), chances)
            for node, columns in self._questions.columns.items():
                if (unknown := self._intervals[node, rows].gaps).any():
                    conditions = self._conditions[rows[unknown]]
                    thresholds = stretch(self._questions.thresholds(node, conditions).T, law.degrees)[0]
                    distances = (thresholds - means[unknown][:, columns]) / spreads[unknown][:, columns]
                    of_yes = ndtr(unstretch(distances, conditional.degrees[unknown, None]))
                    chances = self._questions.level_chances(node, of_yes, conditions)
                    yield Outcomes(np.full(unknown.sum(), node), rows[unknown], np.indices(chances.shape)[1], chances)

    def sample(self, rng: np.random.Generator, conditions: Conditions) -> np.ndarray:
        """Scores (variables, draws) given the only row, with a draw for each row of the `conditions`. Unless all of the
        row is unknown, the conditions must be its own."""
        if not self._density.residual and self._density.grown is None:
            return self.messages.sample(rng, conditions)
        chosen = rng.choice(len(self.logs), len(conditions), p=softmax(self.logs[:, 0]))
        scores = np.empty((len(self._intervals), len(conditions)))
        for part in np.unique(chosen).tolist():
            scores[:, chosen == part] = self.sample_part(part, rng, conditions[chosen == part])
        return scores

    def sample_part(self, part: int, rng: np.random.Generator, conditions: Conditions) -> np.ndarray:
        if part == FOREST:
            return self.messages.sample(rng, conditions)
        if part == GROWN and self._density.grown is not None:
            return self._density.grown.sample(self.messages, conditions, rng)
        law = self._density.residual[part - FIRST_TERM].law
        conditional = condition(law, self._split, self._questions.discrete)[0]
        answers = unstretch(conditional.draw(rng, len(conditions)), law.degrees).T
        return self._questions.joined(answers, conditions, rng)


def _even_points(count: int) -> np.ndarray:
    return np.linspace(-MEAN_REACH, MEAN_REACH, count)


@lru_cache(maxsize=1024)  # the laws of a mixture ask for the same ones
def _student_quantiles(degrees: float, count: int) -> np.ndarray:
    return stdtrit(degrees, ndtr(_even_points(count)))
