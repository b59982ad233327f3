"""Rows with gaps, under a term on the forest's residuals. This is by sampling, and so not exact.

A row's residuals are of three kinds.
  known:      the node and its parent are both there. The Student law is conditioned on these.
  free:       the node is missing, and so is all below it. These integrate out exactly.
  uncertain:  the rest. They depend on missing scores that have a known one below them.
Those missing scores form clusters, which are independent under the forest. Each cluster gets particles, draws from the
forest's posterior. A mean-field pass weighs each cluster's particles, and importance sampling over their combinations
then corrects it. All rows share one set of random numbers, so a row's result does not depend on the others.
Rows with the same gaps are taken together.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, logit

from forest_density.densities.message_passing import MessagePassing
from forest_density.density.mixture.student import Conditional, Student, log_student, stretch, unstretch
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.residual_copula.forest import ResidualForest, log_copula_of_residuals
from forest_density.storage.released.residual_copula.particles import informed_draws

SWEEPS = 3
FLATTENING = 0.3  # mean field is too sure of itself
FLATTENED_CLUSTERS = 4  # with more clusters than this, flattening costs more than it gains, and is scaled down
SOBOL_DIMENSIONS = 64  # nodes this far apart in number share a dimension, with a shift of their own
_LOG_ODDS = np.linspace(-14, 14, 57)


class Noise(NamedTuple):
    """Shared random numbers: `uniforms` (dimensions, particles), and for each draw `normals` and a `tail` chance.
    `tabulated` says whether residuals are interpolated from a grid."""

    uniforms: np.ndarray
    normals: np.ndarray
    tails: np.ndarray
    tabulated: bool = False

    @classmethod
    def make(cls, law: Student, particles: int, draws: int, rng: np.random.Generator, mirrored: bool) -> "Noise":
        """`mirrored` draws come in opposite pairs, which steadies a mean. `particles` is a power of two."""
        from scipy.stats import qmc

        uniforms = qmc.Sobol(min(2 * len(law.mean), SOBOL_DIMENSIONS), seed=rng).random(particles).T
        normals, tails = rng.standard_normal((sum(law.loadings.shape), draws)), (rng.permutation(draws) + 0.5) / draws
        if mirrored:
            normals[:, 1::2], tails[1::2] = -normals[:, ::2], tails[::2]
        return cls(uniforms, normals, tails)

    def for_nodes(self, count: int) -> np.ndarray:
        """Uniform numbers (count, particles). Past the Sobol dimensions they come again in another order."""
        parts = [self.uniforms]
        while len(parts) * len(self.uniforms) < count:
            parts.append(np.random.default_rng(len(parts)).permuted(self.uniforms, axis=1))
        return np.vstack(parts)[:count]


class _Alike(NamedTuple):
    """`rows` with the same gaps. Given its known residuals, a row's others are `means + scales * law`."""

    rows: np.ndarray
    law: Student
    means: np.ndarray
    scales: np.ndarray

    def standardised(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values` are (rows, nodes, any number)."""
        return (values - self.means[:, nodes, None]) / self.scales[:, None, None]


class ResidualPosterior:
    """The term's view of a batch of rows. `log_ratio` (rows,) is its density of a row's values over the forest's. A row
    whose known residuals leave that ratio below its entry in `floors` is taken no further."""

    def __init__(
        self, forest: ResidualForest, messages: MessagePassing, law: Student, noise: Noise, floors: np.ndarray
    ) -> None:
        self._has_residual = has_residual = forest.with_residuals(messages.margins.discrete)
        self._forest, self._messages, self._law, self._noise = forest, messages, law, noise
        known = forest.residuals(messages.intervals.low[:-1], has_residual).T
        self._known, self.log_ratio = stretch(known, law.degrees)[0], log_copula_of_residuals(law, known, has_residual)
        self._free = (messages.unknown & ~messages.informed)[:-1].T
        # An informed node that has no residual still takes part in its cluster's particles.
        self._uncertain = np.where(has_residual, np.isnan(known) & ~self._free, messages.informed[:-1].T)
        self._uncertain[self.log_ratio < floors] = False
        # Each uncertain residual is an entry, numbered row by row. It takes one of its particles in each of its row's
        # combinations, which have these weights.
        self._entry, count = np.cumsum(self._uncertain).reshape(self._uncertain.shape) - 1, noise.uniforms.shape[1]
        self._scores, self._values, self._logs = np.empty((3, self._uncertain.sum(), count))
        self._weights = np.zeros((len(known), count if self._uncertain.any() else 0))
        if self._uncertain.any():
            self._weigh_rows()

    def _weigh_rows(self) -> None:
        """Afterwards the entries' scores and values are those of the combinations."""
        d = len(self._law.mean)
        uniforms = self._noise.for_nodes(2 * d)
        clusters = self._draw_particles(uniforms[:d])
        for alike in self._alike(np.asarray(self._uncertain.any(axis=1))):
            rows, everyone = alike.rows, np.flatnonzero(self._uncertain[alike.rows[0]])
            nodes, tops = everyone[self._has_residual[everyone]], clusters[:, rows[0]]
            entries = self._entry[rows[:, None], nodes]
            groups = {top: np.flatnonzero(tops[nodes] == top) for top in np.unique(tops[nodes]).tolist()}
            values = alike.standardised(nodes, self._values[entries])
            part, members = alike.law.part(nodes), [*groups.values()]
            logs, particles = _combine(part, values, self._logs[entries], members, uniforms[d:])
            largest = logs.max(axis=1, keepdims=True)
            weights = np.exp(logs - largest)
            self.log_ratio[rows] += largest[:, 0] + np.log(weights.mean(axis=1)) - len(nodes) * np.log(alike.scales)
            self._weights[rows] = weights / weights.sum(axis=1, keepdims=True)
            for top, chosen in zip(groups, particles, strict=False):
                inside = self._entry[rows[:, None], everyone[tops[everyone] == top]]
                for field in (self._scores, self._values):
                    field[inside] = field[inside[..., None], chosen[:, None]]

    def _alike(self, wanted: np.ndarray) -> Iterator[_Alike]:
        for rows in self._law.batches(np.flatnonzero(wanted)):
            conditional, patterns = Conditional(self._law, self._known[rows]), dict[bytes, list[int]]()
            for at, gaps in enumerate(self._messages.unknown.T[rows]):
                patterns.setdefault(gaps.tobytes(), []).append(at)
            yield from (_Alike(rows[at], *conditional.of_rows(np.array(at))) for at in patterns.values())

    def _draw_particles(self, uniforms: np.ndarray) -> np.ndarray:
        """Fill the entries. Returns each entry's cluster (variables, rows), named by its top node."""
        forest, messages = self._forest, self._messages
        draws, clusters = informed_draws(messages, uniforms), np.zeros(messages.informed.shape, dtype=int)
        for node in (node for node in forest.order if self._uncertain[:, node].any()):
            parent, rows = forest.parents[node], np.flatnonzero(self._uncertain[:, node])
            above, below = np.repeat(messages.intervals.low[[parent, node]][:, rows, None], uniforms.shape[1], axis=2)
            for end, scores in ((parent, above), (node, below)):
                if end in draws:
                    scores[messages.informed[end, rows]] = draws[end][self._uncertain[messages.informed[end], node]]
            clusters[node, rows] = np.where(messages.informed[parent, rows], clusters[parent, rows], node)
            found = below
            if parent >= 0 and self._has_residual[node]:
                table = forest.residual_table(node, self._noise.tabulated)
                found = table.residuals(above.ravel(), below.ravel()).reshape(below.shape)
            entries = self._entry[rows, node]
            self._scores[entries] = below
            self._values[entries], self._logs[entries] = stretch(found, self._law.degrees)
        return clusters

    def informed(self, node: int, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `wanted` rows in which the node is informed, and for each its particles and their weights."""
        rows = np.flatnonzero(self._messages.informed[node] & wanted)
        return rows, self._scores[self._entry[rows, node]], self._weights[rows]

    def draws(self, tolerance: float, wanted: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """Scores (variables, rows, draws) from the posterior. Rows that are not `wanted` get zeros in their gaps.
        `strata` broadcasts to (rows, draws), and says which of the batch's conditions each draw has."""
        messages, count = self._messages, len(self._noise.tails)
        scores = np.repeat(np.where(messages.unknown, 0, messages.intervals.low)[..., None], count, axis=2)
        for alike in self._alike(wanted & messages.unknown.any(axis=0)):
            rows, nodes = alike.rows[:, None], np.flatnonzero(self._uncertain[alike.rows[0]])
            values = np.empty((len(rows), 0, count))
            if len(nodes):
                entries, steps = self._entry[rows, nodes], (np.arange(count) + 0.5) / count
                chosen = _pick(self._values[entries[:, 0]], self._weights[alike.rows], steps)[:, None]
                picked = entries[..., None], chosen
                scores[nodes, rows], values = self._scores[picked], self._values[picked]
            free, given = np.flatnonzero(self._free[alike.rows[0]] & self._has_residual), self._has_residual[nodes]
            if len(free):
                standardised = alike.standardised(nodes, values)[:, given]
                draws = _draw_free(alike.law, nodes[given], standardised, free, self._noise)
                draws = alike.means[:, free, None] + alike.scales[:, None, None] * draws
                scores[free, rows] = unstretch(draws, self._law.degrees)
        for node in self._forest.order:  # the free nodes hold residuals so far
            if (rows := self._free[:, node] & wanted).any():
                above = scores[self._forest.parents[node], rows]
                if self._has_residual[node] and self._forest.parents[node] >= 0:
                    table = self._forest.residual_table(node, self._noise.tabulated)
                    found = table.scores(above.ravel(), scores[node, rows].ravel(), tolerance)
                    scores[node, rows] = found.reshape(above.shape)
                elif not self._has_residual[node]:
                    of_draws = np.broadcast_to(strata, scores.shape[1:])[rows].ravel()
                    by_draw = replace(messages.conditions, strata=of_draws)
                    scores[node, rows] = self._draw_by_forest(node, rows, above, by_draw, tolerance)
        return scores[:-1]

    def _draw_by_forest(
        self, node: int, rows: np.ndarray, above: np.ndarray, conditions: Conditions, tolerance: float
    ) -> np.ndarray:
        """A node without a residual follows the forest, given the intervals of its parent's scores (rows, draws)."""
        parent, messages, count = self._forest.parents[node], self._messages, above.shape[1]
        drawn = np.repeat(messages.unknown[parent, rows], count)
        known = messages.intervals[parent, np.repeat(np.flatnonzero(rows), count)]
        intervals = Intervals(known.low, known.high.copy())
        found = messages.intervals_of(parent, above.ravel()[drawn], conditions[drawn])
        intervals.low[drawn], intervals.high[drawn] = found.low, found.high
        uniforms = np.tile(np.random.default_rng(node).permutation(self._noise.tails), len(above))
        normals = np.tile(self._noise.normals[self._law.loadings.shape[1] + node], len(above))
        return self._forest.draw_from(node, intervals, uniforms, normals, tolerance).reshape(above.shape)


def _pick(values: np.ndarray, chances: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """For each row, a particle for each uniform number. They go by `values`, so even steps spread over those."""
    order = np.argsort(values, axis=1)
    chosen = np.empty((len(values), len(uniforms)), np.intp)
    for ordered, totals, out in zip(
        order, np.take_along_axis(chances, order, axis=1).cumsum(axis=1), chosen, strict=True
    ):
        ordered.take(totals.searchsorted(uniforms * totals[-1]), out=out, mode="clip")
    return chosen


def _projection(law: Student) -> np.ndarray:
    """The P of `Whitening`."""
    return law.whitening.root @ (law.loadings.T / law.variances)


def _distances(law: Student, values: np.ndarray) -> np.ndarray:
    """Of `values` (rows, variables, any number), under a law of mean zero."""
    projected = _projection(law) @ values
    return (1 / law.variances) @ (values * values) - (projected * projected).sum(axis=1)


def _combine(
    law: Student, values: np.ndarray, logs: np.ndarray, groups: list[np.ndarray], uniforms: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Log importance weights (rows, combinations), and the particles that each cluster takes in them, unless there is
    only one. `values` and `logs` are (rows, entries, particles), and `groups` are the clusters' entries."""
    jacobians, particles = [logs[:, entries].sum(axis=1) for entries in groups], []
    if len(groups) > 1:
        power, rows = 1 - FLATTENING * min(1, FLATTENED_CLUSTERS / len(groups)), np.arange(len(values))[:, None]
        for at, chances in enumerate(_mean_field(law, values, jacobians, groups, power)):
            particles.append(chosen := _pick(values[:, groups[at][0]], chances, uniforms[at]))
            relative_chances = chances[rows, chosen] / chances.mean(axis=1, keepdims=True)
            jacobians[at] = jacobians[at][rows, chosen] - np.log(relative_chances)
            values[:, groups[at]] = values[rows[..., None], groups[at][:, None], chosen[:, None]]
    density = log_student(_distances(law, values), law.whitening.log_determinant, values.shape[1], law.degrees)
    return density + sum(jacobians), particles


def _mean_field(
    law: Student, values: np.ndarray, jacobians: list[np.ndarray], groups: list[np.ndarray], power: float
) -> np.ndarray:
    """Chances (clusters, rows, particles), to this `power`: each cluster's under the expected distance that the others
    leave it."""
    parts, projection = [values[:, entries] for entries in groups], _projection(law)
    projections = [projection[:, entries] for entries in groups]
    alone = [
        (part * ((np.diag(1 / law.variances[entries]) - projection.T @ projection) @ part)).sum(axis=1)
        for entries, part, projection in zip(groups, parts, projections, strict=True)
    ]
    chances, half_degrees = np.empty((len(groups), *alone[0].shape)), (law.degrees + values.shape[1]) / 2
    # For each cluster: its mean projection, and its mean distance without the projection's square.
    pulls, plain = np.zeros((len(groups), len(values), len(projections[0]))), np.zeros((len(groups), len(values)))
    for sweep in range(SWEEPS):
        for at, (part, projection) in enumerate(zip(parts, projections, strict=True)):
            others = pulls.sum(axis=0) - pulls[at]
            rest = plain.sum(axis=0) - plain[at] - np.vecdot(others, others)
            distances = alone[at] - 2 * ((others @ projection)[:, None] @ part)[:, 0] + rest[:, None]
            terms = jacobians[at] - half_degrees * np.log(law.degrees + np.maximum(distances, 0))
            terms = np.maximum(terms - terms.max(axis=1, keepdims=True), -60)
            shares = np.exp(terms)
            shares /= shares.sum(axis=1, keepdims=True)
            pulls[at] = np.vecdot(part, shares[:, None]) @ projection.T
            plain[at] = np.vecdot(alone[at], shares) + np.vecdot(pulls[at], pulls[at])
            if sweep == SWEEPS - 1:
                chances[at] = np.exp(power * terms)
    return chances


@lru_cache(maxsize=1024)
def _log_chi_squares(degrees: float) -> np.ndarray:
    """The quantile function is slow, and smooth enough to interpolate on the scale of the log odds."""
    return np.log(chdtri(degrees, 1 / (1 + np.exp(_LOG_ODDS))))


def _draw_free(law: Student, given: np.ndarray, values: np.ndarray, free: np.ndarray, noise: Noise) -> np.ndarray:
    """Draws (rows, free, draws) of the `free` variables, each given its own `values` (rows, given, draws)."""
    part, rank = law.part(given), law.loadings.shape[1]
    root, projection = part.whitening.root, _projection(part)
    squares = np.exp(np.interp(logit(noise.tails), _LOG_ODDS, _log_chi_squares(law.degrees + len(given))))
    spread = np.sqrt((law.degrees + np.maximum(_distances(part, values), 0)) / squares)[:, None]
    loadings = law.loadings[free] @ root.T
    normals = loadings @ noise.normals[:rank] + np.sqrt(law.variances[free, None]) * noise.normals[rank + free]
    return (loadings @ projection) @ values + spread * normals
