"""A fitted forest, and the second half of the fit that makes one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from forest_density.graphs.edges import Edges, renumber
from forest_density.kde.bandwidths import plug_in
from forest_density.model.copula_density import CopulaDensity, fit_factors
from forest_density.model.kernel_density import KernelDensity
from forest_density.model.problem import Problem
from forest_density.model.selection import best_supported, propose, rivals, significant_count
from forest_density.support.errors import InputError, check_count, listing
from forest_density.support.limits import require_memory
from forest_density.support.parallel import one_blas_thread
from forest_density.support.tables import LARGEST_VALUE, require_complete

Density = CopulaDensity | KernelDensity


@dataclass(frozen=True)
class Forest:
    """Takes and gives columns in the caller's order; `density` has them in `order`.

    `curve[k]` is the held-out log-likelihood with the first k edges that selection considered. It is
    empty where no rows were held out from the final density.
    """

    names: list[str]
    order: np.ndarray
    density: Density
    weights: np.ndarray
    curve: np.ndarray
    max_tree_edges: int | None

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
        require_memory(8 * count * (5 * len(self.names) + 600), f"Drawing {count:,} rows", "Draw fewer at a time.")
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


def fit_forest(problem: Problem, weighed: Edges | None = None) -> Forest:
    """Select the edges and fit the density. `weighed` is `problem.weigh()`, if that was done elsewhere."""
    proposal, bound = propose(problem, problem.weigh() if weighed is None else weighed)
    with one_blas_thread():
        fit = _fit_copula if problem.settings.density == "copula" else _fit_kernel
        density, kept, curve = fit(problem, proposal)
    return Forest(problem.names, problem.order, density, kept, curve, bound)


def _heldout_curve(problem: Problem, density: Density) -> tuple[np.ndarray, int]:
    """The curve over the density's edges, and how many of them the rule keeps."""
    assert problem.heldout is not None
    means = [term.mean() for term in density.terms(problem.heldout, problem.settings.n_jobs)]
    gains = np.cumsum([0, *means[1:]])
    return means[0] + gains, int(gains.argmax()) if problem.settings.rule == "prune" else len(density.pairs)


def _fit_kernel(problem: Problem, proposal: Edges) -> tuple[Density, np.ndarray, np.ndarray]:
    """The density, the weights of its edges, and the held-out curve."""
    h1, h2 = plug_in(problem.rows, problem.settings.bandwidth_scale)
    whole = KernelDensity(problem.rows, h1 if problem.settings.density == "paper" else h2, h2, proposal.pairs)
    curve, count = _heldout_curve(problem, whole)
    return replace(whole, pairs=proposal.pairs[:count]), proposal.weights[:count], curve


def _fit_copula(problem: Problem, proposal: Edges) -> tuple[Density, np.ndarray, np.ndarray]:
    settings = problem.settings
    pairs, weights = Edges.join([proposal, rivals(problem, proposal)]) if settings.rule == "prune" else proposal
    margins, fits = fit_factors(problem.rows, pairs, settings.random_state, settings.n_jobs)
    evidence = np.array([fit.evidence for fit in fits])
    forest = best_supported(pairs, evidence, len(proposal.pairs), problem.size)
    ranking = forest[np.argsort(-evidence[forest], kind="stable")]

    def with_edges(chosen: np.ndarray) -> CopulaDensity:
        return CopulaDensity(margins, pairs[chosen], [fits[edge].mixture for edge in chosen])

    if problem.given_heldout:
        curve, count = _heldout_curve(problem, with_edges(ranking))
    else:
        curve, count = np.empty(0), significant_count(evidence[ranking], problem.size)
    kept = np.sort(ranking[:count])
    kept = kept[np.argsort(-weights[kept], kind="stable")]
    return with_edges(kept), weights[kept], curve
