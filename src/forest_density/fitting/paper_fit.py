"""The paper's fit: MI of every pair by kernel estimates, a forest by one of its rules, and a kernel density on that."""

from dataclasses import replace

import numpy as np

from forest_density.columns.summaries import require_complete, varies
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import Sampling
from forest_density.fitting.findings import warn_about_few_rows, warn_about_hidden_structure
from forest_density.fitting.link_search import LinkSearch
from forest_density.fitting.model import Forest, Model
from forest_density.fitting.resamples import shares_among, some_rows
from forest_density.fitting.scored import likeness_of_rows
from forest_density.fitting.training import Training, split_for, warn_about_columns
from forest_density.graphs.edges import Edges
from forest_density.margins.scores.table import empirical_scores
from forest_density.paper.backends import choose_backend
from forest_density.paper.bandwidths import warn_about_bandwidths
from forest_density.paper.density import KernelDensity
from forest_density.paper.driver import all_pairs
from forest_density.paper.estimates import Estimate
from forest_density.paper.quadrature import COARSE
from forest_density.paper.selection import kept_on_heldout, propose
from forest_density.paper.streaming import heaviest_forest
from forest_density.support.limits import require_memory
from forest_density.support.progress import progress
from forest_density.support.steps import ALL_AT_ONCE, EVERYTHING, PROPOSE, TILES, Shard, Steps

BYTES_A_PAIR = 72  # two indices and a weight, in the four or five copies that sifting and sorting make


class _Halves:
    """The `train` and the `heldout` rows. MI is between the variables that vary in the first."""

    def __init__(self, training: Training, train: np.ndarray, heldout: np.ndarray) -> None:
        self.train, self.heldout, self._plan, self._settings = train, heldout, training.plan, training.settings
        self._varying = np.flatnonzero(varies(train)).astype(np.int32)
        self._sources = int(np.searchsorted(self._varying, training.plan.sources))

    @classmethod
    def of(cls, training: Training) -> "_Halves":
        for rows in filter(None, (training.rows, training.heldout)):
            require_complete(rows.values, training.schema.variables, f"density={training.settings.density!r}")
        values, split = training.rows.values, training.split
        if split is not None:
            return cls(training, values[split.train], values[split.heldout])
        assert training.heldout is not None
        return cls(training, values, training.heldout.values)

    @classmethod
    def resampled(cls, training: Training, rng: np.random.Generator) -> "_Halves":
        seed, rows = int(rng.integers(2**31)), some_rows(training.plan.rows, training.groups, rng)
        values = training.rows.values[rows]
        if (heldout := training.heldout) is not None:
            return cls(training, values, heldout.values[some_rows(len(heldout.values), None, rng)])
        groups = None if training.groups is None else training.groups[rows]
        split = split_for(training.settings, len(rows), groups, seed)
        assert split is not None
        return cls(training, values[split.train], values[split.heldout])

    def _estimate(self, cross: bool) -> Estimate:
        heldout = self.heldout[:, self._varying] if cross else None
        return Estimate.under(self._settings, self.train[:, self._varying], heldout, sources=self._sources)

    def compare(self, shard: Shard = EVERYTHING) -> Edges:
        """Every pair of the shard is computed. Only the spanning forest is kept, where that is enough."""
        settings, size, edges = self._settings, len(self._varying), None
        backend, pair_count = choose_backend(settings.backend)[0], self._sources * (2 * size - self._sources - 1) // 2
        if not pair_count:
            return Edges.join([])
        estimate = self._estimate(cross=settings.rule == "heldout")
        if settings.rule != "restricted" or (shard == EVERYTHING and (settings.max_tree_edges or 0) > 1):
            edges = heaviest_forest(estimate, backend, shard, coarse=COARSE if self._plan.coarse_tiles else None)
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
        return self._estimate(cross=True).pairs(np.searchsorted(self._varying, pairs)) if len(pairs) else np.empty(0)

    def select(self, candidates: Edges | None = None) -> tuple[KernelDensity, Forest]:
        settings, candidates = self._settings, self.compare() if candidates is None else candidates
        (pairs, weights), bound = propose(candidates, self._plan.variables, settings, self.cross_information)
        whole = KernelDensity.fit(
            self.train,
            pairs,
            one_bandwidth=settings.density == "kde",
            scale=settings.bandwidth_scale,
            binned=self._plan.bin_kernel_sums,
        )
        no_edges, *gains = (term.mean() for term in whole.terms(self.heldout, settings.n_jobs))
        totals, kept = kept_on_heldout(gains, settings.rule)
        curve = no_edges + totals
        forest = Forest(weights[:kept], gains=np.array(gains[:kept]), curve=curve, max_tree_edges=bound)
        return replace(whole, pairs=pairs[:kept]), forest


def fit(training: Training, steps: Steps = ALL_AT_ONCE) -> Model:
    halves, settings, labels = _Halves.of(training), training.settings, [*map(repr, training.schema.variables)]
    warn_about_columns(training.schema, halves.train)
    warn_about_bandwidths(halves.train, labels, settings.grid_size, settings.bandwidth_scale)
    scores = empirical_scores(training.rows.values)
    alike = likeness_of_rows(scores, training)
    warn_about_few_rows(training, alike)
    density, forest = halves.select(steps.once(PROPOSE, lambda: Edges.join(steps.in_shards(TILES, halves.compare))))
    if settings.n_resamples:
        rng = np.random.default_rng(settings.random_state)
        forests = (
            _Halves.resampled(training, rng).select()[0].pairs
            for _ in progress(range(settings.n_resamples), "Confidence")
        )
        forest = forest._replace(confidence=shares_among(density.pairs, forests))
    table = Dependence.of(scores, Sampling(float(scores.rows), alike, np.zeros(len(scores))), settings.n_jobs)
    links = LinkSearch(
        table,
        table,
        forest=density.pairs,
        listed=None,
        knowledge=training.knowledge,
        plan=training.plan,
        settings=settings,
        row_order=training.row_order,
        groups=training.groups,
    )
    warn_about_hidden_structure(training, links.hidden)
    return Model(training.schema, density, forest, links=links)
