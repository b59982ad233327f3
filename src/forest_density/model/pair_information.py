"""The first half of a fit: the mutual information of the pairs that selection can need."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from forest_density.graphs.edges import Edges
from forest_density.information.backends import choose_backend
from forest_density.information.driver import EVERYTHING, Shard, all_pairs
from forest_density.information.estimates import Estimate
from forest_density.information.quadrature import COARSE, COARSE_FOR_SCORES
from forest_density.information.streaming import heaviest_forest
from forest_density.model.training import Training
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import LEAST_SHARED_ROWS

NULL_BIAS = 4.0  # about n times the kernel MI of n independent normal scores
BYTES_A_PAIR = 72  # two indices and a weight, in the four or five copies that sifting and sorting make


class PairInformation:
    """MI between the columns of a `Training`; for the copula, between their normal scores."""

    def __init__(self, training: Training) -> None:
        self._training, self._settings = training, training.settings

    def estimate(self, shard: Shard = EVERYTHING) -> Edges:
        """The shard's pairs that can enter the forest, with their MI (cross MI under the rule "heldout").

        Joining the results of all shards gives what `fit_forest` takes.
        """
        settings, varying = self._settings, self._training.varying
        backend, _ = choose_backend(settings.backend)
        if len(varying) < 2:
            return Edges.join([])
        estimate = self._estimate(cross=settings.rule == "heldout")
        coarse = COARSE_FOR_SCORES if settings.density == "copula" else COARSE
        edges = None
        if settings.rule != "restricted" or (shard == EVERYTHING and (settings.max_tree_edges or 0) > 1):
            edges = heaviest_forest(estimate, backend, shard, self._allow_for_gaps, coarse)
        # A restricted forest is cut from that same tree, unless a node has more edges than the bound.
        if edges is None or np.bincount(edges.pairs.ravel()).max(initial=0) > (settings.max_tree_edges or np.inf):
            require_memory(
                BYTES_A_PAIR * len(varying) ** 2 / 2,
                f"A restricted forest of {len(varying):,} variables",
                "Keep fewer variables, or use selection='prune', which holds no d x d matrix.",
            )
            edges = self._allow_for_gaps(all_pairs(estimate, backend, shard))
        return Edges(varying.astype(np.int32)[edges.pairs], edges.weights)

    def of_pairs(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI, or cross MI, of listed pairs."""
        if not len(pairs):
            return Edges.join([])
        return Edges(pairs, self._estimate(cross).pairs(np.searchsorted(self._training.varying, pairs)))

    def _estimate(self, cross: bool) -> Estimate:
        training, settings = self._training, self._settings
        samples = (training.train, training.heldout if cross else None)
        parts = [part[:, training.varying] for part in samples if part is not None]
        if settings.density == "copula":
            rng = np.random.default_rng(settings.random_state)
            parts = [normal_scores(part, rng) for part in parts]
        return Estimate(
            *parts,
            estimator=settings.mi_estimator,
            grid_size=settings.grid_size,
            bandwidth_scale=settings.bandwidth_scale,
            n_jobs=settings.n_jobs,
        )

    @cached_property
    def _presence_bits(self) -> np.ndarray | None:
        present = ~np.isnan(self._training.train[:, self._training.varying].T)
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


def normal_scores(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal quantiles of each column's ranks, with ties in random order. NaN stays NaN."""
    scores = np.full(values.shape, np.nan, order="F")
    for column, out in zip(values.T, scores.T, strict=True):
        present = rng.permutation(np.flatnonzero(~np.isnan(column)))
        ranked = present[np.argsort(column[present], kind="stable")]
        out[ranked] = ndtri(np.arange(1, len(ranked) + 1) / (len(ranked) + 1))
    return scores
