"""The default density: fitted margins, and a forest of pair densities on their normal scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forest_density.kde import margin_fit, pairs
from forest_density.kde.margins import Margin, log_standard_normal
from forest_density.kde.stacking import pooled_prior
from forest_density.model.messages import Messages, ScoreForest
from forest_density.support.parallel import batches, thread_map

_BATCH_CELLS = 2**23  # grid cells, over all unknown scores, that one batch of rows may hold


@dataclass(frozen=True)
class CopulaDensity:
    """Each factor is a normalised conditional and each margin an exact change of variable: the mass is one."""

    margins: list[Margin]
    pairs: np.ndarray
    mixtures: list[np.ndarray]

    @cached_property
    def _forest(self) -> ScoreForest:
        return ScoreForest(self.pairs, self.mixtures, len(self.margins))

    def _batches(self, scores: np.ndarray) -> tuple[list[slice], np.ndarray]:
        unknown = np.isnan(scores)
        sizes = self._forest.grid_sizes() if unknown.any() else np.zeros(len(scores), dtype=int)
        degrees = 1 + np.bincount(self.pairs.ravel(), minlength=len(scores))
        widest = int(np.einsum("v,vs->s", sizes * degrees, unknown).max(initial=0))
        return batches(scores.shape[1], min(8192, _BATCH_CELLS // (1 + widest))), sizes

    def log_density(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Missing values are integrated out."""
        scores, result = to_normal(self.margins, values)
        parts, sizes = self._batches(scores)

        def add(rows: slice) -> None:
            result[rows] += Messages(self._forest, scores[:, rows], sizes).log_likelihood

        list(thread_map(add, parts, n_jobs, "Scoring"))
        return result

    def terms(self, values: np.ndarray, n_jobs: int | None) -> Iterator[np.ndarray]:
        """For each row: the log density without edges, then what each edge adds where it has both values."""
        scores, jacobian = to_normal(self.margins, values)
        forest, normal = self._forest, log_standard_normal(scores)
        yield jacobian + np.nansum(normal, axis=0)

        def gain(child: int) -> np.ndarray:
            both = scores[[forest.parents[child], child]]
            return np.where(np.isnan(both).any(axis=0), 0, forest.log_law(child, *np.nan_to_num(both)) - normal[child])

        yield from thread_map(gain, forest.children, n_jobs, "Scoring edges")

    def impute(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Each missing value becomes its conditional mean."""
        result, gaps = values.copy(), np.flatnonzero(np.isnan(values).any(axis=1))
        scores, _ = to_normal(self.margins, values[gaps])
        parts, sizes = self._batches(scores)

        def fill(rows: slice) -> None:
            messages = Messages(self._forest, scores[:, rows], sizes)
            for node, unknown, chances in messages.posteriors():
                result[gaps[rows][unknown], node] = chances @ _cell_means(self.margins[node], messages.grid(node))

        list(thread_map(fill, parts, n_jobs, "Imputing"))
        return result

    def sample(self, count: int, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """`given` is one row, NaN where a value is to be drawn."""
        row = np.full(len(self.margins), np.nan) if given is None else given
        sizes = self._forest.grid_sizes(refinement=4)
        scores = Messages(self._forest, to_normal(self.margins, row[None])[0], sizes).sample(count, rng)
        draws = np.column_stack([margin.from_normal(z) for margin, z in zip(self.margins, scores, strict=True)])
        return np.where(np.isnan(row), draws, row)


def to_normal(margins: list[Margin], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores (d, rows), and each row's log Jacobian over the values it has."""
    scores, jacobian = np.empty(values.shape[::-1]), np.zeros(len(values))
    for column, margin in enumerate(margins):
        scores[column], logs = margin.to_normal(values[:, column])
        jacobian += np.nan_to_num(logs - log_standard_normal(scores[column]))
    return scores, jacobian


def _cell_means(margin: Margin, grid: np.ndarray) -> np.ndarray:
    """The mean value in each cell of scores; a margin with separate modes can jump inside one."""
    inside = grid[:, None] + (grid[1] - grid[0]) * (np.arange(16) - 7.5) / 16
    return margin.from_normal(inside.ravel()).reshape(inside.shape).mean(axis=1)


def fit_factors(
    rows: np.ndarray, candidates: np.ndarray, seed: int, n_jobs: int | None
) -> tuple[list[Margin], list[pairs.PairFit]]:
    """The margin of every column, and a pair density for each candidate edge."""
    n, d = rows.shape
    shuffle = np.random.default_rng([seed, d]).permutation(n)
    scores = np.full((d, n), np.nan)

    def fit_column(column: int, prior: np.ndarray) -> margin_fit.MarginFit:
        values = rows[shuffle, column]
        present = ~np.isnan(values)
        fit = margin_fit.fit_margin(values[present], np.random.default_rng([seed, column]), prior)
        scores[column, present] = fit.scores
        return fit

    def fit_edge(pair: np.ndarray, prior: np.ndarray) -> pairs.PairFit:
        return pairs.fit_pair(scores[pair[0]], scores[pair[1]], prior)

    # With few rows the time goes to the interpreter, where threads only get in each other's way.
    first = pooled_prior(fit_column, range(d), margin_fit.BASE_PRIOR, n)
    fits = thread_map(lambda column: fit_column(column, first), range(d), n_jobs if n > 2000 else 1, "Margins")
    margins = [fit.margin for fit in fits]
    edges = list(candidates)
    second = pooled_prior(fit_edge, edges, pairs.BASE_PRIOR, n)
    return margins, list(thread_map(lambda pair: fit_edge(pair, second), edges, n_jobs if n > 200 else 1, "Edges"))
