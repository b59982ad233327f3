"""The paper's fit: MI of every pair by kernel estimates, a forest by one of its rules, and a kernel density on that."""

from dataclasses import replace

import numpy as np

from forest_density.densities.kernel import KernelDensity
from forest_density.graphs.edges import Edges
from forest_density.information.backends import choose_backend
from forest_density.information.driver import EVERYTHING, Shard, all_pairs
from forest_density.information.estimates import Estimate
from forest_density.information.streaming import heaviest_forest
from forest_density.margins.empirical import empirical_cells
from forest_density.model.confidence import share_of_votes
from forest_density.model.forest import Forest
from forest_density.model.row_traps import warn_about_rows
from forest_density.model.selection import kept_on_heldout, propose
from forest_density.model.training import Training
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import varies

BYTES_A_PAIR = 72  # two indices and a weight, in the four or five copies that sifting and sorting make


class PaperPairs:
    """MI between the columns that vary in the training rows. Methods take and give the numbers of the `Training`."""

    def __init__(self, training: Training) -> None:
        self._settings, values = training.settings, training.rows.values
        if split := training.split():
            self.train, self.heldout = values[split.train], values[split.heldout]
        else:
            assert training.heldout is not None
            self.train, self.heldout = values, training.heldout.values
        self._varying = np.flatnonzero(varies(self.train)).astype(np.int32)
        self._sources = int(np.searchsorted(self._varying, training.sources))

    def _estimate(self, cross: bool) -> Estimate:
        settings = self._settings
        return Estimate(
            self.train[:, self._varying],
            self.heldout[:, self._varying] if cross else None,
            estimator=settings.mi_estimator,
            grid_size=settings.grid_size,
            bandwidth_scale=settings.bandwidth_scale,
            n_jobs=settings.n_jobs,
            sources=self._sources,
        )

    def compare(self, shard: Shard = EVERYTHING) -> Edges:
        """Every pair of the shard is computed. Only the spanning forest is kept, where that is enough."""
        settings, size, edges = self._settings, len(self._varying), None
        backend, pair_count = choose_backend(settings.backend)[0], self._sources * (2 * size - self._sources - 1) // 2
        if not pair_count:
            return Edges.join([])
        estimate = self._estimate(settings.rule == "heldout")
        if settings.rule != "restricted" or (shard == EVERYTHING and (settings.max_tree_edges or 0) > 1):
            edges = heaviest_forest(estimate, backend, shard)
        # A restricted forest is cut from that same tree, unless a node has more edges than the bound.
        if edges is None or np.bincount(edges.pairs.ravel()).max(initial=0) > (settings.max_tree_edges or np.inf):
            require_memory(
                BYTES_A_PAIR * pair_count,
                f"A restricted forest of {size:,} variables",
                "Keep fewer variables, or use selection='prune', which holds no d x d matrix.",
            )
            edges = all_pairs(estimate, backend, shard)
        return Edges(self._varying[edges.pairs], edges.weights)

    def cross_information(self, pairs: np.ndarray) -> np.ndarray:
        return self._estimate(True).pairs(np.searchsorted(self._varying, pairs)) if len(pairs) else np.empty(0)


def fit_paper(training: Training, shards: Edges | None = None) -> Forest:
    """`shards` is the joined result of `PaperPairs.compare`, if other jobs have done that."""
    warn_about_rows(training, lambda some: empirical_cells(training.rows.values[:, some]))
    forest = _fit_once(training, shards)
    if not training.settings.n_resamples:
        return forest

    def edges_of_resample(rng: np.random.Generator) -> np.ndarray:
        other, rows, heldout = training.resampled(rng)
        other = replace(other, rows=other.rows._replace(values=other.rows.values[rows]))
        if other.heldout is not None:
            other = replace(other, heldout=other.heldout._replace(values=other.heldout.values[heldout]))
        return _fit_once(other, None).density.pairs

    return replace(forest, confidence=share_of_votes(forest.density.pairs, edges_of_resample, training.settings))


def _fit_once(training: Training, shards: Edges | None) -> Forest:
    settings, information = training.settings, PaperPairs(training)
    candidates = information.compare() if shards is None else shards
    (pairs, weights), bound = propose(candidates, training.size, settings, information.cross_information)
    whole = KernelDensity.fit(information.train, pairs, settings.density == "kde", settings.bandwidth_scale)
    no_edges, *gains = (term.mean() for term in whole.terms(information.heldout, settings.n_jobs))
    totals, count = kept_on_heldout(gains, settings.rule)
    return Forest(
        training.names,
        training.order,
        training.idle,
        replace(whole, pairs=pairs[:count]),
        weights[:count],
        no_edges + totals,
        max_tree_edges=bound,
        regulators=training.regulators,
    )
