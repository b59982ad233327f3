"""The paper's forest density (its section 3), and the variant with one bandwidth whose mass is one.

p(x) = prod_v p(x_v) * prod_(i, j) p(x_i, x_j) / (p(x_i) p(x_j)), where every factor is a kernel estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np

from forest_density.density.base import Density, needs_the_default
from forest_density.graphs.edges import orient
from forest_density.margins.covariates.conditions import Conditions
from forest_density.paper.bandwidths import plug_in
from forest_density.paper.kernel_sums import log_kdes
from forest_density.support.errors import InputError
from forest_density.support.parallel import batches, thread_map
from forest_density.support.records import Record, require


@dataclass(frozen=True)
class KernelDensity(Density):
    """Univariate estimates use `h1` and bivariate ones `h2`; "kde" makes them equal. `binned` is as in `log_kdes`."""

    kind = "kernel"
    train: np.ndarray
    h1: np.ndarray
    h2: np.ndarray
    pairs: np.ndarray
    binned: bool = False

    @classmethod
    def fit(
        cls, train: np.ndarray, pairs: np.ndarray, *, one_bandwidth: bool, scale: float = 1.0, binned: bool = False
    ) -> "KernelDensity":
        h1, h2 = plug_in(train, scale)
        return cls(train, h1=h2 if one_bandwidth else h1, h2=h2, pairs=pairs, binned=binned)

    def to_record(self) -> dict[str, Any]:
        return {"train": self.train, "h1": self.h1, "h2": self.h2, "binned": self.binned}

    @classmethod
    def from_record(cls, record: Record, pairs: np.ndarray, variables: int) -> Self:
        train, (h1, h2) = record.array("train", None, variables), (record.positive(h, variables) for h in ("h1", "h2"))
        require(len(train), "training rows")
        return cls(train, h1=h1, h2=h2, pairs=pairs, binned=bool(record["binned"]))

    @property
    def training_rows(self) -> np.ndarray:
        return self.train

    def terms(self, values: np.ndarray, n_jobs: int | None) -> Iterator[np.ndarray]:
        """For each row: the log density without edges, then what each edge adds."""

        # Short sums go in batches, or the threads would only queue for the interpreter.
        size = min(256, 2**22 // (len(self.train) * max(len(values), 16)))

        def estimates(h: np.ndarray, subsets: np.ndarray, label: str) -> Iterator[np.ndarray]:
            parts = [subsets[batch] for batch in batches(len(subsets), size)]
            estimate = partial(log_kdes, self.train, h, values, binned=self.binned)
            return chain.from_iterable(thread_map(estimate, parts, n_jobs, label))

        margins = list(estimates(self.h1, np.arange(len(self.h1))[:, None], "Scoring margins"))
        yield np.sum(margins, axis=0)
        for joint, (i, j) in zip(estimates(self.h2, self.pairs, "Scoring edges"), self.pairs, strict=True):
            yield joint - margins[i] - margins[j]

    def log_density(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None) -> np.ndarray:
        return sum(self.terms(values, n_jobs), np.zeros(len(values)))

    def sample(self, rng: np.random.Generator, conditions: Conditions, given: np.ndarray | None = None) -> np.ndarray:
        if given is not None:
            needs_the_default("Sampling given values")
        if not np.array_equal(self.h1, self.h2):
            raise InputError(
                "density='paper' cannot be sampled: its two bandwidths give it a mass other than one, so it "
                "is not a probability law. Use density='copula' or 'kde'."
            )
        (n, d), count = self.train.shape, len(conditions)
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
