"""The default density: fitted margins, and a copula on their normal scores z.

    p(x) = prod_v p_v(x_v)  *  [ w_0 * regressions(z)  +  sum_k w_k * Student_k(z) ]

Each term in the bracket is a density over that of independence, so the mass is one. Where x_v is a tie, a level or a
count, z_v is an interval, and p_v its probability.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.density.base import Density
from forest_density.density.conditionals import Conditionals
from forest_density.density.linear import LinearNetwork
from forest_density.density.mixture.model import Mixture
from forest_density.density.noise import PART, WITHIN, Noise, resample
from forest_density.density.regression.model import Regressions
from forest_density.density.sampler import GROWTH, Posterior, Sampler
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import Design
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches, one_blas_thread, thread_map
from forest_density.support.records import Record, require

Result = TypeVar("Result")

VALUES_AT_ONCE = 2**20  # known or drawn, in a batch of rows
MAX_BATCH_ROWS = 2048  # so that a narrow table still fills the threads
ROW_STEPS = 2**22  # about the nanoseconds that the sampler's first round may take for a row
FIRST_DRAWS = 64, 2048  # the fewest and the most
MEAN_DRAWS = 256, 1024  # that an imputed value is the mean of
PROPOSED_A_DRAW = 8  # so that few random draws are copies of another


class Weighted(NamedTuple):
    """A product of conditionals, with its weight in the density. With none, it only helps to explain rows."""

    weight: float
    conditionals: Conditionals


@dataclass(frozen=True)
class CopulaDensity(Density):
    """A new fit has one network, and a released file up to two, of different types.

    `pairs` are the edges of the forest."""

    kind = "regressions"
    takes_intervals = True
    margins: Margins
    pairs: np.ndarray
    networks: list[Weighted]
    mixture: Mixture
    few_draws: bool = False  # whether the sampler starts with half its fewest draws, and has two rounds
    _linear: dict[type, LinearNetwork] = field(default_factory=dict, repr=False, compare=False)

    def to_record(self) -> dict[str, Any]:
        ((weight, regressions),) = self.networks
        assert isinstance(regressions, Regressions)  # a released file is saved as it was
        record = {"margins": self.margins.to_record(), "regressions": {"weight": weight, **regressions.to_record()}}
        return record | self.mixture.to_record()

    @classmethod
    def from_record(cls, record: Record, pairs: np.ndarray, variables: int) -> Self:
        margins, part = Margins.from_record(record.part("margins"), variables), record.part("regressions")
        network, mixture = (
            Weighted(float(part["weight"]), Regressions.from_record(part, margins)),
            Mixture.from_record(record, margins),
        )
        require(
            network.weight >= 0 and np.isclose(network.weight + sum(each.weight for each in mixture.components), 1),
            "weights",
        )
        return cls(margins, pairs, [network], mixture)

    @property
    def design(self) -> Design:
        return self.margins.design

    @property
    def level_counts(self) -> dict[int, int]:
        return {variable: len(shares) - 1 for variable, shares in self.margins.categories.items()}

    @property
    def for_explaining(self) -> Self:
        """Its last network and its factors, equally weighted. Unlike a cluster, neither learns an odd row by heart.
        The sampler gives up sooner, since the weights of an odd row seldom become even."""
        weight, factors = 0.5 if self.mixture.components else 1.0, self.mixture.components[:1]
        mixture = replace(self.mixture, components=[each._replace(weight=weight) for each in factors])
        return replace(self, networks=[self.networks[-1]._replace(weight=weight)], mixture=mixture, few_draws=True)

    def linear(self, network: Conditionals, conditions: Conditions) -> LinearNetwork:
        if type(network) not in self._linear:
            self._linear[type(network)] = LinearNetwork.of(network, conditions)
        return self._linear[type(network)]

    def are_points(self, values: np.ndarray) -> np.ndarray:
        points = ~np.isnan(values)
        for variable in np.flatnonzero(self.margins.discrete).tolist():
            points[:, variable] &= self.margins.are_points(variable, values[:, variable])
        return points

    def as_observed(self, values: np.ndarray) -> np.ndarray:
        return np.where(values <= self.margins.detection_limits, -np.inf, values)

    def without_covariates(self, variable: int, values: np.ndarray, conditions: Conditions) -> np.ndarray:
        return self.margins.intervals_of(variable, values, conditions).means() if self.design.all else values

    def score_table(self, values: Any, conditions: Conditions, n_jobs: int | None) -> ScoreTable:
        return self.margins.score_table(values, conditions, "float32", n_jobs)[0]

    def log_density(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Missing values are integrated out."""
        intervals, jacobians = self.margins.intervals(values, conditions)
        return jacobians + intervals.log_mass().sum(axis=0) + self.log_copula(intervals, conditions, n_jobs)

    def log_copula(self, intervals: Intervals, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Each row's log density over that under independence. `intervals` is (variables, rows)."""

        def score(rows: np.ndarray) -> np.ndarray:
            return self._posterior(intervals[:, rows], conditions[rows].compact(), 0, Noise(None)).logs

        logs, missing = np.zeros(len(conditions)), intervals.gaps
        for rows in (np.flatnonzero(~missing.any(axis=0)), np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))):
            logs[rows] = np.concatenate([[], *_in_batches(score, rows, missing.T, 0, n_jobs)])
        return logs

    def log_copulas(self, intervals: Intervals, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Shape (2, rows): `log_copula`, and the same under the factors alone, if there are any."""
        logs = np.array([self.log_copula(intervals, conditions, n_jobs)] * 2)
        if self.mixture.components and len(conditions):
            logs[1] = self.for_explaining.mixture.log_terms(intervals, conditions)[0] - np.log(0.5)
        return logs

    def _posterior(self, intervals: Intervals, conditions: Conditions, draws: int, noise: Noise) -> Posterior:
        """Each draw comes from one term of the density, by its share of the row's."""
        networks = [each for each in self.networks if each.weight]
        found = [self._sampled(each.conditionals, intervals, conditions, draws, noise) for each in networks]
        of_networks = [np.log(each.weight) + logs for each, (logs, _) in zip(networks, found, strict=True)]
        logs = np.vstack([*of_networks, self.mixture.log_terms(intervals, conditions)])
        rows = np.nonzero(intervals.gaps)[1]
        scores = np.empty((len(rows), draws))
        if scores.size:
            chosen = resample(softmax(logs, axis=0).T, noise.uniforms(PART, np.zeros(len(conditions), int), draws))
            if chosen.max() >= len(networks):
                scores = self.mixture.draw_missing(intervals, conditions, chosen - len(networks), noise)
            for number, (_, own) in enumerate(found):
                scores = np.where(chosen[rows] == number, own, scores)
        return Posterior(logsumexp(logs, axis=0), scores)

    def _usual_draws(self, network: Conditionals) -> float:
        """A small model can afford more."""
        return FIRST_DRAWS[0] / 2 if self.few_draws else np.clip(ROW_STEPS / network.steps, *FIRST_DRAWS)

    def _sampled(
        self, network: Conditionals, intervals: Intervals, conditions: Conditions, draws: int, noise: Noise
    ) -> Posterior:
        if not intervals.gaps.any():
            return Posterior(network.log_copula(intervals, conditions), np.empty((0, draws)))
        wanted = draws / 8 if noise.rng is None else PROPOSED_A_DRAW * draws
        first = 2 ** round(np.log2(max(self._usual_draws(network), wanted)))
        sampler = Sampler(network, self.linear(network, conditions), intervals, conditions, noise)
        logs, scores = sampler.posterior(
            first, max(draws, int(not network.is_their_product)), 2 if self.few_draws else len(GROWTH)
        )
        if not network.is_their_product:
            completed = self.margins.completed(intervals, scores[:, 0], conditions)
            logs += network.log_copula(completed, conditions) - network.log_ratios(completed, conditions).sum(axis=0)
        return Posterior(logs, scores[:, :draws])

    def _draw_scores(
        self, values: np.ndarray, conditions: Conditions, draws: int, noise: Noise
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each variable with missing or censored values: their rows, and their scores (rows, draws)."""
        intervals = self.margins.intervals(values, conditions)[0]
        missing, censored = intervals.gaps, np.isneginf(values.T)
        scores = np.empty(((unknown := missing | censored).sum(), draws))
        if missing.any():
            scores[missing[unknown]] = self._posterior(intervals, conditions, draws, noise).scores
        if censored.any():
            # A censored score is taken as normal given the row's measured values, and is then cut off at its limit.
            hidden = intervals.map(lambda ends: np.where(censored, np.nan, ends))
            free = self._posterior(hidden, conditions, MEAN_DRAWS[0], Noise(None)).scores[censored[unknown]]
            means, spreads = free.mean(axis=1, keepdims=True), free.std(axis=1, keepdims=True) + 1e-3
            shares = noise.uniforms(WITHIN, (censored.cumsum(axis=0) - 1)[censored], draws)
            scores[censored[unknown]] = means + spreads * intervals[censored, None].standardised(means, spreads).at(
                shares
            )
        for variable, own in enumerate(np.split(scores, unknown.sum(axis=1).cumsum())[:-1]):
            if len(own):
                yield variable, np.flatnonzero(unknown[variable]), own

    def impute(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        filled, unknown = values.copy(), ~np.isfinite(values)
        draws = int(np.clip(self._usual_draws(self.networks[-1].conditionals), *MEAN_DRAWS))

        def fill(rows: np.ndarray) -> None:
            some = conditions[rows].compact()
            for variable, own, scores in self._draw_scores(values[rows], some, draws, Noise(None)):
                drawn = self.margins.quantiles(variable, scores, some[own])
                if levels := self.level_counts.get(variable):
                    filled[rows[own], variable] = np.argmax([(drawn == at).sum(axis=1) for at in range(levels)], axis=0)
                else:
                    filled[rows[own], variable] = drawn.mean(axis=1)

        list(_in_batches(fill, np.flatnonzero(unknown.any(axis=1)), unknown, draws, n_jobs))
        return filled

    def draw_missing(
        self,
        values: np.ndarray,
        conditions: Conditions,
        count: int,
        rng: np.random.Generator | None,
        n_jobs: int | None,
    ) -> np.ndarray:
        filled, unknown = np.tile(values, (count, 1, 1)), ~np.isfinite(values)
        seed = None if rng is None else int(rng.integers(2**63))

        def fill(rows: np.ndarray) -> None:
            some, noise = (
                conditions[rows].compact(),
                Noise(None if seed is None else np.random.default_rng([seed, rows[0]])),
            )
            for variable, own, scores in self._draw_scores(values[rows], some, count, noise):
                drawn = self.margins.draw(variable, scores.ravel(), some[own.repeat(count)]).reshape(-1, count)
                # The squeeze of `draw` into a variable's range could lift a censored value above its limit.
                if (low := np.isneginf(values[rows[own], variable])).any():
                    drawn[low] = self.margins.quantiles(variable, scores[low], some[own[low]])
                filled[:, rows[own], variable] = drawn.T

        list(_in_batches(fill, np.flatnonzero(unknown.any(axis=1)), unknown, max(count, MEAN_DRAWS[0]), n_jobs))
        return filled

    def sample(self, rng: np.random.Generator, conditions: Conditions, given: np.ndarray | None = None) -> np.ndarray:
        d, count = len(self.margins), len(conditions)
        if given is not None and count:
            parts = batches(count, VALUES_AT_ONCE // PROPOSED_A_DRAW // min(d, 64))
            drawn = [self.draw_missing(given[None], conditions[:1], part.stop - part.start, rng, 1) for part in parts]
            return np.where(np.isnan(given), np.concatenate(drawn)[:, 0], given)
        weights = np.array([each.weight for each in self.networks] + [each.weight for each in self.mixture.components])
        chosen, scores = rng.choice(len(weights), count, p=weights / weights.sum()), np.empty((d, count))
        with one_blas_thread():
            for number, (_, network) in enumerate(self.networks):
                if (rows := chosen == number).any():
                    scores[:, rows] = network.sample(conditions[rows], rng)
            if (rows := chosen >= len(self.networks)).any():
                scores[:, rows] = self.mixture.sample(conditions[rows], chosen[rows] - len(self.networks), rng)
        return np.array([self.margins.draw(at, scores[at], conditions) for at in range(d)]).T


def _in_batches(
    function: Callable[[np.ndarray], Result], rows: np.ndarray, missing: np.ndarray, draws: int, n_jobs: int | None
) -> Iterator[Result]:
    """`missing` is (all rows, variables). The proposal for a row's missing values takes their square."""
    most = int(missing[rows].sum(axis=1).max(initial=0))
    values_a_row = missing.shape[1] + most * (draws + most // 4)
    parts = [rows[part] for part in batches(len(rows), min(MAX_BATCH_ROWS, VALUES_AT_ONCE // values_a_row))]
    return thread_map(function, parts, n_jobs, "Rows")
