"""The forest's density f(z), times a Student-t copula c(e) of its residuals e.

Its mass is one, since z -> e maps f to the standard normal law. A discrete variable has no single residual, and nor
have its children, so those are left independent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.grown import GrownLaw, GrownPosterior
from forest_density.densities.inference import FIRST_TERM, FOREST, GROWN
from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.outcomes import Outcomes, Values
from forest_density.densities.residual.law import NEGLIGIBLE
from forest_density.density.mixture.student import Student
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.residual_copula.forest import ResidualForest, log_copula_of_residuals
from forest_density.storage.released.residual_copula.gaps import Noise, ResidualPosterior

MEAN_TOLERANCE = 0.02  # of a residual, when a score is found from it for a mean...
DRAW_TOLERANCE = 1e-6  # ...and for a draw
PARTICLE_RANGE = 64, 4096
PARTICLES_A_MEAN_DRAW = 4
PARTICLES_A_DRAW = 16  # so that few drawn rows share one
SAMPLING_PARTICLE_RANGE = 2**14, 2**18
MOST_SAMPLING_NUMBERS = 2**23


class Accuracy(NamedTuple):
    """Of what rows with gaps say."""

    particles: int  # for each cluster of gaps, times the variables
    negligible: float  # a row whose known residuals leave this law so many nats behind the others is not sampled
    tabulated: bool  # whether residuals are interpolated from a grid


FINE = Accuracy(particles=2**15, negligible=np.inf, tabulated=False)
ROUGH = Accuracy(particles=2**13, negligible=NEGLIGIBLE, tabulated=True)  # enough for a mean


@dataclass(frozen=True)
class ResidualCopula(GrownLaw):
    weight: float
    law: Student
    forest: ResidualForest
    imputing: Accuracy
    noise: Noise | None = None  # while rows are drawn

    def to_record(self) -> dict[str, Any]:
        raise TypeError("A released model is saved as the contents of its file.")

    def numbers_a_row(self, gaps: int) -> int:
        particles = self._particles(FINE)
        return 3 * particles * gaps + len(self.law.mean) * particles // PARTICLES_A_MEAN_DRAW

    def _particles(self, accuracy: Accuracy) -> int:
        return 2 ** int(np.log2(np.clip(accuracy.particles / len(self.law.mean), *PARTICLE_RANGE)))

    def given(self, messages: MessagePassing, for_means: bool, others: np.ndarray) -> GrownPosterior:
        if not messages.unknown.any():
            has_residual = self.forest.with_residuals(messages.margins.discrete)
            residuals = self.forest.residuals(messages.intervals.low[:-1], has_residual).T
            return GrownPosterior(log_copula_of_residuals(self.law, residuals, has_residual), lambda values, wanted: [])
        accuracy = self.imputing if for_means else FINE
        particles, rng = self._particles(accuracy), np.random.default_rng(0)
        noise = self.noise or Noise.make(self.law, particles, particles // PARTICLES_A_MEAN_DRAW, rng, mirrored=True)
        noise = noise._replace(tabulated=accuracy.tabulated)
        posterior = ResidualPosterior(self.forest, messages, self.law, noise, floors=others - accuracy.negligible)
        return GrownPosterior(posterior.log_ratio, partial(_outcomes, posterior, messages))

    def sample(self, messages: MessagePassing, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        """The `noise` must hold at least this many draws."""
        assert self.noise is not None
        posterior = ResidualPosterior(self.forest, messages, self.law, self.noise, floors=np.full(1, -np.inf))
        count = len(self.noise.tails)
        picked, strata = rng.permutation(count)[: len(conditions)], np.full(count, conditions.strata[0])
        strata[picked] = conditions.strata
        return posterior.draws(DRAW_TOLERANCE, np.ones(1, dtype=bool), strata)[:, 0, picked]


@dataclass(frozen=True)
class WithResidualCopula(CopulaDensity):
    """It uses its random numbers as its release did, so a seed gives the rows that it gave. The copula on the residuals
    came after this many `terms_before` it."""

    terms_before: int = 0

    @cached_property
    def finite_tables(self) -> None:
        return None

    def _draw_scores(self, intervals: Intervals, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        if not isinstance(copula := self.grown, ResidualCopula):
            return super()._draw_scores(intervals, conditions, rng)
        particles, (d, count) = 1, (len(intervals), len(conditions))
        if not intervals.gaps.all():
            wanted = np.clip(PARTICLES_A_DRAW * count, *SAMPLING_PARTICLE_RANGE)
            particles = min(wanted, MOST_SAMPLING_NUMBERS // d + PARTICLE_RANGE[0])
        noise = Noise.make(copula.law, 2 ** int(np.log2(particles)), count, rng, mirrored=False)
        inference = replace(self, grown=replace(copula, noise=noise))._inference_for_draws(intervals, conditions)
        parts = np.insert([FOREST, *range(FIRST_TERM, len(inference.logs))], 1 + self.terms_before, GROWN)
        chosen, scores = rng.choice(len(parts), count, p=softmax(inference.logs[parts, 0])), np.empty((d, count))
        for at in np.unique(chosen):
            scores[:, chosen == at] = inference.sample_part(parts[at], rng, conditions[chosen == at])
        return scores


def _outcomes(
    posterior: ResidualPosterior, messages: MessagePassing, values: Values, wanted: np.ndarray
) -> Iterator[Outcomes]:
    informed = messages.informed[:-1]
    nodes, rows = np.nonzero(messages.unknown[:-1] & wanted & ~informed)
    draws = posterior.draws(MEAN_TOLERANCE, wanted, messages.conditions.strata[:, None])[nodes, rows]
    yield Outcomes(nodes, rows, values.at(nodes, rows, draws), np.full(draws.shape[1], 1 / draws.shape[1]))
    for node in np.flatnonzero(informed[:, wanted].any(axis=1)).tolist():  # particles say more than draws
        rows, scores, weights = posterior.informed(node, wanted)
        nodes = np.full(len(rows), node)
        yield Outcomes(nodes, rows, values.at(nodes, rows, scores), weights)
