"""A generated cell atlas with known links, and the files that a user would have of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq

from forest_density.support.parallel import batches, thread_map
from forest_density.tables.sparse import SparseTable

DONORS = 8
DONOR_EFFECT = 0.15  # the deviation of a gene's log rate among the donors
DEPTH_SPREAD = 0.4  # that of the cells' log depths
LOG_RATE = -3.2, 1.6  # the mean and deviation over the genes, which leave about 13% of the counts above zero
REGULATOR_LOG_RATE = -1.5, 1.0  # a regulator that is hardly ever seen could be found by no method
NOISE_RANGE = 0.4, 1.0  # of the deviation of a gene's log expression from cell to cell
LINK_RANGE = 0.4, 0.9  # of its correlation with that of its regulator
FALLING_SHARE = 0.25
BLOCK_COUNTS = 2**22  # that are drawn at a time


@dataclass(frozen=True)
class Atlas:
    """A count is Poisson, with a log mean that follows the cell's depth and donor, and the gene's own expression. The
    regulators are the first genes; each other has one of them among its `parents`, with one of the `correlations`."""

    donors: np.ndarray  # (cells,)
    log_depths: np.ndarray  # (cells,)
    log_rates: np.ndarray  # (donors, genes)
    noises: np.ndarray  # (genes,)
    parents: np.ndarray
    correlations: np.ndarray
    seed: int

    @property
    def genes(self) -> np.ndarray:
        return np.array([f"G{number:05}" for number in range(len(self.noises))])

    @property
    def regulators(self) -> np.ndarray:
        return self.genes[: len(self.noises) - len(self.parents)]

    @property
    def links(self) -> pd.DataFrame:
        return pd.DataFrame({"source": self.genes[self.parents], "target": self.genes[len(self.regulators) :]})

    def _draw(self, cells: slice) -> Any:
        """A Poisson count is zero unless the first event of a process comes within its mean. Few do."""
        rng, first_target = np.random.default_rng([self.seed, cells.start]), len(self.noises) - len(self.parents)
        scores = rng.standard_normal((cells.stop - cells.start, len(self.noises)), np.float32)
        scores[:, first_target:] *= np.sqrt(1 - self.correlations**2)
        scores[:, first_target:] += self.correlations * scores.take(self.parents, axis=1)
        means = np.exp(self.log_depths[cells, None] + self.log_rates[self.donors[cells]] + self.noises * scores)
        left = means - rng.standard_exponential(means.shape, np.float32)
        at = np.flatnonzero(left > 0)
        starts = np.searchsorted(at, np.arange(len(means) + 1) * means.shape[1]).astype(np.int32)
        counts = (1 + rng.poisson(left.take(at))).astype(np.float32)
        return sparse.csr_matrix((counts, (at % means.shape[1]).astype(np.int32), starts), means.shape)

    def _blocks(self, n_jobs: int | None) -> Iterator[Any]:
        return thread_map(self._draw, batches(len(self.donors), BLOCK_COUNTS // len(self.noises)), n_jobs, "Drawing")

    @cached_property
    def counts(self) -> Any:
        """In CSR (cells, genes)."""
        return sparse.csr_array(sparse.vstack(list(self._blocks(n_jobs=1))))

    @property
    def _cells(self) -> pd.DataFrame:
        names = pd.Index([f"cell {number}" for number in range(len(self.donors))], dtype=object)
        return pd.DataFrame({"donor": pd.Categorical([f"donor {number}" for number in self.donors])}, names)

    @property
    def table(self) -> SparseTable:
        cells = self._cells
        return SparseTable(self.counts, cells.index, pd.Index(self.genes.tolist(), dtype=object), cells)

    def write(self, folder: Path, n_jobs: int | None = 1) -> int:
        """atlas.h5ad, regulators.txt and links.csv, without ever holding all the counts. Returns how many are not 0."""
        import anndata
        import h5py

        genes, blocks = pd.DataFrame(index=pd.Index(self.genes.tolist(), dtype=object)), self._blocks(n_jobs)
        anndata.AnnData(obs=self._cells, var=genes).write_h5ad(folder / "atlas.h5ad")
        with h5py.File(folder / "atlas.h5ad", "a") as file:
            file.pop("X", None)
            anndata.io.write_elem(file, "X", next(blocks), dataset_kwargs={"indptr_dtype": np.int64})
            for block in blocks:
                anndata.io.sparse_dataset(file["X"]).append(block)
            stored = len(file["X/data"])
        (folder / "regulators.txt").write_text("\n".join(self.regulators) + "\n")
        self.links.to_csv(folder / "links.csv", index=False)
        return stored


def generate_atlas(cells: int, genes: int, regulators: int, non_zero: float | None = None, seed: int = 0) -> Atlas:
    """All the rates are moved to leave this share of the counts `non_zero`, if one is given."""
    rng, targets = np.random.default_rng(seed), genes - regulators
    log_rates = np.append(rng.normal(*REGULATOR_LOG_RATE, regulators), rng.normal(*LOG_RATE, targets))
    log_rates = log_rates + rng.normal(0, DONOR_EFFECT, (DONORS, genes))
    noises, parents = rng.uniform(*NOISE_RANGE, genes), rng.integers(regulators, size=targets)
    correlations = rng.uniform(*LINK_RANGE, targets) * np.where(rng.random(targets) < FALLING_SHARE, -1, 1)
    donors, log_depths = rng.integers(DONORS, size=cells), rng.normal(0, DEPTH_SPREAD, cells)
    if non_zero is not None:
        log_means = rng.normal(log_rates, np.hypot(noises, DEPTH_SPREAD))
        log_rates += brentq(lambda shift: 1 - np.exp(-np.exp(log_means + shift)).mean() - non_zero, -30, 30)
    return Atlas(
        donors=donors,
        log_depths=log_depths.astype(np.float32),
        log_rates=log_rates.astype(np.float32),
        noises=noises.astype(np.float32),
        parents=parents,
        correlations=correlations.astype(np.float32),
        seed=seed,
    )
