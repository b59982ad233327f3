"""The default density: fitted margins, a forest of pair densities on their normal scores, and the residual law.

With z_v the normal score of x_v under its margin p_v, and phi the standard normal density, the forest alone is

    p(x) = prod_v [ p_v(x_v) / phi(z_v) ] * prod_v q_v(z_v | z_parent(v)).

The first product is the Jacobian of x -> z, and each q_v is normalised, so the mass is one. `residual/law.py` has
the terms that are mixed with the second product.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from forest_density.densities.inference import Inference
from forest_density.densities.margins.margin import Margins, log_standard_normal
from forest_density.densities.residual.gaps import Noise
from forest_density.densities.residual.law import Term
from forest_density.densities.score_forest import ScoreForest
from forest_density.support.parallel import batches, one_blas_thread, thread_map
from forest_density.tables.domains import Domains

_BATCH_CELLS = 2**23  # grid cells and atoms, over all unknown scores, that one batch of rows may hold
_BATCH_ROWS = 8192
_SAMPLING_REFINEMENT = 4  # a draw is uniform within its cell, which shows more than a sum's error does
# Atoms for each cluster of gaps (see `residual/gaps.py`): fewer on wider tables, whose rows have more gaps.
_ATOMS_TIMES_VARIABLES, _LEAST_ATOMS, _MOST_ATOMS = 2**15, 64, 4096
_ATOMS_A_MEAN_DRAW, _ATOMS_A_DRAW, _SAMPLING_ATOMS = 4, 16, (2**14, 2**18)


@dataclass(frozen=True)
class CopulaDensity:
    """`mixtures[e]` is the law of the scores of `pairs[e]`. Methods take values (rows, variables), NaN if missing.

    `domains` limit what is drawn and imputed, and leave the density as it is. Models of format 1 have none.
    """

    margins: Margins
    pairs: np.ndarray
    mixtures: list[np.ndarray]
    residual: list[Term] = field(default_factory=list)
    domains: Domains | None = None

    @cached_property
    def forest(self) -> ScoreForest:
        return ScoreForest(self.pairs, self.mixtures, len(self.margins))

    def _noise(self, atoms: float, draws: int, rng: np.random.Generator, mirrored: bool) -> Noise | None:
        laws = [term.law for term in self.residual if term.on_residuals]
        return Noise.make(laws[0], 2 ** int(np.log2(atoms)), draws, rng, mirrored) if laws else None

    def _each_batch(
        self, scores: np.ndarray, use: Callable[[np.ndarray, Inference], None], n_jobs: int | None, label: str
    ) -> None:
        """Call `use` with batches of row numbers, and their inference. Complete rows go apart from those with gaps."""
        d, unknown = len(scores), np.isnan(scores)
        complete, incomplete = np.flatnonzero(~unknown.any(axis=0)), np.flatnonzero(unknown.any(axis=0))
        parts = [complete[part] for part in batches(len(complete), min(_BATCH_ROWS, _BATCH_CELLS // (4 * d)))]
        sizes, noise = np.zeros(d, dtype=int), None
        if len(incomplete):
            atoms = 2 ** int(np.log2(np.clip(_ATOMS_TIMES_VARIABLES / d, _LEAST_ATOMS, _MOST_ATOMS)))
            sizes, noise = (
                self.forest.grid_sizes(),
                self._noise(atoms, atoms // _ATOMS_A_MEAN_DRAW, np.random.default_rng(0), True),
            )
            messages, atoms = 1 + np.bincount(self.pairs.ravel(), minlength=d), atoms * (noise is not None)
            cells_a_row = (
                np.einsum("v,vs->s", (sizes + atoms) * messages, unknown).max() + d * atoms // _ATOMS_A_MEAN_DRAW
            )
            parts += [
                incomplete[part] for part in batches(len(incomplete), min(_BATCH_ROWS, _BATCH_CELLS // cells_a_row))
            ]

        def infer(rows: np.ndarray) -> None:
            own_noise = noise if unknown[:, rows[0]].any() else None
            use(rows, Inference(self.forest, self.residual, scores[:, rows], sizes, own_noise))

        list(thread_map(infer, parts, n_jobs, label))

    def log_density(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Missing values are integrated out."""
        scores, result = to_normal(self.margins, values)

        def add(rows: np.ndarray, inference: Inference) -> None:
            result[rows] += inference.log_density()

        self._each_batch(scores, add, n_jobs, "Scoring")
        return result

    def impute(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Each missing value becomes its conditional mean, or the nearest limit."""
        means, incomplete = np.zeros(values.shape), np.flatnonzero(np.isnan(values).any(axis=1))

        def fill(rows: np.ndarray, inference: Inference) -> None:
            means[incomplete[rows]] = inference.means(self.margins).T

        self._each_batch(to_normal(self.margins, values[incomplete])[0], fill, n_jobs, "Imputing")
        if self.domains is not None:
            means = np.clip(means, self.domains.low, self.domains.high)
            means = np.where(self.domains.least_seen == self.domains.most_seen, self.domains.least_seen, means)
        return np.where(np.isnan(values), means, values)

    def sample(self, count: int, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """`given` is one row, NaN where a value is to be drawn."""
        d = len(self.margins)
        row = np.full(d, np.nan) if given is None else given
        atoms = (
            1
            if given is None
            else min(np.clip(_ATOMS_A_DRAW * count, *_SAMPLING_ATOMS), _BATCH_CELLS // d + _LEAST_ATOMS)
        )
        scores, sizes = to_normal(self.margins, row[None])[0], self.forest.grid_sizes(_SAMPLING_REFINEMENT)
        with one_blas_thread():
            noise = self._noise(atoms, count, rng, mirrored=False)
            scores = Inference(self.forest, self.residual, scores, sizes, noise).sample(count, rng)
        draws = np.column_stack([self._values(variable, z) for variable, z in enumerate(scores)])
        return np.where(np.isnan(row), draws, row)

    def _values(self, variable: int, scores: np.ndarray) -> np.ndarray:
        """From drawn scores to values that could exist.

        The quantiles are squeezed between those of the limits, and a point mass takes its share of them.
        """
        if (domains := self.domains) is None:
            return self.margins.from_normal(variable, scores)
        low, high, (places, shares) = domains.low[variable], domains.high[variable], domains.masses_of(variable)
        places, shares = (part[(low <= places) & (places <= high)] for part in (places, shares))
        margin = 0.5 * domains.whole[variable]
        points = np.array([[low - margin, high + margin, *places]])
        first, last, *middles = ndtr(self.margins.to_normal(points, variable)[0][0])
        starts, stops = middles - shares / 2, middles + shares / 2
        first, last = max(min([first, *starts]), 0), min(max([last, *stops]), 1)
        quantiles = first + ndtr(scores) * (last - first)
        values = self.margins.from_normal(variable, ndtri(np.clip(quantiles, 1e-300, 1 - 1e-16)))
        if shares.sum() > 1 - 1e-9:  # the column has no other values
            return places[np.searchsorted((stops[:-1] + starts[1:]) / 2, quantiles)]
        for place, start, stop in zip(places, starts, stops, strict=True):
            values[(start <= quantiles) & (quantiles <= stop)] = place
        return np.clip(np.rint(values) if domains.whole[variable] else values, low, high) + 0.0  # not -0.0


def to_normal(margins: Margins, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores (variables, rows) of `values` (rows, variables), and each row's log Jacobian over the values it has."""
    scores, jacobian = np.empty(values.shape[::-1]), np.zeros(len(values))
    for part in batches(len(margins), 2**18 // max(len(values), 1)):
        scores[part], logs = margins.to_normal(values[:, part].T, part.start)
        for term in np.nan_to_num(logs - log_standard_normal(scores[part])):  # in one order, whatever the batches
            jacobian += term
    return scores, jacobian
