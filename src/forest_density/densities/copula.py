"""The default density: fitted margins, a forest of pair densities on their normal scores, and the residual law.

With z_v the normal score of x_v under its margin p_v, and phi the standard normal density, the forest alone is

    p(x) = prod_v [ p_v(x_v) / phi(z_v) ] * prod_v q_v(z_v | z_parent(v)).

The first product is the Jacobian of x -> z, and each q_v is normalised, so the mass is one. Where x_v is a tie or a
count, z_v is an interval: it has no Jacobian, and q_v is its probability. `residual/law.py` has the terms that are
mixed with the second product.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import softmax

from forest_density.densities.inference import Inference
from forest_density.densities.pairs.laws import PairLaw
from forest_density.densities.residual.gaps import Noise
from forest_density.densities.residual.law import Term
from forest_density.densities.score_forest import ScoreForest
from forest_density.margins.base import Margins
from forest_density.margins.cells import Cells
from forest_density.margins.covariates import Conditions
from forest_density.support.parallel import batches, one_blas_thread, thread_map

_BATCH_NUMBERS = 2**23  # grid points and particles, over all unknown scores, that one batch of rows may hold
_BATCH_ROWS, _BATCH_ROWS_WITH_GAPS = 8192, 512
_SAMPLING_REFINEMENT = 4  # a draw is uniform around its grid point, which shows more than a sum's error does
# Particles for each cluster of gaps (see `residual/gaps.py`): fewer on wider tables, whose rows have more gaps.
_PARTICLES_TIMES_VARIABLES = 2**15
_PARTICLE_RANGE = 64, 4096
_ROUGH_PARTICLES_TIMES_VARIABLES = 2**13  # a mean needs fewer than a density does
_PARTICLES_A_MEAN_DRAW = 4
_PARTICLES_A_DRAW = 16  # so that few drawn rows share one
_SAMPLING_PARTICLE_RANGE = 2**14, 2**18
_POINTS_BELOW_DETECTION = 32  # of equal probability, over which such a cell's mean is taken


@dataclass(frozen=True)
class CopulaDensity:
    """`mixtures[e]` is the law of the scores of `pairs[e]`.

    Methods take values (rows, variables), and the `conditions` of those rows. A gap is NaN, and a value below
    detection is minus infinity. A model from an earlier release has no `rough_means`, so it imputes as it did.
    """

    margins: Margins
    pairs: np.ndarray
    mixtures: list[PairLaw]
    residual: list[Term] = field(default_factory=list)
    rough_means: bool = True

    @cached_property
    def forest(self) -> ScoreForest:
        return ScoreForest(self.pairs, self.mixtures, len(self.margins))

    def are_points(self, values: np.ndarray) -> np.ndarray:
        """Marks the `values` that score a density, and not a probability."""
        points = ~np.isnan(values)
        for variable in np.flatnonzero(self.margins.discrete).tolist():
            points[:, variable] &= self.margins.are_points(variable, values[:, variable])
        return points

    def as_observed(self, values: np.ndarray) -> np.ndarray:
        return np.where(values <= self.margins.domains.cuts, -np.inf, values)

    def _noise(self, particles: float, draws: int, rng: np.random.Generator, mirrored: bool) -> Noise | None:
        laws = [term.law for term in self.residual if term.on_residuals]
        return Noise.make(laws[0], 2 ** int(np.log2(particles)), draws, rng, mirrored) if laws else None

    def _each_batch(
        self,
        cells: Cells,
        conditions: Conditions,
        use: Callable[[np.ndarray, Inference], None],
        n_jobs: int | None,
        label: str,
        rough: bool = False,
    ) -> None:
        """Call `use` with batches of row numbers, and their inference. Complete rows go apart from those with gaps."""
        d, unknown = len(cells), cells.gaps
        complete, incomplete = np.flatnonzero(~unknown.any(axis=0)), np.flatnonzero(unknown.any(axis=0))
        parts = [complete[part] for part in batches(len(complete), min(_BATCH_ROWS, _BATCH_NUMBERS // (4 * d)))]
        sizes, noise = np.zeros(d, dtype=int), None
        if len(incomplete):
            budget = _ROUGH_PARTICLES_TIMES_VARIABLES if rough else _PARTICLES_TIMES_VARIABLES
            particles = 2 ** int(np.log2(np.clip(budget / d, *_PARTICLE_RANGE)))
            draws, sizes = particles // _PARTICLES_A_MEAN_DRAW, self.forest.grid_sizes()
            noise = self._noise(particles, draws, np.random.default_rng(0), mirrored=True)
            if noise is None:
                particles = draws = 0
            messages = 1 + np.bincount(self.pairs.ravel(), minlength=d)
            numbers_a_row = np.einsum("v,vs->s", (sizes + particles) * messages, unknown).max() + d * draws
            size = min(_BATCH_ROWS_WITH_GAPS, _BATCH_NUMBERS // numbers_a_row)
            incomplete = incomplete[
                np.lexsort(np.packbits(unknown[:, incomplete], axis=0))
            ]  # the same gaps side by side
            parts += [incomplete[part] for part in batches(len(incomplete), size)]

        def infer(rows: np.ndarray) -> None:
            own = cells[:, rows], conditions[rows].compact(), sizes, noise if unknown[:, rows[0]].any() else None
            use(rows, Inference(self.margins, self.forest, self.residual, *own, rough))

        list(thread_map(infer, parts, n_jobs, label))

    def log_density(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Missing values are integrated out."""
        cells, result = self.margins.cells(values, conditions)

        def add(rows: np.ndarray, inference: Inference) -> None:
            result[rows] += inference.log_density()

        self._each_batch(cells, conditions, add, n_jobs, "Scoring")
        return result

    def impute(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        """Each missing or undetected value becomes its conditional mean, or the nearest limit."""
        filled, incomplete = values.copy(), np.flatnonzero(~np.isfinite(values).all(axis=1))
        values, conditions, domains = values[incomplete], conditions[incomplete], self.margins.domains
        cells, means = self.margins.cells(values, conditions)[0], np.zeros(values.shape)
        with_gaps = np.flatnonzero(cells.gaps.any(axis=0))

        def fill(rows: np.ndarray, inference: Inference) -> None:
            means[with_gaps[rows]] = inference.means().T

        self._each_batch(cells[:, with_gaps], conditions[with_gaps], fill, n_jobs, "Imputing", self.rough_means)
        undetected = np.isneginf(values.T)
        for node in np.flatnonzero(undetected.any(axis=1)).tolist():
            rows = undetected[node]
            means[rows, node] = self._means_below_detection(node, cells[:, rows], conditions[rows])
        means = np.where(domains.constant, domains.least_seen, np.clip(means, domains.low, domains.high))
        filled[incomplete] = np.where(np.isfinite(values), values, means)
        return filled

    def _means_below_detection(self, node: int, cells: Cells, conditions: Conditions) -> np.ndarray:
        """Where in its cell the score lies is judged by its neighbours in the forest."""
        points = cells[node, :, None].at((np.arange(_POINTS_BELOW_DETECTION) + 0.5) / _POINTS_BELOW_DETECTION)
        logs = self.forest.log_neighbours(node, points, cells, np.arange(len(points)))
        return np.vecdot(softmax(logs, axis=1), self.margins.quantiles(node, points, conditions))

    def sample(self, rng: np.random.Generator, conditions: Conditions, given: np.ndarray | None = None) -> np.ndarray:
        """A row for each row of the `conditions`.

        `given` is one row, NaN where a value is to be drawn. With it, all the conditions must be the same.
        """
        d, count = len(self.margins), len(conditions)
        row, particles = np.full(d, np.nan), 1
        if given is not None:
            wanted = np.clip(_PARTICLES_A_DRAW * count, *_SAMPLING_PARTICLE_RANGE)
            row, particles = given, min(wanted, _BATCH_NUMBERS // d + _PARTICLE_RANGE[0])
        if not count:
            return np.empty((0, d))
        cells = self.margins.cells(row[None], conditions[:1])[0]
        with one_blas_thread():
            sizes, noise = self.forest.grid_sizes(_SAMPLING_REFINEMENT), self._noise(particles, count, rng, False)
            inference = Inference(self.margins, self.forest, self.residual, cells, conditions[:1], sizes, noise)
            scores = inference.sample(rng, conditions)
        draws = np.tile(row, (count, 1))
        for variable in np.flatnonzero(np.isnan(row)).tolist():
            draws[:, variable] = self.margins.draw(variable, scores[variable], conditions)
        return draws
