"""Regularised estimates of a correlation matrix, as a few factors and a noise for each variable.

The factors are shrunk principal components. Two variables can share more than those explain, as two probes of one gene
do, so the noises may follow the forest's strongest edges. A noise that is passed on is one more factor.
"""

from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from forest_density.densities.pairs.mixture import LEAST_VARIANCE
from forest_density.density.mixture.student import Student

RANKS = (0, 1, 2, 4, 7, 12, 20, 32, 48, 72)
PILOT_RANK = 20
POWER_ROUNDS = 3  # of the randomised method; with two, a wide table lost 0.2 nats a row
CLEAR_ERRORS = 3.0  # standard errors, for the noises at the ends of an edge to be correlated
MOST_ADDED_FACTORS = 128  # by the sample's correlation, and again by the edges; a row with gaps costs their square


class Recipe(NamedTuple):
    """The first `rank` components are shrunk. A `raw_share` of the estimate is the sample's own correlation instead, as
    far as `raw_rank` components hold that. The noises follow up to this many `edges`."""

    rank: int = 0
    raw_share: float = 0.0
    raw_rank: int = 0
    edges: int = 0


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

    def loadings(self, recipe: Recipe) -> np.ndarray:
        """An eigenvalue loses the mean of those left out, and then the share of its direction that is noise."""
        (n, d), kept = self._shape, self.eigenvalues[:-1][: recipe.rank]
        noise = max(d - kept.sum(), 0) / (min(n, d) - len(kept))
        signal = np.maximum(kept - noise, 0)
        signal *= signal / (signal + noise * min(1, d / n) + 1e-12)
        if recipe.raw_share:
            raw = self.eigenvalues[: max(recipe.raw_rank, len(kept))]
            signal = (1 - recipe.raw_share) * np.pad(signal, (0, len(raw) - len(kept))) + recipe.raw_share * raw
        return self.directions[:, : len(signal)] * np.sqrt(signal)


def _own_variances(loadings: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.vecdot(loadings, loadings), LEAST_VARIANCE)


class Scatters:
    """The estimates from some `rows` (n, d) of mean zero. `edges` (any number, 2) are columns that are parent and child
    in the forest, in its order."""

    def __init__(self, rows: np.ndarray, edges: np.ndarray, exact_components: bool) -> None:
        self._edges, self._exact = edges, exact_components
        self._components: tuple[np.ndarray, Components] | None = None  # found by the thread that first asks
        self._rows = rows / np.sqrt(np.einsum("sv,sv->v", rows, rows) + 1e-12)  # so that rows' rows is the correlation

    def law(self, recipe: Recipe, degrees: float) -> Student:
        weights, components = self._components = self._components or self._weighted_components()
        loadings = components.loadings(recipe) / weights[:, None]
        law = Student(degrees, np.zeros(len(weights)), _own_variances(loadings), loadings)
        if recipe.edges:
            law = self._with_shared_noise(law, recipe.edges)
        return law if law.loadings.shape[1] < len(weights) else Student.from_matrix(degrees, law.mean, law.matrix())

    def _weighted_components(self) -> tuple[np.ndarray, Components]:
        """As in factor analysis, a variable counts for more the less noise of its own a first estimate leaves it."""
        n, d = self._rows.shape
        pilot = Components(self._rows, PILOT_RANK, self._exact).loadings(Recipe(min(n // 8, d // 4, PILOT_RANK)))
        weights = _own_variances(pilot) ** -0.5
        weights /= np.sqrt(np.mean(weights**2))
        count = MOST_ADDED_FACTORS if self._exact else RANKS[-1]
        return weights, Components(self._rows * weights.astype(self._rows.dtype), count, self._exact)

    def _with_shared_noise(self, law: Student, most_edges: int) -> Student:
        """child's noise = r * parent's noise + sqrt(1 - r^2) * a noise of its own, each in its standard deviations."""
        (parents, children), sds = self._edges.T, np.sqrt(law.variances)
        observed = np.einsum("se,se->e", self._rows[:, parents], self._rows[:, children])
        left = observed - np.vecdot(law.loadings[parents], law.loadings[children])
        correlations = np.clip(left / (sds[parents] * sds[children]), -1, 1)
        strongest = np.sort(np.argsort(-np.abs(correlations), kind="stable")[:most_edges])
        kept = strongest[np.abs(correlations[strongest]) > CLEAR_ERRORS / np.sqrt(len(self._rows))]
        factors = {parent: at for at, parent in enumerate(np.unique(parents[kept]).tolist())}
        shared, own = np.zeros((len(sds), len(factors))), np.ones(len(sds))
        for parent, child, r in zip(parents[kept].tolist(), children[kept], correlations[kept], strict=True):
            if own[parent]:
                shared[parent, factors[parent]], own[parent] = np.sqrt(own[parent]), 0
            shared[child], own[child] = r * shared[parent], 1 - r * r
        loadings = np.hstack([law.loadings, shared * np.sqrt(law.variances - LEAST_VARIANCE)[:, None]])
        return Student(law.degrees, law.mean, own * (law.variances - LEAST_VARIANCE) + LEAST_VARIANCE, loadings)
