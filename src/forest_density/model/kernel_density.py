"""The paper's forest density, and its variant with one bandwidth whose mass is one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forest_density.graphs.edges import orient
from forest_density.kde.evaluate import log_kde
from forest_density.support.errors import InputError
from forest_density.support.parallel import thread_map


@dataclass(frozen=True)
class KernelDensity:
    """Univariate estimates use `h1` and bivariate ones `h2`; density="kde" makes them equal."""

    train: np.ndarray
    h1: np.ndarray
    h2: np.ndarray
    pairs: np.ndarray

    def terms(self, values: np.ndarray, n_jobs: int | None) -> Iterator[np.ndarray]:
        """For each row: the log density without edges, then what each edge adds."""

        def estimate(columns: np.ndarray) -> np.ndarray:
            h = self.h1 if len(columns) == 1 else self.h2
            return log_kde(self.train[:, columns], h[columns], values[:, columns])

        margins = list(thread_map(estimate, list(np.arange(len(self.h1))[:, None]), n_jobs, "Scoring margins"))
        yield np.sum(margins, axis=0)
        for joint, (i, j) in zip(
            thread_map(estimate, list(self.pairs), n_jobs, "Scoring edges"), self.pairs, strict=True
        ):
            yield joint - margins[i] - margins[j]

    def log_density(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        return sum(self.terms(values, n_jobs), np.zeros(len(values)))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if not np.array_equal(self.h1, self.h2):
            raise InputError(
                "density='paper' cannot be sampled: its two bandwidths give it a mass other than one, so it "
                "is not a probability law. Use density='copula' or 'kde'."
            )
        n, d = self.train.shape
        order, parents = orient(self.pairs, d)
        result = np.empty((count, d))
        for node in order:
            parent = parents[node]
            if parent < 0:
                rows = rng.integers(n, size=count)
            else:
                rows = _rows_near(self.train[:, parent], self.h2[parent], result[:, parent], rng)
            result[:, node] = self.train[rows, node] + self.h2[node] * rng.standard_normal(count)
        return result


def _rows_near(column: np.ndarray, bandwidth: float, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A training row for each value, with chance in proportion to its kernel."""
    chosen = []
    for part in np.array_split(values, 1 + len(values) * len(column) // 2**21):
        cumulative = np.exp(-0.5 * np.minimum(((part[:, None] - column) / bandwidth) ** 2, 600)).cumsum(axis=1)
        chosen.append((cumulative < rng.random((len(part), 1)) * cumulative[:, -1:]).sum(axis=1))
    return np.concatenate(chosen)
