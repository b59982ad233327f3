"""A fitted forest: its density, in the caller's order of columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.kernel import KernelDensity
from forest_density.graphs.edges import renumber
from forest_density.model.links import Links
from forest_density.support.errors import InputError, check_count, listing
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import LARGEST_VALUE, require_complete

# Floats held for each row that is drawn: copies of the row, and the components of the largest mixture.
_DRAW_COPIES, _DRAW_WORKSPACE = 5, 1200

Density = CopulaDensity | KernelDensity


@dataclass(frozen=True)
class Forest:
    """Takes and gives columns in the caller's order; `density` has them in `order`.

    `curve[k]` is the held-out log-likelihood with the first k edges that selection considered. It is
    empty where no rows were held out from the final density.

    The last fields belong to the copula: its candidate `links`, each edge's held-out `gains` a row, the fitted rows'
    left-out scores, and what the residual law adds to their mean. The density has the `regulators` first.
    """

    names: list[str]
    order: np.ndarray
    density: Density
    weights: np.ndarray
    curve: np.ndarray
    max_tree_edges: int | None
    links: Links | None = None
    gains: np.ndarray | None = None
    row_scores: np.ndarray | None = None
    residual_gain: float = 0.0
    regulators: int = 0

    @property
    def edges(self) -> np.ndarray:
        return renumber(self.density.pairs, self.order)

    def log_density(self, values: np.ndarray, n_jobs: int | None = None) -> np.ndarray:
        if isinstance(self.density, KernelDensity):
            require_complete(values, self.names, "a kernel density ('paper' or 'kde')")
        return self.density.log_density(values[:, self.order], n_jobs)

    def impute(self, values: np.ndarray, n_jobs: int | None = None) -> np.ndarray:
        return self._copula("impute").impute(values[:, self.order], n_jobs)[:, np.argsort(self.order)]

    def sample(self, count: int, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        check_count("The number of rows to draw", count, 0)
        needed = 8 * count * (_DRAW_COPIES * len(self.names) + _DRAW_WORKSPACE)
        require_memory(needed, f"Drawing {count:,} rows", "Draw fewer at a time.")
        if given is None:
            draws = self.density.sample(count, rng)
        else:
            draws = self._copula("Sampling given values").sample(count, rng, given[self.order])
        return draws[:, np.argsort(self.order)]

    def given_row(self, given: Mapping[Any, float]) -> np.ndarray:
        """A row with the values given by name or index, and NaN elsewhere."""
        columns: dict[Any, int] = {key: at for at, name in enumerate(self.names) for key in (at, name)}
        row = np.full(len(self.names), np.nan)
        for key, value in given.items():
            if key not in columns:
                raise InputError(f"given names {key!r}, which is not a variable. The model has {listing(self.names)}.")
            if not isinstance(value, Real) or abs(float(value)) > LARGEST_VALUE:
                raise InputError(f"given[{key!r}] must be a finite number; got {value!r}.")
            row[columns[key]] = value
        return row

    def _copula(self, purpose: str) -> CopulaDensity:
        if not isinstance(self.density, CopulaDensity):
            raise InputError(f"{purpose} needs the default model. Fit again with density='copula'.")
        return self.density
