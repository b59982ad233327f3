"""A fitted forest: its density, in the caller's order of variables and in the model's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.kernel import KernelDensity
from forest_density.densities.surprise import Explanation, Yardstick
from forest_density.graphs.edges import renumber
from forest_density.margins.covariates import Conditions
from forest_density.model.explaining import FreshRows, StoredRows, explain_in_batches
from forest_density.model.link_scores import LinkMeasures, link_scores
from forest_density.model.links import Links
from forest_density.model.training import Idle, Part
from forest_density.support.errors import InputError
from forest_density.support.parallel import one_blas_thread
from forest_density.tables.arrays import require_complete

Density = CopulaDensity | KernelDensity


@dataclass(frozen=True)
class Forest:
    """The first three fields and `regulators` are those of the `Training`, and the `density` has its columns.

    `curve[k]` is the held-out log-likelihood with the first k edges that selection considered. It is
    empty where no rows were held out from the final density.

    `links`, `gains`, `row_scores` and `residual_gain` belong to the copula: its candidate pairs, each edge's held-out
    gain a row, the fitted rows' left-out log densities, and what the residual law adds to their mean.
    """

    names: list[str]
    order: np.ndarray
    idle: Idle
    density: Density
    weights: np.ndarray
    curve: np.ndarray
    max_tree_edges: int | None = None
    regulators: int | None = None
    confidence: np.ndarray | None = None
    links: Links | None = None
    gains: np.ndarray | None = None
    row_scores: np.ndarray | None = None
    residual_gain: float = 0.0
    link_measures: LinkMeasures | None = None  # of a fresh fit; a file has the scores that they gave
    stored_scores: np.ndarray | None = None
    fitted_rows: FreshRows | StoredRows | None = None

    @property
    def edges(self) -> np.ndarray:
        return renumber(self.density.pairs, self.order)

    @cached_property
    def scores(self) -> np.ndarray:
        """Those of the `links`. They are computed when first asked for, since a bare fit has no use for them."""
        if self.stored_scores is not None:
            return self.stored_scores
        assert self.links is not None and self.link_measures is not None and isinstance(self.density, CopulaDensity)
        law = next((term.law for term in self.density.residual if not term.on_residuals), None)
        with one_blas_thread():
            return link_scores(self.links.pairs, self.link_measures, law, self.regulators)

    def ordered(self, values: np.ndarray) -> np.ndarray:
        """The density's columns. In format 2 those include the empty ones, of which it knows nothing."""
        ordered = values[:, self.order]
        ordered[:, np.isin(self.order, self.idle.columns)] = 0 if isinstance(self.density, KernelDensity) else np.nan
        return ordered

    def _restored(self, ordered: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The inverse of `ordered`. An idle column keeps what was `given`, and otherwise has its constant."""
        values, idle = np.empty((len(ordered), len(self.names))), self.idle.columns
        values[:, self.order] = ordered
        values[:, idle] = np.where(np.isnan(given[:, idle]), self.idle.values, given[:, idle])
        return values

    def log_density(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None = None) -> np.ndarray:
        ordered = self.ordered(values)
        if isinstance(self.density, CopulaDensity):
            return self.density.log_density(ordered, conditions, n_jobs) + self.idle.log_probability(values)
        require_complete(ordered, [self.names[at] for at in self.order], "a kernel density ('paper' or 'kde')")
        return self.density.log_density(ordered, n_jobs)

    def impute(self, values: np.ndarray, conditions: Conditions, n_jobs: int | None = None) -> np.ndarray:
        return self._restored(self.copula("impute").impute(self.ordered(values), conditions, n_jobs), values)

    def sample(self, rng: np.random.Generator, conditions: Conditions, given: np.ndarray | None = None) -> np.ndarray:
        """As `CopulaDensity.sample`."""
        if given is not None:
            draws = self.copula("Sampling given values").sample(rng, conditions, self.ordered(given[None])[0])
            return self._restored(draws, given[None])
        if isinstance(self.density, KernelDensity):
            draws = self.density.sample(len(conditions), rng)
        else:
            draws = self.density.sample(rng, conditions)
        return self._restored(draws, np.full((1, len(self.names)), np.nan))

    def explain(self, rows: Part | None, n_jobs: int | None) -> Explanation:
        """Of the fitted rows, if there are no others. A file of an earlier release is judged by normal scores alone."""
        density, fitted, d = self.copula("explain"), self.fitted_rows, len(self.order)
        if rows is not None:
            yardstick = Yardstick.of_scores(d, self._typical_copulas) if fitted is None else fitted.yardstick
            found = explain_in_batches(density, yardstick, rows._replace(values=self.ordered(rows.values)), n_jobs)
        elif fitted is None:
            raise InputError("This model was saved by a release that explained no rows. Pass them, or fit it again.")
        else:
            found = fitted.explanation
        return found._replace(variables=np.append(self.order, -1)[found.variables])

    @property
    def _typical_copulas(self) -> np.ndarray:
        return np.full(2, (self.weights if self.gains is None else self.gains).sum() + self.residual_gain)

    def copula(self, purpose: str) -> CopulaDensity:
        if not isinstance(self.density, CopulaDensity):
            raise InputError(f"{purpose} needs the default model. Fit again with density='copula'.")
        return self.density
