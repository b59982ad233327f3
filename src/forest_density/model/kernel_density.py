"""The paper's forest density, and its variant with one bandwidth whose mass is one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from forest_density.graphs.edges import orient
from forest_density.kde.evaluate import log_kdes
from forest_density.support.errors import InputError
from forest_density.support.parallel import batches, thread_map


@dataclass(frozen=True)
class KernelDensity:
    """Univariate estimates use `h1` and bivariate ones `h2`; density="kde" makes them equal."""

    train: np.ndarray
    h1: np.ndarray
    h2: np.ndarray
    pairs: np.ndarray

    def terms(self, values: np.ndarray, n_jobs: int | None) -> Iterator[np.ndarray]:
        """For each row: the log density without edges, then what each edge adds."""

        # Short sums go in batches, or the threads would only queue for the interpreter.
        size = min(256, 2**22 // (len(self.train) * max(len(values), 16)))

        def estimates(h: np.ndarray, subsets: np.ndarray, label: str) -> Iterator[np.ndarray]:
            parts = [subsets[batch] for batch in batches(len(subsets), size)]
            return chain.from_iterable(thread_map(partial(log_kdes, self.train, h, values), parts, n_jobs, label))

        margins = list(estimates(self.h1, np.arange(len(self.h1))[:, None], "Scoring margins"))
        yield np.sum(margins, axis=0)
        for joint, (i, j) in zip(estimates(self.h2, self.pairs, "Scoring edges"), self.pairs, strict=True):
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
