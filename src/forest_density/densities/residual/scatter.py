"""Regularised estimates of a correlation matrix: shrunk principal components, the graphical lasso, and blends."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from forest_density.densities.lasso import glasso_sweeps
from forest_density.densities.pairs.mixture import LEAST_VARIANCE
from forest_density.densities.residual.student import Student

RANKS = (0, 1, 2, 4, 7, 12, 20, 32, 48, 72)
PILOT_RANK = 20
POWER_ROUNDS = 3  # of the randomised method; with two, a wide table lost 0.2 nats a row
PENALTY_RATIO = 0.6  # from one penalty to the next
PENALTY_STEPS = 18  # down to 1e-4
TOLERANCE = 0.1  # of the penalty. A rough solution predicts as well, and cross-validation judges it.
MOST_SWEEPS = 4
# The reweighted lasso takes its penalty off the entries that are clearly there (one step of Zhang's concave penalty).
CLEAR_PENALTIES = 1.5
LEAST_PENALTY_SHARE = 0.1


class Recipe(NamedTuple):
    """`sparse_share` of the estimate is the lasso's at penalty number `step`, and the rest has this `rank`."""

    rank: int = 0
    step: int = 0
    reweighted: bool = False
    sparse_share: float = 0.0


class Components:
    """The leading principal components of `rows` (n, d), whose squares sum to d: `exact` or randomised."""

    def __init__(self, rows: np.ndarray, count: int, exact: bool) -> None:
        self._shape, count = rows.shape, min(count + 1, *rows.shape)
        if not exact:
            _, roots, directions = randomized_svd(rows, count, n_iter=POWER_ROUNDS, random_state=0)
            self.eigenvalues, self.directions = np.maximum(roots.astype(float) ** 2, 1e-9), directions.T
            return
        wide = len(rows) < rows.shape[1]
        eigenvalues, vectors = np.linalg.eigh((rows @ rows.T if wide else rows.T @ rows).astype(float))
        self.eigenvalues, vectors = np.maximum(eigenvalues[::-1][:count], 1e-9), vectors[:, ::-1][:, :count]
        self.directions = rows.T @ vectors.astype(rows.dtype) / np.sqrt(self.eigenvalues) if wide else vectors

    def loadings(self, rank: int) -> np.ndarray:
        """An eigenvalue loses the mean of those left out, and then the share of its direction that is noise."""
        (n, d), kept = self._shape, self.eigenvalues[:-1][:rank]
        noise = max(d - kept.sum(), 0) / (min(n, d) - len(kept))
        signal = np.maximum(kept - noise, 0)
        signal *= signal / (signal + noise * min(1, d / n) + 1e-12)
        return self.directions[:, : len(kept)] * np.sqrt(signal)


def _own_variances(loadings: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.vecdot(loadings, loadings), LEAST_VARIANCE)


class Scatters:
    """The estimates from some `rows` (n, d) of mean zero. Each is computed when it is first asked for."""

    def __init__(self, rows: np.ndarray, exact_components: bool) -> None:
        self._exact = exact_components
        self._rows = rows / np.sqrt(np.einsum("sv,sv->v", rows, rows) + 1e-12)  # so that rows' rows is the correlation
        self._path: list[tuple[np.ndarray, np.ndarray]] = []
        self._reweighted: dict[int, np.ndarray] = {}

    def law(self, recipe: Recipe, degrees: float) -> Student:
        low_rank = self._low_rank(recipe.rank, degrees)
        if not recipe.sparse_share:
            return low_rank
        sparse = self._reweighted_lasso(recipe.step) if recipe.reweighted else self._lasso(recipe.step)[0]
        blend = recipe.sparse_share * sparse + (1 - recipe.sparse_share) * low_rank.matrix()
        return Student.from_matrix(degrees, low_rank.mean, blend)

    @cached_property
    def _weighted_components(self) -> tuple[np.ndarray, "Components"]:
        """As in factor analysis, a variable counts for more the less noise of its own a first estimate leaves it."""
        n, d = self._rows.shape
        pilot = Components(self._rows, PILOT_RANK, self._exact).loadings(min(n // 8, d // 4, PILOT_RANK))
        weights = _own_variances(pilot) ** -0.5
        weights /= np.sqrt(np.mean(weights**2))
        return weights, Components(self._rows * weights.astype(self._rows.dtype), RANKS[-1], self._exact)

    def _low_rank(self, rank: int, degrees: float) -> Student:
        weights, components = self._weighted_components
        loadings = components.loadings(rank) / weights[:, None]
        return Student(degrees, np.zeros(len(weights)), _own_variances(loadings), loadings)

    @cached_property
    def _correlation(self) -> np.ndarray:
        correlation = (1 - LEAST_VARIANCE) * (self._rows.T @ self._rows).astype(float)
        np.fill_diagonal(correlation, 1)
        return correlation

    def _lasso(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The covariance and the regressions at a penalty of PENALTY_RATIO ** step, each started from the last."""
        correlation = self._correlation
        self._path = self._path or [(np.eye(len(correlation)), np.zeros(correlation.shape))]
        while len(self._path) <= step:
            penalties = np.full(correlation.shape, PENALTY_RATIO ** len(self._path))
            self._path.append(self._solve(penalties, *self._path[-1], PENALTY_RATIO))
        return self._path[step]

    def _reweighted_lasso(self, step: int) -> np.ndarray:
        if step not in self._reweighted:
            (covariance, betas), penalty = self._lasso(step), PENALTY_RATIO**step
            clearness = np.sqrt(np.abs(betas * betas.T)) / (CLEAR_PENALTIES * penalty)  # of the partial correlations
            penalties = penalty * np.maximum(1 - clearness, LEAST_PENALTY_SHARE)
            self._reweighted[step] = self._solve(penalties, covariance, betas, LEAST_PENALTY_SHARE)[0]
        return self._reweighted[step]

    def _solve(
        self, penalties: np.ndarray, covariance: np.ndarray, betas: np.ndarray, pull: float
    ) -> tuple[np.ndarray, np.ndarray]:
        # Drawing the last solution towards the data keeps it feasible and positive definite.
        solution = self._correlation + pull * (covariance - self._correlation), betas.copy()
        glasso_sweeps(self._correlation, penalties, TOLERANCE * penalties.max(), *solution, MOST_SWEEPS)
        return solution if np.isfinite(solution[0]).all() else (covariance, betas)
