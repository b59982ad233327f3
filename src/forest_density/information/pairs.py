"""The default model's mutual information of listed pairs, on the scale of normal scores.

A pair gets one of three estimates: `of_ranks` if both its variables are continuous, `of_categories` if one has
unordered levels, and otherwise `of_intervals`. All are on the scale of the first, so that any two pairs compare.
"""

from functools import cached_property

import numpy as np

from forest_density.columns.summaries import varies
from forest_density.graphs.edges import Edges
from forest_density.information.bandwidths import plug_in
from forest_density.information.estimates import Estimate
from forest_density.information.of_categories import CategoryEstimate
from forest_density.information.of_intervals import IntervalEstimate, attenuation_of
from forest_density.information.of_ranks import RankEstimate, null_information
from forest_density.information.signs import link_signs
from forest_density.margins.scores.table import ScoreTable, scores_of_ranks
from forest_density.support.parallel import batches_within
from forest_density.support.settings import Settings
from forest_density.tables.arrays import LEAST_SHARED_ROWS

GAP_BIAS = 4.0  # a pair's MI grows by about this over its number of shared rows, by chance alone
LEAST_BINNED_SCALE = 0.5  # of the bandwidths; narrower kernels would need too many bins


class PairInformation:
    """MI is of the `train` rows, and cross MI of those and the `heldout` ones."""

    def __init__(self, train: ScoreTable, heldout: ScoreTable | None, settings: Settings) -> None:
        self.train, self._heldout, self._settings = train, heldout, settings
        self._bandwidth = plug_in(scores_of_ranks(train.rows)[:, None], settings.bandwidth_scale).h2.item()
        self.attenuation = attenuation_of(self._bandwidth)
        self._estimates: dict[tuple[str, bool], Estimate | RankEstimate | IntervalEstimate | CategoryEstimate] = {}

    @property
    def null(self) -> float:
        """The mean MI of independent variables."""
        scale = max(self._settings.bandwidth_scale, LEAST_BINNED_SCALE)
        return null_information(self.train.rows, self._settings.grid_size, scale)

    def samples(self, cross: bool) -> list[ScoreTable]:
        return [self.train, self._heldout] if cross and self._heldout is not None else [self.train]

    def of_pairs(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI, or cross MI, of all the `pairs` (k, 2)."""
        values = np.empty(len(pairs))
        discrete = self.train.discrete[pairs].any(axis=1)
        unordered = self.train.unordered[pairs].any(axis=1)
        for kind, chosen in (("ranks", ~discrete), ("intervals", discrete & ~unordered), ("categories", unordered)):
            if chosen.any():
                if (kind, cross) not in self._estimates:
                    self._estimates[kind, cross] = self._estimate(kind, cross)
                values[chosen] = self._estimates[kind, cross].pairs(pairs[chosen])
        if discrete.any() and not cross:  # those two estimates are free of the kernel's bias
            values[discrete] += self.null
        return Edges(pairs, values)

    def cross_information(self, pairs: np.ndarray) -> np.ndarray:
        return self.of_pairs(pairs, cross=True).weights

    def weigh(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """As `of_pairs`, less what few shared rows add by chance, and without the pairs that have too few."""
        edges, rows = self.of_pairs(pairs, cross), self.train.rows
        if self.train.complete:
            return edges
        counts = self.train.counts[pairs]
        shared, both_lack = counts.min(axis=1), np.flatnonzero(counts.max(axis=1) < rows)
        for part in batches_within(len(both_lack), numbers_each=rows / 32):
            first, second = self._presence_bits[pairs[both_lack[part]].T]
            shared[both_lack[part]] = np.bitwise_count(first & second).sum(axis=1)
        excess = GAP_BIAS * (1 / np.maximum(shared, 1) - 1 / rows)
        excess[self.train.discrete[pairs].any(axis=1)] = 0  # their estimate has allowed for that
        return Edges(pairs, edges.weights - excess).take(shared >= LEAST_SHARED_ROWS)

    def signs(self, pairs: np.ndarray) -> np.ndarray:
        return link_signs(self.train, pairs, self._settings.n_jobs)

    @cached_property
    def _presence_bits(self) -> np.ndarray:
        parts = batches_within(len(self.train), numbers_each=self.train.rows / 8)
        return np.vstack([np.packbits(self.train.present(part), axis=1) for part in parts])

    def _estimate(self, kind: str, cross: bool) -> Estimate | RankEstimate | IntervalEstimate | CategoryEstimate:
        settings, samples = self._settings, self.samples(cross)
        if kind == "categories":  # it has no bias, so that of the held-out rows alone serves as cross MI
            return CategoryEstimate(samples[-1], self._bandwidth, settings.n_jobs)
        if kind == "intervals":
            return IntervalEstimate([sample.codes for sample in samples], self._bandwidth, settings.n_jobs)
        if (cross or settings.mi_estimator == "medium") and settings.bandwidth_scale >= LEAST_BINNED_SCALE:
            return RankEstimate(samples, settings.grid_size, settings.bandwidth_scale, settings.n_jobs)
        parts = [sample.rank_scores().T for sample in samples]
        for part in parts:  # every column must vary, though no pair is asked of those that do not
            part[:, ~varies(part)] = scores_of_ranks(len(part))[:, None]
        return Estimate.under(settings, *parts)
