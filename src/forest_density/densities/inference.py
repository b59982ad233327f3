"""What a batch of rows says under the whole mixture: their density, the means of their gaps, and draws."""

from collections.abc import Iterator
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax, stdtrit

from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.outcomes import Averages, Outcomes, Values
from forest_density.densities.residual.law import condition, log_terms
from forest_density.density.indicators import chances_of_levels
from forest_density.density.mixture.student import Student, stretch, unstretch
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity

# A mean under Student's law is a sum over its quantiles at the normal law's probabilities of even points.
MEAN_REACH = 4.5
MEAN_POINTS = 91
MEAN_POINTS_FOR_STEPS = 361  # the error at a step is up to half a point's weight, here 0.005
FOREST, GROWN, FIRST_TERM = 0, 1, 2  # the parts of the mixture


class _Category(NamedTuple):
    """The `columns` of its questions; and for each row, whether it is `missing`, the `thresholds` of the questions, and
    the `chances` of the levels under its margin."""

    node: int
    columns: np.ndarray
    missing: np.ndarray
    thresholds: np.ndarray
    chances: np.ndarray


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
        log_likelihood = self._pass_messages(grid_sizes, for_means)
        self._questions = density.questions
        self._split = self._questions.split(intervals, conditions).T  # as the Student laws take them
        weights = np.array([term.weight for term in terms])
        self.logs = np.full((FIRST_TERM + len(terms), len(conditions)), -np.inf)
        self.logs[FOREST] = np.log(1 - weights.sum() - (grown.weight if grown else 0)) + log_likelihood
        if terms:
            copulas = log_terms(terms, self._split, self._questions.discrete)
            self.logs[FIRST_TERM:] = np.log(weights)[:, None] + intervals.log_mass().sum(axis=0) + copulas
        if grown is not None:
            as_the_forest = np.log(grown.weight) + log_likelihood
            self.logs[GROWN] = as_the_forest + self._weigh_grown(for_means, self.logs.max(axis=0) - as_the_forest)

    # The next five sum out the gaps on grids of scores. `finite/inference.py` has them for tables of states.

    def _pass_messages(self, grid_sizes: np.ndarray, for_means: bool) -> np.ndarray:
        """Returns each row's log-likelihood under the forest."""
        forest, intervals = self._density.forest, self._intervals
        self.messages = MessagePassing(forest, self._margins, intervals, self._conditions, grid_sizes, for_means)
        self._values = Values(self.messages)
        return self.messages.log_likelihood

    def _weigh_grown(self, for_means: bool, others: np.ndarray) -> np.ndarray:
        """Returns the log ratio of `GrownLaw.given`."""
        assert self._density.grown is not None
        self._grown = self._density.grown.given(self.messages, for_means, others)
        return self._grown.log_ratio

    def _of_forest(self, nodes: np.ndarray) -> Iterator[Outcomes]:
        if wanted := set(nodes.tolist()):
            yield from (self._values.on_grid(each) for each in self.messages.posteriors if each.node in wanted)

    def _of_grown(self, wanted: np.ndarray) -> Iterator[Outcomes]:
        yield from self._grown.outcomes(self._values, wanted)

    def _values_at(self, nodes: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self._values.at(nodes, rows, scores)

    def log_density(self) -> np.ndarray:
        return np.where(self._intervals.gaps.all(axis=0), 0, logsumexp(self.logs, axis=0))

    def means(self) -> np.ndarray:
        """The mean value (variables, rows) of each gap, or a category's likeliest level. It is zero elsewhere."""
        shares = softmax(self.logs, axis=0)
        shares[shares < self._density.least_share] = 0
        shares /= shares.sum(axis=0)
        averages = Averages(self._intervals.shape, self._margins.categories)
        if shares[FIRST_TERM:].any():
            # To the Student laws, unlinked variables follow their margins. They have no edges, so the forest agrees.
            for each in self._of_forest(self._questions.others):
                averages.add(shares[FIRST_TERM:].sum(axis=0), each)
        for part in np.flatnonzero(shares.any(axis=1)).tolist():
            if part == FOREST:
                outcomes = self._of_forest(np.arange(len(self._margins)))
            elif part == GROWN:
                outcomes = self._of_grown(shares[part] > 0)
            else:
                outcomes = self._of_scores(self._density.residual[part - FIRST_TERM].law, shares[part] > 0)
            for each in outcomes:
                averages.add(shares[part], each)
        return averages.result()

    # A mixture has hundreds of Student laws, so what they all need is worked out once.

    @cached_property
    def _missing_numbers(self) -> np.ndarray:
        """Shape (rows, the variables of the Student laws)."""
        variables = self._questions.variables
        return self._intervals.gaps[variables].T & ~np.isin(variables, list(self._questions.columns))

    @cached_property
    def _categories(self) -> list[_Category]:
        conditions = self._conditions
        return [
            _Category(
                node=node,
                columns=columns,
                missing=self._intervals[node].gaps,
                thresholds=self._questions.thresholds(node, conditions).T,
                chances=self._margins.level_chances(node, conditions)[conditions.strata],
            )
            for node, columns in self._questions.columns.items()
        ]

    def _of_scores(self, law: Student, wanted: np.ndarray) -> Iterator[Outcomes]:
        variables, numbers = self._questions.variables, self._missing_numbers
        count = MEAN_POINTS_FOR_STEPS if numbers[:, self._margins.discrete[variables]].any() else MEAN_POINTS
        for rows in law.batches(np.flatnonzero(wanted)):
            conditional = condition(law, self._split[rows], self._questions.discrete)[0]
            means, spreads = conditional.means, np.sqrt(conditional.variances())
            at, columns = np.nonzero(numbers[rows])
            known, which = np.unique(np.rint(conditional.degrees - law.degrees), return_inverse=True)
            quantiles = np.array([_student_quantiles(law.degrees + each, count) for each in known.tolist()])
            stretched = means[at, columns, None] + spreads[at, columns, None] * quantiles[which[at]]
            nodes, scores = variables[columns], unstretch(stretched, law.degrees)
            yield Outcomes(nodes, rows[at], self._values_at(nodes, rows[at], scores), _point_chances(count))
            for category in self._categories:
                if (unknown := category.missing[rows]).any():
                    gaps, answers = rows[unknown], np.ix_(unknown, category.columns)
                    thresholds = stretch(category.thresholds[gaps], law.degrees)[0]
                    distances = (thresholds - means[answers]) / spreads[answers]
                    of_yes = ndtr(unstretch(distances, conditional.degrees[unknown, None]))
                    chances = chances_of_levels(of_yes, category.chances[gaps])
                    yield Outcomes(np.full(len(gaps), category.node), gaps, np.indices(chances.shape)[1], chances)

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


@cache
def _point_chances(count: int) -> np.ndarray:
    return softmax(-0.5 * _even_points(count) ** 2)


@lru_cache(maxsize=1024)  # the laws of a mixture ask for the same ones
def _student_quantiles(degrees: float, count: int) -> np.ndarray:
    return stdtrit(degrees, ndtr(_even_points(count)))
