"""The default model's candidate pairs, and their mutual information on the scale of normal scores."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, shortlist_of
from forest_density.graphs.spanning import spanning_forest
from forest_density.information.backends import choose_backend
from forest_density.information.bandwidths import plug_in
from forest_density.information.binned import BinnedEstimate, null_information
from forest_density.information.driver import EVERYTHING, Shard
from forest_density.information.estimates import Estimate
from forest_density.information.intervals import IntervalEstimate
from forest_density.information.ranks import Ranks, scores_of
from forest_density.information.screen import Screen, screen_pairs
from forest_density.information.signs import link_signs
from forest_density.information.unordered import UnorderedEstimate
from forest_density.margins.cells import Cells, bounds_of
from forest_density.margins.sparse_cells import SparseCells
from forest_density.model.training import Training
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.arrays import LEAST_SHARED_ROWS, varies
from forest_density.tables.groups import intraclass_correlations, typical_size

# A table is small, and all its pairs are candidates, if that takes about a second: up to this many pairs times rows...
SMALL_PAIR_ROWS = 10**8
SMALL_PAIR_RANGE = 5000, 125_000  # ...but with the number of pairs held to this range
# Candidates for each variable. Cross MI is harder to foresee, and a bound on tree size can use up a node's best.
PARTNERS = {"prune": 12, "heldout": 40, "restricted": 80}
GAP_BIAS = 4.0  # a pair's MI grows by about this over its number of shared rows, by chance alone
LEAST_BINNED_SCALE = 0.5  # of the bandwidths; narrower kernels would need too many bins
CORRELATED_CELLS, LEAST_CORRELATED_ROWS = 2**24, 3000  # that the ranking takes its correlations from
BLOCK_PAIRS = 2**18  # that are weighed at a time, where there is no screen


class CellTable(NamedTuple):
    """The `cells` (variables, rows) of a `Training`, and those of any `heldout` rows that the caller gave.

    `degrees_used` is that of `MarginFit`, and `categories` are those of `Margins`.
    """

    cells: Cells | SparseCells
    heldout: Cells | SparseCells | None
    discrete: np.ndarray
    degrees_used: float = 0.0
    categories: Mapping[int, np.ndarray] = MappingProxyType({})

    @property
    def level_bounds(self) -> dict[int, np.ndarray]:
        """The scores between the levels, of each category whose levels could be put in another order."""
        return {variable: bounds_of(shares) for variable, shares in self.categories.items() if len(shares) - 1 > 2}


def is_small(training: Training) -> bool:
    return training.pair_count <= np.clip(SMALL_PAIR_ROWS / len(training.row_order), *SMALL_PAIR_RANGE)


class PairInformation:
    """MI is of the training rows, and cross MI of those and the held-out ones."""

    def __init__(self, training: Training, table: CellTable) -> None:
        self._training, self._settings, self.discrete = training, training.settings, table.discrete
        self._cells, self._train, self._heldout = table.cells, table.cells, table.heldout
        if split := training.split():
            self._train, self._heldout = table.cells.take_rows(split.train), table.cells.take_rows(split.heldout)
        self._categories, self._level_bounds = list(table.categories), table.level_bounds
        self._cross = self._settings.rule == "heldout"
        self._by_rank: dict[bool, Estimate | BinnedEstimate] = {}
        self._by_code: dict[bool, IntervalEstimate] = {}

    @property
    def rows(self) -> int:
        return self._train.shape[1]

    @property
    def null(self) -> float:
        """The mean MI of independent variables."""
        settings = self._settings
        return null_information(self.rows, settings.grid_size, max(settings.bandwidth_scale, LEAST_BINNED_SCALE))

    @cached_property
    def _bandwidth(self) -> float:
        return plug_in(scores_of(self.rows)[:, None], self._settings.bandwidth_scale).h2.item()

    @property
    def fading(self) -> float:
        """The kernel's smoothing multiplies a squared correlation by this."""
        return (1 + self._bandwidth**2) ** -2

    def mean_scores(self) -> np.ndarray:
        """Shape (variables, rows), in single precision, with zeros at the gaps. A large table gives its first rows."""
        return self._train_ranks.mean_scores(slice(max(CORRELATED_CELLS // self._training.size, LEAST_CORRELATED_ROWS)))

    def design_effects(self, pairs: np.ndarray) -> np.ndarray:
        """How many rows are worth one independent row, to each pair's correlation: 1 + (m - 1) ICC_i ICC_j."""
        if (groups := self._training.groups) is None:
            return np.ones(len(pairs))
        return 1 + (typical_size(groups) - 1) * self._likeness_in_groups[pairs].prod(axis=1)

    @cached_property
    def _likeness_in_groups(self) -> np.ndarray:
        (d, n), cells, groups = self._cells.shape, self._cells, self._training.groups
        assert groups is not None

        def likeness(part: slice) -> np.ndarray:
            return intraclass_correlations(cells[part].means(), groups)

        return np.concatenate([*thread_map(likeness, batches(d, 2**18 // n), self._settings.n_jobs, "Groups")])

    def shortlist(self, shard: Shard = EVERYTHING) -> Edges:
        """The step that looks at all pairs: each variable's best partners in the shard. A small table has none."""
        settings, training = self._settings, self._training
        backend, _ = choose_backend(settings.backend)
        if is_small(training):
            return Edges.join([])
        if settings.screen:
            screen = Screen(self._samples(self._cross), settings.bandwidth_scale, training.pair_count)
            return screen_pairs(screen, backend, training.sources, self._partners, shard, settings.n_jobs)
        blocks = batches(training.sources, BLOCK_PAIRS // training.size)[shard.number :: shard.parts]
        tiles = (self.weigh(self._pairs_from(block), self._cross) for block in blocks)
        shortlist = Shortlist(training.size, self._partners)
        for edges in tiles:
            shortlist.offer(edges, spanning_forest(edges, training.size))
        return shortlist.edges()

    def shortlisted_pairs(self, shortlists: Edges) -> np.ndarray:
        """Given the joined results of `shortlist` for all shards."""
        if is_small(self._training):
            return self._pairs_from(slice(0, self._training.sources))
        d, listed = self._training.size, shortlist_of(shortlists, self._training.size, self._partners).pairs
        if not self._level_bounds:
            return listed
        # The screen sees only the order of the levels, so such a category is weighed against every variable.
        more = np.sort(np.stack(np.meshgrid(list(self._level_bounds), np.arange(d)), axis=-1).reshape(-1, 2), axis=1)
        more = more[(more[:, 0] < more[:, 1]) & (more[:, 0] < self._training.sources)]
        return np.unique(np.vstack([listed, more]), axis=0).astype(np.int32)

    def candidates(self, shortlists: Edges) -> Edges:
        """The pairs that can enter the forest, with their MI (cross MI under the rule "heldout")."""
        return self.weigh(self.shortlisted_pairs(shortlists), self._cross)

    def weigh(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI of those of the `pairs` that the rows can judge, with an allowance for gaps."""
        return self._allow_for_gaps(self.of_pairs(pairs, cross))

    def of_pairs(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI, or cross MI, of every listed pair."""
        values, with_intervals = np.empty(len(pairs)), self.discrete[pairs].any(axis=1)
        unordered = np.isin(pairs, list(self._level_bounds)).any(axis=1)
        if not with_intervals.all():
            values[~with_intervals] = self._rank_estimate(cross).pairs(pairs[~with_intervals])
        if (coded := with_intervals & ~unordered).any():
            values[coded] = self._interval_estimate(cross).pairs(pairs[coded])
        if unordered.any():
            values[unordered] = self._unordered_estimate(cross).pairs(pairs[unordered])
        if with_intervals.any() and not cross:
            values[with_intervals] += self.null
        return Edges(pairs, values)

    def cross_information(self, pairs: np.ndarray) -> np.ndarray:
        return self.of_pairs(pairs, cross=True).weights

    def signs(self, pairs: np.ndarray) -> np.ndarray:
        """A category neither rises nor falls."""
        signs = link_signs(self._train_ranks, pairs, self._settings.n_jobs)
        signs[np.isin(pairs, self._categories).any(axis=1)] = 0
        return signs

    def _pairs_from(self, sources: slice) -> np.ndarray:
        later = np.arange(self._training.size) > np.arange(sources.start, sources.stop)[:, None]
        return (np.argwhere(later) + np.array([sources.start, 0])).astype(np.int32)

    @property
    def _partners(self) -> int:
        return PARTNERS[self._settings.rule]

    @cached_property
    def _train_ranks(self) -> Ranks:
        return Ranks.of(self._train, self.discrete, self._settings.n_jobs)

    def _samples(self, cross: bool) -> list[Ranks]:
        if not cross:
            return [self._train_ranks]
        assert self._heldout is not None
        return [self._train_ranks, Ranks.of(self._heldout, self.discrete, self._settings.n_jobs)]

    def _rank_estimate(self, cross: bool) -> Estimate | BinnedEstimate:
        settings = self._settings
        if cross not in self._by_rank:
            usual = (cross or settings.mi_estimator == "medium") and settings.bandwidth_scale >= LEAST_BINNED_SCALE
            self._by_rank[cross] = (
                BinnedEstimate(self._samples(cross), settings.grid_size, settings.bandwidth_scale, settings.n_jobs)
                if usual
                else self._grid_estimate(cross)
            )
        return self._by_rank[cross]

    def _interval_estimate(self, cross: bool) -> IntervalEstimate:
        if cross not in self._by_code:
            codes = [sample.codes for sample in self._samples(cross) if sample.codes is not None]
            self._by_code[cross] = IntervalEstimate(codes, self._bandwidth, self._settings.n_jobs)
        return self._by_code[cross]

    def _unordered_estimate(self, cross: bool) -> UnorderedEstimate:
        """It is free of bias, so that of the held-out rows alone serves as cross MI."""
        cells, codes = self._heldout if cross else self._train, self._samples(cross)[-1].codes
        assert cells is not None and codes is not None
        return UnorderedEstimate(cells, codes, self._level_bounds, self._bandwidth, self._settings.n_jobs)

    def _grid_estimate(self, cross: bool) -> Estimate:
        settings, parts = self._settings, [sample.scores().T for sample in self._samples(cross)]
        for part in parts:  # every column must vary, though no pair is asked of those that do not
            part[:, ~varies(part)] = scores_of(len(part))[:, None]
        return Estimate(
            *parts,
            estimator=settings.mi_estimator,
            grid_size=settings.grid_size,
            bandwidth_scale=settings.bandwidth_scale,
            n_jobs=settings.n_jobs,
            sources=self._training.sources,
        )

    @cached_property
    def _presence_bits(self) -> np.ndarray:
        ranks = self._train_ranks
        parts = batches(len(ranks.counts), 2**22 // self.rows)
        return np.vstack([np.packbits(ranks.present(part), axis=1) for part in parts])

    def _allow_for_gaps(self, edges: Edges) -> Edges:
        """A pair with few complete rows has a larger MI by chance alone; take that excess off."""
        if self._train_ranks.complete:
            return edges
        counts = self._train_ranks.counts[edges.pairs]
        shared, both_lack = counts.min(axis=1), np.flatnonzero(counts.max(axis=1) < self.rows)
        for part in batches(len(both_lack), 2**23 // self.rows):
            first, second = (self._presence_bits[ends] for ends in edges.pairs[both_lack[part]].T)
            shared[both_lack[part]] = np.bitwise_count(first & second).sum(axis=1)
        excess = GAP_BIAS * (1 / np.maximum(shared, 1) - 1 / self.rows)
        excess[self.discrete[edges.pairs].any(axis=1)] = 0  # their estimate has allowed for that
        return Edges(edges.pairs, edges.weights - excess).take(shared >= LEAST_SHARED_ROWS)
