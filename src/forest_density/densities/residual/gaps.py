"""Rows with gaps, under a term on the forest's residuals. This is by sampling, and so not exact.

A row's residuals are of three kinds.
  known:      the node and its parent are both there. The Student law is conditioned on these.
  free:       the node is missing, and so is all below it. These integrate out exactly.
  uncertain:  the rest. They depend on missing scores that have a known one below them.
Those missing scores form clusters, which are independent under the forest. Each cluster gets particles, draws from the
forest's posterior. A mean-field pass weighs each cluster's particles, and importance sampling over their combinations
then corrects it. All rows share one set of random numbers, so a row's result does not depend on the others.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.pairs.residuals import residuals
from forest_density.densities.residual.law import log_copula_of_residuals
from forest_density.densities.residual.student import Conditional, Student, log_student, stretch, unstretch
from forest_density.densities.score_forest import ScoreForest
from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions

SWEEPS = 3
FLATTENING = 0.3  # mean field is too sure of itself
FLATTENED_CLUSTERS = 4  # with more clusters than this, flattening costs more than it gains, and is scaled down
SOBOL_DIMENSIONS = 64  # nodes this far apart in number share a dimension, with a shift of their own


class Noise(NamedTuple):
    """Shared random numbers: `uniforms` (dimensions, particles), and for each draw `normals` and a `tail` chance."""

    uniforms: np.ndarray
    normals: np.ndarray
    tails: np.ndarray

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


class _Combinations(NamedTuple):
    """For one row: the particle (entries, combinations) that each entry takes, and the combinations' weights."""

    particles: np.ndarray
    weights: np.ndarray


class ResidualPosterior:
    """The term's view of a batch of rows. `log_ratio` (rows,) is its density of a row's values over the forest's."""

    def __init__(
        self, forest: ScoreForest, covered: np.ndarray, messages: MessagePassing, law: Student, noise: Noise
    ) -> None:
        self._forest, self._covered, self._messages, self._law, self._noise = forest, covered, messages, law, noise
        known = forest.residuals(messages.cells.low[:-1], covered).T
        self._known, self.log_ratio = stretch(known, law.degrees)[0], log_copula_of_residuals(law, known, covered)
        self._free = (messages.unknown & ~messages.informed)[:-1].T
        # An informed node that has no residual still takes part in its cluster's particles.
        self._uncertain = np.where(covered, np.isnan(known) & ~self._free, messages.informed[:-1].T)
        self._combinations: dict[int, _Combinations] = {}
        # Each uncertain residual is an entry, numbered row by row.
        self._entry = np.cumsum(self._uncertain).reshape(self._uncertain.shape) - 1
        self._scores, self._values, self._logs = np.empty((3, self._uncertain.sum(), noise.uniforms.shape[1]))
        if self._uncertain.any():
            self._weigh_rows()

    def _weigh_rows(self) -> None:
        d = len(self._law.mean)
        uniforms = self._noise.for_nodes(2 * d)
        clusters = self._draw_particles(uniforms[:d])
        for row, law in self._row_laws(np.asarray(self._uncertain.any(axis=1))):
            everyone = np.flatnonzero(self._uncertain[row])
            nodes = everyone[self._covered[everyone]]
            entries, own = self._entry[row, nodes], clusters[nodes, row]
            groups = [np.flatnonzero(own == cluster) for cluster in np.unique(own)]
            logs, particles = _combine(
                law.part(nodes), self._values[entries], self._logs[entries], groups, uniforms[d:]
            )
            weights = np.exp(logs - logs.max())
            self.log_ratio[row] += logs.max() + math.log(weights.mean())
            of_cluster = dict(zip(own.tolist(), particles, strict=True))
            particles = np.array([of_cluster.get(cluster, np.arange(len(logs))) for cluster in clusters[everyone, row]])
            self._combinations[row] = _Combinations(particles, weights / weights.sum())

    def _row_laws(self, wanted: np.ndarray) -> Iterator[tuple[int, Student]]:
        """The law of a row's other residuals, given its known ones."""
        for rows in self._law.batches(np.flatnonzero(wanted)):
            conditional = Conditional(self._law, self._known[rows])
            yield from ((row, conditional.of_row(at)) for at, row in enumerate(rows))

    def _draw_particles(self, uniforms: np.ndarray) -> np.ndarray:
        """Fill the entries. Returns each entry's cluster (variables, rows), named by its top node."""
        forest, messages = self._forest, self._messages
        draws, clusters = messages.informed_draws(uniforms), np.zeros(messages.informed.shape, dtype=int)
        for node in (node for node in forest.order if self._uncertain[:, node].any()):
            parent, rows = forest.parents[node], np.flatnonzero(self._uncertain[:, node])
            above, own = (
                np.repeat(messages.cells.low[end, rows, None], uniforms.shape[1], 1) for end in (parent, node)
            )
            for end, scores in ((parent, above), (node, own)):
                if end in draws:
                    scores[messages.informed[end, rows]] = draws[end][self._uncertain[messages.informed[end], node]]
            clusters[node, rows] = np.where(messages.informed[parent, rows], clusters[parent, rows], node)
            has_residual = parent >= 0 and self._covered[node]
            found = residuals([forest.components(node)] * len(rows), above, own)[0] if has_residual else own
            entries = self._entry[rows, node]
            self._scores[entries], (self._values[entries], self._logs[entries]) = own, stretch(found, self._law.degrees)
        return clusters

    def informed(self, node: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows in which the node is informed, and for each its particles and their weights."""
        rows = np.flatnonzero(self._messages.informed[node])
        scores, weights = self._scores[self._entry[rows, node]], np.empty((len(rows), self._scores.shape[1]))
        for row, out in zip(rows.tolist(), weights, strict=True):
            particles, chances = self._combinations[row]
            out[:] = np.bincount(particles[self._uncertain[row, :node].sum()], chances, len(out))
        return rows, scores, weights

    def draws(self, tolerance: float, wanted: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """Scores (variables, rows, draws) from the posterior. Rows that are not `wanted` get zeros in their gaps.

        `strata` broadcasts to (rows, draws), and says which of the batch's conditions each draw has.
        """
        messages, count = self._messages, len(self._noise.tails)
        scores = np.repeat(np.where(messages.unknown, 0, messages.cells.low)[..., None], count, axis=2)
        for row, law in self._row_laws(wanted & messages.unknown.any(axis=0)):
            nodes, values = np.flatnonzero(self._uncertain[row]), np.empty((0, count))
            if len(nodes):
                entries, (particles, weights) = self._entry[row, nodes, None], self._combinations[row]
                order = np.argsort(self._values[entries[0], particles[0]])  # so that even steps spread over the values
                steps = np.searchsorted(weights[order].cumsum(), (np.arange(count) + 0.5) / count)
                chosen = particles[:, order[np.minimum(steps, len(order) - 1)]]
                scores[nodes, row], values = self._scores[entries, chosen], self._values[entries, chosen]
            free, given = np.flatnonzero(self._free[row] & self._covered), self._covered[nodes]
            draws = _draw_free(law, nodes[given], values[given], free, self._noise)
            scores[free, row] = unstretch(draws, self._law.degrees)
        for node in self._forest.order:  # the free nodes hold residuals so far
            if (rows := self._free[:, node] & wanted).any():
                above = scores[self._forest.parents[node], rows]
                if self._covered[node]:
                    scores[node, rows] = self._forest.from_residuals(node, above, scores[node, rows], tolerance)
                else:
                    own = replace(messages.conditions, strata=np.broadcast_to(strata, scores.shape[1:])[rows].ravel())
                    scores[node, rows] = self._draw_uncovered(node, rows, above, own, tolerance)
        return scores[:-1]

    def _draw_uncovered(
        self, node: int, rows: np.ndarray, above: np.ndarray, conditions: Conditions, tolerance: float
    ) -> np.ndarray:
        """A node without a residual follows the forest, given the cell of each of the parent's scores (rows, draws)."""
        parent, messages, count = self._forest.parents[node], self._messages, above.shape[1]
        drawn = np.repeat(messages.unknown[parent, rows], count)
        known = messages.cells[parent, np.repeat(np.flatnonzero(rows), count)]
        cells = Cells(known.low, known.high.copy())
        found = messages.cells_of(parent, above.ravel()[drawn], conditions[drawn])
        cells.low[drawn], cells.high[drawn] = found.low, found.high
        uniforms = np.tile(np.random.default_rng(node).permutation(self._noise.tails), len(above))
        normals = np.tile(self._noise.normals[self._law.loadings.shape[1] + node], len(above))
        return self._forest.laws[node].draw_from(cells, uniforms, normals, tolerance).reshape(above.shape)


def _combine(
    law: Student, values: np.ndarray, logs: np.ndarray, groups: list[np.ndarray], uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Log importance weights, and the particles (entries, combinations). `groups` are the clusters' entries."""
    count = values.shape[1]
    particles, log_proposal = np.tile(np.arange(count), (len(values), 1)), np.zeros(count)
    if len(groups) > 1:
        power = 1 - FLATTENING * min(1, FLATTENED_CLUSTERS / len(groups))
        for entries, chances, own in zip(
            groups, _mean_field(law, values, logs, groups) ** power, uniforms, strict=False
        ):
            order = np.argsort(values[entries[0]])
            totals = chances[order].cumsum()
            particles[entries] = chosen = order[np.searchsorted(totals, own * totals[-1])]
            log_proposal += np.log(chances[chosen] * count / totals[-1])
        values, logs = np.take_along_axis(values, particles, axis=1), np.take_along_axis(logs, particles, axis=1)
    density = log_student(law.distances(values.T), law.whitening.log_determinant, len(values), law.degrees)
    return density + logs.sum(axis=0) - log_proposal, particles


def _mean_field(law: Student, values: np.ndarray, logs: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Chances (clusters, particles): each cluster's under the expected distance that the others leave it."""
    centred = [values[entries] - law.mean[entries, None] for entries in groups]
    projections = [law.whitening.projection[:, entries] for entries in groups]
    own = np.array(
        [
            np.einsum("vs,vs->s", part, (np.diag(1 / law.variances[entries]) - projection.T @ projection) @ part)
            for entries, part, projection in zip(groups, centred, projections, strict=True)
        ]
    )
    chances, jacobians = np.empty(own.shape), [logs[entries].sum(axis=0) for entries in groups]
    # For each cluster: its mean projection, and its mean distance without the projection's square.
    pulls, plain = np.zeros((len(groups), len(projections[0]))), np.zeros(len(groups))
    for _ in range(SWEEPS):
        for at, (part, projection) in enumerate(zip(centred, projections, strict=True)):
            others = pulls.sum(axis=0) - pulls[at]
            distances = own[at] - 2 * (others @ projection) @ part + (plain.sum() - plain[at] - others @ others)
            terms = jacobians[at] - (law.degrees + len(values)) / 2 * np.log(law.degrees + np.maximum(distances, 0))
            chances[at] = np.exp(np.maximum(terms - terms.max(), -60))
            chances[at] /= chances[at].sum()
            pulls[at] = projection @ (part @ chances[at])
            plain[at] = own[at] @ chances[at] + pulls[at] @ pulls[at]
    return chances


def _draw_free(law: Student, given: np.ndarray, values: np.ndarray, free: np.ndarray, noise: Noise) -> np.ndarray:
    """Draws (free, draws) of the `free` variables, each given its own column of `values` of the `given` ones."""
    part, rank = law.part(given), law.loadings.shape[1]
    root, projection, _ = part.whitening
    degrees = law.degrees + len(given)
    # The quantile function is slow, and smooth enough to interpolate on the scale of the log odds.
    log_odds = np.linspace(-14, 14, 57)
    squares = np.exp(
        np.interp(
            np.log(noise.tails / (1 - noise.tails)), log_odds, np.log(chdtri(degrees, 1 / (1 + np.exp(log_odds))))
        )
    )
    spread = np.sqrt((law.degrees + np.maximum(part.distances(values.T), 0)) / squares)
    factors = root.T @ (projection @ (values - part.mean[:, None]) + spread * noise.normals[:rank])
    own = np.sqrt(law.variances[free, None]) * spread * noise.normals[rank + free]
    return law.mean[free, None] + law.loadings[free] @ factors + own
