"""A fitted forest: its density, in the caller's order of columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.kernel import KernelDensity
from forest_density.graphs.edges import renumber
from forest_density.model.links import Links, link_scores
from forest_density.support.errors import InputError, check_count, listing, warn
from forest_density.support.limits import require_memory
from forest_density.support.parallel import one_blas_thread
from forest_density.tables.arrays import LARGEST_VALUE, column_lookup, require_complete

# Floats held for each row that is drawn: copies of the row, and the components of the largest mixture.
_DRAW_COPIES, _DRAW_WORKSPACE = 8, 1200

Density = CopulaDensity | KernelDensity


@dataclass(frozen=True)
class Forest:
    """Takes and gives columns in the caller's order; `density` has them in `order`.

    `curve[k]` is the held-out log-likelihood with the first k edges that selection considered. It is
    empty where no rows were held out from the final density.

    `links`, `gains`, `row_scores` and `residual_gain` belong to the copula: its candidate pairs, each edge's held-out
    gain a row, the fitted rows' left-out scores, and what the residual law adds to their mean. The density has the
    `regulators` first. The `empty` ones of the caller's columns had no value, so the model knows nothing of them.
    """

    names: list[str]
    order: np.ndarray
    density: Density
    weights: np.ndarray
    curve: np.ndarray
    max_tree_edges: int | None = None
    links: Links | None = None
    gains: np.ndarray | None = None
    row_scores: np.ndarray | None = None
    residual_gain: float = 0.0
    regulators: int = 0
    empty: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    stored_scores: np.ndarray | None = None

    @property
    def edges(self) -> np.ndarray:
        return renumber(self.density.pairs, self.order)

    @cached_property
    def scores(self) -> np.ndarray:
        """Those of the `links`. They are computed when first asked for, since a bare fit has no use for them."""
        if self.stored_scores is not None:
            return self.stored_scores
        assert self.links is not None and isinstance(self.density, CopulaDensity)
        law = next((term.law for term in self.density.residual if not term.on_residuals), None)
        with one_blas_thread():
            return link_scores(self.links, law, self.regulators)

    def _ordered(self, values: np.ndarray) -> np.ndarray:
        ordered = values[:, self.order]
        ordered[:, np.isin(self.order, self.empty)] = 0 if isinstance(self.density, KernelDensity) else np.nan
        return ordered

    def log_density(self, values: np.ndarray, n_jobs: int | None = None) -> np.ndarray:
        if isinstance(self.density, KernelDensity):
            filled = np.where(np.isin(np.arange(len(self.names)), self.empty), 0, values)
            require_complete(filled, self.names, "a kernel density ('paper' or 'kde')")
        return self.density.log_density(self._ordered(values), n_jobs)

    def impute(self, values: np.ndarray, n_jobs: int | None = None) -> np.ndarray:
        filled = self._copula("impute").impute(self._ordered(values), n_jobs)[:, np.argsort(self.order)]
        filled[:, self.empty] = values[:, self.empty]
        return filled

    def sample(self, count: int, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        check_count("The number of rows to draw", count, 0)
        needed = 8 * count * (_DRAW_COPIES * len(self.names) + _DRAW_WORKSPACE)
        require_memory(needed, f"Drawing {count:,} rows", "Draw fewer at a time.")
        if given is None:
            draws = self.density.sample(count, rng)
        else:
            draws = self._copula("Sampling given values").sample(count, rng, self._ordered(given[None])[0])
        draws = draws[:, np.argsort(self.order)]
        draws[:, self.empty] = np.nan if given is None else given[self.empty]
        return draws

    def range_seen(self) -> np.ndarray | None:
        """Shape (2, d): the least and the largest value that each variable had. Format 1 did not keep them."""
        if isinstance(self.density, CopulaDensity) and (domains := self.density.domains) is not None:
            return np.array([domains.least_seen, domains.most_seen])[:, np.argsort(self.order)]
        return None

    def given_row(self, given: Mapping[Any, float]) -> np.ndarray:
        """A row with the values given by name or index, and NaN elsewhere."""
        columns = column_lookup(self.names)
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


def warn_outside_range(row: np.ndarray, seen: np.ndarray | None, names: list[str]) -> None:
    for at in () if seen is None else np.flatnonzero((row < seen[0]) | (row > seen[1])):
        assert seen is not None
        warn(
            f"The given {names[at]!r}, {row[at]:g}, is outside the range seen, {seen[0, at]:g} to {seen[1, at]:g}. "
            "The model knows little there."
        )
