"""The first half of a fit: the pairs that selection can need, and their mutual information."""

from functools import cached_property

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, shortlist_of
from forest_density.graphs.spanning import spanning_forest
from forest_density.information.backends import choose_backend
from forest_density.information.binned import BinnedEstimate
from forest_density.information.driver import EVERYTHING, Shard, all_pairs, map_tiles
from forest_density.information.estimates import Estimate
from forest_density.information.panels import Backend
from forest_density.information.ranks import Ranks
from forest_density.information.screen import Screen, screen_pairs
from forest_density.information.signs import link_signs
from forest_density.information.streaming import heaviest_forest
from forest_density.model.training import Training
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import LEAST_SHARED_ROWS

NULL_BIAS = 4.0  # about n times the kernel MI of n independent normal scores
BYTES_A_PAIR = 72  # two indices and a weight, in the four or five copies that sifting and sorting make
# A table is small, and all its pairs are candidates, if that takes about a second.
SMALL_PAIRS, SMALL_PAIR_ROWS, ALWAYS_SMALL_PAIRS = 125_000, 10**8, 5000
# Candidates for each variable. Cross MI is harder to foresee, and a bound on tree size can use up a node's best.
PARTNERS = {"prune": 12, "heldout": 40, "restricted": 80}
PARTNERS_FOR_GAPS = 3  # times as many, since the screen does not see how a pair's shared rows differ from the rest
LEAST_BINNED_SCALE = 0.5  # of the bandwidths; narrower kernels would need too many bins


class PairInformation:
    """MI between the columns of a `Training`; for the copula, between their normal scores.

    Methods take and give columns of the training table. Inside, only the varying ones are numbered.
    """

    def __init__(self, training: Training) -> None:
        self._training, self._settings = training, training.settings
        self._varying = training.varying.astype(np.int32)
        self._leading = int(np.searchsorted(training.varying, training.leading))
        self._cross = self._settings.rule == "heldout"
        self._estimates: dict[bool, Estimate | BinnedEstimate] = {}

    def estimate(self, shard: Shard = EVERYTHING) -> Edges:
        """The step that looks at all pairs, for one shard. `candidates` takes the joined results of all shards."""
        if self._settings.density == "copula":
            return self.shortlist(shard)
        backend, _ = choose_backend(self._settings.backend)
        return self._renumbered(self._paper_pairs(backend, shard)) if self._pair_count else Edges.join([])

    def candidates(self, shards: Edges) -> Edges:
        """The pairs that can enter the forest, with their MI (cross MI under the rule "heldout")."""
        if self._settings.density != "copula":
            return shards
        return self.weigh(self.shortlisted_pairs(shards), self._cross)

    def shortlist(self, shard: Shard = EVERYTHING) -> Edges:
        """Each variable's best partners in the shard, by the screen or else by MI. A small table has none."""
        settings, size = self._settings, len(self._varying)
        backend, _ = choose_backend(settings.backend)
        if self.is_small:
            return Edges.join([])
        if settings.screen and settings.density == "copula":
            screen = Screen(self._samples(self._cross), settings.bandwidth_scale)
            partners = self._partners
            return self._renumbered(screen_pairs(screen, backend, self._leading, partners, shard, settings.n_jobs))
        estimate, shortlist = self._grid_estimate(self._cross), Shortlist(size, self._partners)
        for edges in map_tiles(estimate, backend, estimate.fine, shard, self._allow_for_gaps):
            shortlist.offer(edges, spanning_forest(edges, size))
        return self._renumbered(shortlist.edges())

    def shortlisted_pairs(self, shortlists: Edges) -> np.ndarray:
        if self.is_small:
            return self._varying[np.argwhere(~np.tri(self._leading, len(self._varying), dtype=bool))]
        return shortlist_of(shortlists, self._training.size, self._partners).pairs

    def weigh(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI of those of the `pairs` that the rows can judge, with an allowance for gaps."""
        inner = np.searchsorted(self._varying, pairs[np.isin(pairs, self._varying).all(axis=1)]).astype(np.int32)
        return self._renumbered(self._allow_for_gaps(Edges(inner, self._values(inner, cross))))

    def of_pairs(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI, or cross MI, of every listed pair."""
        return Edges(pairs, self._values(np.searchsorted(self._varying, pairs), cross))

    def signs(self, pairs: np.ndarray) -> np.ndarray:
        return link_signs(self._train_ranks, np.searchsorted(self._varying, pairs), self._settings.n_jobs)

    def rank_scores(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Normal scores (variables, rows) of the ranks of the density's rows, and of held-out rows that were given."""
        training, settings = self._training, self._settings

        def scores(rows: np.ndarray) -> np.ndarray:
            return Ranks.of(rows, [settings.random_state, 2], settings.n_jobs).scores(np.float32)

        self._estimates.clear()  # their tables are as large as these
        given = training.heldout if training.given_heldout else None
        return scores(training.density_rows), None if given is None else scores(given)

    @property
    def _partners(self) -> int:
        return PARTNERS[self._settings.rule] * (1 if self._presence_bits is None else PARTNERS_FOR_GAPS)

    @property
    def _pair_count(self) -> int:
        return self._leading * (2 * len(self._varying) - self._leading - 1) // 2

    @property
    def is_small(self) -> bool:
        return self._pair_count <= np.clip(SMALL_PAIR_ROWS / len(self._training.train), ALWAYS_SMALL_PAIRS, SMALL_PAIRS)

    def _renumbered(self, edges: Edges) -> Edges:
        return Edges(self._varying[edges.pairs], edges.weights)

    def _paper_pairs(self, backend: Backend, shard: Shard) -> Edges:
        """The paper's densities compute every pair, and keep the spanning forest where that is enough."""
        settings, estimate, edges = self._settings, self._grid_estimate(self._cross), None
        if settings.rule != "restricted" or (shard == EVERYTHING and (settings.max_tree_edges or 0) > 1):
            edges = heaviest_forest(estimate, backend, shard)
        # A restricted forest is cut from that same tree, unless a node has more edges than the bound.
        if edges is None or np.bincount(edges.pairs.ravel()).max(initial=0) > (settings.max_tree_edges or np.inf):
            require_memory(
                BYTES_A_PAIR * self._pair_count,
                f"A restricted forest of {len(self._varying):,} variables",
                "Keep fewer variables, or use selection='prune', which holds no d x d matrix.",
            )
            edges = all_pairs(estimate, backend, shard)
        return edges

    def _values(self, inner_pairs: np.ndarray, cross: bool) -> np.ndarray:
        settings = self._settings
        if not len(inner_pairs):
            return np.empty(0)
        if cross not in self._estimates:
            usual = (cross or settings.mi_estimator == "medium") and settings.bandwidth_scale >= LEAST_BINNED_SCALE
            self._estimates[cross] = (
                BinnedEstimate(self._samples(cross), settings.grid_size, settings.bandwidth_scale, settings.n_jobs)
                if usual and settings.density == "copula"
                else self._grid_estimate(cross)
            )
        return self._estimates[cross].pairs(inner_pairs)

    def _varying_part(self, rows: np.ndarray | None) -> np.ndarray:
        assert rows is not None
        return rows if len(self._varying) == rows.shape[1] else rows[:, self._varying]

    @cached_property
    def _train_ranks(self) -> Ranks:
        settings = self._settings
        return Ranks.of(self._varying_part(self._training.train), [settings.random_state, 0], settings.n_jobs)

    def _samples(self, cross: bool) -> list[Ranks]:
        if not cross:
            return [self._train_ranks]
        heldout, settings = self._varying_part(self._training.heldout), self._settings
        return [self._train_ranks, Ranks.of(heldout, [settings.random_state, 1], settings.n_jobs)]

    def _grid_estimate(self, cross: bool) -> Estimate:
        training, settings = self._training, self._settings
        if settings.density == "copula":
            parts = [sample.scores().T for sample in self._samples(cross)]
        else:
            parts = [self._varying_part(rows) for rows in (training.train, training.heldout)[: 1 + cross]]
        return Estimate(
            *parts,
            estimator=settings.mi_estimator,
            grid_size=settings.grid_size,
            bandwidth_scale=settings.bandwidth_scale,
            n_jobs=settings.n_jobs,
            leading=self._leading,
        )

    @cached_property
    def _presence_bits(self) -> np.ndarray | None:
        present = ~np.isnan(self._varying_part(self._training.train).T)
        return None if present.all() else np.packbits(present, axis=1)

    def _allow_for_gaps(self, edges: Edges) -> Edges:
        """A pair with few complete rows has a larger MI by chance alone; take that excess off."""
        if self._presence_bits is None:
            return edges
        first, second = edges.pairs.T
        shared = np.zeros(len(first))
        for byte in self._presence_bits.T:
            shared += np.bitwise_count(byte[first] & byte[second])
        excess = NULL_BIAS * (1 / np.maximum(shared, 1) - 1 / len(self._training.train))
        return Edges(edges.pairs, edges.weights - excess).take(shared >= LEAST_SHARED_ROWS)
