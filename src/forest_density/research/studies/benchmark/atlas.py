"""A generated cell atlas with known links, and the files that a user would have of it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.parallel import batches
from forest_density.tables.sparse import SparseTable

DONORS = 8
DONOR_EFFECT = 0.15  # the deviation of a gene's log rate among the donors
DEPTH_SPREAD = 0.4  # that of the cells' log depths
LOG_RATE = -3.2, 1.6  # the mean and deviation over the genes, which leave about 13% of the counts above zero
REGULATOR_LOG_RATE = -1.5, 1.0  # a regulator that is hardly ever seen could be found by no method
NOISE_RANGE = 0.4, 1.0  # of the deviation of a gene's log expression from cell to cell
LINK_RANGE = 0.4, 0.9  # of its correlation with that of its regulator
FALLING_SHARE = 0.25
BATCH_CELLS = 2**23


class Atlas(NamedTuple):
    """`counts` is CSR (cells, genes). The regulators are the first genes, and `parents` has each other gene's."""

    counts: Any
    donors: np.ndarray
    parents: np.ndarray

    @property
    def genes(self) -> np.ndarray:
        return np.array([f"G{number:05}" for number in range(self.counts.shape[1])])

    @property
    def regulators(self) -> np.ndarray:
        return self.genes[: self.counts.shape[1] - len(self.parents)]

    @property
    def links(self) -> pd.DataFrame:
        return pd.DataFrame({"source": self.genes[self.parents], "target": self.genes[len(self.regulators) :]})

    @property
    def table(self) -> SparseTable:
        cells = pd.Index([f"cell {number}" for number in range(len(self.donors))], dtype=object)
        donors = pd.DataFrame({"donor": pd.Categorical([f"donor {number}" for number in self.donors])}, cells)
        return SparseTable(self.counts, cells, pd.Index(self.genes.tolist(), dtype=object), donors)

    def write(self, folder: Path) -> None:
        """atlas.h5ad, regulators.txt and links.csv."""
        import anndata

        table = self.table
        genes = pd.DataFrame(index=table.columns)
        anndata.AnnData(sparse.csr_matrix(self.counts), table.beside, genes).write_h5ad(folder / "atlas.h5ad")
        (folder / "regulators.txt").write_text("\n".join(self.regulators) + "\n")
        self.links.to_csv(folder / "links.csv", index=False)


def generate_atlas(cells: int, genes: int, regulators: int, seed: int = 0) -> Atlas:
    """A count is Poisson, with a log mean that follows the cell's depth and donor, and the gene's own expression."""
    rng, targets = np.random.default_rng(seed), genes - regulators
    log_rates = np.append(rng.normal(*REGULATOR_LOG_RATE, regulators), rng.normal(*LOG_RATE, targets))
    by_donor = (log_rates + rng.normal(0, DONOR_EFFECT, (DONORS, genes))).astype(np.float32)
    noise, parents = rng.uniform(*NOISE_RANGE, genes).astype(np.float32), rng.integers(regulators, size=targets)
    links = (rng.uniform(*LINK_RANGE, targets) * np.where(rng.random(targets) < FALLING_SHARE, -1, 1)).astype(
        np.float32
    )
    donors, depths = rng.integers(DONORS, size=cells), rng.lognormal(0, DEPTH_SPREAD, (cells, 1))

    def draw(rows: slice) -> Any:
        scores = rng.standard_normal((rows.stop - rows.start, genes), np.float32)
        scores[:, regulators:] = links * scores[:, parents] + np.sqrt(1 - links**2) * scores[:, regulators:]
        means = depths[rows] * np.exp(by_donor[donors[rows]] + noise * scores)
        return sparse.csr_array(rng.poisson(means).astype(np.float32))

    return Atlas(sparse.vstack([draw(rows) for rows in batches(cells, BATCH_CELLS // genes)], "csr"), donors, parents)
